"""Whether one sample rules m or ρ.

A spike can do that and still pass for fading, among few or coarsely rounded samples. It is then
known by its effect alone. Such a sample may be sound, so it is only named.
"""

import math

import numpy as np
from scipy.special import ndtri

from harqopt._arrays import FloatArray

# A sample rules m if it moves m this many times as far as the 95% limits of independent samples
# reach. Less would often name the highest peak of a short, sound trace.
_RULING_WIDTHS, _UPPER = 1.25, 0.975
# A sample rules ρ if the way to it and back is this share of all the squared changes, and this many
# times that of any other sample. Less would name peaks of sound traces too.
_RULING_SHARE, _RULING_FACTOR = 0.2, 8
# Among n samples the share is at least this over √n, since each of few samples weighs more.
_CHANCE_SHARE = 5
# A variance below this is the rounding of a constant.
_CONSTANT = 1e-12


def sample_ruling_m(gain: FloatArray) -> int | None:
    """The strongest sample, if it alone moves m further than chance does.

    >>> gain = np.random.default_rng(0).exponential(size=300)
    >>> sample_ruling_m(gain), sample_ruling_m(np.append(gain, 20))
    (None, 300)
    """
    strongest = int(gain.argmax())
    count = np.array([len(gain), len(gain) - 1])
    total = gain.sum() - np.array([0, gain[strongest]])
    squares = np.einsum("i,i", gain, gain) - np.array([0, gain[strongest] ** 2])
    variance, without = np.maximum(count * squares / np.maximum(total**2, _CONSTANT) - 1, _CONSTANT)
    half_width = ndtri(_UPPER) * math.sqrt(2 * (1 + without) / len(gain))
    return strongest if math.log(variance / without) > _RULING_WIDTHS * half_width else None


def sample_ruling_rho(gain: FloatArray) -> int | None:
    """The sample that stands out most from both its neighbours, if it makes much of 1 - ρ.

    >>> gain = 1 + np.sin(np.arange(300) / 9)
    >>> sample_ruling_rho(gain), sample_ruling_rho(gain + (np.arange(300) == 70))
    (None, 70)
    """
    # A sample at either end is compared with its one neighbour twice.
    change = np.diff(gain, prepend=gain[1], append=gain[-2])
    # The product is below 0 where the gain turns, and is about minus the square of a lone jump.
    turn = change[:-1] * change[1:]
    sharpest = int(turn.argmin())
    size, turn[sharpest] = -turn[sharpest], 0
    share = max(_RULING_SHARE, _CHANCE_SHARE / math.sqrt(len(gain)))
    if 2 * size <= max(share * np.einsum("i,i", change, change), _CONSTANT):
        return None
    return sharpest if size > -_RULING_FACTOR * turn.min() else None
