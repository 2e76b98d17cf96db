"""`screening.screen` in one pass over the curves, for long work. Importing this loads Numba."""

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt.analytics.scanner import GRID_MARGIN


@compiled
def screen_rows(
    score: FloatArray,
    excess: FloatArray,
    allowed: BoolArray,
    best_seen: FloatArray,
    share: float,
    max_bulge: float,
    raised: FloatArray,
) -> IntArray:
    """Return the left ends that `screen` does, and write its raised `best_seen` into `raised`."""
    rows, points = score.shape
    left_ends = np.empty(score.size, np.int64)
    count = 0
    for row in range(rows):
        best = best_seen[row]
        for point in range(GRID_MARGIN, points - GRID_MARGIN):
            feasible = (excess[row, point] <= 0) & allowed[row, point]
            best = np.maximum(best, score[row, point] * feasible)
        raised[row] = best
        needed = share * best

        was_high = was_safe = False
        for point in range(GRID_MARGIN, points - GRID_MARGIN):
            before, here, after = score[row, point - 1], score[row, point], score[row, point + 1]
            is_high = _may_reach_zero(before - needed, here - needed, after - needed, max_bulge)
            before, here, after = excess[row, point - 1], excess[row, point], excess[row, point + 1]
            is_safe = _may_reach_zero(-before, -here, -after, max_bulge)
            # To avoid a branch, each interval is written, and counted only if it is to be kept.
            left_ends[count] = row * points + point - 1
            count += (point > GRID_MARGIN) & (was_high | is_high) & (was_safe | is_safe)
            was_high, was_safe = is_high, is_safe
    return left_ends[:count]


@compiled(inline=True)
def _may_reach_zero(before: float, here: float, after: float, max_bulge: float) -> bool:
    """Whether a curve may rise to 0 next to the middle one of three evenly spaced points."""
    return (here >= 0) | (here >= max_bulge * ((after - here) - (here - before)))
