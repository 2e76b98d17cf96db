"""The best point of many sites at once, where at most one variable has a range.

Each combination of the other variables' choices gives a site a line along that range, and
`bisection` finds the best point on its lines. A free rate is solved for at each point. With a rate
set that would give a sawtooth, whose narrowest teeth no grid shows. So there each candidate that
may win gets lines of its own, on which its score and its distance from the limits are smooth.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.optimizer.search.sites.bisection import Samples, even_grid, leaders, refine
from harqopt.optimizer.search.sites.points import Evaluated, SiteProblems
from harqopt.optimizer.search.space import Space
from harqopt.results.search.trials import Objective

# A line starts with this many points. More find narrower peaks, and cost time in proportion.
GRID_POINTS = 9
# Where a floor or a limit on power may leave a free rate only a short stretch, it has this many.
FINE_GRID_POINTS = 33
# No narrower interval than this share of the range is halved.
EXACT_MIN_WIDTH = 2.0**-14
# Under a sampled model, noise hides what lies within an interval of this width.
SAMPLED_MIN_WIDTH = 2.0**-10
# A site has at most this many points on its first grids. Beyond that, exploring is quicker.
MAX_GRID_POINTS = 2500
# A sampled model gives a line to a winner of the first grid, or to the rate above it, if that may
# come within this log ratio of the best. More is safer, and each line takes seconds.
SAMPLED_NEAR_BEST = 0.1


def grid_points(space: Space) -> int | None:
    """The points of a site's first grids, or None if `space` is too large to scan."""
    ranges = [variable for variable in space.variables if not variable.choices]
    if len(ranges) > 1:
        return None
    points = len(_combinations(space)) * (GRID_POINTS if ranges else 1)
    return points if points <= MAX_GRID_POINTS else None


def _combinations(space: Space) -> FloatArray:
    """The choices (combinations, variables), cut short where they are too many to scan."""
    held = Space(tuple(replace(v, choices=v.choices or (v.start,)) for v in space.variables))
    points = itertools.islice(held.points(), MAX_GRID_POINTS + 1)
    return np.array([list(space.filled(point).values()) for point in points])


@dataclass(frozen=True, eq=False)
class _Lines:
    """Lines by their site, their combination of choices, and any candidate that they hold."""

    problems: SiteProblems
    site: IntArray
    choices: FloatArray
    candidate: IntArray | None = None

    def __len__(self) -> int:
        return len(self.site)

    @property
    def first_points(self) -> int:
        """The points of a line's first grid. Without a range, a line is a single point."""
        problems = self.problems
        if problems.space.is_finite:
            return 1
        has_free_rate = not (problems.fixes_rate or problems.sites.link_options.rate_set)
        is_sampled = problems.goal.group.model.sampled
        if has_free_rate and not is_sampled and not problems.goal.equals_optimize:
            return FINE_GRID_POINTS
        return GRID_POINTS

    def at(self, line: IntArray, share: FloatArray) -> Evaluated:
        """Evaluate the point at `share` of each `line`."""
        values = self.choices[line]
        spaces = [self.problems.spaces[site] for site in self.site[line].tolist()]
        for column, variable in enumerate(self.problems.space.variables):
            if not variable.choices:
                pairs = zip(spaces, share.tolist(), strict=True)
                values[:, column] = [space.variables[column].from_unit(at) for space, at in pairs]
        if self.candidate is None:
            return self.problems.solve(self.site[line], values)
        return self.problems.assess(self.site[line], values, self.candidate[line])

    def search(self, to_beat: FloatArray) -> Evaluated:
        """The best point or the nearest miss of each site that has lines.

        No effort goes into points whose log score is below the site's entry of `to_beat`.
        """

        def evaluate(line: IntArray, share: FloatArray) -> Samples:
            points = self.at(line, share)
            return Samples(line, share, points.log_score, points.excess)

        is_sampled = self.problems.goal.group.model.sampled
        min_width = SAMPLED_MIN_WIDTH if is_sampled else EXACT_MIN_WIDTH
        samples = evaluate(*even_grid(len(self), self.first_points))
        samples = refine(evaluate, samples, self.site, to_beat, min_width)
        best = leaders(self.site[samples.line], samples.log_score, samples.excess)
        return self.at(samples.line[best], samples.share[best])


