"""The global phase of a search: Optuna proposes points, and each gets its best rate.

The first trial is the start. Random points follow, and then those of Optuna's TPE sampler, which
learns from the trials so far. `course` calls `explore`, and gives the best trials to `local`.
"""

import itertools
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.samplers import RandomSampler, TPESampler
from optuna.trial import TrialState

from harqopt.optimizer.search.objective import BoundedObjective
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.space import Point, Space, Variable
from harqopt.optimizer.search.strategy.trial_log import TrialLog
from harqopt.results.search.trials import Objective, Trial

# This many points are solved together. More are faster, and fewer let TPE learn sooner.
BATCH = 8
# TPE takes over after this many trials. More find other peaks, and fewer leave more trials to TPE.
RANDOM_TRIALS = 40
# The fractional parts of this number's multiples spread evenly over 0 to 1, however many are taken.
GOLDEN_RATIO = (5**0.5 - 1) / 2
# Optuna's samplers take seeds below this.
SEED_LIMIT = 2**32


@dataclass(frozen=True)
class Exploration:
    """The plan for a run of trials.

    Attributes:
        name: what a journal calls the run. It also enters the random draws.
        objectives: what the sampler optimises.
        aim_at: the aim under which a trial's rate is chosen, for a share from 0 to 1. Along a
            Pareto front, the share sets the bound on the second objective.
        trials: the most trials to make.
        seed: the study's seed.
    """

    name: str
    objectives: tuple[Objective, ...]
    aim_at: Callable[[float], BoundedObjective]
    trials: int
    seed: int


def explore(problem: Problem, plan: Exploration, log: TrialLog) -> list[Trial]:
    """The trials of `plan`, of which the first is the start. None repeats a point and its aim."""
    sampler = _Sampler(problem.space, plan)
    first_share = _generator(plan, 0).random()

    def solve_batch(numbers: range) -> list[Trial]:
        shares = [(first_share + number * GOLDEN_RATIO) % 1 for number in numbers]
        aims = [plan.aim_at(share) for share in shares]
        return problem.solve(sampler.ask(numbers), aims)

    explored: list[Trial] = []
    for first in range(0, sampler.count, BATCH):
        numbers = range(first, min(first + BATCH, sampler.count))
        step_names = [f"{plan.name} {number}" for number in numbers]
        trials = log.steps(step_names, partial(solve_batch, numbers))
        sampler.tell(trials)
        explored += trials
        log.advance(len(numbers))
    # The trials that a small space did not need count as done.
    log.advance(plan.trials - sampler.count)
    return explored


class _Sampler:
    """Proposes points that depend only on the seed, the trial's number and the trials told so far.

    So a search that resumes from a journal goes on with the points of an undisturbed one.

    Attributes:
        count: the number of trials to make.
    """

    def __init__(self, space: Space, plan: Exploration) -> None:
        self._space = space
        self._plan = plan
        self._distributions = {v.name: _distribution(v) for v in space.variables}
        directions = [objective.direction for objective in plan.objectives]
        self._study = optuna.create_study(directions=directions)
        self._tried: list[Point] = []
        # A space that the trials can cover is gone through in order, and not sampled.
        self._all_points = _all_points_if_few(space, plan.trials)
        # With two objectives a point is worth repeating, since each trial has another aim.
        if self._all_points and len(plan.objectives) == 1:
            self.count = len(self._all_points)
        else:
            self.count = plan.trials

    def ask(self, numbers: range) -> list[Point]:
        """The points of the trials `numbers`."""
        if self._all_points:
            return [self._all_points[number % len(self._all_points)] for number in numbers]
        points: list[Point] = []
        for number in numbers:
            generator = _generator(self._plan, number)
            if number == 0:
                point = self._space.start
            else:
                point = self._draw(generator, use_tpe=number >= RANDOM_TRIALS)
            while point in self._tried or point in points:
                point = self._draw(generator, use_tpe=False)
            points.append(point)
        return points

    def tell(self, trials: Sequence[Trial]) -> None:
        """Let the sampler learn from finished trials."""
        for trial in trials:
            self._tried.append(trial.point)
            values = self._space.filled(trial.point)
            record = optuna.trial.create_trial(
                params={v.name: _encode(v, values[v.name]) for v in self._space.variables},
                distributions=self._distributions,
                values=[trial.results[objective] for objective in self._plan.objectives],
                constraints={"miss": trial.miss},
            )
            self._study.add_trial(record)

    def _draw(self, generator: np.random.Generator, use_tpe: bool) -> Point:
        """One point, from a freshly seeded sampler that has no state but the study's trials."""
        seed = int(generator.integers(SEED_LIMIT))
        if use_tpe:
            self._study.sampler = TPESampler(seed=seed, multivariate=True, constant_liar=False)
        else:
            self._study.sampler = RandomSampler(seed=seed)
        proposal = self._study.ask(self._distributions)
        # Optuna's own record of the proposal is discarded. The point comes back through `tell`,
        # rounded and just as a journal would give it.
        self._study.tell(proposal, state=TrialState.FAIL)
        drawn = proposal.params
        return self._space.point({v.name: _decode(v, drawn[v.name]) for v in self._space.variables})


def _all_points_if_few(space: Space, max_points: int) -> list[Point]:
    """All points of `space`, the start first; or none, if there are more than `max_points`."""
    if not space.is_finite:
        return []
    others = (point for point in space.points() if point != space.start)
    points = [space.start, *itertools.islice(others, max_points)]
    return points if len(points) <= max_points else []


def _generator(plan: Exploration, number: int) -> np.random.Generator:
    """The random stream of trial `number`."""
    return np.random.default_rng([plan.seed, zlib.crc32(plan.name.encode()), number])


def _distribution(variable: Variable) -> BaseDistribution:
    """What Optuna samples: a share of a range, or a position among the choices.

    Positions, unlike categories, tell the sampler which choices are near each other.
    """
    if variable.choices:
        return IntDistribution(0, len(variable.choices) - 1)
    return FloatDistribution(0, 1)


def _encode(variable: Variable, value: float) -> float:
    """A variable's value as Optuna samples it; see `_distribution`."""
    return variable.choices.index(value) if variable.choices else variable.to_unit(value)


def _decode(variable: Variable, drawn: float) -> float:
    """The inverse of `_encode`."""
    return variable.choices[int(drawn)] if variable.choices else variable.from_unit(drawn)
