"""Long simulated traces of a moving terminal's fading.

`harqopt example trace` prints one, and the estimators and the replay are tested on them.
"""

import math

import numpy as np
from scipy import fft

from harqopt._arrays import FloatArray
from harqopt.errors import InputError

# The spectrum has at least this many lines on each side of zero. With fewer, slow fading would be
# a few sinusoids.
MIN_LINES = 128
# The transform is padded to at most this length to get those lines, which bounds its memory.
_MAX_PADDED = 2**22


def jakes_trace(samples: int, doppler: float, m: float, rng: np.random.Generator) -> FloatArray:
    """Evenly spaced power gains of unit mean, with the correlation J0²(2π · doppler · lag).

    A gain is the mean square of 2m independent Gaussian processes with Jakes' spectrum. One Fourier
    transform of random spectral lines gives two of them, as its real and its imaginary part.

    Args:
        samples: the length of the trace.
        doppler: the largest Doppler shift times the spacing, above 0. Beyond ½ the spectrum is
            folded, as sampling folds it; cutting it would lose power.
        m: the Nakagami order, a multiple of ½.
        rng: the source of randomness.

    Raises:
        InputError: for any other `m` or `doppler`.

    >>> round(float(jakes_trace(100_000, 0.8, 2, np.random.default_rng(0)).mean()), 1)
    1.0
    """
    if not (m > 0 and float(2 * m).is_integer() and 0 < doppler < math.inf):
        raise InputError(
            f"A Jakes trace needs a positive Doppler shift, and m a multiple of 0.5; they are "
            f"{doppler:g} and {m:g}."
        )
    size_for_lines = int(min(MIN_LINES / doppler, _MAX_PADDED))
    # The transform is periodic, so only half of it is used.
    size = fft.next_fast_len(max(2 * samples, size_for_lines))
    power = line_powers(size, doppler)
    lines = np.flatnonzero(power > 0)

    processes = round(2 * m)
    gains = np.zeros(samples)
    for first in range(0, processes, 2):
        spectrum = np.zeros(size, dtype=complex)
        # The view turns each pair of real draws into one complex draw.
        spectrum[lines] = np.sqrt(power[lines]) * rng.standard_normal(2 * len(lines)).view(complex)
        pair = fft.fft(spectrum, overwrite_x=True)[:samples]
        # With an odd number of processes, the last transform supplies only one.
        if first + 1 < processes:
            gains += pair.real**2 + pair.imag**2
        else:
            gains += pair.real**2
    return gains / processes


def line_powers(size: int, doppler: float) -> FloatArray:
    """The power of Jakes' spectrum in each bin of a transform, (size,). The powers sum to 1.

    The power below the frequency f is ½ + arcsin(f / doppler) / π. A bin also gets the power of
    its aliases, which lie whole sampling rates away.
    """
    edges = (np.arange(size + 1) - 0.5) / size
    power_below = np.zeros(size + 1)
    for alias in range(-math.ceil(doppler), math.ceil(doppler) + 1):
        power_below += np.arcsin(np.clip((edges + alias) / doppler, -1, 1)) / np.pi
    return np.diff(power_below)
