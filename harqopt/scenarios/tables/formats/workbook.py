"""xlsx workbooks: choosing the sheet, and taking each cell as the user sees it.

What a user sees is not always what the file stores: a number format may add a unit or show a
percentage, a merged cell is stored once, and a formula may lack its value. This module settles
those, and hands the rows to `rows.build_table`. openpyxl streams the sheet, so that a large one is
never held as its objects.
"""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import lru_cache
from itertools import repeat
from typing import Any, BinaryIO

import openpyxl
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.escape import unescape

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.tables.columns import check_size, check_unpacked
from harqopt.scenarios.tables.files import MEGABYTE, is_device_fault
from harqopt.scenarios.tables.find_header import (
    COMMENT_MARKS,
    MAX_COLUMNS,
    Header,
    Request,
    TextRow,
    find_header,
    leading,
)
from harqopt.scenarios.tables.formats.frames import mixed_column
from harqopt.scenarios.tables.rows import build_table
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.tables.units import PERCENT, is_percent, scales_to_percent, unit_in_format
from harqopt.scenarios.tables.units_row import find_units_row
from harqopt.scenarios.text.cells import number_text
from harqopt.scenarios.text.problems import listed, quoted, shown, suggestion

# Excel allows this many rows, so a sheet with more is damaged.
_SHEET_ROWS = 1_048_576
# Our own workbooks list the fields of their study here.
_OWN_SHEET = "assumptions"
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})"')
# Two blocks of a sheet's XML share this many bytes, so that no tag is cut in both.
_OVERLAP = 64
# The meaning of this many number formats is remembered. A workbook seldom has more.
_CACHED_FORMATS = 256


def read_xlsx(file: BinaryIO, request: Request) -> Table:
    """The table in a workbook. Whatever its parsers raise for damage becomes an InputError."""
    try:
        with zipfile.ZipFile(file) as archive:
            check_unpacked(request.name, sum(entry.file_size for entry in archive.infolist()))
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(f"{request.name}: an archive, not xlsx. Save it as xlsx or CSV.")
            # Programs that write formulas without computing them ask for this.
            uncomputed = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        with warnings.catch_warnings():
            # Its warnings are about styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read(file, request, uncomputed)
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        # openpyxl lets through whatever its zip and XML parsers raise.
        if is_device_fault(error):
            raise
        raise InputError(f"{request.name}: a damaged workbook ({shown(error)}).") from error


def _read(file: BinaryIO, request: Request, uncomputed: bool) -> Table:
    """Read the header first, since what a cell's format means depends on the cell's column."""
    with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
        values = _choose_sheet(book.worksheets, request)
        notes = _note_on_other_sheets(book.worksheets, values, request)
        sheet = _Sheet(values, request.name)
        if len(book.worksheets) > 1:
            request = replace(request, name=f"{request.name}, sheet {shown(values.title)}")
        has_formulas, merged = _scan(values)
        header, units = _header_and_units(sheet, merged, request)

        formulas = None
        if has_formulas:
            formulas = openpyxl.load_workbook(file, read_only=True)[values.title]
        read_columns, percent_columns = set(), set()
        for column, (name, unit) in enumerate(zip(header.names, units, strict=True)):
            if request.known(name):
                read_columns.add(column)
            if is_percent(name) or (unit in PERCENT and request.known(name)):
                percent_columns.add(column)
        sheet = _Sheet(values, sheet.name, formulas, uncomputed, percent_columns, read_columns)

        records = _filled_down(sheet.records(), merged, header.number)
        table = build_table(records, request, mixed_column, formats=sheet.formats)
        return replace(table, notes=notes + table.notes)


