"""What a table of thresholds says that it is for, in columns with one value throughout.

A table may have columns such as `m`, `max_outage` or `modem`, as a policy's export does. `assess`
takes their values for its scenario, unless the user gives others.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.checks.wideband_rules import IGNORED_BY_TDL
from harqopt.scenarios.fields import FIELDS, MOTION_FIELDS, Field, Purpose, WorkOrder, rivals_of
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.link.effects import missing_prerequisite
from harqopt.scenarios.link.fading_names import STATED_FIELDS
from harqopt.scenarios.link.options import FadingKind, LinkOptions, ModemKind
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.scenarios import Scenarios
from harqopt.scenarios.sites.option_columns import notes_on_option_columns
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

# A column can give each option one of these words. It cannot give a modem's BLER curves.
_CHOICES: dict[str, Collection[str]] = {
    "rate_set": RATE_SETS,
    "modem": [ModemKind.IDEAL.value, ModemKind.NR.value, ModemKind.SRSRAN.value],
    "fading": [kind.value for kind in FadingKind],
}
_MARGIN = Field("margin_db", "the most by which the SNR may be off", WorkOrder.LIMIT, unit="dB")
# A table with all these columns is taken for a policy's export.
_EXPORT_HEADERS = {"rate", "ltat", "rate_set", "modem"}
# Tables hold such columns for reasons of their own, so they are read only if they have an effect.
_WIDEBAND_FIELDS = {
    "delay_spread_ns",
    "layers",
    "max_layers",
    "antenna_correlation",
    "report_average",
}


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
    def of(
        cls, file: ThresholdFile, thresholds: Thresholds, given: Collection[str], fading: object
    ) -> Self:
        """Read the columns of `thresholds` that the names `given` and the `fading` leave open."""
        table = file.table
        # The rows of index -1 send nothing, so they count only if there are no others.
        rows = thresholds.rows[thresholds.index >= 0]
        if not len(rows):
            rows = thresholds.rows
        constant, varying = _other_columns(file, thresholds, rows)

        stated = [h for h, cell in constant.items() if cell is not None and field_of_label(h)]
        headers = SCENARIO_COLUMNS.match(stated, table.name)
        settled = displaced(headers, given) | displaced_by_fading(fading)
        read = {name: header for name, header in headers.items() if name not in settled}
        parsed = table.parse({header: FIELDS[name] for name, header in read.items()})
        values = {name: parsed[header][rows[0]] for name, header in read.items()}
        _refuse_lost_cover(table.name, constant.get("cover"), settled)

        notes = list(_notes_on_varying(table.name, varying, settled))
        if _EXPORT_HEADERS.issubset([*constant, *varying]):
            notes.append(
                Note.caveat(
                    f"{table.name} is an export, which holds only some of the fields that its "
                    "policy was built for. Give the others, or assess the policy's .json."
                )
            )
        margin_db = 0.0
        if _MARGIN.name not in given:
            for header in filter(_is_margin, constant):
                margins_db = table.parse({header: _MARGIN})[header]
                margin_db = float(np.nan_to_num(margins_db[rows[0]]))
            for header in filter(_is_margin, varying):
                notes.append(_not_read(table.name, header, _MARGIN.flag))
        return cls(values, _choices(constant, given), margin_db, tuple(notes))


def with_idle_columns_kept(
    file: ThresholdFile, given: Collection[str], fading: object
) -> ThresholdFile:
    """`file`, in which a wideband field's column is a mere label unless it has an effect.

    Args:
        given: the names of the fields that the user gives.
        fading: the user's choice. If it is None, the file's own columns may name the fading.
    """
    table = file.table
    named = {header: field.name for header in table.not_kept() if (field := field_of_label(header))}
    fields = {*given, *named.values()}
    if "report_age_ms" in fields:
        # The thresholds then stand for the reports.
        fields.add("report_snr_db")

    words = [fading]
    if fading is None:
        for header in table.not_kept():
            if choice_of_label(header) == "fading":
                words += table.cells[header].unique().to_pylist()
    kinds = [FadingKind(word) for word in map(_word, words) if word in _CHOICES["fading"]]
    links = [LinkOptions(fading=kind) for kind in kinds] or [LinkOptions()]

    idle = []
    notes = list(file.notes)
    for header, name in named.items():
        needs = [missing_prerequisite(name, fields, link, Purpose.OPTIMIZE) for link in links]
        if name in _WIDEBAND_FIELDS and all(needs):
            idle.append(header)
            place = f"{table.name}, column {shown(header)}"
            notes.append(Note.unused(f"{place}: not read, as it has no effect without {needs[0]}."))
    options = replace(table.options, keep=(*table.options.keep, *idle))
    return replace(file, table=replace(table, options=options), notes=tuple(notes))


def _word(cell: object) -> str:
    """A cell as the word of an option."""
    return tidy(str(cell)).replace("_", "-")


def _other_columns(
    file: ThresholdFile, thresholds: Thresholds, rows: IntArray
) -> tuple[dict[str, object], list[str]]:
    """The one cell of each column that is constant in `rows`, and the headers of those that vary.

    Left out are the indices, the thresholds, the kept columns, and the fields that label the table.
    """
    table = file.table
    taken = (file.index_header, file.snr_header, *table.kept())
    constant = {}
    varying = []
    for header in table.headers:
        if header in taken or (header in thresholds.labels and field_of_label(header)):
            continue
        cells = table.cells[header].take(rows).unique()
        if len(cells) == 1:
            constant[header] = cells[0].as_py()
        else:
            varying.append(header)
    return constant, varying


def _choices(constant: Mapping[str, object], given: Collection[str]) -> dict[str, str]:
    """By option, the word that a constant column gives it, unless the option is `given`."""
    choices = {}
    for header, cell in constant.items():
        name = choice_of_label(header)
        if name is None or name in given:
            continue
        word = _word(cell)
        if word in _CHOICES[name]:
            # As a kind, a modem is never taken for a file of the same name.
            choices[name] = ModemKind(word) if name == "modem" else word
    return choices


def _is_margin(header: str) -> bool:
    return header_key(header) == header_key(_MARGIN.name)


def displaced(stated: Collection[str], given: Collection[str]) -> set[str]:
    """The fields not to take from a table that has those `stated`, if the user has those `given`.

    They are the given fields, their rivals, and the fields that then have no effect.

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


