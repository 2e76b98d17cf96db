"""The search problem at many sites at once: from points to scores, as arrays.

This is to `scan` what `Problem` is to a plain search. Both put the same `SearchGoal` to the same
rate solvers, so a point has the same rate and score in either.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.optimizer.channels import groups
from harqopt.optimizer.rates.candidates import best_candidate
from harqopt.optimizer.rates.choice import Choice
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.optimizer.search.goal import SearchGoal
from harqopt.optimizer.search.objective import Bound, BoundedObjective
from harqopt.optimizer.search.space import Space
from harqopt.scenarios.batch import Batch

# This is the excess of a point without a feasible rate, and the least of a rate that is ruled out.
NO_RATE_EXCESS = 1.0
# This stands for the candidate where there is no rate set, or no rate.
NO_CANDIDATE = -1


@dataclass(frozen=True, eq=False)
class Evaluated:
    """Some p points, what they send and how they fare, in arrays (p,).

    Attributes:
        values: those of the variables, (p, variables).
        log_score: that of the objective; NaN, like the `rate`, where no rate was found.
        excess: the largest ln(value / limit), or its sign alone; at most 0 where feasible.
        objective: the objective's own column.
        binding: whether a limit holds back a rate that was solved for.
    """

    site: IntArray
    values: FloatArray
    log_score: FloatArray
    excess: FloatArray
    objective: FloatArray
    rate: FloatArray
    layers: IntArray
    candidate: IntArray
    binding: BoolArray

    @classmethod
    def blank(cls, site: IntArray, values: FloatArray) -> "Evaluated":
        """The points, before any has a rate."""
        count = len(site)
        return cls(
            site,
            values,
            log_score=np.full(count, np.nan),
            excess=np.full(count, NO_RATE_EXCESS),
            objective=np.full(count, np.nan),
            rate=np.full(count, np.nan),
            layers=np.ones(count, dtype=np.int64),
            candidate=np.full(count, NO_CANDIDATE),
            binding=np.zeros(count, dtype=bool),
        )

    @property
    def feasible_log_score(self) -> FloatArray:
        return np.where(self.excess <= 0, self.log_score, -np.inf)

    def take(self, rows: IntArray) -> "Evaluated":
        return Evaluated(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def joined(parts: Sequence["Evaluated"]) -> "Evaluated":
        names = [field.name for field in fields(Evaluated)]
        return Evaluated(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


@dataclass(frozen=True, eq=False)
class SiteProblems:
    """Sites that have the same variables, limits and model, though not the same values of them.

    In the methods, `site` (p,) indexes the sites, and `values` is (p, variables).

    Attributes:
        spaces: one for each site. They differ only in their starts and the ends of a range.
        aims: one for each site, which may hold its demand as a floor.
    """

    sites: Batch
    spaces: Sequence[Space]
    bounds: tuple[Bound, ...]
    aims: Sequence[BoundedObjective]

    @property
    def space(self) -> Space:
        """The first site's space, whose variables and choices are those of all."""
        return self.spaces[0]

    @property
    def fixes_rate(self) -> bool:
        return "rate" in self.sites.given

    @cached_property
    def goal(self) -> SearchGoal:
        """The goal at the first site's start, from which whatever all points share is read."""
        start = np.array([[variable.start for variable in self.space.variables]])
        ((_, goal),) = self.goals(np.zeros(1, dtype=np.int64), start)
        return goal

    def solve(self, site: IntArray, values: FloatArray) -> Evaluated:
        """Each point at its best rate, or at the rate that the study fixes."""
        if self.fixes_rate:
            return self.assess(site, values, None)
        points = Evaluated.blank(site, values)
        for rows, goal in self.goals(site, values):
            group = goal.group
            # The solver's own goal is faster, and settles near ties just as `optimize` does.
            own_goal = None if goal.equals_optimize else goal
            choice: Choice
            if group.batch.link_options.rate_set:
                choice = best_candidate(group, goal.limits, own_goal)
                points.candidate[rows] = choice.candidate
            else:
                choice = best_rate(
                    group.channel,
                    goal.limits,
                    own_goal,
                    model=group.model,
                    gap_db=group.batch.snr_gap_db,
                    ranks=group.setup.ranks,
                )
            _record(points, rows, goal, choice, choice.outage)
            points.excess[rows] = np.where(np.isnan(choice.rate), NO_RATE_EXCESS, -NO_RATE_EXCESS)
            points.binding[rows] = choice.binding
        return points

    def assess(self, site: IntArray, values: FloatArray, candidate: IntArray | None) -> Evaluated:
        """Each point at its `candidate` of the rate set, or else at the rate that is fixed."""
        points = Evaluated.blank(site, values)
        for rows, goal in self.goals(site, values):
            group = goal.group
            every_row = np.arange(len(rows))
            if candidate is None:
                (layers,) = group.setup.ranks
                mcs = Mcs.free(group.batch.rate, group.batch.snr_gap_db, layers)
                is_allowed = mcs.rate <= goal.limits.rate
            else:
                mcs = group.mcs(every_row, candidate[rows])
                is_allowed = group.eligibility.allowed[every_row, candidate[rows]]
                is_allowed &= mcs.rate <= goal.limits.rate
                points.candidate[rows] = candidate[rows]
            # This is the accuracy with which `best_candidate` judges, so that both agree.
            accuracy = Accuracy(goal.ranked_down_to, goal.limits.needs(group.model.promise))
            if not group.model.sampled:
                accuracy = goal.accuracy(only_to_compare=True)
            outage = group.model.outage(group.channel, mcs, accuracy)
            _record(points, rows, goal, mcs, outage)
            beyond_limits = goal.excess(every_row, *_as_curves(mcs, outage))[:, 0]
            excess = np.maximum(goal.limits.excess(outage), beyond_limits)
            points.excess[rows] = np.where(is_allowed, excess, np.maximum(excess, NO_RATE_EXCESS))
        return points

    def goals(self, site: IntArray, values: FloatArray) -> Iterator[tuple[IntArray, SearchGoal]]:
        """For each group of points that is evaluated together, their positions and their goal."""
        for group in groups(self.sites.take(site).replace(**self.space.fields(values))):
            aims = [self.aims[one] for one in site[group.rows].tolist()]
            yield group.rows, SearchGoal(group, self.bounds, aims)


def _record(
    points: Evaluated, rows: IntArray, goal: SearchGoal, sent: Mcs | Choice, outage: Outage
) -> None:
    """Fill in what the goal's scenarios send, and their score."""
    evaluated = np.arange(len(rows)), *_as_curves(sent, outage)
    has_rate = ~np.isnan(sent.rate)
    points.log_score[rows] = np.where(has_rate, np.log(goal.score(*evaluated)[:, 0]), np.nan)
    points.objective[rows] = goal.column(goal.aims[0].objective, *evaluated)[:, 0]
    points.rate[rows] = sent.rate
    points.layers[rows] = sent.layers


def _as_curves(sent: Mcs | Choice, outage: Outage) -> tuple[FloatArray, Outage, IntArray]:
    """The rates, outages and layers as a goal takes them: as curves, here of a single point."""
    curves = Outage(*(array[:, None] for array in outage.arrays))
    return sent.rate[:, None], curves, sent.layers[:, None]
