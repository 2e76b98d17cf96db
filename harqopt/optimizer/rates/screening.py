"""A cheap first test of which intervals of a scan may hold the best rate.

`free_rate` passes every scanned curve through `screen`. The few intervals that remain get the
tighter bounds of `intervals`. `screening_kernel` repeats this module in Numba, for long work.
"""

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._numba.long_work import kernels_pay
from harqopt.analytics.scanner import GRID_MARGIN, INNER
from harqopt.optimizer.rates.intervals import CURVATURE_MARGIN

# Next to a point, a curve is taken to rise by at most this multiple of its downward second
# difference. That is enough to keep every interval that `RateIntervals` would keep.
MAX_BULGE = 1.25 * CURVATURE_MARGIN


def screen(
    score: FloatArray, excess: FloatArray, allowed: BoolArray, best_seen: FloatArray, share: float
) -> tuple[FloatArray, IntArray]:
    """Find the intervals of some curves that may be feasible and may come near the best score.

    Args:
        score: at evenly spaced points, (rows, points).
        excess: over the limits, in the same shape. A point is feasible where it is at most 0.
        allowed: whether each point's rate is within the limit on the rate.
        best_seen: the best feasible score so far, (rows,).
        share: of the best score, which an interval must be able to reach.

    Returns:
        `best_seen`, raised to each curve's best feasible score; and for each such interval, the
        index of its left end in the flattened curves.
    """
    if kernels_pay():
        from harqopt.optimizer.rates.screening_kernel import screen_rows

        score, excess = np.ascontiguousarray(score), np.ascontiguousarray(excess)
        raised = np.empty(len(score))
        left_ends = screen_rows(score, excess, allowed, best_seen, share, MAX_BULGE, raised)
        return raised, left_ends

    # Scores are positive, so a point that is set to 0 cannot be the best.
    feasible_score = score * ((excess <= 0) & allowed)
    best_seen = np.maximum(best_seen, feasible_score[:, INNER].max(axis=1))
    is_contender = _may_reach_zero(score - share * best_seen[:, None]) & _may_reach_zero(-excess)
    # The margins only serve the stencils, so no interval within them counts.
    is_contender[:, :GRID_MARGIN] = False
    is_contender[:, -1 - GRID_MARGIN :] = False
    return best_seen, np.flatnonzero(is_contender)


def _may_reach_zero(curves: FloatArray) -> BoolArray:
    """Whether each curve (rows, points) may rise to 0 in the interval to the right of each point.

    The rows are read end to end, which is faster. That garbles only their margins.
    """
    values = curves.ravel()
    rise = values[1:] - values[:-1]
    is_near = values >= 0
    is_near[1:-1] |= values[1:-1] >= MAX_BULGE * (rise[1:] - rise[:-1])
    # An interval counts if either of its ends does.
    is_near[:-1] |= is_near[1:]
    return is_near.reshape(curves.shape)
