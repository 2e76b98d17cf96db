"""Cutting stretches of SNRs into pieces or points, for the provers.

Stretches come as arrays of their ends, (n,). Each result is flat, and its first array,
`stretch`, gives the position of the stretch that each piece or point came from.
"""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MAX_LINK_DB

# A stretch that its bound cannot prove is cut into this many pieces. More need fewer cuts, but
# spend more evaluations on parts that a wider bound would have settled.
PIECES = 4


def finite_end_db(low_db: FloatArray, high_db: FloatArray) -> FloatArray:
    """`high_db`, with an infinite stretch ended at the top of the model's range."""
    return np.where(np.isinf(high_db), np.maximum(low_db, MAX_LINK_DB), high_db)


def cut_evenly(
    stretch: IntArray, low_db: FloatArray, high_db: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Cut each stretch into `PIECES` equal pieces, which keep its number in `stretch`."""
    edges = np.linspace(low_db, high_db, PIECES + 1, axis=1)
    return stretch.repeat(PIECES), edges[:, :-1].ravel(), edges[:, 1:].ravel()


def cut_at_steps(
    stretch: IntArray, low_db: FloatArray, high_db: FloatArray, steps_per_db: int
) -> tuple[IntArray, FloatArray, FloatArray]:
    """As `cut_evenly`, but each stretch is cut at the multiples of 1 / `steps_per_db` dB.

    >>> pieces = cut_at_steps(np.array([7]), np.array([0.5]), np.array([2.25]), 1)
    >>> [values.tolist() for values in pieces]
    [[7, 7, 7], [0.5, 1.0, 2.0], [1.0, 2.0, 2.25]]
    """
    first = np.floor(low_db * steps_per_db)
    counts = np.maximum(np.ceil(high_db * steps_per_db) - first, 1)
    row, step = _count_up(first, counts.astype(np.int64))
    ends_db = np.clip(np.array([step, step + 1]) / steps_per_db, low_db[row], high_db[row])
    return stretch[row], ends_db[0], ends_db[1]


def points_along(low_db: FloatArray, high_db: FloatArray) -> tuple[IntArray, FloatArray]:
    """Points at each stretch's ends and at every 0.1 dB between: their stretches and their SNRs.

    >>> [values.tolist() for values in points_along(np.array([0.05]), np.array([0.2]))]
    [[0, 0, 0], [0.05, 0.1, 0.2]]
    """
    first = np.floor(low_db * STEPS_PER_DB)
    counts = np.ceil(high_db * STEPS_PER_DB) - first + 1
    stretch, step = _count_up(first, counts.astype(np.int64))
    return stretch, np.clip(step / STEPS_PER_DB, low_db[stretch], high_db[stretch])


def _count_up(first: FloatArray, counts: IntArray) -> tuple[IntArray, FloatArray]:
    """For each i, `counts[i]` whole numbers from `first[i]` up: the i of each, and the numbers."""
    stretch = np.repeat(np.arange(len(first)), counts)
    starts = counts.cumsum() - counts
    return stretch, first[stretch] + np.arange(len(stretch)) - starts[stretch]
