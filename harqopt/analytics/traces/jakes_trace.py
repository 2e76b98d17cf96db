"""Long simulated traces of a moving terminal's fading."""

import math

import numpy as np
from scipy import fft

from harqopt._arrays import FloatArray
from harqopt.errors import InputError

# Spectral lines on each side of zero, at least: with fewer, slow fading would be a few sinusoids.
# The second number bounds the memory that this may take.
_MIN_LINES, _MAX_PADDED = 128, 2**22


def jakes_trace(samples: int, doppler: float, m: float, rng: np.random.Generator) -> FloatArray:
    """Evenly spaced power gains of unit mean, with the correlation J0²(2π · doppler · lag).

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
    # The transform is periodic, so only half of it is used.
    size = fft.next_fast_len(max(2 * samples, int(min(_MIN_LINES / doppler, _MAX_PADDED))))
    edges = (np.arange(size + 1) - 0.5) / size
    below = np.zeros(size + 1)
    for alias in range(-math.ceil(doppler), math.ceil(doppler) + 1):
        below += np.arcsin(np.clip((edges + alias) / doppler, -1, 1)) / np.pi
    lines = np.flatnonzero((power := np.diff(below)) > 0)
    gains, processes = np.zeros(samples), round(2 * m)
    for first in range(0, processes, 2):
        spectrum = np.zeros(size, dtype=complex)
        spectrum[lines] = np.sqrt(power[lines]) * rng.standard_normal(2 * len(lines)).view(complex)
        pair = fft.fft(spectrum, overwrite_x=True)[:samples]
        gains += pair.real**2 + (pair.imag**2 if first + 1 < processes else 0)
    return gains / processes
