"""The columns of a table of thresholds, known by the words of their headers."""

import math
import re
from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._arrow import texts
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.result_tables import ASSESS_AXIS, EXPORT
from harqopt.scenarios.tables.header_parser import parse_header
from harqopt.scenarios.tables.roles import Role, Terms, find_column
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.tables.units import LONGEST_HEADER, is_unit
from harqopt.scenarios.text.cells import tidy
from harqopt.scenarios.text.problems import quoted, shown

_RATIO = {"snr", "sinr", "snir", "cnr", "cinr", "esno", "esn"}
_THRESHOLD = {"threshold", "thresholds", "thresh", "thres", "thr"}
_LEAST = {"min", "minimum", "least", "lower", "low", "from", "required", "req", "start"}
_ANOTHER = {"max", "maximum", "upper", "high", "to", "end", "safe", "worst", "gap", "margin"}
_NO_THRESHOLD = _ANOTHER | {"index", "idx"}
_NUMBERED = {"mcs", "imcs", "cqi", "modcod"}
_INDEX = {"index", "idx", "id", "no", "number", "i"}
_OF_AN_INDEX = _NUMBERED | _INDEX | {"rate", "ul", "dl", "nr", "lte", "value"}
_TENTHS = re.compile(r"[x×*] ?10(?!\d)|(?<!\d)10 ?[x×*]|0[.,]1 ?_?db|1/10|db/10|tenth|deci ?-?db")
_OTHER_MEASURE = re.compile(r"dbm|eb ?[/_]?n[0o]|lin(ear)?\b|x ?100|0[.,]\d+ ?db|rsr[pq]|rssi")
# Cells that switch an index off, and those that put no floor under it.
_OFF = {"off", "unused", "disabled", "reserved", "never", "inf", "+inf", "infinity", "∞", "+∞"}
_NO_FLOOR = {"-inf", "-infinity", "-∞"}
_ENDLESS = 1e99
_DECIBELS = Field(
    "min_snr_db", "the least SNR of an index", WorkOrder.LIMIT, -math.inf, math.inf, unit="dB"
)
# No scheduler has so many thresholds in this range of dB, whereas tables in tenths do.
_LIKE_TENTHS, _SEVERAL = (50, 500), 3


THRESHOLD = Role(
    names=[
        Terms(required=[_RATIO | _THRESHOLD, _LEAST | _THRESHOLD], forbidden=_NO_THRESHOLD),
        Terms(required=[_RATIO], forbidden=_NO_THRESHOLD),
    ],
    if_missing=(
        "no column holds the thresholds. Call one min_snr_db, or name it with --snr-column. "
        "The columns are {columns}."
    ),
    if_ambiguous="{found} may each hold the thresholds. Give --snr-column.",
)
RATE_INDEX = Role(
    names=[
        # These headers name a numbering such as MCS, or else both the rate and an index.
        Terms(required=[_NUMBERED | {"rate"}, _NUMBERED | _INDEX], allowed=_OF_AN_INDEX),
        # A bare `index` may well be a row's number, so it comes second.
        Terms(required=[{"index", "idx"}], allowed=_OF_AN_INDEX),
    ],
    if_missing=(
        "no column holds the rate indices. Call one rate_index, or name it with --index-column. "
        "The columns are {columns}."
    ),
    if_ambiguous="{found} may each hold the rate indices. Give --index-column.",
)


def known(header: str) -> bool:
    """Whether `header` is a name for the thresholds or for their indices."""
    return THRESHOLD.recognises(header) or RATE_INDEX.recognises(header)


def find_headers(table: Table, index_column: str | None) -> tuple[str, str]:
    """The headers of the indices and of the thresholds.

    Raises:
        InputError: if either is missing or ambiguous, or if they are the same column.
    """
    snr_column = table.options.snr_column
    if snr_column is None:
        snr_column = find_column(table, THRESHOLD)
    if index_column is None:
        index_column = find_column(table, RATE_INDEX)
    index_header, snr_header = table.find(str(index_column)), table.find(snr_column)
    if index_header == snr_header:
        raise InputError(
            f"{table.name}: the column {shown(snr_header)} cannot be both the index and the "
            "threshold. Check --index-column and --snr-column."
        )
    return index_header, snr_header


def stated_axis(table: Table, header: str) -> str | None:
    """The kind of SNR that the table says it is on: `snr_db`, `report_snr_db` or None."""
    words = parse_header(header).terms
    if words & {"report", "reported", "instantaneous"}:
        return "report_snr_db"
    if words & {"mean", "average", "averaged", "avg"}:
        return "snr_db"
    if ASSESS_AXIS in table.headers:
        on_reports = {"report" in str(cell) for cell in table.cells[ASSESS_AXIS].unique()}
        if len(on_reports) > 1:  # Each table's report_age_ms then says which it is on.
            return None
        return "report_snr_db" if True in on_reports else "snr_db"
    is_export = header == "min_snr_db" and EXPORT.matches(table.headers)
    return "snr_db" if is_export else None


def read_decibels(table: Table, header: str) -> tuple[FloatArray, list[Note]]:
    """The thresholds in dB, with NaN for those that are missing or switched off; and notes."""
    place, unit = f"{table.name}, column {shown(header)}", table.units.get(header, "")
    said = tidy(f"{header[:LONGEST_HEADER]} {unit}")
    tenths = bool(_TENTHS.search(said))
    unit = table.unit_of(header)
    other = _OTHER_MEASURE.search(_TENTHS.sub("", said))
    if other or (is_unit(unit) and unit != "db" and not tenths):
        raise InputError(
            f"{place}: {quoted(other[0] if other else unit)} is not an SNR per symbol in dB, or in "
            "tenths of a dB. Convert the column, and call it min_snr_db."
        )
    cells = table.cells[header]
    words = [tidy(str(cell)) for cell in cells.to_pylist()]
    if not is_text(cells) or {*words} & (_OFF | _NO_FLOOR):
        spelt = [
            "" if word in _OFF else f"-{_ENDLESS}" if word in _NO_FLOOR else cell and str(cell)
            for word, cell in zip(words, cells.cast("string").to_pylist(), strict=True)
        ]
        at = table.headers.index(header)
        table = replace(table, cells=table.cells.set_column(at, header, texts(spelt)))
        table = (
            table if is_text(cells) else replace(table, options=replace(table.options, decimal="."))
        )
    values = replace(table, units={}).parse({header: _DECIBELS}, missing=[header])[header]
    values[values <= -_ENDLESS] = -np.inf
    if tenths:
        return values / 10, [Note.reading(f"{place}: read in tenths of a dB.")]
    suspects = np.unique(values[(values > _LIKE_TENTHS[0]) & (values < _LIKE_TENTHS[1])])
    if len(suspects) >= _SEVERAL and not (suspects % 1).any():
        raise InputError(
            f"{place}: thresholds such as {suspects[-1]:g} look like tenths of a dB. If they are, "
            "say so in the header, as in min_snr_db_x10; if they switch an index off, write off."
        )
    return values, []
