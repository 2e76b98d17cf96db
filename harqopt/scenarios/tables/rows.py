"""The rows below a header: data among units, comments, ruled lines and repeated headers."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice, zip_longest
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

# Rows held as Python objects at a time. More would fall out of the cache.
_BLOCK_ROWS = 2048
_SETTING = re.compile(r"([^\t=:]+)[\t=:][\s=:]*[^\s=:]")
# The second character of a line that may be ruled, or a code fence.
_RULE_STARTS = frozenset(RULE_MARKS + "`~ :")


def build_table(
    records: Iterator[TextRow],
    request: Request,
    to_arrow: Callable[[Sequence[Any]], pa.Array],
    *,
    separator: str = "",
    formats: Mapping[int, set[str]] | None = None,
) -> Table:
    """Gather the rows below the header. With a `separator`, rows must be as long as the header.

    `formats` has, once `records` are spent, the units that each column's cells are shown with.
    """
    first = leading(records, request.options)
    header = find_header(first, request)
    if header is None:
        asked = request.options.header_row
        where = f"row {asked}" if asked else "the file"
        raise InputError(f"{request.name}: {where} holds no header.")
    above = [r for r in first if r.number < header.number + header.numbered and not r.marked]
    # A row of numbers above the header may well recur as data.
    titles = [r.cells for r in above if not (is_rule(r.cells) or all(map(is_numeric, r.cells)))]
    heading = [*titles, *(record.cells for record in first if record.number == header.number)]
    notes = list(_on_header(header, above))
    first = [record for record in first if record.number > header.number]
    units_row, units = find_units_row(first, header, request, separator)
    if units_row:
        heading.append(units_row.cells)
        first.remove(units_row)
        notes.append(
            Note.unused(
                f"skipped row {units_row.number}, which holds "
                f"{'units' if any(units) else 'dashes'}."
            )
        )
    ruled = [record.number for record in above if is_rule(record.cells)]
    rows = _data_rows(chain(first, records), header, heading, request, separator, notes, ruled)
    rows = _with_percent_signs(rows, header, units, request)
    columns, numbers = _transpose(rows, len(header.names), request.name, to_arrow, bool(separator))
    for position, shown in (formats or {}).items():
        if position < len(units):
            units[position] = " and ".join(sorted({*shown, units[position]} - {""}))
    names = [with_unit(*pair, request.known) for pair in zip(header.names, units, strict=True)]
    table = named_table(names, columns, numbers, request, units, notes)
    return replace(
        table, separator=separator, notes=(*table.notes, *_unapplied(above, header, request))
    )


def _on_header(header: Header, above: list[TextRow]) -> Iterator[Note]:
    if header.numbered:
        yield Note.suspect(
            f"row {header.number + 1} holds values, so the columns go by number from 1. If it is "
            f"the header, give --header-row {header.number + 1}."
        )
    if titles := [record.number for record in above if not is_rule(record.cells)]:
        taken = "the first row" if header.numbered else "the header"
        yield Note.unused(
            f"took row {header.number + header.numbered} as {taken}, and skipped the "
            f"{counted(len(titles), 'row')} above it."
        )


def _unapplied(above: list[TextRow], header: Header, request: Request) -> Iterator[Note]:
    """A warning of each setting above the header, such as `rounds, 2`, that no column gives."""
    columns = set(map(header_key, header.names))
    for record in above:
        text = "\t".join(map(str, record.cells[:LONGEST_HEADER]))
        match = _SETTING.match(text[: 2 * LONGEST_HEADER].strip())
        if match and request.known(name := match[1].strip()) and header_key(name) not in columns:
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
    """The rows that hold data. What is skipped or filled in ends up in `notes`.

    `heading` has the rows above the data, which joined files and consoles repeat.
    """
    width = len(header.names)
    known = [request.known(name) for name in header.names]
    # A short row is safe only where it stops after the last column that is read. Between spaces
    # there is no telling which cell is missing.
    needed = width if separator == " " else max(np.flatnonzero(known), default=-1) + 1
    openers = {cells[0] for cells in heading}
    comments, repeated, short, faults = [], [], [], {}
    for record in records:
        number, cells, marked = record
        first = cells[0] if cells else ""
        if marked and _is_comment(cells, known):
            comments.append(number)
        elif first in openers and cells in heading and not _has_value(cells, known):
            repeated.append(number)
        elif (text := str(first)).strip() and text[1:2] not in _RULE_STARTS and len(cells) == width:
            yield record
        elif not (width == 1 and cells == ONE_EMPTY_CELL) and is_blank(cells):
            continue
        elif is_rule(cells) and not _is_data(cells, known, separator):
            ruled.append(number)
        elif len(cells) == width or not separator:
            yield record
        elif (len(cells) >= needed or request.may_be_short(cells)) and is_blank(cells[width:]):
            if needed <= len(cells) < width:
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


def _has_value(cells: Sequence[Any], known: Sequence[bool]) -> bool:
    """Whether a row is a full one with a number in every column that is read."""
    pairs = zip(cells, known, strict=False)
    return len(cells) == len(known) and any(known) and all(is_numeric(c) for c, k in pairs if k)


def _is_data(cells: Sequence[Any], known: Sequence[bool], separator: str) -> bool:
    """Whether a row that starts as a ruled line does is data; `---` may stand for no value."""
    if separator == " ":
        worded = len(cells[0]) > len("---") or any(map(str.isalpha, cells))
        if len(cells) != len(known) or (worded and cells[-1].endswith(tuple(RULE_MARKS))):
            return False  # a caption, such as === run 2 ===
    return any(is_read and is_numeric(cell) for cell, is_read in zip(cells, known, strict=False))


def _is_comment(cells: Sequence[Any], known: Sequence[bool]) -> bool:
    """Whether a row that starts with a comment mark is one; a site may be called #12."""
    first = cells[0].strip()
    if first.strip("#") and is_unmeasured(first):
        return False
    if known[0] or len(cells) < len(known) or first.lstrip("#/%")[:1].isspace():
        return True
    return not any(is_numeric(cell) or is_unmeasured(cell) for cell in cells[1:])


