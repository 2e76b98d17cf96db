"""Moments of Y = Π (1 + γ_l), the product over a run of rounds that decides an outage.

Given the common factor the rounds are independent, so their moments multiply, and one average
over that factor finishes the job. The cost is linear in the rounds; the paper's Gauss-Laguerre
sum over the Lauricella function Ψ₂ gives the same values at a cost exponential in them.

`run_moments` computes them on the rules of `quadrature`, and `series` fits a distribution to them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, lru_cache
from math import comb
from typing import Any, Self

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Link
from harqopt.analytics.paper.quadrature import factor_rule, gain_rule
from harqopt.errors import InputError

# A series that settles has done so by degree 10, and beyond this one the moments lose digits.
MAX_DEGREE = 20
# Links of one m and λ share a rule within this factor of SNR: larger shares more, with more nodes.
SNR_BAND = 100.0
# This many rules are kept for later links, at up to a few megabytes each.
CACHED_RULES = 16


class Matching(IntEnum):
    """Which moments of Y are matched: the sign of their exponent."""

    INVERSE = -1
    REGULAR = 1


@dataclass(frozen=True, eq=False)
class Moments:
    """What the series needs to know about an array of products Y.

    With Z = (Y / e^μ)^±1, the moments are held in two forms, along a last axis n = 0 … N: as logs,
    which cannot overflow, and about Z = 1, which keeps their digits where Y barely varies.

    Attributes:
        mean, variance: μ and σ², of ln Y.
        log_scaled: ln E[Z^n].
        central: E[(Z - 1)^n].
    """

    mean: FloatArray
    variance: FloatArray
    log_scaled: FloatArray
    central: FloatArray
    matching: Matching

    @property
    def degree(self) -> int:
        return int(self.central.shape[-1]) - 1

    @property
    def values(self) -> FloatArray:
        """The inverse moments α_n = E[Y^-n], or the regular ones β_n = E[Y^n]."""
        orders = self.matching * np.arange(self.degree + 1)
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(self.log_scaled + orders * self.mean[..., None]))

    def __getitem__(self, index: Any) -> Self:
        """Index the leading axes."""
        mean, variance, log_scaled, central = (part[index] for part in self._parts)
        return type(self)(mean, variance, log_scaled, central, self.matching)

    def __mul__(self, other: Self) -> Self:
        """The moments of the product of two independent variables, such as Y_{K,r}^D = Y_1 Y_2.

        Means, variances and log moments add. With A = Z_1 - 1 and B = Z_2 - 1, the moments about 1
        are those of Z_1 Z_2 - 1 = A + B + AB.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            pairs = self.central[..., :, None] * other.central[..., None, :]
            central = pairs.reshape(*pairs.shape[:-2], -1) @ _product_coefficients(self.degree)
        return type(self)(
            self.mean + other.mean,
            self.variance + other.variance,
            self.log_scaled + other.log_scaled,
            central,
            self.matching,
        )

    @classmethod
    def join(cls, items: Sequence[Self], axis: int = 0) -> Self:
        """Concatenate along a leading axis."""
        parts = zip(*(item._parts for item in items), strict=True)
        mean, variance, log_scaled, central = (np.concatenate(part, axis) for part in parts)
        return cls(mean, variance, log_scaled, central, items[0].matching)

    @property
    def _parts(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        return self.mean, self.variance, self.log_scaled, self.central


def run_moments(
    link: Link, runs: Sequence[range], degree: int, matching: Matching = Matching.INVERSE
) -> Moments:
    """The moments up to `degree` of Π (1 + γ_l) over each run of rounds.

    Rounds count from 0: Y_K^D is `range(K)` of the direct link, Y_r^R is `range(r)` of the
    source-relay link, and Y_{K,r}^D is the direct link's `range(r)` times the relay-destination
    link's `range(r, K)`.

    Args:
        link: n scenarios of one link.
        runs: the rounds of each product.
        degree: N, from 0 to 20.
        matching: inverse or regular moments.

    Returns:
        The moments, in the shape (n, runs).

    Raises:
        InputError: for any other degree, or a run that is empty or beyond the rounds.

    >>> link = Link.from_db(0, m=1, rho=0.5, rounds=2)
    >>> run_moments(link, [range(1), range(2)], degree=2).values.round(4).tolist()
    [[[1.0, 0.5963, 0.4037], [1.0, 0.3764, 0.19]]]
    """
    if degree not in range(MAX_DEGREE + 1):
        raise InputError(f"degree is {degree}; give a whole number from 0 to {MAX_DEGREE}.")
    if not runs or not all(run and set(run) <= set(range(link.rounds)) for run in runs):
        raise InputError(f"runs is {runs}; give ranges of rounds from 0 to {link.rounds - 1}.")
    # The links are sorted by m and λ first, so that those which share a rule follow each other.
    values = np.column_stack([link.m, link.lam, link.snr])
    _, rows, inverse = np.unique(values, axis=0, return_index=True, return_inverse=True)
    distinct = [
        _one_link(link.snr[row], float(link.m[row]), link.lam[row], runs, int(degree), matching)
        for row in rows
    ]
    return Moments.join(distinct)[inverse.ravel()]


def _one_link(
    snr: FloatArray,
    m: float,
    lam: FloatArray,
    runs: Sequence[range],
    degree: int,
    matching: Matching,
) -> Moments:
    """The moments (1, runs) of one link, whose `snr` and `lam` have an entry for each round."""
    # (1 + γ)^-N starts to fall at a gain of m / (N Ω). That scale is rounded down to a power of
    # SNR_BAND, so that similar links share their rules.
    bands = np.ceil(np.log1p(snr.max() * (degree + 1) / m) / np.log(SNR_BAND))
    finest_scale = float(SNR_BAND**-bands)
    # Each round makes the integrand fall with t, at a rate of λ² / (1 - λ²) at most.
    max_decay_rate = 1 + len(lam) / max(1 - float(lam.max()) ** 2, finest_scale)
    # The integrands grow at most like this power of the gain.
    gain_power = degree + 2
    # They grow at most like this power of t.
    factor_power = gain_power * len(lam) if matching is Matching.REGULAR else gain_power
    factor_arguments = m, 1 / max_decay_rate, factor_power
    _, log_weight = factor_rule(*factor_arguments)

    @cache
    def given_factor(rounds: tuple[tuple[float, float], ...]) -> Moments:
        """The moments at each node t, of the rounds with these pairs of mean SNR and λ."""
        if len(rounds) > 1:
            return given_factor(rounds[:-1]) * given_factor(rounds[-1:])
        mean_snr, correlation = rounds[0]
        gain, weight = _shared_rule(factor_arguments, correlation, finest_scale, gain_power)
        return _of_samples(np.log1p(mean_snr / m * gain), weight, degree, matching)

    @cache
    def of_run(rounds: tuple[tuple[float, float], ...]) -> Moments:
        return _average(given_factor(rounds)[None], log_weight)

    rounds_by_run = [tuple((snr[i], lam[i]) for i in run) for run in runs]
    return Moments.join([of_run(rounds) for rounds in rounds_by_run])[None]


@lru_cache(CACHED_RULES)
def _shared_rule(
    factor_arguments: tuple[float, float, int], lam: float, finest_scale: float, power: int
) -> tuple[FloatArray, FloatArray]:
    """`gain_rule` at the nodes of `factor_rule(*factor_arguments)`."""
    m = factor_arguments[0]
    t, _ = factor_rule(*factor_arguments)
    return gain_rule(m, lam, t, finest_scale, power)


def _of_samples(log_y: FloatArray, weight: FloatArray, degree: int, matching: Matching) -> Moments:
    """The moments of ln Y = `log_y` with the probabilities `weight`, along the last axis."""
    mean = np.vecdot(weight, log_y)
    log_z = matching * (log_y - mean[..., None])
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = _power_sums(weight, np.exp(log_z), degree)
        central = _power_sums(weight, np.expm1(log_z), degree)
    return Moments(mean, np.vecdot(weight, log_z**2), np.log(scaled), central, matching)


def _power_sums(weight: FloatArray, value: FloatArray, degree: int) -> FloatArray:
    """Σ weight · value^n over the last axis, which becomes the axis n = 0 … N."""
    sums = np.ones((*value.shape[:-1], degree + 1))
    for order in range(1, degree + 1):
        weight = weight * value
        sums[..., order] = weight.sum(axis=-1)
    return sums


def _average(given: Moments, log_weight: FloatArray) -> Moments:
    """Average moments of the shape (runs, t) over the common factor."""
    weight = np.exp(log_weight)
    mean = given.mean @ weight
    # Given t, Z is normalised by the conditional μ. A constant factor normalises it by the overall
    # μ instead. That factor is written as `Moments`, so that `*` can apply it. Its variance is set
    # to the squared offset of the two μ, which adds the variance of the conditional means.
    offset = given.mean - mean[:, None]
    log_z = (given.matching * offset)[..., None]
    orders = np.arange(given.degree + 1, dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        powers = np.asarray(np.expm1(log_z) ** orders)
        constant = Moments(offset, offset**2, log_z * orders, powers, given.matching)
        renormalised = given * constant
        central = weight @ renormalised.central
    log_scaled = np.logaddexp.reduce(log_weight[:, None] + renormalised.log_scaled, axis=1)
    return Moments(mean, renormalised.variance @ weight, log_scaled, central, given.matching)


@cache
def _product_coefficients(degree: int) -> FloatArray:
    """The coefficients of A^a B^b in (A + B + AB)^n, in the shape (a and b, n)."""
    orders = range(degree + 1)
    coefficients = np.zeros((degree + 1, degree + 1, degree + 1))
    for a in orders:
        for b in orders:
            for n in range(min(a + b, degree) + 1):
                coefficients[a, b, n] = comb(n, a) * comb(a, a + b - n)
    return coefficients.reshape(-1, degree + 1)
