"""Conversions between Arrow arrays and NumPy ones, for the readers and writers of tables.

`pyarrow.array`, `pyarrow.scalar` and `to_numpy` import pandas, which takes longer than most
commands do. These functions pass the buffers instead.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from harqopt._arrays import BoolArray, FloatArray


def to_arrow(values: Any) -> pa.Array:
    """A column as Arrow: NaN, None and masked entries become nulls.

    >>> to_arrow(np.array([1.5, np.nan])).to_pylist(), to_arrow(np.array(["é", None])).to_pylist()
    ([1.5, None], ['é', None])
    """
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return _numbers(values)
    if isinstance(values, np.ndarray) and values.dtype.kind in "OUT":
        cells = values.tolist()
        if set(map(type, cells)) <= {str, type(None)}:
            return texts(cells)
    if isinstance(values, list) and set(map(type, values)) == {str}:
        return texts(values)
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        # No one Arrow type holds all the cells, so they become text.
        return texts(_text_or_none(cell) for cell in values)


def to_floats(column: pa.Array | pa.ChunkedArray) -> FloatArray:
    """Numbers, booleans or their text as a new array of floats, with NaN for null.

    >>> to_floats(texts(["1.5", None])).tolist()
    [1.5, nan]
    """
    floats = np.full(len(column), np.nan)
    start = 0
    for chunk in column.chunks if isinstance(column, pa.ChunkedArray) else [column]:
        _copy_floats(chunk.cast(pa.float64()), floats[start : start + len(chunk)])
        start += len(chunk)
    return floats


def release_freed_memory() -> None:
    """Have Arrow give back the memory of dropped columns, which NumPy could not use otherwise."""
    pa.default_memory_pool().release_unused()


def _copy_floats(values: pa.Array, floats: FloatArray) -> None:
    """Copy the `values` that are not null into `floats`."""
    if values.null_count < len(values):
        valid: BoolArray | bool = True
        if values.null_count:
            valid = np.from_dlpack(values.is_valid().cast(pa.uint8())) == 1
        # A slice shares the buffer of its parent, and starts at an offset in it.
        start_byte = floats.itemsize * values.offset
        data = np.frombuffer(values.buffers()[1], np.float64, len(values), start_byte)
        np.copyto(floats, data, where=valid)


def texts(cells: Iterable[str | None]) -> pa.Array:
    """A column of text. Each distinct value is encoded once."""
    cells = list(cells)
    # `dict.fromkeys` drops the repeats and keeps the order.
    position_of = {cell: position for position, cell in enumerate(dict.fromkeys(cells))}
    distinct = _encoded(list(position_of))
    if len(distinct) == len(cells):
        return distinct
    if len(distinct) == 1:
        positions = np.zeros(len(cells), np.int32)
    else:
        positions = np.fromiter(map(position_of.__getitem__, cells), np.int32)
    return distinct.take(to_arrow(positions))


def text(value: str) -> pa.Scalar:
    """One text as an Arrow scalar, such as the functions of `pyarrow.compute` take."""
    return texts([value])[0]


def as_table(columns: Any) -> pa.Table:
    """An Arrow table from one, from a DataFrame, or from a mapping of names to columns."""
    if isinstance(columns, pa.Table):
        return columns
    named: Mapping[str, Any] = columns
    arrays = {str(name): to_arrow(values) for name, values in named.items()}
    return pa.Table.from_arrays(list(arrays.values()), list(arrays))


def _numbers(values: Any) -> pa.Array:
    """An array of numbers or booleans, which may be masked, as Arrow."""
    data = np.ascontiguousarray(np.ma.getdata(values))
    # Only NaN differs from itself.
    is_nan = data != data
    missing = np.ma.getmaskarray(values) | is_nan
    # Arrow keeps a boolean in one bit, where NumPy takes a byte.
    buffer = np.packbits(data, bitorder="little") if data.dtype == bool else data
    buffers = [_validity(missing), pa.py_buffer(buffer)]
    return pa.Array.from_buffers(pa.from_numpy_dtype(data.dtype), len(data), buffers)


def _encoded(cells: list[str | None]) -> pa.Array:
    """Texts in Arrow's layout: all their UTF-8 bytes in a row, and the offset of each in them."""
    encoded = [(cell or "").encode(errors="backslashreplace") for cell in cells]
    offsets = np.cumsum([0, *map(len, encoded)]).astype(np.int32)
    missing = np.array([cell is None for cell in cells], dtype=bool)
    buffers = [_validity(missing), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(cells), buffers)


def _text_or_none(cell: object) -> str | None:
    """Any cell as text. None and NaN, which alone differs from itself, give None."""
    if cell is None or cell != cell:
        return None
    return str(cell)


def _validity(missing: BoolArray) -> pa.Buffer | None:
    """Arrow's bitmap of the cells that hold a value. A full column needs none."""
    if not missing.any():
        return None
    return pa.py_buffer(np.packbits(~missing, bitorder="little"))
