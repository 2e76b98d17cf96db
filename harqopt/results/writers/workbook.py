"""Tables as xlsx: a frozen header, number formats, and a sheet of assumptions."""

import json
import math
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa

from harqopt.errors import HarqoptError

MOST_ROWS = 1_048_575  # below the header
MOST_COLUMNS = 16_384
MOST_CHARACTERS = 32_767
_EXACT_INTEGERS = 10**15  # a spreadsheet keeps 15 digits

# `rate` is shown in full, as people copy it and a rounded rate may break the target.
_NUMBER_FORMATS = {
    r"(first_|exact_)?outage(_\w+)?": "0.000E+00",
    r"ltat|mean_rounds|mean_power": "0.0000",
    r"energy_efficiency": "0.000E+00",
}
_LEAST_WIDTH, _MOST_WIDTH = 11, 60
_ROWS_AT_A_TIME = 4096


def write_xlsx(path: Path, blocks: Iterable[pa.Table], record: Mapping[str, object]) -> None:
    """Write the sheets `results` and `assumptions`. Text is always stored as text."""
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    with tempfile.TemporaryDirectory(prefix="harqopt-") as scratch:
        options = {"constant_memory": True, "tmpdir": scratch, "use_zip64": True}
        book = xlsxwriter.Workbook(path, options)
        _write_rows(book, blocks)
        _write_record(book, record)
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None  # the OSError behind it


def _write_rows(book: Any, blocks: Iterable[pa.Table]) -> None:
    sheet = book.add_worksheet("results")
    row = 0
    for block in blocks:
        if row == 0:
            _write_header(book, sheet, block)
        for batch in block.to_batches(_ROWS_AT_A_TIME):
            for cells in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                row += 1
                for column, cell in enumerate(cells):
                    _write_cell(sheet, row, column, cell)
    sheet.autofilter(0, 0, row, block.num_columns - 1)


def _write_header(book: Any, sheet: Any, block: pa.Table) -> None:
    if block.num_columns > MOST_COLUMNS:
        raise HarqoptError(f"xlsx holds {MOST_COLUMNS:,} columns. Write .parquet or .csv instead.")
    sheet.freeze_panes(1, 0)
    sheet.set_row(0, None, book.add_format({"bold": True, "bottom": 1}))
    for column, name in enumerate(block.column_names):
        codes = [code for names, code in _NUMBER_FORMATS.items() if re.fullmatch(names, name)]
        style = book.add_format({"num_format": codes[0]}) if codes else None
        words = [cell for cell in block[column][:100].to_pylist() if isinstance(cell, str)]
        width = min(max(_LEAST_WIDTH, len(name) + 4, *map(len, words)), _MOST_WIDTH)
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
            for start in range(0, len(text), MOST_CHARACTERS):
                yield name, text[start : start + MOST_CHARACTERS]


def _write_cell(sheet: Any, row: int, column: int, value: object) -> None:
    if isinstance(value, float) and math.isfinite(value):
        sheet.write_number(row, column, value)
    elif isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, int) and abs(value) < _EXACT_INTEGERS:
        sheet.write_number(row, column, value)
    elif value is not None and value == value and (text := str(value)):
        if len(text) > MOST_CHARACTERS:
            raise HarqoptError(
                f"Row {row + 1} has a text of {len(text):,} characters, and an xlsx cell holds "
                f"{MOST_CHARACTERS:,}. Write .parquet or .csv instead."
            )
        if text.startswith("<r>"):  # XlsxWriter would take it for markup of its own
            sheet.write_rich_string(row, column, "<", "r", text[2:])
        else:
            sheet.write_string(row, column, text)
