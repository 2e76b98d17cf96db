"""The time column of a log, as seconds: numbers with a unit, timestamps or times of day.

`slots.read_times` finds the column by the role `TIME`, and then calls `read_seconds`.
"""

import math
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrays import FloatArray
from harqopt._arrow import to_floats
from harqopt.errors import InputError
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.tables.header_parser import ParsedHeader, parse_header
from harqopt.scenarios.tables.roles import Role
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.text.cells import tidy
from harqopt.scenarios.text.problems import Problems, quoted, shown
from harqopt.scenarios.traces.dates import DAY_S, AmbiguousDatesError, dated_seconds

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
# This maps each way to write a unit of time to its key in `PER_SECOND`.
_SPELLINGS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "msecs", "msecond", "mseconds"), "ms"),
    **dict.fromkeys(("millis", "millisec", "millisecs", "millisecond", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "usec", "usecs", "usecond", "useconds"), "us"),
    **dict.fromkeys(("μs", "μsec", "μsecs", "μsecond", "μseconds"), "us"),
    **dict.fromkeys(("micros", "microsec", "microsecs", "microsecond", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nsec", "nsecs", "nsecond", "nseconds"), "ns"),
    **dict.fromkeys(("nanos", "nanosec", "nanosecs", "nanosecond", "nanoseconds"), "ns"),
}
# This matches a cell that is a time of day alone, such as 14:07:09.250.
_CLOCK = r"^\s*[0-9]{1,2}:[0-9]{2}:[0-9]{2}([.,][0-9]+)?\s*$"
# This matches a cell that starts with a date or holds a time of day, and so is no plain number.
_DATED = r"^\s*[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}|[0-9]:[0-9]{2}"
# With the year first, the order of the parts is certain whatever stands between them.
_YEAR_FIRST = r"^([0-9]{4})[-/.]([0-9]{2})[-/.]([0-9]{2})[T _]([0-9]{2})[:.]([0-9]{2})[:.]"
# This matches a cell that is empty, or says that it has no time.
_NO_TIME = r"(?i)^\s*(nan|nat|n/?a|null|none|-+)?\s*$"
# This many cells are inspected to tell timestamps from numbers. More cost time.
_INSPECTED_CELLS = 100


@dataclass(frozen=True)
class _TimeNames:
    """The headers that are one of `stems`, with or without a unit of time."""

    # The empty stem stands for a header that is a unit alone, such as ms.
    stems: tuple[str, ...]

    def accepts(self, header: ParsedHeader) -> bool:
        stem, unit = _split_time_unit(header)
        return stem in self.stems and bool(stem or unit)


TIME = Role(
    names=[
        _TimeNames(
            ("time", "timestamp", "datetime", "unixtime", "epochtime", "elapsedtime", "localtime")
        ),
        _TimeNames(("t", "ts", "elapsed", "epoch", "utc", "utctime", "date", "")),
    ],
    if_missing=(
        "there is no column of times. Name one by --time-column, or give --step-ms: the spacing of "
        "the rows or, beside frame and slot, a slot's length. The columns are {columns}."
    ),
    if_ambiguous=(
        "{found} may each be the time. Name one by --time-column; the columns are {columns}."
    ),
    has_type=pa.types.is_temporal,
)


def read_seconds(table: Table, header: str, unit: str | None = None) -> FloatArray:
    """The column `header` in seconds, row for row, with NaN where a time is missing.

    Args:
        table: a log.
        header: its column of numbers, timestamps, durations or times of day.
            Timestamps count from the earliest, and times of day may pass midnight.
        unit: s, ms, us or ns, for numbers whose header or cells do not say.

    Raises:
        InputError: for a cell that is no time, and for numbers whose unit is unknown.

    >>> import pandas as pd
    >>> from harqopt.scenarios import read_table
    >>> read_seconds(read_table(pd.DataFrame({"Time (ms)": [0, 250]})), "Time (ms)").tolist()
    [0.0, 0.25]
    """
    if unit is not None and tidy(unit) not in _SPELLINGS:
        raise InputError(f"--time-unit: {quoted(unit)} is not s, ms, us or ns.")
    column = table.cells[header]
    if pa.types.is_temporal(column.type):
        return _temporal_seconds(column)
    first_cells = column.drop_null()[:_INSPECTED_CELLS]
    if is_text(column) and pc.any(pc.match_substring_regex(first_cells, _DATED)).as_py():
        return _text_seconds(table, header)
    unit = _unit(table, header, unit, first_cells.to_pylist())
    field = Field("the time", "finite", WorkOrder.LEVEL, -math.inf, exclusive=True, unit=unit)
    if pa.types.is_integer(column.type):
        # Nanoseconds since 1970 have more digits than a float, so the cast must be free to round.
        return to_floats(column.cast(pa.float64(), safe=False)) / PER_SECOND[unit]
    return table.parse({header: field}, missing=[header])[header] / PER_SECOND[unit]


def _split_time_unit(header: ParsedHeader) -> tuple[str, str | None]:
    """The key of a header without its unit of time, and that unit, which needs no brackets.

    >>> [_split_time_unit(parse_header(name)) for name in ("Time in ms", "elapsedMicros", "t")]
    [('time', 'ms'), ('elapsed', 'us'), ('t', None)]
    """
    words = header.camel_case_words
    unit = _SPELLINGS.get(words[-1]) if words else None
    if unit:
        words = words[:-1]
    return "".join(word for word in words if word != "in"), unit


def _unit(table: Table, header: str, asked: str | None, first_cells: list[object]) -> str:
    """The unit of a column of numbers: as asked, or as the table says."""
    _, in_header = _split_time_unit(parse_header(header))
    stated = in_header or _SPELLINGS.get(table.unit_of(header)) or _unit_in_cells(first_cells)
    unit = stated if asked is None else _SPELLINGS[tidy(asked)]
    place = f"{table.name}, column {shown(header)}"
    if unit is None:
        raise InputError(
            f"{place}: the unit of these times is unknown. Give --time-unit s, ms, us or ns, or "
            "put it in the header, as in time_ms."
        )
    if stated not in (None, unit):
        raise InputError(
            f"{place}: these times are in {stated}, but --time-unit is {unit}. Leave it out, or "
            "correct the table."
        )
    return unit


def _unit_in_cells(cells: list[object]) -> str | None:
    """The unit of the first cell that has letters after its number, such as 250 ms."""
    for cell in cells:
        if ending := re.search(r"[0-9.] ?([^\W\d]+)$", tidy(str(cell))):
            return _SPELLINGS.get(ending[1])
    return None


def _temporal_seconds(column: pa.ChunkedArray) -> FloatArray:
    """A column of dates, timestamps, durations or times of day in seconds."""
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("ms"))
    kind = column.type
    ticks = column.cast(pa.int32() if pa.types.is_time32(kind) else pa.int64())
    if pa.types.is_timestamp(kind):
        ticks = pc.subtract(ticks, pc.min(ticks))
    seconds = to_floats(ticks.cast(pa.float64(), safe=False)) / PER_SECOND[kind.unit]
    return _unwrap_midnight(seconds) if pa.types.is_time(kind) else seconds


