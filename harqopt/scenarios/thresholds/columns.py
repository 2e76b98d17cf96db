"""The columns of a table of thresholds, known by the words of their headers."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._arrow import texts
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.result_tables import ASSESS_AXIS, EXPORT
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.tables.units import LONGEST_HEADER, is_unit
from harqopt.scenarios.text.cells import tidy
from harqopt.scenarios.text.problems import listed, quoted, shown

_RATIO = {"snr", "sinr", "snir", "cnr", "cinr", "esno", "esn"}
_THRESHOLD = {"threshold", "thresholds", "thresh", "thres", "thr"}
_LEAST = {"min", "minimum", "least", "lower", "low", "from", "required", "req", "start"}
_ANOTHER = {"max", "maximum", "upper", "high", "to", "end", "safe", "worst", "gap", "margin"}
_NUMBERED = {"mcs", "imcs", "cqi", "modcod"}
_INDEX = {"index", "idx", "id", "no", "number", "i"}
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


def words_of(header: str) -> set[str]:
    """In lower case, without numbers.

    >>> sorted(words_of("minSINRx10 (dB)"))
    ['db', 'min', 'sinr', 'x']
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header[:LONGEST_HEADER])
    text = re.sub(r"es[ /_]?n[0o]", " esno ", tidy(spaced))
    return set(re.findall(r"[a-z]+", re.sub("(sinr|snr|mcs|cqi)", r" \1 ", text)))


def known(header: str) -> bool:
    return bool(_as_threshold(header) or _as_index(header))


def _as_threshold(header: str) -> int:
    """How surely a header is that of the thresholds; 0 for not at all."""
    words = words_of(header)
    if words & _ANOTHER or not words & (_RATIO | _THRESHOLD) or words & {"index", "idx"}:
        return 0
    return 1 + bool(words & (_LEAST | _THRESHOLD))


def _as_index(header: str) -> int:
    """Likewise of the indices. A bare `index` may well be a row's number."""
    words = words_of(header)
    if not words or words - _NUMBERED - _INDEX - {"rate", "ul", "dl", "nr", "lte", "value"}:
        return 0
    if words & _NUMBERED or ("rate" in words and words & _INDEX):
        return 2
    return int(bool(words & {"index", "idx"}))


def find_headers(table: Table, index_column: str | None) -> tuple[str, str]:
    """Those of the indices and of the thresholds."""

    def surest(score: Callable[[str], int], what: str, flag: str, example: str) -> str:
        scores = {header: score(header) for header in table.headers if header not in table.kept()}
        most = max(scores.values(), default=0)
        if len(best := [header for header in scores if scores[header] == most > 0]) == 1:
            return best[0]
        if best:
            raise InputError(f"{table.name}: {listed(best)} may each hold {what}. Give {flag}.")
        raise InputError(
            f"{table.name}: no column holds {what}. Call one {example}, or name it with {flag}. "
            f"The columns are {listed(table.headers)}."
        )

    if (snr_column := table.options.snr_column) is None:
        snr_column = surest(_as_threshold, "the thresholds", "--snr-column", "min_snr_db")
    if index_column is None:
        index_column = surest(_as_index, "the rate indices", "--index-column", "rate_index")
    index_header, snr_header = table.find(str(index_column)), table.find(snr_column)
    if index_header == snr_header:
        raise InputError(
            f"{table.name}: the column {shown(snr_header)} cannot be both the index and the "
            "threshold. Check --index-column and --snr-column."
        )
    return index_header, snr_header


def stated_axis(table: Table, header: str) -> str | None:
    """The kind of SNR that the table says it is on: `snr_db`, `report_snr_db` or None."""
    words = words_of(header)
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