def _length_fault(length: int, width: int, separator: str) -> str:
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
    marked = [
        position
        for position, (name, unit) in enumerate(zip(header.names, units, strict=True))
        if unit in PERCENT and request.known(name) and not is_percent(name)
    ]

    def signed(record: TextRow) -> TextRow:
        cells = list(record.cells)
        for position in marked:
            cell = cells[position] if position < len(cells) else ""
            text = number_text(cell) if isinstance(cell, float) else str(cell).strip()
            if is_numeric(text) and not text.endswith("%"):
                cells[position] = text + "%"
        return TextRow(record.number, cells)

    return map(signed, rows) if marked else rows


def _transpose(
    rows: Iterator[TextRow],
    width: int,
    name: str,
    to_arrow: Callable[[Sequence[Any]], pa.Array],
    in_blocks: bool,
) -> tuple[list[pa.ChunkedArray], IntArray]:
    """Columns and row numbers. Only text can go in blocks, as its type is known beforehand."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    numbers, count = [np.zeros(0, dtype=np.int64)], 0
    check_size(name, count, width)
    while block := list(islice(rows, _BLOCK_ROWS if in_blocks else None)):
        row_numbers, cells, _ = zip(*block, strict=True)
        width, count = max(width, *map(len, cells)), count + len(block)
        check_size(name, count, width)
        chunks += [[] for _ in range(width - len(chunks))]
        columns = zip_longest([""] * width, *cells, fillvalue="")
        for chunk, column in zip(chunks, columns, strict=True):
            chunk.append(to_arrow(column[1:]))
        numbers.append(np.array(row_numbers, dtype=np.int64))
    return [pa.chunked_array(c or [to_arrow([])]) for c in chunks], np.concatenate(numbers)
