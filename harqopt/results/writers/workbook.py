"""Tables as xlsx: a frozen header, number formats, and a sheet of assumptions."""

import json
import math
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrow import to_floats
from harqopt.errors import HarqoptError
from harqopt.results.writers.cell_text import as_text, is_number
from harqopt.scenarios.result_columns import result_column
from harqopt.scenarios.tables.table import is_text

MAX_ROWS = 1_048_575  # below the header
MAX_COLUMNS = 16_384
MAX_CHARACTERS = 32_767
_EXACT_INTEGERS = 10**15  # a spreadsheet keeps 15 digits

_MIN_WIDTH, _MAX_WIDTH = 11, 60
_ROWS_AT_A_TIME = 4096
# The times that a sheet holds exactly, by their text: from 1901, with no zone, to the millisecond.
_DAY, _CLOCK = r"(19(0[1-9]|[1-9]\d)|[2-9]\d{3})-\d\d-\d\d", r"\d\d:\d\d:\d\d"
_TIME_FORMATS = {
    _DAY: "yyyy-mm-dd",
    f"{_DAY} {_CLOCK}": "yyyy-mm-dd hh:mm:ss",
    rf"{_DAY} {_CLOCK}(\.\d{{3}})?": "yyyy-mm-dd hh:mm:ss.000",
    _CLOCK: "hh:mm:ss",
    rf"{_CLOCK}(\.\d{{3}})?": "hh:mm:ss.000",
}


def write_xlsx(path: Path, blocks: Iterable[pa.Table], record: Mapping[str, object]) -> None:
    """Write the sheets `results` and `assumptions`. Text is always stored as text."""
    from harqopt.results.writers.exact_sheet import streamed_workbook

    with streamed_workbook(path) as book:
        _write_rows(book, blocks)
        _write_record(book, record)


def scratch_bytes(path: Path) -> int:
    """The disk space that writing the workbook `path` took: its XML twice over, unpacked."""
    with zipfile.ZipFile(path) as archive:
        return 2 * sum(entry.file_size for entry in archive.infolist())


def first_long_text(column: pa.ChunkedArray) -> tuple[int, int] | None:
    """The position and the length of the first text that no cell can hold, if there is one."""
    if is_number(column.type) or pa.types.is_temporal(column.type):
        return None
    cells = column if is_text(column) else as_text(column)
    for row in np.flatnonzero(to_floats(pc.binary_length(cells)) > MAX_CHARACTERS).tolist():
        if (length := _length(cells[row].as_py())) > MAX_CHARACTERS:
            return row, length
    return None


def too_long(length: int) -> str:
    return (
        f"a text of {length:,} characters, and an xlsx cell holds {MAX_CHARACTERS:,}. Write "
        ".parquet or .csv instead."
    )


def _length(text: str) -> int:
    """As a spreadsheet counts it: an emoji is two characters."""
    return len(text) if text.isascii() else len(text.encode("utf-16-le", "surrogatepass")) // 2


def _write_rows(book: Any, blocks: Iterable[pa.Table]) -> None:
    sheet = book.add_worksheet("results")
    row = 0
    for block in blocks:
        columns, codes = zip(*map(_storable, block.columns), strict=True)
        block = pa.Table.from_arrays(list(columns), block.column_names)
        styles = [code and book.add_format({"num_format": code}) for code in codes]
        if row == 0:
            _write_header(book, sheet, block)
        for batch in block.to_batches(_ROWS_AT_A_TIME):
            for cells in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                row += 1
                for column, cell in enumerate(cells):
                    if cell and styles[column]:
                        kind = datetime if "-" in cell else time
                        sheet.write_datetime(row, column, kind.fromisoformat(cell), styles[column])
                    else:
                        _write_cell(sheet, row, column, cell)
    sheet.autofilter(0, 0, row, block.num_columns - 1)


def _storable(column: pa.ChunkedArray) -> tuple[pa.ChunkedArray, str | None]:
    """A column for `_write_cell`; or times as text, with the format that makes cells of them."""
    if pa.types.is_float32(column.type):
        return as_text(column).cast(pa.float64()), None  # so that 0.1 stays 0.1
    if not pa.types.is_temporal(column.type):
        return column, None
    cells = as_text(column)
    if not pa.types.is_duration(column.type):
        for pattern, code in _TIME_FORMATS.items():
            if pc.all(pc.match_substring_regex(cells, f"^{pattern}$")).as_py():
                return cells, code
    return cells, None


def _write_header(book: Any, sheet: Any, block: pa.Table) -> None:
    if block.num_columns > MAX_COLUMNS:
        raise HarqoptError(f"xlsx holds {MAX_COLUMNS:,} columns. Write .parquet or .csv instead.")
    sheet.freeze_panes(1, 0)
    sheet.set_row(0, None, book.add_format({"bold": True, "bottom": 1}))
    for column, name in enumerate(block.column_names):
        code = result_column(name.removeprefix("first_").removesuffix("_target")).sheet
        style = book.add_format({"num_format": code}) if code else None
        words = [cell for cell in block[column][:100].to_pylist() if isinstance(cell, str)]
        width = min(max(_MIN_WIDTH, len(name) + 4, *(len(word) + 1 for word in words)), _MAX_WIDTH)
        sheet.set_column(column, column, width, style)
        _write_cell(sheet, 0, column, name)


def _write_record(book: Any, record: Mapping[str, object]) -> None:
    sheet = book.add_worksheet("assumptions")
    sheet.set_column(0, 0, 32, book.add_format({"bold": True, "valign": "top"}))
    sheet.set_column(1, 1, 100, book.add_format({"text_wrap": True, "align": "left"}))
    for row, (name, value) in enumerate(_lines(record)):
        _write_cell(sheet, row, 0, name)
        _write_cell(sheet, row, 1, value)


def _lines(record: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """A nested record as (name, value) pairs that each fit a cell."""
    for key, value in record.items():
        name = f"{prefix}{key}"
        if isinstance(value, Mapping):
            yield from _lines(value, f"{name}.")
        elif not isinstance(value, list | tuple):
            yield name, value
        elif all(isinstance(item, str) for item in value):
            yield from ((name, item) for item in value)
        else:
            text = json.dumps(value, ensure_ascii=False)
            for start in range(0, len(text), MAX_CHARACTERS):
                yield name, text[start : start + MAX_CHARACTERS]


def _write_cell(sheet: Any, row: int, column: int, value: object) -> None:
    if isinstance(value, float) and math.isfinite(value):
        sheet.write_number(row, column, value)
    elif isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, int) and abs(value) < _EXACT_INTEGERS:
        sheet.write_number(row, column, value)
    elif value is not None and value == value and (text := str(value)):
        if (length := _length(text)) > MAX_CHARACTERS:
            raise HarqoptError(f"Row {row + 1} has {too_long(length)}")
        sheet.write_string(row, column, text)
