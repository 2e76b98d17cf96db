"""The plots of a sweep: curves or points against the main axis, and heat maps.

`page` makes a `Chart` of each public method of `SweepPlots`. The `Layout` has already settled
which input lies along x, and which rows make each curve.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from harqopt._arrays import FloatArray, IntArray
from harqopt.results.columns import Status
from harqopt.results.report import style
from harqopt.results.report.column import Column
from harqopt.results.report.layout import Layout, Plane, evenly_spaced
from harqopt.results.report.marks import LIMIT, in_force, limit_lines, name_points
from harqopt.results.report.pages.sweep.ranking import Names
from harqopt.results.report.ranks import MAX_LABELLED
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import COLOURS, FAINT, INK, MARKERS, curve, dots, label
from harqopt.scenarios.fields import FIELDS, Kind
from harqopt.scenarios.result_columns import LAYERS_USED

# A heat map shows up to this many values of each axis, which is about one to a pixel.
MAX_CELLS = 600
# Up to this many targets are drawn as lines. More would hide the curves, and are drawn as dots.
MAX_TARGETS = 6
# An axis of numbers has at most this many named ticks, and an axis of words twice as many.
MAX_TICKS = 8
# A tick's name is clipped to this many characters.
_MAX_TICK_LENGTH = 16
# Positive values get a logarithmic axis only if the greatest is this many times the least.
LOG_RATIO = 50
# They must also crowd at the low end: the greatest is over this many times their median.
_CROWDING_RATIO = 8
# A linear y axis reaches this factor above the highest value.
_TOP_MARGIN = 1.05

_TARGET: dict[str, Any] = LIMIT | {"label": "target"}
# These columns check an approximate outage. Each has a label and a style of line.
_OUTAGE_CHECKS = {
    "exact_outage": ("exact", ":"),
    "outage_low": ("95% interval", "-."),
    "outage_high": ("95% interval", "-."),
}


@dataclass(frozen=True, eq=False)
class SweepPlots:
    """Draws the plots of `rows`. `status` is their column of that name."""

    rows: Rows
    layout: Layout
    status: Column
    names: Names

    @property
    def shown_rows(self) -> IntArray:
        """The rows that a plot against the main axis covers."""
        if self.layout.series:
            return np.concatenate([series.rows for series in self.layout.series])
        return np.arange(len(self.rows))

    def values(self, name: str) -> FloatArray:
        """The result column `name`, with NaN for a row that has nothing to draw."""
        values = self.rows.numbers(name)
        # A row without a rate has the index -1.
        return np.where(values >= 0, values, np.nan) if name == "rate_index" else values

    def against_axis(self, name: str, axes: Axes, *, from_zero: bool = True) -> None:
        """The result column `name` against the main axis. One in dB need not be `from_zero`."""
        x, y = self._x, self.values(name)
        linestyle = "-" if self.layout.x.is_scale else "none"
        for number, series in enumerate(self.layout.series):
            at = series.rows
            curve(axes, x[at], y[at], number, label=series.label or None, linestyle=linestyle)
        if not self.layout.series:
            self._points(axes, x, y)
        self._cross_out_inaccurate(axes, x, y)
        if name == "outage":
            self._mark_targets(axes)
            self._draw_outage_checks(axes)
            style.log_y(axes)
            y = np.where(y > 0, y, np.nan)
        elif from_zero and name != "rate_index" and not (y < 0).any():
            if name == "outage_1":
                self._mark_targets(axes, "first_outage_target")
            top = axes.dataLim.ymax
            axes.set_ylim(0, _TOP_MARGIN * top if 0 < top < np.inf else 1)
        if name in (LAYERS_USED, "rate_index"):
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_ylabel(label(name, self.rows.index_name))
        self._set_up_x_axis(axes)
        self._name_sites(axes, x, y)

    def against_target(self, axes: Axes) -> None:
        """Each row's outage against its own target."""
        target, outage = self.rows.numbers("outage_target"), self.rows.numbers("outage")
        self._points(axes, target, outage)
        target_range = [np.nanmin(target), np.nanmax(target)]
        # On the diagonal, the outage equals its target.
        axes.plot(target_range, target_range, **_TARGET)
        axes.set(xscale="log", xlabel=label("outage_target"), ylabel=label("outage"))
        style.log_ticks(axes.xaxis)
        style.log_y(axes)
        self._name_sites(axes, target, np.where(outage > 0, outage, np.nan))

    def by_round(self, axes: Axes) -> None:
        """The outage of a single scenario after each round."""
        names = [f"outage_{k}" for k in range(1, 1 + int(FIELDS["rounds"].most))]
        outage = np.array([self.rows.numbers(name)[0] for name in names if self.rows.has(name)])
        curve(axes, np.arange(1.0, len(outage) + 1), outage, 0)
        self._mark_targets(axes)
        axes.set(xlabel="Round", ylabel="BLER after the round", xticks=range(1, len(outage) + 1))
        style.log_y(axes)

    def heat_map(self, name: str, plane: Plane, axes: Axes) -> None:
        """The result column `name` as colours, over the main axis and the y of `plane`."""
        x = self.layout.x.take(plane.rows)
        y = plane.y.take(plane.rows)
        cells = np.full((len(y), len(x)), np.nan)
        cells[y.codes, x.codes] = self.rows.numbers(name)[plane.rows]
        shown_x = evenly_spaced(len(x), MAX_CELLS)
        shown_y = evenly_spaced(len(y), MAX_CELLS)
        cells = cells[np.ix_(shown_y, shown_x)]

        norm = Normalize()
        logarithmic = name == "outage" and (cells > 0).any()
        if logarithmic:
            cells[cells <= 0] = np.nan
            norm = LogNorm(*style.decades(np.nanmin(cells), np.nanmax(cells)))
        colours = colormaps["viridis"].with_extremes(bad=FAINT)
        image = axes.imshow(cells, colours, norm, aspect="auto", origin="lower")
        image.set_interpolation("nearest")
        bar = axes.figure.colorbar(image, ax=axes, label=label(name))
        if logarithmic:
            style.log_ticks(bar.ax.yaxis)
        elif name == LAYERS_USED:
            bar.ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        _name_ticks(axes.xaxis, x, shown_x, self.rows.index_name)
        _name_ticks(axes.yaxis, y, shown_y, self.rows.index_name)
        axes.grid(visible=False)

    @property
    def _x(self) -> FloatArray:
        """Each row's place along x: its value on a scale, or else the rank of its level."""
        x = self.layout.x
        return np.asarray(x.levels[x.codes] if x.is_scale else x.codes, dtype=float)

    def _points(self, axes: Axes, x: FloatArray, y: FloatArray) -> None:
        """A point for each row. Each case has a mark of its own, or else approximate rows do."""
        cases = self.names.cases
        if cases and cases.are_few:
            for case, at in enumerate(cases.row_of):
                mark = {"color": COLOURS[case], "marker": MARKERS[case]}
                dots(axes, x[at], y[at], label=cases.text(case), **mark)
            return
        approximate = self.status.holds(Status.APPROXIMATE)
        dots(axes, x[~approximate], y[~approximate], color=COLOURS[0])
        if approximate.any():
            dots(
                axes,
                x[approximate],
                y[approximate],
                color=COLOURS[4],
                marker="s",
                label="approximate",
            )

    def _name_sites(self, axes: Axes, x: FloatArray, y: FloatArray) -> None:
        """Name the points of a short site list, unless the axis does."""
        are_sites = self.names.are_sites or not self.layout.series
        if are_sites and len(x) <= MAX_LABELLED and self.layout.x.is_scale:
            # Of a site's cases, only the last is named.
            at = self.names.cases.row_of[-1] if self.names.cases else np.arange(len(x))
            name_points(axes, x[at], y[at], [self.names.short(row) for row in at.tolist()])

    def _cross_out_inaccurate(self, axes: Axes, x: FloatArray, y: FloatArray) -> None:
        shown = self.shown_rows
        at = shown[self.status.holds(Status.INACCURATE)[shown]]
        if len(at):
            cross = {"marker": "x", "markersize": 7, "markeredgewidth": 1.2}
            dots(axes, x[at], y[at], color="black", label="inaccurate", **cross)

    def _mark_targets(self, axes: Axes, limit: str = "outage_target") -> None:
        """Draw `limit`: as a curve where it varies along one, and else as level lines or dots."""
        if not self.rows.has(limit):
            return
        x, target = self._x, self.rows.numbers(limit)
        constant_targets = [] if self.layout.series else list(np.unique(target))
        for series in self.layout.series:
            values = np.unique(target[series.rows])
            if len(values) > 1:
                curve(axes, x[series.rows], target[series.rows], 0, marker="", **_TARGET)
            else:
                constant_targets.append(values[0])
        if len(constant_targets) > MAX_TARGETS:
            dots(axes, x, target, color=FAINT, zorder=1, label="target")
        else:
            limit_lines(axes, in_force(limit, constant_targets))

    def _draw_outage_checks(self, axes: Axes) -> None:
        """What the table knows of an approximate outage: the exact one, or an interval."""
        for name, (text, dashes) in _OUTAGE_CHECKS.items():
            if not self.rows.has(name):
                continue
            x, y = self._x, self.rows.numbers(name)
            if self.layout.series and np.isfinite(y).any():
                # This empty line is the legend's one entry for all curves.
                axes.plot([], [], dashes, color=INK, linewidth=1, label=text)
            for number, series in enumerate(self.layout.series):
                at = series.rows
                curve(axes, x[at], y[at], number, marker="", linestyle=dashes, linewidth=1)

    def _set_up_x_axis(self, axes: Axes) -> None:
        """Give the main axis its label, its scale and its ticks."""
        x = self.layout.x
        axes.set_xlabel(label(x.name, self.rows.index_name))
        if not x.is_scale:
            _name_ticks(axes.xaxis, x, np.arange(len(x)), self.rows.index_name)
            axes.set_xlim(-0.5, len(x) - 0.5)
            return
        least, median, greatest = x.levels[[0, (len(x) - 1) // 2, -1]]
        spans_decades = 0 < least <= greatest / LOG_RATIO
        if spans_decades and median < greatest / _CROWDING_RATIO and not x.name.endswith("_db"):
            axes.set_xscale("log")
            style.log_ticks(axes.xaxis)
        elif x.name == "Row" or (x.name in FIELDS and FIELDS[x.name].kind is Kind.INTEGER):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        # The axis spans the rows without a value too, so that a gap at its end shows.
        axes.update_datalim([(least, 1), (greatest, 1)], updatey=False)
        axes.autoscale_view(scaley=False)


def _name_ticks(axis: Axis, column: Column, codes: IntArray, index_name: str) -> None:
    """Label an axis whose positions 0, 1, ... stand for the levels `codes`."""
    max_ticks = MAX_TICKS if column.is_scale else 2 * MAX_TICKS
    places = np.arange(0, len(codes), _tick_step(len(codes), max_ticks))
    texts = [style.clipped(column.text(code), _MAX_TICK_LENGTH) for code in codes[places]]
    axis.set_ticks(places, texts)
    axis.set_label_text(label(column.name, index_name))
    is_crowded = max(map(len, texts)) * len(texts) > style.LINE_LENGTH - _MAX_TICK_LENGTH
    if axis is axis.axes.xaxis and is_crowded:
        for text in axis.get_ticklabels():
            text.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")


def _tick_step(count: int, max_ticks: int) -> int:
    """The step between ticks on `count` positions.

    A step that ends on the last position is preferred, since it gives the round values of a range.

    >>> _tick_step(41, 8), _tick_step(42, 8)
    (8, 6)
    """
    shortest = math.ceil(count / max_ticks)
    for step in range(shortest, 2 * shortest):
        if (count - 1) % step == 0:
            return step
    return shortest
