"""Between Arrow arrays and numpy ones.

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
        data = np.ascontiguousarray(np.ma.getdata(values))
        missing = np.ma.getmaskarray(values) | (data != data)
        buffer = np.packbits(data, bitorder="little") if data.dtype == bool else data
        buffers = [_validity(missing), pa.py_buffer(buffer)]
        return pa.Array.from_buffers(pa.from_numpy_dtype(data.dtype), len(data), buffers)
    if isinstance(values, np.ndarray) and values.dtype.kind in "OUT":
        cells = values.tolist()
        if set(map(type, cells)) <= {str, type(None)}:
            return texts(cells)
    if isinstance(values, list) and set(map(type, values)) == {str}:
        return texts(values)
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # of mixed types
        return texts(None if cell is None or cell != cell else str(cell) for cell in values)


def to_floats(column: pa.Array | pa.ChunkedArray) -> FloatArray:
    """Numbers, booleans or their text as a new array of floats, with NaN for null.

    >>> to_floats(texts(["1.5", None])).tolist()
    [1.5, nan]
    """
    values = column.cast(pa.float64())
    if isinstance(values, pa.ChunkedArray):
        values = pa.concat_arrays(values.chunks or [pa.nulls(0, pa.float64())])
    floats = np.full(len(values), np.nan)
    if values.null_count < len(values):
        valid = np.from_dlpack(values.is_valid().cast(pa.uint8())) if values.null_count else 1
        data = np.frombuffer(values.buffers()[1], np.float64, len(values), 8 * values.offset)
        np.copyto(floats, data, where=np.equal(valid, 1))
    return floats


def texts(cells: Iterable[str | None]) -> pa.Array:
    """A column of text. Each distinct value is encoded once."""
    cells = list(cells)
    distinct = {text: code for code, text in enumerate(dict.fromkeys(cells))}
    encoded = [(text or "").encode(errors="backslashreplace") for text in distinct]
    offsets = np.cumsum([0, *map(len, encoded)]).astype(np.int32)
    missing = np.array([text is None for text in distinct], dtype=bool)
    buffers = [_validity(missing), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    values = pa.Array.from_buffers(pa.string(), len(distinct), buffers)
    if len(distinct) == len(cells):
        return values
    if len(distinct) == 1:
        return values.take(to_arrow(np.zeros(len(cells), np.int32)))
    return values.take(to_arrow(np.fromiter(map(distinct.__getitem__, cells), np.int32)))


def text(value: str) -> pa.Scalar:
    return texts([value])[0]


def as_table(columns: Any) -> pa.Table:
    """An Arrow table from one, from a DataFrame, or from a mapping of names to columns."""
    if isinstance(columns, pa.Table):
        return columns
    named: Mapping[str, Any] = columns
    arrays = {str(name): to_arrow(values) for name, values in named.items()}
    return pa.Table.from_arrays(list(arrays.values()), list(arrays))


def _validity(missing: BoolArray) -> pa.Buffer | None:
    return pa.py_buffer(np.packbits(~missing, bitorder="little")) if missing.any() else None