def _unwrap_midnight(seconds: FloatArray) -> FloatArray:
    """Times of day that count on past midnight, in place."""
    known = ~np.isnan(seconds)
    seconds[known] = np.unwrap(seconds[known], period=DAY_S)
    return seconds


def _text_seconds(table: Table, header: str) -> FloatArray:
    """A column of timestamps or times of day, written as text, in seconds."""
    column = table.cells[header]
    # Arrow is quick, but reads only strict ISO 8601, with a zone in every cell or in none.
    for zone in (None, "UTC"):
        try:
            return _temporal_seconds(column.cast(pa.timestamp("ns", zone)))
        except pa.ArrowInvalid:
            continue

    is_clock = pc.any(pc.match_substring_regex(column, _CLOCK)).as_py()
    seconds = _parsed_by_pandas(column, is_clock=is_clock)
    has_text = to_floats(pc.match_substring_regex(column, _NO_TIME)) == 0
    if not is_clock and (np.isnan(seconds) & has_text).any():
        seconds = _in_any_notation(table, header, seconds)
    kind = "a time of day" if is_clock else "a time"
    example = "14:07:09.250" if is_clock else "2024-05-31 14:07:09.250"
    problems = Problems()
    problems.add(
        np.flatnonzero(np.isnan(seconds) & has_text),
        lambda row: (
            f"{table.place(row, header)}: {quoted(column[row].as_py())} is not {kind}. "
            f"Write it as in {example}."
        ),
        table.row_numbers,
    )
    problems.refuse()
    return _unwrap_midnight(seconds) if is_clock else seconds


def _in_any_notation(table: Table, header: str, iso_seconds: FloatArray) -> FloatArray:
    """The seconds of timestamps in another notation, unless ISO 8601 has read more of them."""
    try:
        seconds = dated_seconds(table.cells[header])
    except AmbiguousDatesError:
        raise InputError(
            f"{table.name}, column {shown(header)}: these dates do not show which number is the "
            "day and which the month. Write them as in 2024-05-31 14:07:09.250."
        ) from None
    return seconds if np.isnan(seconds).sum() < np.isnan(iso_seconds).sum() else iso_seconds


def _parsed_by_pandas(column: pa.ChunkedArray, *, is_clock: bool) -> FloatArray:
    """The seconds since the earliest cell, and NaN for a cell that cannot be made ISO 8601."""
    import pandas as pd

    text = pc.replace_substring(pc.utf8_trim_whitespace(column), ",", ".")
    if is_clock:
        text = pc.replace_substring_regex(text, "^([0-9])", r"1970-01-01 \1")
    else:
        text = pc.replace_substring_regex(text, _YEAR_FIRST, r"\1-\2-\3 \4:\5:")
    stamps = pd.to_datetime(text.to_pandas(), format="ISO8601", utc=True, errors="coerce")
    return np.array((stamps - stamps.min()).dt.total_seconds(), dtype=float)
