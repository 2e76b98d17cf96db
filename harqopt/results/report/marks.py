"""Marks that several plots share: panels, limits, intervals, names and steps of an index."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray
from harqopt.results.report.style import COLOURS, INK, MAX_VECTOR_POINTS, clipped, label
from harqopt.scenarios.limits import LIMITS

GOOD, BAD, DOUBTFUL = COLOURS[0], COLOURS[1], COLOURS[4]
LIMIT: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1}
# A name beside a point, as a share of a plot: the width of a character, and the height of a line.
_CHARACTER, _LINE = 0.0145, 0.055
_LONGEST_NAME = 18
# A plot reaches this far beyond a vertical limit, as a factor, so that its frame does not hide it.
_ROOM = 1.1


def panels(
    axes: Axes, sizes: Sequence[float], *, beside: bool = False, tied: bool = True
) -> list[Axes]:
    """Divide a plot from top to bottom, or side by side. `tied` panels share their common axis."""
    whole, count = axes.get_subplotspec(), len(sizes)
    assert whole is not None
    if beside:
        cells = whole.subgridspec(1, count, width_ratios=sizes)
    else:
        cells = whole.subgridspec(count, 1, height_ratios=sizes)
    axes.set_subplotspec(cells[0])
    shared = {"sharey" if beside else "sharex": axes} if tied else {}
    parts = [axes, *(axes.figure.add_subplot(cells[at], **shared) for at in range(1, count))]
    for part in (parts[1:] if beside else parts[:-1]) if tied else ():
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
            axes.set_xlim(right=max(axes.get_xlim()[1], _ROOM * value))
        else:
            axes.axhline(value, label=text, **LIMIT)
            axes.update_datalim([(0, value)], updatex=False)


def segments(axes: Axes, x: Sequence[FloatArray], y: Sequence[FloatArray], **style: Any) -> None:
    """Separate lines from (x[0], y[0]) to (x[1], y[1]), drawn as one."""
    across, up = (np.column_stack([*ends, np.full(len(x[0]), np.nan)]).ravel() for ends in (x, y))
    axes.plot(across, up, rasterized=len(across) > MAX_VECTOR_POINTS, **style)


def index_axis(axes: Axes, used: FloatArray) -> float:
    """Lay out y for the rate indices `used`, and return the height that stands for no rate."""
    sent = used[used >= 0]
    lowest, highest = (int(sent.min()), int(sent.max())) if len(sent) else (0, -1)
    # "none" stands apart, below the lowest index in use.
    none = lowest - max(1, round((highest - lowest) / 6))
    locator = MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10])
    ticks = locator.tick_values(lowest, max(highest, lowest + 1))
    kept = [tick for tick in ticks if lowest <= tick <= highest] + [none] * bool((used < 0).any())
    axes.set(ylabel=label("rate_index"), yticks=kept)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: "none" if y == none else f"{y:.0f}"))
    return none


def name_points(axes: Axes, x: FloatArray, y: FloatArray, names: Sequence[str]) -> None:
    """Name the points of a finished plot, each where it covers the least."""
    axes.autoscale_view()
    with np.errstate(all="ignore"):
        places = (axes.transScale + axes.transLimits).transform(np.column_stack([x, y]))
    drawn = np.flatnonzero(np.isfinite(places).all(axis=1))
    taken = [(*(place - 0.012), *(place + 0.012)) for place in places[drawn]]
    for at in drawn.tolist():
        text, (across, up) = clipped(names[at], _LONGEST_NAME), places[at]
        width = _CHARACTER * len(text)
        corners = product([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5], [0.02, -0.02 - width])
        boxes = np.array([(across + dx, up + (lines - 0.5) * _LINE) for lines, dx in corners])
        boxes = np.hstack([boxes, boxes + np.array([width, _LINE])])
        others = np.array(taken)
        overlap = np.minimum(boxes[:, None, 2:], others[:, 2:]) - np.maximum(
            boxes[:, None, :2], others[:, :2]
        )
        outside = ((boxes < 0) | (boxes > 1.03)).any(axis=1)
        best = int(np.argmin(overlap.clip(0).prod(axis=2).sum(axis=1).round(6) + outside))
        taken.append(tuple(boxes[best]))
        to_the_left = best % 2
        axes.annotate(
            text,
            (x[at], y[at]),
            (boxes[best, 2 * to_the_left], boxes[best, 1] + _LINE / 2),
            textcoords="axes fraction",
            size=8,
            ha="right" if to_the_left else "left",
            va="center",
            arrowprops={"arrowstyle": "-", "color": INK, "linewidth": 0.4} if best > 1 else None,
        ).set_in_layout(False)
