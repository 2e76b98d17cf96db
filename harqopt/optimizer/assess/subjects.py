"""The tables that `assess` is given, each with what it says that it is for.

Thresholds come as a policy, a table in any format, or a stack's source. The first two may state the
fields, the modem and the rate set that they were made for, and whatever the user gives takes the
place of what is stated. This module turns each into `Subject`s, of which `plan` makes cases.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.assess.classes import asked_values, stated_class
from harqopt.optimizer.assess.stack_source import stack_source, uplink_thresholds
from harqopt.results.policy import AdaptivePolicy, Policy, PolicyScenario, PolicyTable, table_policy
from harqopt.results.policy.document import FORMAT
from harqopt.results.policy.exports.rows import CLASS_COLUMNS
from harqopt.results.policy.scenario import Value, fields_text, plain_value
from harqopt.results.policy.searched.refusal import refuse_searched
from harqopt.results.policy.selection import identity
from harqopt.results.policy.stored.reading import MAX_BYTES
from harqopt.results.policy.terms.value_class import ValueClass
from harqopt.scenarios.fields import FIELDS, RELAY_FIELDS
from harqopt.scenarios.grids import parse_axes
from harqopt.scenarios.link.options import Choices, FadingKind, ModemKind
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.files import file_name, opened
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.thresholds.reader import (
    ThresholdFile,
    Thresholds,
    field_of_label,
    read_thresholds,
)
from harqopt.scenarios.thresholds.settings import (
    ThresholdSettings,
    displaced,
    displaced_by_fading,
    with_idle_columns_kept,
)

if TYPE_CHECKING:
    pass

ThresholdSource: TypeAlias = "TableSource | Policy"
# A JSON file that holds this text claims to be a policy.
_POLICY_MARK = re.compile(rf'"format"\s*:\s*"{FORMAT}"')
# A file of another suffix is a policy if it has that mark within so many bytes.
_OPENING_BYTES = 4096


@dataclass(frozen=True, eq=False)
class Subject:
    """One table, and what it states. That leaves out whatever the user gives instead.

    Attributes:
        labels: what tells it from the other tables of its source.
        variants: the fields of each scenario that it must serve at once.
        choices: the modem, the fading and the rate set, whether stated or given.
        on_average: whether it promises its limits on average over the reports.
        value_class: the range of a field throughout which it must hold.
    """

    file: ThresholdFile
    thresholds: Thresholds
    labels: Mapping[str, object]
    variants: tuple[Mapping[str, Value], ...]
    choices: Choices
    margin_db: float
    notes: tuple[Note, ...]
    on_average: bool = False
    value_class: ValueClass | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """What the user gives beside the thresholds.

    Attributes:
        given: the names of all the fields and options among it, a study's and a site list's too.
        fields: those given by flag or keyword. One that tells tables apart selects among them.
        fading: the one that a flag, a keyword or a study gives, if any does.
        study_rate_set: the one that a study gives, unless `choices` has another.
    """

    given: Collection[str]
    fields: Mapping[str, object]
    choices: Choices
    reading: ReadOptions
    index_column: str | None
    as_flags: bool
    fading: object
    study_rate_set: object = None

    def selects(self, table_fields: Mapping[str, Value]) -> bool:
        """Whether a table with these fields is to be assessed."""
        shared = {name: value for name, value in self.fields.items() if name in table_fields}
        for name, axis in parse_axes(shared, as_flags=self.as_flags).items():
            asked = {identity({name: plain_value(axis.field, value)}) for value in axis.values}
            if identity({name: table_fields[name]}) not in asked:
                return False
        return True


def subjects_of(source: ThresholdSource, request: Request) -> Iterator[Subject]:
    """Those tables of a policy, or of any file of thresholds, that the request selects."""
    unselected = None
    is_any_selected = False
    for subject in _whole_tables(source, request):
        for selected in _within_its_class(subject, request):
            is_any_selected = True
            yield selected
        unselected = subject
    if not is_any_selected and unselected and unselected.value_class:
        raise InputError(
            f"{unselected.file.table.name}: the given {unselected.value_class.field} lies in none "
            "of its classes. Leave that out to assess each table throughout its own."
        )


def _within_its_class(subject: Subject, request: Request) -> Iterator[Subject]:
    """A table at each of the user's values that its class holds, or else throughout that class."""
    value_class = subject.value_class
    if value_class is None:
        yield subject
        return
    name = value_class.field
    replaced = (*CLASS_COLUMNS, name)
    labels = {label: cell for label, cell in subject.labels.items() if label not in replaced}
    # A column with the field's own name would be read back as numbers.
    in_words = {"class": f"{name} {value_class.text}"}

    def variants_at(values: Sequence[Value]) -> tuple[Mapping[str, Value], ...]:
        variants = ({**variant, name: value} for variant in subject.variants for value in values)
        return tuple({identity(one): one for one in variants}.values())

    asked = asked_values(value_class, request.fields, as_flags=request.as_flags)
    if name == "max_layers":
        # Such a table is assessed at the layers of its rows, which no higher maximum changes.
        yield replace(subject, labels=labels | in_words, value_class=None)
    elif asked is None:
        note = Note.advice(
            f"Each row is judged by the worst of the values of {name} at which its class is "
            f"checked. For single values, give {FIELDS[name].flag}."
        )
        variants = subject.variants
        if any(name not in variant for variant in variants):
            variants = variants_at([value_class.low, value_class.high])
        labels |= in_words
        yield replace(subject, labels=labels, variants=variants, notes=(*subject.notes, note))
    else:
        for value in asked:
            at_value = variants_at([value])
            yield replace(
                subject, labels=labels | {name: value}, variants=at_value, value_class=None
            )


