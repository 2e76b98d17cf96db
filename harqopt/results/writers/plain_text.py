"""Tables as CSV and JSON, for `tables.write_blocks`.

Arrow builds the text a column at a time, so no Python runs for each row. A column of text is quoted
once for each distinct value. Numbers are written with the fewest digits that read back as the same
float.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrow import text, texts
from harqopt.results.writers.cell_text import as_text, is_number
from harqopt.scenarios.tables.formulas import escape_formulas

# This many rows become text at a time. So few fit the cache, and let Ctrl-C act soon.
SLICE_ROWS = 8192
# A field is quoted if any reader might split it, trim it or take its row for a comment.
_NEEDS_QUOTES = r'[",;\x00-\x1f\x{feff}]|^[\pZ#%/|`]|\pZ$'


def write_csv(path: Path, blocks: Iterable[pa.Table], threads: int = 1) -> None:
    """UTF-8 with commas and line feeds. Text that a spreadsheet would run is escaped."""
    with path.open("wb") as file:
        for number, block in enumerate(blocks):
            if number == 0:
                headers = _csv_cells(texts(block.column_names)).to_pylist()
                file.write(f"{','.join(headers)}\n".encode())
            file.writelines(_encoded_slices(block, _csv_lines, threads))


def write_json(path: Path, blocks: Iterable[pa.Table], threads: int = 1) -> None:
    """An array with an object for each row. An empty cell, NaN and infinity are null."""
    with path.open("wb") as file:
        file.write(b"[")
        is_first = True
        for block in blocks:
            for lines in _encoded_slices(block, _json_lines, threads):
                # Every row's text begins with a comma, which the first row must not have.
                file.write(lines[1:] if is_first else lines)
                is_first = False
        file.write(b"\n]\n")


def _encoded_slices(
    block: pa.Table, lines_of: Callable[[pa.RecordBatch], pa.Array], threads: int
) -> Iterator[pa.Buffer]:
    """The bytes of each slice of a block, in order. `lines_of` gives a text for each row."""

    def encoded(rows: pa.RecordBatch) -> pa.Buffer:
        # Arrow keeps an array's texts end to end in one buffer, and the last offset is their end.
        lines = lines_of(rows)
        _, offsets, data = lines.buffers()
        end = int(np.frombuffer(offsets, np.int32)[len(lines)])
        return data[:end]

    # Whether times are mere dates is judged on the whole block.
    columns = [
        as_text(column) if pa.types.is_temporal(column.type) else column for column in block.columns
    ]
    block = pa.Table.from_arrays(columns, block.column_names)
    slices = [rows for rows in block.combine_chunks().to_batches(SLICE_ROWS) if len(rows)]
    if threads == 1:
        yield from map(encoded, slices)
    else:
        with ThreadPoolExecutor(threads) as pool:
            yield from pool.map(encoded, slices)


def _csv_lines(rows: pa.RecordBatch) -> pa.Array:
    *cells, last = map(_csv_cells, rows.columns)
    return _joined(*cells, _joined(last, text("\n")), by=",")


def _csv_cells(column: pa.Array) -> pa.Array:
    if is_number(column.type):
        return column.cast(pa.string())
    distinct = as_text(column).dictionary_encode()
    cells = escape_formulas(distinct.dictionary)
    quoted = _joined(text('"'), pc.replace_substring(cells, '"', '""'), text('"'))
    cells = pc.if_else(pc.match_substring_regex(cells, _NEEDS_QUOTES), quoted, cells)
    return cells.take(distinct.indices)


def _json_lines(rows: pa.RecordBatch) -> pa.Array:
    """Each row as an object, after a comma and a line feed."""
    pieces: list[pa.Array | pa.Scalar] = []
    for name, column in zip(rows.schema.names, rows.columns, strict=True):
        key = json.dumps(name, ensure_ascii=False)
        before_key = ", " if pieces else ",\n{"
        pieces += [text(f"{before_key}{key}: "), _json_cells(column)]
    return _joined(*pieces, text("}"), missing="null")


def _json_cells(column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_finite(column), column, pa.nulls(len(column), column.type))
    if is_number(column.type):
        return column.cast(pa.string())
    distinct = as_text(column).dictionary_encode()
    encode = json.JSONEncoder(ensure_ascii=False).encode
    return texts(map(encode, distinct.dictionary.to_pylist())).take(distinct.indices)


def _joined(*pieces: pa.Array | pa.Scalar, by: str = "", missing: str = "") -> pa.Array:
    """Each row's pieces as one text. A scalar stands in every row, and `missing` for a null."""
    return pc.binary_join_element_wise(
        *pieces, text(by), null_handling="replace", null_replacement=missing
    )
