"""Move a trial to its local optimum with SLSQP, which converges onto the constraints.

An optimum usually lies on a constraint, and a sampler only comes near it. So `local` has each
promising trial polished. With z for the continuous variables and ln(rate), the problem is

    minimise -ln score(z)   subject to   slack_i(z) >= margin,  for each constraint i,

where a slack is ln(limit / value) or ln(value / floor). An infeasible start is first moved to a
feasible point. Afterwards the rate is solved for again, so SLSQP's own result is never trusted.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from harqopt._arrays import FloatArray
from harqopt.optimizer.rates.choice import rounded
from harqopt.optimizer.rates.free_rate import PROMISED_LOSS
from harqopt.optimizer.search.objective import BoundedObjective
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.space import Point, Space
from harqopt.results.search.trials import Trial


@dataclass(frozen=True)
class Precision:
    """How finely the solver can work, given the model's noise.

    Attributes:
        difference: the step of a finite difference, as a share of a range. A longer one picks up
            curvature, and a shorter one noise.
        margin: the log ratio kept clear of each constraint. It covers the error, and costs as much.
        tolerance: the relative gain below which the solver stops.
        iterations: the most steps that it takes.
    """

    difference: float
    margin: float
    tolerance: float
    iterations: int


EXACT_PRECISION = Precision(difference=1e-5, margin=1e-5, tolerance=1e-6, iterations=80)
SAMPLED_PRECISION = Precision(difference=0.02, margin=0.015, tolerance=1e-3, iterations=10)
WIDEBAND_PRECISION = Precision(difference=0.05, margin=0.055, tolerance=1e-2, iterations=5)
# The rate may move by this factor. A larger one reaches further, but tries rates that are slow.
MAX_RATE_FACTOR = 10.0


def polish(
    problem: Problem, aim: BoundedObjective, start: Trial, candidate: int | None = None
) -> Trial:
    """The local optimum near `start`, or the nearest miss; never worse than `start`.

    With a rate set, `candidate` is the one to polish for, where that is known already.
    """
    # A nearest miss has its rate from a coarse scan, so moving the rate alone may help it.
    rate_may_improve = problem.continuous_rate and aim.miss(start) > 0
    if not (problem.space.continuous(start.point) or rate_may_improve):
        return start
    if problem.rate_set is None:
        trials = _polish_without_rate_set(problem, aim, start)
    elif problem.sampled:
        return _polish_candidates_in_turn(problem, aim, start)
    else:
        trials = _polish_with_rate_set(problem, aim, start, candidate)
    return min([start, *trials], key=aim.cost)


def _polish_without_rate_set(problem: Problem, aim: BoundedObjective, start: Trial) -> list[Trial]:
    """The polished point at its best rate and, if the rate is free, also at SLSQP's own."""
    free_rate = not problem.fixes_rate
    point, rate = _descend(
        problem, aim, start.point, start.rate, free_rate=free_rate, layers=start.layers
    )
    (solved,) = problem.solve([point], [aim])
    if not free_rate:
        return [solved]
    # Between two binding constraints only a narrow band of rates is feasible. A scan may miss it.
    layers = None if start.layers is None else np.array([start.layers])
    (at_own_rate,) = problem.assess([point], rounded(np.array([rate])), [aim], layers=layers)
    binding = solved.binding or aim.improves(at_own_rate, solved, PROMISED_LOSS)
    return [solved, replace(at_own_rate, binding=binding)]


def _polish_with_rate_set(
    problem: Problem, aim: BoundedObjective, start: Trial, candidate: int | None
) -> list[Trial]:
    """The point polished for `candidate`, or else for each one near the best free rate."""
    if candidate is None:
        # A free rate ends between the candidates, and each of them has its own best point.
        free_rate = not problem.fixes_rate
        point, rate = _descend(problem, aim, start.point, start.rate, free_rate=free_rate)
        candidates = problem.candidates_near_rate(rate)
    else:
        point = start.point
        candidates = [candidate]
    points = [_descend_for_candidate(problem, aim, point, fixed) for fixed in candidates]
    if not points:
        points = [point]
    return problem.solve(points, [aim] * len(points))


