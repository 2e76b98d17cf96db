"""What is lost by taking the correlation of neighbouring rounds for that of any two.

Smooth fading is more predictable than a constant ρ: given two rounds, the third holds little that
is new. Fades that last a whole packet are then more common than the constant ρ says.
"""

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import log_ndtr

from harqopt._arrays import FloatArray

# Tilts for the saddlepoint, which span the probabilities from about 0.3 to below 1e-6 for any m.
_TILTS = np.geomspace(0.05, 1e14, 400)[:, None]


def optimism(amplitudes: FloatArray, rho: float, m: float, outage: float) -> float:
    """How many times too low a constant `rho` puts an outage that it says is `outage`.

    `amplitudes` are the true correlations of the amplitude 1, 2, ... rounds apart. The outage is
    that of the summed SNR, as in Chase combining or at a low rate.

    >>> round(optimism(np.full(3, 0.9), 0.81, 1, 1e-3), 2)
    1.0
    """
    planned_level, planned = _sum_distribution(np.full(len(amplitudes), np.sqrt(rho)), m)
    true_level, true = _sum_distribution(amplitudes, m)
    level = np.interp(np.log(outage), planned, planned_level)
    return float(np.exp(np.interp(level, true_level, true)) / outage)


def _sum_distribution(amplitudes: FloatArray, m: float) -> tuple[FloatArray, FloatArray]:
    """Rising logarithms of levels and of the chance that the rounds' gains sum to less.

    The sum is that of independent Gamma variables, weighted by the eigenvalues of the correlation
    matrix. Barndorff-Nielsen's saddlepoint formula gives its distribution to a few percent.
    """
    # Measured correlations need not make a valid matrix, by a little.
    weights = np.maximum(np.linalg.eigvalsh(toeplitz(np.append(1, amplitudes))), 0)
    scaled = weights * _TILTS[::-1]
    shares = scaled / (1 + scaled)
    root = np.sqrt(2 * m * (np.log1p(scaled) - shares).sum(axis=1))
    spread = np.sqrt(m * (shares**2).sum(axis=1))
    level = (weights / (1 + scaled)).sum(axis=1)
    return np.log(level), log_ndtr(-root - np.log(spread / root) / root)
