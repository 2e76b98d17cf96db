"""What every rate optimiser returns, and the digits to which a free rate is given."""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage

# A rate is rounded to this many significant digits before it is checked, so that the rate in a file
# is the rate that was checked.
RATE_DIGITS = 7
# Larger powers of ten than this are not exact as floats.
_MAX_EXACT_POWER = 22


@dataclass(frozen=True, eq=False)
class Choice:
    """The best rate of each of n scenarios.

    Attributes:
        rate: that of one layer, in bit/s/Hz; NaN, like the outage, where none meets the limits.
        layers: those that the rate is sent on; 0 where there is no rate.
        outage: at that rate, in the shape (n, rounds).
        binding: whether the rate lies on a limit.
        certain: False where the accuracy promise could not be kept.
    """

    rate: FloatArray
    layers: IntArray
    outage: Outage
    binding: BoolArray
    certain: BoolArray


def rounded(rate: FloatArray) -> FloatArray:
    """Round to RATE_DIGITS significant digits, giving the float that those digits are read as.

    >>> rounded(np.array([2 / 3, 2e-30 / 3])).tolist()
    [0.6666667, 6.666667e-31]
    """
    decimals = RATE_DIGITS - 1 - np.floor(np.log10(rate))
    scale = 10.0**decimals
    result = np.rint(rate * scale) / scale
    # Where the scale is not exact, the slow way through text is taken.
    inexact = decimals > _MAX_EXACT_POWER
    result[inexact] = [float(f"{value:.{RATE_DIGITS}g}") for value in rate[inexact]]
    return np.asarray(result)
