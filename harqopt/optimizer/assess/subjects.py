"""The tables that `assess` is given, each with what it says that it is for."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.results.policy import Policy, PolicyScenario, PolicyTable, load_policy
from harqopt.results.policy.document import FORMAT
from harqopt.results.policy.reading import MAX_BYTES
from harqopt.results.policy.scenario import Value, fields_text, plain_value
from harqopt.results.policy.selection import identity
from harqopt.scenarios.fields import FIELDS, RELAY_FIELDS
from harqopt.scenarios.grids import parse_axes
from harqopt.scenarios.radio import Choices, FadingKind, ModemKind
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.tables.files import file_name, opened
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.thresholds.reader import (
    ThresholdFile,
    Thresholds,
    field_of_label,
    read_thresholds,
)
from harqopt.scenarios.thresholds.settings import ThresholdSettings, displaced

if TYPE_CHECKING:
    import pandas as pd

ThresholdSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Policy"
_POLICY_MARK = re.compile(rf'"format"\s*:\s*"{FORMAT}"')


@dataclass(frozen=True, eq=False)
class Subject:
    """One table, and what it states. That leaves out whatever the user gives instead.

    Attributes:
        labels: what tells it from the other tables of its source.
        variants: the fields of each scenario that it must serve at once.
        choices: the modem, the fading and the rate set, whether stated or given.
    """

    file: ThresholdFile
    thresholds: Thresholds
    labels: Mapping[str, object]
    variants: tuple[Mapping[str, Value], ...]
    choices: Choices
    margin_db: float
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False)
class Request:
    """What the user gives beside the thresholds.

    Attributes:
        given: the names of all the fields and options among it, a study's and a site list's too.
        fields: those given by flag or keyword. One that tells tables apart selects among them.
    """

    given: Collection[str]
    fields: Mapping[str, object]
    choices: Choices
    reading: ReadOptions
    index_column: str | None
    as_flags: bool

    def selects(self, own: Mapping[str, Value]) -> bool:
        """Whether a table with these fields is to be assessed."""
        shared = {name: value for name, value in self.fields.items() if name in own}
        return all(
            identity({name: own[name]})
            in {identity({name: plain_value(axis.field, value)}) for value in axis.values}
            for name, axis in parse_axes(shared, as_flags=self.as_flags).items()
        )


def subjects_of(source: ThresholdSource, request: Request) -> Iterator[Subject]:
    """Those tables of a policy, or of any file of thresholds, that the request selects."""
    if isinstance(source, Policy):
        return _of_policy(source, "the policy", request)
    if isinstance(source, str | os.PathLike) and _is_policy(source):
        return _of_policy(load_policy(source), file_name(source), request)
    file = read_thresholds(source, request.reading, index_column=request.index_column)
    return _of_file(file, request)


def _is_policy(path: str | os.PathLike[str]) -> bool:
    """Whether a file says that it is one. If it is damaged, it must not pass as a table."""
    if Path(path).suffix.lower() != ".json":
        return False
    with opened(path, MAX_BYTES) as file:
        # Without its zero bytes, the mark reads the same in UTF-8, UTF-16 and UTF-32.
        return bool(_POLICY_MARK.search(file.read().replace(b"\0", b"").decode("latin-1")))


def _of_file(file: ThresholdFile, request: Request) -> Iterator[Subject]:
    table, labels = file.table, [h for h in file.tables[0].labels if field_of_label(h)]
    headers = SCENARIO_COLUMNS.match(labels, table.name, table.kept())
    columns = table.parse({header: FIELDS[name] for name, header in headers.items()})
    fields_of = [
        {name: plain_value(FIELDS[name], columns[h][one.rows[0]]) for name, h in headers.items()}
        for one in file.tables
    ]
    for number in _selected(fields_of, table.name, request):
        one, own = file.tables[number], _present(fields_of[number])
        purpose = ThresholdSettings.of(file, one, {*request.given, *own})
        stated = {name: plain_value(FIELDS[name], v) for name, v in purpose.values.items()}
        others = {h: cell for h, cell in one.labels.items() if h not in headers.values()}
        said = {**stated, **purpose.choices}
        yield Subject(
            file,
            one,
            others | fields_of[number],
            (stated | own,),
            replace(request.choices, **purpose.choices),
            purpose.margin_db,
            (*file.notes, *_taken_from(table.name, said), *purpose.notes),
        )


def _of_policy(policy: Policy, name: str, request: Request) -> Iterator[Subject]:
    choices, said = _choices_of(policy, name, request)
    for number in _selected([table.fields for table in policy.tables], name, request):
        table = policy.tables[number]
        file = _as_file(policy, table, name, request.reading)
        stated = (_stated(one, table, request.given) for one in table.scenarios)
        variants = tuple({identity(one): one for one in stated}.values())
        common = {
            field: value
            for field, value in variants[0].items()
            if field not in table.fields and all(one.get(field) == value for one in variants)
        }
        notes = [*file.notes, *_taken_from(name, common | said)]
        if len(variants) > 1:
            covered = [field for field in policy.cover if any(field in one for one in variants)]
            notes.append(
                Note.reading(
                    f"Each row is judged by the worst of the values of {' and '.join(covered)} "
                    f"that {name} covers."
                )
            )
        yield Subject(
            file, file.tables[0], table.fields, variants, choices, policy.margin_db, tuple(notes)
        )


def _choices_of(policy: Policy, name: str, request: Request) -> tuple[Choices, dict[str, str]]:
    """The user's choices or else the policy's, and the names of those that are the policy's."""
    rates, choices = policy.rate_set, request.choices
    said = {"rate_set": rates.name, "modem": policy.modem.value}
    if policy.fading is not FadingKind.CONSTANT_RHO:
        said["fading"] = policy.fading.value
    said = {option: word for option, word in said.items() if option not in request.given}
    if "fading" in said:
        choices = replace(choices, fading=policy.fading)
    if "modem" in said:
        choices = replace(choices, modem=policy.modem)
    if policy.modem is not ModemKind.CURVES:
        return replace(choices, rate_set=rates) if "rate_set" in said else choices, said

    if "modem" in said:
        if "rate_set" not in said and Path(str(choices.rate_set)).name != rates.name:
            raise InputError(
                f"{name} holds the BLER curves of its own rate set, {rates.name}. Leave out the "
                "rate set, or give --modem with it."
            )
        return replace(choices, rate_set=rates), said
    if "rate_set" in said:  # The stored set lacks the members that had no curve.
        bundled = RATE_SETS.get(rates.name) == rates.source
        choices = replace(choices, rate_set=rates.name if bundled else replace(rates, curves=()))
    return choices, said


