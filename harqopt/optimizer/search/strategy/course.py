"""The course of the search at one grid point: toward one optimum, or along a Pareto front.

An optimum is found by `explore` and then `local`. A front is a row of such optima of the first
objective, each with the second held at another level (the epsilon-constraint method).
`run` calls `run_strategy` for each grid point, and `table` turns the results into rows.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from harqopt.optimizer.search.objective import BoundedObjective
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.settings import Settings
from harqopt.optimizer.search.strategy.explore import Exploration, explore
from harqopt.optimizer.search.strategy.local import finish, pick_starts
from harqopt.optimizer.search.strategy.trial_log import TrialLog
from harqopt.results.search.trials import Objective, Trial, best_trials, progress_of

# An optimum gets this many local searches. More find rarer peaks, and cost time.
STARTS = 8
# Under a sampled model each local search takes seconds, so an optimum gets only this many.
SAMPLED_STARTS = 3
# This is the number of local searches that `_front` makes for each level.
FRONT_STARTS = 2
# In the progress, a local search counts as this many trials.
LOCAL_UNITS = 20
# A front that would run on to no throughput at all ends at this share of its other end's LTAT.
MIN_LTAT_SHARE = 0.01
# A front ends at this outage, below which the model's accuracy is not promised.
MIN_OUTAGE = 1e-12
# The level at the far end of a front is loosened by this share, so that SLSQP can still move.
FAR_END_SLACK = 1e-4
# Values of the second objective within this share of each other count as the same.
SAME_LEVEL = 1e-3


@dataclass(frozen=True)
class GridPointResult:
    """What the search at one grid point found.

    Attributes:
        start: the equal-power start, at its own best rate.
        best: the best trial or the Pareto front; if nothing is feasible, the nearest miss.
        progress: the number of each trial that improved on an objective, with the best of each.
    """

    start: Trial
    best: tuple[Trial, ...]
    progress: tuple[tuple[int, list[float]], ...]

    def comparable_best(self, objectives: Sequence[Objective]) -> Trial:
        """The trial to compare with the start.

        On a front, it is the best one that is no worse than the start in the second objective.
        """
        last = objectives[-1]
        at_start = self.start.results[last]
        required = last.sign * at_start - SAME_LEVEL * at_start
        for trial in self.best:
            if last.sign * trial.results[last] >= required:
                return trial
        return self.best[-1]


def work_units(settings: Settings) -> int:
    """The most progress that `run_strategy` reports."""
    local_searches = STARTS
    if len(settings.objectives) == 2:
        local_searches = 2 * STARTS + (settings.front_points - 1) * FRONT_STARTS
    return settings.trials + local_searches * LOCAL_UNITS


def run_strategy(
    problem: Problem, settings: Settings, log: TrialLog, keeps_rate_up: bool
) -> GridPointResult:
    """Search at one grid point. `keeps_rate_up` says that the study rules out a vanishing rate."""
    if len(settings.objectives) == 1:
        aim = BoundedObjective(settings.objectives[0])
        best = [_optimum(problem, aim, settings.trials, settings.seed, log)]
    else:
        best = _front(problem, settings, log, keeps_rate_up)
    return GridPointResult(log.trials[0], tuple(best), progress_of(log.trials, settings.objectives))


def _optimum(
    problem: Problem, aim: BoundedObjective, trials: int, seed: int, log: TrialLog
) -> Trial:
    """Explore with `trials` points, then search locally from the best and from the start."""
    plan = Exploration(f"explore {aim}", (aim.objective,), lambda _: aim, trials, seed)
    explored = explore(problem, plan, log)
    max_starts = SAMPLED_STARTS if problem.sampled else STARTS
    starts = pick_starts(problem.space, aim, explored, max_starts - 1)
    if explored[0] not in starts:
        starts.append(explored[0])
    # The local searches that are not needed count as done.
    log.advance((STARTS - len(starts)) * LOCAL_UNITS)
    return finish(problem, aim, starts, log, LOCAL_UNITS)


def _front(problem: Problem, settings: Settings, log: TrialLog, keeps_rate_up: bool) -> list[Trial]:
    """The Pareto front, from the best in the first objective on; or else the nearest miss.

    Each end gets a quarter of the trials, and the rest explore at levels between the ends. A local
    search at each of the front's own levels follows.
    """
    objectives = settings.objectives
    first, second = objectives

    trials_per_end = max(settings.trials // 4, 1)
    end_aims: dict[Objective, BoundedObjective] = {}
    # A maximised objective comes first, since the other end may need a floor from its LTAT.
    for objective in sorted(objectives, key=lambda objective: not objective.maximised):
        aim = BoundedObjective(objective)
        if not (objective.maximised or keeps_rate_up):
            (other_aim,) = end_aims.values()
            other_end = log.best(other_aim)
            aim = aim.holding(Objective.LTAT, MIN_LTAT_SHARE * other_end.results["ltat"])
        end_aims[objective] = aim
        end = _optimum(problem, aim, trials_per_end, settings.seed, log)
        if not any(trial.feasible for trial in log.trials):
            return [end]

    near_end = log.best(end_aims[first])
    far_end = log.best(end_aims[second])
    aim_at = _aims_between(first, second, near_end.results[second], far_end.results[second])
    trials_between = max(settings.trials - 2 * trials_per_end, 0)
    plan = Exploration("explore front", objectives, aim_at, trials_between, settings.seed)
    explore(problem, plan, log)

    aims = _front_aims(settings, aim_at, near_end, start=log.trials[0])
    previous = near_end
    for aim in aims:
        # One start is the best trial within the level. The other is the previous point of the
        # front, which lies just outside it.
        starts = [log.best(aim), *problem.solve([previous.point], [aim])]
        previous = finish(problem, aim, starts, log, LOCAL_UNITS)

    if not problem.continuous_rate and problem.space.is_finite:
        # A finite front is reported in full.
        return best_trials(log.trials, objectives)
    front = [log.best(aim) for aim in [end_aims[first], *aims]]
    return best_trials(front, objectives)


def _aims_between(
    first: Objective, second: Objective, near: float, far: float
) -> Callable[[float], BoundedObjective]:
    """A function that gives the aim at each share of the way along the front.

    The level of the `second` objective runs from `near`, where the `first` is best, to its own best
    value `far`. It does so linearly for the LTAT and the rounds, and geometrically for the others.
    """
    far *= 1 - second.sign * FAR_END_SLACK
    if second is Objective.OUTAGE:
        near = max(near, MIN_OUTAGE)
        far = max(far, MIN_OUTAGE)

    def aim_at(share: float) -> BoundedObjective:
        if second in (Objective.LTAT, Objective.MEAN_ROUNDS):
            level = near + (far - near) * share
        else:
            level = near * (far / near) ** share
        return BoundedObjective(first).holding(second, level)

    return aim_at


def _front_aims(
    settings: Settings, aim_at: Callable[[float], BoundedObjective], near_end: Trial, start: Trial
) -> list[BoundedObjective]:
    """The aims of the front's points after `near_end`, in order."""
    first, second = settings.objectives
    aims = [aim_at(step / (settings.front_points - 1)) for step in range(1, settings.front_points)]

    # One more point shows the gain over the start, at no loss in the second objective.
    start_level = start.results[second]
    levels = [near_end.results[second], *map(_level_of, aims)]
    is_inside = min(levels) < start_level < max(levels)
    is_covered = any(math.isclose(start_level, level, rel_tol=SAME_LEVEL) for level in levels)
    if is_inside and not is_covered:
        aims.append(BoundedObjective(first).holding(second, start_level))
        aims.sort(key=lambda aim: second.sign * _level_of(aim))
    return aims


def _level_of(aim: BoundedObjective) -> float:
    """The level at which an aim on the front holds the second objective."""
    return float(aim.bounds[0].value)
