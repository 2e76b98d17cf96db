"""The rows below a header: data among units, comments, ruled lines and repeated headers.

The readers of text files and of workbooks hand their rows to `build_table`. It finds the header and
the row of units, keeps the rows that hold data, and turns them into the columns of a `Table`. The
table's notes tell the user of the rows that were skipped.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, compress, islice, zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from harqopt._arrays import IntArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.tables.columns import check_size, named_table
from harqopt.scenarios.tables.find_header import (
    ONE_EMPTY_CELL,
    RULE_MARKS,
    Header,
    Request,
    TextRow,
    find_header,
    is_blank,
    is_numeric,
    is_rule,
    leading,
)
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.tables.units import LONGEST_HEADER, PERCENT, is_percent
from harqopt.scenarios.tables.units_row import find_units_row, with_unit
from harqopt.scenarios.text.cells import is_unmeasured, number_text
from harqopt.scenarios.text.problems import listed, quoted

# This many rows are held as Python objects at a time. More would fall out of the processor's cache.
_BLOCK_ROWS = 2048
# This matches a name with a value, such as "rounds = 2". The group is the name.
_SETTING = re.compile(r"([^\t=:]+)[\t=:][\s=:]*[^\s=:]")
# A ruled line or a code fence has one of these as its second character.
_RULE_STARTS = frozenset(RULE_MARKS + "`~ :")


def build_table(
    records: Iterator[TextRow],
    request: Request,
    to_arrow: Callable[[Sequence[Any]], pa.Array],
    *,
    separator: str = "",
    formats: Mapping[int, set[str]] | None = None,
) -> Table:
    """Find the header among `records`, and gather the rows below it.

    Args:
        records: all the rows of a file or a sheet.
        request: what the caller asks for.
        to_arrow: turns the cells of one column into an array.
        separator: that of a text file, whose rows must then be as long as the header.
        formats: by a column's position, the units that a sheet shows its cells with. It is filled
            while `records` are read.
    """
    opening = leading(records, request.options)
    header = find_header(opening, request)
    if header is None:
        asked = request.options.header_row
        where = f"row {asked}" if asked else "the file"
        raise InputError(f"{request.name}: {where} holds no header.")
    start = _first_row(header)
    above = [record for record in opening if record.number < start and not record.marked]
    below = [record for record in opening if record.number > header.number]
    notes = list(_notes_on_header(header, above))

    # Joined files and consoles repeat the rows above the data, so these are remembered.
    heading = [record.cells for record in above if _is_title(record.cells)]
    heading += [record.cells for record in opening if record.number == header.number]
    units_row, units = find_units_row(below, header, request, separator)
    if units_row:
        heading.append(units_row.cells)
        below.remove(units_row)
        content = "units" if any(units) else "dashes"
        notes.append(Note.unused(f"skipped row {units_row.number}, which holds {content}."))

    # The rows are read lazily, so `notes` and `formats` are complete only after `_transpose`.
    ruled = [record.number for record in above if is_rule(record.cells)]
    rows = _data_rows(chain(below, records), header, heading, request, separator, notes, ruled)
    rows = _with_percent_signs(rows, header, units, request)
    columns, row_numbers = _transpose(
        rows, len(header.names), request.name, to_arrow, in_blocks=bool(separator)
    )

    if formats:
        units = _with_units_of_formats(units, formats)
    names = [
        with_unit(name, unit, request.known) for name, unit in zip(header.names, units, strict=True)
    ]
    table = named_table(names, columns, row_numbers, request, units, notes)
    warnings = _unapplied_settings(above, header, request)
    return replace(table, separator=separator, notes=(*table.notes, *warnings))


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


def _unapplied_settings(above: list[TextRow], header: Header, request: Request) -> Iterator[Note]:
    """A warning of each setting above the header, such as `rounds, 2`, that no column gives."""
    columns = set(map(header_key, header.names))
    for record in above:
        text = "\t".join(map(str, record.cells[:LONGEST_HEADER]))
        match = _SETTING.match(text[: 2 * LONGEST_HEADER].strip())
        if match is None:
            continue
        name = match[1].strip()
        if request.known(name) and header_key(name) not in columns:
            yield Note.unused(
                f"{request.name}, row {record.number}: {quoted(name)} above the header is "
                "not applied. Give it as a column, or as a flag.",
                warns=True,
            )


def _data_rows(
    records: Iterable[TextRow],
    header: Header,
    heading: list[list[Any]],
    request: Request,
    separator: str,
    notes: list[Note],
    ruled: list[int],
) -> Iterator[TextRow]:
    """The rows that hold data.

    After the last row, what was skipped or filled in is added to `notes`, and the rows of the wrong
    length to the request's problems. `heading` has the cells of the rows above the data, and
    `ruled` the numbers of the ruled lines among them.
    """
    width = len(header.names)
    is_read = [request.known(name) for name in header.names]
    min_cells = _min_cells(is_read, separator)
    heading_starts = {cells[0] for cells in heading}
    comments: list[int] = []
    repeated: list[int] = []
    short: list[int] = []
    faults: dict[int, str] = {}

    for record in records:
        number, cells, marked = record
        first = cells[0] if cells else ""
        if marked and _is_comment(cells, is_read):
            comments.append(number)
            continue
        if first in heading_starts and cells in heading and not _has_values(cells, is_read):
            repeated.append(number)
            continue
        # Nearly every row passes this quick test, which shows that it is neither blank nor ruled.
        text = str(first)
        if len(cells) == width and text.strip() and text[1:2] not in _RULE_STARTS:
            yield record
            continue

        is_missing_value = width == 1 and cells == ONE_EMPTY_CELL
        if not is_missing_value and is_blank(cells):
            continue
        if is_rule(cells) and not _is_data(cells, is_read, separator):
            ruled.append(number)
        elif len(cells) == width or not separator:
            yield record
        elif (len(cells) >= min_cells or request.may_be_short(cells)) and is_blank(cells[width:]):
            if min_cells <= len(cells) < width:
                short.append(number)
            yield TextRow(number, cells[:width])
        else:
            faults[number] = _length_fault(len(cells), width, separator)

    request.problems.add(faults, lambda number: f"{request.name}, row {number}: {faults[number]}")
    for noun, rows in (("comment", comments), ("repeated header", repeated), ("ruled line", ruled)):
        if rows:
            notes.append(Note.unused(f"skipped {counted(len(rows), noun)}: row {listed(rows)}."))
    if short:
        notes.append(Note.reading(f"took the missing last cells as empty in row {listed(short)}."))


def _min_cells(is_read: Sequence[bool], separator: str) -> int:
    """The cells that a row needs. It may stop after the last column that is read."""
    if separator == " ":
        # Between spaces there is no telling which cell is missing.
        return len(is_read)
    return max((position + 1 for position, read in enumerate(is_read) if read), default=0)


def _has_values(cells: Sequence[Any], is_read: Sequence[bool]) -> bool:
    """Whether a row is a full one with a number in every column that is read."""
    if len(cells) != len(is_read) or not any(is_read):
        return False
    return all(map(is_numeric, compress(cells, is_read)))


def _is_data(cells: Sequence[Any], is_read: Sequence[bool], separator: str) -> bool:
    """Whether a row that starts as a ruled line does is data; `---` may stand for no value."""
    if separator == " ":
        # Spaces split a caption such as "=== run 2 ===" into cells, of which one is a number.
        starts_as_caption = len(cells[0]) > len("---") or any(map(str.isalpha, cells))
        is_caption = starts_as_caption and cells[-1].endswith(tuple(RULE_MARKS))
        if is_caption or len(cells) != len(is_read):
            return False
    return any(map(is_numeric, compress(cells, is_read)))


def _is_comment(cells: Sequence[Any], is_read: Sequence[bool]) -> bool:
    """Whether a row that starts with a comment mark is one; a site may be called #12."""
    first = cells[0].strip()
    if first.strip("#") and is_unmeasured(first):
        # The cell is a spreadsheet's error, such as #N/A.
        return False
    has_space_after_mark = first.lstrip("#/%")[:1].isspace()
    if is_read[0] or len(cells) < len(is_read) or has_space_after_mark:
        return True
    return not any(is_numeric(cell) or is_unmeasured(cell) for cell in cells[1:])


def _length_fault(length: int, width: int, separator: str) -> str:
    """The message for a row of `length` cells under a header of `width`."""
    if length < width:
        remedy = "Complete the row; an empty cell still needs its separator."
    else:
        remedy = f"Put quotes around text that holds {quoted(separator)}."
        if separator == ",":
            remedy += " Decimal commas need semicolons between the cells."
    return f"{counted(length, 'cell')} under a header of {width}. {remedy}"


def _with_percent_signs(
    rows: Iterator[TextRow], header: Header, units: Sequence[str], request: Request
) -> Iterator[TextRow]:
    """The row of units does not reach the output, so its % goes into the cells that are read."""
    percent_columns = [
        position
        for position, (name, unit) in enumerate(zip(header.names, units, strict=True))
        if unit in PERCENT and request.known(name) and not is_percent(name)
    ]

    def signed(record: TextRow) -> TextRow:
        cells = list(record.cells)
        for position in percent_columns:
            cell = cells[position] if position < len(cells) else ""
            text = number_text(cell) if isinstance(cell, float) else str(cell).strip()
            if is_numeric(text) and not text.endswith("%"):
                cells[position] = text + "%"
        return TextRow(record.number, cells)

    return map(signed, rows) if percent_columns else rows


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
