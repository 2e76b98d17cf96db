"""A row of units below the header."""

from collections.abc import Sequence
from itertools import zip_longest

from harqopt.errors import InputError
from harqopt.scenarios.tables.find_header import Header, Known, Request, TextRow, is_rule
from harqopt.scenarios.tables.units import LINEAR, is_unit, split_unit, unit_in_cell
from harqopt.scenarios.text.cells import tidy

_SPELT = {"db": "dB", "hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz", "bit/s/hz": "bit/s/Hz"}


def find_units_row(
    below: Sequence[TextRow], header: Header, request: Request, separator: str = ""
) -> tuple[TextRow | None, list[str]]:
    """The row of units or of mere dashes among the records `below`, and each column's unit.

    Raises:
        InputError: for units between spaces that cannot be assigned to their columns.
    """
    nothing = [""] * len(header.names)
    record = next((r for r in below[:2] if not is_rule(r.cells) or _has_unit(r.cells)), None)
    if record is None or header.numbered:
        return None, nothing
    cells = list(record.cells)
    if record.marked and (bare := cells[0].lstrip("#/% ")):
        cells[0] = bare
    units = list(map(unit_in_cell, cells))
    if any(
        u and is_unit(u) and request.known(n) for n, u in zip(header.names, units, strict=False)
    ):
        # Beside a plain unit, other words under known headers are units too, such as yes/no.
        words = [tidy(c) if isinstance(c, str) and c.strip()[:1].isalpha() else None for c in cells]
        for at, name in enumerate(header.names[: len(cells)]):
            if units[at] is None and request.known(name):
                units[at] = "" if cells[at] in (1, "1") else words[at]
    pairs = list(zip_longest(header.names, units, fillvalue=""))[: len(header.names)]
    read = [
        u
        for name, u in pairs
        if name and (request.known(name) or (u and request.known(f"{name} ({u})")))
    ]
    dashes = sum(str(cell).strip(" :()[]") in ("-", "--", "—") for cell in cells)
    plainly = None not in units and (_has_unit(cells) or dashes > 1)
    if not plainly and (None in read or not any(read)):
        return None, nothing
    if separator == " " and len(units) != len(header.names):
        if None in units:
            return None, nothing
        if {*units} <= {"", "db"}:
            return record, nothing
        raise InputError(
            f"{request.name}, row {record.number}: between spaces there is no telling which "
            "column each unit belongs to. Write - for a column without a unit."
        )
    return record, [unit or "" for _, unit in pairs]


def _has_unit(cells: Sequence[object]) -> bool:
    return any(is_unit(unit_in_cell(cell) or "") for cell in cells)


def with_unit(name: str, unit: str, known: Known) -> str:
    """A header, with its unit if it would not say what it holds without.

    >>> with_unit("SNR", "db", lambda name: name == "SNR (dB)"), with_unit("time", "s", bool)
    ('SNR (dB)', 'time')
    """
    if not (name and unit) or split_unit(name)[1] == unit:
        return name
    full = f"{name} ({_SPELT.get(unit, unit)})"
    is_telling = not known(name) if known(full) else unit in LINEAR
    return full if is_telling else name
