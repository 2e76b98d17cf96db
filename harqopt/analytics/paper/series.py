"""The moment-matching series: a lognormal base density times a polynomial in 1/y or in y.

    f_N(y) = f_b(y) Σ_l η_l Σ_k c_{l,k} y^-k,        η_l = Σ_k c_{l,k} α_k,
    F_N(y) = Σ_k κ_k Φ((ln y + k σ² - μ) / σ),       κ_k = Σ_l η_l c_{l,k} ν_k.

Degree 0 is the lognormal approximation. Regular moment matching is the same with -k for k.

The α_k are the inverse moments of Y, from `moments`, and the ν_k are those of the base f_b. See
"Inverse moment matching" in docs/paper.md.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from harqopt._arrays import BoolArray, FloatArray
from harqopt.analytics.paper import narrow
from harqopt.analytics.paper.moments import Moments

# The sums over k alternate. Where their terms exceed this, `narrow` redoes them with more digits.
MAX_CANCELLATION = 1e3
# Coefficients above e^this are stored scaled down: at high SNR they can outgrow a double.
MAX_LOG_COEFFICIENT = 300.0
# Beyond this many standard deviations the normal density is 0 in double precision.
MAX_DEVIATIONS = 40.0


def orthonormal_coefficients(mean: ArrayLike, variance: ArrayLike, degree: int) -> FloatArray:
    """c_{l,k} in closed form, along two last axes (l, k).

    The polynomials Σ_k c_{l,k} y^-k are orthonormal under the lognormal base. With q = e^-σ² and
    (q)_n = (1 - q) … (1 - q^n),

        c_{l,k} = (-1)^(l + k) e^(kμ) q^((l - k) / 2 + k²) √(q)_l / ((q)_k (q)_{l-k}).

    Args:
        mean, variance: μ and σ² of ln Y, which broadcast.
        degree: N, the highest l.

    Returns:
        The broadcast shape and (N + 1, N + 1); 0 where k > l.

    >>> orthonormal_coefficients(0.0, np.log(2), degree=1).round(4).tolist()
    [[1.0, 0.0], [-1.0, 0.7071]]
    """
    mean, variance = np.asarray(mean, dtype=float), np.asarray(variance, dtype=float)
    sign, log_basis = _basis(variance, degree)
    return np.asarray(sign * np.exp(log_basis - _log_base(mean, variance, degree)[..., None, :]))


def base_moments(mean: ArrayLike, variance: ArrayLike, degree: int) -> FloatArray:
    """The inverse moments of the lognormal base, ν_k = exp(k² σ² / 2 - k μ), along a last axis.

    Args:
        mean, variance: μ and σ² of ln Y, which broadcast.
        degree: N, the highest k.

    Returns:
        The broadcast shape and (N + 1,).

    >>> base_moments(0.0, np.log(4), degree=2).round(9).tolist()
    [1.0, 2.0, 16.0]
    """
    return np.exp(_log_base(np.asarray(mean, dtype=float), np.asarray(variance, float), degree))


@dataclass(frozen=True, eq=False)
class Series:
    """The fitted distribution of each of an array of products Y; build it with `fit`.

    It is not a true distribution: its density can be negative, and its CDF can leave [0, 1].

    >>> from harqopt.analytics import Link
    >>> from harqopt.analytics.paper import run_moments
    >>> link = Link.from_db(0, m=6, rho=0.5, rounds=4)
    >>> series = Series.fit(run_moments(link, [range(4)], degree=6))
    >>> series.cdf(2.0**4).round(3).tolist()
    [[0.565]]
    """

    mean: FloatArray
    shift: FloatArray  # how far each term of the CDF is moved: σ if inverse, -σ if regular
    log_scale: FloatArray  # η and κ are stored divided by e^this
    scaled_eta: FloatArray
    scaled_kappa: FloatArray
    is_narrow: BoolArray
    polynomials: FloatArray  # where narrow: see `narrow.Terms`

    @classmethod
    def fit(cls, moments: Moments, degree: ArrayLike | None = None) -> Self:
        """Match the moments up to `degree`: all of them, or as many as it says for each Y.

        Args:
            moments: of an array of products, from `run_moments`.
            degree: at most `moments.degree`, which is the default.

        Returns:
            A series for each product.
        """
        max_degree = moments.degree
        degrees = np.broadcast_to(max_degree if degree is None else degree, moments.mean.shape)
        # The basis c_{l,k} ν_k is 0 in the rows l beyond each product's own degree.
        used = np.arange(max_degree + 1) <= degrees[..., None]
        sign, log_basis = _basis(moments.variance, max_degree)
        log_basis = np.where(used[..., None], log_basis, -np.inf)

        # η_l = Σ_k (c_{l,k} ν_k)(α_k / ν_k), in which neither factor depends on μ.
        log_ratio = moments.log_scaled - _log_base(np.zeros(()), moments.variance, max_degree)
        log_terms = log_basis + log_ratio[..., None, :]
        log_scale = np.maximum(log_terms.max(axis=(-2, -1)) - MAX_LOG_COEFFICIENT, 0)
        eta = (sign * np.exp(log_terms - log_scale[..., None, None])).sum(axis=-1)
        # Only a narrow series can overflow here, and its values are replaced below.
        with np.errstate(over="ignore", invalid="ignore"):
            kappa = (eta[..., None] * sign * np.exp(log_basis)).sum(axis=-2)

        # The sums cancel by about the size of their largest coefficient.
        log_loss = log_basis.max(axis=(-2, -1))
        # Moments that overflow leave one term far above the others, so nothing cancels.
        is_narrow = (log_loss > np.log(MAX_CANCELLATION)) & np.isfinite(moments.central).all(-1)
        log_scale = np.where(is_narrow, 0.0, log_scale)
        polynomials = np.zeros((*eta.shape[:-1], 2, max_degree + 1))
        if is_narrow.any():
            terms = narrow.fit(moments[is_narrow], degrees[is_narrow], log_loss[is_narrow])
            eta[is_narrow], kappa[is_narrow], polynomials[is_narrow] = terms
        shift = -moments.matching * np.sqrt(moments.variance)
        return cls(moments.mean, shift, log_scale, eta, kappa, np.asarray(is_narrow), polynomials)

    def __getitem__(self, index: Any) -> Self:
        """Index the leading axes."""
        return type(self)(*(part[index] for part in vars(self).values()))

    @property
    def eta(self) -> FloatArray:
        """η_l, the coordinates of the density in the orthonormal basis, along a last axis."""
        return self._unscaled(self.scaled_eta)

    @property
    def kappa(self) -> FloatArray:
        """κ_k, the weights of the lognormal CDFs, along a last axis. They sum to 1."""
        return self._unscaled(self.scaled_kappa)

    def pdf(self, y: ArrayLike) -> FloatArray:
        """The density f_N(y).

        Args:
            y: values of the product, above 0, which broadcast against the series.

        Returns:
            The density, which can be negative.
        """
        u = self._standardised(np.log(y))
        with np.errstate(over="ignore", invalid="ignore"):
            density = sum(
                self.scaled_kappa[..., k] * np.exp(self.log_scale - (u + k * self.shift) ** 2 / 2)
                for k in range(self.scaled_kappa.shape[-1])
            ) / np.sqrt(2 * np.pi)
        rows, polynomials, narrow_u, shift = self._narrow_part(u)
        density = np.asarray(density)
        density[rows] = narrow.density(polynomials, narrow_u, shift)
        return np.asarray(density / (np.abs(self.shift) * np.asarray(y)))

    def cdf(self, y: ArrayLike) -> FloatArray:
        """The weighted sum of lognormal CDFs F_N(y).

        Args:
            y: values of the product, above 0, which broadcast against the series.

        Returns:
            The probability that Y ≤ y as computed, which can leave [0, 1].
        """
        return self.cdf_of_log(np.log(y))

    def cdf_of_log(self, log_y: ArrayLike) -> FloatArray:
        """F_N(e^x). It is not finite where its true value is beyond the range of a double."""
        u = self._standardised(log_y)
        # The sum is taken by parts, as Φ(u) + Σ_k (κ_k + … + κ_N)(Φ_k - Φ_{k-1}). Each difference
        # comes from the nearer tail, so huge weights do not cancel where every Φ_k is close to 1.
        kappa_tail_sums = np.cumsum(self.scaled_kappa[..., ::-1], axis=-1)[..., ::-1]
        correction = np.zeros(u.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            is_positive, tail = self._tail(u)
            for k in range(1, kappa_tail_sums.shape[-1]):
                was_positive, last_tail = is_positive, tail
                is_positive, tail = self._tail(u + k * self.shift)
                # Two points on either side of 0 use different tails, which differ by a whole 1.
                crossing = np.where(
                    is_positive == was_positive, 0, np.sign(self.shift) * self._scale
                )
                correction += kappa_tail_sums[..., k] * (crossing + (tail - last_tail))
        rows, polynomials, narrow_u, shift = self._narrow_part(u)
        correction[rows] = narrow.correction(polynomials, narrow_u, shift)
        return np.asarray(ndtr(u) + correction)

    @property
    def _scale(self) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(self.log_scale))

    def _unscaled(self, value: FloatArray) -> FloatArray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(value == 0, 0.0, value * self._scale[..., None])

    def _standardised(self, log_y: ArrayLike) -> FloatArray:
        """u = (ln y - μ) / σ."""
        return np.asarray((np.asarray(log_y, dtype=float) - self.mean) / np.abs(self.shift))

    def _tail(self, u: FloatArray) -> tuple[BoolArray, FloatArray]:
        """Whether u > 0, and e^`log_scale` times the nearer tail: Φ(u) - 1 if so, else Φ(u)."""
        tail = np.exp(self.log_scale + log_ndtr(-np.abs(u)))
        return u > 0, np.where(u > 0, -tail, tail)

    def _narrow_part(self, u: FloatArray) -> tuple[BoolArray, FloatArray, FloatArray, FloatArray]:
        """Which of the points u belong to a narrow series, and the arguments of `narrow` there."""
        rows = np.broadcast_to(self.is_narrow, u.shape)
        polynomials = np.broadcast_to(self.polynomials, u.shape + self.polynomials.shape[-2:])
        shift = np.broadcast_to(self.shift, u.shape)
        return (
            rows,
            polynomials[rows],
            np.clip(u[rows], -MAX_DEVIATIONS, MAX_DEVIATIONS),
            shift[rows],
        )


def _basis(variance: FloatArray, degree: int) -> tuple[FloatArray, FloatArray]:
    """The sign and the log size of c_{l,k} ν_k, which does not depend on μ."""
    orders = np.arange(degree + 1)
    log_factors = np.log(-np.expm1(-variance[..., None] * orders[1:]))
    log_q_factorial = np.cumsum(np.insert(log_factors, 0, 0.0, axis=-1), axis=-1)  # ln (q)_n
    row, k = orders[:, None], orders[None, :]
    log_size = (
        log_q_factorial[..., row] / 2
        - log_q_factorial[..., k]
        - log_q_factorial[..., np.abs(row - k)]
    )
    log_size -= variance[..., None, None] * (row - k + k**2) / 2
    return (-1.0) ** np.maximum(row - k, 0), np.where(k <= row, log_size, -np.inf)


def _log_base(mean: FloatArray, variance: FloatArray, degree: int) -> FloatArray:
    """ln ν_k = k² σ² / 2 - k μ, along a last axis k = 0 … N."""
    k = np.arange(degree + 1)
    return np.asarray(k**2 * variance[..., None] / 2 - k * mean[..., None])
