"""A table with a scenario in each row, and the columns that pass through with it.

`site_columns.read_sites` makes a `SiteList`. `Scenarios` takes the fields' values from it, and the
columns that start each row of the results.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._arrow import to_arrow
from harqopt._notes import Note
from harqopt.scenarios.fields import FIELDS, Kind, WorkOrder
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.tables.units import is_percent

if TYPE_CHECKING:
    import pandas as pd

# Scenarios that differ in these cannot even be evaluated in one call.
_STRUCTURE = ("rounds", "relay", "combining")
# Beyond this, a float does not hold every whole number.
_EXACT_INTEGERS = 2**53


@dataclass(frozen=True, eq=False)
class SiteList:
    """A site list whose columns have been sorted out and read.

    Attributes:
        headers: the header of each field that is read.
        values: the values of each field that is read, shaped as in `Batch.given`.
        output: the header of each column of the output, by its name there.
        decimal: the file's decimal mark.
        unreadable: the rows not to check, since a bad cell is reported or there is nothing to do.
        without_rate: the rows for which an earlier run says that it found no rate.
    """

    table: Table
    headers: Mapping[str, str]
    values: Mapping[str, FloatArray]
    output: Mapping[str, str]
    decimal: str
    unreadable: BoolArray
    without_rate: BoolArray
    notes: tuple[Note, ...]

    def __len__(self) -> int:
        return len(self.table)

    def place(self, row: int, field: str) -> str:
        """The file, the row and the column of a field's cell, for a message."""
        return self.table.place(row, self.headers.get(field))

    def describe(self) -> dict[str, object]:
        return {"name": self.table.name, "rows": len(self), "columns": list(self.output)}

    def without(self, fields: Collection[str]) -> Self:
        """The site list in which the columns of these `fields` pass through unread."""
        return replace(
            self,
            headers={name: header for name, header in self.headers.items() if name not in fields},
            values={name: values for name, values in self.values.items() if name not in fields},
        )

    def sorted_rows(self, work_orders: Mapping[str, WorkOrder]) -> IntArray:
        """The rows, sorted by their fields so that those with equal links are neighbours."""
        names = sorted(self.values, key=lambda name: (name not in _STRUCTURE, work_orders[name]))
        keys: list[FloatArray] = []
        for name in names:
            # A per-round field has a key for each round.
            keys.extend(self.values[name].reshape(len(self), -1).T)
        varying = [key for key in keys if (key != key[0]).any()]
        if not varying:
            return np.arange(len(self))
        # `lexsort` sorts by its last key first.
        return np.lexsort(varying[::-1])

    def columns(self, rows: IntArray, verbatim: bool) -> dict[str, Any]:
        """The output's columns at the table's `rows`, as Arrow arrays. See `Scenarios.columns`."""
        # Arrow joins all chunks before it takes, so hand it only those that the rows lie in.
        low, high = (int(rows.min()), int(rows.max())) if len(rows) else (0, 0)
        cells = self.table.cells.select(list(self.output.values()))[low : high + 1]
        columns = dict(zip(self.output, cells.take(to_arrow(rows - low)).columns, strict=True))
        for name, header in self.headers.items():
            if is_text(columns[header]):
                columns[header] = self._from_text(name, columns[header], rows, verbatim)
        return columns

    def _from_text(self, name: str, cells: pa.ChunkedArray, rows: IntArray, verbatim: bool) -> Any:
        """The output's column for a field that was read from the text `cells`.

        It holds the parsed numbers, unless only the text says the same under the same header.
        """
        kind = FIELDS[name].kind
        values = self.values[name]
        has_lists = values.ndim == 2 and values.shape[1] > 1
        if verbatim or has_lists or kind is Kind.CHOICE or is_percent(self.headers[name]):
            # Like the separator, the decimal comma belongs to the file and not to the value.
            if self.decimal == ",":
                return pc.replace_substring_regex(cells, r",([0-9])", r".\1")
            return cells
        types = {Kind.INTEGER: pa.int64(), Kind.BOOLEAN: pa.bool_()}
        numbers = to_arrow(values[rows].ravel())
        return numbers.cast(types.get(kind, pa.float64()))

    def frame(self, rows: IntArray) -> pd.DataFrame:
        """The output's columns at the table's `rows`, as a DataFrame. See `Scenarios.frame`."""
        original = self.table.frame
        if original is None:
            cells = pa.table(self.columns(rows, verbatim=False))
            frame: pd.DataFrame = cells.to_pandas()
            for header, column in _long_integers(cells).items():
                frame[header] = column
            return frame.reindex(range(len(rows)))
        frame = original.take(rows)
        if list(self.output) == self.table.headers:
            return frame
        positions = [self.table.headers.index(header) for header in self.output.values()]
        own_labels = list(frame.columns)
        # A column that is not renamed keeps the DataFrame's own label, which need not be text.
        labels = []
        for (name, header), position in zip(self.output.items(), positions, strict=True):
            labels.append(own_labels[position] if name == header else name)
        return frame.iloc[:, positions].set_axis(labels, axis=1)


def _long_integers(cells: pa.Table) -> dict[str, Any]:
    """The columns of whole numbers that pandas would round, as a missing one makes them floats."""
    import pandas as pd

    dtypes: dict[pa.DataType, Any] = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    nullable = {}
    for header, column in zip(cells.column_names, cells.columns, strict=True):
        if column.type in dtypes and 0 < column.null_count < len(column):
            least, most = pc.min_max(column).as_py().values()
            if max(-least, most) > _EXACT_INTEGERS:
                nullable[header] = dtypes[column.type].__from_arrow__(column)
    return nullable
