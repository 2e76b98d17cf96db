"""The course of the search at one grid point: toward one optimum, or along a Pareto front."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from harqopt.optimizer.search.explore import Exploration, explore
from harqopt.optimizer.search.local import finish, pick_starts
from harqopt.optimizer.search.objective import BoundedObjective
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.settings import Settings
from harqopt.optimizer.search.trial_log import TrialLog
from harqopt.results.search.trials import Objective, Trial, best_trials, progress_of

# Local searches for an optimum and for each point of a front: more find rarer peaks.
STARTS, FRONT_STARTS = 8, 2
SAMPLED_STARTS = 3  # each of which takes seconds
# What a local search counts as in the progress, in trials.
LOCAL_UNITS = 20
# A front that would run on to no throughput at all ends at this share of its other end's LTAT.
MIN_LTAT_SHARE = 0.01
# The least outage on a front: the evaluator's promise ends there.
MIN_OUTAGE = 1e-12
# The far end of a front is eased by this share, to leave the local solver room to move.
EASE = 1e-4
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

    def rival(self, objectives: Sequence[Objective]) -> Trial:
        """The trial to set beside the start: on a front, one as good in the second objective."""
        last = objectives[-1]
        level = last.sign * self.start.results[last] - SAME_LEVEL * self.start.results[last]
        return next((t for t in self.best if last.sign * t.results[last] >= level), self.best[-1])


def work_units(settings: Settings) -> int:
    """The most progress that `run_strategy` reports."""
    searches = STARTS
    if len(settings.objectives) == 2:
        searches = 2 * STARTS + (settings.front_points - 1) * FRONT_STARTS
    return settings.trials + searches * LOCAL_UNITS


def run_strategy(
    problem: Problem, settings: Settings, log: TrialLog, keeps_rate_up: bool
) -> GridPointResult:
    if len(settings.objectives) == 1:
        best = [
            _optimum(
                problem,
                BoundedObjective(settings.objectives[0]),
                settings.trials,
                settings.seed,
                log,
            )
        ]
    else:
        best = _front(problem, settings, log, keeps_rate_up)
    return GridPointResult(log.trials[0], tuple(best), progress_of(log.trials, settings.objectives))


def _optimum(
    problem: Problem, aim: BoundedObjective, trials: int, seed: int, log: TrialLog
) -> Trial:
    plan = Exploration(f"explore {aim}", (aim.objective,), lambda _: aim, trials, seed)
    explored = explore(problem, plan, log)
    most = SAMPLED_STARTS if problem.sampled else STARTS
    starts = pick_starts(problem.space, aim, explored, most - 1)
    if explored[0] not in starts:
        starts.append(explored[0])
    log.advance((STARTS - len(starts)) * LOCAL_UNITS)
    return finish(problem, aim, starts, log, LOCAL_UNITS)


def _front(problem: Problem, settings: Settings, log: TrialLog, keeps_rate_up: bool) -> list[Trial]:
    """Find both ends, explore under sampled limits between them, then finish evenly spaced ones."""
    first, second = objectives = settings.objectives
    each_end = max(settings.trials // 4, 1)
    end_aims: dict[Objective, BoundedObjective] = {}
    for objective in sorted(objectives, key=lambda objective: not objective.maximised):
        aim = BoundedObjective(objective)
        if not (objective.maximised or keeps_rate_up):
            (other,) = (min(log.trials, key=known.cost) for known in end_aims.values())
            aim = aim.holding(Objective.LTAT, MIN_LTAT_SHARE * other.results["ltat"])
        end_aims[objective] = aim
        end = _optimum(problem, aim, each_end, settings.seed, log)
        if not any(trial.feasible for trial in log.trials):
            return [end]

    near, far = (min(log.trials, key=end_aims[objective].cost) for objective in objectives)
    aim_at = _levels(first, second, near.results[second], far.results[second])
    between = max(settings.trials - 2 * each_end, 0)
    explore(problem, Exploration("explore front", objectives, aim_at, between, settings.seed), log)
    aims = [aim_at(step / (settings.front_points - 1)) for step in range(1, settings.front_points)]
    # One more point shows the gain over the start, at no loss in the second objective.
    level = log.trials[0].results[second]
    levels = [near.results[second], *(float(aim.bounds[0].value) for aim in aims)]
    inside = min(levels) < level < max(levels)
    if inside and not any(math.isclose(level, other, rel_tol=SAME_LEVEL) for other in levels):
        aims.append(BoundedObjective(first).holding(second, level))
        aims.sort(key=lambda aim: second.sign * float(aim.bounds[0].value))
    previous = near
    for aim in aims:
        # The best trial within the limit, and the previous point, which lies just outside it.
        starts = [min(log.trials, key=aim.cost), *problem.solve([previous.point], [aim])]
        previous = finish(problem, aim, starts, log, LOCAL_UNITS)
    if not problem.continuous_rate and all(v.choices for v in problem.space.variables):
        return best_trials(log.trials, objectives)  # a finite front is reported in full
    front = [min(log.trials, key=aim.cost) for aim in [end_aims[first], *aims]]
    return best_trials(front, objectives)


def _levels(
    first: Objective, second: Objective, near: float, far: float
) -> Callable[[float], BoundedObjective]:
    """The aim at each share of the way from the first objective's end to the second's."""
    far *= 1 - second.sign * EASE
    if second is Objective.OUTAGE:
        near, far = max(near, MIN_OUTAGE), max(far, MIN_OUTAGE)

    def aim_at(share: float) -> BoundedObjective:
        if second in (Objective.LTAT, Objective.MEAN_ROUNDS):
            return BoundedObjective(first).holding(second, near + (far - near) * share)
        return BoundedObjective(first).holding(second, near * (far / near) ** share)

    return aim_at
