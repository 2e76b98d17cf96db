"""A table with a scenario in each row, and the columns that pass through with it."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._arrow import texts, to_arrow, to_floats
from harqopt.errors import InputError
from harqopt.scenarios import effects
from harqopt.scenarios.fields import FIELDS, RATE_FIELDS, Kind, Purpose
from harqopt.scenarios.problems import Problems, listed, quoted
from harqopt.scenarios.radio import Radio
from harqopt.scenarios.readers.headers import SCENARIO_COLUMNS, is_percent
from harqopt.scenarios.readers.options import ReadOptions
from harqopt.scenarios.readers.reader import read_table
from harqopt.scenarios.readers.table import Table, is_text
from harqopt.scenarios.result_columns import RESULT_COLUMN

if TYPE_CHECKING:
    import pandas as pd

_OWN_GAP = "snr_gap_db_used"
# Scenarios that differ in these cannot even be evaluated in one call.
_STRUCTURE = ("rounds", "relay", "combining")


@dataclass(frozen=True, eq=False)
class SiteList:
    table: Table
    headers: Mapping[str, str]  # of each field that is read
    values: Mapping[str, FloatArray]  # of each field that is read, as in `Batch.given`
    output: Mapping[str, str]  # the header of each column of the output, by its name there
    decimal: str
    unreadable: BoolArray  # rows with a bad cell, which is already reported
    without_rate: BoolArray  # rows for which an earlier run says that it found no rate
    notes: tuple[str, ...]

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
            frame: pd.DataFrame = pa.table(self.columns(rows, verbatim=False)).to_pandas()
            return frame.reindex(range(len(rows)))
        frame = original.take(rows)
        if list(self.output) == self.table.headers:
            return frame
        positions = [self.table.headers.index(header) for header in self.output.values()]
        renamed = {header: name for name, header in self.output.items() if header != name}
        return frame.iloc[:, positions].rename(columns=renamed)


def read_sites(
    source: str | os.PathLike[str] | pd.DataFrame,
    options: ReadOptions,
    purpose: Purpose,
    replaced: Collection[str],
    problems: Problems,
    radio: Radio,
) -> SiteList:
    """Read a table of scenarios, but for the fields `replaced`. Bad rows go to `problems`."""
    table = read_table(source, options, problems=problems)
    keep, notes = _kept(table)
    unread = ["rate"] if purpose is Purpose.OPTIMIZE else []
    results = [header for header in table.headers if RESULT_COLUMN.fullmatch(header)]
    if purpose is Purpose.OUTAGE and radio.rate_set and "rate_index" in results:
        results.remove("rate_index")
    for header in keep:
        if header in (*results, *unread, *replaced):
            raise InputError(
                f"{table.name}: cannot keep {quoted(header)}, as the output has a column of its "
                "own by that name. Rename it."
            )
    found = SCENARIO_COLUMNS.match(table.headers, table.name, [*keep, *results], unread)
    results += [found.pop(name) for name in unread if name in found]
    given = {*found, *replaced}
    found = {n: h for n, h in found.items() if not effects.lacking(n, given, radio, purpose)}
    headers = {name: header for name, header in found.items() if name not in replaced}
    # A rate from a calibrated set means nothing without the gap that it was chosen with.
    if (
        purpose is Purpose.OUTAGE
        and _OWN_GAP in results
        and not ("snr_gap_db" in replaced or radio.rate_set)
    ):
        results.remove(_OWN_GAP)
        headers["snr_gap_db"] = _OWN_GAP
        notes.append(f"Each rate is evaluated with its own gap, {_OWN_GAP}, not with snr_gap_db.")
    fields = {header: FIELDS[name] for name, header in headers.items()}
    parsed = table.parse(fields, problems, missing=[headers.get(n, "") for n in RATE_FIELDS])
    # A replaced column keeps its place but not its header, whose unit may no longer hold.
    renamed = {header: name for name, header in found.items() if name in replaced}
    if results:
        notes.append(
            f"{table.name}: these columns are results, and are not copied: {listed(results)}."
        )
    without_rate = _without_rate(table)
    if table.frame is None:  # old results can be most of a large table's memory
        table = replace(table, cells=table.cells.drop_columns(results))
    return SiteList(
        table,
        headers,
        values={name: parsed[header] for name, header in headers.items()},
        output={renamed.get(h, h): h for h in table.headers if h not in results},
        decimal=table.decimal_mark(fields),
        unreadable=np.isin(table.row_numbers, problems.rows),
        without_rate=without_rate,
        notes=(*table.notes, *notes),
    )


def _without_rate(table: Table) -> BoolArray:
    if "status" not in table.headers or not is_text(status := table.cells["status"]):
        return np.zeros(len(table), dtype=bool)
    return to_floats(pc.is_in(status, texts(["infeasible", "inaccurate", "failed"]))) > 0


def _kept(table: Table) -> tuple[list[str], list[str]]:
    """The headers to keep, and a note on each other name: it may be meant for the rate set."""
    headers, notes = [], []
    for name in table.options.keep:
        try:
            headers.append(table.find(name))
        except InputError:
            notes.append(f"{table.name}: there is no column {quoted(name)} to keep.")
    return headers, notes
