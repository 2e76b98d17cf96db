"""A measured BLER curve, read at any SNR.

Between tabulated points the BLER is linear in its normal score, as a waterfall is. Before the first
it is 1. Beyond the last one above 0 its logarithm goes on at its last slope, which is on the safe
side of a waterfall; but a curve that has flattened keeps its floor.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from harqopt._arrays import FloatArray

# A curve that falls by less than a factor 2 in its last dB, or its last step, has reached a floor.
FLAT_SLOPE = np.log(2)
# A tabulated BLER of 1 only says that the trials were too few. Interpolation takes this for it.
NEARLY_ALL = 1 - 1e-4
# A tabulated 0 counts as half of the least BLER that any curve resolves, and at most as this.
NEARLY_NONE = 1e-3
# The tail is followed for at most this many dB, so that an infinite SNR gives no NaN at a floor.
_MAX_TAIL_DB = 1e3
# Along the tail, ln BLER falls by at most this much, so that the BLER does not underflow.
_MAX_LOG_FALL = 200


class Measured(NamedTuple):
    """Ascending SNRs and their falling BLERs, for blocks of a size that may be unknown."""

    block_bits: int | None
    snr_db: tuple[float, ...]
    bler: tuple[float, ...]
    # This is true if the curve was inferred from those of other MCSs or sizes.
    extrapolated: bool = False


class Waterfall:
    """One curve at any SNR, for a packet that fails if any of its `blocks` code blocks does.

    >>> curve = Waterfall(Measured(None, (0.0, 1.0, 2.0), (1.0, 0.1, 0.001)), resolution=0.001)
    >>> curve(np.array([-1.0, 1.0, 3.0])).round(8).tolist()
    [1.0, 0.1, 1e-05]
    """

    def __init__(self, measured: Measured, resolution: float, blocks: float = 1.0) -> None:
        snr_db, bler = np.array(measured.snr_db, float), np.array(measured.bler, float)
        self._blocks = blocks
        # Up to this SNR, every packet fails.
        self._certain_db = snr_db[bler == 1].max(initial=-np.inf)
        nonzero_points = np.count_nonzero(bler)
        self._slope = _last_slope(snr_db[:nonzero_points], bler[:nonzero_points])
        if nonzero_points < len(bler):
            # The first 0 ends the curve.
            snr_db, bler = snr_db[: nonzero_points + 1], bler[: nonzero_points + 1]
            bler[-1] = min(resolution / 2, NEARLY_NONE)
            if nonzero_points:
                step_db = snr_db[-1] - snr_db[-2]
                bler[-1] = min(bler[-1], bler[-2] * np.exp(-self._slope * step_db))
                self._slope = max(self._slope, np.log(bler[-2] / bler[-1]) / step_db)
            self._slope = max(self._slope, FLAT_SLOPE)
        elif self._slope < FLAT_SLOPE:
            self._slope = 0.0
        self._snr_db = snr_db
        self._scores = ndtri(np.minimum(bler, NEARLY_ALL))
        self._last_bler = bler[-1]

    def __call__(self, snr_db: FloatArray) -> FloatArray:
        bler = ndtr(np.interp(snr_db, self._snr_db, self._scores))
        beyond = snr_db >= self._snr_db[-1]
        excess_db = np.minimum(snr_db[beyond] - self._snr_db[-1], _MAX_TAIL_DB)
        bler[beyond] = self._last_bler * np.exp(-np.minimum(self._slope * excess_db, _MAX_LOG_FALL))
        bler[(snr_db < self._snr_db[0]) | (snr_db <= self._certain_db)] = 1
        if self._blocks == 1:
            return np.asarray(bler)
        with np.errstate(divide="ignore"):
            return np.asarray(-np.expm1(self._blocks * np.log1p(-bler)))

    def span_db(self, negligible: float) -> tuple[float, float]:
        """The SNR below which the BLER is 1, and that above which it is negligible or its floor."""
        tail_db = 0.0
        if self._slope:
            tail_db = max(np.log(self._blocks * self._last_bler / negligible), 0) / self._slope
        return float(max(self._snr_db[0], self._certain_db)), float(self._snr_db[-1] + tail_db)


def _last_slope(snr_db: FloatArray, bler: FloatArray) -> float:
    """How fast ln BLER falls per dB: over the last step or the last dB, whichever is slower."""
    if len(bler) < 2:
        return 0.0
    one_db_back = max(np.searchsorted(snr_db, snr_db[-1] - 1, side="right") - 1, 0)
    earlier = np.array([-2, one_db_back])
    return float((np.log(bler[earlier] / bler[-1]) / (snr_db[-1] - snr_db[earlier])).min())
