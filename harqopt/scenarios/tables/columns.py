"""Columns under their names, and the limits that hold for a table in any format."""

from collections.abc import Sequence
from dataclasses import replace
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

MAX_CELLS = 500_000_000
MAX_UNPACKED_BYTES = 4096 * MEGABYTE
LONGEST_CELL = 131_072


def check_size(name: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{name}: more than {MAX_COLUMNS:,} columns, which is the limit.")
    if rows * columns > MAX_CELLS:
        raise InputError(f"{name}: more than {MAX_CELLS:,} cells, which is the limit. Split it.")


def check_unpacked(name: str, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        most = MAX_UNPACKED_BYTES // MEGABYTE
        raise InputError(f"{name}: unpacks to more than the limit of {most:,} MB. Split it.")


def check_cells(table: Table) -> None:
    """Refuse a cell that is too long, so that what one format holds the others do too."""
    for header, column in zip(table.headers, table.cells.columns, strict=True):
        # Bytes are counted far quicker than characters, and are never fewer.
        if is_text(column) and any(_most_bytes(chunk) > LONGEST_CELL for chunk in column.chunks):
            lengths = to_floats(pc.utf8_length(column))
            if (long := lengths > LONGEST_CELL).any():
                row = int(long.argmax())
                raise InputError(
                    f"{table.place(row, header)}: {lengths[row]:,.0f} characters are more than the "
                    f"limit of {LONGEST_CELL:,} for a cell. Shorten it."
                )


def _most_bytes(texts: pa.Array) -> int:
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
    shown, taken = {}, set(names)
    for position, column in enumerate(columns):
        header = names[position] if position < len(names) else ""
        if not header and column.null_count == len(column):
            continue
        header = given = header or f"column_{position + 1}"
        if given in named:
            count = len(others := repeats.setdefault(given, [])) + 2
            while (header := f"{given} ({count})") in taken:
                count += 1
            others.append(header)
        taken.add(header)
        named[header] = column
        if position < len(units) and units[position]:
            shown[header] = units[position]
    if repeats:
        renamed = listed([header for others in repeats.values() for header in others])
        notes = [*notes, Note.reading(f"repeated headers are told apart by a number: {renamed}.")]
    table = Table(request.name, pa.table(named), row_numbers, request.options)
    said = tuple(note.at(request.name) for note in notes)
    return replace(table, notes=said, units=shown, repeats=repeats)
