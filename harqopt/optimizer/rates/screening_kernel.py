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
    seen: FloatArray,
    share: float,
    reach: float,
    raised: FloatArray,
) -> IntArray:
    """The cells; and into `raised`, each row's `seen`."""
    rows, points = score.shape
    cells, count = np.empty(score.size, np.int64), 0
    for row in range(rows):
        best = seen[row]
        for point in range(GRID_MARGIN, points - GRID_MARGIN):
            feasible = (excess[row, point] <= 0) & allowed[row, point]
            best = np.maximum(best, score[row, point] * feasible)
        raised[row], bar = best, share * best
        was_high = was_safe = False
        for point in range(GRID_MARGIN, points - GRID_MARGIN):
            before, here, after = score[row, point - 1], score[row, point], score[row, point + 1]
            high = _near_zero(before - bar, here - bar, after - bar, reach)
            before, here, after = excess[row, point - 1], excess[row, point], excess[row, point + 1]
            safe = _near_zero(-before, -here, -after, reach)
            cells[count] = row * points + point - 1
            count += (point > GRID_MARGIN) & (was_high | high) & (was_safe | safe)
            was_high, was_safe = high, safe
    return cells[:count]


@compiled(inline=True)
def _near_zero(before: float, here: float, after: float, reach: float) -> bool:
    return (here >= 0) | (here >= reach * ((after - here) - (here - before)))
