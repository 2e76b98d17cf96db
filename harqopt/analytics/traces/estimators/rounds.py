"""What is lost by taking the correlation of neighbouring rounds for that of any two.

Smooth fading is more predictable than a constant ρ: given two rounds, the third holds little that
is new. Fades that last a whole packet are then more common than the constant ρ says. `fit` warns
where the difference is large.
"""

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import log_ndtr

from harqopt._arrays import FloatArray

# The saddlepoint is computed at these tilts. They span the probabilities from about 0.3 to below
# 1e-6 for any m.
_TILTS = np.geomspace(0.05, 1e14, 400)[:, None]


def optimism(amplitudes: FloatArray, rho: float, m: float, outage: float) -> float:
    """How many times too low a constant `rho` puts an outage that it says is `outage`.

    `amplitudes` are the true correlations of the amplitude 1, 2, ... rounds apart. The outage is
    that of the summed SNR, as in Chase combining or at a low rate.

    >>> round(optimism(np.full(3, 0.9), 0.81, 1, 1e-3), 2)
    1.0
    """
    constant = np.full(len(amplitudes), np.sqrt(rho))
    planned_log_level, planned_log_outage = _sum_distribution(constant, m)
    true_log_level, true_log_outage = _sum_distribution(amplitudes, m)
    log_level = np.interp(np.log(outage), planned_log_outage, planned_log_level)
    return float(np.exp(np.interp(log_level, true_log_level, true_log_outage)) / outage)


def _sum_distribution(amplitudes: FloatArray, m: float) -> tuple[FloatArray, FloatArray]:
    """Rising logarithms of levels, and of the probability that the rounds' gains sum to less.

    The sum is that of independent Gamma variables, weighted by the eigenvalues λ of the correlation
    matrix. Barndorff-Nielsen's saddlepoint formula gives its distribution to a few percent. At the
    tilt t, with s = λt / (1 + λt) and sums over the eigenvalues,

        level = Σ λ / (1 + λt),   r² = 2m Σ (ln(1 + λt) - s),   u² = m Σ s²,
        P(sum < level) = Φ(-r - ln(u / r) / r).

    Both results have the shape (tilts,).
    """
    # Measured correlations need not make a valid matrix, by a little.
    weights = np.maximum(np.linalg.eigvalsh(toeplitz(np.append(1, amplitudes))), 0)
    scaled = weights * _TILTS[::-1]
    shares = scaled / (1 + scaled)
    r = np.sqrt(2 * m * (np.log1p(scaled) - shares).sum(axis=1))
    u = np.sqrt(m * (shares**2).sum(axis=1))
    level = (weights / (1 + scaled)).sum(axis=1)
    return np.log(level), log_ndtr(-r - np.log(u / r) / r)
