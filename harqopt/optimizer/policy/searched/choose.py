"""An option for each cell of a table: propose the best rows not yet ruled out, then prove them.

The options are those of `proposals` and those of the plain table. A cell takes none that carries
less than the plain table's, wherever that keeps the study's limits. Within that rule a row is added
only if it is worth its cost, as in `ties.with_few_rows`.

A choice is an array (cells,) of positions in the list of options, with `NO_RATE` where there is
none. Its last cell stands for all SNRs above it.
"""

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.choose import FEASIBLE_BONUS, FIRST_EXTENSION
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.monotone import best_ascending
from harqopt.optimizer.policy.searched.options import Option
from harqopt.optimizer.policy.searched.proposals import Proposer
from harqopt.optimizer.policy.searched.table_space import TableSpace
from harqopt.optimizer.policy.snr_grid import SnrGrid, runs
from harqopt.optimizer.policy.ties import with_few_rows
from harqopt.results.policy.table import NO_RATE

# To save a row, a cell may give up this share of the LTAT of its best option. Less gives more rows.
MAX_SHORTFALL = 0.025
# An option is evaluated in so many further cells at a time, for as long as it may be chosen. More
# would waste evaluations, and fewer take more calls of the model.
CELLS_AT_A_TIME = 12
# In a monotone table, matching the plain table in a cell outweighs any LTAT in all the others.
PLAIN_BONUS = 1e7
# For the progress bar, the proposals take about this share of the work that is left.
PROPOSALS_SHARE = 0.65
# Each pass that evaluates the options, or proves the rows, takes about this share.
PASS_SHARE = 0.25


