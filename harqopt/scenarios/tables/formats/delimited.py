"""CSV, TSV and space-separated text, in whatever dialect and encoding it was saved.

The steps are to find the encoding (`files`), to find the separator from the first lines
(`dialect`), to split the lines into cells (`records`), and to gather the data (`rows`). A long and
regular file takes the short cut of `fast_csv` in place of the last two.
"""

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
from harqopt.scenarios.tables.formats.dialect import find_dialect
from harqopt.scenarios.tables.formats.fast_csv import read_regular
from harqopt.scenarios.tables.formats.records import (
    STRAY_MARKS,
    records_until_broken,
    split_records,
)
from harqopt.scenarios.tables.formulas import unescape_formulas
from harqopt.scenarios.tables.rows import build_table
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import Problems

# A first line that is longer than this is no header.
_LONGEST_FIRST_LINE = MEGABYTE
# Any other line has room for 256 cells of the greatest length.
_LONGEST_LINE = 32 * MEGABYTE
# From this size on, the short cut for regular files is worth trying.
_LONG_FILE = MEGABYTE // 2
# The separator is found from this many lines. Each possible separator splits them all.
_SNIFFED_LINES = 5 * HEADER_SEARCH
# Fewer lines are taken if they come to this many characters.
_SNIFFED_CHARACTERS = 8 * MEGABYTE
# Excel declares the separator by a first line such as "sep=;".
_DECLARATION = re.compile(r'\ufeff*"?sep=([,;\t|])"?[,;\t|]*\s*', re.IGNORECASE)


def read_delimited(file: BinaryIO, request: Request) -> Table:
    """The table in a text file. All its cells are text, with null for an empty one."""
    encoding, notes = find_encoding(file, request.name, request.options.encoding)
    with io.TextIOWrapper(file, encoding, newline="") as stream, _cell_limit():
        lines = _lines(stream, request.name)
        start = _opening(lines, request.options.header_row or 0)
        asked = request.options.separator
        declaration = _DECLARATION.fullmatch(start[0]) if start else None
        if declaration:
            asked = asked or declaration[1]
            # An empty line takes its place, so that the rows keep their numbers.
            start[0] = "\n"
        separator, padded = find_dialect(start, request, asked)

        table = None
        if encoding.startswith("utf-8") and separator != " " and not padded:
            table = _try_regular(file, start, separator, request)
        if table is None:
            records = split_records(chain(start, lines), separator, request.name, padded)
            table = build_table(records, request, _text_column, separator=separator)
    return replace(table, cells=_with_unescaped_headers(table), notes=notes + table.notes)


def _with_unescaped_headers(table: Table) -> pa.Table:
    """The cells under headers that have lost their escapes, if those headers are still distinct."""
    headers = unescape_formulas(texts(table.headers)).to_pylist()
    if len(set(headers)) < len(headers):
        return table.cells
    return table.cells.rename_columns(headers)


@contextmanager
def _cell_limit() -> Iterator[None]:
    """Let the csv module read the longest cell, with the apostrophe that may escape it.

    That module's limit holds for the whole process, so it is restored afterwards.
    """
    before = csv.field_size_limit(LONGEST_CELL + 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _opening(lines: Iterator[str], header_row: int) -> list[str]:
    """Take the lines up to `header_row`, and enough below it to find the separator."""
    start = list(islice(lines, header_row))
    characters = 0
    for line in islice(lines, _SNIFFED_LINES):
        start.append(line)
        characters += len(line)
        if characters > _SNIFFED_CHARACTERS:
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
        # The problems of this trial are dropped, as the full reading would report them again.
        trial = replace(request, problems=Problems())
        records = records_until_broken(start, separator)
        opening = build_table(records, trial, _text_column, separator=separator)
        if not len(opening):
            return None
        first_row = opening.row_numbers[0]
        above = [
            record
            for record in records_until_broken(start[:first_row], separator)
            if record.number < first_row and record.cells
        ]
        if not above:
            return None
        heading = above[-1].cells[0]
        return read_regular(file, opening, heading)
    except InputError:
        # The reading line by line reports the error.
        return None
    finally:
        file.seek(position)


def _lines(stream: io.TextIOWrapper, name: str) -> Iterator[str]:
    """The lines of a file. One that is too long is refused before all of it is in memory."""
    limit = _LONGEST_FIRST_LINE
    while line := stream.readline(limit):
        if len(line) == limit:
            raise InputError(
                f"{name}: a line is longer than the limit of {limit // MEGABYTE} MB. "
                "Is this a table?"
            )
        limit = _LONGEST_LINE
        yield line.rstrip(STRAY_MARKS)


def _text_column(cells: Sequence[str]) -> pa.Array:
    """The cells as an array of text, with null for an empty one and with escapes taken off."""
    if not cells:
        return pa.nulls(0, pa.large_string())
    # One string that Arrow splits is far quicker than many.
    column = pc.split_pattern(texts(["\0".join(cells)]), "\0").flatten()
    if len(column) != len(cells):
        # Some cells hold a NUL themselves.
        column = texts(cells)
    if "" in cells:
        column = pc.if_else(pc.equal(column, text("")), pa.nulls(len(cells), column.type), column)
    # The strings are of the large kind, since a whole column may pass 2 GB.
    return unescape_formulas(column).cast(pa.large_string())
