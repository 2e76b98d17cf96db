"""The search problem at one grid point: from points to trials, many at a time.

This is where a search meets the outage model and the rate solver. `explore`, `local` and `polish`
only propose points, and ask a `Problem` about them in one of three ways:

- `solve` gives each point its best rate, or its nearest miss if no rate is feasible.
- `assess` evaluates each point at a given rate.
- `probe` does the same for SLSQP, and gives arrays instead of trials.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Mcs
from harqopt.optimizer.channels import Group, groups
from harqopt.optimizer.rates.candidates import best_candidate
from harqopt.optimizer.rates.choice import Choice, rounded
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.optimizer.rates.guess import guess_rate
from harqopt.optimizer.search.goal import SearchGoal
from harqopt.optimizer.search.objective import Bound, BoundedObjective
from harqopt.optimizer.search.space import Point, Space
from harqopt.results.columns import Columns, metric_columns
from harqopt.results.search.trials import Trial
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.rates.candidates import Candidates
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.result_columns import LAYERS_USED

# Where no free rate is feasible, these multiples of a guess are tried for the nearest miss.
# They run from 1/4 to 4 in quarters of an octave.
MISS_RATE_FACTORS = 2.0 ** np.arange(-2, 2.1, 0.25)
# A sampled model seeks the nearest miss at this many rates of a set. Each costs a sample.
MISS_RATES_OF_SET = 6
# This is the miss of a trial that meets every constraint, but not with its safety margin.
NARROW_MISS = 1e-9
# This is the least miss of a candidate that does not fit the carrier, which no variable can mend.
UNFIT_MISS = 1.0
# `screen` tries this many rates of a set on either side of the expected one. More cost time.
SCREENED_RATES = 2


@dataclass(frozen=True, eq=False)
class Problem:
    """One `scenario`, the variables that replace its fields, and the study's bounds.

    A *candidate* is a position in `candidates`. Those of equal rate differ in their modulation,
    their gap or their layers, and a smaller gap is not always safer, so none stands for another.
    """

    scenario: Batch
    space: Space
    bounds: tuple[Bound, ...] = ()

    @property
    def rate_set(self) -> RateSet | None:
        return self.scenario.link_options.rate_set

    @property
    def candidates(self) -> Candidates:
        """The rows of the rate set, at each of the `ranks`."""
        return self._start_group.candidates

    @property
    def ranks(self) -> tuple[int, ...]:
        """The numbers of layers to choose from."""
        return self._start_group.setup.ranks

    @cached_property
    def sampled(self) -> bool:
        """Whether evaluations are noisy and costly."""
        return self._start_group.model.sampled

    @property
    def wideband(self) -> bool:
        """Whether they come from the wideband sampler, which is the noisiest."""
        return self._start_group.setup.needs_wideband

    @property
    def fixes_rate(self) -> bool:
        return "rate" in self.scenario.given

    @property
    def continuous_rate(self) -> bool:
        return self.rate_set is None and not self.fixes_rate

    def batch(self, points: Sequence[Point]) -> Batch:
        """The scenario at each of `points`."""
        values = np.array([list(self.space.filled(point).values()) for point in points])
        fields = self.space.fields(values)
        return Batch(len(points), {**self.scenario.given, **fields}, self.scenario.link_options)

    def solve(self, points: Sequence[Point], aims: Sequence[BoundedObjective]) -> list[Trial]:
        """Each point at the best rate for its aim, or else at its nearest miss."""
        if not points:
            return []
        if self.fixes_rate:
            return self.assess(points, np.full(len(points), self.scenario.rate[0]), aims)
        if self.rate_set is None:
            return self._solve_free_rate(points, aims)
        if self.sampled:
            return self._solve_sampled_rate_set(points, aims)
        return self._best_of_candidates(points, self._candidates, aims)

    def screen(self, points: Sequence[Point], aim: BoundedObjective, rate: float) -> list[Trial]:
        """As `solve`, where the best rate is near `rate`. Of a set, few candidates are tried."""
        aims = [aim] * len(points)
        if self.rate_set is None or self.sampled or not points:
            return self.solve(points, aims)
        nearby = np.array(self.candidates_near_rate(rate, SCREENED_RATES))
        return self._best_of_candidates(points, nearby, aims)

    def assess(
        self,
        points: Sequence[Point],
        rates: FloatArray,
        aims: Sequence[BoundedObjective],
        candidates: IntArray | None = None,
        layers: IntArray | None = None,
        *,
        only_to_compare: bool = False,
    ) -> list[Trial]:
        """Each point at its given rate. With a rate set, those are the rates of `candidates`.

        Free rates need their `layers` if there are several `ranks`.
        """
        trials: dict[int, Trial] = {}
        evaluated = self._evaluate(points, rates, aims, candidates, layers, only_to_compare)
        for rows, goal, mcs, outage in evaluated:
            outage_by_row = Outage(*(array[:, 0] for array in outage.arrays))
            results = _results(goal, mcs, outage_by_row)
            # A trial's own miss is that of the study's constraints, without those of its aim.
            unbounded_aims = [BoundedObjective(aims[0].objective)] * len(rows)
            misses = _miss(SearchGoal(goal.group, self.bounds, unbounded_aims), mcs, outage)
            for row, result, miss in zip(rows, results, misses.tolist(), strict=True):
                candidate = None if candidates is None else int(candidates[row])
                fits = candidate is None or self._fits_carrier[candidate]
                min_miss = 0.0 if fits else UNFIT_MISS
                trials[row] = Trial(points[row], result, max(miss, min_miss), candidate)
        return [trials[row] for row in range(len(points))]

    def probe(
        self,
        points: Sequence[Point],
        rates: FloatArray,
        aim: BoundedObjective,
        candidate: int | None,
        layers: int | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """The score (n,) and the excesses (n, constraints), at n points of equal rounds.

        Without a `candidate`, the rates may lie between those of a set, and are sent on `layers`.
        """
        candidates = None if candidate is None else np.full(len(points), candidate)
        all_layers = None if layers is None else np.full(len(points), layers)
        aims = [aim] * len(points)
        # Points of equal rounds form a single group.
        ((rows, goal, mcs, outage),) = self._evaluate(
            points, rates, aims, candidates, all_layers, only_to_compare=True
        )
        if self.sampled:
            # A limit must hold with the sampling error added.
            outage = replace(outage, probability=np.minimum(outage.probability + outage.error, 1))
        evaluated = rows, mcs.rate[:, None], outage, mcs.layers[:, None]
        return goal.score(*evaluated)[:, 0], goal.excesses(*evaluated)[:, 0]

    def candidates_near_rate(self, rate: float, reach: int = 1) -> list[int]:
        """The candidates at the `reach` rates on either side of `rate`.

        A calibrated set gets one more on each side, since each candidate has a gap of its own.
        """
        assert self.rate_set is not None
        if self.rate_set.calibrated:
            reach += 1
        above = int(np.searchsorted(self._rates, rate))
        return self._candidates_at(self._rates[max(above - reach, 0) : above + reach])

    def candidates_near_trial(self, trial: Trial) -> list[int]:
        """A trial's candidate, the others of its rate, then those of the next rate up and down.

        All have the trial's layers, since a rate that suits one rank does not suit another.
        """
        assert trial.candidate is not None
        own = int(np.searchsorted(self._rates, trial.rate))
        near = [at for at in (own, own + 1, own - 1) if 0 <= at < len(self._rates)]
        layers = self.candidates.layers
        neighbours = self._candidates_at(self._rates[near])
        of_same_rank = [one for one in neighbours if layers[one] == layers[trial.candidate]]
        # The dictionary drops the second mention of the trial's own candidate, and keeps the order.
        return list(dict.fromkeys([trial.candidate, *of_same_rank]))

    def name_of(self, trial: Trial) -> tuple[object, ...]:
        """What a journal's steps call `trial`. The candidate is left out if its rate tells it.

        Journals store a checksum of this tuple's text, so its items must keep their types.
        """
        name: tuple[object, ...] = (*sorted(trial.point.items()), trial.rate)
        if trial.layers is not None:
            name = (*name, trial.layers)
        if trial.candidate is not None and len(self._candidates_at(np.array([trial.rate]))) > 1:
            return (*name, trial.candidate)
        return name

    def _solve_free_rate(
        self, points: Sequence[Point], aims: Sequence[BoundedObjective]
    ) -> list[Trial]:
        """`solve` for a continuous rate."""
        trials: dict[int, Trial] = {}
        for rows, goal in self._goals(points, aims):
            channel = goal.group.channel
            gap_db = goal.group.batch.snr_gap_db
            choice = best_rate(
                channel, goal.limits, goal, model=goal.group.model, gap_db=gap_db, ranks=self.ranks
            )
            results = _results(goal, choice, choice.outage)
            for row, result, binding in zip(rows, results, choice.binding.tolist(), strict=True):
                trials[row] = Trial(points[row], result, binding=binding)

            is_infeasible = np.isnan(choice.rate)
            if is_infeasible.any():
                missed = rows[is_infeasible]
                guess = guess_rate(channel.weakened(gap_db), goal.limits)[is_infeasible]
                nearest_misses = self._best_of_free_rates(
                    [points[row] for row in missed],
                    rounded(guess[:, None] * MISS_RATE_FACTORS),
                    [aims[row] for row in missed],
                )
                trials.update(zip(missed, nearest_misses, strict=True))
        return [trials[row] for row in range(len(points))]

    def _solve_sampled_rate_set(
        self, points: Sequence[Point], aims: Sequence[BoundedObjective]
    ) -> list[Trial]:
        """`solve` for a rate set under a sampled model, which samples only those that may win.

        A winner keeps the sample that judged it, which is as large as its limits call for.
        """
        evenly_spaced = np.linspace(0, len(self._rates) - 1, MISS_RATES_OF_SET).astype(int)
        tried_for_miss = np.array(self._candidates_at(self._rates[np.unique(evenly_spaced)]))
        trials: dict[int, Trial] = {}
        for rows, goal in self._goals(points, aims):
            # The solver's own goal settles near ties just as `optimize` does.
            choice = best_candidate(goal.group, goal.limits, None if goal.equals_optimize else goal)
            results = _results(goal, choice, choice.outage)
            for at, row in enumerate(rows.tolist()):
                point = points[row]
                candidate = int(choice.candidate[at])
                if candidate < 0:
                    (trials[row],) = self._best_of_candidates([point], tried_for_miss, [aims[row]])
                else:
                    trials[row] = Trial(
                        point, results[at], candidate=candidate, binding=bool(choice.binding[at])
                    )
        return [trials[row] for row in range(len(points))]

    def _best_of_candidates(
        self, points: Sequence[Point], candidates: IntArray, aims: Sequence[BoundedObjective]
    ) -> list[Trial]:
        """Each point at the best of `candidates`, or at the one that misses least."""
        tried = np.tile(candidates, (len(points), 1))
        return self._best_of_rates(points, self.candidates.rate[tried], aims, tried.ravel())

    def _best_of_free_rates(
        self, points: Sequence[Point], rates: FloatArray, aims: Sequence[BoundedObjective]
    ) -> list[Trial]:
        """As `_best_of_rates`, with each of the `rates` (n, k) tried at every rank."""
        layers = np.tile(np.repeat(self.ranks, rates.shape[1]), len(points))
        return self._best_of_rates(points, np.tile(rates, len(self.ranks)), aims, layers=layers)

    def _best_of_rates(
        self,
        points: Sequence[Point],
        rates: FloatArray,
        aims: Sequence[BoundedObjective],
        candidates: IntArray | None = None,
        layers: IntArray | None = None,
    ) -> list[Trial]:
        """Each of n points at the best of its k `rates` (n, k), or at the one that misses least.

        The rates have `candidates` (n · k,) if there is a rate set, and else `layers` (n · k,).
        """
        per_point = rates.shape[1]
        repeated = np.repeat(np.arange(len(points)), per_point).tolist()
        trials = self.assess(
            [points[i] for i in repeated],
            rates.ravel(),
            [aims[i] for i in repeated],
            candidates,
            layers,
            only_to_compare=True,
        )
        best = [
            _best_trial(trials[index * per_point : (index + 1) * per_point], aim)
            for index, aim in enumerate(aims)
        ]
        if not self.wideband:
            return best
        return [self._assessed_fully(trial, aim) for trial, aim in zip(best, aims, strict=True)]

    def _assessed_fully(self, trial: Trial, aim: BoundedObjective) -> Trial:
        """A trial that won a comparison, with results as accurate as those of any other."""
        candidates = None if trial.candidate is None else np.array([trial.candidate])
        layers = None if trial.layers is None else np.array([trial.layers])
        (assessed,) = self.assess([trial.point], np.array([trial.rate]), [aim], candidates, layers)
        return replace(assessed, binding=trial.binding)

    def _goals(
        self, points: Sequence[Point], aims: Sequence[BoundedObjective]
    ) -> Iterator[tuple[IntArray, SearchGoal]]:
        """For each group of points that is evaluated together, their positions and their goal."""
        for group in groups(self.batch(points)):
            yield group.rows, SearchGoal(group, self.bounds, [aims[row] for row in group.rows])

    def _evaluate(
        self,
        points: Sequence[Point],
        rates: FloatArray,
        aims: Sequence[BoundedObjective],
        candidates: IntArray | None,
        layers: IntArray | None,
        only_to_compare: bool,
    ) -> Iterator[tuple[IntArray, SearchGoal, Mcs, Outage]]:
        """As `_goals`, and with each group's MCSs (p,) and outage (p, 1, rounds)."""
        for rows, goal in self._goals(points, aims):
            group = goal.group
            if candidates is None:
                mcs = self._free_mcs(group, rates[rows], None if layers is None else layers[rows])
            else:
                mcs = group.mcs(np.arange(len(rows)), candidates[rows])
            accuracy = goal.accuracy(only_to_compare=only_to_compare)
            outage = group.model.outage(group.channel, mcs, accuracy)
            yield rows, goal, mcs, Outage(*(array[:, None] for array in outage.arrays))

    def _free_mcs(self, group: Group, rate: FloatArray, layers: IntArray | None) -> Mcs:
        """An MCS of any rate. Between the candidates of a calibrated set, the gap is interpolated.

        That only guides SLSQP. Each candidate near its result is then tried with its own gap.
        """
        scenario_gap_db = group.batch.snr_gap_db
        if self.rate_set is None:
            return Mcs.free(rate, scenario_gap_db, self.ranks if layers is None else layers)
        # Only the exact model gets here, and it has no layers.
        candidates = self._candidates
        gap_db = np.interp(rate, self.rate_set.rate[candidates], self.rate_set.gap_db[candidates])
        return Mcs.free(rate, np.where(np.isnan(gap_db), scenario_gap_db, gap_db))

    def _candidates_at(self, rates: FloatArray) -> list[int]:
        """The candidates that have each of `rates`, in that order."""
        own_rates = self.candidates.rate[self._candidates]
        candidates: list[int] = []
        for rate in rates:
            candidates += self._candidates[own_rates == rate].tolist()
        return candidates

    @cached_property
    def _start_group(self) -> Group:
        """The scenario at the start, from which whatever no variable changes is read."""
        return next(groups(self.batch([self.space.start])))

    @cached_property
    def _fits_carrier(self) -> BoolArray:
        """Whether the rounds of each candidate of the set fit the carrier."""
        return np.asarray(self._start_group.eligibility.fitting[0])

    @cached_property
    def _candidates(self) -> IntArray:
        """The candidates to try, by ascending rate.

        Those that do not fit the carrier are left out, unless none fits and a miss must be shown.
        """
        # A candidate above `max_rate` stays, since the search measures by how much it misses.
        allowed = self._start_group.eligibility.within_cap["max_rate_index"][0]
        if (allowed & self._fits_carrier).any():
            allowed = allowed & self._fits_carrier
        candidates = np.flatnonzero(allowed)
        return candidates[np.argsort(self.candidates.rate[candidates], kind="stable")]

    @cached_property
    def _rates(self) -> FloatArray:
        """The distinct rates of `_candidates`, ascending."""
        return np.unique(self.candidates.rate[self._candidates])