def _as_file(policy: Policy, table: PolicyTable, name: str, reading: ReadOptions) -> ThresholdFile:
    """The thresholds of a table, with the columns by which another rate set is refused."""
    import pandas as pd

    rows = [(row.min_snr_db, row.rate_index, row.rate) for row in table.intervals]
    frame = pd.DataFrame(rows, columns=[f"min_{policy.axis}", "rate_index", "rate"])
    frame = frame.astype({"rate": float}).assign(rate_set=policy.rate_set.name)
    return replace(read_thresholds(frame, reading, name=name), axis=policy.axis)


def _stated(
    scenario: PolicyScenario, table: PolicyTable, given: Collection[str]
) -> dict[str, Value]:
    """The fields that give a stored scenario again, but for those that the user's displace."""
    stated, model = _present(scenario.given), scenario.propagation
    # A site list's empty cells were stored as their defaults, also where those contradict the row.
    unused = set() if model.relay else set(RELAY_FIELDS)
    if "relay_position" in stated:
        unused |= {"gain_sr_db", "gain_rd_db"}
    if "prbs" in stated:
        unused.add("block_bits")
    # A field that the policy was built with stood beside its rivals, and so does a new value of it.
    replaced = {*given} | displaced(stated, {*given} - stated.keys())
    unused |= replaced - table.fields.keys()
    return {field: value for field, value in stated.items() if field not in unused}


def _selected(tables: Sequence[Mapping[str, Value]], name: str, request: Request) -> list[int]:
    if not (numbers := [at for at, own in enumerate(tables) if request.selects(own)]):
        asked = [field for field in tables[0] if field in request.fields]
        raise InputError(
            f"{name}: none of its tables has the given {' and '.join(asked)}. Leave that out to "
            "assess each table at its own."
        )
    return numbers


def _present(fields: Mapping[str, Value]) -> dict[str, Value]:
    return {name: value for name, value in fields.items() if value is not None}


def _taken_from(name: str, said: Mapping[str, object]) -> Iterator[Note]:
    if said:
        yield Note.reading(f"From {name}: {fields_text(said)}.")