def _note_on_other_sheets(sheets: list[Any], chosen: Any, request: Request) -> tuple[Note, ...]:
    """A note on the sheets with content that are not read, unless the user chose the sheet."""
    if request.options.sheet is not None:
        return ()
    others = [
        sheet.title
        for sheet in sheets
        if sheet is not chosen and sheet.title != _OWN_SHEET and any(_rows(sheet))
    ]
    if not others:
        return ()
    note = f"{request.name}: read the sheet {shown(chosen.title)}, and not {listed(others)}."
    return (Note.unused(note),)


@dataclass(frozen=True)
class _Sheet:
    """A sheet, and what is needed to take its cells as the user sees them.

    Attributes:
        values: openpyxl's sheet, with the stored value of each formula.
        name: what messages call the workbook.
        formulas: the same sheet with formulas in place of their values, if it has any.
        uncomputed: whether the workbook's formulas were saved without being computed.
        percent_columns: the positions of the columns whose header or row of units says %.
        read_columns: the positions of the columns with a known header.
        formats: by a column's position, the units that its cells' formats show. `records` fills it.
    """

    values: Any
    name: str
    formulas: Any = None
    uncomputed: bool = False
    percent_columns: Collection[int] = ()
    read_columns: Collection[int] = ()
    formats: dict[int, set[str]] = field(default_factory=dict)

    def records(self) -> Iterator[TextRow]:
        """The rows from the top, without the empty cells at their ends."""
        formula_rows = repeat(()) if self.formulas is None else _rows(self.formulas)
        rows = zip(_rows(self.values), formula_rows, strict=False)
        for number, (row, formula_row) in enumerate(rows, 1):
            if number > _SHEET_ROWS:
                raise InputError(f"{self.name}: more rows than a sheet can hold.")
            cells = [self._as_seen(cell, column) for column, cell in enumerate(row)]
            # A formula without a value is kept as text, which is refused if its column is read.
            for column, cell in enumerate(formula_row):
                if cell.data_type == "f" and self._lacks_value(row[column]):
                    cells[column] = cell.value if isinstance(cell.value, str) else "=..."
            while cells and cells[-1] == "":
                cells.pop()
            check_size(self.name, number, len(cells))
            marked = len(cells) == 1 and str(cells[0]).startswith(COMMENT_MARKS)
            yield TextRow(number, cells, marked)

    def _lacks_value(self, cell: Any) -> bool:
        """Whether the cell of a formula has no stored result."""
        if cell.value is None:
            # A formula that gave empty text has no value either, but its type is "str".
            return bool(cell.data_type != "str")
        # Programs that do not compute their formulas store 0 for each.
        return bool(self.uncomputed and cell.value == 0)

    def _as_seen(self, cell: Any, column: int) -> object:
        """A cell's value, with what its number format adds to the meaning."""
        value = cell.value
        if value is None or isinstance(value, str):
            return unescape(value or "")
        if type(value) not in (int, float) or not cell.has_style:
            return value
        code = cell.number_format
        unit, is_scaled = _read_format(code)
        if is_scaled and column in self.percent_columns:
            # The cell stores 0.05 and shows 5%. Under a header that says %, that is the number 5.
            return float(Decimal(repr(value)).scaleb(2))
        if unit in PERCENT and not is_scaled:
            # The cell stores 5 and shows 5%. It needs the sign, unless its header has one.
            if column in self.read_columns and column not in self.percent_columns:
                return f"{number_text(value)}%"
            return value
        if unit:
            self.formats.setdefault(column, set()).add(unit)
        if type(value) is int and code.startswith("00") and not code.strip("0"):
            # A format such as 0000 gives an identifier its leading zeros.
            return str(value).zfill(len(code))
        return value


def _header_and_units(
    sheet: _Sheet, merged: set[str], request: Request
) -> tuple[Header, list[str]]:
    """The header of a sheet, which is empty if there is none, and the unit below each name."""
    opening = leading(_filled_down(sheet.records(), merged, 0), request.options)
    header = find_header(opening, request) or Header(0, [], 0)
    # The rows are read again, now that merged names can be kept from filling the rows below.
    opening = leading(_filled_down(sheet.records(), merged, header.number), request.options)
    below = [record for record in opening if record.number > header.number]
    _, units = find_units_row(below, header, request)
    return header, units


