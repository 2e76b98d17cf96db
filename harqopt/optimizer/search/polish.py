"""Finish a trial with SLSQP, which converges onto constraints where a sampler only nears them.

The solver moves the continuous variables and ln(rate) together over the model's outage.
Afterwards the rate is solved for exactly again, so the solver itself is never trusted.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from harqopt._arrays import FloatArray
from harqopt.optimizer.rates.choice import rounded
from harqopt.optimizer.rates.free_rate import PROMISED_LOSS
from harqopt.optimizer.search.objective import BoundedObjective
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.space import Point
from harqopt.results.search.trials import Trial


@dataclass(frozen=True)
class _Steps:
    """How finely the solver can work, given the model's noise.

    Attributes:
        difference: its step, as a share of a range: longer bends, shorter picks up noise.
        margin: the log ratio kept clear of each constraint. It covers the error, and costs as much.
        tolerance, iterations: the relative gain below which it stops, and its most steps.
    """

    difference: float
    margin: float
    tolerance: float
    iterations: int


EXACT_STEPS, SAMPLED_STEPS = _Steps(1e-5, 1e-5, 1e-6, 80), _Steps(0.02, 0.015, 1e-3, 10)
# The factor by which the rate may move: wider reaches further, but tries rates that are slow.
RATE_REACH = 10.0


def polish(
    problem: Problem, aim: BoundedObjective, start: Trial, candidate: int | None = None
) -> Trial:
    """The local optimum near `start`, or the nearest miss; never worse than `start`.

    With a rate set, `candidate` is the one to aim for, where that is known already.
    """
    rate_in_doubt = problem.continuous_rate and aim.miss(start) > 0
    if not (problem.space.continuous(start.point) or rate_in_doubt):
        return start
    if problem.rate_set is not None and problem.sampled:
        return _walk(problem, aim, start)
    if problem.rate_set is not None and candidate is not None:
        point, rate, candidates = start.point, start.rate, [candidate]
    else:
        point, rate = _descend(problem, aim, start.point, start.rate, free=not problem.fixes_rate)
        # A free rate ends between the members of a set, and each has its own best point.
        candidates = [] if problem.rate_set is None else problem.candidates_around(rate)
    points = [_descend_with(problem, aim, point, fixed) for fixed in candidates] or [point]
    trials = problem.solve(points, [aim] * len(points))
    if problem.continuous_rate:
        # Between two binding constraints only a sliver of rates is feasible, which a scan may miss.
        (own,) = problem.assess(points, rounded(np.array([rate])), [aim])
        binding = trials[0].binding or aim.gains(own, trials[0], PROMISED_LOSS)
        trials.append(replace(own, binding=binding))
    return min([start, *trials], key=aim.cost)


def _walk(problem: Problem, aim: BoundedObjective, start: Trial) -> Trial:
    """A sampled model has no rates between members. So polish for one after the other."""

    def polished(origin: Trial, candidate: int) -> Trial:
        point = _descend_with(problem, aim, origin.point, candidate)
        return min(origin, *problem.solve([point], [aim]), key=aim.cost)

    best, tried = start, set[int]()
    while left := [
        candidate for candidate in problem.candidates_beside(best) if candidate not in tried
    ]:
        tried.add(left[0])
        best = polished(best, left[0])
    return best


@dataclass
class _Landscape:
    """The cost -ln(score) and each constraint's slack around a point, over a vector z.

    z holds each continuous variable as a share of its range, and then ln(rate) if that is `free`.
    """

    problem: Problem
    aim: BoundedObjective
    point: Point
    rate: float
    free: bool
    candidate: int | None

    def __post_init__(self) -> None:
        self.steps = SAMPLED_STEPS if self.problem.sampled else EXACT_STEPS
        self.variables = self.problem.space.continuous(self.point)
        self.start = np.array([v.to_unit(self.point[v.name]) for v in self.variables])
        self.bounds = [(0.0, 1.0)] * len(self.variables)
        if self.free:
            self.start = np.append(self.start, 0.0)
            self.bounds.append((-math.log(RATE_REACH), math.log(RATE_REACH)))
        self._values: dict[bytes, FloatArray] = {}
        self._slopes: dict[bytes, FloatArray] = {}

    def at(self, z: FloatArray, *, rounded: bool = False) -> tuple[Point, float]:
        values = {
            v.name: v.from_unit(share, rounded=rounded)
            for v, share in zip(self.variables, z.tolist(), strict=False)
        }
        return {**self.point, **values}, self.rate * math.exp(z[-1]) if self.free else self.rate

    def values(self, z: FloatArray) -> FloatArray:
        """The cost, and then the slacks."""
        if z.tobytes() not in self._values:
            self._values[z.tobytes()] = self._probe(z[None])[0]
        return self._values[z.tobytes()]

    def slopes(self, z: FloatArray) -> FloatArray:
        """The gradient of each of `values`, by forward differences in one batch."""
        if z.tobytes() not in self._slopes:
            step = self.steps.difference
            steps = np.where(z + step > 1, -step, step)
            rows = self._probe(np.vstack([z, z + np.diag(steps)]))
            self._slopes[z.tobytes()] = np.ascontiguousarray((rows[1:] - rows[0]).T / steps)
        return self._slopes[z.tobytes()]

    def best_seen(self) -> FloatArray:
        """The z with the least cost among those that clear every constraint, or nearest to it."""
        margins = self.margins / 2

        def rank(key: bytes) -> tuple[float, float]:
            values = self._values[key]
            return np.max(margins - values[1:], initial=0), values[0]

        return np.frombuffer(min(self._values, key=rank))

    @property
    def margins(self) -> FloatArray:
        # A constraint that nothing moves, such as one round under a limit of 1, has none to give.
        return np.where(self.slopes(self.start)[1:].any(axis=1), self.steps.margin, 0.0)

    def _probe(self, rows: FloatArray) -> FloatArray:
        points, rates = zip(*map(self.at, rows), strict=True)
        score, excess = self.problem.probe(points, np.array(rates), self.aim, self.candidate)
        return -np.column_stack([np.log(score), excess])


def _descend_with(problem: Problem, aim: BoundedObjective, point: Point, candidate: int) -> Point:
    assert problem.rate_set is not None
    rate = float(problem.rate_set.rate[candidate])
    return _descend(problem, aim, point, rate, free=False, candidate=candidate)[0]


def _descend(
    problem: Problem,
    aim: BoundedObjective,
    point: Point,
    rate: float,
    free: bool,
    candidate: int | None = None,
) -> tuple[Point, float]:
    land = _Landscape(problem, aim, point, rate, free, candidate)
    z = land.start
    if (land.values(z)[1:] < 0).any():
        z = _least_miss(land)
    if (land.values(z)[1:] >= 0).all():
        _least_cost(land, z)
    return land.at(land.best_seen(), rounded=True)


def _least_cost(land: _Landscape, start: FloatArray) -> None:
    margins = land.margins
    _slsqp(
        lambda z: land.values(z)[0],
        lambda z: land.slopes(z)[0],
        lambda z: land.values(z)[1:] - margins,
        lambda z: land.slopes(z)[1:],
        start,
        land.bounds,
        land.steps,
    )


def _least_miss(land: _Landscape) -> FloatArray:
    """Minimise t over (z, t), where no slack may be below -t, until all are clear."""
    margins = land.margins
    last = np.eye(len(land.start) + 1)[-1]
    _slsqp(
        lambda x: x[-1],
        lambda x: last,
        lambda x: land.values(x[:-1])[1:] - 2 * margins + x[-1],
        lambda x: np.column_stack([land.slopes(x[:-1])[1:], np.ones(len(margins))]),
        np.append(land.start, -land.values(land.start)[1:].min()),
        [*land.bounds, (0.0, math.inf)],
        land.steps,
    )
    return land.best_seen()


def _slsqp(
    cost: Callable[[FloatArray], float],
    gradient: Callable[[FloatArray], FloatArray],
    slack: Callable[[FloatArray], FloatArray],
    jacobian: Callable[[FloatArray], FloatArray],
    start: FloatArray,
    bounds: list[tuple[float, float]],
    steps: _Steps,
) -> None:
    minimize: Any = optimize.minimize
    constrained = len(slack(start)) > 0
    with warnings.catch_warnings():
        # SLSQP oversteps a bound by a rounding error at times, and SciPy says that it clipped it.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        minimize(
            cost,
            start.copy(),
            jac=lambda z: gradient(z).copy(),
            method="SLSQP",
            bounds=bounds,
            constraints=[{"type": "ineq", "fun": slack, "jac": jacobian}] if constrained else [],
            options={"ftol": steps.tolerance, "maxiter": steps.iterations},
        )
