"""From a terminal's speed to the constant correlation ρ that stands in for it.

A moving terminal's channel has the amplitude correlation J0(2π f_D τ |l - k|) between rounds l and
k (Jakes). The determinant of that matrix sets the outage at high SNR, so ρ is chosen to give the
matrix with 1 on the diagonal and √ρ elsewhere the same determinant. `Batch.rho` uses this wherever
a speed is given without --fading jakes.
"""

import numpy as np

from harqopt._arrays import FloatArray, IntArray

# One m/s is this many km/h.
_KMH_PER_M_S = 3.6
_LIGHT_SPEED_M_S = 299_792_458.0
# This many angles of arrival give J0 to rounding for arguments up to 15π, the most that they meet.
_ANGLES = 48
# One pass takes this many distinct phases. More would only take memory.
_PHASES_PER_PASS = 1024
# The interval [0, 1] is halved once for each bit of a float.
_BISECTIONS = 53
# Below this phase, ρ is 1 to every digit.
_MIN_PHASE = 1e-20


def doppler_hz(speed_kmh: FloatArray, carrier_ghz: FloatArray) -> FloatArray:
    """The greatest Doppler shift, f_D = v f_c / c."""
    return speed_kmh / _KMH_PER_M_S / _LIGHT_SPEED_M_S * (carrier_ghz * 1e9)


def equivalent_rho(cycles: FloatArray, rounds: IntArray) -> FloatArray:
    """The ρ for each Doppler-delay product f_D·τ in `cycles`; 0 with one round. All are (n,).

    With two rounds it is J0² itself:

    >>> equivalent_rho(np.array([1 / (2 * np.pi)]), np.array([2])).round(6).tolist()
    [0.585527]
    """
    rho = np.zeros(len(cycles))
    for size in np.unique(rounds[rounds > 1]).tolist():
        rows = rounds == size
        phase, inverse = np.unique(2 * np.pi * cycles[rows], return_inverse=True)
        blocks = np.split(phase, range(_PHASES_PER_PASS, len(phase), _PHASES_PER_PASS))
        log_determinant = np.concatenate([_log_determinant(block, size) for block in blocks])
        rho[rows] = _matching_rho(log_determinant, size)[inverse]
    return rho


def _log_determinant(phase: FloatArray, size: int) -> FloatArray:
    """For each phase, log det [J0(phase·|l - k|)], where l and k run over `size` rounds."""
    from scipy.special import j0

    result = np.full(len(phase), -np.inf)
    # From π on, the Doppler spectrum wraps around and the matrix is well conditioned.
    fast = phase >= np.pi
    lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    # `slogdet` gives the sign, and then the logarithm.
    result[fast] = np.linalg.slogdet(j0(phase[fast, None, None] * lags))[1]
    slow = ~fast & (phase > _MIN_PHASE)
    result[slow] = _slow_log_determinant(phase[slow], size)
    return result


def _slow_log_determinant(phase: FloatArray, size: int) -> FloatArray:
    """The same where the matrix is singular to rounding, as it is at walking speed.

    It is the Gram matrix of 1, z, z², ... with z = exp(i·phase·cos θ) over the angles of arrival
    θ. Arnoldi's process on z - 1 finds the lengths of their orthogonal parts without cancellation.
    If its step p leaves a vector of length h_p, the part of z^k has the length h_1 ⋯ h_k. The
    determinant is the product of the squared parts, so its log is the sum of 2 (size - p) log h_p.
    """
    angles = (np.arange(_ANGLES) + 0.5) * np.pi / _ANGLES
    shift = np.expm1(1j * np.outer(phase, np.cos(angles)))
    # The basis starts with the constant 1, scaled to unit length.
    basis = [np.full(shift.shape, _ANGLES**-0.5, dtype=complex)]
    total = np.zeros(len(phase))
    for power in range(1, size):
        vector = shift * basis[-1]
        for earlier in basis:
            vector -= np.vecdot(earlier, vector)[:, None] * earlier
        length = np.linalg.norm(vector, axis=1)
        basis.append(vector / length[:, None])
        total += 2 * (size - power) * np.log(length)
    return total


def _matching_rho(log_determinant: FloatArray, size: int) -> FloatArray:
    """The ρ whose constant-correlation matrix of M = `size` rounds has this log determinant.

    Bisection solves (1 - a)^(M-1) (1 + (M-1) a) = det for a = √ρ. The left side falls as a grows,
    and the upper end of the bracket is returned, which rounds toward more correlation.
    """
    high = np.ones(len(log_determinant))
    for halving in range(1, _BISECTIONS + 1):
        trial = high - 0.5**halving
        trial_log_determinant = (size - 1) * np.log1p(-trial) + np.log1p((size - 1) * trial)
        high = np.where(trial_log_determinant <= log_determinant, trial, high)
    return high**2
