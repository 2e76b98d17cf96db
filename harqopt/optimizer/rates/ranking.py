"""The best of finitely many rates, evaluating only those that a cheap bound does not rule out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs, OutageModel
from harqopt.analytics.scanner import band_of
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.choice import Choice
from harqopt.optimizer.rates.goal import Goal, MostThroughput


@dataclass(frozen=True, eq=False)
class RateRanking:
    """The scenarios in which candidates compete, and what they compete for."""

    model: OutageModel
    channel: Channel
    limits: Limits
    goal: Goal

    def judge(self, rows: IntArray, mcs: Mcs) -> tuple[FloatArray, BoolArray, BoolArray]:
        """Each pair's score; whether it is surely feasible; whether only the error denies that."""
        own, promise = self.limits.take(rows), self.model.promise
        outage = self.model.outage(self.channel.take(rows), mcs, Accuracy(None, own.needs(promise)))
        rate, curves = mcs.rate[:, None], Outage(*(array[:, None] for array in outage.arrays))
        score = self.goal.score(rows, rate, curves)[:, 0]
        if isinstance(self.goal, MostThroughput):
            # Less its error, the LTAT of a hopeless rate is not noise that could win.
            score = score - mcs.rate * outage.error[:, -1]
        feasible = own.met(mcs.rate, outage) & (self.goal.excess(rows, rate, curves)[:, 0] <= 0)
        return score, feasible, own.hidden_by_error(mcs.rate, outage, promise)

    def screen(
        self, candidates: int, mcs_at: Callable[[IntArray, IntArray], Mcs], allowed: BoolArray
    ) -> tuple[FloatArray, BoolArray, BoolArray]:
        """As `judge`, for (n, candidates). Those that cannot win keep a score of -inf.

        `mcs_at(rows, columns)` gives candidates, of which only the `allowed` can be feasible.
        """
        model, rows = self.model, np.arange(len(self.channel))
        ceiling, turn, score = np.full((3, len(rows), candidates), -np.inf)
        feasible, doubtful, hopeless = np.zeros((3, *score.shape), dtype=bool)
        for column in range(candidates):
            mcs = mcs_at(rows, np.full_like(rows, column))
            least = model.least_outage(self.channel, mcs)
            ceiling[:, column] = self.limits.harq.throughput(mcs.rate, least)
            # The exact model shares its work within an octave. A sampler goes one at a time.
            turn[:, column] = ceiling[:, column] if model.sampled else band_of(mcs.rate * np.log(2))
            if model.sampled:
                bound = Outage(least, np.zeros_like(least), least, least)
                hopeless[:, column] = ~(self.limits.met(mcs.rate, bound) & allowed[:, column])

        def try_next(among: BoolArray) -> bool:
            best = np.where(feasible, score, 0).max(axis=1, initial=0)
            left = among & np.isinf(score) & (ceiling >= self.goal.least_ltat(rows, best)[:, None])
            turns = np.where(left, turn, -np.inf)
            first = turns.max(axis=1, keepdims=True) if model.sampled else turns.max()
            at = np.nonzero(left & (turns == first))
            if len(at[0]):
                score[at], feasible[at], doubtful[at] = self.judge(at[0], mcs_at(*at))
            feasible[~allowed] = doubtful[~allowed] = False
            return len(at[0]) > 0

        while try_next(~hopeless):
            pass
        try_next(hopeless)  # the most promising of them tells whether a limit binds
        return score, feasible, doubtful

    def choice(self, rows: IntArray, mcs: Mcs, binding: BoolArray, certain: BoolArray) -> Choice:
        """The winners of `rows`, evaluated once more to resolve what did not matter so far."""
        model, count, own = self.model, len(self.channel), self.limits.take(rows)
        rate = np.full(count, np.nan)
        outage = Outage(*np.full((4, count, self.channel.rounds), np.nan))
        if len(rows):
            needs = own.needs(model.promise) if model.sampled else None
            chosen = model.outage(self.channel.take(rows), mcs, Accuracy(tolerance=needs))
            rate[rows] = mcs.rate
            outage.put(rows, chosen)
            certain[rows] &= model.promise.kept(chosen)
            if model.sampled:  # a larger sample may, rarely, disagree
                bare = Outage(chosen.probability, 0 * chosen.error, chosen.direct, chosen.relay)
                certain[rows] &= own.met(mcs.rate, bare)
        return Choice(rate, outage, binding & ~np.isnan(rate), certain)
