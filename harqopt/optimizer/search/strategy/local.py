"""The local phase of a search: from explored trials to an optimum.

`pick_starts` selects trials on different peaks, and `finish` takes three kinds of step from them:

1. `polish` moves each start's continuous variables to a local optimum.
2. `dive` treats the choices as ranges, and rounds them one after the other.
3. `climb` moves the best result to neighbouring choices while that gains.
"""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from harqopt.optimizer.search.objective import BoundedObjective
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.space import Space, Variable
from harqopt.optimizer.search.strategy.polish import polish
from harqopt.optimizer.search.strategy.trial_log import TrialLog
from harqopt.results.search.trials import Trial

# A trial is a further start if it differs from each other start by this share of some variable's
# range. A smaller share tells nearer peaks apart, but spends more starts on the same peak.
MIN_START_DISTANCE = 0.3
# This many starts are kept for such distant trials, however many peaks the rounds give.
DISTANT_STARTS = 2
# A climb polishes this many of the best neighbours. More find those that only polishing makes good.
NEIGHBOURS_POLISHED = 4
# On a constraint, one variable can often go up only if another comes down. So a climb moves up to
# this many variables at once.
MAX_MOVES = 2
# A climb moves several variables at once only if that gives at most this many points to solve.
MAX_NEIGHBOURS = 200
# A climb ignores a smaller gain than this in the log score or in the miss, which saves time.
MIN_GAIN = 2e-5


def pick_starts(
    space: Space, aim: BoundedObjective, trials: Iterable[Trial], count: int
) -> list[Trial]:
    """Up to `count` good trials that are likely to lie on different peaks.

    The LTAT has a peak for each number of rounds that is allowed, and that a packet usually takes,
    at each rank. So the best trial of each such peak comes first, and then the best ones far from
    those.
    """
    ranked = sorted(trials, key=aim.cost)
    best_by_peak: dict[tuple[float | None, int, int | None], Trial] = {}
    for trial in ranked:
        peak = (trial.point.get("rounds"), round(trial.results["mean_rounds"]), trial.layers)
        best_by_peak.setdefault(peak, trial)

    starts = list(best_by_peak.values())[: max(count - DISTANT_STARTS, 1)]
    for trial in ranked:
        if len(starts) >= count:
            break
        if all(space.distance(trial.point, start.point) > MIN_START_DISTANCE for start in starts):
            starts.append(trial)
    return starts


def finish(
    problem: Problem, aim: BoundedObjective, starts: Sequence[Trial], log: TrialLog, units: int
) -> Trial:
    """The best trial that local search reaches from `starts`. Each counts as `units` of work."""

    def step(move: Callable[..., Trial], *origins: Trial) -> Trial:
        """The result of `move` from the trials `origins`, which the journal may have already."""
        # Journals store the step's name, so neither it nor the text of its checksum may change.
        origin_names = [problem.name_of(origin) for origin in origins]
        checksum = zlib.crc32(f"{aim} {origin_names}".encode())
        name = f"{STEP_NAMES[move]} {checksum:08x}"
        return log.steps([name], lambda: [move(problem, aim, *origins)])[0]

    optima = []
    for start in starts:
        optima.append(step(polish, start))
        log.advance(units)
    if _relaxable(problem.space):
        optima.append(step(dive, *optima))
    return step(climb, min(optima, key=aim.cost))


def dive(problem: Problem, aim: BoundedObjective, *starts: Trial) -> Trial:
    """Polish as if the choices were ranges, then fix one variable after the other to a choice.

    Each variable is tried at the choices on either side of its value. The variables that are still
    free make up for the rounding, which keeps the point on the constraints.
    """
    free = _relaxable(problem.space)
    relaxed = _relaxed(problem, free)
    best = min((polish(relaxed, aim, start) for start in starts), key=aim.cost)
    while free:
        variable = free.pop(0)
        # A point lacks the variables of the rounds that it does not send.
        if variable.name not in best.point:
            continue
        relaxed = _relaxed(problem, free)
        choices = variable.enclosing_choices(best.point[variable.name])
        points = [{**best.point, variable.name: choice} for choice in choices]
        trials = relaxed.solve(points, [aim] * len(points))
        polished = [polish(relaxed, aim, trial, best.candidate) for trial in trials]
        best = min(polished, key=aim.cost)
    return best


def climb(problem: Problem, aim: BoundedObjective, start: Trial) -> Trial:
    """Hill climbing: move to better neighbouring choices while there are any.

    Where no move of one variable gains, more variables are moved at once.
    """
    best = start
    seen = [start.point]
    moves = 1
    while moves <= MAX_MOVES:
        points = [p for p in problem.space.neighbours(best.point, moves) if p not in seen]
        if moves > 1 and len(points) > MAX_NEIGHBOURS:
            break
        seen += points

        screened = sorted(problem.screen(points, aim, best.rate), key=aim.cost)
        leading = [trial.point for trial in screened[:NEIGHBOURS_POLISHED]]
        trials = problem.solve(leading, [aim] * len(leading))
        polished = [polish(problem, aim, trial) for trial in trials]
        challenger = min([best, *polished], key=aim.cost)
        if aim.improves(challenger, best, MIN_GAIN):
            best = challenger
            moves = 1
        else:
            moves += 1
    return best


# Journals store these words, so they stay even if a function is renamed.
STEP_NAMES: dict[Callable[..., Trial], str] = {polish: "polish", dive: "dive", climb: "climb"}


def _relaxable(space: Space) -> list[Variable]:
    """The variables with choices between which the model is smooth, early rounds first."""
    smooth = [v for v in space.variables if len(v.choices) > 1 and v.field != "rounds"]
    # A variable that belongs to no round comes first.
    return sorted(smooth, key=lambda variable: variable.round or 0)


def _relaxed(problem: Problem, variables: Sequence[Variable]) -> Problem:
    """The problem in which `variables` take any value between their choices."""
    names = [variable.name for variable in variables]
    return replace(problem, space=problem.space.relaxed(names))