def scan(problems: SiteProblems) -> list[Evaluated]:
    """Points among which each site's best is, or its nearest miss. The space has `grid_points`."""
    count = len(problems.sites)
    combinations = _combinations(problems.space)
    site = np.repeat(np.arange(count), len(combinations))
    lines = _Lines(problems, site, np.tile(combinations, (count, 1)))
    if problems.sites.link_options.rate_set:
        return _scan_candidates(lines)
    return [lines.search(np.full(count, -np.inf))]


def _scan_candidates(lines: _Lines) -> list[Evaluated]:
    """Solve the first grids for their best candidates, and then search along single candidates."""
    problems = lines.problems
    line, share = even_grid(len(lines), lines.first_points)
    solved = lines.at(line, share)
    samples = Samples(line, share, solved.log_score, solved.excess)
    best = samples.best_by(lines.site, len(problems.sites))

    chosen, candidate = np.nonzero(_contenders(lines, line, solved, best[lines.site]))
    if not len(chosen):
        return [solved]
    held = _Lines(problems, lines.site[chosen], lines.choices[chosen], candidate)
    found = held.search(best)
    # Solving again tells whether a limit binds, and agrees with `optimize` at the same point.
    solved_again = problems.solve(found.site, found.values)
    return [solved, solved_again, found.take(np.flatnonzero(solved_again.excess > 0))]


def _contenders(lines: _Lines, line: IntArray, solved: Evaluated, best: FloatArray) -> BoolArray:
    """The candidates (lines, candidates) that may beat the `best` (lines,) between grid points.

    Each of the `solved` points lies on its `line`.
    """
    problems = lines.problems
    candidates = problems.goal.group.candidates
    contends = np.zeros((len(lines), len(candidates)), dtype=bool)
    # A site without a feasible point comes nearest to one at the lowest rate.
    contends[np.isinf(best), candidates.total_rate.argmin()] = True
    if problems.space.is_finite:
        return contends

    # No LTAT is above the rate that is sent.
    least_ltat = np.full(len(lines), np.inf)
    for rows, goal in problems.goals(solved.site, solved.values):
        at_points = goal.least_ltat(np.arange(len(rows)), np.exp(best[line[rows]]))
        np.minimum.at(least_ltat, line[rows], at_points)
    may_win = candidates.total_rate >= least_ltat[:, None]
    if problems.goal.group.model.sampled:
        may_win &= _near_winners(lines, line, solved, best)
    return np.asarray(contends | may_win)


def _near_winners(lines: _Lines, line: IntArray, solved: Evaluated, best: FloatArray) -> BoolArray:
    """The candidates (lines, candidates) that are worth a sampled model's time.

    Between grid points, the rate above a winner's may become feasible. Under another objective than
    the LTAT any lower rate may be better too, as it needs less power or fewer rounds.
    """
    goal = lines.problems.goal
    candidates = goal.group.candidates
    rates, step = np.unique(candidates.rate, return_inverse=True)
    is_near = np.zeros((len(lines), len(candidates)), dtype=bool)
    for at in np.flatnonzero(solved.excess <= 0):
        winner = solved.candidate[at]
        next_step = min(step[winner] + 1, len(rates) - 1)
        if goal.aims[0].objective is not Objective.LTAT:
            is_near[line[at]] |= step <= next_step
            continue
        for one in (step[winner], next_step):
            at_best = solved.log_score[at] + np.log(rates[one] / candidates.rate[winner])
            if at_best > best[line[at]] - SAMPLED_NEAR_BEST:
                is_near[line[at]] |= (step == one) & (candidates.layers == solved.layers[at])
    return is_near
