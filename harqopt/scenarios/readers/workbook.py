"""xlsx workbooks: choosing the sheet, and taking each cell as the user sees it."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import repeat
from typing import Any, BinaryIO

import openpyxl
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.escape import unescape

from harqopt.errors import InputError
from harqopt.scenarios.problems import listed, quoted, shown, suggestion
from harqopt.scenarios.readers.files import MEGABYTE
from harqopt.scenarios.readers.find_header import (
    COMMENT_MARKS,
    Record,
    Request,
    build_table,
    check_size,
    find_header,
    leading,
)
from harqopt.scenarios.readers.frames import check_unpacked, mixed_column
from harqopt.scenarios.readers.headers import is_percent
from harqopt.scenarios.readers.table import Table

_SHEET_ROWS = 1_048_576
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
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            return _read(file, request, uncomputed)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{request.name}: a damaged workbook ({shown(error)}).") from error


def _read(file: BinaryIO, request: Request, uncomputed: bool) -> Table:
    with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
        sheet = _Sheet(_choose_sheet(book.worksheets, request), request.name)
        if len(book.worksheets) > 1:
            request = replace(request, name=f"{request.name}, sheet {shown(sheet.values.title)}")
        header = find_header(leading(sheet.records(), request.options), request)
        has_formulas, merged = _scan(sheet.values)
        sheet = replace(
            sheet,
            formulas=openpyxl.load_workbook(file, read_only=True)[sheet.values.title]
            if has_formulas
            else None,
            uncomputed=uncomputed,
            percent=tuple(
                i for i, name in enumerate(header.names if header else ()) if is_percent(name)
            ),
        )
        records = _filled_down(sheet.records(), merged, header.number if header else 0)
        return build_table(records, request, mixed_column)


@dataclass(frozen=True)
class _Sheet:
    values: Any
    name: str
    formulas: Any = None  # the same sheet, with formulas in place of their values
    uncomputed: bool = False
    percent: tuple[int, ...] = ()  # the columns whose header says (%)

    def records(self) -> Iterator[Record]:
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
            yield Record(number, cells, marked)

    def _lacks_value(self, cell: Any) -> bool:
        if cell.value is None:
            return bool(cell.data_type != "str")
        return bool(self.uncomputed and cell.value == 0)

    def _seen(self, cell: Any, column: int) -> object:
        value = cell.value
        if value is None or isinstance(value, str):
            return unescape(value or "")
        if column in self.percent and type(value) in (int, float) and "%" in cell.number_format:
            return float(Decimal(repr(value)).scaleb(2))
        if type(value) is int and cell.has_style and re.fullmatch("00+", cell.number_format):
            return str(value).zfill(len(cell.number_format))
        return value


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
    # Our own workbooks list the fields of their study on a sheet of assumptions.
    shown_sheets = [s for s in sheets if s.sheet_state == "visible" and s.title != "assumptions"]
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


def _filled_down(records: Iterator[Record], merged: set[str], header: int) -> Iterator[Record]:
    """A cell merged over several rows holds for each, where the file leaves all but one empty."""
    starts: dict[int, list[tuple[int, int]]] = {}
    for left, top, _, bottom in map(range_boundaries, merged):
        if header < top < bottom:
            starts.setdefault(top, []).append((left - 1, bottom))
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
