"""CSV, TSV and space-separated text, in whatever dialect and encoding it was saved."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrow import text, texts
from harqopt.errors import InputError
from harqopt.scenarios.tables.columns import LONGEST_CELL
from harqopt.scenarios.tables.files import MEGABYTE, find_encoding
from harqopt.scenarios.tables.find_header import HEADER_SEARCH, Request
from harqopt.scenarios.tables.formats.fast_csv import read_regular
from harqopt.scenarios.tables.formats.records import (
    STRAY_MARKS,
    find_dialect,
    sample,
    split_records,
)
from harqopt.scenarios.tables.formulas import unescape_formulas
from harqopt.scenarios.tables.rows import build_table
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import Problems

# A first line that is longer is no header. Rows have room for 256 cells of the greatest length.
_LONGEST_FIRST_LINE, _LONGEST_LINE = MEGABYTE, 32 * MEGABYTE
# From this size on, the short cut for regular files is worth trying.
_LONG_FILE = MEGABYTE // 2
# Lines read to find the separator, unless they come to so many characters before.
_SNIFFED_LINES, _SNIFFED_CHARACTERS = 5 * HEADER_SEARCH, 8 * MEGABYTE
_DECLARATION = re.compile(r'\ufeff*"?sep=([,;\t|])"?[,;\t|]*\s*', re.IGNORECASE)


def read_delimited(file: BinaryIO, request: Request) -> Table:
    encoding, notes = find_encoding(file, request.name, request.options.encoding)
    with io.TextIOWrapper(file, encoding, newline="") as stream, _room_for_an_escape():
        lines = _lines(stream, request.name)
        start = _opening(lines, request.options.header_row or 0)
        separator = request.options.separator
        # Excel's way to declare the separator.
        if start and (declared := _DECLARATION.fullmatch(start[0])):
            separator, start[0] = separator or declared[1], "\n"
        separator, padded = find_dialect(start, request, separator)
        table = None
        if encoding.startswith("utf-8") and separator != " " and not padded:
            table = _try_regular(file, start, separator, request)
        if table is None:
            records = split_records(chain(start, lines), separator, request.name, padded)
            table = build_table(records, request, _text_column, separator=separator)
    headers = unescape_formulas(texts(table.headers)).to_pylist()
    cells = (
        table.cells.rename_columns(headers) if len(set(headers)) == len(headers) else table.cells
    )
    return replace(table, cells=cells, notes=notes + table.notes)


@contextmanager
def _room_for_an_escape() -> Iterator[None]:
    """The longest cell may have an apostrophe in front, and the module's limit is global."""
    before = csv.field_size_limit(LONGEST_CELL + 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _opening(lines: Iterator[str], header_row: int) -> list[str]:
    start, size = list(islice(lines, header_row)), 0
    for line in islice(lines, _SNIFFED_LINES):
        start.append(line)
        if (size := size + len(line)) > _SNIFFED_CHARACTERS:
            break
    return start


def _try_regular(
    file: BinaryIO, start: list[str], separator: str, request: Request
) -> Table | None:
    """The table by the short cut, if it is long and can take it. `file` keeps its position."""
    position = file.tell()
    try:
        if file.seek(0, io.SEEK_END) < _LONG_FILE:
            return None
        records, trial = sample(start, separator), replace(request, problems=Problems())
        opening = build_table(records, trial, _text_column, separator=separator)
        first = opening.row_numbers[0] if len(opening) else 0
        above = [
            r.cells[0] for r in sample(start[:first], separator) if r.number < first and r.cells
        ]
        return read_regular(file, opening, above[-1]) if above else None
    except InputError:  # the reading line by line reports it
        return None
    finally:
        file.seek(position)


def _lines(stream: io.TextIOWrapper, name: str) -> Iterator[str]:
    most = _LONGEST_FIRST_LINE
    while line := stream.readline(most):
        if len(line) == most:
            raise InputError(
                f"{name}: a line is longer than the limit of {most // MEGABYTE} MB. "
                "Is this a table?"
            )
        most = _LONGEST_LINE
        yield line.rstrip(STRAY_MARKS)


def _text_column(cells: Sequence[str]) -> pa.Array:
    if not cells:
        return pa.nulls(0, pa.large_string())
    # One string that Arrow splits is far quicker than many.
    column = pc.split_pattern(texts(["\0".join(cells)]), "\0").flatten()
    if len(column) != len(cells):  # some hold a NUL
        column = texts(cells)
    if "" in cells:
        column = pc.if_else(pc.equal(column, text("")), pa.nulls(len(cells), column.type), column)
    # Large strings, as a whole column may pass 2 GB.
    return unescape_formulas(column).cast(pa.large_string())
