"""A chosen rate, and the digits that it is given."""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.analytics.metrics import Outage

# A rate is rounded to so many digits before it is checked, so that it can be written as it is.
RATE_DIGITS = 7


@dataclass(frozen=True, eq=False)
class Choice:
    """The best rate of each of n scenarios.

    Attributes:
        rate: in bit/s/Hz; NaN, like the outage, where no rate meets the limits.
        outage: at that rate, in the shape (n, rounds).
        binding: whether the rate lies on a limit.
        certain: False where the accuracy promise could not be kept.
    """

    rate: FloatArray
    outage: Outage
    binding: BoolArray
    certain: BoolArray


def rounded(rate: FloatArray) -> FloatArray:
    """To RATE_DIGITS significant digits, as the float that those digits are read as.

    >>> rounded(np.array([2 / 3, 2e-30 / 3])).tolist()
    [0.6666667, 6.666667e-31]
    """
    places = RATE_DIGITS - 1 - np.floor(np.log10(rate))
    scale = 10.0**places
    rounded = np.rint(rate * scale) / scale
    inexact = places > 22  # larger powers of ten are not exact as floats
    rounded[inexact] = [float(f"{value:.{RATE_DIGITS}g}") for value in rate[inexact]]
    return np.asarray(rounded)