def _whole_tables(source: ThresholdSource, request: Request) -> Iterator[Subject]:
    """The selected tables, before any value of a class selects among them."""
    if isinstance(source, Policy | AdaptivePolicy):
        return _of_policy(table_policy(source, "assess"), "the policy", request)
    if isinstance(source, str | os.PathLike) and is_policy_file(source):
        return _of_policy(table_policy(source, "assess"), file_name(source), request)
    if code := stack_source(source):
        file = uplink_thresholds(code, request.study_rate_set or request.choices.rate_set)
    else:
        file = read_thresholds(source, request.reading, index_column=request.index_column)
    return _of_file(with_idle_columns_kept(file, request.given, request.fading), request)


def is_policy_file(path: str | os.PathLike[str]) -> bool:
    """Whether a file says that it is one. If it is damaged, it must not pass as a table."""
    if Path(path).suffix.lower() == ".json":
        with opened(path, MAX_BYTES) as file:
            data = file.read()
    elif Path(path).is_file():
        with opened(path, MAX_BYTES) as file:
            data = file.read(_OPENING_BYTES)
    else:
        return False
    if data.startswith(b"PAR1"):
        # A small Parquet export has its policy's record, and so the mark, within its opening.
        return False
    # Without its zero bytes, the mark reads the same in UTF-8, UTF-16 and UTF-32.
    return bool(_POLICY_MARK.search(data.replace(b"\0", b"").decode("latin-1")))


def _of_file(file: ThresholdFile, request: Request) -> Iterator[Subject]:
    """The selected tables of a file. A label that names a field gives that field its value."""
    table = file.table
    field_labels = [header for header in file.tables[0].labels if field_of_label(header)]
    headers = SCENARIO_COLUMNS.match(field_labels, table.name, table.kept())
    columns = table.parse({header: FIELDS[name] for name, header in headers.items()})

    def fields_in(row: int) -> dict[str, Value]:
        return {
            name: plain_value(FIELDS[name], columns[header][row])
            for name, header in headers.items()
        }

    fields_by_table = [fields_in(thresholds.rows[0]) for thresholds in file.tables]
    for number in _selected(fields_by_table, table.name, request):
        thresholds = file.tables[number]
        table_fields = _present(fields_by_table[number])
        settings = ThresholdSettings.of(
            file, thresholds, {*request.given, *table_fields}, request.fading
        )
        stated = {name: plain_value(FIELDS[name], value) for name, value in settings.values.items()}
        other_labels = {
            header: cell
            for header, cell in thresholds.labels.items()
            if header not in headers.values()
        }
        from_the_file = _taken_from(table.name, {**stated, **settings.choices})
        yield Subject(
            file=file,
            thresholds=thresholds,
            labels=other_labels | fields_by_table[number],
            variants=(stated | table_fields,),
            choices=replace(request.choices, **settings.choices),
            margin_db=settings.margin_db,
            notes=(*file.notes, *from_the_file, *settings.notes),
            on_average=_states_an_average(file, thresholds),
            value_class=stated_class(file, thresholds),
        )


def _states_an_average(file: ThresholdFile, thresholds: Thresholds) -> bool:
    """Whether a table has the column by which the export of a policy on average says so."""
    if "promise" not in file.table.headers:
        return False
    return set(file.table.cells["promise"].take(thresholds.rows).to_pylist()) == {"average"}


def _of_policy(policy: Policy, name: str, request: Request) -> Iterator[Subject]:
    """The selected tables of a policy. Each scenario that a table covers is one variant."""
    reason = "thresholds are taken without those"
    refuse_searched(policy.search, name, reason, "Check it with harqopt verify")
    choices, taken = _choices_of(policy, name, request)
    tables = [part for table in policy.tables for part in _at_fixed_layers(table)]
    for number in _selected([table.plain_fields for table in tables], name, request):
        table = tables[number]
        file = _as_file(policy, table, name, request.reading)
        stated = (_stated(scenario, table, request) for scenario in table.scenarios)
        # Scenarios that differed only in a field that the user gives are now equal, and count once.
        variants = tuple({identity(one): one for one in stated}.values())
        common = {
            field: value
            for field, value in variants[0].items()
            if field not in table.fields and all(one.get(field) == value for one in variants)
        }
        notes = [*file.notes, *_taken_from(name, common | taken)]
        if policy.chooses_layers:
            notes.append(
                Note.reading(
                    f"{name} chooses the layers. The rows of each number of layers are assessed "
                    "as a table of their own, so max_snr_db and best_ltat are those at that number."
                )
            )
        covered = [field for field in policy.cover if any(field in one for one in variants)]
        if len(variants) > 1 and covered:
            notes.append(
                Note.reading(
                    f"Each row is judged by the worst of the values of {' and '.join(covered)} "
                    f"that {name} covers."
                )
            )
        yield Subject(
            file,
            file.tables[0],
            table.fields,
            variants,
            choices,
            policy.margin_db,
            tuple(notes),
            table.averages is not None,
            table.value_class,
        )


