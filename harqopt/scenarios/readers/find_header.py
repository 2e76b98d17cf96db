"""From rows of cells to a table: finding the header among titles, comments and empty rows."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from harqopt._arrays import IntArray
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.problems import Problems, listed, quoted, shown
from harqopt.scenarios.readers.options import ReadOptions
from harqopt.scenarios.readers.table import Table

MOST_COLUMNS = 4096
MOST_CELLS = 500_000_000
# Rows with content among which the header is looked for.
HEADER_SEARCH = 200
COMMENT_MARKS = ("#", "//", "%")
# Rows held as Python objects at a time. More would fall out of the cache.
_BLOCK_ROWS = 2048
_NUMERIC = re.compile(r"\s*[-+−]?[.,]?[0-9]")
# The line "" is how a table of one column writes a missing value, unlike an empty line.
_ONE_EMPTY_CELL = [""]
_UNITS = {field.unit.lower() for field in FIELDS.values()}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")

Known = Callable[[str], bool]


class Record(NamedTuple):
    """A row of a file, by the number that the user sees. An empty cell is the empty string."""

    number: int
    cells: list[Any]
    marked: bool = False  # whether it starts as a comment does


@dataclass(frozen=True)
class Header:
    number: int
    names: list[str]
    recognised: int


@dataclass(frozen=True)
class Request:
    """What a caller asks of the reader. Rows of the wrong length are added to `problems`."""

    name: str
    options: ReadOptions
    known: Known
    problems: Problems


def _is_blank(cells: Sequence[object]) -> bool:
    # The first cell nearly always decides, and this runs for every row.
    if cells and str(cells[0]).strip():
        return False
    return not "".join(map(str, cells)).strip()


def _is_numeric(cell: object) -> bool:
    return bool(_NUMERIC.match(cell)) if isinstance(cell, str) else True


def leading(records: Iterator[Record], options: ReadOptions) -> list[Record]:
    """The first records with content, starting at the header if the user named its row."""
    first = options.header_row or 1
    filled = (r for r in records if r.cells == _ONE_EMPTY_CELL or not _is_blank(r.cells))
    found = (record for record in filled if record.number >= first)
    return list(islice(found, HEADER_SEARCH))


def find_header(records: Sequence[Record], request: Request) -> Header | None:
    """The row that names the most known columns or, if none names any, the first wide one."""
    asked = request.options.header_row
    if asked is not None:
        records = [record for record in records if record.number == asked]
    ranked = []
    for record in records:
        header = _as_header(record, request.known)
        numeric = sum(map(_is_numeric, record.cells))
        filled = sum(map(bool, header.names))
        # "SNR, 10" above a table is a remark, and a site called "m" is data.
        if header.recognised > numeric or (header.recognised and 2 * numeric < filled):
            ranked.append(((not record.marked, header.recognised, filled), header))
    if ranked:
        return max(ranked, key=lambda pair: pair[0])[1]
    headers = [_as_header(r, request.known) for r in records if asked or not r.marked]
    widest = max((sum(map(bool, header.names)) for header in headers), default=0)
    return next((h for h in headers if 2 * sum(map(bool, h.names)) > widest), None)


def _as_header(record: Record, known: Known) -> Header:
    names = [str(cell).strip().strip("\ufeff\u200b") for cell in record.cells[: MOST_COLUMNS + 1]]
    if record.marked:
        bare = names[0].lstrip("#/% ")
        # numpy.savetxt writes "# snr_db rho", while a lone # may also head a column of numbers.
        names[0] = bare if bare and (known(bare) or names[0][1:2].isspace()) else names[0]
    while names and not names[-1]:
        names.pop()
    return Header(record.number, names, sum(known(name) for name in names if name))


def build_table(
    records: Iterator[Record],
    request: Request,
    to_arrow: Callable[[Sequence[Any]], pa.Array],
    *,
    separator: str = "",
) -> Table:
    """Gather the rows below the header. With a `separator`, rows must be as long as the header."""
    first = leading(records, request.options)
    header = find_header(first, request)
    if header is None:
        asked = request.options.header_row
        where = f"row {asked}" if asked else "the file"
        raise InputError(f"{request.name}: {where} holds no header.")
    notes = []
    if any(record.number < header.number and not record.marked for record in first):
        notes.append(f"took row {header.number} as the header, and skipped what is above it.")
    first = [record for record in first if record.number > header.number]
    if first and _is_units_row(first[0], header, request.known):
        notes.append(f"skipped row {first.pop(0).number}, which holds units.")
    rows = _data_rows(chain(first, records), header, request, separator, notes)
    columns, numbers = _transpose(rows, len(header.names), request.name, to_arrow, bool(separator))
    cells = name_columns(header.names, columns, request.name)
    said = tuple(f"{request.name}: {note}" for note in notes)
    return Table(request.name, cells, numbers, request.options, said, separator)


def _is_units_row(record: Record, header: Header, known: Known) -> bool:
    """Only the units that fields have anyway count: a row with % or dBm would change values."""
    pairs = zip(header.names, record.cells, strict=False)
    units = {str(cell).strip(" ()[]").lower() for name, cell in pairs if known(name)} - {"", "-"}
    return bool(units) and units <= _UNITS


def _data_rows(
    records: Iterable[Record], header: Header, request: Request, separator: str, notes: list[str]
) -> Iterator[Record]:
    """The rows that hold data. What is skipped or filled in ends up in `notes`."""
    width = len(header.names)
    known = [request.known(name) for name in header.names]
    # A short row is safe only where it stops after the last column that is read. Between spaces
    # there is no telling which cell is missing.
    needed = width if separator == " " else max(np.flatnonzero(known), default=-1) + 1
    comments, short, faults = [], [], {}
    for record in records:
        number, cells, marked = record
        if marked and _is_comment(cells, known):
            comments.append(number)
        elif not (width == 1 and cells == _ONE_EMPTY_CELL) and _is_blank(cells):
            continue
        elif len(cells) == width or not separator:
            yield record
        elif len(cells) >= needed and _is_blank(cells[width:]):
            if len(cells) < width:
                short.append(number)
            yield Record(number, cells[:width])
        else:
            faults[number] = _length_fault(len(cells), width, separator)
    request.problems.add(faults, lambda number: f"{request.name}, row {number}: {faults[number]}")
    if comments:
        notes.append(f"skipped as comments: row {listed(comments)}.")
    if short:
        notes.append(f"took the missing last cells as empty in row {listed(short)}.")


def _is_comment(cells: Sequence[Any], known: Sequence[bool]) -> bool:
    """Whether a row that starts with a comment mark is one; a site may be called #12."""
    first = cells[0].strip()
    if _SPREADSHEET_ERROR.fullmatch(first):
        return False
    if known[0] or len(cells) < len(known) or first.lstrip("#/%")[:1].isspace():
        return True
    return not any(_is_numeric(cell) for cell in cells[1:])


