"""The series where σ is small, as at low SNR or large m.

The weights κ_k then grow like σ^-N with alternating signs, and a double keeps none of their sum.
So they are found with mpmath, and regrouped into polynomials in w = z - 1, z = e^(-σu), which
doubles evaluate safely at any number of points u = (ln y - μ) / σ:

    f_N dy = φ(u) P(w) du,             P = Σ_k κ_k z^k / ν_k,
    F_N = Φ(u) + ∫_u^(u+σ) φ Q,        Q = Σ_k (κ_{k+1} + … + κ_N) z^k / ν_k.

Here φ and Φ are the standard normal density and CDF, and ν_k is taken at μ = 0. `series` has the
other symbols, and decides which series are narrow.
"""

from functools import cache
from itertools import accumulate
from math import comb
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.paper.moments import Moments

# This many digits are left after the cancellation, which occurs twice: in η, then in P and Q.
SPARE_DIGITS = 25
# The integral is under 0.6 wide, so these Gauss-Legendre nodes suffice far into either tail.
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


class Terms(NamedTuple):
    """η and κ, each (n, N + 1), and the coefficients of P and Q, (n, 2, N + 1)."""

    eta: FloatArray
    kappa: FloatArray
    polynomials: FloatArray


def fit(moments: Moments, degrees: IntArray, log_loss: FloatArray) -> Terms:
    """The terms of n series, whose sums each cancel by a factor of about e^`log_loss`."""
    import mpmath

    # The global context of mpmath is not safe between threads.
    mp = mpmath.MPContext()

    @cache
    def terms(variance: float, central: tuple[float, ...], digits: int) -> list[list[Any]]:
        mp.dps = digits
        return _terms(mp, mp.mpf(variance), [mp.mpf(value) for value in central])

    # The second axis holds η, κ, P and Q.
    result = np.zeros((len(degrees), 4, moments.degree + 1))
    for row, degree in enumerate(degrees):
        digits = SPARE_DIGITS + int(2 * log_loss[row] / np.log(10))
        central = tuple(moments.central[row, : degree + 1])
        result[row, :, : degree + 1] = terms(moments.variance[row], central, digits)
    return Terms(result[:, 0], result[:, 1], result[:, 2:])


def _terms(mp: Any, variance: Any, central: list[Any]) -> list[list[Any]]:
    """η, κ and the coefficients of P and Q for one series, in the precision of `mp`.

    With q = e^-σ² and (q)_n = (1 - q) … (1 - q^n), the basis splits into three factors:

        c_{l,k} ν_k = √(q)_l · q^(k²/2) / (q)_k · (-√q)^(l - k) / (q)_{l-k}.

    They depend on the row l, the column k and the lag l - k, so each sum is a dot product.
    """
    orders = range(len(central))
    root_q = mp.exp(-variance / 2)
    q_factorial = list(accumulate((1 - root_q ** (2 * n) for n in orders[1:]), mul, initial=mp.one))
    over_nu = [root_q ** (k * k) for k in orders]
    by_row = [mp.sqrt(value) for value in q_factorial]
    by_column = [over_nu[k] / q_factorial[k] for k in orders]
    by_lag = [(-root_q) ** n / q_factorial[n] for n in orders]

    # The binomial theorem turns the moments about 1 into E[Z^k].
    raw = [mp.fdot((comb(k, n), central[n]) for n in range(k + 1)) for k in orders]
    ratio = [raw[k] * over_nu[k] * by_column[k] for k in orders]
    eta = [by_row[n] * mp.fdot(ratio, by_lag[n::-1]) for n in orders]
    weighted = [eta[n] * by_row[n] for n in orders]
    kappa = [by_column[k] * mp.fdot(weighted[k:], by_lag) for k in orders]
    later_kappas = [mp.fsum(kappa[k + 1 :]) for k in orders]

    def about_one(weights: list[Any]) -> list[Any]:
        """The coefficients of Σ_k weights_k z^k / ν_k as a polynomial in w = z - 1."""
        in_z = [weights[k] * over_nu[k] for k in orders]
        return [mp.fdot((comb(k, n), in_z[k]) for k in orders[n:]) for n in orders]

    return [eta, kappa, about_one(kappa), about_one(later_kappas)]


def density(polynomials: FloatArray, u: FloatArray, shift: FloatArray) -> FloatArray:
    """φ(u) P(w), at one point for each series."""
    return _normal_times_polynomial(polynomials[:, 0].T, u, shift)


def correction(polynomials: FloatArray, u: FloatArray, shift: FloatArray) -> FloatArray:
    """F_N - Φ(u), at one point for each series."""
    coefficients = np.ascontiguousarray(polynomials[:, 1].T)
    total = np.zeros(len(u))
    for node, weight in zip(NODES, WEIGHTS, strict=True):
        total += weight * _normal_times_polynomial(coefficients, u + shift * (node + 1) / 2, shift)
    return total * shift / 2


def _normal_times_polynomial(
    coefficients: FloatArray, u: FloatArray, shift: FloatArray
) -> FloatArray:
    """φ(u) times a polynomial in w, whose `coefficients` have the shape (N + 1, series)."""
    w = np.expm1(-shift * u)
    # φ goes in first: far out, the polynomial alone can overflow.
    terms = coefficients * (np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi))
    return np.asarray(np.polynomial.polynomial.polyval(w, terms, tensor=False))
