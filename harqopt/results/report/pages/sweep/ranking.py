"""The rows of a site list by name, from the best to the worst.

The rows of a site list make no curves, so the page of a sweep opens with their `Ranking` instead.
`Names` says what to call a row, there and in the other plots and sentences.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.results.columns import Status
from harqopt.results.report import style
from harqopt.results.report.column import Column, values_text
from harqopt.results.report.layout import evenly_spaced
from harqopt.results.report.marks import BAD, GOOD, UNCERTAIN, panels
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import INK, Chart, clipped, label
from harqopt.results.report.wording import probability, three_digits

# Up to this many rows are all named. Of more, a curve shows all, and only both ends are named.
MAX_LABELLED = 24
# Such a long list names this many of its best rows.
BEST_LABELLED = 4
# It names this many of its worst rows.
WORST_LABELLED = 12
# The curve of all rows has at most this many points, which keeps the image small.
_CURVE_POINTS = 400
# The curve of all rows adds this to the chart's height.
_CURVE_INCHES = 2.0
# Each named row adds this to the height.
_ROW_INCHES = 0.22
# The x axis with its label adds this to the height.
_AXIS_INCHES = 0.7
# A chart has the height of at least this many rows.
_MIN_ROWS_HIGH = 6
# A bar is this thick, as a share of the distance between two rows.
_BAR_THICKNESS = 0.7
# Whether a column holds names is judged by this many of its values.
_VALUES_INSPECTED = 100
# The names of the rows are looked for in this many passed-through columns.
_MAX_NAME_COLUMNS = 4
# A sentence describes a row by its fields if at most this many of them vary.
_MAX_FIELDS_TOLD = 3


@dataclass(frozen=True, eq=False)
class Names:
    """What to call a row: by the passed-through `column` that tells most rows apart, if any."""

    rows: Rows
    column: Column | None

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
        column = self.column
        if column is None:
            return place
        name = column.text(column.codes[row])
        if not name:
            return place
        if not _is_text(column):
            name = f"{clipped(column.name, 12)} {name}"
        is_unique = np.count_nonzero(column.codes == column.codes[row]) == 1
        return name if is_unique else f"{clipped(name, 12)}, {place}"

    def where(self, row: int) -> str:
        """For a sentence: the name of a site, or else the fields that set the row apart."""
        fields = self.rows.varying
        has_own_name = self.column is not None and len(self.column) == len(self.rows)
        if has_own_name or not 0 < len(fields) <= _MAX_FIELDS_TOLD:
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
        count = len(self.names.rows)
        title = "Ranked by outage" if self._is_outage else "Ranked by throughput"
        if count > MAX_LABELLED:
            scope = f"Names the best and the worst of {count:,} rows."
            # Two more lines allow for the dotted lines where ranks are skipped.
            lines = BEST_LABELLED + WORST_LABELLED + 2
            height = _CURVE_INCHES + _AXIS_INCHES + _ROW_INCHES * lines
        else:
            scope = ""
            height = _AXIS_INCHES + _ROW_INCHES * max(count, _MIN_ROWS_HIGH)
        return Chart("ranking", title, self.draw, scope, height=height)

    def draw(self, axes: Axes) -> None:
        values = self.names.rows.numbers(self.result)
        lacks_rate = np.isnan(self._optional("outage"))
        # The last key counts most: rows without a rate come last, and among equals the lowest SNR.
        cost = values if self._is_outage else -values
        order = np.lexsort((-self._optional("snr_db"), cost, lacks_rate))
        ranks = np.arange(len(order))
        if len(order) > MAX_LABELLED:
            curve_panel, axes = panels(axes, [1, 2.6], tied=False)
            self._draw_distribution(curve_panel, values[order])
            ranks = _labelled_ranks(lacks_rate)

        # Where ranks are skipped, a dotted line takes a place of its own.
        follows_a_gap = np.diff(ranks, prepend=-1) > 1
        places = np.cumsum(1.0 + follows_a_gap) - 1
        for place in places[follows_a_gap]:
            axes.axhline(place - 1, color=style.FAINT, linestyle=":")
        self._draw_bars(axes, order[ranks], places)
        self._label_bars(axes, order[ranks], places)

    @property
    def _is_outage(self) -> bool:
        return self.result == "outage"

    def _optional(self, name: str) -> FloatArray:
        """A column's numbers, or NaN for each row if the table lacks it."""
        rows = self.names.rows
        return rows.numbers(name) if rows.has(name) else np.full(len(rows), np.nan)

    def _draw_distribution(self, axes: Axes, ranked: FloatArray) -> None:
        """The results of all rows, from the best to the worst, as one curve."""
        at = evenly_spaced(len(ranked), _CURVE_POINTS)
        axes.plot((at + 1) / len(ranked), ranked[at], color=GOOD)
        axes.set(xlim=(0, 1), xlabel="Share of the rows that do at least as well")
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        if self._is_outage:
            style.log_y(axes)
            axes.set_ylabel("Outage")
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
            axes.barh(places, np.nan_to_num(values), _BAR_THICKNESS, color=colours)
            axes.set_xlim(0, None if (values > 0).any() else 1)
            return
        target = self._optional("outage_target")[shown]
        positive = np.r_[values[values > 0], target[target > 0]]
        low, high = style.decades(positive.min() / 2, positive.max()) if len(positive) else (0.1, 1)
        axes.set(xlim=(low, high), xscale="log")
        style.log_ticks(axes.xaxis)
        colours = np.where(values > target, BAD, colours)
        axes.barh(places, np.fmax(values - low, 0), _BAR_THICKNESS, left=low, color=colours)
        if (target > 0).any():
            axes.plot(target, places, "|", color=INK, markersize=12, label="target")

    def _label_bars(self, axes: Axes, shown: IntArray, places: FloatArray) -> None:
        """Each row's name to the left of its bar, and its result to the right."""
        axes.set_yticks(places, [clipped(self.names.short(row), 22) for row in shown], size=9)
        axes.set(ylim=(places[-1] + 0.6, -0.6), xlabel=label(self.result))
        axes.grid(visible=False, axis="y")
        x_as_share_of_width = axes.get_yaxis_transform()
        for row, place in zip(shown, places, strict=True):
            colour = BAD if np.isnan(self._optional("outage")[row]) else INK
            text = self._result_text(row)
            axes.text(
                1.02,
                place,
                text,
                transform=x_as_share_of_width,
                va="center",
                size=8.5,
                color=colour,
            )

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
                text += f", index {index:.0f}"
            elif rate > 0:
                text += f", rate {three_digits(rate)}"
        if status == Status.INACCURATE:
            text += ", inaccurate"
        return text


def _labelled_ranks(lacks_rate: BoolArray) -> IntArray:
    """The ranks that get a bar in a long list: the best few, and the worst.

    Rows without a rate rank last. They take at most half the places of the worst, as long as enough
    rows have a rate to fill the others.
    """
    count = len(lacks_rate)
    with_rate = count - int(lacks_rate.sum())
    places_without_rate = min(
        count - with_rate, max(WORST_LABELLED // 2, WORST_LABELLED - with_rate)
    )
    places_with_rate = WORST_LABELLED - places_without_rate
    ranks = np.arange(count)
    best = ranks[:BEST_LABELLED]
    worst_with_rate = ranks[max(with_rate - places_with_rate, 0) : with_rate]
    without_rate = ranks[count - places_without_rate :]
    return np.unique(np.concatenate([best, worst_with_rate, without_rate]))
