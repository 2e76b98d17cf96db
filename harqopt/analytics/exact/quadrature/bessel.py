"""The Bessel factor of the noncentral chi-square density, from a table for each m.

`transforms.conditional` needs ₀F₁(; m; z²/4) = Γ(m) (z/2)^(1-m) I_{m-1}(z) at every node. With
p = z₀ / (z + z₀), which goes from 1 to 0 as z goes from 0 to ∞,

    ln ₀F₁(; m; z²/4) - z = g(p) + (m - 1/2) ln p,

and g is smooth on all of [0, 1]. A table holds g as cubic pieces. They are fitted to a Chebyshev
series through exact values, which needs far fewer of those than the pieces would.
"""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from harqopt._arrays import FloatArray

# A table has this many exact values behind it, and this many pieces. Its error is near 1e-12.
SAMPLES = 96
PIECES = 512
# The range of p covers just short of all the pieces, so that p = 1 lies in the last one.
SPAN = PIECES - 1e-6
# z₀ = KNEE + m is near where the power series gives way to the asymptotic form.
KNEE = 2.0


def log_bessel(m: FloatArray, z: FloatArray) -> FloatArray:
    """ln ₀F₁(; m; z²/4) - z for z ≥ 0, with one m for each entry along the first axis of z.

    This is some fifty times faster than `special.ive`.

    >>> z = np.array([[3.0]])
    >>> bool(np.isclose(log_bessel(np.array([0.5]), z), np.log(np.cosh(z)) - z, rtol=1e-11).all())
    True
    """
    orders = sorted(set(m.tolist()))
    shape = (-1, *[1] * (z.ndim - 1))
    order = m.reshape(shape) if len(orders) > 1 else np.array(orders[0])
    # The place is SPAN·p, whose whole part numbers the piece. Arrays are reused, as z is large.
    place = z + (KNEE + order)
    np.divide(SPAN * (KNEE + order), place, out=place)
    piece = place.astype(np.intp)
    table = _table(orders[0])
    if len(orders) > 1:
        table = np.concatenate([_table(one) for one in orders], axis=1)
        piece += PIECES * np.searchsorted(orders, order)
    # Horner's rule evaluates each piece's cubic.
    value: FloatArray = table[0].take(piece, mode="clip")
    scratch = np.empty_like(value)
    for coefficient in table[1:]:
        value *= place
        value += coefficient.take(piece, mode="clip", out=scratch)
    np.log(place, out=place)
    place *= order - 0.5
    value += place
    return value


@lru_cache(maxsize=2048)
def _table(m: float) -> FloatArray:
    """The coefficients (4, PIECES) of each piece as a cubic in SPAN·p, the highest power first."""
    p, interpolate, expand = _constants()
    z = (KNEE + m) * (1 / p - 1)
    exact = special.gammaln(m) + (1 - m) * np.log(z / 2) + np.log(special.ive(m - 1, z))
    smooth = exact - (m - 0.5) * np.log(p)
    local = (interpolate @ smooth).reshape(PIECES, 4)
    table: FloatArray = np.einsum("ijp,pj->ip", expand, local)
    # `log_bessel` adds (m - 1/2) ln(SPAN·p), so the constant takes the SPAN out again.
    table[3] -= (m - 0.5) * np.log(SPAN)
    return table


@cache
def _constants() -> tuple[FloatArray, FloatArray, FloatArray]:
    """What the tables of all m have in common.

    Returns:
        The Chebyshev points p (SAMPLES,) at which g is computed; the matrix (4 · PIECES, SAMPLES)
        from those values to each piece's cubic in the distance from its own start; and the
        binomial factors (4, 4, PIECES) that expand each cubic in powers of SPAN·p.
    """
    samples = chebyshev.chebpts1(SAMPLES)
    # Each cubic passes through the Chebyshev series at four points within its piece.
    within = (chebyshev.chebpts1(4) + 1) / 2
    points = (np.arange(PIECES)[:, None] + within) * (2 / SPAN) - 1
    to_series = chebyshev.chebvander(samples, SAMPLES - 1).T * (2 / SAMPLES)
    to_series[0] /= 2
    values = chebyshev.chebvander(points, SAMPLES - 1) @ to_series
    interpolate = np.linalg.inv(np.vander(within)) @ values
    powers = np.arange(3, -1, -1)
    # With i the piece and v = SPAN·p, (v - i)^old = Σ comb(old, new) (-i)^(old - new) v^new.
    new, old = powers[:, None, None], powers[None, :, None]
    expand = special.comb(old, new) * (-np.arange(PIECES, dtype=float)) ** np.maximum(old - new, 0)
    return (samples + 1) / 2, interpolate.reshape(-1, SAMPLES), expand
