"""Users' columns as text, for the formats that have no type for them.

A result repeats its input's columns, which may hold times, durations, lists or bytes. The writers
of CSV, JSON and xlsx all spell those with `as_text`.
"""

import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrow import texts

# Each of Arrow's units of time has this many decimals of a second.
_DECIMALS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_MIDNIGHT = " 00:00:00"
# This matches a fraction of zeros alone, or one that ends in groups of three zeros. The first
# group is what stays of the fraction, and the second is the character after it.
_TRAILING_ZEROS = r"(?:\.0+|(\.(?:[0-9]{3})+?)(?:000)+)([^0-9]|$)"


def is_number(kind: pa.DataType) -> bool:
    """Whether cells of this type are written without quotes. Booleans are, too."""
    kinds = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean, pa.types.is_decimal)
    return any(is_kind(kind) for is_kind in kinds)


def as_text(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """A column as text. A time gains no fraction, and a column of midnights is one of dates.

    >>> def shown(*stamps):
    ...     return as_text(pa.array(stamps).cast(pa.timestamp("us"))).to_pylist()
    >>> shown("2025-06-30"), shown("2025-06-30", "2025-06-30 08:15:00.25")
    (['2025-06-30'], ['2025-06-30 00:00:00', '2025-06-30 08:15:00.250'])
    """
    if pa.types.is_duration(column.type):
        unit = column.type.unit
        counts = column.cast(pa.int64()).to_pylist()
        durations = texts(None if count is None else _duration(count, unit) for count in counts)
        return _trimmed(durations)
    try:
        cells = column.cast(pa.string())
    except pa.ArrowException:
        # Arrow has no text for lists, records and bytes, which pass through from Parquet.
        return texts(None if cell is None else str(cell) for cell in column.to_pylist())
    if not (pa.types.is_timestamp(column.type) or pa.types.is_time(column.type)):
        return cells
    cells = _trimmed(cells)
    if pc.all(pc.ends_with(cells, _MIDNIGHT)).as_py():
        return pc.replace_substring(cells, _MIDNIGHT, "")
    return cells


def _trimmed(times: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Times as text, without the groups of three zeros that end their fractions of a second."""
    return pc.replace_substring_regex(times, _TRAILING_ZEROS, r"\1\2")


def _duration(count: int, unit: str) -> str:
    """A duration of `count` units, in hours, minutes and seconds.

    >>> _duration(-93_600_250, "ms")
    '-26:00:00.250'
    """
    decimals = _DECIMALS[unit]
    seconds, fraction = divmod(abs(count), 10**decimals)
    clock = f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
    sign = "-" if count < 0 else ""
    return f"{sign}{clock}.{fraction:0{decimals}d}"
