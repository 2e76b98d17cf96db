"""Contours for inverting a Laplace transform, and their weights and waves.

With α(s) = E[exp(-sX)] sampled at s_k = (A + 2πik) / L for k < N, and u = x / L,

    P(X < x) = exp(Au) · 2 Re Σ' σ_k α(s_k) exp(2πiku) / (A + 2πik),

the first term halved. A negative tilt A gives P(X < x) - 1 instead, and so the upper tail. The
taper σ_k makes the result depend on the distribution near x alone, which keeps the singularity
of the density at 0 from spoiling it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray
from harqopt.analytics.scanner import GRID_MARGIN

# The usual tilt: aliasing is exp(-A), and rounding errors grow by up to exp(A / 2).
USUAL_TILT = 34.0
# Its rung. The weaker tilts below it suit, and bound, outages that rise as a low power of x.
USUAL_RUNG = 12
# The weakest negative tilt; weaker ones would magnify the error in the total mass.
MIN_NEGATIVE_TILT = 4.0
# Tilts per doubling: more of them come closer to a saddle point, and cost more to search.
RUNGS_PER_OCTAVE = 6
# Upper tails decay only exponentially, so their contours have a period this much longer.
UPPER_STRETCH = 4
# The Kaiser taper's leakage is exp(-shape), beyond a distance of shape / (π · width) periods.
TAPER_SHAPE, TAPER_WIDTH = 28.0, 36
# The error estimate compares with a taper that ends this many terms earlier.
TAPER_SHIFT = 4
# The numbers of terms N on offer: few, so that scenarios share transforms.
SIZES = np.array([48, 64, 80, 96] + [n << k for k in range(6) for n in (128, 160, 192)] + [8192])
# Waves come in panels of this many terms: a power of 2 that divides every size.
PANEL = 8
# With at least so many rows and at most so many terms, BLAS on some CPUs sums a matrix product term
# by term, as the kernels do. That keeps the two close, but nothing may rely on their being equal.
FEWEST_ROWS, LONGEST_SUM = 2, 256


class Contour(NamedTuple):
    """Serves x from 2**band to 2**(band + 1), on a rung of the ladder of tilts.

    Negative rungs give upper tails. A size of 0 asks for the real moment α(A / L) alone.
    """

    band: int
    rung: int
    size: int

    @property
    def stretch(self) -> int:
        return UPPER_STRETCH if self.rung < 0 else 1

    @property
    def period(self) -> float:
        return math.ldexp(4 * self.stretch, self.band)

    @property
    def tilt(self) -> float:
        if self.rung < 0:
            return -MIN_NEGATIVE_TILT * math.exp2((-1 - self.rung) / RUNGS_PER_OCTAVE)
        return USUAL_TILT * math.exp2((self.rung - USUAL_RUNG) / RUNGS_PER_OCTAVE)

    @property
    def terms(self) -> int:
        return max(self.size * self.stretch, 1)

    @property
    def orders(self) -> ComplexArray:
        """L·s_k."""
        return self.tilt + 2j * np.pi * np.arange(self.terms)


def band_grid(steps: int) -> FloatArray:
    """Evenly spaced points across a band and just beyond it, in units of its lower end."""
    return 1 + np.arange(-GRID_MARGIN, steps + 1 + GRID_MARGIN) / steps


def phasors(turns: FloatArray, count: int) -> ComplexArray:
    """exp(2πik·turns) for k < count, along a new first axis."""
    return powers_of(phasor(turns), count)


def wave_panels(z: ComplexArray, weight: FloatArray, count: int) -> ComplexArray:
    """weight · z^k for k < count, in the shape (k // PANEL, rows, nodes, k % PANEL).

    That order needs little transposing, and BLAS is quickest on such narrow matrices.
    """
    width = min(count, PANEL)
    first = powers_of(z, width, weight).transpose(1, 2, 0)
    for _ in range(PANEL.bit_length() - 1):
        z = z * z
    return powers_of(z[..., None].repeat(width, axis=-1), count // width, first)


def powers_of(
    z: ComplexArray, count: int, first: ComplexArray | FloatArray | float = 1
) -> ComplexArray:
    """first · z^k for k < count, along a new first axis, by repeated doubling."""
    powers = np.empty((count, *z.shape), dtype=complex)
    powers[0] = first
    done = 1
    while done < count:
        z = z * z if done > 1 else z
        np.multiply(powers[: min(done, count - done)], z, out=powers[done : 2 * done])
        done *= 2
    return powers


def phasor(turns: FloatArray) -> ComplexArray:
    """exp(2πi·turns)."""
    # The half-angle form needs one tangent, several times cheaper than a complex exponential.
    half = np.tan(np.pi * (turns - np.rint(turns)))
    z = np.empty(turns.shape, dtype=complex)
    norm = 1 / (1 + half * half)
    z.real, z.imag = (1 - half) * (1 + half) * norm, 2 * half * norm
    return z


@lru_cache(maxsize=256)
def weights(rung: int, size: int) -> tuple[ComplexArray, ComplexArray]:
    """2σ_k / (A + 2πik), and on the last panels its change when the taper ends earlier."""
    contour = Contour(0, rung, size)
    width = max(TAPER_WIDTH, size // 4) * contour.stretch
    shift = TAPER_SHIFT * width // TAPER_WIDTH
    fall = np.cumsum(np.kaiser(width + 1, TAPER_SHAPE))[::-1]
    taper = np.concatenate([np.ones(contour.terms - width - 1), fall / fall[0]])
    change = taper - np.concatenate([taper[shift:], np.zeros(shift)])
    kernel = 2 / contour.orders
    kernel[0] /= 2
    return taper * kernel, (change * kernel)[(-width - shift) // PANEL * PANEL :]
