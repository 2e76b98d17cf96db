"""From explored trials to an optimum: polish the promising ones, then climb over the choices."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from harqopt.optimizer.search.objective import BoundedObjective
from harqopt.optimizer.search.polish import polish
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.space import Space, Variable
from harqopt.optimizer.search.trial_log import TrialLog
from harqopt.results.search.trials import Trial

# Trials of one kind are different starts if some variable differs by this share of its range.
APART = 0.3
# Neighbouring choices that are polished before a climb gives up: more see past a poor first look.
NEIGHBOURS_POLISHED = 4
# On a constraint, one variable can often go up only if another comes down. So a climb moves up to
# this many at once, as long as that gives no more neighbours than it can afford to solve.
MAX_MOVES, MAX_NEIGHBOURS = 2, 200
# A gain in the log score, or in the miss, that is too small to go on for.
MIN_GAIN = 2e-5


def pick_starts(
    space: Space, aim: BoundedObjective, trials: Iterable[Trial], count: int
) -> list[Trial]:
    """Up to `count` good trials that are likely to lie on different peaks.

    The LTAT has a peak for each number of rounds that a packet usually takes. So the best trial
    of each such kind comes first, and then the best ones that lie apart from those.
    """
    ranked = sorted(trials, key=aim.cost)
    kinds: dict[object, Trial] = {}
    for trial in ranked:
        kinds.setdefault((trial.point.get("rounds"), round(trial.results["mean_rounds"])), trial)
    starts = list(kinds.values())[: max(count - 2, 1)]
    for trial in ranked:
        if len(starts) < count and all(
            space.distance(trial.point, s.point) > APART for s in starts
        ):
            starts.append(trial)
    return starts


def finish(
    problem: Problem, aim: BoundedObjective, starts: Sequence[Trial], log: TrialLog, units: int
) -> Trial:
    """The best trial that local search reaches from `starts`. Each counts as `units` of work."""

    def step(move: Callable[..., Trial], *origins: Trial) -> Trial:
        digest = zlib.crc32(f"{aim} {[problem.name_of(origin) for origin in origins]}".encode())
        name = f"{STEP_NAMES[move]} {digest:08x}"
        return log.steps([name], lambda: [move(problem, aim, *origins)])[0]

    ends = []
    for start in starts:
        ends.append(step(polish, start))
        log.advance(units)
    if _relaxable(problem.space):
        ends.append(step(dive, *ends))
    return step(climb, min(ends, key=aim.cost))


def dive(problem: Problem, aim: BoundedObjective, *starts: Trial) -> Trial:
    """Polish as if the choices were ranges, then fix one variable after the other to a choice.

    The variables that are still free make up for each rounding, which keeps the point on the
    constraints.
    """
    free = _relaxable(problem.space)

    def relaxed() -> Problem:
        return replace(problem, space=problem.space.relaxed([v.name for v in free]))

    best = min((polish(relaxed(), aim, start) for start in starts), key=aim.cost)
    while free:
        variable = free.pop(0)
        if variable.name in best.point:
            loose, values = relaxed(), variable.around(best.point[variable.name])
            points = [{**best.point, variable.name: value} for value in values]
            trials = loose.solve(points, [aim] * len(points))
            best = min(
                (polish(loose, aim, trial, best.candidate) for trial in trials), key=aim.cost
            )
    return best


def climb(problem: Problem, aim: BoundedObjective, start: Trial) -> Trial:
    """Move to better neighbouring choices while there are any."""
    best, seen, moves = start, [start.point], 1
    while moves <= MAX_MOVES:
        points = [p for p in problem.space.neighbours(best.point, moves) if p not in seen]
        if moves > 1 and len(points) > MAX_NEIGHBOURS:
            break
        seen += points
        leading = sorted(problem.screen(points, aim, best.rate), key=aim.cost)[:NEIGHBOURS_POLISHED]
        trials = problem.solve([trial.point for trial in leading], [aim] * len(leading))
        found = min([best, *(polish(problem, aim, trial) for trial in trials)], key=aim.cost)
        best, moves = (found, 1) if aim.gains(found, best, MIN_GAIN) else (best, moves + 1)
    return best


# Journals store these words, and a checksum of `str(aim)` and `Problem.name_of` each origin.
STEP_NAMES: dict[Callable[..., Trial], str] = {polish: "polish", dive: "dive", climb: "climb"}


def _relaxable(space: Space) -> list[Variable]:
    """The variables with choices between which the model is smooth, early rounds first."""
    several = (v for v in space.variables if len(v.choices) > 1 and v.field != "rounds")
    return sorted(several, key=lambda variable: variable.round or 0)
