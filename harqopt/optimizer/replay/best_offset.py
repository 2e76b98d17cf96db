"""A rule with hindsight: the one offset to the report that has the most LTAT within the limits.

Reports, thresholds and offsets are whole steps of 0.1 dB. Under an offset o, an inner loop with the
thresholds t sends its candidate r for the reports from t[r] − o up to t[r + 1] − o. So each packet
is decoded once under each candidate that some offset gives it. With C[r, s], the totals under
candidate r of the packets whose report is below s, the totals of the offset are

    Σ_r (C[r, t[r + 1] − o] − C[r, t[r] − o]).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.decoding import tally
from harqopt.analytics.closed_loop.engine import Choices, Progress, no_progress, part_of
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.packets import Integers, Packets
from harqopt.analytics.closed_loop.rules.reports import steps_above
from harqopt.analytics.closed_loop.totals import TOTALS
from harqopt.optimizer.closed_loop.scores import excess, scores
from harqopt.results.policy.table import STEPS_PER_DB

# The offset is added to the usual inner loop, whose thresholds are those for this BLER.
_INNER_BLER = 0.1
# The offsets, in steps, go from -40 to +20 dB. The first pass takes longer with a wider range.
_MIN_OFFSET = -400
_MAX_OFFSET = 200
# The first pass tries every offset on at most this many packets.
_COARSE_PASS_PACKETS = 2**15
# A poor guess costs another pass over all packets, so a long episode first refines it on one packet
# in this many.
_MIDDLE_PASS_STRIDE = 16
# A search near a guess ends once the best offset has this many worse ones on either side.
_WORSE_NEIGHBOURS = 3
# A pass tells of its progress after this many packets. Each such part also costs a table of totals.
_PART_PACKETS = 2**19
# LTATs that agree to this many decimals are a tie, which the lowest offset wins.
_LTAT_DECIMALS = 9
# Where the target allows fewer losses than this, a single fade or sample decides the best offset.
_FEW_LOSSES = 3


@dataclass(frozen=True, eq=False)
class BestOffset:
    """The best fixed offset under `limits`. If none keeps them, the one that exceeds them least.

    A lower offset need not lose less, since a lower MCS may gain less from its later rounds. So
    every offset is tried on all packets before none is said to keep the limits. On a long episode,
    one that does is the best of its neighbours, near the best of all on a part of the packets.
    """

    limits: Mapping[str, float]

    def choose(self, episode: Episode, progress: Progress) -> Choices:
        packets = episode.packets
        search = _Search.of(episode)
        stride = math.ceil(len(packets) / _COARSE_PASS_PACKETS)
        coarse_totals = search.totals(packets.every(stride), _MIN_OFFSET, _MAX_OFFSET, no_progress)
        best = _best(coarse_totals, _MIN_OFFSET, self.limits)
        if stride > 2 * _MIDDLE_PASS_STRIDE:
            thinned = packets.every(_MIDDLE_PASS_STRIDE)
            best = search.best_near(best.offset, thinned, self.limits, no_progress)
        if stride > 1:
            best = search.best_near(best.offset, packets, self.limits, progress)

        candidate = search.candidate_by_sample(best.offset)[packets.report]
        return Choices(candidate, best.offset / STEPS_PER_DB, self._notes(best, len(packets)))

    def _notes(self, best: "_Best", packets: int) -> tuple[Note, ...]:
        offset_db = best.offset / STEPS_PER_DB
        how = f"{offset_db:+.1f} dB on the thresholds for a BLER of {_INNER_BLER:.0%}"
        if best.keeps_limits:
            finding = f"The best offset is {how}. Like the loop, it always sends."
        else:
            finding = f"No offset keeps the limits, since it always sends. The nearest is {how}."
        notes = [Note.finding(finding)]
        if self.limits["outage_target"] * packets < _FEW_LOSSES:
            caveat = (
                f"The outage_target allows under {_FEW_LOSSES} losses in so few packets, so a "
                "single fade or sample decides the best offset. Replay a longer trace."
            )
            notes.append(Note.caveat(caveat))
        return tuple(notes)


class _Best(NamedTuple):
    offset: int  # in steps
    keeps_limits: bool


@dataclass(frozen=True, eq=False)
class _Search:
    """An inner loop and the reports of an episode, in steps that are counted from the same SNR.

    Attributes:
        candidates: those that the inner loop sends.
        thresholds: the step from which it sends each of them.
        report_steps: (samples,), each from 0 up to `step_count`.
    """

    link: PacketLink
    candidates: IntArray
    thresholds: IntArray
    report_steps: Integers
    step_count: int

    @classmethod
    def of(cls, episode: Episode) -> Self:
        candidates, thresholds_db = episode.link.inner_loop_thresholds(_INNER_BLER)
        thresholds = np.ceil(thresholds_db * STEPS_PER_DB).astype(np.int64)
        # Reports beyond these two get the lowest or the highest candidate under every offset.
        lowest = thresholds[0] - _MAX_OFFSET - 1
        highest = thresholds[-1] - _MIN_OFFSET
        report_steps = steps_above(episode.report_db, lowest, highest, STEPS_PER_DB)
        step_count = int(highest - lowest + 1)
        return cls(episode.link, candidates, thresholds - lowest, report_steps, step_count)

    def candidate_by_sample(self, offset: int) -> Integers:
        """The candidate that each sample's report gets under `offset`."""
        shifted_steps = np.arange(self.step_count) + offset
        position = np.searchsorted(self.thresholds[1:], shifted_steps, side="right")
        candidate_by_step = self.candidates[position].astype(np.int16)
        return np.asarray(candidate_by_step[self.report_steps])

    def totals(self, packets: Packets, low: int, high: int, progress: Progress) -> FloatArray:
        """The totals (offsets, TOTALS) of each offset from `low` to `high`, both included."""
        offsets = np.arange(low, high + 1)
        # Under offsets[i], candidate r serves the steps from edges[r, i] up to edges[r + 1, i].
        # The lowest candidate also serves all below, and the highest all above.
        edges = np.empty((len(self.candidates) + 1, len(offsets)), np.int64)
        edges[0] = 0
        edges[1:-1] = self.thresholds[1:, None] - offsets
        edges[-1] = self.step_count
        # A candidate's steps begin lowest under the last offset, and end highest under the first.
        spans = np.column_stack([edges[:-1, -1], edges[1:, 0]])

        by_step = np.zeros((len(self.candidates), 1 + self.step_count, TOTALS))
        for first in range(0, len(packets), _PART_PACKETS):
            steps = self.report_steps[packets.report[first : first + _PART_PACKETS]]
            by_step[:, 1:] += tally(self.link, packets, first, steps, self.candidates, spans)
            progress((first + len(steps)) / len(packets))

        below_step = by_step.cumsum(axis=1)
        rows = np.arange(len(self.candidates))[:, None]
        by_candidate = below_step[rows, edges[1:]] - below_step[rows, edges[:-1]]
        return np.asarray(by_candidate.sum(axis=0))

    def best_near(
        self, guess: int, packets: Packets, limits: Mapping[str, float], progress: Progress
    ) -> _Best:
        """The best offset in a window around `guess`.

        The window widens, by twice as much each time, while its best offset lies near one of its
        ends or exceeds the limits.
        """
        reach = 2 * _WORSE_NEIGHBOURS
        low = max(guess - reach, _MIN_OFFSET)
        high = min(guess + reach, _MAX_OFFSET)
        totals = self.totals(packets, low, high, part_of(progress, 0, 0.5))
        # The number of passes is not known, so each takes half of the progress that is left.
        progress_left = 0.5
        while True:
            best = _best(totals, low, limits)
            look_lower = best.offset - low < _WORSE_NEIGHBOURS or not best.keeps_limits
            look_higher = high - best.offset < _WORSE_NEIGHBOURS or not best.keeps_limits
            pass_progress = part_of(progress, 1 - progress_left, 1 - progress_left / 2)
            if look_lower and low > _MIN_OFFSET:
                new_low = max(low - reach, _MIN_OFFSET)
                added = self.totals(packets, new_low, low - 1, pass_progress)
                totals = np.concatenate([added, totals])
                low = new_low
            elif look_higher and high < _MAX_OFFSET:
                new_high = min(high + reach, _MAX_OFFSET)
                added = self.totals(packets, high + 1, new_high, pass_progress)
                totals = np.concatenate([totals, added])
                high = new_high
            else:
                return best
            reach *= 2
            progress_left /= 2


def _best(totals: FloatArray, low: int, limits: Mapping[str, float]) -> _Best:
    """The offset with the most LTAT among those that keep the limits, or else exceed them least.

    `totals` has a row for each offset from `low` on.
    """
    score = scores(totals)
    # All offsets that keep the limits tie at an excess of 1, so the LTAT decides among them.
    ratio = np.maximum(excess(score, limits), 1)
    # `lexsort` orders by its last key first: the least ratio, and then the most LTAT.
    row = int(np.lexsort((-score["ltat"].round(_LTAT_DECIMALS), ratio))[0])
    return _Best(low + row, bool(ratio[row] <= 1))
