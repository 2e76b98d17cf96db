"""The rows of a site list by name, from the best to the worst."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from harqopt._arrays import FloatArray, IntArray
from harqopt.results.columns import Status
from harqopt.results.report import style
from harqopt.results.report.column import Column, values_text
from harqopt.results.report.layout import spread
from harqopt.results.report.marks import BAD, DOUBTFUL, GOOD, panels
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import INK, Chart, clipped, label
from harqopt.results.report.wording import figure, probability

# So many rows are all named. Of more, a curve shows all, and these few at its ends are named.
MAX_NAMED, BEST_NAMED, WORST_NAMED = 24, 4, 12
_CURVE_POINTS, _CURVE_INCHES, _ROW_INCHES, _AXIS_INCHES = 400, 2.0, 0.22, 0.7
# A name is looked for in so many passed-through columns, and a row described by so many fields.
_COLUMNS_TRIED, _FIELDS_TOLD = 4, 3


@dataclass(frozen=True, eq=False)
class Names:
    """What to call a row: by the passed-through `column` that tells most rows apart, if any."""

    rows: Rows
    column: Column | None

    @classmethod
    def of(cls, rows: Rows) -> Self:
        def merit(column: Column) -> tuple[bool, bool, int]:
            return 2 * len(column) > len(rows), _is_text(column), len(column)

        headers = rows.passed_through[:_COLUMNS_TRIED]
        # Measured numbers name nothing, and a million of them are slow to spell.
        columns = [rows.words(header) for header in headers if not rows.is_measured(header)]
        return cls(rows, max((c for c in columns if len(c) > 1), key=merit, default=None))

    @property
    def are_sites(self) -> bool:
        """Whether every row has a name of its own, and not just a number."""
        column = self.column
        return column is not None and len(column) == len(self.rows) and _is_text(column)

    def short(self, row: int) -> str:
        place = f"row {self.rows.table.row_numbers[self.rows.index[row]]}"
        if (column := self.column) is None or not (name := column.text(column.codes[row])):
            return place
        if not _is_text(column):
            name = f"{clipped(column.name, 12)} {name}"
        alone = np.count_nonzero(column.codes == column.codes[row]) == 1
        return name if alone else f"{clipped(name, 12)}, {place}"

    def where(self, row: int) -> str:
        """For a sentence: the name of a site, or else the fields that set the row apart."""
        fields = self.rows.varying
        if (self.column and len(self.column) == len(self.rows)) or not fields:
            return self.short(row)
        return values_text(fields, row) if len(fields) <= _FIELDS_TOLD else self.short(row)


def _is_text(column: Column) -> bool:
    return any(name.strip("+-.,0123456789") for name in column.levels[:100])


@dataclass(frozen=True, eq=False)
class Ranking:
    """By the result `name`: a throughput, or the outage."""

    names: Names
    name: str
    status: Column

    def chart(self) -> Chart:
        count, by = len(self.names.rows), "outage" if self._is_outage else "throughput"
        scope, height = "", _AXIS_INCHES + _ROW_INCHES * max(count, 6)
        if count > MAX_NAMED:
            scope = f"Names the best and the worst of {count:,} rows."
            height = _CURVE_INCHES + _AXIS_INCHES + _ROW_INCHES * (BEST_NAMED + WORST_NAMED + 2)
        return Chart("ranking", f"Ranked by {by}", self.draw, scope, height=height)

    def draw(self, axes: Axes) -> None:
        values, unsent = self.names.rows.numbers(self.name), np.isnan(self._optional("outage"))
        # Rows without a rate come last, and among equals the lowest SNR.
        keys = -self._optional("snr_db"), values if self._is_outage else -values, unsent
        order = np.lexsort(keys)
        ranks = np.arange(count := len(order))
        if count > MAX_NAMED:
            above, axes = panels(axes, [1, 2.6], tied=False)
            self._distribution(above, values[order])
            # Those without a rate take at most half the places, if enough rows have one.
            sent = count - int(unsent.sum())
            lacking = min(count - sent, max(WORST_NAMED // 2, WORST_NAMED - sent))
            weakest = ranks[max(sent - WORST_NAMED + lacking, 0) : sent]
            ranks = np.unique(np.r_[ranks[:BEST_NAMED], weakest, ranks[count - lacking :]])
        skips = np.diff(ranks, prepend=-1) > 1
        places = np.cumsum(1.0 + skips) - 1
        for place in places[skips]:
            axes.axhline(place - 1, color=style.FAINT, linestyle=":")
        self._named(axes, order[ranks], places, values[order[ranks]])

    @property
    def _is_outage(self) -> bool:
        return self.name == "outage"

    def _optional(self, name: str) -> FloatArray:
        rows = self.names.rows
        return rows.numbers(name) if rows.has(name) else np.full(len(rows), np.nan)

    def _distribution(self, axes: Axes, ranked: FloatArray) -> None:
        at = spread(len(ranked), _CURVE_POINTS)
        axes.plot((at + 1) / len(ranked), ranked[at], color=GOOD)
        axes.set(xlim=(0, 1), xlabel="Share of the rows that do at least as well")
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        if self._is_outage:
            style.log_y(axes)
        else:
            axes.set_ylim(bottom=0)
        axes.set_ylabel("Outage" if self._is_outage else label(self.name).partition("(")[2][:-1])

    def _named(self, axes: Axes, order: IntArray, places: FloatArray, values: FloatArray) -> None:
        states = self.status.levels[self.status.codes[order]]
        colours = np.where(states == Status.INACCURATE.value, DOUBTFUL, GOOD)
        if self._is_outage:
            target = self._optional("outage_target")[order]
            seen = np.r_[values[values > 0], target[target > 0]]
            low, high = style.decades(seen.min() / 2, seen.max()) if len(seen) else (0.1, 1)
            axes.set(xlim=(low, high), xscale="log")
            style.log_ticks(axes.xaxis)
            colours = np.where(values > target, BAD, colours)
            axes.barh(places, np.fmax(values - low, 0), 0.7, low, color=colours)
            if (target > 0).any():
                axes.plot(target, places, "|", color=INK, markersize=12, label="target")
        else:
            axes.barh(places, np.nan_to_num(values), 0.7, color=colours)
            axes.set_xlim(0, None if (values > 0).any() else 1)
        axes.set_yticks(places, [clipped(self.names.short(row), 22) for row in order], size=9)
        axes.set(ylim=(places[-1] + 0.6, -0.6), xlabel=label(self.name))
        axes.grid(visible=False, axis="y")
        for row, place, state in zip(order, places, states, strict=True):
            colour = BAD if np.isnan(self._optional("outage")[row]) else INK
            beside, text = axes.get_yaxis_transform(), self._text(row, state)
            axes.text(1.02, place, text, transform=beside, va="center", size=8.5, color=colour)

    def _text(self, row: int, state: str) -> str:
        names = (self.name, "outage", "rate", "rate_index", "snr_db")
        value, outage, rate, index, snr_db = (self._optional(name)[row] for name in names)
        if state == Status.FAILED:
            return state
        if np.isnan(outage):
            text = "no rate" + f" at {figure(snr_db)} dB" * (not np.isnan(snr_db))
        else:
            text = probability(value, sampled=self.names.rows.sampled and self._is_outage)
            text += (
                f", index {index:.0f}" if index >= 0 else f", rate {figure(rate)}" * int(rate > 0)
            )
        return text + ", inaccurate" * (state == Status.INACCURATE)