class OptionChooser:
    """Chooses for one table. `plain` is the plain table's choice of candidates, under its cover."""

    def __init__(
        self,
        table: TableSpace,
        grid: SnrGrid,
        proposer: Proposer,
        plain: IntArray,
        plain_cover: Cover,
        progress: Progress,
    ) -> None:
        self._table, self._grid, self._proposer, self._progress = table, grid, proposer, progress
        self._searched_cells = 0
        self._plain_rate = float(table.candidates.rate[plain[plain != NO_RATE]].max(initial=0))
        self.options: list[Option] = []
        # This has the position of the plain table's option in each cell of the span.
        self.plain = np.full(grid.span, NO_RATE)
        for candidate in np.unique(plain[plain != NO_RATE]).tolist():
            cells = np.flatnonzero(plain == candidate)
            option = Option(table, grid, table.space.start, candidate, cells[0], plain_cover)
            option.evaluate(cells)
            self.plain[cells[cells < grid.span]] = len(self.options)
            self.options.append(option)
        self._certify(self.plain)

    def choose(self, *, monotone: bool) -> IntArray:
        """The choice for the span, and on up to a cell whose option is safe at all higher SNRs."""
        grid = self._grid
        extension = 0
        while True:
            # One cell more than those that are searched starts the endless row.
            cells = min(grid.span + extension + 1, len(grid))
            self._add_proposals(max(cells - 1, 1))
            choice = self._best_proven(cells, monotone)
            for first, last in zip(*runs(choice), strict=True):
                end = max(int(first), grid.span - 1)
                if choice[first] != NO_RATE and end <= last:
                    if self.options[choice[first]].is_safe_above(end):
                        return choice[: end + 1]
                    if last == cells - 1 and self.options[choice[first]].is_safe_above(int(last)):
                        return choice
            if cells == len(grid):
                # Nothing is promised beyond the model's range.
                return np.append(choice, NO_RATE)
            extension = max(2 * extension, FIRST_EXTENSION)

    def ltat_of(self, choice: IntArray) -> FloatArray:
        """The LTAT of a choice in each cell of the span, and 0 where it has no option."""
        chosen = choice[: self._grid.span].tolist()
        ltat = [0 if at == NO_RATE else self.options[at].ltat[c] for c, at in enumerate(chosen)]
        return np.array(ltat, dtype=float)

    @property
    def plain_keeps_the_limits(self) -> bool:
        """Whether the plain table keeps the study's limits in all its cells of the span."""
        chosen = enumerate(self.plain.tolist())
        return all(at == NO_RATE or self.options[at].proven[cell] for cell, at in chosen)

    def _add_proposals(self, cells: int) -> None:
        """Make options of the proposals for the first `cells`, unless those were searched."""
        if cells <= self._searched_cells:
            return
        known = {(one.candidate, *one.point.values()) for one in self.options}
        progress = self._progress.part(PROPOSALS_SHARE)
        proposals = self._proposer.propose(self._searched_cells, cells, self._plain_rate, progress)
        for cell, candidate, point in proposals:
            if (candidate, *point.values()) not in known:
                known.add((candidate, *point.values()))
                option = Option.proposed(self._table, self._grid, point, candidate, cell)
                self.options.append(option)
        self._searched_cells = cells

    def _best_proven(self, cells: int, monotone: bool) -> IntArray:
        """Propose and prove until every cell is proven. The last takes only an endless option."""
        if not self.options:
            return np.full(cells, NO_RATE)
        may_end = np.ones(len(self.options), dtype=bool)
        while True:
            self._evaluate_contenders(cells, may_end, monotone)
            choice = self._propose(self._values(cells, may_end), monotone)
            self._certify(choice)
            chosen = [(c, self.options[at]) for c, at in enumerate(choice) if at != NO_RATE]
            if not all(option.proven[cell] for cell, option in chosen):
                continue
            last = choice[-1]
            if last == NO_RATE or self.options[last].is_safe_above(cells - 1):
                return choice
            may_end[last] = False

    def _values(self, cells: int, may_end: BoolArray) -> FloatArray:
        """The LTAT (cells, options), and -inf where an option is not known to be worth a proof."""
        values = np.column_stack([option.value[:cells] for option in self.options])
        values[-1, ~may_end] = -np.inf
        return values

    def _evaluate_contenders(self, cells: int, may_end: BoolArray, monotone: bool) -> None:
        """Evaluate each option outwards from its home, for as long as it may be chosen."""
        best = self._values(cells, may_end).max(axis=1)
        # Going down the span, each option meets those above it, which soon beat it there.
        from_the_top = sorted(self.options, key=lambda option: -option.home)
        for number in self._progress.steps(len(from_the_top), PASS_SHARE):
            option = from_the_top[number]
            if option.home >= cells:
                continue
            for direction in (1, -1):
                for block in _blocks(option.home, direction, cells):
                    option.evaluate(block)
                    edge = block[-1]
                    is_beaten = option.ltat[edge] < (1 - MAX_SHORTFALL) * best[edge]
                    # An ascending path may have to take an option that another beats by far.
                    if (is_beaten and not monotone) or (direction < 0 and option.broken[edge]):
                        break
            # The last cell's best is left as it is, since that option may not be endless.
            best[:-1] = np.maximum(best[:-1], option.value[: cells - 1])

    def _propose(self, values: FloatArray, monotone: bool) -> IntArray:
        """The best choice by `values`, which is changed in place."""
        cells = np.flatnonzero(self.plain[: len(values)] != NO_RATE)
        least = np.full(len(values), -np.inf)
        least[cells] = values[cells, self.plain[cells]]
        values[values < least[:, None]] = -np.inf
        if monotone:
            candidates = self._table.candidates
            own = np.array([option.candidate for option in self.options])
            by_candidate = np.full((len(values), len(candidates)), -np.inf)
            np.maximum.at(by_candidate.T, own, values.T)
            bonus = np.where(np.isfinite(least), PLAIN_BONUS, FEASIBLE_BONUS)
            # If no option can end the table, the path stops short of the last cell.
            end = len(values) if np.isfinite(values[-1]).any() else len(values) - 1
            path = np.full(len(values), NO_RATE)
            path[:end] = best_ascending((by_candidate + bonus[:, None])[:end], candidates)
            values[own != path[:, None]] = -np.inf
        return with_few_rows(values, MAX_SHORTFALL)

    def _certify(self, choice: IntArray) -> None:
        """Settle each run of one option."""
        first, last = runs(choice)
        for run in self._progress.steps(len(first), PASS_SHARE):
            if choice[first[run]] != NO_RATE:
                self.options[choice[first[run]]].certify(first[run], last[run])


def _blocks(home: int, direction: int, cells: int) -> list[IntArray]:
    """The cells from `home` up or down to the end, in that order, a few at a time."""
    outwards = np.arange(home, cells) if direction > 0 else np.arange(home, -1, -1)
    return np.split(outwards, range(CELLS_AT_A_TIME, len(outwards), CELLS_AT_A_TIME))