def _polish_candidates_in_turn(problem: Problem, aim: BoundedObjective, start: Trial) -> Trial:
    """Polish for each candidate next to that of the best trial, until all of those are tried.

    This serves a sampled model, which has no rates between the candidates.
    """
    best = start
    tried: set[int] = set()
    while True:
        untried = [one for one in problem.candidates_near_trial(best) if one not in tried]
        if not untried:
            return best
        tried.add(untried[0])
        point = _descend_for_candidate(problem, aim, best.point, untried[0])
        (polished,) = problem.solve([point], [aim])
        best = min(best, polished, key=aim.cost)


@dataclass
class _LocalProblem:
    """The cost -ln(score) and each constraint's slack around `point`, as functions of a vector z.

    z holds each continuous variable as a share of its range. With a `free_rate`, its last entry is
    the logarithm of the factor on `rate`. Every evaluation is kept, since SLSQP asks for the cost
    and the slacks separately, and since `best_seen` chooses among them.
    """

    space: Space
    probe: Callable[[Sequence[Point], FloatArray], tuple[FloatArray, FloatArray]]
    precision: Precision
    point: Point
    rate: float
    free_rate: bool

    def __post_init__(self) -> None:
        self.variables = self.space.continuous(self.point)
        self.start = np.array([v.to_unit(self.point[v.name]) for v in self.variables])
        self.bounds = [(0.0, 1.0)] * len(self.variables)
        if self.free_rate:
            self.start = np.append(self.start, 0.0)
            self.bounds.append((-math.log(MAX_RATE_FACTOR), math.log(MAX_RATE_FACTOR)))
        # Both are keyed by the bytes of z, and hold the cost first and then the slacks.
        self._known_values: dict[bytes, FloatArray] = {}
        self._known_gradients: dict[bytes, FloatArray] = {}

    def point_and_rate(self, z: FloatArray, *, rounded: bool = False) -> tuple[Point, float]:
        """What `z` stands for."""
        point = dict(self.point)
        # With a free rate, z has one entry more than there are variables.
        for variable, share in zip(self.variables, z.tolist(), strict=False):
            point[variable.name] = variable.from_unit(share, rounded=rounded)
        rate = self.rate * math.exp(z[-1]) if self.free_rate else self.rate
        return point, rate

    def cost(self, z: FloatArray) -> float:
        return float(self._values(z)[0])

    def slacks(self, z: FloatArray) -> FloatArray:
        """The log ratio by which each constraint is met, (constraints,); negative if it is not."""
        return self._values(z)[1:]

    def cost_gradient(self, z: FloatArray) -> FloatArray:
        return np.asarray(self._gradients(z)[0])

    def slack_jacobian(self, z: FloatArray) -> FloatArray:
        """The gradient of each slack, (constraints, len(z))."""
        return self._gradients(z)[1:]

    @property
    def margins(self) -> FloatArray:
        """The slack to keep on each constraint, (constraints,).

        A constraint that nothing moves, such as one round under a limit of 1, gets no margin.
        """
        is_movable = self.slack_jacobian(self.start).any(axis=1)
        return np.where(is_movable, self.precision.margin, 0.0)

    def best_seen(self) -> FloatArray:
        """The z with the least cost among those that keep half the margins, or nearest to that."""
        required = self.margins / 2

        def rank(key: bytes) -> tuple[float, float]:
            values = self._known_values[key]
            shortfall = np.max(required - values[1:], initial=0)
            return shortfall, values[0]

        return np.frombuffer(min(self._known_values, key=rank))

    def _values(self, z: FloatArray) -> FloatArray:
        key = z.tobytes()
        if key not in self._known_values:
            self._known_values[key] = self._evaluate(z[None])[0]
        return self._known_values[key]

    def _gradients(self, z: FloatArray) -> FloatArray:
        """The gradient of each of `_values`, by one-sided differences in one batch."""
        key = z.tobytes()
        if key not in self._known_gradients:
            step = self.precision.difference
            # At the upper end of a range, the step goes backwards.
            steps = np.where(z + step > 1, -step, step)
            values = self._evaluate(np.vstack([z, z + np.diag(steps)]))
            self._known_gradients[key] = np.ascontiguousarray((values[1:] - values[0]).T / steps)
        return self._known_gradients[key]

    def _evaluate(self, vectors: FloatArray) -> FloatArray:
        """The cost and the slacks at each of n `vectors`, (n, 1 + constraints)."""
        points, rates = zip(*map(self.point_and_rate, vectors), strict=True)
        score, excess = self.probe(points, np.array(rates))
        return -np.column_stack([np.log(score), excess])


