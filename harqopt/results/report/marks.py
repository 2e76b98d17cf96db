"""Marks that several plots share: panels, limits, intervals, names and steps of an index.

The modules of `pages` call these on the axes that `style.Chart` gives them to draw on.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray
from harqopt.errors import InputError
from harqopt.results.report.style import COLOURS, INK, MAX_VECTOR_POINTS, clipped
from harqopt.scenarios.limits import LIMITS

# This colour marks a result that keeps its limits.
GOOD = COLOURS[0]
# This colour marks a result that breaks a limit.
BAD = COLOURS[1]
# This colour marks a result that is not known to keep its limits.
UNCERTAIN = COLOURS[4]
# A limit is drawn as a line of this style.
LIMIT: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1}
# A plot reaches this far beyond a vertical limit, as a factor, so that its frame does not hide it.
_LIMIT_MARGIN = 1.1

# The name beside a point is clipped to this many characters.
_MAX_NAME_LENGTH = 18
# These sizes of a name and its point are shares of the plot's width or height.
_CHARACTER_WIDTH = 0.0145
_LINE_HEIGHT = 0.055
_POINT_RADIUS = 0.012
_NAME_GAP = 0.02
# A name may reach this far to the right and to the top, where a plot has no frame.
_NAME_EDGE = 1.03
# A name is tried this many lines above its point, in this order.
_LINE_SHIFTS = (0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5)


def panels(
    axes: Axes, sizes: Sequence[float], *, beside: bool = False, tied: bool = True
) -> list[Axes]:
    """Divide a plot from top to bottom, or side by side, in the ratios `sizes`.

    `axes` becomes the first panel. Panels that are `tied` share their common axis, and only the
    outermost one labels it.
    """
    whole = axes.get_subplotspec()
    if whole is None:
        raise InputError(
            "ax: this plot has several panels, and only a subplot can be divided among them. Make "
            "ax with plt.subplots or add_subplot, or leave it out."
        )
    if beside:
        cells = whole.subgridspec(1, len(sizes), width_ratios=sizes)
    else:
        cells = whole.subgridspec(len(sizes), 1, height_ratios=sizes)
    shared = {}
    if tied:
        shared["sharey" if beside else "sharex"] = axes

    axes.set_subplotspec(cells[0])
    parts = [axes]
    for at in range(1, len(sizes)):
        parts.append(axes.figure.add_subplot(cells[at], **shared))
    if tied:
        inner_parts = parts[1:] if beside else parts[:-1]
        for part in inner_parts:
            part.tick_params(labelleft=not beside, labelbottom=beside)
    return parts


def in_force(limit: str, values: ArrayLike) -> FloatArray:
    """Those `values` of a limit that restrict anything. An empty cell or a target of 1 does not.

    >>> in_force("outage_target", [0.1, 1, np.nan]), in_force("max_mean_rounds", [1, 2])
    (array([0.1]), array([1., 2.]))
    """
    numbers = np.asarray(values, dtype=float)
    return numbers[numbers < LIMITS[limit].ceiling]


def limit_lines(
    axes: Axes, values: FloatArray, text: str = "target", *, vertical: bool = False
) -> None:
    """A dashed line at each distinct value, which the plot then includes."""
    for value in np.unique(values[~np.isnan(values)]):
        if vertical:
            axes.axvline(value, label=text, **LIMIT)
            axes.set_xlim(right=max(axes.get_xlim()[1], _LIMIT_MARGIN * value))
        else:
            axes.axhline(value, label=text, **LIMIT)
            axes.update_datalim([(0, value)], updatex=False)


def segments(axes: Axes, x: Sequence[FloatArray], y: Sequence[FloatArray], **style: Any) -> None:
    """Separate lines from (x[0], y[0]) to (x[1], y[1]), drawn as one."""
    # A NaN after each pair of ends breaks the line there.
    breaks = np.full(len(x[0]), np.nan)
    all_x = np.column_stack([*x, breaks]).ravel()
    all_y = np.column_stack([*y, breaks]).ravel()
    axes.plot(all_x, all_y, rasterized=len(all_x) > MAX_VECTOR_POINTS, **style)


def index_axis(axes: Axes, used: FloatArray, index_name: str) -> float:
    """Lay out y for the rate indices `used`, and return the height that stands for no rate."""
    sent = used[used >= 0]
    # If no index has a rate, the range is empty, and so gets no ticks.
    lowest, highest = (int(sent.min()), int(sent.max())) if len(sent) else (0, -1)
    # The tick for no rate stands apart, a sixth of the range below the lowest index in use.
    no_rate = lowest - max(1, round((highest - lowest) / 6))
    locator = MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10])
    proposed = locator.tick_values(lowest, max(highest, lowest + 1))
    ticks = [tick for tick in proposed if lowest <= tick <= highest]
    if (used < 0).any():
        ticks.append(no_rate)
    axes.set(ylabel=index_name, yticks=ticks)
    formatter = FuncFormatter(lambda y, _: "none" if y == no_rate else f"{y:.0f}")
    axes.yaxis.set_major_formatter(formatter)
    return no_rate


def layers_axis(axes: Axes, most: int) -> None:
    """Lay out y for up to `most` layers."""
    axes.set(ylabel="Layers", yticks=range(1, most + 1), ylim=(0.6, most + 0.4))


def name_points(axes: Axes, x: FloatArray, y: FloatArray, names: Sequence[str]) -> None:
    """Name the points of a finished plot, each where it covers the least of points and names.

    The names are placed one after another. A box is (left, bottom, right, top), in shares of the
    plot. A name that is not level with its point gets a line to it.
    """
    axes.autoscale_view()
    with np.errstate(all="ignore"):
        places = (axes.transScale + axes.transLimits).transform(np.column_stack([x, y]))
    drawn = np.flatnonzero(np.isfinite(places).all(axis=1))
    # The boxes that a name should avoid are at first those of the points.
    taken = np.hstack([places[drawn] - _POINT_RADIUS, places[drawn] + _POINT_RADIUS])
    for at in drawn.tolist():
        text = clipped(names[at], _MAX_NAME_LENGTH)
        boxes = _boxes_around(places[at], _CHARACTER_WIDTH * len(text))
        best = _least_covering(boxes, taken)
        taken = np.vstack([taken, boxes[best]])

        left, bottom, right, _ = boxes[best]
        # Each line shift has two boxes. Shift number 0 is level with the point.
        shift_number, is_left = divmod(best, 2)
        line = {"arrowstyle": "-", "color": INK, "linewidth": 0.4} if shift_number else None
        name = axes.annotate(
            text,
            (x[at], y[at]),
            (right if is_left else left, bottom + _LINE_HEIGHT / 2),
            textcoords="axes fraction",
            size=8,
            ha="right" if is_left else "left",
            va="center",
            arrowprops=line,
        )
        name.set_in_layout(False)


def _boxes_around(place: FloatArray, width: float) -> FloatArray:
    """Where a name may stand, (boxes, 4): for each line shift, right and then left of `place`."""
    x, y = place
    shifts = product(_LINE_SHIFTS, [_NAME_GAP, -_NAME_GAP - width])
    corners = np.array([(x + dx, y + (lines - 0.5) * _LINE_HEIGHT) for lines, dx in shifts])
    return np.hstack([corners, corners + np.array([width, _LINE_HEIGHT])])


def _least_covering(boxes: FloatArray, taken: FloatArray) -> int:
    """The first of `boxes` with the least area in common with those `taken`.

    A box that leaves the plot counts as if it covered all of it.
    """
    lower_corners = np.maximum(boxes[:, None, :2], taken[:, :2])
    upper_corners = np.minimum(boxes[:, None, 2:], taken[:, 2:])
    covered = (upper_corners - lower_corners).clip(0).prod(axis=2).sum(axis=1)
    is_outside = ((boxes < 0) | (boxes > _NAME_EDGE)).any(axis=1)
    # Rounding makes ties of areas that differ only by floating-point error, so the first box wins.
    return int(np.argmin(covered.round(6) + is_outside))
