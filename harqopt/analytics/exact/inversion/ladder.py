"""Real moments on the ladder of tilts: Chernoff bounds, aliasing bounds and saddle points."""

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.exact.contour import Contour
from harqopt.analytics.exact.quadrature.node_counts import DEEP_UPPER_TAIL, QUADRATURE_ERROR
from harqopt.analytics.exact.transforms.spectra import Transforms

# Rungs computed at once, and the most that any tail within the range needs.
RUNGS_AT_ONCE, MAX_RUNGS = 18, 126
# Noise in a spectrum, relative to its moment, as assumed when a tilt is chosen.
SPECTRUM_NOISE = 1e-12
# The log of a factor that covers the quadrature error of a moment.
LOG_SAFETY = 0.7
# The climb ends once the Chernoff bound has risen this far, in logs, above its least value.
LOG_RISE = 3.0


class Ladder:
    """One channel's moments in one band, for lower or for `upper` tails; it grows on demand.

    Arrays over terms hold the spectral terms, and x has one entry per point.
    """

    def __init__(self, transforms: Transforms, row: int, band: int, upper: bool) -> None:
        self._transforms, self._row, self._band, self.upper = transforms, row, band, upper
        self._period = Contour(band, self._rung(0), 0).period
        self._tilt = np.empty(0)
        self._log_moment = np.empty((0, len(transforms.layout.spectral)))

    def best_rung(self, term: int, x: float, needed: float) -> int | None:
        """The rung on which a term comes out best at x; None if its bound is already `needed`."""
        u = x / self._period
        while True:
            if len(self._tilt):
                chernoff = self._log_moment[:, term] + self._tilt * u
                if chernoff.min() + LOG_SAFETY < np.log(needed):
                    return None
                error = np.logaddexp(chernoff + np.log(SPECTRUM_NOISE), self._log_aliases(chernoff))
                best, risen = int(error.argmin()), chernoff[-1] > chernoff.min() + LOG_RISE
                if (risen and best < len(error) - 1) or len(error) >= MAX_RUNGS:
                    return self._rung(best)
            self._grow()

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
        return 100 * DEEP_UPPER_TAIL if self.upper else 0.0

    def _rung(self, index: int) -> int:
        return -1 - index if self.upper else index

    def _chernoff(self, x: FloatArray) -> FloatArray:
        return self._log_moment[:, :, None] + self._tilt[:, None, None] * (x / self._period)

    def _log_aliases(self, chernoff: FloatArray) -> FloatArray:
        return np.array([self._log_alias(chernoff, tilt) for tilt in self._tilt])

    def _log_alias(self, chernoff: FloatArray, tilt: float) -> FloatArray:
        """The tail one period further on weighs exp(-A); the rungs with a lesser A bound it."""
        lesser = self._tilt < tilt
        further = (chernoff[lesser].T + self._tilt[lesser]).T.min(axis=0, initial=0)
        log_alias = further - tilt + LOG_SAFETY
        if self.upper:  # earlier periods hold the whole mass, which is subtracted but for its error
            log_alias = np.logaddexp(log_alias, np.log(QUADRATURE_ERROR) + tilt)
        return np.asarray(log_alias)

    def _grow(self) -> None:
        indices = range(len(self._tilt), len(self._tilt) + RUNGS_AT_ONCE)
        contours = [Contour(self._band, self._rung(index), 0) for index in indices]
        self._tilt = np.append(self._tilt, [contour.tilt for contour in contours])
        moments = self._transforms.log_moments(self._row, contours)
        self._log_moment = np.concatenate([self._log_moment, moments])
