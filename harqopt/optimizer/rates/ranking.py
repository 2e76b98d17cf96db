"""Judging finitely many rates, and evaluating only those that a cheap bound does not rule out.

`candidates` ranks a rate set in this way, and `without_scanner` a grid of free rates. Each calls
`RateRanking.judge_contenders`, picks its winners, and has `RateRanking.choice` report them.
"""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs, OutageModel
from harqopt.analytics.scanner import Tolerance
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.choice import Choice
from harqopt.optimizer.rates.goal import Goal, MostThroughput
from harqopt.optimizer.rates.ltat_bounds import BoundsOnDemand, LtatBounds, McsAt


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
        accuracy = Accuracy(self.goal.ranked_down_to, self._needs(rows, mcs))
        outage = self.model.outage(self.channel.take(rows), mcs, accuracy)

        score = self.goal.score(rows, *_as_curves(mcs, outage))[:, 0]
        if isinstance(self.goal, MostThroughput):
            # The LTAT of a hopeless rate is mere noise. With its error taken off, it cannot win.
            score = score - mcs.total_rate * outage.error[:, -1]
        feasible = limits.met(mcs.rate, outage) & self._goal_allows(rows, mcs, outage)
        return Verdicts(score, feasible, limits.hidden_by_error(mcs.rate, outage, promise))

    def _goal_allows(self, rows: IntArray, mcs: Mcs, outage: Outage) -> BoolArray:
        return np.asarray(self.goal.excess(rows, *_as_curves(mcs, outage))[:, 0] <= 0)

    def _needs(self, rows: IntArray, mcs: Mcs) -> Tolerance:
        """The errors with which one MCS can be judged in each of the scenarios `rows`.

        On a wideband link, a rare loss takes most of the time. It is not followed for an MCS that
        the goal refuses anyway, as for its mean power.
        """
        promise = self.model.promise
        of_limits = self.limits.take(rows).needs(promise)
        if not self.channel.sd.is_wideband or self.goal.ranked_down_to is not None:
            return of_limits

        def tolerance(some: IntArray, outage: Outage) -> FloatArray:
            is_allowed = self._goal_allows(rows[some], mcs.take(some), outage)
            return np.where(is_allowed[:, None], of_limits(some, outage), promise.for_ltat)

        return tolerance

    def judge_contenders(self, mcs_at: McsAt, allowed: BoolArray) -> Verdicts:
        """The verdicts (n, candidates), by branch and bound.

        The model's lower bound on the outage bounds each candidate's LTAT from above. Candidates
        are evaluated in order of priority, until no bound is left that could beat the best feasible
        score. Only the `allowed` (n, candidates) can be feasible.
        """
        rows = np.arange(len(self.channel))
        kind = BoundsOnDemand if self.channel.sd.is_wideband else LtatBounds
        bounds = kind(self.model, self.channel, self.limits, mcs_at, allowed)
        score = np.full(allowed.shape, -np.inf)
        feasible, hidden_by_error = np.zeros((2, *score.shape), dtype=bool)

        def judge_next(*, ruled_out: bool) -> bool:
            """Evaluate the waiting candidates of the highest priority. Say if there were any."""
            best = np.where(feasible, score, 0).max(axis=1, initial=0)
            least_ltat = self.goal.least_ltat(rows, best)[:, None]
            while True:
                # A score is infinite until its candidate has been evaluated.
                may_win = np.isinf(score) & (bounds.max_ltat >= least_ltat)
                waiting = may_win & (bounds.ruled_out == ruled_out)
                if not bounds.tighten(waiting):
                    break
            waiting_priority = np.where(waiting, bounds.priority, -np.inf)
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

        while judge_next(ruled_out=False):
            pass
        # The most promising candidate that was ruled out tells whether a limit binds.
        judge_next(ruled_out=True)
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


def _as_curves(mcs: Mcs, outage: Outage) -> tuple[FloatArray, Outage, IntArray]:
    """The rates, outages and layers as a goal takes them: as curves, here of a single point."""
    curves = Outage(*(array[:, None] for array in outage.arrays))
    return mcs.rate[:, None], curves, mcs.layers[:, None]
