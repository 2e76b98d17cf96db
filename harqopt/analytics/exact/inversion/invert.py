"""Every spectral term of some channels on one contour, with its error."""

import math
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.exact.contour import Contour, band_grid
from harqopt.analytics.exact.inversion.sums import sums_across, sums_at
from harqopt.analytics.exact.quadrature.node_counts import QUADRATURE_ERROR
from harqopt.analytics.exact.transforms.spectra import Transforms

# Rounding error of the inversion, relative to the Chernoff bound on its contour.
ROUNDING_ERROR = 4e-16
# The log of a Chernoff bound at which a contour says nothing, well short of overflow.
USELESS = 100.0
# Values scaled at once: what fits a core's own cache.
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
    table, u = transforms.table(points.rows, contour), points.x / contour.period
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
        some = slice(start, start + step)
        _scale(value[some], error[some], chernoff[some], contour.tilt)
    return Inverted(value, error, chernoff, which)


def _scale(value: FloatArray, error: FloatArray, chernoff: FloatArray, tilt: float) -> None:
    """In place: from sums, their changes and the logs of their bounds, to what `Inverted` holds."""
    np.exp(np.clip(chernoff, -600, USELESS, out=chernoff), out=chernoff)
    value *= chernoff
    if tilt < 0:
        value += math.exp(tilt) / -math.expm1(tilt)
    error += ROUNDING_ERROR
    error *= chernoff
    error += QUADRATURE_ERROR * np.abs(value)
