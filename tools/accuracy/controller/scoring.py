"""A rule's scores, counted from the rounds that each packet fails, without the engine's totals."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.closed_loop.engine import Rule, no_progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.scenarios.limits import MEASURED_LIMITS


class Score(NamedTuple):
    """The columns of `harqopt replay` that have these names."""

    ltat: float
    outage: float
    outage_1: float
    mean_rounds: float

    @classmethod
    def of(cls, sums: FloatArray) -> "Score":
        """From the `Sums` of all packets."""
        packets, bits, lost, first_failed, rounds = sums.tolist()
        return cls(bits / rounds, lost / packets, first_failed / packets, rounds / packets)

    def load(self, limits: Mapping[str, float]) -> float:
        """The largest ratio of a score to its limit. All limits are kept where it is at most 1."""
        return max(getattr(self, column) / most for column, most in by_column(limits).items())


def by_column(limits: Mapping[str, float]) -> dict[str, float]:
    """The limits under the names of the scores that they bound."""
    return {limit.column: limits[name] for name, limit in MEASURED_LIMITS.items() if name in limits}


class Scorer:
    """Counts the packets of an episode that are scored.

    *Sums* lie along a last axis: the packets, bits, losses, failed first rounds and rounds.
    """

    def __init__(self, episode: Episode, is_scored: BoolArray) -> None:
        self.episode = episode
        self.scored = np.flatnonzero(is_scored)
        link, packets = episode.link, episode.packets
        self._row_starts = self.scored * len(link.formats)
        # A packet's fate is its failed rounds f and the round n whose NACK would be lost.
        failed, unheard = np.indices((link.rounds + 1, link.rounds + 2)).reshape(2, -1)
        self._unheard = packets.lost_nack_round[self.scored].astype(np.int64)
        is_lost = failed >= np.minimum(unheard, link.rounds)
        rounds = np.minimum(np.minimum(failed + 1, unheard), link.rounds)
        self._by_fate = np.column_stack(
            [np.ones(len(failed)), ~is_lost, is_lost, failed > 0, rounds]
        )
        self._rates = np.array([one.rate * one.layers for one in link.formats])

    def score(self, rule: Rule) -> Score:
        """The score of a rule that always sends."""
        candidate = rule.choose(self.episode, no_progress).candidate[self.scored].astype(np.int64)
        sums = self.sums(candidate, group=candidate, groups=len(self._rates))
        sums[:, 1] *= self._rates
        return Score.of(sums.sum(axis=0))

    def sums_as(self, candidate: int, group: IntArray) -> FloatArray:
        """The sums of each group of the scored packets, if all are sent as one candidate."""
        sums = self.sums(candidate, group, group.max() + 1)
        sums[:, 1] *= self._rates[candidate]
        return sums

    def sums(self, candidate: int | IntArray, group: IntArray, groups: int) -> FloatArray:
        """The sums of each group, with the decoded packets in the place of the bits."""
        failed = self.episode.packets.failed_rounds.take(self._row_starts + candidate)
        fates = len(self._by_fate)
        fate = failed.astype(np.int64) * (self.episode.link.rounds + 2) + self._unheard
        counts = np.bincount(group * fates + fate, minlength=groups * fates)
        return counts.reshape(groups, fates) @ self._by_fate
