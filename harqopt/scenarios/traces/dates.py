"""Timestamps in other notations than ISO 8601, such as 14.03.2025 09:15:00 or Mar 14 9:15:00 PM.

Arrow takes the time of day out of each cell. What is left is the date and the zone, of which a log
has few, so those are parsed in Python. Only differences of times are needed. So a date whose parts
have several orders is still read, if all of them give the same differences.
"""

import re
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrays import FloatArray
from harqopt._arrow import to_floats

DAY_S = 86_400
_STAMP = (
    r"^(?P<before>|.*?[^0-9]|.*?[0-9]{4}:)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r":(?P<second>[0-9]{2}(?:[.,:][0-9]+)?)(?P<after>(?:[^0-9:].*)?)$"
)
_DOTTED_CLOCK = r"[ _T]([0-9]{2})[.-]([0-9]{2})[.-]([0-9]{2}(?:[.,][0-9]+)?)$"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSET = re.compile(r"([-+])([0-9]{2}):?([0-9]{2})?(?![0-9])")
# A date without a year gets this leap year, so that every day of the calendar is valid.
_ANY_YEAR = 2000
_ORDERS = ("dmy", "mdy", "ymd")


class AmbiguousDatesError(ValueError):
    """The dates are valid in several orders of day, month and year, and the order matters."""


def dated_seconds(column: pa.ChunkedArray) -> FloatArray:
    """The seconds since the earliest day, and NaN for a cell that is no timestamp.

    Raises:
        AmbiguousDatesError: if the day cannot be told from the month.

    >>> dated_seconds(pa.chunked_array([["3/13/25 11:59:59 PM", "3/14/25 12:00:01 AM"]])).tolist()
    [86399.0, 86401.0]
    """
    text = pc.replace_substring_regex(pc.utf8_trim_whitespace(column), _DOTTED_CLOCK, r" \1:\2:\3")
    parts = pc.extract_regex(text, _STAMP)
    hour, minute = (to_floats(pc.struct_field(parts, name)) for name in ("hour", "minute"))
    second = to_floats(pc.replace_substring_regex(pc.struct_field(parts, "second"), "[,:]", "."))
    hour[(hour > 23) | (minute > 59) | (second >= 61)] = np.nan

    # The mark | stands where the time of day was.
    around = pc.replace_substring_regex(text, _STAMP, r"\1|\5")
    encoded = pc.utf8_lower(around).combine_chunks().dictionary_encode()
    rows = np.flatnonzero(~np.isnan(hour))
    used, date_of_row = np.unique(to_floats(encoded.indices)[rows], return_inverse=True)
    dates = [encoded.dictionary[int(code)].as_py() for code in used]

    is_am = np.array([bool(re.search(r"\|\s*a\.?m\b", cell)) for cell in dates], bool)[date_of_row]
    is_pm = np.array([bool(re.search(r"\|\s*p\.?m\b", cell)) for cell in dates], bool)[date_of_row]
    hour[rows] = np.where(is_am | is_pm, hour[rows] % 12 + 12 * is_pm, hour[rows])
    seconds = 3600 * hour + 60 * minute + second
    seconds[rows] += _midnights_s(dates)[date_of_row]
    return seconds


def _midnights_s(dates: list[str]) -> FloatArray:
    """The start of each date in seconds after the earliest, in the order that reads the most."""
    readings = [np.array([_day(text, order) for text in dates], float) for order in _ORDERS]
    most = max(np.count_nonzero(~np.isnan(days)) for days in readings)
    if not most:
        return np.full(len(dates), np.nan)
    best = [
        days - np.nanmin(days) for days in readings if np.count_nonzero(~np.isnan(days)) == most
    ]
    if not all(np.array_equal(days, best[0], equal_nan=True) for days in best):
        # A log that passes midnight goes on with the next day, which settles the order.
        best = [days for days in best if np.nanmax(days) < len(np.unique(days))]
        if len(best) != 1:
            raise AmbiguousDatesError
    midnights_s: FloatArray = DAY_S * best[0] - np.array([_offset_s(text) for text in dates])
    return midnights_s


def _offset_s(text: str) -> int:
    """How far a stamp's zone is ahead of UTC, if it gives that as a number."""
    offset = _OFFSET.match(re.sub(r"[a-z.\s]", "", text.partition("|")[2])[:6])
    if offset is None:
        return 0
    size_s = 3600 * int(offset[2]) + 60 * int(offset[3] or 0)
    return size_s if offset[1] == "+" else -size_s


def _day(text: str, order: str) -> float:
    """The number of a date's day if its parts are in `order`, such as "dmy"; or else NaN."""
    before, _, after = text.partition("|")
    text = f"{before} {_OFFSET.sub('', after)}"
    text = re.sub(r"\b([0-9]{4})([0-9]{2})([0-9]{2})(?![0-9])", r"\1-\2-\3", text)
    parts = [part for part in re.findall("[0-9]+|[a-z]+", text) if _is_part_of_a_date(part)]
    # Dots are written only after the day, or in a date that starts with its year.
    has_dots = re.search(r"[0-9]\.[0-9]+\.[0-9]", text)
    if len(parts) == 2 and order != "ymd":
        parts.append(str(_ANY_YEAR))
    if len(parts) != 3 or (has_dots and order == "mdy"):
        return np.nan
    named = dict(zip(order, parts, strict=True))
    if order == "ymd" and has_dots and len(named["y"]) != 4:
        return np.nan
    try:
        month = int(named["m"]) if named["m"].isdigit() else 1 + _MONTHS.index(named["m"][:3])
        year = int(named["y"]) + (_ANY_YEAR if len(named["y"]) <= 2 else 0)
        return date(year, month, int(named["d"])).toordinal()
    except (ValueError, OverflowError):
        return np.nan


def _is_part_of_a_date(word: str) -> bool:
    """Whether a word is a number or a month, and so no weekday, zone or half of the day."""
    return word.isdigit() or word[:3] in _MONTHS