@lru_cache(maxsize=_CACHED_FORMATS)
def _read_format(code: str) -> tuple[str, bool]:
    """The unit that a number format prints, and whether it shows a hundred times the value."""
    return unit_in_format(code), scales_to_percent(code)


def _rows(sheet: Any) -> Iterator[Any]:
    # Some programs record a wrong extent, at which openpyxl would stop.
    sheet.reset_dimensions()
    yield from sheet.iter_rows()


def _choose_sheet(sheets: list[Any], request: Request) -> Any:
    """The sheet that the user names, or else the only one that may hold the table."""
    if request.options.sheet is not None:
        return _named_sheet(sheets, str(request.options.sheet), request.name)
    visible = [
        sheet for sheet in sheets if sheet.sheet_state == "visible" and sheet.title != _OWN_SHEET
    ]
    sheets = visible or sheets
    if len(sheets) == 1:
        return sheets[0]

    with_header, with_known_names = [], []
    for sheet in sheets:
        opening = leading(_Sheet(sheet, request.name).records(), request.options)
        header = find_header(opening, request)
        if header is None:
            continue
        with_header.append(sheet)
        if header.recognised:
            with_known_names.append(sheet)
    fitting = with_known_names or with_header
    if len(fitting) > 1:
        raise InputError(
            f"{request.name}: several sheets could hold the table "
            f"({listed([sheet.title for sheet in fitting])}). Choose one with --sheet."
        )
    return (fitting or sheets)[0]


def _named_sheet(sheets: list[Any], asked: str, name: str) -> Any:
    """The sheet with the title `asked`, as it is or in lower case, or with that number from 1."""
    titles = [sheet.title for sheet in sheets]
    lower_case = [title.lower() for title in titles]
    numbers = [str(position + 1) for position in range(len(titles))]
    for labels in (titles, lower_case, numbers):
        if asked in labels:
            return sheets[labels.index(asked)]
    raise InputError(
        f"{name}: there is no sheet {quoted(asked)}.{suggestion(asked, titles)} "
        f"The sheets are {listed(titles)}."
    )


def _scan(sheet: Any) -> tuple[bool, set[str]]:
    """Whether a sheet has formulas, and its merged ranges: openpyxl's stream tells neither."""
    has_formulas = False
    merged = set()
    tail = b""
    with sheet._get_source() as xml:
        while fresh := xml.read(MEGABYTE):
            block = tail + fresh
            tail = fresh[-_OVERLAP:]
            has_formulas = has_formulas or bool(_FORMULA.search(block))
            merged |= {found.decode() for found in _MERGED.findall(block)}
    return has_formulas, merged


def _filled_down(
    records: Iterator[TextRow], merged: set[str], header_row: int
) -> Iterator[TextRow]:
    """Give a cell that is merged over several rows to each of them, as the file has it only once.

    `merged` has ranges such as "A2:A5". One that starts in `header_row` or above it ends there.
    """
    # For each row in which ranges start, this has the column and the last row of each.
    starts: dict[int, list[tuple[int, int]]] = {}
    for left, top, _, bottom in map(range_boundaries, merged):
        last_row = bottom if top > header_row else min(bottom, header_row)
        if top < last_row and left <= MAX_COLUMNS:
            starts.setdefault(top, []).append((left - 1, last_row))

    # For each column, this has the value and the last row of the latest range.
    latest: dict[int, tuple[object, int]] = {}
    for record in records:
        cells = record.cells
        for column, last_row in starts.get(record.number, ()):
            if column < len(cells):
                latest[column] = cells[column], last_row
        for column, (value, last_row) in latest.items():
            if cells and record.number <= last_row:
                cells += [""] * (column + 1 - len(cells))
                cells[column] = value
        yield record
