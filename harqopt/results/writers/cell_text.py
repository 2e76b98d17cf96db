"""Users' columns as text, for the formats that have no type for them."""

import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrow import texts

_DECIMALS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def is_number(kind: pa.DataType) -> bool:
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
        counts, unit = column.cast(pa.int64()).to_pylist(), column.type.unit
        return _trimmed(texts(None if n is None else _duration(n, unit) for n in counts))
    try:
        cells = column.cast(pa.string())
    except pa.ArrowException:  # lists, records and bytes, passed through from Parquet
        return texts(None if cell is None else str(cell) for cell in column.to_pylist())
    if not (pa.types.is_timestamp(column.type) or pa.types.is_time(column.type)):
        return cells
    cells = _trimmed(cells)
    if pc.all(pc.ends_with(cells, " 00:00:00")).as_py():
        return pc.replace_substring(cells, " 00:00:00", "")
    return cells


def _trimmed(times: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Fractions of a second, without the groups of three zeros that end them."""
    return pc.replace_substring_regex(
        times, r"(?:\.0+|(\.(?:[0-9]{3})+?)(?:000)+)([^0-9]|$)", r"\1\2"
    )


def _duration(count: int, unit: str) -> str:
    """
    >>> _duration(-93_600_250, "ms")
    '-26:00:00.250'
    """
    decimals = _DECIMALS[unit]
    seconds, fraction = divmod(abs(count), 10**decimals)
    clock = f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
    return f"{'-' * (count < 0)}{clock}.{fraction:0{decimals}d}"
