"""A table with a scenario in each row, and the columns that pass through with it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._arrow import to_arrow
from harqopt._notes import Note
from harqopt.scenarios.fields import FIELDS, Kind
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
    table: Table
    headers: Mapping[str, str]  # of each field that is read
    values: Mapping[str, FloatArray]  # of each field that is read, as in `Batch.given`
    output: Mapping[str, str]  # the header of each column of the output, by its name there
    decimal: str
    unreadable: BoolArray  # rows not to check: a bad cell is reported already, or nothing is asked
    without_rate: BoolArray  # rows for which an earlier run says that it found no rate
    notes: tuple[Note, ...]

    def __len__(self) -> int:
        return len(self.table)

    def place(self, row: int, field: str) -> str:
        return self.table.place(row, self.headers.get(field))

    def describe(self) -> dict[str, object]:
        return {"name": self.table.name, "rows": len(self), "columns": list(self.output)}

    @cached_property
    def work_order(self) -> IntArray:
        """The rows, sorted so that those with equal links are neighbours."""
        names = sorted(
            self.values, key=lambda name: (name not in _STRUCTURE, FIELDS[name].work_order)
        )
        keys = [key for name in names for key in self.values[name].reshape(len(self), -1).T]
        varying = [key for key in keys if (key != key[0]).any()]
        return np.lexsort(varying[::-1]) if varying else np.arange(len(self))

    def columns(self, rows: IntArray, verbatim: bool) -> dict[str, Any]:
        """See `Scenarios.columns`."""
        # Arrow joins all chunks before it takes, so hand it only those that the rows lie in.
        low, high = (int(rows.min()), int(rows.max())) if len(rows) else (0, 0)
        cells = self.table.cells.select(list(self.output.values()))[low : high + 1]
        columns = dict(zip(self.output, cells.take(to_arrow(rows - low)).columns, strict=True))
        for name, header in self.headers.items():
            if is_text(columns[header]):
                columns[header] = self._from_text(name, columns[header], rows, verbatim)
        return columns

    def _from_text(self, name: str, cells: pa.ChunkedArray, rows: IntArray, verbatim: bool) -> Any:
        kind, values = FIELDS[name].kind, self.values[name]
        listing = values.ndim == 2 and values.shape[1] > 1
        if verbatim or listing or kind is Kind.CHOICE or is_percent(self.headers[name]):
            # Like the separator, the decimal comma belongs to the file and not to the value.
            commas = self.decimal == ","
            return pc.replace_substring_regex(cells, r",([0-9])", r".\1") if commas else cells
        types = {Kind.INTEGER: pa.int64(), Kind.BOOLEAN: pa.bool_()}
        numbers = to_arrow(values[rows].ravel())
        return numbers.cast(types.get(kind, pa.float64()))

    def frame(self, rows: IntArray) -> pd.DataFrame:
        """See `Scenarios.frame`."""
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
        pairs = zip(self.output.items(), frame.columns[positions], strict=True)
        labels = [label if name == header else name for (name, header), label in pairs]
        return frame.iloc[:, positions].set_axis(labels, axis=1)


def _long_integers(cells: pa.Table) -> dict[str, Any]:
    """The columns of whole numbers that pandas would round, as it makes room for a missing one."""
    import pandas as pd

    kinds: dict[pa.DataType, Any] = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    kept = {}
    for header, column in zip(cells.column_names, cells.columns, strict=True):
        if column.type in kinds and 0 < column.null_count < len(column):
            least, most = pc.min_max(column).as_py().values()
            if max(-least, most) > _EXACT_INTEGERS:
                kept[header] = kinds[column.type].__from_arrow__(column)
    return kept