def displaced_by_fading(fading: object) -> set[str]:
    """The fields not to take from a table, since the user's `fading` has its own values of them.

    >>> "m" in displaced_by_fading("tdl-a"), displaced_by_fading("jakes")
    (True, {'delay_spread_ns'})
    """
    if fading is None or _word(fading) not in _CHOICES["fading"]:
        return set()
    kind = FadingKind(_word(fading))
    names = set(IGNORED_BY_TDL) if kind.is_tdl else set()
    if not kind.takes_delay_spread:
        names.add("delay_spread_ns")
    return names


def notes_on_unapplied_options(
    file: ThresholdFile, thresholds: Thresholds, scenarios: Scenarios, given: Collection[str]
) -> Iterator[Note]:
    """A warning for each column that names another rate set, modem or fading than its table gets.

    A modem or a fading that is `given` is meant to replace the table's. The indices of a table mean
    nothing in another rate set.
    """
    table = replace(file.table, cells=file.table.cells.take(thresholds.rows))
    replaced = {"modem", "fading"} & {*given}
    # The columns margin_db, cover and monotone describe a policy, and are no options of a link.
    ignored = {header_key(name) for name in (*replaced, _MARGIN.name, "cover", "monotone")}
    headers = [h for h in table.not_kept() if header_key(h) not in ignored]
    values = {name: scenarios.values_of(name) for name in STATED_FIELDS if name in scenarios.fields}
    return notes_on_option_columns(
        table, headers, scenarios.link_options, scenarios.fields, values=values
    )


def _refuse_lost_cover(name: str, cell: object, settled: Collection[str]) -> None:
    """Refuse an export whose policy covers several values of a field, unless the user gives them.

    `cell` names the covered fields, but the export holds at most one value of each. For a limit,
    that is the tightest, which implies the others. For any other field it need not be the worst.
    """
    for field in re.split("[ ,]+", str(cell)):
        if field in FIELDS and field not in (*settled, *QUANTITY_LIMITS):
            raise InputError(
                f"{name} covers several values of {field}, and does not list them. Assess the "
                f"policy's .json; or give them with {FIELDS[field].flag}, and --cover {field} to "
                "judge each row by the worst."
            )


def _notes_on_varying(name: str, headers: list[str], settled: Collection[str]) -> Iterator[Note]:
    """A warning for each of the varying columns `headers` that would otherwise give a field."""
    for header in headers:
        field = field_of_label(header)
        if field is None or field.name in (*settled, "snr_db"):
            continue
        # A varying M is that of M-QAM, and not the Nakagami order.
        if header == "M":
            continue
        flag = "--prbs" if field.name == "block_bits" else field.flag
        yield _not_read(name, header, flag)


def _not_read(name: str, header: str, flag: str) -> Note:
    return Note.unused(
        f"{name}, column {shown(header)}: not read, as it changes within a table. Give {flag}.",
        warns=True,
    )
