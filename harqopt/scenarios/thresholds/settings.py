"""What a table of thresholds says that it is for, in columns with one value throughout."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS, MOTION_FIELDS, Field, WorkOrder, rivals_of
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.radio import FadingKind, ModemKind
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.scenarios import Scenarios
from harqopt.scenarios.sites.option_columns import on_option_columns
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.text.cells import tidy
from harqopt.scenarios.text.problems import shown
from harqopt.scenarios.thresholds.reader import (
    ThresholdFile,
    Thresholds,
    choice_of_label,
    field_of_label,
)

# The words that a column can give each option. BLER curves are more than a word.
_CHOICES: dict[str, Collection[str]] = {
    "rate_set": RATE_SETS,
    "modem": [ModemKind.IDEAL.value, ModemKind.NR.value],
    "fading": [kind.value for kind in FadingKind],
}
_MARGIN = Field("margin_db", "the most by which the SNR may be off", WorkOrder.LIMIT, unit="dB")


@dataclass(frozen=True, eq=False)
class ThresholdSettings:
    """The fields and choices of one table, but for those that the user gives.

    Attributes:
        values: by field, its value as in `Batch.given`.
        choices: by option, a name that it takes.
        margin_db: that of a column so named, as in a policy's export; or 0.
        notes: on the columns that seem to apply, and do not.
    """

    values: Mapping[str, FloatArray]
    choices: Mapping[str, str]
    margin_db: float
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, file: ThresholdFile, one: Thresholds, given: Collection[str]) -> Self:
        """Read the columns of `one` that name none of the fields and options `given`."""
        table, sent = file.table, one.rows[one.index >= 0]
        sent = sent if len(sent) else one.rows
        taken = (file.index_header, file.snr_header, *table.kept())
        cells = {
            header: table.cells[header].take(sent).unique()
            for header in table.headers
            if header not in taken and not (header in one.labels and field_of_label(header))
        }
        single = {h: own[0].as_py() for h, own in cells.items() if len(own) == 1}
        stated = [h for h in single if single[h] is not None and field_of_label(h)]
        headers = SCENARIO_COLUMNS.match(stated, table.name)
        settled = displaced(headers, given)
        read = {name: header for name, header in headers.items() if name not in settled}
        parsed = table.parse({header: FIELDS[name] for name, header in read.items()})
        values = {name: parsed[header][sent[0]] for name, header in read.items()}
        choices = {
            name: word
            for header, cell in single.items()
            if (name := choice_of_label(header)) and name not in given
            if (word := tidy(str(cell)).replace("_", "-")) in _CHOICES[name]
        }
        _refuse_lost_cover(table.name, single.get("cover"), settled)
        notes = list(_on_varying(table.name, [h for h in cells if h not in single], settled))
        if {"rate", "ltat", "rate_set", "modem"} <= cells.keys():
            notes.append(
                Note.caveat(
                    f"{table.name} is an export, which holds only some of the fields that its "
                    "policy was built for. Give the others, or assess the policy's .json."
                )
            )
        margin_db = 0.0
        for header in cells:
            if header_key(header) == header_key(_MARGIN.name) and _MARGIN.name not in given:
                if header in single:
                    margin_db = float(
                        np.nan_to_num(table.parse({header: _MARGIN})[header][sent[0]])
                    )
                else:
                    notes.append(_not_read(table.name, header, _MARGIN.flag))
        return cls(values, choices, margin_db, tuple(notes))


def displaced(stated: Collection[str], given: Collection[str]) -> set[str]:
    """The fields that are not to be taken from a table which states some, beside those `given`.

    >>> sorted(displaced(["speed_kmh", "rtt_ms", "m"], ["rho"]))
    ['carrier_ghz', 'doppler_hz', 'rho', 'rtt_ms', 'speed_kmh']
    """
    settled = set(given)
    for name in given:
        settled |= rivals_of(name)
    in_use = set(given) | (set(stated) - settled)
    if not in_use & MOTION_FIELDS:
        # Without motion, the carrier frequency and the round trip have no effect.
        settled |= {"carrier_ghz", "rtt_ms"}
    return settled


def on_unapplied_options(
    file: ThresholdFile, one: Thresholds, scenarios: Scenarios, given: Collection[str]
) -> Iterator[Note]:
    """A warning for each column that names another rate set, modem or fading than `one` gets.

    A modem or a fading that is `given` is meant to replace the table's. The indices of a table mean
    nothing in another rate set.
    """
    table = replace(file.table, cells=file.table.cells.take(one.rows))
    replaced = {"modem", "fading"} & {*given}
    # These are no choice of a radio, and `ThresholdSettings` has dealt with them.
    passed = {header_key(name) for name in (*replaced, _MARGIN.name, "cover", "monotone")}
    headers = [h for h in table.not_kept() if header_key(h) not in passed]
    return on_option_columns(table, headers, scenarios.radio, scenarios.fields)


def _refuse_lost_cover(name: str, cell: object, settled: Collection[str]) -> None:
    """An export names the fields that its policy covers, but holds one value of each at most.

    Of a limit that is the tightest, which implies the others. No other value is sure to be worst.
    """
    for field in re.split("[ ,]+", str(cell)):
        if field in FIELDS and field not in (*settled, *QUANTITY_LIMITS):
            raise InputError(
                f"{name} covers several values of {field}, and does not list them. Assess the "
                f"policy's .json; or give them with {FIELDS[field].flag}, and --cover {field} to "
                "judge each row by the worst."
            )


def _on_varying(name: str, headers: list[str], settled: Collection[str]) -> Iterator[Note]:
    for header in headers:
        field = field_of_label(header)
        if field and field.name not in (*settled, "snr_db") and header != "M":  # as in M-QAM
            yield _not_read(name, header, "--prbs" if field.name == "block_bits" else field.flag)


def _not_read(name: str, header: str, flag: str) -> Note:
    return Note.unused(
        f"{name}, column {shown(header)}: not read, as it changes within a table. Give {flag}.",
        warns=True,
    )
