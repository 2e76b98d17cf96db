"""What is known of one option in each cell of a table: its LTAT, and whether it keeps the limits.

An option's point makes scenarios of its own. Those get the provers of any table, through a `Cover`,
and `further_limits` adds the study's own limits. Both judge the point as the row will store it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.searched.further_limits import FurtherLimits, FurtherProver, Ranges
from harqopt.optimizer.policy.searched.table_space import TableSpace
from harqopt.optimizer.policy.snr_grid import SnrGrid
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.optimizer.search.space import Point

# The options of a table with up to this many scenarios keep their outages. With more, a hundred
# options would fill the memory, so each computes its outages again for each pass.
MAX_HELD_SCENARIOS = 12


@dataclass(eq=False)
class Option:
    """A `candidate` sent with a `point`, which was proposed for the cell `home`.

    The arrays have an entry for each cell of the `grid`.

    Attributes:
        ltat: the mean over the scenarios at the cell's start; NaN until it is evaluated.
        broken: where a limit is broken in the cell's window, or could not be shown to hold.
        proven: where every limit holds throughout that window.
    """

    table: TableSpace
    grid: SnrGrid
    point: Point
    candidate: int
    home: int
    cover: Cover

    def __post_init__(self) -> None:
        self.ltat = np.full(len(self.grid), np.nan)
        self.broken = np.full(len(self.grid), not self.table.eligible[self.candidate])
        self.proven = np.zeros(len(self.grid), dtype=bool)
        self._safe_above: dict[int, bool] = {}
        self._further: list[FurtherProver] = []
        if len(self.cover) <= MAX_HELD_SCENARIOS:
            self._further = list(self._further_provers())

    @classmethod
    def proposed(
        cls, table: TableSpace, grid: SnrGrid, point: Point, candidate: int, home: int
    ) -> "Option":
        """An option with a cover of its own."""
        scenarios = table.scenarios_at(point)
        cover = Cover(scenarios, table.rate_set, single_pass=len(scenarios) > MAX_HELD_SCENARIOS)
        return cls(table, grid, point, candidate, home, cover)

    @property
    def value(self) -> FloatArray:
        """The LTAT, but -inf where the option is not evaluated or is ruled out."""
        return np.where(self.broken | np.isnan(self.ltat), -np.inf, self.ltat)

    def evaluate(self, cells: IntArray) -> None:
        """Find the LTAT in `cells`, and rule out those at whose start a limit is surely broken."""
        cells = cells[np.isnan(self.ltat[cells])]
        if not len(cells):
            return
        snr_db = self.grid.knots_db[self.grid.start[cells]]
        candidate = np.full(len(cells), self.candidate)
        total = np.zeros(len(cells))
        for prover in self.cover.provers():
            outage = prover.outage_for_choice(snr_db, candidate)
            total += prover.ltat(candidate, outage.probability)
            least = np.maximum(outage.probability - outage.error, 0)
            met = prover.met(candidate, Outage(least, np.zeros_like(least), least, least))
            if prover.exact:
                source_fails = outage.relay * outage.direct
                estimates = Ranges(least, least, source_fails, source_fails)
                further = FurtherLimits(prover.scenario, self.table.bounds)
                met &= further.met(prover.candidates.total_rate[candidate], estimates)
            self.broken[cells] |= ~met
        self.ltat[cells] = total / len(self.cover)

    def certify(self, first: int, last: int) -> None:
        """Settle the cells from `first` to `last`: as one stretch, or else one by one."""
        cells = np.arange(first, last + 1)
        cells = cells[~self.proven[cells] & ~self.broken[cells]]
        if not len(cells):
            return
        low_db = self.grid.knots_db[self.grid.low[cells]]
        high_db = self.grid.knots_db[self.grid.high[cells]]
        holds = self._holds(low_db[:1], high_db[-1:])
        if len(cells) > 1 and not holds[0]:
            holds = self._holds(low_db, high_db)
        self.proven[cells] = holds
        self.broken[cells] = ~holds

    def is_safe_above(self, cell: int) -> bool:
        """Whether every limit holds from the window of `cell` on, at all higher SNRs."""
        if cell not in self._safe_above:
            low_db = self.grid.knots_db[self.grid.low[[cell]]]
            self._safe_above[cell] = bool(self._holds(low_db, np.array([np.inf]))[0])
        return self._safe_above[cell]

    def highest_mean_power(self, low_db: float, high_db: float) -> float:
        """The most over a stretch, whose `high_db` may be inf, in any scenario."""
        return max(
            further.highest_mean_power(low_db, high_db, self.candidate)
            for further in self._further or self._further_provers()
        )

    def _holds(self, low_db: FloatArray, high_db: FloatArray) -> BoolArray:
        """Whether all limits hold over each stretch, which has the margin in it already."""
        candidate = np.full(len(low_db), self.candidate)
        holds = TableEvaluator(self.cover).holds(low_db, high_db, candidate)
        for further in self._further or self._further_provers():
            rows = np.flatnonzero(holds)
            if not len(rows):
                break
            holds[rows] = further.holds(low_db[rows], high_db[rows], candidate[rows])
        return holds

    def _further_provers(self) -> Iterator[FurtherProver]:
        return (FurtherProver(prover, self.table.bounds) for prover in self.cover.provers())
