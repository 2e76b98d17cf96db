"""A user's table as it was read, and its columns as validated numbers."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from dataclasses import field as declared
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


@dataclass(frozen=True, eq=False)
class Table:
    """Cells under the user's own headers. Those of a text file are text, with null for empty."""

    name: str
    cells: pa.Table
    row_numbers: IntArray  # as a spreadsheet or an editor shows them
    options: ReadOptions
    notes: tuple[Note, ...] = ()  # sentences for standard error: what was assumed or skipped
    separator: str = ""
    frame: pd.DataFrame | None = None  # the DataFrame that it came from, column for column
    # By header, in lower case: the units that a row below the header or the cells' formats show.
    units: Mapping[str, str] = declared(default_factory=dict)
    # For each header that came more than once, the names that its later columns were given.
    repeats: Mapping[str, list[str]] = declared(default_factory=dict)

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def headers(self) -> list[str]:
        return list(self.cells.column_names)

    def place(self, row: int, header: str | None = None) -> str:
        """The start of a message about the row at position `row`."""
        label = self.row_numbers[row] if self.frame is None else shown(self.frame.index[row])
        return f"{self.name}, row {label}" + (f", column {shown(header)}" if header else "")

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
        return [found[0] for name in self.options.keep if len(found := self._called(name)) == 1]

    def not_kept(self) -> list[str]:
        """The headers that a reader may interpret, as `--keep` does not pass them through."""
        kept = self.kept()
        return [header for header in self.headers if header not in kept]

    def _called(self, name: str) -> list[str]:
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
        found, decimal = problems or Problems(), self.decimal_mark({**(beside or {}), **fields})
        absent = dict.fromkeys(missing, is_missing) | dict.fromkeys(measured, is_unmeasured)
        values = {
            header: self._column(header, field, decimal, absent.get(header, is_empty), found)
            for header, field in fields.items()
        }
        if problems is None:
            found.refuse()
        return values

    def decimal_mark(self, fields: Mapping[str, Field]) -> str:
        """The decimal mark of the columns `fields`: a comma only where the file shows it."""
        if self.options.decimal:
            return self.options.decimal
        texts = {h: self.cells[h] for h in fields if is_text(self.cells[h])}
        if not any(has_mark(column, ",") for column in texts.values()):
            return "."
        # In a list of rounds, a comma may well be parting the values.
        single = [column for h, column in texts.items() if fields[h].kind is not Kind.PER_ROUND]
        comma, point = (
            any(has_mark(column, mark, as_decimal=True) for column in single) for mark in ",."
        )
        is_comma = (comma or not point) if self.separator == ";" else (comma and not point)
        return "," if is_comma else "."

    def _check_readable(self, header: str, field: Field) -> None:
        place = f"{self.name}, column {shown(header)}"
        if others := [name for name in self.repeats.get(header, ()) if name not in self.kept()]:
            raise InputError(
                f"{place}: a duplicate header. Rename or remove one, or pass the later one through "
                f"with --keep {quoted(others[0])}."
            )
        if (unit := self.units.get(header)) and not takes_unit(field, unit):
            raise InputError(
                f"{place}: the cells are in {quoted(unit)}, but {unit_rule(field)}. Convert the "
                "column, or pass it through with --keep."
            )

    def _column(
        self, header: str, field: Field, decimal: str, absent: Absent, problems: Problems
    ) -> FloatArray:
        self._check_readable(header, field)
        column, notation = self.cells[header], Notation(decimal, is_percent(header))
        if pa.types.is_float32(column.type):
            column = column.cast(pa.string())  # so that 0.1 stays 0.1
        elif column.type == pa.list_(pa.float32()):
            column = column.cast(pa.list_(pa.string()))
        numbers = plain_numbers(column, field, notation)
        pending = ~allowed(field, numbers)
        if column.null_count:
            pending &= to_floats(column.is_valid()) > 0
        values = numbers[:, None] if field.kind is Kind.PER_ROUND else numbers
        if not pending.any():
            return values
        cells, codes = distinct_cells(column, pending)
        parsed, errors = parse_cells(cells, field, notation, absent)
        rows = np.flatnonzero(pending)
        why = dict(
            zip(*(x[np.isin(codes, list(errors))].tolist() for x in (rows, codes)), strict=True)
        )
        problems.add(
            why, lambda row: f"{self.place(row, header)}: {errors[why[row]]}", self.row_numbers
        )
        if parsed.ndim == 2:
            values = np.pad(values, [(0, 0), (0, parsed.shape[1] - 1)], constant_values=np.nan)
        values[rows] = parsed[codes]
        return values
