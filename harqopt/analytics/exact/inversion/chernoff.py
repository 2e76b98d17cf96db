"""Chernoff bounds of a channel's terms at a series of tilts, from which `refine` picks a contour.

For a positive tilt A and u = x / L,

    P(X < x) ≤ α(A / L) · exp(Au),

and a negative tilt bounds P(X > x) in the same way. The inversion's rounding error is a fixed share
of this bound, so a term is most accurate near the tilt with the least bound: the saddle point.
The same bounds limit aliasing, and may show that a term is too small to matter.
"""

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.exact.contour import Contour
from harqopt.analytics.exact.quadrature.node_counts import DEEP_UPPER_TAIL, QUADRATURE_ERROR
from harqopt.analytics.exact.transforms.spectra import Transforms

# Moments are computed for this many tilts at once. More save calls, but may go unused.
TILTS_AT_ONCE = 18
# No tail within the supported range needs more tilts than this.
MAX_TILTS = 126
# When a tilt is chosen, a spectrum is assumed to have this much noise, relative to its moment.
SPECTRUM_NOISE = 1e-12
# Bounds are raised by this much, in logs, to cover the quadrature error of a moment.
LOG_SAFETY = 0.7
# The search ends once the Chernoff bound has risen this far, in logs, above its least value.
LOG_RISE = 3.0
# An upper tail loses at most this probability, with a margin over what one rule leaves out.
UPPER_LEFT_OUT = 100 * DEEP_UPPER_TAIL


class ChernoffBounds:
    """One channel's bounds in one band, for lower or for `upper` tails.

    It computes the moments of ever stronger tilts as they are needed. Arrays over terms hold the
    spectral terms, and x has one entry for each point.
    """

    def __init__(self, transforms: Transforms, row: int, band: int, upper: bool) -> None:
        self._transforms, self._row, self._band, self.upper = transforms, row, band, upper
        self._period = Contour(band, self._tilt_index(0), 0).period
        self._tilt = np.empty(0)
        self._log_moment = np.empty((0, len(transforms.layout.spectral)))

    def best_tilt_index(self, term: int, x: float, needed: float) -> int | None:
        """The index of the tilt at which noise and aliasing leave a term the least error at x.

        Returns None if the term's bound is already below the `needed` error.
        """
        u = x / self._period
        if not len(self._tilt):
            self._add_tilts()
        while True:
            chernoff = self._log_moment[:, term] + self._tilt * u
            if chernoff.min() + LOG_SAFETY < np.log(needed):
                return None
            error = np.logaddexp(chernoff + np.log(SPECTRUM_NOISE), self._log_aliases(chernoff))
            best = int(error.argmin())
            past_saddle = chernoff[-1] > chernoff.min() + LOG_RISE
            if (past_saddle and best < len(error) - 1) or len(error) >= MAX_TILTS:
                return self._tilt_index(best)
            self._add_tilts()

    def bound(self, x: FloatArray) -> FloatArray:
        """The least Chernoff bound on each term's tail, in the shape (terms, points)."""
        least = np.minimum(self._chernoff(x).min(axis=0) + LOG_SAFETY, 0)
        return np.asarray(np.exp(least) + self._left_out)

    def alias(self, contour: Contour, x: FloatArray) -> FloatArray:
        """A bound on what other periods add on a contour, in the shape (terms, points)."""
        logs = self._log_alias(self._chernoff(x), contour.tilt)
        return np.asarray(np.exp(np.minimum(logs, 0)) + self._left_out)

    @property
    def _left_out(self) -> float:
        """A bound on the probability that the quadrature leaves out of an upper tail."""
        return UPPER_LEFT_OUT if self.upper else 0.0

    def _tilt_index(self, index: int) -> int:
        """The `Contour.tilt_index` of a position in this object's arrays."""
        return -1 - index if self.upper else index

    def _chernoff(self, x: FloatArray) -> FloatArray:
        """The logs of the bounds, in the shape (tilts, terms, points)."""
        return self._log_moment[:, :, None] + self._tilt[:, None, None] * (x / self._period)

    def _log_aliases(self, chernoff: FloatArray) -> FloatArray:
        return np.array([self._log_alias(chernoff, tilt) for tilt in self._tilt])

    def _log_alias(self, chernoff: FloatArray, tilt: float) -> FloatArray:
        """The log of a bound on aliasing at one tilt, from the log bounds `chernoff` (tilts, ...).

        The tail one period further on is added with the weight exp(-A). Each lesser tilt A' bounds
        that tail by its Chernoff bound at x times exp(A').
        """
        lesser = self._tilt < tilt
        # The transposes add each tilt along the first axis. A log probability is at most 0.
        further = (chernoff[lesser].T + self._tilt[lesser]).T.min(axis=0, initial=0)
        log_alias = further - tilt + LOG_SAFETY
        if self.upper:
            # Earlier periods hold the whole mass. That is subtracted, but its error remains.
            log_alias = np.logaddexp(log_alias, np.log(QUADRATURE_ERROR) + tilt)
        return np.asarray(log_alias)

    def _add_tilts(self) -> None:
        """Compute the moments of the next `TILTS_AT_ONCE` tilts."""
        indices = range(len(self._tilt), len(self._tilt) + TILTS_AT_ONCE)
        contours = [Contour(self._band, self._tilt_index(index), 0) for index in indices]
        self._tilt = np.append(self._tilt, [contour.tilt for contour in contours])
        moments = self._transforms.log_moments(self._row, contours)
        self._log_moment = np.concatenate([self._log_moment, moments])
