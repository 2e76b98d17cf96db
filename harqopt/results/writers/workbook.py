"""Tables as xlsx: a frozen header, number formats, and a sheet of assumptions.

`tables` calls this module to write a workbook, and to check beforehand that one can hold a table.
A value that a cell would change, such as a long integer or a time with a zone, is stored as text.
"""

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

# These are the limits of the format: the rows below a header, the columns, and a cell's text.
MAX_ROWS = 1_048_575
MAX_COLUMNS = 16_384
MAX_CHARACTERS = 32_767
# A spreadsheet keeps 15 digits, so integers from this one on are stored as text.
_MIN_INTEGER_AS_TEXT = 10**15

# A column is at least this many characters wide, which is enough for a number.
_MIN_WIDTH = 11
# A column is at most this wide, so that a long text does not fill the screen.
_MAX_WIDTH = 60
# A header's filter button takes this many characters.
_FILTER_BUTTON_WIDTH = 4
# These are the widths of the two columns of the sheet `assumptions`.
_RECORD_NAME_WIDTH = 32
_RECORD_VALUE_WIDTH = 100
# A column is made wide enough for the texts of this many rows. More take longer to measure.
_ROWS_FOR_WIDTH = 100
# This many rows become Python objects at a time. More take memory, and fewer take more calls.
_ROWS_AT_A_TIME = 4096

# A sheet holds times exactly from 1901 on, with no zone, and to the millisecond. A column takes
# the first of these formats whose pattern fits the text of all its cells.
_DAY = r"(19(0[1-9]|[1-9]\d)|[2-9]\d{3})-\d\d-\d\d"
_CLOCK = r"\d\d:\d\d:\d\d"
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
    # A text has no more characters than bytes, and Arrow knows the bytes without counting.
    has_many_bytes = to_floats(pc.binary_length(cells)) > MAX_CHARACTERS
    for row in np.flatnonzero(has_many_bytes).tolist():
        length = _length(cells[row].as_py())
        if length > MAX_CHARACTERS:
            return row, length
    return None


def too_long(length: int) -> str:
    """The end of the message for a text that no cell can hold."""
    return (
        f"a text of {length:,} characters, and an xlsx cell holds {MAX_CHARACTERS:,}. Write "
        ".parquet or .csv instead."
    )


def _length(text: str) -> int:
    """The length of a text in UTF-16, as a spreadsheet counts it: an emoji is two characters."""
    return len(text) if text.isascii() else len(text.encode("utf-16-le", "surrogatepass")) // 2


def _write_rows(book: Any, blocks: Iterable[pa.Table]) -> None:
    sheet = book.add_worksheet("results")
    row = 0
    for block in blocks:
        columns, time_formats = zip(*map(_storable, block.columns), strict=True)
        block = pa.Table.from_arrays(list(columns), block.column_names)
        time_styles = [_number_style(book, time_format) for time_format in time_formats]
        if row == 0:
            _write_header(book, sheet, block)
        for cells in _rows_of(block):
            row += 1
            for column, cell in enumerate(cells):
                if cell and time_styles[column]:
                    sheet.write_datetime(row, column, _parsed_time(cell), time_styles[column])
                else:
                    _write_cell(sheet, row, column, cell)
    sheet.autofilter(0, 0, row, block.num_columns - 1)


def _rows_of(block: pa.Table) -> Iterator[tuple[Any, ...]]:
    for batch in block.to_batches(_ROWS_AT_A_TIME):
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _number_style(book: Any, number_format: str | None) -> Any:
    return book.add_format({"num_format": number_format}) if number_format else None


def _parsed_time(text: str) -> datetime | time:
    has_date = "-" in text
    return datetime.fromisoformat(text) if has_date else time.fromisoformat(text)


def _storable(column: pa.ChunkedArray) -> tuple[pa.ChunkedArray, str | None]:
    """A column as it is to be stored, and its number format if it is one of times.

    Times come back as text. Those that no format holds exactly get none, and are stored as text.
    """
    if pa.types.is_float32(column.type):
        # By way of its text, a float32 of 0.1 stays 0.1.
        return as_text(column).cast(pa.float64()), None
    if not pa.types.is_temporal(column.type):
        return column, None
    cells = as_text(column)
    if not pa.types.is_duration(column.type):
        for pattern, time_format in _TIME_FORMATS.items():
            if pc.all(pc.match_substring_regex(cells, f"^{pattern}$")).as_py():
                return cells, time_format
    return cells, None


def _write_header(book: Any, sheet: Any, block: pa.Table) -> None:
    """Write the first row, and set the width and the number format of each column."""
    if block.num_columns > MAX_COLUMNS:
        raise HarqoptError(f"xlsx holds {MAX_COLUMNS:,} columns. Write .parquet or .csv instead.")
    sheet.freeze_panes(1, 0)
    sheet.set_row(0, None, book.add_format({"bold": True, "bottom": 1}))
    for column, name in enumerate(block.column_names):
        # A target is shown like the quantity that it limits.
        quantity = name.removeprefix("first_").removesuffix("_target")
        style = _number_style(book, result_column(quantity).sheet)
        sheet.set_column(column, column, _width(name, block[column]), style)
        _write_cell(sheet, 0, column, name)


def _width(header: str, column: pa.ChunkedArray) -> int:
    """The width that shows a header beside its filter button, and the first texts below it."""
    first_cells = column[:_ROWS_FOR_WIDTH].to_pylist()
    text_widths = [len(cell) + 1 for cell in first_cells if isinstance(cell, str)]
    return min(max(_MIN_WIDTH, len(header) + _FILTER_BUTTON_WIDTH, *text_widths), _MAX_WIDTH)


def _write_record(book: Any, record: Mapping[str, object]) -> None:
    sheet = book.add_worksheet("assumptions")
    sheet.set_column(0, 0, _RECORD_NAME_WIDTH, book.add_format({"bold": True, "valign": "top"}))
    sheet.set_column(
        1, 1, _RECORD_VALUE_WIDTH, book.add_format({"text_wrap": True, "align": "left"})
    )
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
    """Write a value by its type. None, NaN and an empty text leave the cell empty."""
    if isinstance(value, float) and math.isfinite(value):
        sheet.write_number(row, column, value)
    elif isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, int) and abs(value) < _MIN_INTEGER_AS_TEXT:
        sheet.write_number(row, column, value)
    elif value is not None and value == value:
        # Only NaN differs from itself.
        _write_text(sheet, row, column, str(value))


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    length = _length(text)
    if length > MAX_CHARACTERS:
        raise HarqoptError(f"Row {row + 1} has {too_long(length)}")
    if text:
        sheet.write_string(row, column, text)
