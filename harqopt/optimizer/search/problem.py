"""The search problem at one grid point: from points to trials, many at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.optimizer.channels import Group, groups
from harqopt.optimizer.rates.choice import rounded
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.optimizer.rates.guess import guess_rate
from harqopt.optimizer.rates.members import best_member
from harqopt.optimizer.search.goal import SearchGoal
from harqopt.optimizer.search.objective import Bound, BoundedObjective
from harqopt.optimizer.search.space import Point, Space
from harqopt.results.columns import metric_columns
from harqopt.results.search.trials import Trial
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.rates.rate_set import RateSet

# Where no rate is feasible, these multiples of a guess are tried for the nearest miss.
MISS_SCAN = 2.0 ** np.arange(-2, 2.1, 0.25)
# The same for a sampled model with a rate set: so many members, spread over the set.
MISSED_MEMBERS = 6
# The miss of a trial that lies on the wrong side of a constraint's safety margin, but no further.
NARROW_MISS = 1e-9


@dataclass(frozen=True, eq=False)
class Problem:
    """One `scenario`, the variables that replace its fields, and the study's bounds."""

    scenario: Batch
    space: Space
    bounds: tuple[Bound, ...] = ()

    @property
    def rate_set(self) -> RateSet | None:
        return self.scenario.radio.rate_set

    @cached_property
    def sampled(self) -> bool:
        """Whether evaluations are noisy and costly."""
        return next(groups(self.batch([self.space.start]))).model.sampled

    @property
    def fixes_rate(self) -> bool:
        return "rate" in self.scenario.given

    @property
    def continuous_rate(self) -> bool:
        return self.rate_set is None and not self.fixes_rate

    def batch(self, points: Sequence[Point]) -> Batch:
        """The scenario at each of `points`."""
        filled = [self.space.filled(point) for point in points]
        rounds = max((v.round or 0 for v in self.space.variables), default=0)
        fields: dict[str, FloatArray] = {}
        for variable in self.space.variables:
            values = np.array([point[variable.name] for point in filled])
            if variable.round is None:
                fields[variable.field] = values
            else:
                profile = fields.setdefault(variable.field, np.zeros((len(points), rounds)))
                profile[:, variable.round - 1] = values
        return Batch(len(points), {**self.scenario.given, **fields}, self.scenario.radio)

    def solve(self, points: Sequence[Point], aims: Sequence[BoundedObjective]) -> list[Trial]:
        """Each point at its best rate under all constraints, or else at its nearest miss."""
        if not points:
            return []
        if self.fixes_rate:
            return self.assess(points, np.full(len(points), self.scenario.rate[0]), aims)
        if self.rate_set is not None and self.sampled:
            return self._best_members(points, aims)
        if self.rate_set is not None:
            return self._best_of(points, np.tile(self._ladder[0], (len(points), 1)), aims)
        trials: dict[int, Trial] = {}
        for rows, goal in self._goals(self.batch(points), aims):
            channel, gap_db = goal.group.channel, goal.group.batch.snr_gap_db
            choice = best_rate(channel, goal.limits, goal, model=goal.group.model, gap_db=gap_db)
            results = _results(goal, choice.rate, choice.outage)
            for row, found, binding in zip(rows, results, choice.binding.tolist(), strict=True):
                trials[row] = Trial(points[row], found, binding=binding)
            if (missed := np.isnan(choice.rate)).any():
                rates = guess_rate(channel.weakened(gap_db), goal.limits)[missed, None] * MISS_SCAN
                nearest = self._best_of(
                    [points[row] for row in rows[missed]],
                    rounded(rates),
                    [aims[row] for row in rows[missed]],
                )
                trials |= zip(rows[missed], nearest, strict=True)
        return [trials[row] for row in range(len(points))]

    def assess(
        self, points: Sequence[Point], rates: FloatArray, aims: Sequence[BoundedObjective]
    ) -> list[Trial]:
        """Each point at its given rate. With a rate set, that is the rate of a member."""
        trials: dict[int, Trial] = {}
        for rows, goal, rate, outage in self._evaluate(points, rates, aims):
            single = Outage(*(array[:, 0] for array in outage.arrays))
            results = _results(goal, rate[:, 0], single)
            # A trial's own miss is that of the study's constraints alone.
            study = SearchGoal(
                goal.group, self.bounds, [BoundedObjective(aims[0].objective)] * len(rows)
            )
            for row, found, miss in zip(rows, results, _miss(study, rate, outage), strict=True):
                trials[row] = Trial(points[row], found, float(miss), self._member(rates[row]))
        return [trials[row] for row in range(len(points))]

    def probe(
        self, points: Sequence[Point], rates: FloatArray, aim: BoundedObjective
    ) -> tuple[FloatArray, FloatArray]:
        """The score (n,) and each constraint's excess (n, c), at points of equal rounds."""
        ((rows, goal, rate, outage),) = self._evaluate(points, rates, [aim] * len(points))
        if self.sampled:  # a limit must hold with the sampling error added
            outage = replace(outage, probability=np.minimum(outage.probability + outage.error, 1))
        return goal.score(rows, rate, outage)[:, 0], goal.excesses(rows, rate, outage)[:, 0]

    def members_around(self, rate: float, reach: int = 1) -> list[float]:
        """The `reach` rates of the set on either side of `rate`; one more if they have own gaps."""
        assert self.rate_set is not None
        rates = self._ladder[0]
        above, reach = int(np.searchsorted(rates, rate)), reach + self.rate_set.calibrated
        return list(rates[max(above - reach, 0) : above + reach].tolist())

    def members_beside(self, rate: float) -> list[float]:
        """The rate of a member, and then those of the next higher and the next lower one."""
        rates = self._ladder[0]
        at = int(np.searchsorted(rates, rate))
        return [float(rates[i]) for i in (at, at + 1, at - 1) if 0 <= i < len(rates)]

    def screen(self, points: Sequence[Point], aim: BoundedObjective, rate: float) -> list[Trial]:
        """As `solve`, where the best rate is near `rate`: of a set, few members are tried."""
        aims = [aim] * len(points)
        if self.rate_set is None or self.sampled or not points:
            return self.solve(points, aims)
        return self._best_of(points, np.tile(self.members_around(rate, 2), (len(points), 1)), aims)

    def _evaluate(
        self, points: Sequence[Point], rates: FloatArray, aims: Sequence[BoundedObjective]
    ) -> Iterator[tuple[IntArray, SearchGoal, FloatArray, Outage]]:
        for rows, goal in self._goals(self.batch(points), aims):
            group, rate = goal.group, rates[rows]
            mcs = self._mcs(group, rate)
            outage = group.model.outage(group.channel, mcs, Accuracy(goal.negligible))
            yield rows, goal, rate[:, None], Outage(*(array[:, None] for array in outage.arrays))

    def _mcs(self, group: Group, rate: FloatArray) -> Mcs:
        """Between two members of a calibrated set, the gap is interpolated."""
        gap_db = group.batch.snr_gap_db
        if self.rate_set is None:
            return Mcs.free(rate, gap_db)
        ladder, members = self._ladder
        if self.sampled:  # which is never asked about other rates
            return group.mcs(np.arange(len(rate)), members[np.searchsorted(ladder, rate)])
        own = np.interp(rate, ladder, self.rate_set.gap_db[members])
        return Mcs.free(rate, np.where(np.isnan(own), gap_db, own))

    def _best_members(
        self, points: Sequence[Point], aims: Sequence[BoundedObjective]
    ) -> list[Trial]:
        """As `_best_of` all members, but sampling only those that may win."""
        ladder, rates = self._ladder[0], np.empty(len(points))
        binding = np.zeros(len(points), dtype=bool)
        for rows, goal in self._goals(self.batch(points), aims):
            choice = best_member(goal.group, goal.limits, goal)
            rates[rows], binding[rows] = choice.rate, choice.binding
        spread = ladder[np.linspace(0, len(ladder) - 1, MISSED_MEMBERS).astype(int)]
        trials = [
            self._best_of([point], spread[None] if np.isnan(rate) else np.full((1, 1), rate), [aim])
            for point, rate, aim in zip(points, rates, aims, strict=True)
        ]
        return [replace(one, binding=b) for (one,), b in zip(trials, binding.tolist(), strict=True)]

    def _goals(
        self, batch: Batch, aims: Sequence[BoundedObjective]
    ) -> Iterator[tuple[IntArray, SearchGoal]]:
        for group in groups(batch):
            yield group.rows, SearchGoal(group, self.bounds, [aims[row] for row in group.rows])

    def _best_of(
        self, points: Sequence[Point], rates: FloatArray, aims: Sequence[BoundedObjective]
    ) -> list[Trial]:
        """Each point at the best of its row of `rates`, or at the one that misses least."""
        each = rates.shape[1]
        owners = np.repeat(np.arange(len(points)), each).tolist()
        trials = self.assess([points[i] for i in owners], rates.ravel(), [aims[i] for i in owners])
        chosen = []
        for index, aim in enumerate(aims):
            costs = [aim.cost(trial) for trial in trials[index * each : (index + 1) * each]]
            best = min(costs)
            beaten = any(cost < best[1] for _, cost in costs)
            chosen.append(replace(trials[index * each + costs.index(best)], binding=beaten))
        return chosen

    def _member(self, rate: float) -> int | None:
        if self.rate_set is None:
            return None
        rates, members = self._ladder
        return int(members[np.searchsorted(rates, rate)])

    @cached_property
    def _ladder(self) -> tuple[FloatArray, IntArray]:
        """The set's distinct rates, ascending, and of each the member with the least gap."""
        assert self.rate_set is not None
        gaps_db = self.rate_set.gap_of(np.arange(len(self.rate_set)), self.scenario.snr_gap_db)
        order = np.argsort(gaps_db, kind="stable")
        order = order[self.rate_set.index[order] <= self.scenario.value("max_rate_index", np.inf)]
        rates, first = np.unique(self.rate_set.rate[order], return_index=True)
        return rates, order[first]


def _results(goal: SearchGoal, rate: FloatArray, outage: Outage) -> list[dict[str, float]]:
    columns = {"rate": rate, **metric_columns(goal.group.batch, rate, outage)}
    rows = np.column_stack(list(columns.values())).tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _miss(goal: SearchGoal, rate: FloatArray, outage: Outage) -> FloatArray:
    """The largest excess (n,) at one rate per row; 0 where every constraint is surely met."""
    rows = np.arange(len(rate))
    met = goal.limits.met(rate, outage) & (goal.excess(rows, rate, outage) <= 0)
    excess = goal.excesses(rows, rate, outage).max(axis=-1, initial=NARROW_MISS)
    return np.where(met, 0.0, excess)[:, 0]
