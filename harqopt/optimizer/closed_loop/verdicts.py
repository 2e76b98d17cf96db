"""What the packets that were played show: whether a rule keeps its limits, and whether any can.

A score is judged by its 95% limits, never by its value alone. So a target that is too low for the
packets is "not resolved", even if none was lost.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.engine import Choices, Progress, play
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.totals import FIRST_FAILED, LOST, ROUNDS, SENT, STARTS
from harqopt.optimizer.closed_loop.scores import loss_interval
from harqopt.results.loop_verdict import LoopVerdict, out_of_reach_text
from harqopt.scenarios.limits import MEASURED_LIMITS

# The lowest MCS is the one that needs the least SNR for this BLER, as in a stack's inner loop.
_USUAL_BLER = 0.1
# The interval of the mean rounds ends at this quantile, as that of the loss does.
_UPPER_QUANTILE = 0.975


def verdict_of(block_totals: FloatArray, burst: float, limits: Mapping[str, float]) -> LoopVerdict:
    """The verdict on a rule's totals (blocks, TOTALS). One that sent nothing resolves nothing."""
    if not block_totals[:, SENT].sum():
        return LoopVerdict.NOT_RESOLVED
    intervals = score_intervals(block_totals, burst)
    verdict = LoopVerdict.MET
    for name, limit in MEASURED_LIMITS.items():
        low, high = intervals[limit.column]
        most = limits.get(name, math.inf)
        if low > most:
            return LoopVerdict.BROKEN
        if high > most:
            verdict = LoopVerdict.NOT_RESOLVED
    return verdict


def score_intervals(block_totals: FloatArray, burst: float) -> dict[str, tuple[float, float]]:
    """The 95% limits of each score that a limit bounds, by column. Some packet must be sent."""
    sent = block_totals[:, SENT]
    return {
        "outage": loss_interval(block_totals[:, LOST], sent, burst),
        "outage_1": loss_interval(block_totals[:, FIRST_FAILED], sent, burst),
        "mean_rounds": _rounds_interval(block_totals),
    }


def _rounds_interval(block_totals: FloatArray) -> tuple[float, float]:
    """95% limits of the mean rounds of the packets sent, from their scatter between the blocks."""
    sent = block_totals[:, SENT]
    rounds = block_totals[:, ROUNDS] - (block_totals[:, STARTS] - sent)
    mean, blocks = rounds.sum() / sent.sum(), len(sent)
    variance = ((rounds - mean * sent) ** 2).sum() * blocks / (blocks - 1)
    reach = special.stdtrit(blocks - 1, _UPPER_QUANTILE) * math.sqrt(variance) / sent.sum()
    return float(mean - reach), float(mean + reach)


def lowest_candidate(link: PacketLink) -> int:
    """The allowed candidate that needs the least SNR. A stack sends it where it has no other."""
    candidates, _ = link.inner_loop_thresholds(_USUAL_BLER)
    return int(candidates[0])


@dataclass(frozen=True)
class LowestMcs:
    """The rule that sends every packet with the lowest MCS."""

    def choose(self, episode: Episode, progress: Progress) -> Choices:
        return Choices(np.full(len(episode.packets), lowest_candidate(episode.link), np.int16))


class LeastLoss(NamedTuple):
    """The loss of the lowest MCS, with its 95% limits. No rule that always sends loses less."""

    outage: float
    low: float
    high: float

    def rules_out(self, target: float) -> bool:
        """Whether it is shown that no such rule keeps `target`."""
        return self.low > target

    def notes(self, target: float) -> list[Note]:
        """A warning if `target` is out of reach."""
        if not self.rules_out(target):
            return []
        return [Note.violation(out_of_reach_text(target, self.outage), warns=True)]


def least_loss(episode: Episode) -> LeastLoss:
    """Play the lowest MCS on all of an episode."""
    block_totals = play(episode, LowestMcs()).block_totals
    lost, sent = block_totals[:, LOST], block_totals[:, SENT]
    return LeastLoss(float(lost.sum() / sent.sum()), *loss_interval(lost, sent, episode.burst))


def unavoidable_loss(episode: Episode, rows: Sequence[Mapping[str, Any]], target: float) -> float:
    """The least loss of an episode on which no rule that always sends keeps `target`; else NaN.

    It is not measured if one of the `rows` of scores shows such a rule within the target.
    """
    if any(row["packets_sent"] == row["packets"] and row["outage"] <= target for row in rows):
        return math.nan
    least = least_loss(episode)
    return least.outage if least.rules_out(target) else math.nan