def _length_fault(length: int, width: int, separator: str) -> str:
    if length < width:
        remedy = "Complete the row; an empty cell still needs its separator."
    else:
        remedy = f"Put quotes around text that holds {quoted(separator)}."
        if separator == ",":
            remedy += " Decimal commas need semicolons between the cells."
    return f"{counted(length, 'cell')} under a header of {width}. {remedy}"


def _transpose(
    rows: Iterator[Record],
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


def check_size(name: str, rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"{name}: more than {MOST_COLUMNS:,} columns, which is the limit.")
    if rows * columns > MOST_CELLS:
        raise InputError(f"{name}: more than {MOST_CELLS:,} cells, which is the limit. Split it.")


def name_columns(names: Sequence[str], columns: Sequence[Any], name: str) -> pa.Table:
    """Columns under their headers. One without a header is dropped if empty, else numbered."""
    check_size(name, 0, len(columns))
    named: dict[str, Any] = {}
    for position, column in enumerate(columns, 1):
        header = names[position - 1] if position <= len(names) else ""
        if not header and column.null_count == len(column):
            continue
        header = header or f"column_{position}"
        if header in named:
            raise InputError(
                f"{name}, column {shown(header)}: a duplicate header. Rename or remove one."
            )
        named[header] = column
    return pa.table(named)
