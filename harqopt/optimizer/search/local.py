"""From explored trials to an optimum: polish the promising ones, then climb over the choices."""

import zlib
from collections.abc import Callable, Iterable, Sequence

from harqopt.optimizer.search.aim import Aim
from harqopt.optimizer.search.log import Log
from harqopt.optimizer.search.polish import polish
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.space import Space
from harqopt.results.trials import Trial

# Trials of one kind are different starts if some variable differs by this share of its range.
APART = 0.3
# Neighbouring choices that are polished before a climb gives up: more see past a poor first look.
NEIGHBOURS_POLISHED = 4
# Neighbours solved in one step of a climb, beyond which fewer variables are moved at once.
MOST_NEIGHBOURS = 250
# A gain in the log score, or in the miss, that is too small to go on for.
LEAST_GAIN = 1e-6


def pick_starts(space: Space, aim: Aim, trials: Iterable[Trial], count: int) -> list[Trial]:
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


def finish(problem: Problem, aim: Aim, starts: Sequence[Trial], log: Log, units: int) -> Trial:
    """The best trial that local search reaches from `starts`. Each counts as `units` of work."""

    def step(move: Callable[[Problem, Aim, Trial], Trial], start: Trial) -> Trial:
        name = f"{move.__name__} {zlib.crc32(f'{aim} {start.key}'.encode()):08x}"
        return log.steps([name], lambda: [move(problem, aim, start)])[0]

    ends = []
    for start in starts:
        end = step(polish, start)
        # A climb costs little where there is nothing to polish, so then every start gets one.
        ends.append(end if problem.space.continuous(end.point) else step(climb, end))
        log.advance(units)
    return step(climb, min(ends, key=aim.cost))


def climb(problem: Problem, aim: Aim, start: Trial) -> Trial:
    """Move to better neighbouring choices while there are any."""
    best, seen = start, [start.point]
    moves = 1
    # On a constraint, one variable can often go up only if another comes down.
    while moves <= 3:
        points = [p for p in problem.space.neighbours(best.point, moves) if p not in seen]
        if moves > 1 and len(points) > MOST_NEIGHBOURS:
            break
        seen += points
        trials = sorted(problem.solve(points, [aim] * len(points)), key=aim.cost)
        trials[:NEIGHBOURS_POLISHED] = [
            polish(problem, aim, trial) for trial in trials[:NEIGHBOURS_POLISHED]
        ]
        found = min([best, *trials], key=aim.cost)
        best, moves = (found, 1) if aim.gains(found, best, LEAST_GAIN) else (best, moves + 1)
    return best