def _at_fixed_layers(table: PolicyTable) -> Iterator[PolicyTable]:
    """The table itself or, if it chooses the layers, a table for each number that it uses.

    A row then reaches up to the next with the same layers. That changes no verdict, since such a
    table is on the mean and has no relay, so that each row is worst at its start.
    """
    if not table.chooses_layers:
        yield table
        return
    # The rows without a rate go with the fewest layers.
    ranks = sorted({row.layers for row in table.intervals if row.layers}) or [1]
    for layers in ranks:
        fixed: dict[str, Value] = {"layers": layers, "max_layers": None}
        yield replace(
            table,
            fields={**table.fields, "layers": layers},
            scenarios=tuple(replace(one, given={**one.given, **fixed}) for one in table.scenarios),
            intervals=tuple(row for row in table.intervals if (row.layers or ranks[0]) == layers),
        )


def _choices_of(policy: Policy, name: str, request: Request) -> tuple[Choices, dict[str, str]]:
    """The user's choices or else the policy's, and the names of those that are the policy's."""
    rates, choices = policy.rate_set, request.choices
    taken = {"rate_set": rates.name, "modem": policy.modem.value}
    if policy.fading is not FadingKind.CONSTANT_RHO:
        taken["fading"] = policy.fading.value
    taken = {option: word for option, word in taken.items() if option not in request.given}
    if "fading" in taken:
        choices = replace(choices, fading=policy.fading)
    if "modem" in taken:
        choices = replace(choices, modem=policy.modem)
    if policy.modem is not ModemKind.CURVES:
        if "rate_set" in taken:
            choices = replace(choices, rate_set=rates)
        return choices, taken

    if "modem" in taken:
        if "rate_set" not in taken and Path(str(choices.rate_set)).name != rates.name:
            raise InputError(
                f"{name} holds the BLER curves of its own rate set, {rates.name}. Leave out the "
                "rate set, or give --modem with it."
            )
        return replace(choices, rate_set=rates), taken
    if "rate_set" in taken:
        # The stored set lacks the candidates that had no curve, so a bundled one is loaded anew.
        if RATE_SETS.get(rates.name) == rates.source:
            choices = replace(choices, rate_set=rates.name)
        else:
            choices = replace(choices, rate_set=replace(rates, curves=()))
    return choices, taken


def _as_file(policy: Policy, table: PolicyTable, name: str, reading: ReadOptions) -> ThresholdFile:
    """The thresholds of a table, with the columns by which another rate set is refused."""
    import pandas as pd

    rows = [(row.min_snr_db, row.rate_index, row.rate) for row in table.intervals]
    frame = pd.DataFrame(rows, columns=[f"min_{policy.axis}", "rate_index", "rate"])
    frame = frame.astype({"rate": float}).assign(rate_set=policy.rate_set.name)
    return replace(read_thresholds(frame, reading, name=name), axis=policy.axis)


def _stated(scenario: PolicyScenario, table: PolicyTable, request: Request) -> dict[str, Value]:
    """The fields that give a stored scenario again, but for those that the user's displace."""
    stated = _present(scenario.given)
    # A site list's empty cells were stored as their defaults, also where those contradict the row.
    unused: set[str] = set()
    if not scenario.propagation.relay:
        unused.update(RELAY_FIELDS)
    if "relay_position" in stated:
        unused |= {"gain_sr_db", "gain_rd_db"}
    if "prbs" in stated:
        unused.add("block_bits")
    # Only a field that is new to the scenario displaces those that it conflicts with. One that the
    # policy was built with was already valid together with the others.
    given = set(request.given)
    replaced = (
        given | displaced(stated, given - stated.keys()) | displaced_by_fading(request.fading)
    )
    unused |= replaced - table.fields.keys()
    return {field: value for field, value in stated.items() if field not in unused}


def _selected(tables: Sequence[Mapping[str, Value]], name: str, request: Request) -> list[int]:
    """The positions of the tables that the request selects, given the fields of each."""
    numbers = [
        number for number, table_fields in enumerate(tables) if request.selects(table_fields)
    ]
    if not numbers:
        asked = [field for field in tables[0] if field in request.fields]
        raise InputError(
            f"{name}: none of its tables has the given {' and '.join(asked)}. Leave that out to "
            "assess each table at its own."
        )
    return numbers


def _present(fields: Mapping[str, Value]) -> dict[str, Value]:
    return {name: value for name, value in fields.items() if value is not None}


def _taken_from(name: str, taken: Mapping[str, object]) -> Iterator[Note]:
    """A note of the fields and options that were taken from the thresholds' source, if any were."""
    if taken:
        yield Note.reading(f"From {name}: {fields_text(taken)}.")
