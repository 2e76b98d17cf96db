"""From the rows of a text file or a sheet to the columns of a `Table`.

`TableBuilder` finds the header and the row of units, and turns the rows that `row_filter` keeps
into columns. A text file is handed to it in parts, and a sheet at once, by `build_table`. The
table's notes tell the user of the rows that were skipped.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice, takewhile, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from harqopt._arrays import IntArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.tables.columns import check_size, named_table
from harqopt.scenarios.tables.find_header import (
    Header,
    Request,
    TextRow,
    find_header,
    is_numeric,
    is_rule,
    leading,
)
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.row_filter import RowFilter
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.tables.units import LONGEST_HEADER, PERCENT, is_percent
from harqopt.scenarios.tables.units_row import find_units_row, with_unit
from harqopt.scenarios.text.cells import number_text
from harqopt.scenarios.text.problems import quoted

# This many rows are held as Python objects at a time. More would fall out of the processor's cache.
_BLOCK_ROWS = 2048
# This matches a name with a value, such as "rounds = 2". The group is the name.
_SETTING = re.compile(r"([^\t=:]+)[\t=:][\s=:]*[^\s=:]")
# This matches all of a line such as "count = 2", which some files have below their header.
_ASSIGNMENT = re.compile(r"\s*[A-Za-z_]\w* ?= ?[^\s=]+\s*")


class Part(NamedTuple):
    """Some rows of a table: their cells, under provisional names, and their numbers, (rows,)."""

    cells: pa.Table
    row_numbers: IntArray


class TableBuilder:
    """Finds the header among the first rows, and then gathers the data below it.

    Args:
        records: the first rows of a file or a sheet. Only those needed for the header are taken.
        request: what the caller asks for.
        to_arrow: turns the cells of one column into an array.
        separator: that of a text file, whose rows must then be as long as the header.
    """

    def __init__(
        self,
        records: Iterator[TextRow],
        request: Request,
        to_arrow: Callable[[Sequence[Any]], pa.Array],
        separator: str = "",
    ) -> None:
        opening = leading(records, request.options)
        header = find_header(opening, request)
        if header is None:
            asked = request.options.header_row
            where = f"row {asked}" if asked else "the file"
            raise InputError(f"{request.name}: {where} holds no header.")
        start = _first_row(header)
        above = [record for record in opening if record.number < start and not record.marked]
        below = [record for record in opening if record.number > header.number]
        self._notes = list(_notes_on_header(header, above))
        settings = []
        if separator and len(header.names) > 1:
            settings = list(takewhile(lambda row: is_assignment(row.cells, separator), below))
            del below[: len(settings)]
        self._warnings = list(_unapplied_settings(above + settings, header, request))

        # Joined files and consoles repeat the rows above the data, so these are remembered.
        heading = [record.cells for record in above if _is_title(record.cells)]
        heading += [record.cells for record in opening if record.number == header.number]
        units_row, self._units = find_units_row(below, header, request, separator)
        if units_row:
            heading.append(units_row.cells)
            below.remove(units_row)
            content = "units" if any(self._units) else "dashes"
            self._notes.append(
                Note.unused(f"skipped row {units_row.number}, which holds {content}.")
            )

        self.filter = RowFilter(header, heading, below, request, separator)
        for record in above:
            if is_rule(record.cells):
                self.filter.ruled.add(record.number)
        for record in settings:
            self.filter.other.add(record.number)
        self.width = len(header.names)
        # The row of units does not reach the output, so its % goes into the cells that are read.
        self.percent_columns = [
            position
            for position, (name, unit) in enumerate(zip(header.names, self._units, strict=True))
            if unit in PERCENT and request.known(name) and not is_percent(name)
        ]
        self._names = header.names
        self._waiting = below
        self._request = request
        self._to_arrow = to_arrow
        self._separator = separator

    def gather(self, records: Iterable[TextRow]) -> Part:
        """The data among the next `records`. The columns are named by their positions."""
        rows = self.filter.data_rows(chain(self._waiting, records))
        self._waiting = []
        if self.percent_columns:
            rows = (_with_percent_signs(row, self.percent_columns) for row in rows)
        columns, row_numbers = _transpose(
            rows, self.width, self._request.name, self._to_arrow, in_blocks=bool(self._separator)
        )
        return Part(pa.Table.from_arrays(columns, positions(len(columns))), row_numbers)

    def finish(self, rows: int) -> None:
        """Complete the notes and the request's problems, once all `rows` of data are gathered."""
        self._notes += self.filter.finish(rows)

    def table(self, part: Part, formats: Mapping[int, set[str]] | None = None) -> Table:
        """A part under the header. `formats` is that of `build_table`."""
        request = self._request
        units = _with_units_of_formats(self._units, formats) if formats else self._units
        names = [
            with_unit(name, unit, request.known)
            for name, unit in zip(self._names, units, strict=True)
        ]
        columns = part.cells.columns
        table = named_table(names, columns, part.row_numbers, request, units, self._notes)
        return replace(table, separator=self._separator, notes=(*table.notes, *self._warnings))


