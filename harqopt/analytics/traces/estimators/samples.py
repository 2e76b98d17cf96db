"""A trace as linear power, and its local mean.

`Samples` is what the other estimators start from. `scale` divides it by the local mean, so that
only the fading is left.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray

# A level of x dB is the power exp(NEPERS_PER_DB · x).
NEPERS_PER_DB = math.log(10) / 10
# A variance of the gain below this is the floating-point error of a constant.
MIN_VARIANCE = 1e-12
# The local mean is computed this many times in a window, and interpolated between. More cost time.
_KNOTS_PER_WINDOW = 32
# The step to which a receiver rounds is sought in at most this many samples. More cost time.
_MAX_INSPECTED = 4096
# Rounding to this step, or to a finer one, is too slight to need a correction.
_FINEST_DB = 0.05
# The SNRs count as rounded if this share of them lie on the steps. The others may be error codes.
_ON_STEPS = 0.98


@dataclass(frozen=True, eq=False)
class Samples:
    """Linear SNRs at rising times.

    Attributes:
        time_s: the time of each sample, (samples,).
        power: the linear SNR of each sample, (samples,).
        bounds: stretch k runs from sample `bounds[k]` up to `bounds[k + 1]`, (stretches + 1,).
        resolution_db: the step to which the SNRs were rounded, or 0.
    """

    time_s: FloatArray
    power: FloatArray
    bounds: IntArray
    resolution_db: float = 0.0

    @classmethod
    def from_db(cls, time_s: FloatArray, snr_db: FloatArray, bounds: IntArray) -> Samples:
        """Samples from SNRs in dB, with the step to which those were rounded.

        >>> Samples.from_db(np.arange(3.0), np.array([3.0, 7, 4]), np.array([0, 3])).resolution_db
        1.0
        """
        # Times count from the middle one, since a stray first one could take all their digits.
        since_s = time_s - time_s[len(time_s) // 2]
        return cls(since_s, np.exp(NEPERS_PER_DB * snr_db), bounds, resolution_of(snr_db))

    def __len__(self) -> int:
        return len(self.power)

    @property
    def durations_s(self) -> FloatArray:
        """The time from the first to the last sample of each stretch, (stretches,)."""
        return self.time_s[self.bounds[1:] - 1] - self.time_s[self.bounds[:-1]]

    @cached_property
    def spacing_s(self) -> float:
        """The mean time between neighbours in a stretch."""
        return float(self.durations_s.sum() / (len(self) - len(self.durations_s)))

    def stretch_ends(self, rows: IntArray) -> tuple[IntArray, IntArray]:
        """The first and the last sample of the stretch of each of `rows`."""
        after = np.searchsorted(self.bounds, rows, side="right")
        return self.bounds[after - 1], self.bounds[after] - 1

    def evenly_chosen(self, max_count: int) -> IntArray:
        """The index of every sample or, if there are over `max_count`, of every n-th one."""
        return np.arange(0, len(self), math.ceil(len(self) / max_count))

    def only(self, stretches: BoolArray) -> Samples:
        """The samples of the stretches that are marked in `stretches`."""
        sizes = np.diff(self.bounds)
        is_selected = np.repeat(stretches, sizes)
        bounds = np.append(0, np.cumsum(sizes[stretches]))
        return Samples(
            self.time_s[is_selected], self.power[is_selected], bounds, self.resolution_db
        )

    def local_mean(self, window_s: float) -> FloatArray:
        """The mean power in a window around each sample.

        At the ends of a stretch the window shifts inward, and keeps its length. A stretch shorter
        than the window has one mean.
        """
        time = self.time_s
        knots = self._knots(window_s)
        first, last = self.stretch_ends(knots)
        latest_start = time[last] - window_s
        start = np.maximum(np.minimum(time[knots] - window_s / 2, latest_start), time[first])

        # A knot's window has the samples from `low` up to `high`, and always the knot itself.
        low = np.minimum(np.searchsorted(time, start), knots)
        high = np.clip(np.searchsorted(time, start + window_s, side="right"), knots + 1, last + 1)
        # After a far stronger part of the trace, the running sum may have no digits left.
        sums = np.maximum(self._summed_power(low, high), self.power[knots])
        return np.interp(time, time[knots], sums / (high - low))

    def _knots(self, window_s: float) -> IntArray:
        """The samples at which the local mean is computed. Both ends of each stretch are knots."""
        stride = int(np.clip(window_s / self.spacing_s / _KNOTS_PER_WINDOW, 1, len(self)))
        is_knot = np.zeros(len(self), dtype=bool)
        is_knot[::stride] = True
        is_knot[self.bounds[:-1]] = True
        is_knot[self.bounds[1:] - 1] = True
        return np.flatnonzero(is_knot)

    def _summed_power(self, low: IntArray, high: IntArray) -> FloatArray:
        """The power of the samples from each `low` up to its `high`."""
        running = np.zeros(len(self) + 1)
        np.cumsum(self.power, out=running[1:])
        return running[high] - running[low]


def resolution_of(snr_db: FloatArray) -> float:
    """The step to which a receiver has rounded the SNRs, or 0. A stray value does not hide it.

    >>> resolution_of(np.append(np.arange(200) % 9 / 2, 1.37))
    0.5
    """
    inspected_db = snr_db[:: 1 + len(snr_db) // _MAX_INSPECTED]
    levels_db, counts = np.unique(inspected_db, return_counts=True)
    if len(levels_db) < 3:
        return 0.0
    differences_db = np.diff(levels_db)
    # The step is read between neighbouring levels that are both common, as no stray value is.
    rarer_count = np.minimum(counts[:-1], counts[1:])
    step_db = float(differences_db[rarer_count >= rarer_count.max() / 2].min())
    if step_db <= _FINEST_DB:
        return 0.0
    steps = (inspected_db - levels_db[counts.argmax()]) / step_db
    share_on_steps = np.isclose(steps, np.rint(steps)).mean()
    return step_db if share_on_steps >= _ON_STEPS else 0.0
