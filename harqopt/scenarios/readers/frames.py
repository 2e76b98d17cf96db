"""Tables whose cells have types: DataFrames, Parquet and JSON."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import pyarrow as pa

from harqopt._text import printable
from harqopt.errors import InputError
from harqopt.scenarios.cells import is_list, number_text
from harqopt.scenarios.problems import quoted, shown
from harqopt.scenarios.readers.files import MEGABYTE, check_length, read_text, refuse_deep_nesting
from harqopt.scenarios.readers.find_header import Request, check_size, name_columns
from harqopt.scenarios.readers.table import Table

if TYPE_CHECKING:
    import pandas as pd

# JSON is parsed whole, into about ten times its size in memory.
MOST_JSON_BYTES = 256 * MEGABYTE
MOST_UNPACKED_BYTES = 4096 * MEGABYTE
_JSON_STRING = r'"(?:[^"\\]++|\\.)*+"?'


def mixed_column(cells: Sequence[Any]) -> pa.Array:
    """Python objects as a column of their common type or, if they have none, as text.

    >>> mixed_column([1, 2.5, ""]).to_pylist(), mixed_column([1.0, "10 dB", [0, 3]]).to_pylist()
    ([1.0, 2.5, None], ['1', '10 dB', '0 3'])
    """
    cells = [None if isinstance(cell, str) and not cell else cell for cell in cells]
    types = set(map(type, cells)) - {type(None)}
    if types <= {int, float} or (len(types) == 1 and not types & {dict, list, tuple, np.ndarray}):
        try:
            return pa.array(cells, None if types else pa.string())
        except (pa.ArrowException, OverflowError, ValueError, TypeError):
            pass
    return pa.array(
        [None if cell is None else _encodable(_as_text(cell)) for cell in cells], pa.string()
    )


def _as_text(cell: Any) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        return number_text(cell)
    if is_list(cell) and all(isinstance(part, int | float | np.number) for part in cell):
        return " ".join(map(_as_text, cell))
    if isinstance(cell, dict | list):
        return json.dumps(cell, ensure_ascii=False, default=str, skipkeys=True)
    return str(cell)


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def from_frame(frame: pd.DataFrame, request: Request) -> Table:
    """A DataFrame, where NaN is an empty cell and an index named as a field counts as a column."""
    levels = [n for n in frame.index.names if isinstance(n, str) and request.known(n)]
    if levels := [level for level in levels if level not in frame.columns]:
        frame = frame.reset_index(level=levels)
    names = [_encodable(str(label)) or f"column_{i}" for i, label in enumerate(frame.columns, 1)]
    cells = name_columns(
        names, [_series_column(series) for _, series in frame.items()], request.name
    )
    return Table(request.name, cells, np.arange(len(frame)), request.options, frame=frame)


def _series_column(series: pd.Series[Any]) -> pa.Array:
    if series.dtype != object:
        try:
            return _decoded(pa.array(series, from_pandas=True))
        except (pa.ArrowException, TypeError, ValueError):
            pass
    return mixed_column([None if gap else v for v, gap in zip(series, series.isna(), strict=True)])


def _decoded(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        return column.cast(column.type.value_type)
    return column.cast(pa.large_string()) if pa.types.is_string_view(column.type) else column


def read_parquet(file: BinaryIO, request: Request) -> Table:
    import pyarrow.parquet as pq

    try:
        parquet = pq.ParquetFile(file)
        about = parquet.metadata
        check_size(request.name, about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_unpacked(request.name, sum(group.total_byte_size for group in groups))
        stored = parquet.read(use_threads=False)
        stored.validate(full=True)
        cells = name_columns(stored.column_names, list(map(_decoded, stored.columns)), request.name)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{request.name}: a damaged Parquet file ({shown(error)}).") from None
    return Table(request.name, cells, np.arange(len(cells)) + 1, request.options)


def check_unpacked(name: str, size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        most = MOST_UNPACKED_BYTES // MEGABYTE
        raise InputError(f"{name}: unpacks to more than the limit of {most:,} MB. Split it.")


def read_json(file: BinaryIO, request: Request) -> Table:
    """A list of objects, one object per line, an object of columns, or an object around a list."""
    name = request.name
    check_length(file, name, MOST_JSON_BYTES)
    text, notes = read_text(file, name, request.options.encoding)
    refuse_deep_nesting(text, name, _JSON_STRING)
    documents = _documents(text, name)
    names, columns = _json_columns(documents[0] if len(documents) == 1 else documents, request)
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"{name}: the columns differ in length. Give each a value for every row.")
    cells = name_columns(list(map(_encodable, names)), list(map(mixed_column, columns)), name)
    return Table(name, cells, np.arange(len(cells)) + 1, request.options, notes)


def _documents(text: str, name: str) -> list[Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{name}: a duplicate key {quoted(twice)}. Rename or remove one.")
        return found

    decoder = json.JSONDecoder(object_pairs_hook=unique, strict=False)
    documents, position, text = [], 0, text.rstrip()
    try:
        while position < len(text):
            while text[position].isspace():
                position += 1
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name}: not valid JSON: {printable(str(error))}.") from None
    return documents


def _json_columns(document: Any, request: Request) -> tuple[list[str], list[list[Any]]]:
    if isinstance(document, dict):
        document = _unwrapped(document, request)
    if isinstance(document, dict):
        return list(document), list(document.values())
    if not isinstance(document, list) or not all(isinstance(row, dict) for row in document):
        raise InputError(
            f'{request.name}: not a table. Write a list of objects, as in [{{"snr_db": 10}}].'
        )
    names = list(dict.fromkeys(key for row in document for key in row))
    check_size(request.name, len(document), len(names))
    return names, [[row.get(name) for row in document] for name in names]


def _unwrapped(document: dict[str, Any], request: Request) -> list[Any] | dict[str, list[Any]]:
    """An object as a list of rows or as lists by column. pandas writes several of these forms."""
    values = list(document.values())
    names, rows = document.get("columns"), document.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        split = [zip(map(str, names), row, strict=False) for row in rows if isinstance(row, list)]
        records = list(map(dict, split))
        if len(records) == len(rows) and all(
            len(record) == len(row) == len(names) for record, row in zip(records, rows, strict=True)
        ):
            return records
    if not any(map(request.known, document)):
        lists = [v for v in values if isinstance(v, list) and v and isinstance(v[0], dict)]
        if len(lists) == 1:
            return lists[0]
    if all(isinstance(value, list) for value in values):
        return document
    if all(isinstance(value, dict) for value in values):
        if any(request.known(key) for key in values[0]):
            return [{"key": label} | row for label, row in document.items()]
        labels = dict.fromkeys(label for column in values for label in column)
        check_size(request.name, len(labels), len(values))
        return {name: list(map(column.get, labels)) for name, column in document.items()}
    return [document]
