"""The best choice per SNR cell when the rate index may never fall as the SNR rises."""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.results.policy import NO_RATE


def best_ascending(value: FloatArray) -> IntArray:
    """The non-decreasing column per row with the largest sum of `value`, by dynamic programming.

    `value` is (cells, members), positive where a member is allowed and -inf where it is not.
    The path may start with `NO_RATE`, which is worth 0, but cannot return to it.

    >>> no = -np.inf
    >>> best_ascending(np.array([[no, no], [1.0, 2.0], [1.0, no], [1.0, 3.0]])).tolist()
    [-1, 0, 0, 1]
    """
    # total[cell, 1 + member]: the best sum up to `cell` of the paths that end on `candidate`.
    total = np.column_stack([np.zeros(len(value)), value])
    for cell in range(1, len(total)):
        total[cell] += np.maximum.accumulate(total[cell - 1])

    path = np.empty(len(total), dtype=np.int64)
    state = total.shape[1] - 1
    for cell in reversed(range(len(total))):
        path[cell] = state = int(total[cell, : state + 1].argmax())
    return path + NO_RATE