def build_table(
    records: Iterator[TextRow],
    request: Request,
    to_arrow: Callable[[Sequence[Any]], pa.Array],
    *,
    formats: Mapping[int, set[str]] | None = None,
) -> Table:
    """The table among all the `records` of a sheet.

    `formats` has, by a column's position, the units that the sheet shows its cells with. It is
    filled while `records` are read.
    """
    builder = TableBuilder(records, request, to_arrow)
    part = builder.gather(records)
    builder.finish(len(part.row_numbers))
    return builder.table(part, formats)


def positions(width: int) -> list[str]:
    """The provisional names of `width` columns."""
    return [str(position) for position in range(width)]


def is_assignment(cells: Sequence[str], separator: str) -> bool:
    """Whether a line of text is a name with a value and nothing else, such as `count = 2`."""
    is_one_cell = len(cells) == 1 or (separator == " " and "=" in cells)
    return is_one_cell and bool(_ASSIGNMENT.fullmatch(" ".join(cells)))


def _first_row(header: Header) -> int:
    """The number of the table's first row: the header or, without one, the first row of data."""
    return header.number + 1 if header.numbered else header.number


def _is_title(cells: Sequence[Any]) -> bool:
    """Whether a row above the header is a title. A row of numbers may well recur as data."""
    return not is_rule(cells) and not all(map(is_numeric, cells))


def _with_units_of_formats(units: Sequence[str], formats: Mapping[int, set[str]]) -> list[str]:
    """Each column's unit together with those of its cells. Several are joined by "and"."""
    joined = []
    for position, unit in enumerate(units):
        shown = {unit, *formats.get(position, ())} - {""}
        joined.append(" and ".join(sorted(shown)))
    return joined


def _notes_on_header(header: Header, above: list[TextRow]) -> Iterator[Note]:
    """Notes on a header that is missing, and on the titles that were skipped."""
    start = _first_row(header)
    if header.numbered:
        yield Note.suspect(
            f"row {start} holds values, so the columns go by number from 1. If it is "
            f"the header, give --header-row {start}."
        )
    skipped = sum(not is_rule(record.cells) for record in above)
    if skipped:
        taken = "the first row" if header.numbered else "the header"
        yield Note.unused(
            f"took row {start} as {taken}, and skipped the {counted(skipped, 'row')} above it."
        )


def _unapplied_settings(rows: list[TextRow], header: Header, request: Request) -> Iterator[Note]:
    """A warning of each setting among `rows`, such as `rounds, 2`, that no column gives."""
    columns = set(map(header_key, header.names))
    for record in rows:
        text = "\t".join(map(str, record.cells[:LONGEST_HEADER]))
        match = _SETTING.match(text[: 2 * LONGEST_HEADER].strip())
        if match is None:
            continue
        name = match[1].strip()
        if request.known(name) and header_key(name) not in columns:
            side = "above" if record.number <= header.number else "below"
            yield Note.unused(
                f"{request.name}, row {record.number}: {quoted(name)} {side} the header is "
                "not applied. Give it as a column, or as a flag.",
                warns=True,
            )


def _with_percent_signs(record: TextRow, percent_columns: Sequence[int]) -> TextRow:
    cells = list(record.cells)
    for position in percent_columns:
        cell = cells[position] if position < len(cells) else ""
        text = number_text(cell) if isinstance(cell, float) else str(cell).strip()
        if is_numeric(text) and not text.endswith("%"):
            cells[position] = text + "%"
    return TextRow(record.number, cells)


def _transpose(
    rows: Iterator[TextRow],
    width: int,
    name: str,
    to_arrow: Callable[[Sequence[Any]], pa.Array],
    *,
    in_blocks: bool,
) -> tuple[list[pa.ChunkedArray], IntArray]:
    """At least `width` columns of the rows' cells, and the rows' numbers.

    Only text can be converted `in_blocks`, as its type is known beforehand. The type of a sheet's
    column depends on all its cells.
    """
    block_rows = _BLOCK_ROWS if in_blocks else None
    chunks_by_column: list[list[pa.Array]] = [[] for _ in range(width)]
    numbers = [np.zeros(0, dtype=np.int64)]
    count = 0
    check_size(name, count, width)
    while block := list(islice(rows, block_rows)):
        row_numbers, cells, _ = zip(*block, strict=True)
        count += len(block)
        # The rows of a sheet may be wider than its header.
        width = max(width, *map(len, cells))
        check_size(name, count, width)
        while len(chunks_by_column) < width:
            chunks_by_column.append([])
        # An extra row on top makes sure of `width` columns, and is dropped from each again.
        columns = zip_longest([""] * width, *cells, fillvalue="")
        for chunks, column in zip(chunks_by_column, columns, strict=True):
            chunks.append(to_arrow(column[1:]))
        numbers.append(np.array(row_numbers, dtype=np.int64))
    arrays = [pa.chunked_array(chunks or [to_arrow([])]) for chunks in chunks_by_column]
    return arrays, np.concatenate(numbers)
