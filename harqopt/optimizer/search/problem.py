"""The search problem at one grid point: from points to trials, many at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.optimizer.channels import Group, groups
from harqopt.optimizer.rates.candidates import best_candidate
from harqopt.optimizer.rates.choice import rounded
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.optimizer.rates.guess import guess_rate
from harqopt.optimizer.search.goal import SearchGoal
from harqopt.optimizer.search.objective import Bound, BoundedObjective
from harqopt.optimizer.search.space import Point, Space
from harqopt.results.columns import metric_columns
from harqopt.results.search.trials import Trial
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.rates.rate_set import RateSet

# Where no rate is feasible, these multiples of a guess are tried for the nearest miss.
MISS_SCAN = 2.0 ** np.arange(-2, 2.1, 0.25)
# The same for a sampled model with a rate set: the members at so many rates, spread over the set.
MISSED_MEMBERS = 6
# The miss of a trial that lies on the wrong side of a constraint's safety margin, but no further.
NARROW_MISS = 1e-9
# The least miss of a member that does not fit the carrier, which no variable can mend.
UNFIT_MISS = 1.0


@dataclass(frozen=True, eq=False)
class Problem:
    """One `scenario`, the variables that replace its fields, and the study's bounds.

    A *member* is a position in the rate set. Members of equal rate differ in their modulation or
    their gap, and a smaller gap is not always safer, so none of them stands for another.
    """

    scenario: Batch
    space: Space
    bounds: tuple[Bound, ...] = ()

    @property
    def rate_set(self) -> RateSet | None:
        return self.scenario.radio.rate_set

    @cached_property
    def sampled(self) -> bool:
        """Whether evaluations are noisy and costly."""
        return self._start.model.sampled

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
            return self._best_candidates(points, aims)
        if self.rate_set is not None:
            return self._best_among(points, self._ladder, aims)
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
                    None,
                )
                trials |= zip(rows[missed], nearest, strict=True)
        return [trials[row] for row in range(len(points))]

    def assess(
        self,
        points: Sequence[Point],
        rates: FloatArray,
        aims: Sequence[BoundedObjective],
        candidates: IntArray | None = None,
    ) -> list[Trial]:
        """Each point at its given rate. With a rate set, those are the rates of `candidates`."""
        trials: dict[int, Trial] = {}
        for rows, goal, rate, outage in self._evaluate(points, rates, aims, candidates):
            single = Outage(*(array[:, 0] for array in outage.arrays))
            results = _results(goal, rate[:, 0], single)
            # A trial's own miss is that of the study's constraints alone.
            study = SearchGoal(
                goal.group, self.bounds, [BoundedObjective(aims[0].objective)] * len(rows)
            )
            for row, found, miss in zip(rows, results, _miss(study, rate, outage), strict=True):
                candidate = None if candidates is None else int(candidates[row])
                least = 0.0 if candidate is None or self.fitting[candidate] else UNFIT_MISS
                trials[row] = Trial(points[row], found, max(float(miss), least), candidate)
        return [trials[row] for row in range(len(points))]

    def probe(
        self,
        points: Sequence[Point],
        rates: FloatArray,
        aim: BoundedObjective,
        candidate: int | None,
    ) -> tuple[FloatArray, FloatArray]:
        """The score (n,) and each constraint's excess (n, c), at points of equal rounds.

        Without a `candidate`, the rates may lie between those of a set.
        """
        candidates = None if candidate is None else np.full(len(points), candidate)
        ((rows, goal, rate, outage),) = self._evaluate(
            points, rates, [aim] * len(points), candidates
        )
        if self.sampled:  # a limit must hold with the sampling error added
            outage = replace(outage, probability=np.minimum(outage.probability + outage.error, 1))
        return goal.score(rows, rate, outage)[:, 0], goal.excesses(rows, rate, outage)[:, 0]

    def candidates_around(self, rate: float, reach: int = 1) -> list[int]:
        """The members at the `reach` rates on either side of `rate`; one more with own gaps."""
        assert self.rate_set is not None
        above, reach = int(np.searchsorted(self._rates, rate)), reach + self.rate_set.calibrated
        return self._candidates_at(self._rates[max(above - reach, 0) : above + reach])

    def candidates_beside(self, trial: Trial) -> list[int]:
        """A trial's member, the others of its rate, and those of the next higher and lower rate."""
        assert trial.candidate is not None
        at = int(np.searchsorted(self._rates, trial.rate))
        near = [step for step in (at, at + 1, at - 1) if 0 <= step < len(self._rates)]
        return list(dict.fromkeys([trial.candidate, *self._candidates_at(self._rates[near])]))

    def screen(self, points: Sequence[Point], aim: BoundedObjective, rate: float) -> list[Trial]:
        """As `solve`, where the best rate is near `rate`: of a set, few members are tried."""
        aims = [aim] * len(points)
        if self.rate_set is None or self.sampled or not points:
            return self.solve(points, aims)
        return self._best_among(points, np.array(self.candidates_around(rate, 2)), aims)

    def name_of(self, trial: Trial) -> tuple[object, ...]:
        """What a journal's steps call `trial`. The member is left out if its rate tells it."""
        name = (*sorted(trial.point.items()), trial.rate)
        is_shared = (
            trial.candidate is not None and len(self._candidates_at(np.array([trial.rate]))) > 1
        )
        return (*name, trial.candidate) if is_shared else name

    @cached_property
    def fitting(self) -> BoolArray:
        """The members whose rounds fit the carrier. No variable changes that."""
        return np.asarray(self._start.eligibility.fitting[0])

    def _evaluate(
        self,
        points: Sequence[Point],
        rates: FloatArray,
        aims: Sequence[BoundedObjective],
        candidates: IntArray | None,
    ) -> Iterator[tuple[IntArray, SearchGoal, FloatArray, Outage]]:
        for rows, goal in self._goals(self.batch(points), aims):
            group, rate = goal.group, rates[rows]
            if candidates is None:
                mcs = self._free_mcs(group, rate)
            else:
                mcs = group.mcs(np.arange(len(rows)), candidates[rows])
            outage = group.model.outage(group.channel, mcs, Accuracy(goal.negligible))
            yield rows, goal, rate[:, None], Outage(*(array[:, None] for array in outage.arrays))

    def _free_mcs(self, group: Group, rate: FloatArray) -> Mcs:
        """Between the members of a calibrated set, the gap is interpolated.

        That only guides the local solver. Each member near its end is then tried with its own gap.
        """
        gap_db = group.batch.snr_gap_db
        if self.rate_set is None:
            return Mcs.free(rate, gap_db)
        own = np.interp(rate, self.rate_set.rate[self._ladder], self.rate_set.gap_db[self._ladder])
        return Mcs.free(rate, np.where(np.isnan(own), gap_db, own))

    def _best_candidates(
        self, points: Sequence[Point], aims: Sequence[BoundedObjective]
    ) -> list[Trial]:
        """As `_best_among` all members, but sampling only those that may win.

        A winner keeps the sample that judged it, which is as large as its limits call for.
        """
        steps = np.linspace(0, len(self._rates) - 1, MISSED_MEMBERS).astype(int)
        spread = np.array(self._candidates_at(self._rates[np.unique(steps)]))
        trials: dict[int, Trial] = {}
        for rows, goal in self._goals(self.batch(points), aims):
            choice = best_candidate(goal.group, goal.limits, None if goal.is_plain else goal)
            results = _results(goal, choice.rate, choice.outage)
            for at, row in enumerate(rows.tolist()):
                candidate, binding = int(choice.candidate[at]), bool(choice.binding[at])
                if candidate < 0:
                    (trials[row],) = self._best_among([points[row]], spread, [aims[row]])
                else:
                    trials[row] = Trial(points[row], results[at], 0.0, candidate, binding)
        return [trials[row] for row in range(len(points))]

    def _goals(
        self, batch: Batch, aims: Sequence[BoundedObjective]
    ) -> Iterator[tuple[IntArray, SearchGoal]]:
        for group in groups(batch):
            yield group.rows, SearchGoal(group, self.bounds, [aims[row] for row in group.rows])

    def _best_among(
        self, points: Sequence[Point], candidates: IntArray, aims: Sequence[BoundedObjective]
    ) -> list[Trial]:
        """Each point at the best of `candidates`, or at the one that misses least."""
        assert self.rate_set is not None
        tried = np.tile(candidates, (len(points), 1))
        return self._best_of(points, self.rate_set.rate[tried], aims, tried.ravel())

    def _best_of(
        self,
        points: Sequence[Point],
        rates: FloatArray,
        aims: Sequence[BoundedObjective],
        candidates: IntArray | None,
    ) -> list[Trial]:
        """Each point at the best of its row of `rates`, or at the one that misses least."""
        each = rates.shape[1]
        owners = np.repeat(np.arange(len(points)), each).tolist()
        trials = self.assess(
            [points[i] for i in owners], rates.ravel(), [aims[i] for i in owners], candidates
        )
        chosen = []
        for index, aim in enumerate(aims):
            costs = [aim.cost(trial) for trial in trials[index * each : (index + 1) * each]]
            best = min(costs)
            beaten = any(cost < best[1] for _, cost in costs)
            chosen.append(replace(trials[index * each + costs.index(best)], binding=beaten))
        return chosen

    def _candidates_at(self, rates: FloatArray) -> list[int]:
        """The members that have each of `rates`, in that order."""
        assert self.rate_set is not None
        own = self.rate_set.rate[self._ladder]
        return [candidate for rate in rates for candidate in self._ladder[own == rate].tolist()]

    @cached_property
    def _start(self) -> Group:
        return next(groups(self.batch([self.space.start])))

    @cached_property
    def _ladder(self) -> IntArray:
        """The members that may be sent, by ascending rate; if none fits, the nearest misses."""
        assert self.rate_set is not None
        # A candidate above `max_rate` stays, since the search measures by how much it misses.
        allowed = self._start.eligibility.within_cap["max_rate_index"][0]
        if (allowed & self.fitting).any():
            allowed = allowed & self.fitting
        candidates = np.flatnonzero(allowed)
        return candidates[np.argsort(self.rate_set.rate[candidates], kind="stable")]

    @cached_property
    def _rates(self) -> FloatArray:
        """The distinct rates of the ladder, ascending."""
        assert self.rate_set is not None
        return np.unique(self.rate_set.rate[self._ladder])


def _results(goal: SearchGoal, rate: FloatArray, outage: Outage) -> list[dict[str, float]]:
    columns = {
        "rate": rate,
        **metric_columns(goal.group.batch, goal.group.limits.harq, rate, outage),
    }
    rows = np.column_stack(list(columns.values())).tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _miss(goal: SearchGoal, rate: FloatArray, outage: Outage) -> FloatArray:
    """The largest excess (n,) at one rate per row; 0 where every constraint is surely met."""
    rows = np.arange(len(rate))
    met = goal.limits.met(rate, outage) & (goal.excess(rows, rate, outage) <= 0)
    excess = goal.excesses(rows, rate, outage).max(axis=-1, initial=NARROW_MISS)
    return np.where(met, 0.0, excess)[:, 0]
