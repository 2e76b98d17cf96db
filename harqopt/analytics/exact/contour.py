"""Contours for inverting a Laplace transform, and the weights of the inversion's sum.

With α(s) = E[exp(-sX)] sampled at s_k = (A + 2πik) / L for k < N, and u = x / L,

    P(X < x) = exp(Au) · 2 Re Σ' σ_k α(s_k) exp(2πiku) / (A + 2πik),

where Σ' halves the summand k = 0. L is the period, A the tilt, and exp(2πiku) is called a wave.
A negative tilt gives P(X < x) - 1 instead, and so the upper tail. The taper σ_k makes the result
depend on the distribution near x alone, so the singularity of the density at 0 cannot spoil it.

Periods, tilts and sizes come from fixed geometric series, so that channels share transforms. See
"The evaluator" in docs/method.md.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray
from harqopt.analytics.scanner import GRID_MARGIN

# This tilt is tried first. Aliasing is exp(-A), and rounding errors grow by up to exp(A / 2).
USUAL_TILT = 34.0
# This is the index of the usual tilt. Lower indices give weaker tilts, which serve to compute and
# to bound outages that rise as a low power of x.
USUAL_TILT_INDEX = 12
# No negative tilt is weaker than this, since that would magnify the error in the total mass.
MIN_NEGATIVE_TILT = 4.0
# The tilt doubles in this many steps. More come closer to a saddle point, and take longer to try.
TILTS_PER_OCTAVE = 6
# The period of a lower tail's contour is this many times the width of its band.
BANDS_PER_PERIOD = 4
# Upper tails decay only exponentially, so their contours have a period this much longer.
UPPER_STRETCH = 4
# The Kaiser taper's leakage is exp(-shape), beyond a distance of shape / (π · width) periods.
TAPER_SHAPE = 28.0
# The taper falls from 1 to 0 over at least this many samples.
TAPER_WIDTH = 36
# The error estimate compares with a taper that ends this many samples earlier.
TAPER_SHIFT = 4
# N is one of these numbers. They are few, so that scenarios share transforms.
SIZES = np.array([48, 64, 80, 96] + [n << k for k in range(6) for n in (128, 160, 192)] + [8192])
# Waves are stored in panels of this many samples. It is a power of 2 that divides every size.
PANEL = 8
# A matrix product has at least this many rows. On some CPUs BLAS then adds in the same order as the
# kernels. That keeps the two results close, but nothing may rely on their being equal.
MIN_PRODUCT_ROWS = 2
# For the same reason, one sum in a matrix product has at most this many summands.
MAX_SUM_LENGTH = 256


class Contour(NamedTuple):
    """The points s_k at which transforms are sampled.

    Attributes:
        band: The contour serves x from 2**band to 2**(band + 1).
        tilt_index: Indices from 0 up give ever stronger positive tilts, for lower tails. Those from
            -1 down give ever stronger negative ones, for upper tails.
        size: One of `SIZES`, or 0 to ask for the real moment α(A / L) alone.
    """

    band: int
    tilt_index: int
    size: int

    @property
    def stretch(self) -> int:
        """The factor by which the period and the number of samples exceed a lower tail's."""
        return UPPER_STRETCH if self.tilt_index < 0 else 1

    @property
    def period(self) -> float:
        """L, which for a lower tail is four times the band's lower end."""
        return math.ldexp(BANDS_PER_PERIOD * self.stretch, self.band)

    @property
    def tilt(self) -> float:
        """The tilt A, which is the real part of L·s_k."""
        if self.tilt_index < 0:
            return -MIN_NEGATIVE_TILT * math.exp2((-1 - self.tilt_index) / TILTS_PER_OCTAVE)
        return USUAL_TILT * math.exp2((self.tilt_index - USUAL_TILT_INDEX) / TILTS_PER_OCTAVE)

    @property
    def samples(self) -> int:
        """The number N of samples."""
        return max(self.size * self.stretch, 1)

    @property
    def orders(self) -> ComplexArray:
        """L·s_k = A + 2πik, in the shape (N,)."""
        return self.tilt + 2j * np.pi * np.arange(self.samples)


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
    first_panel = powers_of(z, width, weight).transpose(1, 2, 0)
    # Repeated squaring gives z^PANEL, the factor from one panel to the next.
    for _ in range(PANEL.bit_length() - 1):
        z = z * z
    return powers_of(z[..., None].repeat(width, axis=-1), count // width, first_panel)


def powers_of(
    z: ComplexArray, count: int, first: ComplexArray | FloatArray | float = 1
) -> ComplexArray:
    """first · z^k for k < count, along a new first axis, by repeated doubling."""
    powers = np.empty((count, *z.shape), dtype=complex)
    powers[0] = first
    done = 1
    while done < count:
        if done > 1:
            z = z * z
        # Here z is the original z^done, so the known powers give as many further ones.
        np.multiply(powers[: min(done, count - done)], z, out=powers[done : 2 * done])
        done *= 2
    return powers


def phasor(turns: FloatArray) -> ComplexArray:
    """exp(2πi·turns)."""
    # The half-angle form needs one tangent, several times cheaper than a complex exponential.
    tangent = np.tan(np.pi * (turns - np.rint(turns)))
    z = np.empty(turns.shape, dtype=complex)
    norm = 1 / (1 + tangent * tangent)
    z.real = (1 - tangent) * (1 + tangent) * norm
    z.imag = 2 * tangent * norm
    return z


@lru_cache(maxsize=256)
def weights(tilt_index: int, size: int) -> tuple[ComplexArray, ComplexArray]:
    """The weights of the inversion's sum, and those of its error estimate.

    The taper σ_k is 1 at first, and then falls to 0 as the running sum of a Kaiser window does.

    Returns:
        2σ_k / (A + 2πik) in the shape (N,), halved at k = 0; and how much that changes when the
        taper ends earlier. The change is given for the last panels alone, as it is 0 before them.
    """
    contour = Contour(0, tilt_index, size)
    # On a long contour the taper takes the last quarter of the samples.
    width = max(TAPER_WIDTH, size // 4) * contour.stretch
    shift = TAPER_SHIFT * width // TAPER_WIDTH
    fall = np.cumsum(np.kaiser(width + 1, TAPER_SHAPE))[::-1]
    taper = np.concatenate([np.ones(contour.samples - width - 1), fall / fall[0]])
    change = taper - np.concatenate([taper[shift:], np.zeros(shift)])
    untapered = 2 / contour.orders
    untapered[0] /= 2
    # This index counts from the end, and is rounded down to the start of a panel.
    first_changed = (-width - shift) // PANEL * PANEL
    return taper * untapered, (change * untapered)[first_changed:]
