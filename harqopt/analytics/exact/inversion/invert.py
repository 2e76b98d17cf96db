"""Every spectral term of some channels on one contour, with its error."""

import math
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.exact.contour import (
    Contour,
    band_grid,
    invert_at,
    invert_on_grid,
    weights_at,
)
from harqopt.analytics.exact.quadrature.node_counts import QUADRATURE_ERROR
from harqopt.analytics.exact.transforms.spectra import TermSpectra, Transforms

# Rounding error of the inversion, relative to the Chernoff bound on its contour.
ROUNDING_ERROR = 4e-16
# The log of a Chernoff bound at which a contour says nothing, well short of overflow.
USELESS = 100.0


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

    def of(self, index: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The values, errors and Chernoff bounds (terms, points) of one row."""
        which = self.which[:, index]
        return self.value[which], self.error[which], self.chernoff[which]


def invert(transforms: Transforms, points: Points, contour: Contour) -> Inverted:
    table = transforms.table(points.rows, contour)
    if points.steps and len(points.rows) > 1:
        # On a common grid, channels that share a link or two share those terms.
        table, which = table.distinct()
    else:
        which = np.arange(table.first.size).reshape(table.first.T.shape)
    value, error, chernoff = (a.reshape(-1, a.shape[2]) for a in _invert(table, points, contour))
    return Inverted(value, error, chernoff, which)


def _invert(
    table: TermSpectra, points: Points, contour: Contour
) -> tuple[FloatArray, FloatArray, FloatArray]:
    u = points.x / contour.period
    shape = (*table.first.T.shape, u.shape[1])
    value, error = np.empty(shape), np.empty(shape)
    weights = None if points.steps else weights_at(contour, u[:, 0])
    for rows, spectra in table.spectra():
        if weights is None:
            sums, changes = invert_on_grid(contour, spectra, points.band, points.steps)
        else:
            sums, changes = invert_at(spectra, weights[0][rows], weights[1][rows])
        value[:, rows], error[:, rows] = sums.swapaxes(0, 1), changes.swapaxes(0, 1)
    chernoff = table.log_moment.T[:, :, None] + contour.tilt * u
    np.exp(np.clip(chernoff, -600, USELESS, out=chernoff), out=chernoff)
    value *= chernoff
    if contour.tilt < 0:
        value += math.exp(contour.tilt) / -math.expm1(contour.tilt)
    error += ROUNDING_ERROR
    error *= chernoff
    error += QUADRATURE_ERROR * np.abs(value)
    return value, error, chernoff
