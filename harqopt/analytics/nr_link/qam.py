"""One axis of a Gray QAM symbol. The two axes are alike and independent."""

import math

import numpy as np

from harqopt._arrays import IntArray


def labels(levels: int) -> IntArray:
    """The bits of each point on an axis, in the shape (levels, points), the sign bit first.

    >>> labels(2).tolist()
    [[0, 0, 1, 1], [0, 1, 1, 0]]
    """
    point = np.arange(1 << levels, dtype=np.int64)
    gray_code = point ^ (point >> 1)
    return (gray_code >> np.arange(levels)[::-1, None]) & 1


def spacing(modulation_order: int) -> float:
    """The distance between neighbouring points at an Es/N0 of 1, in deviations of the noise."""
    if modulation_order == 1:  # all the energy is on one axis
        return math.sqrt(8)
    return math.sqrt(12 / (2**modulation_order - 1))
