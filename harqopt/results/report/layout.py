"""What to plot against what: the main axis, the curves along it, and the slice that they cover."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import IntArray
from harqopt.errors import InputError
from harqopt.results.report.column import Column, combined, values_text
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import COLOURS

MAX_CURVES = len(COLOURS) - 1
# SNR is what readers expect along x, so it wins with this many points to a curve.
ENOUGH_POINTS = 5
_USUAL = {"snr_db": 1, "report_snr_db": 2}
# Rows make curves if these have so many points on average; a site list's have one.
MIN_POINTS = 1.5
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
    """Curves against `x`; without `series`, a point for each row. `scope` says what is left out."""

    x: Column
    series: Sequence[PlotLine] = ()
    plane: Plane | None = None
    scope: str = ""


def lay_out(
    rows: Rows, inputs: Sequence[Column], axes: Sequence[str] = (), *, sites: bool = False
) -> Layout:
    """Arrange rows in which `inputs` vary. `axes` names the main axis, and perhaps the second.

    Rows that are `sites` make no curves by chance, but only if `axes` asks for them.
    """
    if len(axes) > 2 or len(set(axes)) < len(axes):
        raise InputError("--axes: give one column, or two different ones as in snr_db,rho.")
    by_name = {column.name: column for column in inputs}
    asked = [by_name.get(name) or rows.column(name) for name in axes]
    x = asked[0] if asked else _main_axis(inputs, len(rows))
    # A column that follows from the main axis, as a site's gains do from its name, parts no curves.
    others = [c for c in inputs if c.name != x.name and not _follows(c, x)]
    others += [c for c in asked[1:] if c.name not in by_name]
    curve = combined(others, len(rows))
    count = int(curve.max()) + 1
    if others and (len(rows) < MIN_POINTS * count or (sites and not axes)):
        return Layout(x, scope="Each point is a row.")

    everything = np.arange(len(rows))
    if not others:
        return Layout(x, [_series("", everything, x)])
    y = asked[1] if asked[1:] else max(others, key=len)
    held = [column for column in others if column.name != y.name]
    inside = _middle(held, everything)
    fixed, across = values_text(held, inside[0]), y.take(inside)
    cells = len(x.take(inside)) * len(across)
    gridded = len(across) > 1 and len(inside) >= MIN_FILLED * cells
    plane = Plane(y, inside, fixed) if gridded and cells > len(across) else None

    sliced = count > MAX_CURVES and len(across) > 1
    pool, parting = (inside, [y]) if sliced else (everything, others)
    curves = np.unique(curve[pool])
    candidates = [np.flatnonzero(curve == one) for one in curves[spread(len(curves), MAX_CURVES)]]
    parting = parting if sliced else _names(rows, others, curve) or parting
    series = [_series(values_text(parting, candidate[0]), candidate, x) for candidate in candidates]
    return Layout(x, series, plane, _scope(len(series), count, fixed if sliced else ""))


def spread(count: int, most: int) -> IntArray:
    """Up to `most` of `count` positions, evenly from the first to the last.

    >>> spread(11, 3).tolist(), spread(2, 3).tolist()
    ([0, 5, 10], [0, 1])
    """
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _main_axis(inputs: Sequence[Column], count: int) -> Column:
    """The input along which the curves are longest."""
    if not inputs:
        return Column.of("Row", np.arange(1.0, count + 1))

    def merit(column: Column) -> tuple[int, float, int, int]:
        others = [other for other in inputs if other is not column]
        # There are at least as many curves as any other input has values; often that settles it.
        points, usual = count / max(map(len, others), default=1), _USUAL.get(column.name, 0)
        if points >= MIN_POINTS:
            points = count / (combined(others, count).max() + 1)
        if points < MIN_POINTS:
            return 0, 0, usual, len(column)
        return usual * (points >= ENOUGH_POINTS), points, usual, len(column)

    return max([column for column in inputs if column.is_scale] or inputs, key=merit)


def _follows(column: Column, x: Column) -> bool:
    """Whether `x`, which is not a scale, settles the value of `column`."""
    return not x.is_scale and combined([x, column], len(x.codes)).max() < len(x)


def _middle(held: Sequence[Column], rows: IntArray) -> IntArray:
    """The rows that have the middle value of each column, among those that are left."""
    for column in held:
        present = np.unique(column.codes[rows])
        rows = rows[column.codes[rows] == present[(len(present) - 1) // 2]]
    return rows


def _names(rows: Rows, others: Sequence[Column], curve: IntArray) -> list[Column]:
    """A passed-through column, such as a site's name, that names each curve."""
    for header in rows.passed_through[:3] if len(others) > 1 else ():
        column, count = rows.words(header), curve.max() + 1
        if len(column) == count == combined([column, *others], len(rows)).max() + 1:
            return [column]
    return []


def _series(label: str, rows: IntArray, x: Column) -> PlotLine:
    return PlotLine(label, rows[np.argsort(x.codes[rows], kind="stable")])


def _scope(shown: int, count: int, fixed: str) -> str:
    if shown == count:
        return ""
    return f"Shows {shown} of {count:,} curves" + (f", in the slice {fixed}." if fixed else ".")
