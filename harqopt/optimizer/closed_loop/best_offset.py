"""The one offset to the report that, in hindsight, has the most LTAT within the limits.

Reports, thresholds and offsets are whole steps of 0.1 dB. So each packet is played once under each
member that some offset gives it, and an offset's totals are sums over ranges of the report.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.closed_loop.kernels import TOTALS, Integers, steps_above
from harqopt.optimizer.closed_loop.link import ReplayedLink
from harqopt.optimizer.closed_loop.packets import Packets
from harqopt.optimizer.closed_loop.scores import excess, scores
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
# A pass over all packets tells of its progress after so many. Each part also costs a table.
_PART_PACKETS = 2**19


def best_offset(
    link: ReplayedLink,
    snr_db: FloatArray,
    packets: Packets,
    limits: Mapping[str, float],
    advance: Callable[[float], None] = lambda share: None,
) -> tuple[Integers, float]:
    """Each packet's member, and the offset in dB. If none keeps the limits, the nearest to it.

    A lower offset need not lose less, since a lower MCS may gain less from its later rounds. So
    every offset is tried on all packets before none is said to keep the limits. On a long trace
    the one that does is the best of its neighbours, near the best of all on a thinned trace.
    `advance` hears what share of the work is done.
    """
    candidates, thresholds_db = link.ladder(INNER_BLER)
    thresholds = np.ceil(thresholds_db * STEPS_PER_DB).astype(np.int64)
    # Reports beyond these two get the lowest or the highest member under every offset.
    lowest, highest = thresholds[0] - _MOST - 1, thresholds[-1] - _LEAST
    steps = steps_above(snr_db, lowest, highest, STEPS_PER_DB)
    search = _Search(link, candidates, thresholds - lowest, steps, int(highest - lowest + 1))

    stride = -(-len(packets) // _SCOUTS)
    offset = _LEAST + _best(search.totals(packets.every(stride), _LEAST, _MOST), limits)
    if stride > 2 * _REHEARSAL_STRIDE:
        offset = search.around(offset, packets.every(_REHEARSAL_STRIDE), limits)
    if stride > 1:
        offset = search.around(offset, packets, limits, advance)
    rung = np.searchsorted(search.thresholds[1:], np.arange(search.kinds) + offset, side="right")
    return candidates[rung].astype(np.int16)[steps][packets.report], offset / STEPS_PER_DB


@dataclass(frozen=True, eq=False)
class _Search:
    """The ladder's `thresholds` and the samples' `steps` are counted from the same SNR."""

    link: ReplayedLink
    candidates: IntArray
    thresholds: IntArray
    steps: Integers
    kinds: int

    def totals(
        self,
        packets: Packets,
        low: int,
        high: int,
        advance: Callable[[float], None] = lambda share: None,
    ) -> FloatArray:
        """Of each offset from `low` to `high`, both included."""
        # The step of the report at which each rung starts under each offset, and the last ends.
        starts = np.r_[self.thresholds, 0][:, None] - np.arange(low, high + 1)
        starts[0], starts[-1] = 0, self.kinds
        spans = np.column_stack([starts[:-1, -1], starts[1:, 0]])
        sums = np.zeros((len(self.candidates), 1 + self.kinds, TOTALS))
        for first in range(0, len(packets), _PART_PACKETS):
            steps = self.steps[packets.report[first : first + _PART_PACKETS]]
            sums[:, 1:] += self.link.tally(packets, first, steps, self.candidates, spans)
            advance((first + len(steps)) / len(packets))
        below, rungs = sums.cumsum(axis=1), np.arange(len(self.candidates))[:, None]
        return np.asarray((below[rungs, starts[1:]] - below[rungs, starts[:-1]]).sum(axis=0))

    def around(
        self,
        guess: int,
        packets: Packets,
        limits: Mapping[str, float],
        advance: Callable[[float], None] = lambda share: None,
    ) -> int:
        """The best offset near `guess`, in a window that widens for as long as that helps."""
        passes = 0

        def advance_pass(share: float) -> None:
            # The number of passes is not known, so each takes half of the progress that is left.
            advance(1 - 0.5**passes * (1 - share / 2))

        reach = 2 * _CLEAR
        low, high = max(guess - reach, _LEAST), min(guess + reach, _MOST)
        totals = self.totals(packets, low, high, advance_pass)
        while True:
            passes += 1
            best = low + _best(totals, limits)
            kept = excess(scores(totals[best - low]), limits) <= 1
            if low > _LEAST and (best - low < _CLEAR or not kept):
                low, end = max(low - reach, _LEAST), low - 1
                totals = np.concatenate([self.totals(packets, low, end, advance_pass), totals])
            elif high < _MOST and (high - best < _CLEAR or not kept):
                start, high = high + 1, min(high + reach, _MOST)
                totals = np.concatenate([totals, self.totals(packets, start, high, advance_pass)])
            else:
                return best
            reach *= 2


def _best(totals: FloatArray, limits: Mapping[str, float]) -> int:
    """The row with the most LTAT among those that keep the limits, or else break them least."""
    found = scores(totals)
    order = np.lexsort((-found["ltat"].round(9), np.maximum(excess(found, limits), 1)))
    return int(order[0])
