"""From rows of cells to a table: finding the header among titles, comments and empty rows."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, repeat, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.options import ReadOptions
from harqopt.scenarios.problems import Problems, listed, quoted, shown
from harqopt.scenarios.table import Table

MOST_COLUMNS = 4096
MOST_CELLS = 500_000_000
# Rows with content among which the header is looked for.
HEADER_SEARCH = 200
COMMENT_MARKS = ("#", "//", "%")
# Cells held as Python objects at a time: about 30 MB.
_BLOCK_CELLS = 400_000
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
    return all(isinstance(cell, str) and not cell.strip() for cell in cells)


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
            plausible = not record.marked or _data_follows(header, records)
            ranked.append(((plausible, header.recognised, not record.marked, filled), header))
    if ranked:
        return max(ranked, key=lambda pair: pair[0])[1]
    headers = [_as_header(r, request.known) for r in records if asked or not r.marked]
    widest = max((sum(map(bool, header.names)) for header in headers), default=0)
    return next((h for h in headers if 2 * sum(map(bool, h.names)) > widest), None)


def _data_follows(header: Header, records: Sequence[Record]) -> bool:
    """Whether numbers come next, as they do below a header that is written as a comment."""
    below = next((r for r in records if r.number > header.number and not r.marked), None)
    return below is not None and any(map(_is_numeric, below.cells))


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
        raise InputError(
            f"{request.name}: {f'row {asked}' if asked else 'the file'} holds no header."
        )
    notes = [
        f"{request.name}: took row {header.number} as the header, and skipped what is above it."
    ] * any(record.number < header.number and not record.marked for record in first)
    first = [record for record in first if record.number > header.number]
    if first and _is_units_row(first[0], header, request.known):
        notes.append(f"{request.name}: skipped row {first.pop(0).number}, which holds units.")
    below = chain(first, records)
    comments: list[int] = []
    rows = _data_rows(below, header, request, separator, comments)
    columns, numbers = _transpose(rows, len(header.names), request.name, to_arrow, bool(separator))
    if comments:
        notes.append(f"{request.name}: skipped as comments: row {listed(comments)}.")
    cells = name_columns(header.names, columns, request.name)
    return Table(request.name, cells, numbers, request.options, tuple(notes), separator)


def _is_units_row(record: Record, header: Header, known: Known) -> bool:
    """Only the units that fields have anyway count: a row with % or dBm would change values."""
    pairs = zip(header.names, record.cells, strict=False)
    units = {str(cell).strip(" ()[]").lower() for name, cell in pairs if known(name)} - {"", "-"}
    return bool(units) and units <= _UNITS


def _data_rows(
    records: Iterable[Record], header: Header, request: Request, separator: str, comments: list[int]
) -> Iterator[Record]:
    width = len(header.names)
    known = [request.known(name) for name in header.names]
    # A short row is safe only where it stops after the last column that is read. Between spaces
    # there is no telling which cell is missing.
    needed = width if separator == " " else max(np.flatnonzero(known), default=-1) + 1
    faults: dict[int, str] = {}
    for record in records:
        number, cells, marked = record
        if marked and _is_comment(cells, known):
            comments.append(number)
        elif (
            separator
            and len(cells) == width
            and ("".join(cells).strip() or cells == _ONE_EMPTY_CELL)
        ):
            yield record
        elif _is_blank(cells):
            continue
        elif not separator:
            yield record
        elif len(cells) >= needed and _is_blank(cells[width:]):
            yield Record(number, cells[:width])
        else:
            faults[number] = _length_fault(len(cells), width, separator)
    request.problems.add(faults, lambda number: f"{request.name}, row {number}: {faults[number]}")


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
        remedy += " Decimal commas need semicolons between the cells." * (separator == ",")
    return f"{counted(length, 'cell')} under a header of {width}. {remedy}"


def _transpose(
    rows: Iterator[Record],
    width: int,
    name: str,
    to_arrow: Callable[[Sequence[Any]], pa.Array],
    in_blocks: bool,
) -> tuple[list[pa.ChunkedArray], Any]:
    """Columns and row numbers. Only text can go in blocks, as its type is known beforehand."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    numbers, count = [np.zeros(0, dtype=np.int64)], 0
    while block := list(islice(rows, _BLOCK_CELLS // width + 1 if in_blocks else None)):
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
    for position, (header, column) in enumerate(
        zip(chain(names, repeat("")), columns, strict=False), 1
    ):
        if not header and column.null_count == len(column):
            continue
        header = header or f"column_{position}"
        if header in named:
            raise InputError(
                f"{name}, column {shown(header)}: a duplicate header. Rename or remove one."
            )
        named[header] = column
    return pa.table(named)
