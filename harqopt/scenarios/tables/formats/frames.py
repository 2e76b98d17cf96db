"""Cells that have types: DataFrames, and what workbooks, Parquet and JSON share with them.

An Arrow column has one type, while a column of a sheet or of JSON may mix numbers and text. Such a
column becomes text, which `Table.parse` reads as it would a CSV file's.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, time
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from harqopt.scenarios.tables.columns import named_table
from harqopt.scenarios.tables.find_header import Request
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.cells import is_list, number_text

if TYPE_CHECKING:
    import pandas as pd


def mixed_column(cells: Sequence[Any]) -> pa.Array:
    """Python objects as a column of their common type or, if they have none, as text.

    >>> mixed_column([1, 2.5, ""]).to_pylist(), mixed_column([1.0, "10 dB", [0, 3]]).to_pylist()
    ([1.0, 2.5, None], ['1', '10 dB', '0 3'])
    """
    cells = [None if isinstance(cell, str) and not cell else cell for cell in cells]
    types = set(map(type, cells)) - {type(None)}
    are_numbers = types <= {int, float}
    are_alike = len(types) == 1 and not types & {dict, list, tuple, np.ndarray}
    if are_numbers or are_alike:
        # Arrow refuses some of these, such as integers beyond 64 bits. They become text too.
        with suppress(pa.ArrowException, OverflowError, ValueError, TypeError):
            return pa.array(cells, None if types else pa.string())
    as_text = [None if cell is None else encodable(_as_text(cell)) for cell in cells]
    return pa.array(as_text, pa.string())


def _as_text(cell: Any) -> str:
    """A cell as a user would type it."""
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, datetime) and not cell.tzinfo and cell == datetime.combine(cell, time()):
        # A workbook stores a date as its midnight.
        return cell.date().isoformat()
    if isinstance(cell, datetime | time):
        # The zeros at the end of a second's fraction are dropped.
        return re.sub(r"(\.[0-9]*[1-9])0+\b", r"\1", str(cell))
    if is_list(cell) and all(isinstance(part, int | float | np.number) for part in cell):
        return " ".join(map(_as_text, cell))
    if isinstance(cell, dict | list):
        return json.dumps(cell, ensure_ascii=False, default=str, skipkeys=True)
    return str(cell)


def encodable(text: str) -> str:
    """Text that UTF-8 can hold, with any lone surrogate spelt out."""
    return text.encode(errors="backslashreplace").decode()


def from_frame(frame: pd.DataFrame, request: Request) -> Table:
    """A DataFrame, where NaN is an empty cell and an index named as a field counts as a column."""
    levels = [
        level
        for level in frame.index.names
        if isinstance(level, str) and request.known(level) and level not in frame.columns
    ]
    if levels:
        frame = frame.reset_index(level=levels)
    names = [encodable(str(label)) or f"column_{i}" for i, label in enumerate(frame.columns, 1)]
    columns = [_series_column(series) for _, series in frame.items()]
    table = named_table(names, columns, np.arange(len(frame)), request)
    if table.repeats:
        # A repeated label gets its number in the frame too. The others stay, whatever their type.
        labels = [
            label if header == name else header
            for label, name, header in zip(frame.columns, names, table.headers, strict=True)
        ]
        frame = frame.set_axis(labels, axis=1)
    return replace(table, frame=frame)


def _series_column(series: pd.Series[Any]) -> pa.Array:
    """A column of a DataFrame, in its own type if Arrow has that."""
    if series.dtype != object:
        with suppress(pa.ArrowException, TypeError, ValueError):
            return decoded(pa.array(series, from_pandas=True))
    pairs = zip(series, series.isna(), strict=True)
    return mixed_column([None if is_missing else cell for cell, is_missing in pairs])


def decoded(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """A column with its categories or its views of text turned into ordinary values."""
    if pa.types.is_dictionary(column.type):
        return column.cast(column.type.value_type)
    return column.cast(pa.large_string()) if pa.types.is_string_view(column.type) else column
