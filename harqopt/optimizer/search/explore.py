"""Exploration: Optuna's TPE sampler proposes points, and each gets its exact best rate."""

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
from harqopt.optimizer.search.trial_log import TrialLog
from harqopt.results.search.trials import Objective, Trial

# Points proposed and then solved together: more is faster, fewer lets the sampler learn sooner.
BATCH = 8
# Random trials before TPE takes over: more find other peaks, fewer leave more for climbing.
RANDOM_TRIALS = 40
# Consecutive multiples of this spread evenly over 0 to 1, however many are taken.
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Exploration:
    """A run of trials toward `objectives`; `aim_at` gives the aim for a sample from 0 to 1."""

    name: str
    objectives: tuple[Objective, ...]
    aim_at: Callable[[float], BoundedObjective]
    trials: int
    seed: int


def explore(problem: Problem, plan: Exploration, log: TrialLog) -> list[Trial]:
    """The trials of `plan`, of which the first is the start. None repeats a point and its aim."""
    sampler = _Sampler(problem.space, plan)
    offset = _generator(plan, 0).random()

    def run(numbers: range) -> list[Trial]:
        aims = [plan.aim_at((offset + number * GOLDEN) % 1) for number in numbers]
        return problem.solve(sampler.ask(numbers), aims)

    found: list[Trial] = []
    for first in range(0, sampler.count, BATCH):
        numbers = range(first, min(first + BATCH, sampler.count))
        trials = log.steps([f"{plan.name} {n}" for n in numbers], partial(run, numbers))
        sampler.tell(trials)
        found += trials
        log.advance(len(numbers))
    log.advance(plan.trials - sampler.count)
    return found


class _Sampler:
    """Proposals that depend only on the seed, the trial's number and the trials told so far."""

    def __init__(self, space: Space, plan: Exploration) -> None:
        self._space, self._plan = space, plan
        self._distributions = {v.name: _distribution(v) for v in space.variables}
        directions = [objective.direction for objective in plan.objectives]
        self._study = optuna.create_study(directions=directions)
        self._tried: list[Point] = []
        # A space that the trials can cover is gone through in order, and not sampled.
        self._whole: list[Point] = []
        if all(v.choices for v in space.variables):
            others = (point for point in space.points() if point != space.start)
            few = [space.start, *itertools.islice(others, plan.trials)]
            self._whole = few if len(few) <= plan.trials else []
        self.count = len(self._whole) if self._whole and len(directions) == 1 else plan.trials

    def ask(self, numbers: range) -> list[Point]:
        if self._whole:
            return [self._whole[number % len(self._whole)] for number in numbers]
        points: list[Point] = []
        for number in numbers:
            generator = _generator(self._plan, number)
            point = self._draw(generator, number >= RANDOM_TRIALS) if number else self._space.start
            while point in self._tried or point in points:
                point = self._draw(generator, learnt=False)
            points.append(point)
        return points

    def tell(self, trials: Sequence[Trial]) -> None:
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

    def _draw(self, generator: np.random.Generator, learnt: bool) -> Point:
        seed = int(generator.integers(2**32))
        self._study.sampler = (
            TPESampler(seed=seed, multivariate=True, constant_liar=False)
            if learnt
            else RandomSampler(seed=seed)
        )
        proposal = self._study.ask(self._distributions)
        # The point comes back through `tell`, rounded and just as a journal would give it.
        self._study.tell(proposal, state=TrialState.FAIL)
        drawn = proposal.params
        return self._space.point({v.name: _decode(v, drawn[v.name]) for v in self._space.variables})


def _generator(plan: Exploration, number: int) -> np.random.Generator:
    return np.random.default_rng([plan.seed, zlib.crc32(plan.name.encode()), number])


def _distribution(variable: Variable) -> BaseDistribution:
    """Choices are sampled by their place, so that the sampler knows which are near each other."""
    if variable.choices:
        return IntDistribution(0, len(variable.choices) - 1)
    return FloatDistribution(0, 1)


def _encode(variable: Variable, value: float) -> float:
    return variable.choices.index(value) if variable.choices else variable.to_unit(value)


def _decode(variable: Variable, drawn: float) -> float:
    return variable.choices[int(drawn)] if variable.choices else variable.from_unit(drawn)
