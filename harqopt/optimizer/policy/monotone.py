"""The best choice per SNR cell when the table may never step down as the SNR rises.

At one rank, that means that the index never falls. A table that chooses the layers too never takes
fewer of them. Where it takes more, the index may fall, but the total rate may not. So each pair of
layers and index has one threshold. `choose.Chooser` proposes with this under `--monotone`.
"""

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.results.policy import NO_RATE
from harqopt.scenarios.rates.candidates import Candidates


def best_ascending(value: FloatArray, candidates: Candidates) -> IntArray:
    """The ascending candidate per cell with the largest sum of `value`, by dynamic programming.

    The best sum of the paths that end on candidate j in cell i is

        total[i, j] = value[i, j] + max(total[i - 1, k] for each k that may come before j).

    `value` is (cells, candidates), positive where a candidate is allowed and -inf where it is not.
    The path may start with `NO_RATE`, which is worth 0, but cannot return to it.

    >>> from harqopt.scenarios import load_rate_set
    >>> value = np.full((4, 15), -np.inf)
    >>> value[1:, :2] = [[1.0, 2.0], [1.0, -np.inf], [1.0, 3.0]]
    >>> best_ascending(value, Candidates(load_rate_set("lte-cqi"))).tolist()
    [-1, 0, 0, 1]
    """
    # Column 0 stands for no rate, so each candidate's column is one more than its number.
    total = np.column_stack([np.zeros(len(value)), value])
    may_precede = _may_precede(candidates)
    for cell in range(1, len(total)):
        if len(candidates.ranks) == 1:
            # At one rank the same maximum takes linear time, which a large rate set needs.
            total[cell] += np.maximum.accumulate(total[cell - 1])
        else:
            total[cell] += np.where(may_precede, total[cell - 1], -np.inf).max(axis=1)

    # Walking back from the last cell, each takes its best column that may come before the next's.
    path = np.empty(len(total), dtype=np.int64)
    allowed = np.ones(total.shape[1], dtype=bool)
    for cell in reversed(range(len(total))):
        path[cell] = np.where(allowed, total[cell], -np.inf).argmax()
        allowed = may_precede[path[cell]]
    # NO_RATE is -1, so adding it turns the columns back into candidates.
    return path + NO_RATE


def _may_precede(candidates: Candidates) -> BoolArray:
    """At [j, k], whether column k may come just before column j. Column 0 stands for no rate."""
    layers = np.r_[0, candidates.layers]
    index = np.r_[NO_RATE, candidates.index]
    total_rate = np.r_[0, candidates.total_rate]
    at_the_same_rank = (layers == layers[:, None]) & (index <= index[:, None])
    at_a_lower_rank = (layers < layers[:, None]) & (total_rate <= total_rate[:, None])
    return np.asarray(at_the_same_rank | at_a_lower_rank)
