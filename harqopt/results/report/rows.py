"""A result table as a report sees it: inputs by their distinct values, and results as numbers.

`optimizer.report` wraps the table that it has read in `Rows`, selects by the user's flags, and
hands it to a page. The file may have been edited or saved by another tool, so its cells are parsed
when a page asks for them, and a bad one is reported with its place.
"""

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
from harqopt.results.report.cells import (
    PROBABILITY_FIELDS,
    given_probability_cell,
    is_result,
    result_cell,
)
from harqopt.results.report.column import Column
from harqopt.results.report.page import Listing
from harqopt.results.report.style import clipped
from harqopt.results.report.wording import ANY_INDEX, MIN_SAMPLED, throughput_text
from harqopt.scenarios.axes import parse_axis
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.checks.round_trips import long_round_trip
from harqopt.scenarios.fields import (
    CARRIER_FIELDS,
    FIELDS,
    RATE_FIELDS,
    RELAY_FIELDS,
    Field,
    WorkOrder,
)
from harqopt.scenarios.limits import LIMITS, QUANTITY_LIMITS
from harqopt.scenarios.result_columns import LAYERS_USED, MEETS_LIMITS, RESULT_COLUMN
from harqopt.scenarios.result_tables import ResultTable, has_outage_verdicts
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.text.problems import listed

# A page lists this many rows of a table.
MAX_ROWS = 25
# A listing tells its rows apart by up to this many fields.
MAX_COLUMNS = 16
# Before those, it shows up to this many passed-through columns.
_MAX_PASSED_THROUGH = 2
# Every scenario rests on these fields, so a report states their defaults too.
_ALWAYS_STATED = ("gain_sd_db", "m", "rounds", "combining", "source_power_db", "snr_gap_db")
# These fields turn the LTAT into Mbit/s.
_MBPS_FIELDS = (*CARRIER_FIELDS, "rtt_ms")
# Results are parsed as this field, which has no bounds: an approximate method may give any number.
_ANY_NUMBER = Field("result", "", WorkOrder.LIMIT, least=-math.inf)


