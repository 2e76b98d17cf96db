"""Columns under their names, and the limits that hold for a table in any format.

Each module of `formats` checks these limits as early as it can, so that an oversized file is
refused before it fills the memory. Each ends by handing its columns to `named_table`.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrays import IntArray
from harqopt._arrow import to_floats
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.tables.files import MEGABYTE
from harqopt.scenarios.tables.find_header import MAX_COLUMNS, Request
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.text.problems import listed

# A table is held in memory, where each cell takes at least 8 bytes.
MAX_CELLS = 500_000_000
# A small compressed file can stand for far more than the memory holds.
MAX_UNPACKED_BYTES = 4096 * MEGABYTE
# A cell may have this many characters, which is the default limit of Python's csv module.
LONGEST_CELL = 131_072


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many columns or cells."""
    if columns > MAX_COLUMNS:
        raise InputError(f"{name}: more than {MAX_COLUMNS:,} columns, which is the limit.")
    if rows * columns > MAX_CELLS:
        raise InputError(f"{name}: more than {MAX_CELLS:,} cells, which is the limit. Split it.")


def check_unpacked(name: str, size: int) -> None:
    """Refuse a file whose content would take `size` bytes, if that is too many."""
    if size > MAX_UNPACKED_BYTES:
        limit = MAX_UNPACKED_BYTES // MEGABYTE
        raise InputError(f"{name}: unpacks to more than the limit of {limit:,} MB. Split it.")


def check_cells(table: Table) -> None:
    """Refuse a cell that is too long, so that what one format holds the others do too."""
    for header, column in zip(table.headers, table.cells.columns, strict=True):
        if not is_text(column):
            continue
        # Bytes are counted far quicker than characters, and are never fewer.
        if all(_longest_in_bytes(chunk) <= LONGEST_CELL for chunk in column.chunks):
            continue
        lengths = to_floats(pc.utf8_length(column))
        is_too_long = lengths > LONGEST_CELL
        if is_too_long.any():
            row = int(is_too_long.argmax())
            raise InputError(
                f"{table.place(row, header)}: {lengths[row]:,.0f} characters are more than the "
                f"limit of {LONGEST_CELL:,} for a cell. Shorten it."
            )


def _longest_in_bytes(texts: pa.Array) -> int:
    return int(pc.max(pc.binary_length(texts)).as_py() or 0)


def named_table(
    names: Sequence[str],
    columns: Sequence[Any],
    row_numbers: IntArray,
    request: Request,
    units: Sequence[str] = (),
    notes: Sequence[Note] = (),
) -> Table:
    """Columns under distinct headers. One without a header is dropped if empty, else numbered.

    `units` go with the columns by position, and `notes` get the table's name in front.
    """
    check_size(request.name, 0, len(columns))
    named: dict[str, Any] = {}
    repeats: dict[str, list[str]] = {}
    unit_by_header = {}
    taken = set(names)
    for position, column in enumerate(columns):
        header = names[position] if position < len(names) else ""
        if not header:
            if column.null_count == len(column):
                continue
            header = f"column_{position + 1}"
        if header in named:
            earlier = repeats.setdefault(header, [])
            header = _numbered(header, len(earlier) + 2, taken)
            earlier.append(header)
        taken.add(header)
        named[header] = column
        if position < len(units) and units[position]:
            unit_by_header[header] = units[position]
    if repeats:
        renamed = listed(list(chain.from_iterable(repeats.values())))
        notes = [*notes, Note.reading(f"repeated headers are told apart by a number: {renamed}.")]
    return Table(
        request.name,
        pa.table(named),
        row_numbers,
        request.options,
        notes=tuple(note.at(request.name) for note in notes),
        units=unit_by_header,
        repeats=repeats,
    )


def _numbered(header: str, number: int, taken: set[str]) -> str:
    """A repeated header with the first number from `number` on that makes it new, as "rho (2)"."""
    while f"{header} ({number})" in taken:
        number += 1
    return f"{header} ({number})"
