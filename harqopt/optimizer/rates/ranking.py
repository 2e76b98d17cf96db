"""Judging finitely many rates, and evaluating only those that a cheap bound does not rule out.

`candidates` ranks a rate set in this way, and `without_scanner` a grid of free rates. Each calls
`RateRanking.judge_contenders`, picks its winners, and has `RateRanking.choice` report them.
"""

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

# This gives the MCS of each pair of a scenario and a candidate, from the positions of the two.
McsAt = Callable[[IntArray, IntArray], Mcs]


@dataclass(frozen=True, eq=False)
class Verdicts:
    """How some rates fare. The arrays share one shape, whose last axis has the rates that compete.

    Attributes:
        score: that of the goal; -inf for a rate that was not evaluated, as it cannot win.
        feasible: whether the rate surely meets the limits.
        hidden_by_error: whether only an error beyond the promise keeps it from being feasible.
    """

    score: FloatArray
    feasible: BoolArray
    hidden_by_error: BoolArray

    @property
    def feasible_score(self) -> FloatArray:
        """The score, with -inf for a rate that is not feasible."""
        return np.where(self.feasible, self.score, -np.inf)

    @property
    def beats_best_feasible(self) -> BoolArray:
        """The rates that score higher than any feasible one, so that a limit rules them out."""
        return np.asarray(self.score > self.feasible_score.max(axis=-1, keepdims=True))

    @property
    def certain(self) -> BoolArray:
        """For each scenario, whether no better rate was passed over merely for its error."""
        return np.asarray(~(self.beats_best_feasible & self.hidden_by_error).any(axis=-1))


@dataclass(frozen=True, eq=False)
class RateRanking:
    """The n scenarios in which rates are ranked, and the limits and the goal that rank them."""

    model: OutageModel
    channel: Channel
    limits: Limits
    goal: Goal

    def judge(self, rows: IntArray, mcs: Mcs) -> Verdicts:
        """Evaluate one MCS in each of the scenarios `rows`. The verdicts have that shape."""
        limits = self.limits.take(rows)
        promise = self.model.promise
        accuracy = Accuracy(None, limits.needs(promise))
        outage = self.model.outage(self.channel.take(rows), mcs, accuracy)

        # A goal takes curves, which have a single point here.
        rate, layers = mcs.rate[:, None], mcs.layers[:, None]
        curves = Outage(*(array[:, None] for array in outage.arrays))
        score = self.goal.score(rows, rate, curves, layers)[:, 0]
        if isinstance(self.goal, MostThroughput):
            # The LTAT of a hopeless rate is mere noise. With its error taken off, it cannot win.
            score = score - mcs.total_rate * outage.error[:, -1]
        goal_allows = self.goal.excess(rows, rate, curves, layers)[:, 0] <= 0
        feasible = limits.met(mcs.rate, outage) & goal_allows
        return Verdicts(score, feasible, limits.hidden_by_error(mcs.rate, outage, promise))

    def judge_contenders(self, candidates: int, mcs_at: McsAt, allowed: BoolArray) -> Verdicts:
        """The verdicts (n, candidates), by branch and bound.

        The model's lower bound on the outage bounds each candidate's LTAT from above. Candidates
        are evaluated in order of priority, until no bound is left that could beat the best feasible
        score. Only the `allowed` (n, candidates) can be feasible.
        """
        rows = np.arange(len(self.channel))
        max_ltat, priority, ruled_out = self._bounds(candidates, mcs_at, allowed)
        score = np.full(max_ltat.shape, -np.inf)
        feasible, hidden_by_error = np.zeros((2, *score.shape), dtype=bool)

        def judge_next(among: BoolArray) -> bool:
            """Evaluate the waiting candidates of the highest priority. Say if there were any."""
            best = np.where(feasible, score, 0).max(axis=1, initial=0)
            may_win = max_ltat >= self.goal.least_ltat(rows, best)[:, None]
            # A score is infinite until its candidate has been evaluated.
            waiting = among & np.isinf(score) & may_win
            waiting_priority = np.where(waiting, priority, -np.inf)
            # A sampler takes each scenario's own best candidate. The exact model takes one band of
            # rates in all scenarios at once.
            if self.model.sampled:
                highest = waiting_priority.max(axis=1, keepdims=True)
            else:
                highest = waiting_priority.max()
            pairs = np.nonzero(waiting & (waiting_priority == highest))
            pair_rows, pair_candidates = pairs
            if not len(pair_rows):
                return False
            verdicts = self.judge(pair_rows, mcs_at(pair_rows, pair_candidates))
            score[pairs] = verdicts.score
            feasible[pairs] = verdicts.feasible & allowed[pairs]
            hidden_by_error[pairs] = verdicts.hidden_by_error & allowed[pairs]
            return True

        while judge_next(~ruled_out):
            pass
        # The most promising candidate that was ruled out tells whether a limit binds.
        judge_next(ruled_out)
        return Verdicts(score, feasible, hidden_by_error)

    def choice(self, rows: IntArray, mcs: Mcs, binding: BoolArray, certain: BoolArray) -> Choice:
        """Report `mcs` as the winners of the scenarios `rows`. The others have no feasible rate.

        Ranking needed only the accuracy that decides the limits, so the winners are evaluated once
        more, within the promise. `binding` and `certain` are (n,), and `certain` is updated.
        """
        model = self.model
        count = len(self.channel)
        rate = np.full(count, np.nan)
        layers = np.zeros(count, dtype=np.int64)
        outage = Outage(*np.full((4, count, self.channel.rounds), np.nan))
        if len(rows):
            limits = self.limits.take(rows)
            tolerance = limits.needs(model.promise) if model.sampled else None
            chosen = model.outage(self.channel.take(rows), mcs, Accuracy(tolerance=tolerance))
            rate[rows], layers[rows] = mcs.rate, mcs.layers
            outage.put(rows, chosen)
            certain[rows] &= model.promise.is_kept_by(chosen)
            if model.sampled:
                # This larger sample may, rarely, put the winner beyond a limit.
                errorless = Outage(
                    chosen.probability, 0 * chosen.error, chosen.direct, chosen.relay
                )
                certain[rows] &= limits.met(mcs.rate, errorless)
        return Choice(rate, layers, outage, binding & ~np.isnan(rate), certain)

    def _bounds(
        self, candidates: int, mcs_at: McsAt, allowed: BoolArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """What is known of each candidate before it is evaluated, in the shape (n, candidates).

        Returns:
            An upper bound on its LTAT; its priority, where equals are evaluated together; and
            whether it is ruled out as infeasible, which only a sampled model tests.
        """
        rows = np.arange(len(self.channel))
        max_ltat, priority = np.full((2, len(rows), candidates), -np.inf)
        ruled_out = np.zeros(max_ltat.shape, dtype=bool)
        for column in range(candidates):
            mcs = mcs_at(rows, np.full_like(rows, column))
            min_outage = self.model.least_outage(self.channel, mcs)
            max_ltat[:, column] = self.limits.harq.throughput(mcs.total_rate, min_outage)
            if self.model.sampled:
                # Each candidate costs a sample, so they are taken singly, the best bound first.
                priority[:, column] = max_ltat[:, column]
                bound = Outage(min_outage, np.zeros_like(min_outage), min_outage, min_outage)
                ruled_out[:, column] = ~(self.limits.met(mcs.rate, bound) & allowed[:, column])
            else:
                # The exact model shares its work within an octave of rates.
                priority[:, column] = band_of(mcs.rate * np.log(2))
        return max_ltat, priority, ruled_out