@dataclass(frozen=True, eq=False)
class Rows:
    """Some or all rows of a table. Every array that a method returns has a value for each.

    Attributes:
        index: the positions of these rows in `table`.
        headers: the header of each scenario field that the table has, by the field's name.
        fields: the values of those fields, but for the rate, by name.
        sampled: whether the outages are sampled. One too small to be resolved then counts as 0.
        resolved: the least sampled outage that is resolved.
        index_name: what engineers call the `rate_index` of these rows, such as MCS or CQI.
    """

    table: Table
    index: IntArray
    headers: Mapping[str, str]
    fields: Mapping[str, Column]
    sampled: bool = False
    resolved: float = MIN_SAMPLED
    index_name: str = ANY_INDEX

    @classmethod
    def of(cls, table: Table) -> Self:
        """All rows of `table`, with its scenario fields. An empty cell is the field's default."""
        headers = _field_headers(table)
        inputs = {
            header: FIELDS[name] for name, header in headers.items() if name not in RATE_FIELDS
        }
        fields = {}
        for header, values in table.parse(inputs).items():
            field = inputs[header]
            if field.default is not None:
                # This is a view, so the default is written into `values`.
                first_round = values if values.ndim == 1 else values[:, 0]
                first_round[np.isnan(first_round)] = field.default
            fields[field.name] = Column.of(field.name, values)
        return cls(table, np.arange(len(table)), headers, fields)

    @classmethod
    def bare(cls, table: Table) -> Self:
        """All rows of `table`, without fields. This suits a table whose empty cells are unknown."""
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
    def compared_throughput(self) -> str:
        """The column by which rows compare: Mbit/s if their carriers differ, and else `ltat`."""
        carriers_differ = any(field.name in _MBPS_FIELDS for field in self.varying)
        if carriers_differ and self.has_mbps:
            lacks_mbps = np.isnan(self.numbers("throughput_mbps")) & (self.numbers("ltat") > 0)
            if not lacks_mbps.any():
                return "throughput_mbps"
        return "ltat"

    @property
    def round_trip_warnings(self) -> list[str]:
        """The command's warning again, if Mbit/s counts slots that cannot be filled."""
        if not (self.has("ltat") and self.has_mbps):
            return []
        given = {name: self.numbers(name) for name in _MBPS_FIELDS if name in self.fields}
        notes = long_round_trip(Batch(len(self), given), "Run it again with --harq-processes")
        return [note.text for note in notes]

    @property
    def judged_limits(self) -> dict[str, FloatArray]:
        """Those `limits` that a sweep has kept, or that `misses` goes by."""
        if self.has("binding"):
            return self.limits
        judged = QUANTITY_LIMITS if has_outage_verdicts(self.table.headers) else ["outage_target"]
        return {name: values for name, values in self.limits.items() if name in judged}

    @property
    def misses(self) -> BoolArray:
        """Whether each row of a sweep has results that break a limit.

        A table that `outage` wrote without `meets_limits` is judged by its outage target alone.
        """
        outage = self.numbers("outage")
        if has_outage_verdicts(self.table.headers):
            return ~self.truths(MEETS_LIMITS) & ~np.isnan(outage)
        if self.has("binding") or not self.has("outage_target"):
            return np.zeros(len(self), dtype=bool)
        return outage > self.numbers("outage_target")

    @property
    def layers(self) -> FloatArray:
        """The layers that each row is sent on; NaN if none were chosen for it."""
        if self.has(LAYERS_USED) and (self.has("max_layers") or self.has("rx_antennas")):
            return self.numbers(LAYERS_USED)
        # Without several antennas, a column of this name is the user's own.
        if "layers" in self.fields and "rx_antennas" in self.fields:
            return self.numbers("layers")
        return np.ones(len(self))

    @property
    def varying(self) -> list[Column]:
        """The fields that have more than one value."""
        return [column for column in self.fields.values() if len(column) > 1]

    @property
    def passed_through(self) -> list[str]:
        """The headers that are neither fields nor results."""
        others = []
        verdicts = [MEETS_LIMITS] if has_outage_verdicts(self.table.headers) else []
        for header in self.table.headers:
            is_result = RESULT_COLUMN.fullmatch(header) or header.startswith("search_")
            if not is_result and header not in (*self.headers.values(), *verdicts):
                others.append(header)
        return others

    def has(self, name: str) -> bool:
        """Whether the table has this field, under any header, or a column of this name."""
        return name in self.headers or name in self.table.headers

    def require(self, kind: ResultTable, also_filled: Sequence[str] = ()) -> None:
        """Raise an InputError unless the table has the columns of `kind`, filled as declared."""
        filled = (*also_filled, *kind.filled)
        missing = [name for name in (*kind.columns, *filled) if not self.has(name)]
        if missing:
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
        """Whether each row's cell says true."""
        column = self.words(header)
        level_is_true = np.array(
            [text.lower() in ("true", "1") for text in column.levels], dtype=bool
        )
        return level_is_true[column.codes]

    def numbers(self, name: str) -> FloatArray:
        """A field or a result column, with NaN for an empty cell."""
        if name in self.fields:
            return np.asarray(self.fields[name].levels[self.fields[name].codes])
        if name not in self._parsed:
            header = self.headers.get(name, name)
            values = self.table.parse({header: _ANY_NUMBER}, missing=[header])[header]
            if self.sampled and name == "outage":
                values = np.where(values < self.resolved, 0, values)
            if name == LAYERS_USED:
                # A row without a rate has 0 there.
                values = np.where(values > 0, values, np.nan)
            self._parsed[name] = values[self.index]
        return self._parsed[name]

    def column(self, name: str) -> Column:
        """Any column. One that is not a field has numbers if all its cells are, and else text."""
        if name in self.fields:
            return self.fields[name]
        header = self.headers.get(name) or self.table.find(name)
        for field_name, column in self.fields.items():
            if self.headers[field_name] == header:
                return column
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
            except pa.ArrowException:
                # Arrow cannot cast lists and the like to text.
                cells = pa.chunked_array([[str(cell) for cell in cells.to_pylist()]])
        coded = pc.fill_null(cells, "").combine_chunks().dictionary_encode()
        levels = coded.dictionary.to_numpy(zero_copy_only=False)
        return Column(header, levels, coded.indices.to_numpy().astype(np.int64))

    def take(self, rows: IntArray) -> Self:
        """The rows at these positions among the present ones."""
        fields = {name: column.take(rows) for name, column in self.fields.items()}
        return replace(self, index=self.index[rows], fields=fields)

    def select(self, flags: Mapping[str, str]) -> Self:
        """The rows in which each field has one of the values of its flag."""
        rows = self
        for name, text in flags.items():
            field = FIELDS[name]
            if not rows.has(name):
                noun = "fields" if self.headers else "columns"
                raise InputError(
                    f"{field.flag}: {self.table.name} has no column {name} to select by. "
                    f"Its {noun} are {listed(list(self.headers) or self.table.headers)}."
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
        has_relay_fields = any(name in self.fields for name in RELAY_FIELDS)
        facts.setdefault("relay", f"{str(has_relay_fields).lower()} (default)")

        stated = list(_ALWAYS_STATED)
        relay_varies = len(self.fields.get("relay", ())) > 1
        if relay_varies or not facts["relay"].startswith("false"):
            if "relay_position" in self.fields:
                stated.append("path_loss_exponent")
            else:
                stated += ["gain_sr_db", "gain_rd_db"]
            stated.append("relay_power_db")
        for name in stated:
            facts.setdefault(name, f"{FIELDS[name].default_text} (default)")
        return facts

    def listing(self, title: str, results: Sequence[str]) -> Listing:
        """The first rows: what tells them apart, then those of `results` that the table has."""
        first = self.take(np.arange(min(len(self), MAX_ROWS)))
        labels = [first.words(header) for header in self.passed_through[:_MAX_PASSED_THROUGH]]
        labels += [first.fields[column.name] for column in self.varying[:MAX_COLUMNS]]
        label_names = [column.name for column in labels]
        excerpt = self.excerpt(title, [name for name in results if name not in label_names])
        lines = []
        for row, result_cells in enumerate(excerpt.rows):
            label_cells = [_label_cell(column, row) for column in labels]
            lines.append([*label_cells, *result_cells])
        return replace(excerpt, headers=[*label_names, *excerpt.headers], rows=lines)

    def excerpt(self, title: str, names: Iterable[str], max_rows: int = MAX_ROWS) -> Listing:
        """The first rows of those columns among `names` that the table has."""
        first = self.take(np.arange(min(len(self), max_rows)))
        shown = [name for name in names if self.has(name)]
        columns = []
        for name in shown:
            texts = first.texts(self.headers.get(name, name))
            columns.append([self._cell(name, text) for text in texts])
        caption = f"The first {len(first)} of {len(self):,}." if len(first) < len(self) else ""
        return Listing(title, shown, list(zip(*columns, strict=True)), caption, self.index_name)

    def result_cell(self, name: str, value: float) -> str:
        """A value of the result column `name`, as a table shows it."""
        return result_cell(name, value, self.resolved if self.sampled else 0.0)

    def throughput_text(self, at: int | IntArray, prefix: str = "") -> str:
        """The throughput of some rows in words, from the columns that start with `prefix`."""
        mbps = f"{prefix}throughput_mbps"
        ltat = self.numbers(f"{prefix}ltat")[at]
        return throughput_text(ltat, self.numbers(mbps)[at] if self.has(mbps) else np.nan)

    def first_message(self, which: BoolArray) -> str:
        """The message of the first row for which `which` is true, if the table has messages."""
        if not self.has("message"):
            return ""
        first = self.take(np.argmax(which, keepdims=True))
        return str(first.texts("message")[0])

    def _cell(self, name: str, text: str) -> str:
        """A cell of the column `name` as a listing shows it.

        A result is rounded. A rounded rate might break the target, so it stays whole.
        """
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            return text
        if math.isnan(value):
            return ""
        return self.result_cell(name, value) if is_result(name) else text

    def _cells(self, header: str) -> pa.ChunkedArray:
        cells = self.table.cells[header]
        return cells if len(self) == len(cells) else cells.take(self.index)

    @cached_property
    def _parsed(self) -> dict[str, FloatArray]:
        """The columns that `numbers` has parsed so far."""
        return {}


def _field_headers(table: Table) -> dict[str, str]:
    """The header of each scenario field in the table, by the field's name."""
    # The command that wrote the table has already judged the headers that only resemble a field.
    # Any that are left were passed through on purpose.
    passed_through = {table.find(header) for header in table.options.keep}
    passed_through |= {
        header for header in table.headers if not SCENARIO_COLUMNS.recognises(header)
    }
    headers = SCENARIO_COLUMNS.match(table.headers, table.name, passed_through)

    # The column of an optional field, such as Doppler, may have passed through with anything in it.
    for name, header in list(headers.items()):
        if name not in RATE_FIELDS and FIELDS[name].optional:
            try:
                table.parse({header: FIELDS[name]})
            except InputError:
                del headers[name]
    return headers


def _label_cell(column: Column, row: int) -> str:
    """A row's value of one of the columns that tell the rows apart."""
    code = column.codes[row]
    if column.name in PROBABILITY_FIELDS and column.levels.dtype != object:
        return given_probability_cell(float(column.levels[code]))
    return column.text(code)


def _among(levels: FloatArray, wanted: FloatArray) -> BoolArray:
    """Which levels are among the values of a flag, to the digits that a report shows."""
    sought = set(_rounded_texts(wanted))
    return np.array([text in sought for text in _rounded_texts(levels)])


def _rounded_texts(values: FloatArray) -> list[str]:
    """Each value, or each row of values by round, as a text to compare. NaN is left out."""
    # Adding 0 turns -0.0 into 0.0.
    rows = values.reshape(len(values), -1) + 0.0
    texts = []
    for row in rows.tolist():
        texts.append(" ".join(f"{value:.7g}" for value in row if not math.isnan(value)))
    return texts
