"""CSV, TSV and space-separated text, in whatever dialect it was saved.

The steps are to find the separator from the first lines (`dialect`), to split the lines into cells
(`records`), and to gather the data (`rows`). Each regular part of a long file takes the short cut
of `fast_csv` in place of the last two.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from operator import length_hint

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrow import text, texts
from harqopt.scenarios.tables.files import MEGABYTE
from harqopt.scenarios.tables.find_header import HEADER_SEARCH, Request, TextRow
from harqopt.scenarios.tables.formats.dialect import Dialect, find_dialect, with_header_as_rows
from harqopt.scenarios.tables.formats.fast_csv import read_regular
from harqopt.scenarios.tables.formats.lines import Lines
from harqopt.scenarios.tables.formats.records import STRAY_MARKS, split_records
from harqopt.scenarios.tables.formulas import unescape_formulas
from harqopt.scenarios.tables.rows import Part, TableBuilder
from harqopt.scenarios.tables.table import Table

# From this many characters on, the short cut is worth trying for a part.
_LONG_PART = MEGABYTE // 2
# The separator is found from this many lines with content. Each possible separator splits them all.
_SNIFFED_LINES = 5 * HEADER_SEARCH
# Fewer lines are taken if they come to this many characters.
_SNIFFED_CHARACTERS = 8 * MEGABYTE
# Excel declares the separator by a first line such as "sep=;".
_DECLARATION = re.compile(r'\ufeff*"?sep=([,;\t|])"?[,;\t|]*\s*', re.IGNORECASE)


class DelimitedText:
    """A table in text, read part by part. All its cells are text, with null for an empty one.

    `start` and `dialect` are those of `read_opening`, and `lines` has the rest of the file.
    """

    def __init__(self, start: list[str], dialect: Dialect, lines: Lines, request: Request) -> None:
        self._dialect = dialect
        self._lines = lines
        self._name = request.name
        self._last_row = 0
        self._opening = self._records(start)
        self._builder = TableBuilder(self._opening, request, _text_column, dialect.separator)

    def parts(self) -> Iterator[Part]:
        """All the rows of data. After the last part, the notes of `table` are complete."""
        part = self._builder.gather(self._opening)
        rows = len(part.row_numbers)
        yield part
        for run in self._lines.runs():
            part = self._by_short_cut(run) or self._line_by_line(run)
            rows += len(part.row_numbers)
            yield part
        self._builder.finish(rows)

    def table(self, part: Part) -> Table:
        """Some rows under the file's header."""
        table = self._builder.table(part)
        return replace(table, cells=_with_unescaped_headers(table))

    def _by_short_cut(self, run: str) -> Part | None:
        separator, builder = self._dialect.separator, self._builder
        needs_python = separator == " " or self._dialect.padded or builder.percent_columns
        if needs_python or len(run) < _LONG_PART:
            return None
        cells = read_regular(run, separator, builder.width, builder.filter)
        if cells is None:
            return None
        first_row = self._last_row + 1
        self._last_row += len(cells)
        return Part(cells, np.arange(first_row, self._last_row + 1))

    def _line_by_line(self, run: str) -> Part:
        lines = [line.rstrip(STRAY_MARKS) for line in io.StringIO(run, newline="")]
        return self._builder.gather(self._records(lines))

    def _records(self, lines: list[str]) -> Iterator[TextRow]:
        """The rows that start in `lines`. A quoted cell may carry the last on into the file."""
        waiting = iter(lines)
        separator, padded = self._dialect.separator, self._dialect.padded
        all_lines = chain(waiting, self._lines)
        for record in split_records(all_lines, separator, self._name, padded, self._last_row):
            self._last_row = record.number
            yield record
            if not length_hint(waiting):
                return


def read_opening(lines: Lines, request: Request) -> tuple[list[str], Dialect]:
    """Take the first lines of a file, and find its dialect from them."""
    start = _first_lines(lines, request.options.header_row or 0)
    asked = request.options.separator
    declaration = _DECLARATION.fullmatch(start[0]) if start else None
    if declaration:
        asked = asked or declaration[1]
        # An empty line takes its place, so that the rows keep their numbers.
        start[0] = "\n"
    dialect = find_dialect(start, request, asked)
    if not dialect.fits and (settled := with_header_as_rows(start, dialect, request)):
        return settled, find_dialect(settled, request, asked)
    return start, dialect


def _first_lines(lines: Lines, header_row: int) -> list[str]:
    """Take the lines up to `header_row`, and enough below it to find the separator."""
    start = list(islice(lines, header_row))
    filled = characters = 0
    for line in lines:
        start.append(line)
        characters += len(line)
        if line.strip(",;\t \r\n"):
            filled += 1
        if filled == _SNIFFED_LINES or characters > _SNIFFED_CHARACTERS:
            break
    return start


def _with_unescaped_headers(table: Table) -> pa.Table:
    """The cells under headers that have lost their escapes, if those headers are still distinct."""
    headers = unescape_formulas(texts(table.headers)).to_pylist()
    if len(set(headers)) < len(headers):
        return table.cells
    return table.cells.rename_columns(headers)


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