def _descend_for_candidate(
    problem: Problem, aim: BoundedObjective, point: Point, candidate: int
) -> Point:
    """The best point near `point` for one candidate of the rate set."""
    rate = float(problem.candidates.rate[candidate])
    best_point, _ = _descend(problem, aim, point, rate, free_rate=False, candidate=candidate)
    return best_point


def _descend(
    problem: Problem,
    aim: BoundedObjective,
    point: Point,
    rate: float,
    *,
    free_rate: bool,
    candidate: int | None = None,
    layers: int | None = None,
) -> tuple[Point, float]:
    """The best point and rate that SLSQP passes on its way from `point` and `rate`."""
    precision = SAMPLED_PRECISION if problem.sampled else EXACT_PRECISION
    if problem.wideband:
        precision = WIDEBAND_PRECISION
    probe = partial(problem.probe, aim=aim, candidate=candidate, layers=layers)
    return _best_passed(_LocalProblem(problem.space, probe, precision, point, rate, free_rate))


def descend(
    space: Space,
    probe: Callable[[Sequence[Point]], tuple[FloatArray, FloatArray]],
    point: Point,
    precision: Precision,
) -> Point:
    """The best point near `point`, for a caller that has its own `probe` and no rate to move.

    For n points, `probe` gives the positive score (n,) and the excesses (n, constraints).
    """
    local = _LocalProblem(
        space, lambda points, _: probe(points), precision, point, math.nan, free_rate=False
    )
    best_point, _ = _best_passed(local)
    return best_point


def _best_passed(local: _LocalProblem) -> tuple[Point, float]:
    """Run SLSQP, first to a feasible point if need be, and give the best that it passed."""
    z = local.start
    if (local.slacks(z) < 0).any():
        _minimise_miss(local)
        z = local.best_seen()
    if (local.slacks(z) >= 0).all():
        _minimise_cost(local, z)
    return local.point_and_rate(local.best_seen(), rounded=True)


def _minimise_cost(local: _LocalProblem, start: FloatArray) -> None:
    """Minimise the cost from a feasible `start`, subject to slacks(z) >= margins."""
    margins = local.margins
    _run_slsqp(
        cost=local.cost,
        gradient=local.cost_gradient,
        slack=lambda z: local.slacks(z) - margins,
        jacobian=local.slack_jacobian,
        start=start,
        bounds=local.bounds,
        precision=local.precision,
    )


def _minimise_miss(local: _LocalProblem) -> None:
    """Seek a feasible z: minimise t >= 0 over x = (z, t), subject to slacks(z) + t >= 2 margins."""
    margins = local.margins
    gradient_of_t = np.eye(len(local.start) + 1)[-1]
    first_t = -local.slacks(local.start).min()
    _run_slsqp(
        cost=lambda x: x[-1],
        gradient=lambda x: gradient_of_t,
        slack=lambda x: local.slacks(x[:-1]) - 2 * margins + x[-1],
        jacobian=lambda x: np.column_stack([local.slack_jacobian(x[:-1]), np.ones(len(margins))]),
        start=np.append(local.start, first_t),
        bounds=[*local.bounds, (0.0, math.inf)],
        precision=local.precision,
    )


def _run_slsqp(
    *,
    cost: Callable[[FloatArray], float],
    gradient: Callable[[FloatArray], FloatArray],
    slack: Callable[[FloatArray], FloatArray],
    jacobian: Callable[[FloatArray], FloatArray],
    start: FloatArray,
    bounds: list[tuple[float, float]],
    precision: Precision,
) -> None:
    """Minimise `cost` subject to `slack` >= 0. The caller takes the result from `best_seen`."""
    minimize: Any = optimize.minimize
    constraints = []
    if len(slack(start)) > 0:
        constraints.append({"type": "ineq", "fun": slack, "jac": jacobian})
    with warnings.catch_warnings():
        # SLSQP oversteps a bound by a rounding error at times, and SciPy says that it clipped it.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        minimize(
            cost,
            start.copy(),
            jac=lambda z: gradient(z).copy(),
            method="SLSQP",
            bounds=bounds,
            constraints=constraints,
            options={"ftol": precision.tolerance, "maxiter": precision.iterations},
        )
