"""The rows of a site list by name, from the best to the worst.

The rows of a site list make no curves, so the page of a sweep opens with their `Ranking` instead.
`Names` says what to call a row, there and in the other plots and sentences.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from matplotlib.axes import Axes

from harqopt._arrays import FloatArray, IntArray
from harqopt.results.columns import Status
from harqopt.results.report import style
from harqopt.results.report.column import Column, values_text
from harqopt.results.report.marks import BAD, GOOD, UNCERTAIN
from harqopt.results.report.pages.sweep.cases import Cases
from harqopt.results.report.ranks import BAR_THICKNESS, Ranks
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import INK, Chart, clipped, label
from harqopt.results.report.wording import probability, three_digits

# Whether a column holds names is judged by this many of its values.
_VALUES_INSPECTED = 100
# The names of the rows are looked for in this many passed-through columns.
_MAX_NAME_COLUMNS = 4


@dataclass(frozen=True, eq=False)
class Names:
    """What to call a row: by the passed-through `column` that tells most rows apart, if any.

    Where there are `cases`, the rows of one site share its name.
    """

    rows: Rows
    column: Column | None
    cases: Cases | None = None

    @classmethod
    def of(cls, rows: Rows) -> Self:
        def merit(column: Column) -> tuple[bool, bool, int]:
            tells_most_apart = 2 * len(column) > len(rows)
            return tells_most_apart, _is_text(column), len(column)

        headers = rows.passed_through[:_MAX_NAME_COLUMNS]
        # Measured numbers name nothing, and a million of them are slow to turn into text.
        columns = [rows.words(header) for header in headers if not rows.is_measured(header)]
        varying = [column for column in columns if len(column) > 1]
        return cls(rows, max(varying, key=merit, default=None))

    @property
    def are_sites(self) -> bool:
        """Whether every row has a name of its own, and not just a number."""
        column = self.column
        return column is not None and len(column) == len(self.rows) and _is_text(column)

    def short(self, row: int) -> str:
        """For a plot: the row's name, with its number in the file if the name is not enough."""
        place = f"row {self.rows.table.row_numbers[self.rows.index[row]]}"
        if self.cases:
            place = f"site {self.cases.sites.codes[row] + 1}"
        column = self.column
        if column is None:
            return place
        name = column.text(column.codes[row])
        if not name:
            return place
        if not _is_text(column):
            name = f"{clipped(column.name, 12)} {name}"
        rows_of_a_site = len(self.cases) if self.cases else 1
        is_unique = np.count_nonzero(column.codes == column.codes[row]) == rows_of_a_site
        return name if is_unique else f"{clipped(name, 12)}, {place}"

    def where(self, row: int) -> str:
        """For a sentence: the name of a site, or else the fields that set the row apart."""
        fields = self.rows.varying
        has_own_name = self.column is not None and len(self.column) == len(self.rows)
        if self.cases:
            return f"{self.short(row)} with {values_text(self.cases.fields, row)}"
        if has_own_name or not fields:
            return self.short(row)
        return values_text(fields, row)


def _is_text(column: Column) -> bool:
    """Whether any of a column's first values is more than a number."""
    return any(name.strip("+-.,0123456789") for name in column.levels[:_VALUES_INSPECTED])


@dataclass(frozen=True, eq=False)
class Ranking:
    """A bar for each row, in the order of the column `result`: a throughput, or the outage."""

    names: Names
    result: str
    status: Column

    def chart(self) -> Chart:
        title = "Ranked by residual BLER" if self._is_outage else "Ranked by throughput"
        return self._ranks.chart("ranking", title, self.draw)

    def draw(self, axes: Axes) -> None:
        ranks = self._ranks
        if ranks.is_long:
            curve_panel, axes = ranks.split_off_curve(axes, self.names.rows.numbers(self.result))
            self._label_distribution(curve_panel)
        shown = ranks.shown
        names = [self.names.short(row) for row in shown]
        results = [self._result_text(row) for row in shown]
        ranks.label(axes, names, results, is_bad=ranks.lacks_value[shown])
        self._draw_bars(axes, shown, ranks.places)
        axes.set_xlabel(label(self.result))

    @cached_property
    def _ranks(self) -> Ranks:
        values = self.names.rows.numbers(self.result)
        lacks_rate = np.isnan(self._optional("outage"))
        # The last key counts most: rows without a rate come last, and among equals the lowest SNR.
        cost = values if self._is_outage else -values
        return Ranks(np.lexsort((-self._optional("snr_db"), cost, lacks_rate)), lacks_rate)

    @property
    def _is_outage(self) -> bool:
        return self.result == "outage"

    def _optional(self, name: str) -> FloatArray:
        """A column's numbers, or NaN for each row if the table lacks it."""
        rows = self.names.rows
        return rows.numbers(name) if rows.has(name) else np.full(len(rows), np.nan)

    def _label_distribution(self, axes: Axes) -> None:
        """Set up the y axis of the curve of all rows."""
        if self._is_outage:
            style.log_y(axes)
            axes.set_ylabel("Residual\nBLER")
        else:
            axes.set_ylim(bottom=0)
            # The panel is low, and has room only for the unit in the label's brackets.
            _, _, unit = label(self.result).removesuffix(")").partition("(")
            axes.set_ylabel(unit)

    def _draw_bars(self, axes: Axes, shown: IntArray, places: FloatArray) -> None:
        """A bar for each of the rows `shown`, at the heights `places`."""
        values = self.names.rows.numbers(self.result)[shown]
        colours = np.where(self.status.holds(Status.INACCURATE)[shown], UNCERTAIN, GOOD)
        if not self._is_outage:
            axes.barh(places, np.nan_to_num(values), BAR_THICKNESS, color=colours)
            axes.set_xlim(0, None if (values > 0).any() else 1)
            return
        target = self._optional("outage_target")[shown]
        positive = np.r_[values[values > 0], target[target > 0]]
        low, high = style.decades(positive.min() / 2, positive.max()) if len(positive) else (0.1, 1)
        axes.set(xlim=(low, high), xscale="log")
        style.log_ticks(axes.xaxis)
        colours = np.where(self.names.rows.misses[shown], BAD, colours)
        axes.barh(places, np.fmax(values - low, 0), BAR_THICKNESS, left=low, color=colours)
        if (target > 0).any():
            axes.plot(target, places, "|", color=INK, markersize=12, label="target")

    def _result_text(self, row: int) -> str:
        """A row's result and its rate, or why it has none."""
        status = str(self.status.levels[self.status.codes[row]])
        if status == Status.FAILED:
            return status
        if np.isnan(self._optional("outage")[row]):
            snr_db = self._optional("snr_db")[row]
            text = "no rate" if np.isnan(snr_db) else f"no rate at {three_digits(snr_db)} dB"
        else:
            is_sampled_outage = self.names.rows.sampled and self._is_outage
            value, resolved = self._optional(self.result)[row], self.names.rows.resolved
            text = probability(value, sampled=is_sampled_outage, resolved=resolved)
            index, rate = self._optional("rate_index")[row], self._optional("rate")[row]
            if index >= 0:
                text += f", {self.names.rows.index_name} {index:.0f}"
            elif rate > 0:
                text += f", rate {three_digits(rate)}"
        if status == Status.INACCURATE:
            text += ", inaccurate"
        return text
