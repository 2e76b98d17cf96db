"""What to plot against what: the main axis, the curves along it, and the slice that they cover.

A sweep may vary any number of inputs, and a plot has room for two. `lay_out` puts one along x, and
makes a curve of each combination of the others. If those are too many, it holds all but one at
their middle values. `pages.sweep.plots` draws the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import IntArray
from harqopt.errors import InputError
from harqopt.results.report.column import Column, combined, values_text
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import COLOURS

# Each curve has a colour of its own, and black is kept for marks.
MAX_CURVES = len(COLOURS) - 1
# Readers expect an SNR along x, so it is preferred if it gives this many points to a curve.
ENOUGH_POINTS = 5
# Of the two SNRs, the one with the higher number is preferred. Any other input has 0.
_AXIS_PREFERENCE = {"snr_db": 1, "report_snr_db": 2}
# Rows are drawn as curves if a curve has this many points on average. In a site list it has one.
MIN_POINTS = 1.5
# The names of the curves are looked for in this many passed-through columns.
_MAX_NAME_COLUMNS = 3
# Two axes make a heat map if rows fill this share of its cells.
MIN_FILLED = 0.5


@dataclass(frozen=True, eq=False)
class PlotLine:
    """The rows of one curve, in the order of the main axis."""

    label: str
    rows: IntArray


@dataclass(frozen=True, eq=False)
class Plane:
    """The rows of a heat map over the main axis and `y`, and words for the values held fixed."""

    y: Column
    rows: IntArray
    fixed: str


@dataclass(frozen=True, eq=False)
class Layout:
    """How the rows of a sweep are plotted.

    Attributes:
        x: the main axis.
        series: the curves. Without any, each row is a point of its own.
        plane: the heat map, if the rows fill one.
        scope: a sentence on what the plots show of the rows, unless that is plain.
    """

    x: Column
    series: Sequence[PlotLine] = ()
    plane: Plane | None = None
    scope: str = ""

    @property
    def omits_curves(self) -> bool:
        """Whether there are more curves than `series` holds."""
        return bool(self.series and self.scope)


def lay_out(
    rows: Rows, inputs: Sequence[Column], axes: Sequence[str] = (), *, sites: bool = False
) -> Layout:
    """Arrange rows in which `inputs` vary. `axes` names the main axis, and perhaps the second.

    Rows that are `sites` are drawn as separate points, unless `axes` asks for curves.
    """
    x, others = _axis_and_others(rows, inputs, axes)
    if not others:
        return Layout(x, [_line("", np.arange(len(rows)), x)])

    curve_of_row = combined(others, len(rows))
    curve_count = int(curve_of_row.max()) + 1
    if len(rows) < MIN_POINTS * curve_count or (sites and not axes):
        return Layout(x, scope="Each point is a row.")

    # In the slice, only x and y vary.
    y = _column(rows, inputs, axes[1]) if len(axes) == 2 else max(others, key=len)
    held = [column for column in others if column.name != y.name]
    slice_rows = _middle_rows(held, len(rows))
    fixed = values_text(held, slice_rows[0])
    plane = Plane(y, slice_rows, fixed) if _fills_grid(x, y, slice_rows) else None

    if curve_count > MAX_CURVES and len(y.take(slice_rows)) > 1:
        lines = _lines(x, curve_of_row, np.unique(curve_of_row[slice_rows]), [y])
        return Layout(x, lines, plane, _scope(len(lines), curve_count, fixed))
    labels = _label_columns(rows, others, curve_of_row)
    lines = _lines(x, curve_of_row, np.arange(curve_count), labels)
    return Layout(x, lines, plane, _scope(len(lines), curve_count, ""))


def evenly_spaced(count: int, max_count: int) -> IntArray:
    """Up to `max_count` of `count` positions, evenly from the first to the last.

    >>> evenly_spaced(11, 3).tolist(), evenly_spaced(2, 3).tolist()
    ([0, 5, 10], [0, 1])
    """
    return np.linspace(0, count - 1, min(count, max_count)).round().astype(np.int64)


def _axis_and_others(
    rows: Rows, inputs: Sequence[Column], axes: Sequence[str]
) -> tuple[Column, list[Column]]:
    """The main axis, and the columns whose combinations make the curves."""
    if len(axes) > 2 or len(set(axes)) < len(axes):
        raise InputError("--axes: give one column, or two different ones as in snr_db,rho.")
    asked = [_column(rows, inputs, name) for name in axes]
    x = asked[0] if asked else _main_axis(inputs, len(rows))
    # A column that follows from the main axis, as a site's gains do from its name, makes no curves.
    others = [column for column in inputs if column.name != x.name and not _follows(column, x)]
    input_names = {column.name for column in inputs}
    if len(asked) == 2 and asked[1].name not in input_names:
        others.append(asked[1])
    return x, others


def _column(rows: Rows, inputs: Sequence[Column], name: str) -> Column:
    """The input of this name, or else any such column of the table."""
    for column in inputs:
        if column.name == name:
            return column
    return rows.column(name)


def _main_axis(inputs: Sequence[Column], row_count: int) -> Column:
    """The input along which the curves are longest. Without any, it is the number of the row."""
    if not inputs:
        return Column.of("Row", np.arange(1.0, row_count + 1))

    def merit(column: Column) -> tuple[int, float, int, int]:
        """A sort key: an SNR with enough points first, and then the most points to a curve."""
        others = [other for other in inputs if other is not column]
        preference = _AXIS_PREFERENCE.get(column.name, 0)
        # There are at least as many curves as any other input has values. That bounds the points
        # to a curve, and often saves counting the curves.
        points = row_count / max(map(len, others), default=1)
        if points >= MIN_POINTS:
            points = row_count / (combined(others, row_count).max() + 1)
        if points < MIN_POINTS:
            return 0, 0, preference, len(column)
        priority = preference if points >= ENOUGH_POINTS else 0
        return priority, points, preference, len(column)

    scales = [column for column in inputs if column.is_scale]
    return max(scales or inputs, key=merit)


def _follows(column: Column, x: Column) -> bool:
    """Whether `x`, which is not a scale, settles the value of `column`."""
    # It does if the two columns together have no more combinations than `x` has values.
    return not x.is_scale and combined([x, column], len(x.codes)).max() < len(x)


def _middle_rows(held: Sequence[Column], row_count: int) -> IntArray:
    """The rows that have the middle value of each column, among the rows that are left by then."""
    rows = np.arange(row_count)
    for column in held:
        present = np.unique(column.codes[rows])
        middle = present[(len(present) - 1) // 2]
        rows = rows[column.codes[rows] == middle]
    return rows


def _fills_grid(x: Column, y: Column, rows: IntArray) -> bool:
    """Whether `rows` fill enough of a grid over both columns to make a heat map."""
    width, height = len(x.take(rows)), len(y.take(rows))
    return width > 1 and height > 1 and len(rows) >= MIN_FILLED * width * height


def _label_columns(
    rows: Rows, others: Sequence[Column], curve_of_row: IntArray
) -> Sequence[Column]:
    """The columns that label the curves.

    They are `others`, unless one passed-through column, such as a site's name, can replace several.
    """
    if len(others) == 1:
        return others
    curve_count = curve_of_row.max() + 1
    for header in rows.passed_through[:_MAX_NAME_COLUMNS]:
        column = rows.words(header)
        # The column names the curves if its values and the curves match one to one.
        combination_count = combined([column, *others], len(rows)).max() + 1
        if len(column) == curve_count == combination_count:
            return [column]
    return others


def _lines(
    x: Column, curve_of_row: IntArray, curves: IntArray, labels: Sequence[Column]
) -> list[PlotLine]:
    """As many of `curves` as a plot can take, labelled by their values of the columns `labels`."""
    lines = []
    for curve in curves[evenly_spaced(len(curves), MAX_CURVES)]:
        rows = np.flatnonzero(curve_of_row == curve)
        lines.append(_line(values_text(labels, rows[0]), rows, x))
    return lines


def _line(label: str, rows: IntArray, x: Column) -> PlotLine:
    return PlotLine(label, rows[np.argsort(x.codes[rows], kind="stable")])


def _scope(shown: int, count: int, fixed: str) -> str:
    """A sentence on which of `count` curves are shown, unless all are."""
    if shown == count:
        return ""
    if fixed:
        return f"Shows {shown} of {count:,} curves, in the slice {fixed}."
    return f"Shows {shown} of {count:,} curves."
