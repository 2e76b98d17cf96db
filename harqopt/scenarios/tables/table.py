"""A user's table as it was read, and its columns as validated numbers.

`reader.read_table` returns a `Table`, whatever the format was. The caller decides which header
holds which field, and `Table.parse` then gives the values, or names each bad cell by row and
column. The cells themselves stay as they were, so that they can pass through to the output.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from dataclasses import field as declared
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from harqopt._arrays import FloatArray, IntArray
from harqopt._arrow import to_floats
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import Field, Kind
from harqopt.scenarios.tables.header_parser import header_key, parse_header
from harqopt.scenarios.tables.numbers import (
    Absent,
    distinct_cells,
    has_decimal_number,
    has_mark,
    parse_cells,
    plain_numbers,
)
from harqopt.scenarios.tables.numbers import is_text as is_text
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.units import is_percent, takes_unit, unit_rule
from harqopt.scenarios.text.cells import (
    Notation,
    allowed,
    is_empty,
    is_missing,
    is_unmeasured,
)
from harqopt.scenarios.text.problems import Problems, listed, quoted, shown, suggestion

if TYPE_CHECKING:
    import pandas as pd

# This many rows of all columns are inspected for the decimal mark. More cost time.
_INSPECTED_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Table:
    """Cells under the user's own headers.

    Attributes:
        name: what messages call the input.
        cells: the columns. Those of a text file are text, with null for an empty cell.
        row_numbers: each row's number as a spreadsheet or an editor shows it, (rows,).
        options: the options that the table was read with.
        notes: what was assumed or skipped, for standard error.
        separator: that of a text file, or the empty string.
        frame: the DataFrame that the table came from, column for column.
        units: by header, the unit in lower case that a row of units or the cells' formats show.
        repeats: for each header that came more than once, the names given to its later columns.
    """

    name: str
    cells: pa.Table
    row_numbers: IntArray
    options: ReadOptions
    notes: tuple[Note, ...] = ()
    separator: str = ""
    frame: pd.DataFrame | None = None
    units: Mapping[str, str] = declared(default_factory=dict)
    repeats: Mapping[str, list[str]] = declared(default_factory=dict)

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def headers(self) -> list[str]:
        """The columns' names, which are distinct."""
        return list(self.cells.column_names)

    def place(self, row: int, header: str | None = None) -> str:
        """The start of a message about the row at position `row`."""
        label = self.row_numbers[row] if self.frame is None else shown(self.frame.index[row])
        if header:
            return f"{self.name}, row {label}, column {shown(header)}"
        return f"{self.name}, row {label}"

    def find(self, name: str) -> str:
        """The header that the user means by `name`, whatever its case, spaces and brackets."""
        found = self._called(name)
        if len(found) != 1:
            raise InputError(
                f"{self.name}: there is no column {quoted(name)}.{suggestion(name, self.headers)} "
                f"The columns are {listed(self.headers)}."
            )
        return found[0]

    def kept(self) -> list[str]:
        """The headers that `--keep` names. Other names may be meant for another table."""
        matches = map(self._called, self.options.keep)
        return [headers[0] for headers in matches if len(headers) == 1]

    def not_kept(self) -> list[str]:
        """The headers that a reader may interpret, as `--keep` does not pass them through."""
        kept = self.kept()
        return [header for header in self.headers if header not in kept]

    def _called(self, name: str) -> list[str]:
        """The headers that match `name`: exactly, or else by key, or else but for their unit."""
        key = header_key(name)
        return (
            [header for header in self.headers if header == name]
            or [header for header in self.headers if header_key(header) == key]
            or [header for header in self.units if parse_header(header).stem_key == key]
        )

    def unit_of(self, header: str) -> str:
        """The unit that the user sees with a column, in lower case; or nothing."""
        return self.units.get(header) or parse_header(header).unit

    def parse(
        self,
        fields: Mapping[str, Field],
        problems: Problems | None = None,
        *,
        missing: Collection[str] = (),
        measured: Collection[str] = (),
        beside: Mapping[str, Field] | None = None,
    ) -> dict[str, FloatArray]:
        """The columns named by the keys of `fields`, as valid values; NaN for an empty cell.

        Under the headers in `missing`, NaN, N/A and the like count as empty too; under those in
        `measured`, so do infinities and spreadsheets' errors. Bad cells are refused together, or
        left as NaN and added to `problems` for the caller to refuse. The columns `beside` are read
        elsewhere, and help to tell the decimal mark.
        """
        found = problems or Problems()
        decimal = self.decimal_mark({**(beside or {}), **fields})
        values = {}
        for header, field in fields.items():
            absent: Absent = is_empty
            if header in measured:
                absent = is_unmeasured
            elif header in missing:
                absent = is_missing
            values[header] = self._parse_column(header, field, decimal, absent, found)
        if problems is None:
            found.refuse()
        return values

    def decimal_mark(self, fields: Mapping[str, Field]) -> str:
        """The decimal mark of the columns `fields`: a comma only where the file shows it."""
        if self.options.decimal:
            return self.options.decimal
        texts = {header: self.cells[header] for header in fields if is_text(self.cells[header])}
        has_comma = any(has_mark(column, ",") for column in texts.values())
        if not has_comma and self._mark_of_all_columns != ",":
            return "."
        # In a list of rounds, a comma may well be parting the values.
        single = [texts[header] for header in texts if fields[header].kind is not Kind.PER_ROUND]
        shows_comma = any(has_mark(column, ",", as_decimal=True) for column in single)
        shows_point = any(has_mark(column, ".", as_decimal=True) for column in single)
        if shows_comma != shows_point:
            return "," if shows_comma else "."
        # These cells do not decide, but 1.000 may be a thousand if another column has 7,76.
        # Other columns say nothing about the commas in a list of rounds.
        has_lists = len(single) < len(texts)
        if self._mark_of_all_columns and not has_lists:
            return self._mark_of_all_columns
        # Files with semicolons mostly have decimal commas.
        return "," if self.separator == ";" else "."

    @cached_property
    def _mark_of_all_columns(self) -> str | None:
        """The decimal mark that the first rows of a text file show, if they show just one.

        Where commas separate the columns it is None, as a comma in a cell then mostly parts a list.
        """
        if self.separator in ("", ","):
            return None
        texts = [
            column for column in self.cells.slice(0, _INSPECTED_ROWS).columns if is_text(column)
        ]
        marks = [mark for mark in ",." if any(has_decimal_number(text, mark) for text in texts)]
        return marks[0] if len(marks) == 1 else None

    def _check_readable(self, header: str, field: Field) -> None:
        """Refuse a column whose header is repeated, or whose cells are shown in the wrong unit."""
        place = f"{self.name}, column {shown(header)}"
        others = [name for name in self.repeats.get(header, ()) if name not in self.kept()]
        if others:
            raise InputError(
                f"{place}: a duplicate header. Rename or remove one, or pass the later one through "
                f"with --keep {quoted(others[0])}."
            )
        unit = self.units.get(header)
        if unit and not takes_unit(field, unit):
            raise InputError(
                f"{place}: the cells are in {quoted(unit)}, but {unit_rule(field)}. Convert the "
                "column, or pass it through with --keep."
            )

    def _parse_column(
        self, header: str, field: Field, decimal: str, absent: Absent, problems: Problems
    ) -> FloatArray:
        """The values of one column: (rows,), or (rows, longest list) for a field of each round."""
        self._check_readable(header, field)
        column = _float32_as_text(self.cells[header])
        notation = Notation(decimal, is_percent(header))

        # Plain numbers are converted all at once. Those in the field's range are then done.
        numbers = plain_numbers(column, field, notation)
        pending = ~allowed(field, numbers)
        if column.null_count:
            pending &= to_floats(column.is_valid()) > 0
        values = numbers[:, None] if field.kind is Kind.PER_ROUND else numbers
        if not pending.any():
            return values

        # Of the other cells, each distinct one is parsed once. `codes` tells which one a row has.
        rows = np.flatnonzero(pending)
        cells, codes = distinct_cells(column, pending)
        parsed, errors = parse_cells(cells, field, notation, absent)
        is_bad = np.isin(codes, list(errors))
        code_of_bad_row = dict(zip(rows[is_bad].tolist(), codes[is_bad].tolist(), strict=True))

        def message(row: int) -> str:
            return f"{self.place(row, header)}: {errors[code_of_bad_row[row]]}"

        problems.add(code_of_bad_row, message, self.row_numbers)
        if parsed.ndim == 2:
            values = np.pad(values, [(0, 0), (0, parsed.shape[1] - 1)], constant_values=np.nan)
        values[rows] = parsed[codes]
        return values


def _float32_as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Single-precision numbers go through their text, so that 0.1 stays 0.1 in double precision."""
    if pa.types.is_float32(column.type):
        return column.cast(pa.string())
    if column.type == pa.list_(pa.float32()):
        return column.cast(pa.list_(pa.string()))
    return column
