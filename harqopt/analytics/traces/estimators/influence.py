"""Whether one sample dominates m or ρ.

A spike can do that and still pass for fading, among few or coarsely rounded samples. It is then
known by its effect alone. Such a sample may be sound, so `fit` only names it, and keeps it.
"""

import math

import numpy as np
from scipy.special import ndtri

from harqopt._arrays import FloatArray
from harqopt.analytics.traces.estimators.moments import UPPER_QUANTILE
from harqopt.analytics.traces.estimators.samples import MIN_VARIANCE

# A sample dominates m if it moves m this many times as far as the 95% limits of independent samples
# reach. Less would often name the highest peak of a short, sound trace.
_DOMINANT_WIDTHS = 1.25
# A sample dominates ρ if the changes to it and back are this share of all the squared changes.
_DOMINANT_SHARE = 0.2
# They must also be this many times those of any other sample. Less would name peaks of sound traces
# too.
_DOMINANT_FACTOR = 8
# Among n samples the share is at least this over √n, since each of few samples weighs more.
_SHORT_TRACE_SHARE = 5


def sample_dominating_m(gain: FloatArray) -> int | None:
    """The strongest sample, if it alone moves m further than sampling error does.

    The variance is 1/m. Among n independent samples, its logarithm has the standard error
    √(2 (1 + 1/m) / n).

    >>> gain = np.random.default_rng(0).exponential(size=300)
    >>> sample_dominating_m(gain), sample_dominating_m(np.append(gain, 20))
    (None, 300)
    """
    strongest = int(gain.argmax())
    # Each of these arrays has the value with the strongest sample, and the value without it.
    count = np.array([len(gain), len(gain) - 1])
    total = gain.sum() - np.array([0, gain[strongest]])
    squares = np.einsum("i,i", gain, gain) - np.array([0, gain[strongest] ** 2])
    variances = count * squares / np.maximum(total**2, MIN_VARIANCE) - 1

    variance_with, variance_without = np.maximum(variances, MIN_VARIANCE)
    half_width = ndtri(UPPER_QUANTILE) * math.sqrt(2 * (1 + variance_without) / len(gain))
    if math.log(variance_with / variance_without) > _DOMINANT_WIDTHS * half_width:
        return strongest
    return None


def sample_dominating_rho(gain: FloatArray) -> int | None:
    """The sample that stands out most from both its neighbours, if it makes much of 1 - ρ.

    >>> gain = 1 + np.sin(np.arange(300) / 9)
    >>> sample_dominating_rho(gain), sample_dominating_rho(gain + (np.arange(300) == 70))
    (None, 70)
    """
    # A sample at either end is compared with its one neighbour twice.
    change = np.diff(gain, prepend=gain[1], append=gain[-2])
    # The product is below 0 where the gain turns, and is about minus the square of a lone jump.
    turn = change[:-1] * change[1:]
    sharpest = int(turn.argmin())
    squared_jump = -turn[sharpest]

    min_share = max(_DOMINANT_SHARE, _SHORT_TRACE_SHARE / math.sqrt(len(gain)))
    if 2 * squared_jump <= max(min_share * np.einsum("i,i", change, change), MIN_VARIANCE):
        return None
    turn[sharpest] = 0
    next_squared_jump = -turn.min()
    return sharpest if squared_jump > _DOMINANT_FACTOR * next_squared_jump else None
