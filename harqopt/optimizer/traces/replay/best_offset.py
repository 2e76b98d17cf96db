"""The one offset to the report that, in hindsight, has the most LTAT within the limits.

Reports, thresholds and offsets are whole steps of 0.1 dB. So each packet is played once under each
member that some offset gives it, and an offset's totals are sums over ranges of the report.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.optimizer.traces.replay.kernels import Integers, steps_above
from harqopt.optimizer.traces.replay.link import ReplayedLink
from harqopt.optimizer.traces.replay.packets import Packets
from harqopt.optimizer.traces.replay.scores import excess, scores
from harqopt.results.policy.table import STEPS_PER_DB

# The inner loop to which the offset is added is the usual one.
INNER_BLER = 0.1
# The offsets, in steps.
_LEAST, _MOST = -400, 200
# Up to so many packets are played under every offset. Of more, so many show where to look first.
_SCOUTS = 2**15
# A poor guess costs a second pass over all packets, so a long trace tries it on one in so many.
_REHEARSAL_STRIDE = 16
# On all packets, the search ends once the best offset has so many worse ones on either side.
_CLEAR = 3


def best_offset(
    link: ReplayedLink, snr_db: FloatArray, packets: Packets, limits: Mapping[str, float]
) -> tuple[Integers, float]:
    """Each packet's member, and the offset in dB. If none keeps the limits, the nearest to it."""
    members, thresholds_db = link.ladder(INNER_BLER)
    thresholds = np.ceil(thresholds_db * STEPS_PER_DB).astype(np.int64)
    # Reports beyond these two get the lowest or the highest member under every offset.
    lowest, highest = thresholds[0] - _MOST - 1, thresholds[-1] - _LEAST
    steps = steps_above(snr_db, lowest, highest, STEPS_PER_DB)
    search = _Search(link, members, thresholds - lowest, steps, int(highest - lowest + 1))

    stride = -(-len(packets) // _SCOUTS)
    offset = _LEAST + _best(search.totals(packets.every(stride), _LEAST, _MOST), limits)
    if stride > 2 * _REHEARSAL_STRIDE:
        offset = search.around(offset, packets.every(_REHEARSAL_STRIDE), limits)
    if stride > 1:
        offset = search.around(offset, packets, limits)
    rung = np.searchsorted(search.thresholds[1:], np.arange(search.kinds) + offset, side="right")
    return members[rung].astype(np.int16)[steps][packets.report], offset / STEPS_PER_DB


@dataclass(frozen=True, eq=False)
class _Search:
    """The ladder's `thresholds` and the samples' `steps` are counted from the same SNR."""

    link: ReplayedLink
    members: IntArray
    thresholds: IntArray
    steps: Integers
    kinds: int

    def totals(self, packets: Packets, low: int, high: int) -> FloatArray:
        """Of each offset from `low` to `high`, both included."""
        # The step of the report at which each rung starts under each offset, and the last ends.
        starts = np.r_[self.thresholds, 0][:, None] - np.arange(low, high + 1)
        starts[0], starts[-1] = 0, self.kinds
        spans = np.column_stack([starts[:-1, -1], starts[1:, 0]])
        sums = self.link.tally(packets, 0, self.steps[packets.report], self.members, spans)
        sums = np.pad(sums, [(0, 0), (1, 0), (0, 0)])
        below, rungs = sums.cumsum(axis=1), np.arange(len(self.members))[:, None]
        return np.asarray((below[rungs, starts[1:]] - below[rungs, starts[:-1]]).sum(axis=0))

    def around(self, guess: int, packets: Packets, limits: Mapping[str, float]) -> int:
        """The best offset near `guess`, in a window that widens for as long as that helps."""
        reach = 2 * _CLEAR
        low, high = max(guess - reach, _LEAST), min(guess + reach, _MOST)
        totals = self.totals(packets, low, high)
        while True:
            best = low + _best(totals, limits)
            kept = excess(scores(totals[best - low]), limits) <= 1
            if low > _LEAST and (best - low < _CLEAR or not kept):
                low, end = max(low - reach, _LEAST), low - 1
                totals = np.concatenate([self.totals(packets, low, end), totals])
            elif high < _MOST and high - best < _CLEAR:
                start, high = high + 1, min(high + reach, _MOST)
                totals = np.concatenate([totals, self.totals(packets, start, high)])
            else:
                return best
            reach *= 2


def _best(totals: FloatArray, limits: Mapping[str, float]) -> int:
    """The row with the most LTAT among those that keep the limits, or else break them least."""
    found = scores(totals)
    order = np.lexsort((-found["ltat"].round(9), np.maximum(excess(found, limits), 1)))
    return int(order[0])
