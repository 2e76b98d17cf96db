"""The row of units that some tables have below their header.

    site   SNR   speed   relay
    -      dB    km/h    yes/no
    Quay   10    30      no

`rows.TableBuilder` takes this row out of the data, and keeps each column's unit for `Table.parse`
to check. A row of data must never be mistaken for it, so its cells have to look like units: either
all of them, or all those in the columns that are read.
"""

from collections.abc import Sequence

from harqopt.errors import InputError
from harqopt.scenarios.tables.find_header import Header, Known, Request, TextRow, is_rule
from harqopt.scenarios.tables.units import LINEAR, is_unit, split_unit, unit_in_cell
from harqopt.scenarios.text.cells import tidy

# Units are compared in lower case. These get their capitals back when they join a header.
_USUAL_SPELLING = {
    "db": "dB",
    "hz": "Hz",
    "khz": "kHz",
    "mhz": "MHz",
    "ghz": "GHz",
    "bit/s/hz": "bit/s/Hz",
}
_DASHES = ("-", "--", "—")


def find_units_row(
    below: Sequence[TextRow], header: Header, request: Request, separator: str = ""
) -> tuple[TextRow | None, list[str]]:
    """Look for a row of units, or of mere dashes, at the top of the rows `below` the header.

    Returns:
        That row or None, and a unit for each name of the header, which is "" where it has none.

    Raises:
        InputError: for units between spaces that cannot be assigned to their columns.
    """
    width = len(header.names)
    no_units = [""] * width
    row = _row_below_header(below)
    if row is None or header.numbered:
        return None, no_units

    cells = _without_comment_mark(row)
    units = _units_of_cells(cells, header.names, request.known)
    # The row may be longer or shorter than the header.
    by_column = [*units, *no_units][:width]
    if not (
        _is_units_throughout(cells, units)
        or _is_units_where_read(by_column, header.names, request.known)
    ):
        return None, no_units

    if separator == " " and len(units) != width:
        # Between spaces an empty cell leaves no trace, so the units may stand under any columns.
        if None in units:
            return None, no_units
        if set(units) <= {"", "db"}:
            # Decibels are assumed anyway, so it does not matter which column has them.
            return row, no_units
        raise InputError(
            f"{request.name}, row {row.number}: between spaces there is no telling which "
            "column each unit belongs to. Write - for a column without a unit."
        )
    return row, [unit or "" for unit in by_column]


def _row_below_header(below: Sequence[TextRow]) -> TextRow | None:
    """The only row that may hold the units: the first, or the second if the first is ruled."""
    for row in below[:2]:
        if not is_rule(row.cells) or _has_unit(row.cells):
            return row
    return None


def _without_comment_mark(row: TextRow) -> list[object]:
    """The cells of a row, with "# dB" as "dB". A mark that stands alone is kept: % is a unit."""
    cells = list(row.cells)
    if row.marked:
        cells[0] = cells[0].lstrip("#/% ") or cells[0]
    return cells


def _units_of_cells(
    cells: Sequence[object], names: Sequence[str], known: Known
) -> list[str | None]:
    """For each cell its unit, "" if it says that there is none, or None if it looks like data."""
    units = [unit_in_cell(cell) for cell in cells]
    read = [column for column, name in enumerate(names[: len(cells)]) if known(name)]
    if not any(is_unit(units[column] or "") for column in read):
        return units
    # One column that is read has a real unit, so words in the others are units too, such as yes/no.
    for column in read:
        if units[column] is not None:
            continue
        cell = cells[column]
        if cell in (1, "1"):
            units[column] = ""
        elif isinstance(cell, str) and cell.strip()[:1].isalpha():
            units[column] = tidy(cell)
    return units


def _is_units_throughout(cells: Sequence[object], units: Sequence[str | None]) -> bool:
    """Whether no cell looks like data, and the row has a real unit or several dashes."""
    if None in units:
        return False
    dashes = sum(str(cell).strip(" :()[]") in _DASHES for cell in cells)
    return _has_unit(cells) or dashes > 1


def _is_units_where_read(units: Sequence[str | None], names: Sequence[str], known: Known) -> bool:
    """Whether the columns that are read have at least one unit, and nothing that looks like data.

    A column also counts as read if its unit completes a known header, as dB does below "SNR".
    """
    read = []
    for name, unit in zip(names, units, strict=True):
        if not name:
            continue
        if known(name) or (unit and known(f"{name} ({unit})")):
            read.append(unit)
    return None not in read and any(read)


def _has_unit(cells: Sequence[object]) -> bool:
    return any(is_unit(unit_in_cell(cell) or "") for cell in cells)


def with_unit(name: str, unit: str, known: Known) -> str:
    """A header, with its unit if it would not say what it holds without.

    >>> with_unit("SNR", "db", lambda name: name == "SNR (dB)"), with_unit("time", "s", bool)
    ('SNR (dB)', 'time')
    """
    if not (name and unit) or split_unit(name)[1] == unit:
        return name
    full = f"{name} ({_USUAL_SPELLING.get(unit, unit)})"
    if known(full):
        return name if known(name) else full
    # A linear column keeps its unit, so that it is not taken for one in decibels.
    return full if unit in LINEAR else name
