"""The first look at a scan: each curve's best feasible score, and the cells that may match it."""

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._numba.long_work import kernels_pay
from harqopt.analytics.scanner import GRID_MARGIN, INNER
from harqopt.optimizer.rates.intervals import BEND

# With this much of the bend at a cell's ends, it keeps every cell that `RateIntervals` would.
REACH = 1.25 * BEND


def screen(
    score: FloatArray, excess: FloatArray, allowed: BoolArray, seen: FloatArray, share: float
) -> tuple[FloatArray, IntArray]:
    """Look over evenly spaced curves (rows, points), at rates that are `allowed` or not.

    Returns:
        Each row's `seen`, raised to its best feasible score; and the flat index of the left end
        of each cell that may be feasible and may reach that `share` of it.
    """
    if kernels_pay():
        from harqopt.optimizer.rates.screening_kernel import screen_rows

        score, excess = np.ascontiguousarray(score), np.ascontiguousarray(excess)
        raised = np.empty(len(score))
        return raised, screen_rows(score, excess, allowed, seen, share, REACH, raised)
    seen = np.maximum(seen, (score * ((excess <= 0) & allowed))[:, INNER].max(axis=1))
    likely = _may_reach_zero(score - share * seen[:, None]) & _may_reach_zero(-excess)
    likely[:, :GRID_MARGIN] = likely[:, -1 - GRID_MARGIN :] = False
    return seen, np.flatnonzero(likely)


def _may_reach_zero(curves: FloatArray) -> BoolArray:
    """For each cell, by its left end.

    The rows are read end to end, which is faster; that garbles only their margins.
    """
    flat = curves.ravel()
    near, rise = flat >= 0, flat[1:] - flat[:-1]
    near[1:-1] |= flat[1:-1] >= REACH * (rise[1:] - rise[:-1])
    near[:-1] |= near[1:]
    return near.reshape(curves.shape)
