"""Which points and candidates may make good rows, found at a few cells along the span.

A *branch* is a candidate with a number of rounds, and `row_problem` finds its best point at one
cell. The cells are visited from the top down. What a branch reached at one cell is then about the
most that it can reach at the next, so only the few that may still win are solved again, each from
its last point. Where the winner changes, the cells between are bisected for its threshold.

This is a heuristic, as a search is. It decides how much a table carries, and never its safety.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.average.draft import Columns, SampleDraft
from harqopt.optimizer.policy.searched.row_problem import RowProblem, Solution
from harqopt.optimizer.policy.searched.table_space import TableSpace
from harqopt.optimizer.policy.snr_grid import SnrGrid
from harqopt.optimizer.search.space import Point


@dataclass(frozen=True)
class _Effort:
    """How closely the span is searched. Less of each saves time, and gives up some LTAT.

    Attributes:
        stride: the cells from one that is searched to the next, which a row is meant to span.
        finest: bisection for a threshold stops at this many cells.
        explored: the points that are tried for a second start, when a branch begins afresh.
    """

    stride: int
    finest: int
    explored: int


EXACT_EFFORT = _Effort(stride=4, finest=1, explored=12)
SAMPLED_EFFORT = _Effort(stride=10, finest=3, explored=3)
WIDEBAND_EFFORT = _Effort(stride=20, finest=10, explored=0)
# A branch begins afresh at every so many searched cells, in case its best point has moved to
# another peak.
FRESH_EVERY = 5
# A branch may reach this factor more than it did at a higher SNR, through rounding and noise.
BOUND_SLACK = 1.003
# A solution within this share of its cell's best is proposed too, since it may save a row.
PROPOSED_SHARE = 0.02
# For the progress bar, the evenly spaced cells take this share of the work, and bisection the rest.
STRIDES_SHARE = 0.75
# Each branch that is tried for the highest rate takes about this share of the work that is left.
FIRST_STANDING_SHARE = 0.03


class Branch(NamedTuple):
    """A candidate, and the rounds if those are searched; else 0."""

    candidate: int
    rounds: int


class Proposal(NamedTuple):
    """A candidate and a point, and the cell that they were found for."""

    cell: int
    candidate: int
    point: Point


# This has each branch's last solution, whose LTAT is taken to bound it at all lower SNRs.
_Standing: TypeAlias = dict[Branch, Solution]
# A solution is known by its cell, by whether its row is endless, and by its branch.
_Key: TypeAlias = tuple[int, bool, Branch]
_KEY_COLUMNS = ("cell", "endless", "member", "branch_rounds")


class Proposer:
    """Searches the cells of one table. Its solutions are nearly all that a `draft` need keep."""

    def __init__(self, table: TableSpace, grid: SnrGrid, draft: SampleDraft | None = None) -> None:
        self._table, self._grid, self._draft = table, grid, draft
        self._effort = SAMPLED_EFFORT if table.sampled else EXACT_EFFORT
        if table.wideband:
            self._effort = WIDEBAND_EFFORT
        self._solved: dict[_Key, Solution] = {}
        self._proposals: list[Proposal] = []
        if draft and (earlier := draft.load_columns()):
            self._restore(earlier)

    def propose(self, first: int, stop: int, rate: float, progress: Progress) -> list[Proposal]:
        """Proposals for the cells from `first` up to `stop`, and for an endless row after them.

        `rate` is a guess at the highest that keeps the limits there.
        """
        self._proposals = []
        top = stop - 1
        cells = [*range(top, first, -self._effort.stride), first]
        standings: dict[int, _Standing] = {}
        standing = self._first_standing(top, rate, progress)
        for number in progress.steps(len(cells), STRIDES_SHARE):
            is_fresh = number % FRESH_EVERY == 0
            standing = standings[cells[number]] = self._search(cells[number], standing, is_fresh)
        winner = _winner(standings[top])
        if winner and self._table.overspends_at_last(standings[top][winner].point):
            self._search(top, standings[top], is_fresh=False, endless=True)

        gaps = list(pairwise(cells))
        for number in progress.steps(len(gaps), 1.0) if gaps else ():
            high, low = gaps[number]
            self._bisect(low, high, standings)
        return self._proposals

    def _first_standing(self, cell: int, rate: float, progress: Progress) -> _Standing:
        """Each branch with its rate as its bound, but for those too fast to keep the limits."""

        def fails(branch: Branch) -> bool:
            for _ in progress.steps(1, FIRST_STANDING_SHARE):
                solution = self._solve(cell, branch, None)
            return solution.ltat == 0

        standing = {}
        for branches in self._branches_by_rate():
            guess = sum(self._table.candidates.rate[one.candidate] <= rate for one in branches)
            too_fast = _first_failing(branches, int(guess), fails)
            for branch in branches[:too_fast]:
                start = self._table.start(branch.rounds)
                standing[branch] = Solution(start, float(self._table.max_ltat[branch.candidate]))
        return standing

    def _branches_by_rate(self) -> Iterator[list[Branch]]:
        """For each number of rounds and of layers, the branches that may be sent, slowest first."""
        candidates = self._table.candidates
        by_rate = np.argsort(candidates.rate, kind="stable")
        by_rate = by_rate[self._table.eligible[by_rate]]
        for rounds in self._table.rounds:
            for layers in candidates.ranks:
                own = by_rate[candidates.layers[by_rate] == layers]
                yield [Branch(candidate, rounds) for candidate in own.tolist()]

    def _search(
        self, cell: int, above: _Standing, is_fresh: bool, endless: bool = False
    ) -> _Standing:
        """Solve the branches that may win at `cell`, by their standing at or `above` it."""
        found: _Standing = {}
        best = 0.0
        for branch, last in sorted(above.items(), key=lambda item: -item[1].ltat):
            if last.ltat * BOUND_SLACK <= best:
                break
            found[branch] = self._solve(cell, branch, last.point, is_fresh, endless)
            best = max(best, found[branch].ltat)
        for branch, solution in found.items():
            if solution.ltat > (1 - PROPOSED_SHARE) * best:
                self._proposals.append(Proposal(cell, branch.candidate, solution.point))
        return above | found

    def _bisect(self, low: int, high: int, standings: dict[int, _Standing]) -> None:
        """Search between two cells for as long as their winners differ."""
        if high - low <= self._effort.finest:
            return
        if _winner(standings[low]) == _winner(standings[high]):
            return
        middle = (low + high) // 2
        standings[middle] = self._search(middle, standings[high], is_fresh=False)
        self._bisect(middle, high, standings)
        self._bisect(low, middle, standings)

    def _solve(
        self,
        cell: int,
        branch: Branch,
        last: Point | None,
        is_fresh: bool = True,
        endless: bool = False,
    ) -> Solution:
        """A branch's best point for a row that starts at `cell`, sought from its `last` one."""
        key = cell, endless, branch
        if key in self._solved:
            return self._solved[key]
        grid, table = self._grid, self._table
        last_cell = min(cell + self._effort.stride, len(grid)) - 1
        low_db = float(grid.knots_db[grid.low[cell]])
        high_db = float(grid.knots_db[grid.high[last_cell]])
        problem = RowProblem(table, branch.candidate, low_db, high_db, endless)

        start = last or table.start(branch.rounds)
        solution = problem.solve([start], self._explored(branch) if is_fresh else ())
        if solution.ltat == 0 and not is_fresh and not table.sampled:
            # A branch that fails here is given up for all lower cells, so it gets a second start.
            solution = problem.solve([start], self._explored(branch))
        self._solved[key] = solution
        if self._draft:
            self._draft.save_columns(self._columns)
        return solution

    def _explored(self, branch: Branch) -> list[Point]:
        if not self._effort.explored:
            return []
        return self._table.spread(branch.rounds, self._effort.explored)

    def _columns(self) -> Columns:
        """The solutions, with NaN for the variables of rounds that are not sent."""
        keys = [(cell, endless, *branch) for cell, endless, branch in self._solved]
        columns: Columns = dict(zip(_KEY_COLUMNS, np.array(keys).T, strict=True))
        solutions = self._solved.values()
        columns["ltat"] = np.array([solution.ltat for solution in solutions])
        for variable in self._table.relaxed.variables:
            values = [solution.point.get(variable.name, np.nan) for solution in solutions]
            columns[variable.name] = np.array(values, dtype=float)
        return columns

    def _restore(self, columns: Columns) -> None:
        names = [variable.name for variable in self._table.relaxed.variables]
        keys = zip(*(columns[name].tolist() for name in _KEY_COLUMNS), strict=True)
        for row, (cell, endless, candidate, rounds) in enumerate(keys):
            values = {name: float(columns[name][row]) for name in names}
            point = {name: value for name, value in values.items() if not np.isnan(value)}
            key = cell, bool(endless), Branch(candidate, rounds)
            self._solved[key] = Solution(point, float(columns["ltat"][row]))


def _first_failing(branches: list[Branch], guess: int, fails: Callable[[Branch], bool]) -> int:
    """The position from which on all `branches` fail, sought in doubling steps about `guess`."""
    low, high = 0, len(branches)
    at, step = min(guess, high - 1), 1
    while low <= at < high:
        if fails(branches[at]):
            high, at = at, at - step
        else:
            low, at = at + 1, at + step
        step *= 2
    return bisect_left(branches, True, low, high, key=fails)


def _winner(standing: _Standing) -> Branch | None:
    """The branch with the most LTAT, if any keeps the limits."""
    feasible = [branch for branch, solution in standing.items() if solution.ltat > 0]
    return max(feasible, key=lambda branch: standing[branch].ltat, default=None)
