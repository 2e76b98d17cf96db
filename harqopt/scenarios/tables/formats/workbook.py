"""xlsx workbooks: choosing the sheet, and taking each cell as the user sees it."""

import re
import warnings
import zipfile
from collections.abc import Iterator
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

_SHEET_ROWS = 1_048_576
# Our own workbooks list the fields of their study here.
_OWN_SHEET = "assumptions"
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})"')
# Bytes shared by two blocks of a sheet's XML, so that no tag is cut in both.
_OVERLAP = 64


def read_xlsx(file: BinaryIO, request: Request) -> Table:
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
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        if is_device_fault(error):
            raise
        raise InputError(f"{request.name}: a damaged workbook ({shown(error)}).") from error


def _read(file: BinaryIO, request: Request, uncomputed: bool) -> Table:
    with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
        sheet = _Sheet(_choose_sheet(book.worksheets, request), request.name)
        notes = _on_other_sheets(book.worksheets, sheet.values, request)
        if len(book.worksheets) > 1:
            request = replace(request, name=f"{request.name}, sheet {shown(sheet.values.title)}")
        has_formulas, merged = _scan(sheet.values)
        first = leading(_filled_down(sheet.records(), merged, 0), request.options)
        header = find_header(first, request) or Header(0, [], 0)
        first = leading(_filled_down(sheet.records(), merged, header.number), request.options)
        _, units = find_units_row([r for r in first if r.number > header.number], header, request)
        columns = list(enumerate(zip(header.names, units, strict=True)))
        sheet = _Sheet(
            sheet.values,
            sheet.name,
            openpyxl.load_workbook(file, read_only=True)[sheet.values.title]
            if has_formulas
            else None,
            uncomputed,
            percent=tuple(
                i
                for i, (name, unit) in columns
                if is_percent(name) or (unit in PERCENT and request.known(name))
            ),
            read=tuple(i for i, (name, _) in columns if request.known(name)),
        )
        records = _filled_down(sheet.records(), merged, header.number)
        table = build_table(records, request, mixed_column, formats=sheet.formats)
        return replace(table, notes=notes + table.notes)


def _on_other_sheets(sheets: list[Any], chosen: Any, request: Request) -> tuple[Note, ...]:
    others = [
        sheet.title
        for sheet in (sheets if request.options.sheet is None else ())
        if sheet is not chosen and sheet.title != _OWN_SHEET and any(_rows(sheet))
    ]
    note = f"{request.name}: read the sheet {shown(chosen.title)}, and not {listed(others)}."
    return (Note.unused(note),) if others else ()


@dataclass(frozen=True)
class _Sheet:
    values: Any
    name: str
    formulas: Any = None  # the same sheet, with formulas in place of their values
    uncomputed: bool = False
    percent: tuple[int, ...] = ()  # the columns whose header or row of units says %
    read: tuple[int, ...] = ()  # the columns with a known header
    formats: dict[int, set[str]] = field(default_factory=dict)  # the units seen in each column

    def records(self) -> Iterator[TextRow]:
        sources = repeat(()) if self.formulas is None else _rows(self.formulas)
        for number, (row, source) in enumerate(zip(_rows(self.values), sources, strict=False), 1):
            if number > _SHEET_ROWS:
                raise InputError(f"{self.name}: more rows than a sheet can hold.")
            cells = [self._seen(cell, column) for column, cell in enumerate(row)]
            for column, cell in enumerate(source):
                if cell.data_type == "f" and self._lacks_value(row[column]):
                    cells[column] = cell.value if isinstance(cell.value, str) else "=..."
            while cells and cells[-1] == "":
                cells.pop()
            check_size(self.name, number, len(cells))
            marked = len(cells) == 1 and str(cells[0]).startswith(COMMENT_MARKS)
            yield TextRow(number, cells, marked)

    def _lacks_value(self, cell: Any) -> bool:
        if cell.value is None:
            return bool(cell.data_type != "str")
        return bool(self.uncomputed and cell.value == 0)

    def _seen(self, cell: Any, column: int) -> object:
        value = cell.value
        if value is None or isinstance(value, str):
            return unescape(value or "")
        if type(value) not in (int, float) or not cell.has_style:
            return value
        code = cell.number_format
        unit, scaled = _read_format(code)
        if scaled and column in self.percent:
            return float(Decimal(repr(value)).scaleb(2))
        if unit in PERCENT and not scaled:
            is_lost = column in self.read and column not in self.percent
            return f"{number_text(value)}%" if is_lost else value
        if unit:
            self.formats.setdefault(column, set()).add(unit)
        if type(value) is int and code.startswith("00") and not code.strip("0"):
            return str(value).zfill(len(code))
        return value


@lru_cache(maxsize=256)
def _read_format(code: str) -> tuple[str, bool]:
    return unit_in_format(code), scales_to_percent(code)


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs record a wrong extent
    yield from sheet.iter_rows()


def _choose_sheet(sheets: list[Any], request: Request) -> Any:
    titles = [sheet.title for sheet in sheets]
    if request.options.sheet is not None:
        asked = str(request.options.sheet)
        for names in (
            titles,
            [t.lower() for t in titles],
            [str(i + 1) for i in range(len(titles))],
        ):
            if asked in names:
                return sheets[names.index(asked)]
        raise InputError(
            f"{request.name}: there is no sheet {quoted(asked)}.{suggestion(asked, titles)} "
            f"The sheets are {listed(titles)}."
        )
    shown_sheets = [s for s in sheets if s.sheet_state == "visible" and s.title != _OWN_SHEET]
    if len(sheets := shown_sheets or sheets) == 1:
        return sheets[0]
    headers = [
        (
            sheet,
            find_header(leading(_Sheet(sheet, request.name).records(), request.options), request),
        )
        for sheet in sheets
    ]
    filled = [sheet for sheet, header in headers if header]
    fitting = [sheet for sheet, header in headers if header and header.recognised] or filled
    if len(fitting) > 1:
        raise InputError(
            f"{request.name}: several sheets could hold the table "
            f"({listed([sheet.title for sheet in fitting])}). Choose one with --sheet."
        )
    return (fitting or sheets)[0]


def _scan(sheet: Any) -> tuple[bool, set[str]]:
    """Whether a sheet has formulas, and its merged ranges: openpyxl's stream tells neither."""
    has_formulas, merged, tail = False, set(), b""
    with sheet._get_source() as xml:
        while block := xml.read(MEGABYTE):
            block, tail = tail + block, block[-_OVERLAP:]
            has_formulas = has_formulas or bool(_FORMULA.search(block))
            merged |= {found.decode() for found in _MERGED.findall(block)}
    return has_formulas, merged


def _filled_down(records: Iterator[TextRow], merged: set[str], header: int) -> Iterator[TextRow]:
    """A cell merged over several rows holds for each, where the file leaves all but one empty.

    One that starts in the row `header` or above it ends there.
    """
    starts: dict[int, list[tuple[int, int]]] = {}
    for left, top, _, bottom in map(range_boundaries, merged):
        last = bottom if top > header else min(bottom, header)
        if top < last and left <= MAX_COLUMNS:
            starts.setdefault(top, []).append((left - 1, last))
    running: dict[int, tuple[object, int]] = {}
    for record in records:
        cells = record.cells
        for column, bottom in starts.get(record.number, ()):
            if column < len(cells):
                running[column] = cells[column], bottom
        for column, (value, bottom) in running.items():
            if cells and record.number <= bottom:
                cells += [""] * (column + 1 - len(cells))
                cells[column] = value
        yield record
