"""Choosing the degree N of inverse moment matching.

The functions here bound the part of the series beyond N, not its distance from the true
distribution: the series settles on a value that is not the true outage.
`MatchedChannel.fit_to_nmse` takes its degrees from here. The bounds are the paper's, with B
corrected as docs/paper.md shows.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import lambertw

from harqopt._arrays import FloatArray
from harqopt.errors import InputError

# Euler's function takes this many factors. At q ≤ e^-2π the next is within 1e-19 of 1.
EULER_FACTORS = 6
# Below e^this, Lambert's W is found from the logarithm of its argument, which may underflow.
MIN_LOG_ARGUMENT = -500.0
# W then takes this many steps of an iteration, each of which divides its error by 500 or more.
LAMBERT_STEPS = 6
# The argument of W stays this far in its logarithm from the branch point -1/e.
BRANCH_POINT_MARGIN = 1e-12


def eta_bound(mean: ArrayLike, variance: ArrayLike, degree: ArrayLike) -> FloatArray:
    """The bound |η_N| ≤ A (N + 1) ς^(-N/2), with ς = e^σ²; infinite beyond a double's range.

    Args:
        mean, variance: μ and σ² of ln Y, which broadcast.
        degree: N.

    Returns:
        The bound, in the broadcast shape.

    >>> round(float(eta_bound(2.0, 1.0, degree=20)), 4)
    0.0179
    """
    variance, degree = np.asarray(variance, dtype=float), np.asarray(degree)
    return _exp_or_inf(_log_a(mean, variance) + np.log(degree + 1) - degree * variance / 2)


def nmse(eta: ArrayLike, degree: int) -> FloatArray:
    """The normalised mean square error Σ_{l>N} η_l² at degree N, as far as `eta` reaches.

    Args:
        eta: η_0, η_1 … along a last axis, as in `Series.eta`.
        degree: N.

    Returns:
        The error, without that axis.

    >>> float(nmse([1.0, 0.0, 0.5, 0.25], degree=2))
    0.0625
    """
    with np.errstate(over="ignore"):
        return np.asarray((np.asarray(eta, dtype=float)[..., degree + 1 :] ** 2).sum(axis=-1))


def nmse_bound(mean: ArrayLike, variance: ArrayLike, degree: ArrayLike) -> FloatArray:
    """The bound NMSE ≤ B (N + 1)² ς^-N.

    Args:
        mean, variance: μ and σ² of ln Y, which broadcast.
        degree: N.

    Returns:
        The bound, in the broadcast shape; infinite beyond a double's range.
    """
    variance, degree = np.asarray(variance, dtype=float), np.asarray(degree)
    return _exp_or_inf(_log_b(mean, variance) + 2 * np.log(degree + 1) - degree * variance)


def sufficient_degree(mean: ArrayLike, variance: ArrayLike, epsilon: ArrayLike) -> FloatArray:
    """N̄, from which on the bound on the NMSE is at most ε. It is not rounded.

        N̄ = W₋₁(-σ²/2 · √(ε / B) · e^(-σ²/2)) / (-σ²/2) - 1

    Args:
        mean, variance: μ and σ² of ln Y, which broadcast.
        epsilon: the most NMSE allowed.

    Returns:
        N̄, in the broadcast shape; 0 where every degree will do.

    Raises:
        InputError: unless `epsilon` is above 0.

    >>> degree = sufficient_degree(2.0, 1.0, epsilon=0.01)
    >>> round(float(degree), 1), round(float(nmse_bound(2.0, 1.0, degree)), 9)
    (17.8, 0.01)
    """
    variance, epsilon = np.asarray(variance, dtype=float), np.asarray(epsilon, dtype=float)
    if not (epsilon > 0).all():
        raise InputError(f"epsilon is {epsilon[~(epsilon > 0)][0]:g}; it must be above 0.")
    half_variance = variance / 2
    log_argument = (
        np.log(half_variance) + (np.log(epsilon) - _log_b(mean, variance)) / 2 - half_variance
    )
    # W₋₁ is real only for arguments from -1/e to 0. Otherwise the bound is below ε at every degree.
    has_root = log_argument < -1
    argument = -np.exp(np.clip(log_argument, MIN_LOG_ARGUMENT, -1 - BRANCH_POINT_MARGIN))
    from_argument = lambertw(argument, k=-1).real
    # For a tiny argument x, W is the fixed point of w = ln(-x) - ln(-w).
    tiny_log = np.minimum(log_argument, MIN_LOG_ARGUMENT)
    from_log = tiny_log
    for _ in range(LAMBERT_STEPS):
        from_log = tiny_log - np.log(-from_log)
    w = np.where(log_argument > MIN_LOG_ARGUMENT, from_argument, from_log)
    return np.where(has_root, np.maximum(-w / half_variance - 1, 0), 0.0)


def _log_a(mean: ArrayLike, variance: FloatArray) -> FloatArray:
    """ln A, where A = ς^(k0²) / φ²(1/ς), k0 = μ / 2σ² + 1/4, and φ is Euler's function."""
    k0 = np.asarray(mean, dtype=float) / (2 * variance) + 1 / 4
    return np.asarray(variance * k0**2 - 2 * _log_euler(variance))


def _log_b(mean: ArrayLike, variance: FloatArray) -> FloatArray:
    """ln B, where B = A² q / (1 - q) · ((1 + q) / (1 - q)² + 2 / (1 - q) + 1) and q = 1/ς."""
    one_minus_q = -np.expm1(-variance)
    factor = ((2 - one_minus_q) / one_minus_q**2 + 2 / one_minus_q + 1) / one_minus_q
    return np.asarray(2 * _log_a(mean, variance) - variance + np.log(factor))


def _log_euler(s: FloatArray) -> FloatArray:
    """The log of Euler's function, ln φ(e^-s) = ln Π_k (1 - e^(-ks)).

    For a small s the product converges slowly. Dedekind's transformation, with s' = 4π²/s, gives

        ln φ(e^-s) = ln φ(e^-s') + (s - s') / 24 + ln(2π / s) / 2.
    """
    dual = 4 * np.pi**2 / s
    k = np.arange(1, EULER_FACTORS + 1)
    log_product = np.log1p(-np.exp(-np.maximum(s, dual)[..., None] * k)).sum(axis=-1)
    correction = np.where(s < dual, (s - dual) / 24 + np.log(2 * np.pi / s) / 2, 0)
    return np.asarray(log_product + correction)


def _exp_or_inf(value: FloatArray) -> FloatArray:
    """The exponential, which overflows to infinity without a warning."""
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(value))
