"""A result table as a report sees it: inputs by their distinct values, and results as numbers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.errors import InputError
from harqopt.results.report.column import Column
from harqopt.results.report.page import Listing
from harqopt.results.report.style import clipped
from harqopt.results.report.wording import MIN_SAMPLED, probability
from harqopt.scenarios.axes import parse_axis
from harqopt.scenarios.fields import FIELDS, RATE_FIELDS, RELAY_FIELDS, Field, WorkOrder
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.result_columns import RESULT_COLUMN
from harqopt.scenarios.result_tables import VERIFY_MEASURED, ResultTable
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.text.problems import listed

# A page lists so many rows and columns of a table.
MAX_ROWS, MAX_COLUMNS = 25, 16
# Fields whose defaults every scenario rests on, so that a report states them.
_ALWAYS = ("gain_sd_db", "m", "rounds", "combining", "source_power_db", "snr_gap_db")
_ROUNDED = ("best_ltat", *VERIFY_MEASURED, "snr_db_used")
# An approximate method may give any number.
_ANY_NUMBER = Field("result", "", WorkOrder.LIMIT, least=-math.inf)


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows `index` of a table. `fields` has the scenario fields but `rate`, by name."""

    table: Table
    index: IntArray
    headers: Mapping[str, str]
    fields: Mapping[str, Column]
    sampled: bool = False  # then an outage too small to be sampled counts as 0

    @classmethod
    def of(cls, table: Table) -> Self:
        # The command that wrote the table has judged its near misses; those left were kept.
        kept = {table.find(header) for header in table.options.keep}
        kept |= {h for h in table.headers if not SCENARIO_COLUMNS.recognises(h)}
        headers = SCENARIO_COLUMNS.match(table.headers, table.name, kept)
        inputs = {
            header: FIELDS[name] for name, header in headers.items() if name not in RATE_FIELDS
        }
        # A column such as Doppler may have passed through, with anything in it.
        for header in [h for h, field in inputs.items() if field.optional]:
            try:
                table.parse({header: inputs[header]})
            except InputError:
                del headers[inputs.pop(header).name]
        fields = {}
        for header, values in table.parse(inputs).items():
            field = inputs[header]
            if field.default is not None:
                first = values if values.ndim == 1 else values[:, 0]
                first[np.isnan(first)] = field.default
            fields[field.name] = Column.of(field.name, values)
        return cls(table, np.arange(len(table)), headers, fields)

    @classmethod
    def bare(cls, table: Table) -> Self:
        """Without fields: for a table whose empty cells stand for no default."""
        return cls(table, np.arange(len(table)), {}, {})

    def __len__(self) -> int:
        return len(self.index)

    @property
    def limits(self) -> dict[str, FloatArray]:
        """The distinct values of each limit."""
        return {name: self.fields[name].levels for name in LIMITS if name in self.fields}

    @property
    def has_mbps(self) -> bool:
        """Whether there is a `throughput_mbps` among the results, and not just the user's own."""
        headers = self.table.headers
        return "throughput_mbps" in headers[headers.index("ltat") :]

    @property
    def varying(self) -> list[Column]:
        return [column for column in self.fields.values() if len(column) > 1]

    @property
    def passed_through(self) -> list[str]:
        """The headers that are neither fields nor results."""
        others = (h for h in self.table.headers if h not in self.headers.values())
        return [h for h in others if not RESULT_COLUMN.fullmatch(h) and not h.startswith("search_")]

    def has(self, name: str) -> bool:
        return name in self.headers or name in self.table.headers

    def require(self, kind: ResultTable, also_filled: Sequence[str] = ()) -> None:
        """Raise an InputError unless the table has the columns of `kind`, filled as declared."""
        filled = (*also_filled, *kind.filled)
        if missing := [name for name in (*kind.columns, *filled) if not self.has(name)]:
            raise InputError(
                f"{self.table.name} seems to be from harqopt {kind.command}, but has no column "
                f"{' or '.join(missing)}. Run it again, and report that output."
            )
        for name in filled:
            empty = self.index[np.isnan(self.numbers(name))]
            if len(empty):
                raise InputError(
                    f"{self.table.place(empty[0], name)}: empty, which harqopt {kind.command} "
                    "never leaves it. Run it again, and report that output."
                )

    def is_measured(self, header: str) -> bool:
        """Whether a column holds numbers with fractions, going by its first cells."""
        try:
            first = self.table.cells[header][:MAX_ROWS].cast(pa.float64()).drop_null().to_numpy()
        except pa.ArrowException:
            return False
        return bool((first != first.round()).any())

    def texts(self, header: str) -> np.ndarray[Any, Any]:
        """Each row's cell as text."""
        column = self.words(header)
        return column.levels[column.codes]

    def truths(self, header: str) -> BoolArray:
        column = self.words(header)
        true = np.array([text.lower() in ("true", "1") for text in column.levels], dtype=bool)
        return true[column.codes]

    def numbers(self, name: str) -> FloatArray:
        """A field or a result column, with NaN for an empty cell."""
        if name in self.fields:
            return np.asarray(self.fields[name].levels[self.fields[name].codes])
        if name not in self._parsed:
            header = self.headers.get(name, name)
            values = self.table.parse({header: _ANY_NUMBER}, missing=[header])[header]
            if self.sampled and name == "outage":
                values = np.where(values < MIN_SAMPLED, 0, values)
            self._parsed[name] = values[self.index]
        return self._parsed[name]

    def column(self, name: str) -> Column:
        """Any column. One that is not a field has numbers if all its cells are, and else text."""
        if name in self.fields:
            return self.fields[name]
        header = self.headers.get(name) or self.table.find(name)
        if field := next((n for n in self.fields if self.headers[n] == header), None):
            return self.fields[field]
        try:
            return Column.of(header, self._cells(header).cast(pa.float64()).to_numpy())
        except pa.ArrowException:
            return self.words(header)

    def words(self, header: str) -> Column:
        """A column as text, with its levels in the order of the table."""
        cells = self._cells(header)
        if not is_text(cells):
            try:
                cells = cells.cast(pa.string())
            except pa.ArrowException:  # lists and the like
                cells = pa.chunked_array([[str(cell) for cell in cells.to_pylist()]])
        coded = pc.fill_null(cells, "").combine_chunks().dictionary_encode()
        levels = coded.dictionary.to_numpy(zero_copy_only=False)
        return Column(header, levels, coded.indices.to_numpy().astype(np.int64))

    def take(self, rows: IntArray) -> Self:
        fields = {name: column.take(rows) for name, column in self.fields.items()}
        return replace(self, index=self.index[rows], fields=fields)

    def select(self, flags: Mapping[str, str]) -> Self:
        """The rows in which each field has one of the values of its flag."""
        rows = self
        for name, text in flags.items():
            field = FIELDS[name]
            if not rows.has(name):
                raise InputError(
                    f"{field.flag}: {self.table.name} has no column {name} to select by. "
                    f"Its {'fields' if self.headers else 'columns'} are "
                    f"{listed(list(self.headers) or self.table.headers)}."
                )
            column = rows.fields.get(name) or Column.of(name, rows.numbers(name))
            chosen = _among(column.levels, parse_axis(field, text, field.flag).values)
            if not chosen.any():
                raise InputError(
                    f"{field.flag}: no row of {self.table.name} that is left has "
                    f"{name} = {clipped(text, 40)}. Choose from {column.summary()}."
                )
            rows = rows.take(np.flatnonzero(chosen[column.codes]))
        return rows

    def scenario(self) -> dict[str, str]:
        """The values of each field, and the defaults that the rows rest on."""
        facts = {name: column.summary() for name, column in self.fields.items()}
        relay = any(name in self.fields for name in RELAY_FIELDS)
        facts.setdefault("relay", f"{str(relay).lower()} (default)")
        relayed = not facts["relay"].startswith("false") or len(self.fields.get("relay", ())) > 1
        placed = "relay_position" in self.fields
        gains = ("path_loss_exponent",) if placed else ("gain_sr_db", "gain_rd_db")
        for name in (*_ALWAYS, *(*gains, "relay_power_db") * relayed):
            facts.setdefault(name, f"{FIELDS[name].default_text} (default)")
        return facts

    def listing(self, title: str, results: Sequence[str]) -> Listing:
        """The first rows: what tells them apart, then those of `results` that the table has."""
        first = self.take(np.arange(min(len(self), MAX_ROWS)))
        columns = [first.words(header) for header in self.passed_through[:2]]
        columns += [first.fields[column.name] for column in self.varying[:MAX_COLUMNS]]
        cells = [[column.text(code) for code in column.codes] for column in columns]
        told = [column.name for column in columns]
        rest = self.excerpt(title, [name for name in results if name not in told])
        lines = [[*(column[row] for column in cells), *line] for row, line in enumerate(rest.rows)]
        return replace(rest, headers=[*told, *rest.headers], rows=lines)

    def excerpt(self, title: str, names: Iterable[str], most: int = MAX_ROWS) -> Listing:
        """The first rows of those columns that the table has."""
        first = self.take(np.arange(min(len(self), most)))
        shown = list(filter(self.has, names))
        cells = [
            [_cell(name, text, self.sampled) for text in first.texts(self.headers.get(name, name))]
            for name in shown
        ]
        caption = f"The first {len(first)} of {len(self):,}." if len(first) < len(self) else ""
        return Listing(title, shown, list(zip(*cells, strict=True)), caption)

    def _cells(self, header: str) -> pa.ChunkedArray:
        cells = self.table.cells[header]
        return cells if len(self) == len(cells) else cells.take(self.index)

    @cached_property
    def _parsed(self) -> dict[str, FloatArray]:
        return {}


def _cell(name: str, text: str, sampled: bool) -> str:
    """A fraction in a few digits. A rounded rate might break the target, so it stands in full."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return text
    if sampled and value < MIN_SAMPLED and name.startswith("outage"):
        return probability(value, sampled=True)
    ours = RESULT_COLUMN.fullmatch(name) or name in _ROUNDED
    return "" if math.isnan(value) else f"{value:.5g}" if ours else text


def _among(levels: FloatArray, wanted: FloatArray) -> BoolArray:
    """Which levels are among the values of a flag, to the digits that a report shows."""

    def keys(values: FloatArray) -> list[str]:
        rows = values.reshape(len(values), -1) + 0.0
        return [
            " ".join(f"{value:.7g}" for value in row if value == value) for row in rows.tolist()
        ]

    sought = set(keys(wanted))
    return np.array([key in sought for key in keys(levels)])
