"""The plots of a result table: curves or points against the main axis, and heat maps."""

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
from harqopt.results.report.layout import Layout, Plane, spread
from harqopt.results.report.marks import LIMIT, in_force, limit_lines, name_points
from harqopt.results.report.pages.ranking import MAX_NAMED, Names
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import COLOURS, FAINT, INK, curve, dots, label
from harqopt.scenarios.fields import FIELDS, Kind

# A heat map shows up to so many values of each axis: about one to a pixel.
MAX_CELLS = 600
# So many targets are marked by lines, and so many values of an axis get a tick each.
MAX_TARGETS, MAX_TICKS = 6, 8
# Positive values that span this ratio, and crowd at its low end, get a logarithmic axis.
LOG_RATIO = 50

_TARGET: dict[str, Any] = LIMIT | {"label": "target"}


@dataclass(frozen=True, eq=False)
class SweepPlots:
    rows: Rows
    layout: Layout
    status: Column
    names: Names

    def against_axis(self, name: str, axes: Axes) -> None:
        """The result column `name` against the main axis."""
        x, y = self._places, self.rows.numbers(name)
        for number, series in enumerate(self.layout.series):
            joined = "-" if self.layout.x.is_scale else "none"
            at = series.rows
            curve(axes, x[at], y[at], number, label=series.label or None, linestyle=joined)
        if not self.layout.series:
            self._points(axes, x, y)
        self._flag(axes, x, y)
        if name == "outage":
            self._mark_targets(axes)
            self._mark_doubt(axes)
            style.log_y(axes)
        elif not (y < 0).any():
            if name == "outage_1":
                self._mark_targets(axes, "first_outage_target")
            top = axes.dataLim.ymax
            axes.set_ylim(0, 1.05 * top if 0 < top < np.inf else 1)
        axes.set_ylabel(label(name))
        self._lay_x(axes)
        self._name(axes, x, np.where(y > 0, y, np.nan) if name == "outage" else y)

    def against_target(self, axes: Axes) -> None:
        """Each row's outage against its own target."""
        target, outage = self.rows.numbers("outage_target"), self.rows.numbers("outage")
        self._points(axes, target, outage)
        ends = [np.nanmin(target), np.nanmax(target)]
        axes.plot(ends, ends, **_TARGET)
        axes.set(xscale="log", xlabel=label("outage_target"), ylabel=label("outage"))
        style.log_ticks(axes.xaxis)
        style.log_y(axes)
        self._name(axes, target, np.where(outage > 0, outage, np.nan))

    def by_round(self, axes: Axes) -> None:
        """The outage of a single scenario after each round."""
        names = [f"outage_{k}" for k in range(1, 1 + int(FIELDS["rounds"].most))]
        outage = np.array([self.rows.numbers(name)[0] for name in names if self.rows.has(name)])
        curve(axes, np.arange(1.0, len(outage) + 1), outage, 0)
        self._mark_targets(axes)
        axes.set(xlabel="Round", ylabel=label("outage"), xticks=range(1, len(outage) + 1))
        style.log_y(axes)

    @property
    def of_the_row(self) -> str:
        """What a single scenario sends and carries."""
        names = filter(self.rows.has, ("snr_db", "report_snr_db", "rate_index", "rate", "ltat"))
        return f"At {', '.join(f'{name} = {self.rows.numbers(name)[0]:.7g}' for name in names)}."

    def heat_map(self, name: str, plane: Plane, axes: Axes) -> None:
        x, y = (column.take(plane.rows) for column in (self.layout.x, plane.y))
        cells = np.full((len(y), len(x)), np.nan)
        cells[y.codes, x.codes] = self.rows.numbers(name)[plane.rows]
        across, up = spread(len(x), MAX_CELLS), spread(len(y), MAX_CELLS)
        cells, norm = cells[np.ix_(up, across)], Normalize()
        if logarithmic := name == "outage" and (cells > 0).any():
            cells[cells <= 0] = np.nan
            norm = LogNorm(*style.decades(np.nanmin(cells), np.nanmax(cells)))
        colours = colormaps["viridis"].with_extremes(bad=FAINT)
        image = axes.imshow(cells, colours, norm, aspect="auto", origin="lower")
        image.set_interpolation("nearest")
        bar = axes.figure.colorbar(image, ax=axes, label=label(name))
        if logarithmic:
            style.log_ticks(bar.ax.yaxis)
        _name_ticks(axes.xaxis, x, across)
        _name_ticks(axes.yaxis, y, up)
        axes.grid(visible=False)

    @property
    def _places(self) -> FloatArray:
        x = self.layout.x
        return np.asarray(x.levels[x.codes] if x.is_scale else x.codes, dtype=float)

    def _points(self, axes: Axes, x: FloatArray, y: FloatArray) -> None:
        rough = self.status.holds(Status.APPROXIMATE)
        dots(axes, x[~rough], y[~rough], color=COLOURS[0])
        if rough.any():
            dots(axes, x[rough], y[rough], color=COLOURS[4], marker="s", label="approximate")

    def _name(self, axes: Axes, x: FloatArray, y: FloatArray) -> None:
        """Name the points of a short site list, unless the axis does."""
        are_sites = self.names.are_sites or not self.layout.series
        if are_sites and len(x) <= MAX_NAMED and self.layout.x.is_scale:
            name_points(axes, x, y, [self.names.short(row) for row in range(len(x))])

    def _flag(self, axes: Axes, x: FloatArray, y: FloatArray) -> None:
        """Cross out the points that cannot be trusted."""
        shown = [series.rows for series in self.layout.series] or [np.arange(len(x))]
        at = np.concatenate(shown)
        if len(at := at[self.status.holds(Status.INACCURATE)[at]]):
            cross = {"marker": "x", "markersize": 7, "markeredgewidth": 1.2}
            dots(axes, x[at], y[at], color="black", label="inaccurate", **cross)

    def _mark_targets(self, axes: Axes, limit: str = "outage_target") -> None:
        if not self.rows.has(limit):
            return
        x, target = self._places, self.rows.numbers(limit)
        level = [np.unique(target[series.rows]) for series in self.layout.series]
        for series, values in zip(self.layout.series, level, strict=True):
            if len(values) > 1:
                curve(axes, x[series.rows], target[series.rows], 0, marker="", **_TARGET)
        flat = [values[0] for values in level if len(values) == 1] if level else np.unique(target)
        if len(flat) > MAX_TARGETS:
            dots(axes, x, target, color=FAINT, zorder=1, label="target")
            return
        limit_lines(axes, in_force(limit, flat))

    def _mark_doubt(self, axes: Axes) -> None:
        """What the table knows of an approximate outage: the exact one, or an interval."""
        marks = {
            "exact_outage": "exact",
            "outage_low": "95% interval",
            "outage_high": "95% interval",
        }
        for name in filter(self.rows.has, marks):
            x, y = self._places, self.rows.numbers(name)
            dashes = ":" if name == "exact_outage" else "-."
            if self.layout.series and np.isfinite(y).any():
                axes.plot([], [], dashes, color=INK, linewidth=1, label=marks[name])
            for number, series in enumerate(self.layout.series):
                at = series.rows
                curve(axes, x[at], y[at], number, marker="", linestyle=dashes, linewidth=1)

    def _lay_x(self, axes: Axes) -> None:
        x = self.layout.x
        axes.set_xlabel(label(x.name))
        if not x.is_scale:
            _name_ticks(axes.xaxis, x, np.arange(len(x)))
            axes.set_xlim(-0.5, len(x) - 0.5)
            return
        least, middle, most = x.levels[[0, (len(x) - 1) // 2, -1]]
        if 0 < least <= most / LOG_RATIO and middle < most / 8 and not x.name.endswith("_db"):
            axes.set_xscale("log")
            style.log_ticks(axes.xaxis)
        elif x.name == "Row" or (x.name in FIELDS and FIELDS[x.name].kind is Kind.INTEGER):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        # The axis spans the rows without a value too, so that a gap at its end shows.
        axes.update_datalim([(least, 1), (most, 1)], updatey=False)
        axes.autoscale_view(scaley=False)


def _name_ticks(axis: Axis, column: Column, codes: IntArray) -> None:
    """Label an axis whose positions 0, 1, ... stand for the levels `codes`."""
    step = -(-len(codes) // (MAX_TICKS if column.is_scale else 2 * MAX_TICKS))
    # Prefer a step that divides the axis evenly, which gives the round values of a range.
    step = next((s for s in range(step, 2 * step) if (len(codes) - 1) % s == 0), step)
    places = np.arange(0, len(codes), step)
    texts = [style.clipped(column.text(code), 16) for code in codes[places]]
    axis.set_ticks(places, texts)
    axis.set_label_text(label(column.name))
    if axis is axis.axes.xaxis and max(map(len, texts)) * len(texts) > style.LINE_LENGTH - 16:
        for text in axis.get_ticklabels():
            text.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")
