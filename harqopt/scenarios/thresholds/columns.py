"""The columns of a table of thresholds, known by the words of their headers.

`reader` asks here which columns hold the indices and the thresholds, which kind of SNR those are
on, and what the thresholds are in dB.
"""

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
from harqopt.scenarios.tables.units import LONGEST_HEADER, TENTHS, is_unit
from harqopt.scenarios.text.cells import tidy
from harqopt.scenarios.text.problems import quoted, shown

# A header is matched by which of these sets its words are in.
_SNR_WORDS = {"snr", "sinr", "snir", "cnr", "cinr", "esno", "esn"}
_THRESHOLD = {"threshold", "thresholds", "thresh", "thres", "thr"}
_MINIMUM = {"min", "minimum", "least", "lower", "low", "from", "required", "req", "start"}
_OTHER_SNR = {"max", "maximum", "upper", "high", "to", "end", "safe", "worst", "gap", "margin"}
_NO_THRESHOLD = _OTHER_SNR | {"index", "idx"}
_NUMBERING_WORDS = {"mcs", "imcs", "cqi", "modcod"}
_INDEX = {"index", "idx", "id", "no", "number", "i"}
_INDEX_HEADER_WORDS = _NUMBERING_WORDS | _INDEX | {"rate", "ul", "dl", "nr", "lte", "value"}
# A header with this pattern names another quantity or scale, which is refused.
_OTHER_MEASURE = re.compile(r"dbm|eb ?[/_]?n[0o]|lin(ear)?\b|x ?100|0[.,]\d+ ?db|rsr[pq]|rssi")
# These cells switch an index off.
_OFF = {"off", "unused", "disabled", "reserved", "never", "inf", "+inf", "infinity", "∞", "+∞"}
# These cells say that an index is allowed at any SNR.
_MINUS_INFINITY = {"-inf", "-infinity", "-∞"}
# This number stands for minus infinity while the cells are parsed.
_MINUS_INFINITY_DB = -1e99
_DECIBELS = Field(
    "min_snr_db", "the least SNR of an index", WorkOrder.LIMIT, -math.inf, math.inf, unit="dB"
)
# Whole numbers between these two bounds suggest a table in tenths of a dB.
_TENTHS_LOW = 50
_TENTHS_HIGH = 500
# No table in dB has this many different such numbers. It may have one or two, to disable indices.
_MIN_LIKE_TENTHS = 3


THRESHOLD = Role(
    names=[
        Terms(required=[_SNR_WORDS | _THRESHOLD, _MINIMUM | _THRESHOLD], forbidden=_NO_THRESHOLD),
        Terms(required=[_SNR_WORDS], forbidden=_NO_THRESHOLD),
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
        Terms(
            required=[_NUMBERING_WORDS | {"rate"}, _NUMBERING_WORDS | _INDEX],
            allowed=_INDEX_HEADER_WORDS,
        ),
        # A bare `index` may well be a row's number, so it comes second.
        Terms(required=[{"index", "idx"}], allowed=_INDEX_HEADER_WORDS),
    ],
    if_missing=(
        "no column holds the rate indices. Call one rate_index, or name it with --index-column. "
        "The columns are {columns}."
    ),
    if_ambiguous="{found} may each hold the rate indices. Give --index-column.",
)


def is_known(header: str) -> bool:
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
        if len(on_reports) > 1:
            # The file has tables on both axes, and each one's report_age_ms says which it is on.
            return None
        return "report_snr_db" if True in on_reports else "snr_db"
    is_export = header == "min_snr_db" and EXPORT.matches(table.headers)
    return "snr_db" if is_export else None


def read_decibels(table: Table, header: str) -> tuple[FloatArray, list[Note]]:
    """The thresholds in dB, with NaN for those that are missing or switched off; and notes.

    Raises:
        InputError: for a bad cell, another unit, or values that look like unstated tenths of a dB.
    """
    place = f"{table.name}, column {shown(header)}"
    in_tenths = _is_in_tenths(table, header, place)
    # The unit has been dealt with, so the parser must not see it.
    plain = replace(_with_words_replaced(table, header), units={})
    values = plain.parse({header: _DECIBELS}, missing=[header])[header]
    values[values <= _MINUS_INFINITY_DB] = -np.inf
    if in_tenths:
        return values / 10, [Note.guess(f"{place}: read in tenths of a dB.")]

    suspects = np.unique(values[(values > _TENTHS_LOW) & (values < _TENTHS_HIGH)])
    if len(suspects) >= _MIN_LIKE_TENTHS and (suspects % 1 == 0).all():
        raise InputError(
            f"{place}: thresholds such as {suspects[-1]:g} look like tenths of a dB. If they are, "
            "say so in the header, as in min_snr_db_x10; if they switch an index off, write off."
        )
    return values, []


def _is_in_tenths(table: Table, header: str, place: str) -> bool:
    """Whether the header or the unit says tenths of a dB. Any other unit but dB is refused."""
    text = tidy(f"{header[:LONGEST_HEADER]} {table.units.get(header, '')}")
    in_tenths = bool(TENTHS.search(text))
    unit = table.unit_of(header)
    other = _OTHER_MEASURE.search(TENTHS.sub("", text))
    if other or (is_unit(unit) and unit != "db" and not in_tenths):
        raise InputError(
            f"{place}: {quoted(other[0] if other else unit)} is not an SNR per symbol in dB, or in "
            "tenths of a dB. Convert the column, and call it min_snr_db."
        )
    return in_tenths


def _with_words_replaced(table: Table, header: str) -> Table:
    """`table` with an empty cell for each word such as off, and a number for minus infinity."""
    cells = table.cells[header]
    words = [tidy(str(cell)) for cell in cells.to_pylist()]
    if is_text(cells) and (_OFF | _MINUS_INFINITY).isdisjoint(words):
        return table

    replaced = cells.cast("string").to_pylist()
    for row, word in enumerate(words):
        if word in _OFF:
            replaced[row] = ""
        elif word in _MINUS_INFINITY:
            replaced[row] = str(_MINUS_INFINITY_DB)
    position = table.headers.index(header)
    table = replace(table, cells=table.cells.set_column(position, header, texts(replaced)))
    if is_text(cells):
        return table
    # Numbers were cast to text with a decimal point, whatever the rest of the table has.
    return replace(table, options=replace(table.options, decimal="."))
