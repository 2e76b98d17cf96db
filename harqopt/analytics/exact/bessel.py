"""The Bessel factor of the noncentral chi-square density, from a table for each m."""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from harqopt._arrays import FloatArray

# Exact values behind a table, and its cubic pieces: together they set an error near 1e-12.
SAMPLES, PIECES = 96, 512


def log_bessel(m: float, z: FloatArray) -> FloatArray:
    """ln ₀F₁(; m; z²/4) - z for z ≥ 0, some fifty times faster than through `special.ive`.

    What is tabulated is the part that stays smooth in p = z₀ / (z + z₀), up to z = ∞.

    >>> round(float(log_bessel(0.5, np.array([3.0]))[0] - np.log(np.cosh(3)) + 3), 10) + 0
    0.0
    """
    knee = _knee(m)
    place = z + knee
    np.divide(PIECES * knee, place, out=place)
    piece = place.astype(np.intp)
    first, *others = _table(m)
    value: FloatArray = first.take(piece, mode="clip")
    scratch = np.empty_like(value)
    for coefficient in others:
        value *= place
        value += coefficient.take(piece, mode="clip", out=scratch)
    np.log(place, out=place)
    place *= m - 0.5
    value += place
    return value


def _knee(m: float) -> float:
    """z₀, near where the power series gives way to the asymptotic form."""
    return 2 + m


@lru_cache(maxsize=256)
def _table(m: float) -> FloatArray:
    """Each piece's coefficients in PIECES·p, the cubic one first."""
    p, interpolate, expand = _constants()
    z = _knee(m) * (1 / p - 1)
    exact = special.gammaln(m) + (1 - m) * np.log(z / 2) + np.log(special.ive(m - 1, z))
    smooth = exact - (m - 0.5) * np.log(p)
    local = (interpolate @ smooth).reshape(PIECES, 4)
    table: FloatArray = np.einsum("ijp,pj->ip", expand, local)
    table[3] -= (m - 0.5) * np.log(PIECES)
    return table


@cache
def _constants() -> tuple[FloatArray, FloatArray, FloatArray]:
    """Where to sample; the map from samples to each piece's cubic; and its shift to p = 0."""
    samples = chebyshev.chebpts1(SAMPLES)
    within = (chebyshev.chebpts1(4) + 1) / 2
    points = (np.arange(PIECES)[:, None] + within) * (2 / PIECES) - 1
    to_series = chebyshev.chebvander(samples, SAMPLES - 1).T * (2 / SAMPLES)
    to_series[0] /= 2
    values = chebyshev.chebvander(points, SAMPLES - 1) @ to_series
    interpolate = np.linalg.inv(np.vander(within)) @ values
    powers = np.arange(3, -1, -1)
    new, old = powers[:, None, None], powers[None, :, None]
    expand = special.comb(old, new) * (-np.arange(PIECES, dtype=float)) ** np.maximum(old - new, 0)
    return (samples + 1) / 2, interpolate.reshape(-1, SAMPLES), expand
