"""The best choice per SNR cell when the rate index may never fall as the SNR rises.

`choose.Chooser` makes its proposals with this under `--monotone`.
"""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.results.policy import NO_RATE


def best_ascending(value: FloatArray) -> IntArray:
    """The non-decreasing column per row with the largest sum of `value`, by dynamic programming.

    The best sum of the paths that end on candidate j in cell i is

        total[i, j] = value[i, j] + max(total[i - 1, k] for k ≤ j).

    `value` is (cells, candidates), positive where a candidate is allowed and -inf where it is not.
    The path may start with `NO_RATE`, which is worth 0, but cannot return to it.

    >>> no = -np.inf
    >>> best_ascending(np.array([[no, no], [1.0, 2.0], [1.0, no], [1.0, 3.0]])).tolist()
    [-1, 0, 0, 1]
    """
    # Column 0 stands for no rate, so each candidate's column is one more than its number.
    total = np.column_stack([np.zeros(len(value)), value])
    for cell in range(1, len(total)):
        total[cell] += np.maximum.accumulate(total[cell - 1])

    # Walking back from the last cell, each takes its best column that is not above the next's.
    path = np.empty(len(total), dtype=np.int64)
    column = total.shape[1] - 1
    for cell in reversed(range(len(total))):
        column = int(total[cell, : column + 1].argmax())
        path[cell] = column
    # NO_RATE is -1, so adding it turns the columns back into candidates.
    return path + NO_RATE