def _best_trial(trials: Sequence[Trial], aim: BoundedObjective) -> Trial:
    """The best of one point's trials. A constraint binds if another of them scores higher."""
    costs = [aim.cost(trial) for trial in trials]
    least = min(costs)
    _, own_cost = least
    binding = any(cost < own_cost for _, cost in costs)
    return replace(trials[costs.index(least)], binding=binding)


def _results(goal: SearchGoal, sent: Mcs | Choice, outage: Outage) -> list[dict[str, float]]:
    """`Trial.results` for each scenario of the goal, from what is `sent` (n,) and its outage."""
    batch = goal.group.batch
    columns: Columns = {"rate": sent.rate}
    if "max_layers" in batch.given:
        columns[LAYERS_USED] = sent.layers
    columns |= metric_columns(batch, goal.group.limits.harq, sent.rate * sent.layers, outage)
    rows = np.column_stack(list(columns.values())).tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _miss(goal: SearchGoal, mcs: Mcs, outage: Outage) -> FloatArray:
    """The largest excess (n,) at `outage` (n, 1, rounds); 0 where all is surely met."""
    rows = np.arange(len(mcs))
    rate, layers = mcs.rate[:, None], mcs.layers[:, None]
    met = goal.limits.met(rate, outage) & (goal.excess(rows, rate, outage, layers) <= 0)
    excess = goal.excesses(rows, rate, outage, layers).max(axis=-1, initial=NARROW_MISS)
    return np.where(met, 0.0, excess)[:, 0]
