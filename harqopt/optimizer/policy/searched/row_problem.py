"""The best values of the searched fields for one candidate, over one short stretch of SNRs.

`proposals` asks this for many stretches. The search's own SLSQP moves the variables as if all were
continuous, and the result is then moved to values that a row can hold. Nothing here is a proof: it
looks at the two ends of the stretch alone, and `options` judges what it proposes.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.analytics.model import NEGLIGIBLE
from harqopt.optimizer.limits import TINY, Limits
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.optimizer.policy.bounds.prover import NEGLIGIBLE_SHARE, limits_of
from harqopt.optimizer.policy.searched.further_limits import FurtherLimits, Ranges
from harqopt.optimizer.policy.searched.table_space import TableSpace
from harqopt.optimizer.search.space import Point, Space
from harqopt.optimizer.search.strategy.polish import (
    EXACT_PRECISION,
    SAMPLED_PRECISION,
    WIDEBAND_PRECISION,
    Precision,
    descend,
)
from harqopt.results.policy import PolicyScenario

# Rounding to tenths of a dB costs about 0.1% of the LTAT, so SLSQP may stop far sooner than in a
# search. The margin must exceed that tolerance, or SLSQP stops just short of a feasible point.
ROW_PRECISION = replace(EXACT_PRECISION, margin=5e-4, tolerance=1e-4, iterations=30)
# Rounding considers so many allowed values of each variable, about its continuous optimum.
NEAR_VALUES = 4
# Of their combinations, a linear model ranks at most this many. With more variables they are drawn.
MAX_RANKED = 4096
# At most this many of the best-ranked are evaluated. Only coarse choices need more than a few.
MAX_ROUNDINGS = 24
# A sampled model takes the first that is feasible, of at most this many.
MAX_SAMPLED_ROUNDINGS = 8
# A rounding that gives up no more than this share of the LTAT is taken at once.
ROUNDING_LOSS = 0.003
# One that gives up more than this share is among coarse choices, and is worth two more descents.
COARSE_LOSS = 0.015
# A cover of more scenarios is stood in for by its ends and by those that come nearest each limit.
MAX_WHOLE_COVER = 4


class Solution(NamedTuple):
    """A point, and its mean LTAT over the stretch; 0 if it breaks a limit."""

    point: Point
    ltat: float


@dataclass(eq=False)
class RowProblem:
    """One `candidate` from `low_db` to `high_db`. An `endless` row goes on above that for good."""

    table: TableSpace
    candidate: int
    low_db: float
    high_db: float
    endless: bool = False

    def __post_init__(self) -> None:
        self._served: Sequence[int] = range(len(self.table.scenarios))
        # This has the result of `_evaluate` for each scenario's position and each point.
        self._known: dict[tuple[int, tuple[float, ...]], FloatArray] = {}

    @property
    def space(self) -> Space:
        """The variables as SLSQP sees them."""
        return self.table.relaxed

    @cached_property
    def precision(self) -> Precision:
        if self.table.wideband:
            return WIDEBAND_PRECISION
        return SAMPLED_PRECISION if self.table.sampled else ROW_PRECISION

    def solve(self, starts: Sequence[Point], explored: Sequence[Point] = ()) -> Solution:
        """The best that is reached from each of `starts`, and from the best of `explored`."""
        self._served = self._deciding_scenarios(starts[0])
        if explored:
            starts = [*starts, min(explored, key=self._cost)]
        if self.space.continuous(starts[0]):
            distinct = {tuple(start.values()): start for start in starts}.values()
            starts = [descend(self.space, self.probe, start, self.precision) for start in distinct]
        best = min(starts, key=self._cost)
        miss, _ = self._cost(best)
        if miss <= self.precision.margin:
            best = self._held_by_a_row(best)
        miss, negative_ltat = self._cost(best)
        return Solution(best, 0.0 if miss > 0 else -negative_ltat)

    def probe(self, points: Sequence[Point]) -> tuple[FloatArray, FloatArray]:
        """The mean LTAT (n,), and the excess over each limit in each scenario (n, constraints)."""
        values = np.array([[self._values(one, point) for one in self._served] for point in points])
        ltat = np.maximum(values[:, :, 0].mean(axis=1), TINY)
        return ltat, values[:, :, 1:].reshape(len(points), -1)

    def _cost(self, point: Point) -> tuple[float, float]:
        """The pair (miss, -LTAT), which sorts points from best to worst."""
        ltat, excess = self.probe([point])
        return float(excess.max(initial=0)), -float(ltat[0])

    def _held_by_a_row(self, optimum: Point) -> Point:
        """The best point that a row can hold, from a continuous `optimum`; or the nearest miss.

        Among coarse choices that need not be a near one. Then the variable whose step matters most
        is fixed to either side, and the others move as far as they need to make up for it.
        """
        best = self._rounded(self.space, optimum)
        miss, negative_ltat = self._cost(best)
        is_close = miss == 0 and negative_ltat <= (1 - COARSE_LOSS) * self._cost(optimum)[1]
        variables = self.space.continuous(optimum)
        if is_close or self.table.sampled or len(variables) < 2:
            return best

        def sides(name: str) -> list[Point]:
            values = self.table.values_near(name, optimum[name], 2)
            return [{**optimum, name: value} for value in values]

        name = max((v.name for v in variables), key=lambda one: np.ptp(self.probe(sides(one))[0]))
        others = Space(tuple(variable for variable in variables if variable.name != name))
        for side in sides(name):
            moved = descend(others, self.probe, side, self.precision)
            if self._cost(moved)[0] == 0 and self._cost(moved) < self._cost(best):
                best = min(best, self._rounded(others, moved), key=self._cost)
        return best

    def _rounded(self, space: Space, optimum: Point) -> Point:
        """The best point near `optimum` with the continuous variables of `space` rounded."""
        if not space.continuous(optimum):
            return optimum
        points, gain, miss = self._roundings(space, optimum)
        ideal_ltat = -self._cost(optimum)[1]
        # The linear model leads, with the points that it takes to be feasible. Far from the
        # optimum it errs, so those that it takes to miss narrowly are tried by turns with them.
        by_gain = [at for at in np.argsort(-gain, kind="stable").tolist() if miss[at] == 0]
        by_miss = [at for at in np.argsort(miss, kind="stable").tolist() if miss[at] > 0]
        best: int | None = None
        for tried in range(MAX_SAMPLED_ROUNDINGS if self.table.sampled else MAX_ROUNDINGS):
            if not by_gain and not by_miss:
                break
            at = by_miss.pop(0) if by_miss and (tried % 2 or not by_gain) else by_gain.pop(0)
            if best is None or self._cost(points[at]) < self._cost(points[best]):
                best = at
            best_miss, negative_ltat = self._cost(points[best])
            if best_miss > 0:
                continue
            if self.table.sampled or -negative_ltat >= (1 - ROUNDING_LOSS) * ideal_ltat:
                break
            by_gain = [at for at in by_gain if gain[at] > gain[best]]
            by_miss = [at for at in by_miss if gain[at] > gain[best]]
        assert best is not None
        return points[best]

    def _roundings(
        self, space: Space, optimum: Point
    ) -> tuple[list[Point], FloatArray, FloatArray]:
        """Points near `optimum` that a row can hold, and their gain and miss by a linear model."""
        variables = space.continuous(optimum)
        names = [variable.name for variable in variables]
        centre = np.array([optimum[name] for name in names])
        near = [self.table.values_near(name, optimum[name], NEAR_VALUES) for name in names]
        values = _combinations(near)

        # Each slope is taken over a step of SLSQP's own differences, towards the middle.
        widths = np.array([variable.high - variable.low for variable in variables])
        is_high = np.array([v.to_unit(optimum[v.name]) > 0.5 for v in variables])
        steps = np.where(is_high, -1, 1) * widths * self.precision.difference
        moved = [
            {**optimum, name: optimum[name] + step}
            for name, step in zip(names, steps.tolist(), strict=True)
        ]
        ltat, excess = self.probe([optimum, *moved])
        shares = (values - centre) / steps
        gain = shares @ (ltat[1:] - ltat[0])
        miss = (excess[0] + shares @ (excess[1:] - excess[0])).max(axis=1, initial=0)
        points: list[Point] = [
            {**optimum, **dict(zip(names, row, strict=True))} for row in values.tolist()
        ]
        return points, gain, miss

    def _deciding_scenarios(self, point: Point) -> Sequence[int]:
        """The positions of the scenarios that are looked at, chosen at one `point`."""
        count = len(self.table.scenarios)
        if count <= MAX_WHOLE_COVER:
            return range(count)
        excess = np.array([self._values(number, point)[1:] for number in range(count)])
        return sorted({0, count - 1, *excess.argmax(axis=0).tolist()})

    def _values(self, number: int, point: Point) -> FloatArray:
        key = number, tuple(point.values())
        if key not in self._known:
            self._known[key] = self._evaluate(self.table.scenario_at(number, point))
        return self._known[key]

    def _evaluate(self, scenario: PolicyScenario) -> FloatArray:
        """One scenario's mean LTAT, and then its excess over each limit at each end."""
        # A cache of noisy reports would take minutes to fill for each point, so this one is of
        # true reports. What it proposes then serves somewhat higher reports.
        curves = OutageCache(scenario, self.table.rate_set)
        promise = curves.model.promise
        # A floor on the LTAT moves no optimum, and would make slow candidates look too fast.
        further = FurtherLimits(scenario, [one for one in self.table.bounds if not one.floor])
        snr_db = np.array([self.low_db])
        if self.table.needs_both_ends:
            snr_db = np.append(snr_db, self.high_db + 2 * curves.allowances_db[self.candidate])
        candidates = np.full(len(snr_db), self.candidate)
        limits = limits_of(scenario, 1)
        if curves.model.sampled:
            tolerance = partial(_tolerance, limits, further, promise)
            outage = curves.sample(tolerance, snr_db, candidates)
        else:
            tightest = min(limits.outage[0], limits.first_outage[0]) * NEGLIGIBLE_SHARE
            outage = curves.outage(snr_db, candidates, min(tightest, further.negligible))

        total_rate = curves.candidates.total_rate[self.candidate]
        ltat = scenario.harq.throughput(total_rate, outage.probability).mean()
        usual = limits.excess(outage)
        beyond = further.excesses(np.full(len(snr_db), total_rate), further.around(outage, promise))
        if self.endless:
            # The proof knows only that outages are tiny at the highest SNRs, and not their ratios.
            tiny = np.full((1, scenario.propagation.rounds), NEGLIGIBLE)
            at_last = further.excesses(np.array([total_rate]), Ranges.between(0 * tiny, tiny))
            beyond = np.vstack([beyond, at_last])
        return np.asarray(np.r_[ltat, usual, beyond.ravel()])


def _tolerance(
    limits: Limits, further: FurtherLimits, promise: AccuracySpec, outage: Outage
) -> FloatArray:
    """The sampling error in each outage with which all the limits can be judged."""
    return np.minimum(limits.tolerance(outage, promise), further.tolerance(promise, outage))


def _combinations(near: Sequence[Sequence[float]]) -> FloatArray:
    """Each combination of one value for each variable, or a seeded draw if there are too many."""
    if np.prod([float(len(values)) for values in near]) <= MAX_RANKED:
        return np.array(list(itertools.product(*near)))
    rng = np.random.default_rng(0)
    return np.column_stack([rng.choice(values, MAX_RANKED) for values in near])
