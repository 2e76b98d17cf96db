"""The spectral terms of some channels, inverted on one contour, with their errors.

A term is C · S, where S is the sum from `sums` over the term's spectrum and C = α(A / L) · exp(Au)
is its Chernoff bound. Its error estimate is

    C · (change of S under a shorter taper + ROUNDING_ERROR) + QUADRATURE_ERROR · |term|.

The caller adds a bound on aliasing.
"""

import math
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.exact.contour import Contour, band_grid
from harqopt.analytics.exact.inversion.sums import sums_across, sums_at
from harqopt.analytics.exact.quadrature.node_counts import QUADRATURE_ERROR
from harqopt.analytics.exact.transforms.spectra import Transforms

# This is the rounding error of the inversion, relative to the Chernoff bound on its contour.
ROUNDING_ERROR = 4e-16
# The log of a Chernoff bound is kept in this range, well short of underflow and overflow. At the
# upper end a contour already says nothing about the term.
MIN_LOG_CHERNOFF = -600.0
MAX_LOG_CHERNOFF = 100.0
# This many values are scaled at once, so that they fit a core's own cache.
VALUES_AT_ONCE = 16_000


@dataclass(frozen=True, eq=False)
class Points:
    """Where channels are evaluated: at one x each, or all on a grid of `steps` across a band."""

    rows: IntArray
    x: FloatArray  # (rows, 1), or (1, points) on a grid
    band: int = 0
    steps: int = 0

    @classmethod
    def across(cls, rows: IntArray, band: int, steps: int) -> "Points":
        return cls(rows, np.ldexp(band_grid(steps), band)[None], band, steps)

    def take(self, which: IntArray) -> "Points":
        x = self.x if self.steps else self.x[which]
        return Points(self.rows[which], x, self.band, self.steps)

    def of(self, index: int) -> FloatArray:
        """The x of one row."""
        return np.asarray(self.x[0 if self.steps else index])


@dataclass(frozen=True, eq=False)
class Inverted:
    """Terms in the shape (distinct terms, points), and which of them each (term, row) is.

    With a negative tilt the values are probabilities minus 1. The errors leave out aliasing.
    """

    value: FloatArray
    error: FloatArray
    chernoff: FloatArray
    which: IntArray

    def of_rows(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The values, errors and Chernoff bounds in the shape (terms, rows, points)."""
        return self.value[self.which], self.error[self.which], self.chernoff[self.which]


def invert(transforms: Transforms, points: Points, contour: Contour) -> Inverted:
    """The spectral terms of the channels `points.rows` at their points, from one contour."""
    table = transforms.table(points.rows, contour)
    u = points.x / contour.period
    if points.steps:
        # On a common grid, channels that share a link or two share those terms.
        table, which = table.distinct()
        value, error = sums_across(table, contour, points.band, points.steps)
        chernoff = table.log_moment + contour.tilt * u
    else:
        which = np.arange(table.first.size).reshape(table.first.T.shape)
        value, error = (part.reshape(-1, 1) for part in sums_at(table, contour, u[:, 0]))
        chernoff = (table.log_moment + contour.tilt * u).T.reshape(-1, 1)
    step = max(VALUES_AT_ONCE // value.shape[1], 1)
    for start in range(0, len(value), step):
        chunk = slice(start, start + step)
        _scale(value[chunk], error[chunk], chernoff[chunk], contour.tilt)
    return Inverted(value, error, chernoff, which)


def _scale(value: FloatArray, error: FloatArray, chernoff: FloatArray, tilt: float) -> None:
    """In place, turn sums, their changes and their log bounds into what `Inverted` holds."""
    np.clip(chernoff, MIN_LOG_CHERNOFF, MAX_LOG_CHERNOFF, out=chernoff)
    np.exp(chernoff, out=chernoff)
    value *= chernoff
    if tilt < 0:
        # Each earlier period adds the whole mass, with the weights e^A, e^2A and so on. This
        # takes their sum out again.
        value += math.exp(tilt) / -math.expm1(tilt)
    error += ROUNDING_ERROR
    error *= chernoff
    error += QUADRATURE_ERROR * np.abs(value)
