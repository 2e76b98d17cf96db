"""The highest feasible score along many lines at once, each from 0 to 1, by branch and bound.

A *line* is one variable's range, with everything else held. The lines of one site compete. Each is
first evaluated on an even grid. An interval between neighbouring samples is then halved while it
may hold a feasible point that beats the site's best. With f the log score at its ends, h its width
and L the steepest slope in it and in its two neighbours,

    f <= (f_left + f_right) / 2 + SLOPE_FACTOR · L · h / 2

is taken to hold throughout it, and the excess over the limits is bounded from below in the same
way. That follows every peak which may be the highest, also a kink or a point on a limit. It is no
proof, since the slopes are estimates, so `tools.accuracy.sites` checks it against dense grids.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Self, TypeAlias

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray

# A slope may be this many times the steepest one seen nearby. More is safer, and takes longer.
SLOPE_FACTOR = 1.5
# An interval is not halved for a smaller gain than this in the log score.
MIN_GAIN = 1e-3
# A peak can rise from flat ground unseen. So an interval wider than this is halved if an end is
# within `NEAR_BEST` of the best log score, whatever its slopes. Less finds narrower peaks.
WIDEST_NEAR_BEST = 1 / 16
NEAR_BEST = 0.02


@dataclass(frozen=True, eq=False)
class Samples:
    """Evaluated points, in arrays of one length.

    Attributes:
        line: the number of each point's line.
        share: where it lies on that line, from 0 to 1.
        log_score: what is maximised; NaN where the point has no rate.
        excess: at most 0 where the point is feasible.
    """

    line: IntArray
    share: FloatArray
    log_score: FloatArray
    excess: FloatArray

    @property
    def feasible_log_score(self) -> FloatArray:
        return np.where(self.excess <= 0, self.log_score, -np.inf)

    def merged(self, other: Self) -> Self:
        """The points of both, sorted by their line and then along it."""
        joined = [np.append(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)]
        line, share, *_ = joined
        order = np.lexsort([share, line])
        return type(self)(*(array[order] for array in joined))

    def best_by(self, owner: IntArray, count: int) -> FloatArray:
        """The best feasible log score of each of `count` owners, or -inf. Each line has one."""
        best = np.full(count, -np.inf)
        np.maximum.at(best, owner[self.line], self.feasible_log_score)
        return best


# This evaluates the points with the given lines and shares.
Evaluate: TypeAlias = Callable[[IntArray, FloatArray], Samples]


def even_grid(lines: int, points: int) -> tuple[IntArray, FloatArray]:
    """The line and the share of so many evenly spaced `points` on each line, its ends included."""
    return np.repeat(np.arange(lines), points), np.tile(np.linspace(0, 1, points), lines)


def leaders(site: IntArray, log_score: FloatArray, excess: FloatArray) -> IntArray:
    """The position of each site's best feasible point, or else of its nearest miss.

    Of equal points the first is taken. A point without a score comes after all others.
    """
    miss = np.where(np.isnan(log_score), np.inf, np.maximum(excess, 0))
    order = np.lexsort([-log_score, miss, site])
    return np.asarray(order[np.unique(site[order], return_index=True)[1]])


def refine(
    evaluate: Evaluate, samples: Samples, site: IntArray, to_beat: FloatArray, min_width: float
) -> Samples:
    """Add to the sorted `samples` until no interval wider than `min_width` may hold a better one.

    `site` (lines,) gives each line's site, and `to_beat` (sites,) a log score that it has already.

    >>> def evaluate(line, x):  # This score rises, but is feasible only between 0.29 and 0.31.
    ...     return Samples(line, x, x, (x - 0.3) ** 2 - 0.01**2)
    >>> one_site, none_yet = np.zeros(1, dtype=int), np.full(1, -np.inf)
    >>> samples = refine(evaluate, evaluate(*even_grid(1, 9)), one_site, none_yet, 1e-4)
    >>> round(float(samples.feasible_log_score.max()), 2)
    0.31
    """
    while True:
        best = np.maximum(to_beat, samples.best_by(site, len(to_beat)))
        is_open = _may_improve(samples, best[site[samples.line[:-1]]])
        left = np.flatnonzero(is_open & (np.diff(samples.share) > min_width))
        if not len(left):
            return samples
        middle = (samples.share[left] + samples.share[left + 1]) / 2
        samples = samples.merged(evaluate(samples.line[left], middle))


def _may_improve(samples: Samples, best: FloatArray) -> BoolArray:
    """Whether the interval after each sample but the last may beat its site's `best`."""
    # From the end of one line to the start of the next there is no interval.
    width = np.where(np.diff(samples.line) == 0, np.diff(samples.share), np.nan)
    may_be_feasible = _upper_bound(-samples.excess, width) >= 0
    may_be_higher = _upper_bound(samples.log_score, width) > best + MIN_GAIN
    higher_end = np.fmax(samples.log_score[:-1], samples.log_score[1:])
    is_wide_near_best = (width > WIDEST_NEAR_BEST) & (higher_end > best - NEAR_BEST)
    return np.asarray(may_be_feasible & (may_be_higher | is_wide_near_best))


def _upper_bound(values: FloatArray, width: FloatArray) -> FloatArray:
    """The module's bound on `values` in each interval; NaN where neither end has a value."""
    left, right = values[:-1], values[1:]
    slope = np.pad(np.abs(right - left) / width, 1, constant_values=np.nan)
    steepest = np.fmax.reduce([slope[:-2], slope[1:-1], slope[2:]])
    # A value without a neighbour may rise at any slope.
    reach = SLOPE_FACTOR * np.where(np.isnan(steepest), np.inf, steepest) * width
    from_both_ends = (left + right + reach) / 2
    from_one_end = np.fmax(left, right) + reach
    return np.where(np.isnan(from_both_ends), from_one_end, from_both_ends)
