"""The candidate for each cell of a table: propose the best that is not ruled out, then prove it.

An upper bound stands in for each LTAT until it is evaluated, and a candidate counts as feasible
until it is shown not to be. So a proposal that is all evaluated and proven is the best there is.

A choice is an array (cells,) of candidates, with `NO_RATE` where there is none. The facts behind it
are kept in a `FeasibilityMap`, and `tables` merges the finished choice into rows.
"""

from collections.abc import Sequence

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.optimizer.policy.feasibility import PASS_SHARE, FeasibilityMap
from harqopt.optimizer.policy.monotone import best_ascending
from harqopt.optimizer.policy.snr_grid import runs
from harqopt.optimizer.policy.ties import (
    SAMPLED_LTAT_TIE,
    WIDEBAND_LTAT_TIE,
    with_few_rows,
    without_noisy_switches,
)
from harqopt.results.policy.table import NO_RATE

# Every 48th cell is evaluated first, and then every 8th, since their bounds spare most of the work
# between them. For the progress bar, each stride takes about this share of the work that is left.
SHARE_BY_STRIDE = {48: 0.1, 8: 0.2, 1: 0.55}
# Where sampled outages fall with the SNR, each candidate's cells are taken in these strides.
FALLING_STRIDES = (32, 4, 1)
# Where a monotone sampled proposal rests on a bound, so many cells on either side are evaluated
# with it. Fewer would take more proposals, and more would sample what no proposal needs.
NEARBY_CELLS = 8
# For the progress bar, screening takes about this share of a sampled table's time, and evaluating a
# leader in every cell this share of what is left.
SCREENING_SHARE = 0.15
LEADERS_SHARE = 0.25
# Without screening the first evaluations take this share, and the proofs of a proposal this share
# of what is left.
EVALUATIONS_SHARE = 0.3
PROOFS_SHARE = 0.7
# On reports the proofs take only this share, since the search for the worst values follows.
PROOFS_SHARE_ON_REPORTS = 0.1
# This many cells are added above the span if the last rate is not yet safe at all higher SNRs. The
# number doubles each time, so that a distant end takes few attempts.
FIRST_EXTENSION = 16
# In a monotone table, a cell above the span has this weight. It only breaks ties within the span.
ABOVE_SPAN_WEIGHT = 1e-6
# This is added to every LTAT, so that a feasible rate beats no rate even if it delivers nothing.
FEASIBLE_BONUS = 1e-6


class Chooser:
    """Chooses for all the scenarios that a table covers.

    Where `cells` is a number, a method works on that many cells from the bottom of the grid.
    """

    def __init__(self, feasibility: FeasibilityMap) -> None:
        self.map = feasibility
        self.grid = feasibility.grid
        self.cover = feasibility.cover

    def choose(self, *, monotone: bool) -> IntArray:
        """The choice for the span, and on up to a cell whose rate is safe at all higher SNRs."""
        grid = self.grid
        extension = 0
        while True:
            cells = min(grid.span + extension, len(grid))
            at_top = cells == len(grid)
            choice = self._best_proven(cells, monotone, must_end_safe=monotone and at_top)

            # The table can end at the span's last cell, or at any above it that has a rate.
            last_cells = np.arange(grid.span - 1, cells)
            last_cells = last_cells[choice[last_cells] != NO_RATE]
            safe_last_cells = last_cells[self._safe_above(last_cells, choice[last_cells])]
            if len(safe_last_cells):
                return choice[: safe_last_cells[0] + 1]
            if at_top:
                # Nothing is promised beyond the model's range.
                return np.append(choice, NO_RATE)
            extension = max(2 * extension, FIRST_EXTENSION)

    def ltat(self, cells: int) -> FloatArray:
        """The mean LTAT (cells, candidates) at the start of each cell, or an upper bound on it."""
        return self.map.ltat[self.grid.start[:cells]]

    def hidden_by_error(self, choice: IntArray) -> IntArray:
        """The cells where the evaluator's error alone ruled out a better candidate."""
        cells = len(choice) - 1
        ltat = self.ltat(cells)
        better = ltat > chosen_ltat(ltat, choice[:-1])[:, None]
        hidden = self.map.hidden_by_error[self.grid.start[:cells]]
        return np.flatnonzero((hidden & better).any(axis=1))

    def contenders(self, cells: int, stride: int) -> BoolArray:
        """In every `stride`-th cell, the candidates that may beat the best known at a lower SNR.

        A higher SNR need not deliver more. So this only orders the work, and rules nothing out.
        """
        ltat = self._feasible_ltat(cells)
        best = np.where(self._known(cells), ltat, 0).max(axis=1, initial=0)
        wanted = ltat >= np.maximum.accumulate(best)[:, None]
        # Strides count from the top, since an outage bounds only those at lower SNRs.
        below_top = np.arange(cells)[::-1]
        wanted[below_top % stride > 0] = False
        return np.asarray(wanted)

    def evaluate(self, wanted: BoolArray, share: float = PASS_SHARE) -> None:
        """Evaluate the pairs that are `wanted`, (cells, candidates), at the start of each cell."""
        cells, candidates = np.nonzero(wanted)
        self.map.evaluate(self.grid.start[cells], candidates, share)

    def _evaluate_likely_winners(self, cells: int) -> None:
        """Evaluate the candidates that are likely to win, in an order that rules out the rest."""
        if self.cover.exact:
            for stride, share in SHARE_BY_STRIDE.items():
                self.evaluate(self.contenders(cells, stride), share)
            return
        if self.cover.screened:
            self._evaluate_leaders(cells)
            return
        # At first, only its rate bounds a candidate's LTAT.
        by_falling_rate = np.argsort(-self.cover.max_ltat, kind="stable")
        for tried, candidate in enumerate(by_falling_rate):
            # These shares of the work that is left give each candidate an equal part of the whole.
            parts_left = len(by_falling_rate) - EVALUATIONS_SHARE * tried
            share = EVALUATIONS_SHARE / parts_left
            strides = FALLING_STRIDES if self.cover.falling else (1,)
            for stride in strides:
                self.evaluate(self._may_win(cells, candidate, stride), share / len(strides))

    def _evaluate_leaders(self, cells: int) -> None:
        """Screen every pair, and evaluate the best bound of each cell until a value is the best."""
        at, candidates = np.indices((cells, len(self.cover.candidates))).reshape(2, -1)
        self.map.screen(self.grid.start[at], candidates, SCREENING_SHARE)
        while True:
            ltat = self._feasible_ltat(cells)
            best = ltat.max(axis=1, keepdims=True)
            # Those that tie with the leader are needed too, to keep noise from adding rows.
            leading = (ltat >= (1 - SAMPLED_LTAT_TIE) * best) & (best >= 0) & ~self._known(cells)
            if not leading.any():
                return
            self.evaluate(leading, LEADERS_SHARE * leading.any(axis=1).mean())

    def _may_win(self, cells: int, candidate: int, stride: int) -> BoolArray:
        """Every `stride`-th cell, from the top, in which `candidate` may match the best so far."""
        ltat = self._feasible_ltat(cells)
        best = np.where(self._known(cells), ltat, 0).max(axis=1, initial=0)
        if self.cover.wideband:
            best *= 1 - WIDEBAND_LTAT_TIE
        wanted = np.zeros(ltat.shape, dtype=bool)
        wanted[np.flatnonzero(ltat[:, candidate] >= best)[::-1][::stride], candidate] = True
        return wanted

    def _best_proven(self, cells: int, monotone: bool, must_end_safe: bool) -> IntArray:
        """Propose, evaluate and prove, until every cell of a proposal is proven.

        With `must_end_safe`, the last cell takes only a rate that is safe at all higher SNRs.
        """
        self._evaluate_likely_winners(cells)
        candidates = np.arange(len(self.cover.candidates))
        may_end = np.ones(len(candidates), dtype=bool)
        if must_end_safe:
            may_end = self._safe_above(np.full_like(candidates, cells - 1), candidates)

        while True:
            ltat = self._feasible_ltat(cells)
            ltat[-1, ~may_end] = -np.inf
            known = self._known(cells)
            choice = self._propose(ltat, known, monotone)
            used = np.flatnonzero(choice != NO_RATE)
            if known[used, choice[used]].all():
                self._certify(choice)
                # A candidate that the proof has ruled out now has the LTAT -inf.
                if (self._feasible_ltat(cells)[used, choice[used]] >= 0).all():
                    return choice
            elif monotone and not self.cover.exact:
                self.evaluate(_near(choice, ltat.shape[1]) & (ltat >= 0))
            elif monotone:
                # The best ascending path may pass through any feasible candidate.
                self.evaluate(ltat >= 0)
            else:
                best_known = np.where(known, ltat, 0).max(axis=1, keepdims=True)
                self.evaluate(ltat >= best_known)

    def _propose(self, ltat: FloatArray, known: BoolArray, monotone: bool) -> IntArray:
        """The best choice by `_feasible_ltat`, whose values are mere bounds unless `known`."""
        if monotone:
            weight = np.where(np.arange(len(ltat)) < self.grid.span, 1, ABOVE_SPAN_WEIGHT)
            return best_ascending((ltat + FEASIBLE_BONUS) * weight[:, None], self.cover.candidates)
        choice = np.where(ltat.max(axis=1) >= 0, ltat.argmax(axis=1), NO_RATE)
        if self.cover.exact:
            return choice
        known_ltat = np.where(known, ltat, -np.inf)
        if not self.cover.wideband:
            return without_noisy_switches(choice, known_ltat)
        if (known_ltat.max(axis=1) < ltat.max(axis=1)).any():
            # A bound still leads in some cell, and is evaluated first.
            return choice
        return with_few_rows(known_ltat)

    def _certify(self, choice: IntArray) -> None:
        """Settle each run of one candidate, over the windows of all its cells."""
        first, last = runs(choice)
        has_rate = choice[first] != NO_RATE
        first, last = first[has_rate], last[has_rate]
        low, high, candidates = self.grid.low[first], self.grid.high[last], choice[first]
        if not self.cover.wideband:
            self.map.certify(low, high, candidates)
            return
        # Here a proof can take seconds, so each run moves the progress bar and the draft.
        share = PROOFS_SHARE if self.cover.falling else PROOFS_SHARE_ON_REPORTS
        for run in np.arange(len(first))[:, None]:
            self.map.certify(low[run], high[run], candidates[run], share / len(first))

    def _feasible_ltat(self, cells: int) -> FloatArray:
        """As `ltat`, but -inf where a candidate is ruled out in any scenario."""
        broken = self.map.broken & ~self.map.proven
        return np.where(self.grid.touched(broken)[:cells], -np.inf, self.ltat(cells))

    def _known(self, cells: int) -> BoolArray:
        """Where `ltat` is a value, and not a bound."""
        return self.map.known[self.grid.start[:cells]]

    def _safe_above(self, cell: IntArray, candidate: IntArray) -> BoolArray:
        """Whether each candidate is sure to meet the limits at all SNRs above its cell's window."""
        safe = np.ones(len(cell), dtype=bool)
        for prover in self.cover.provers(PASS_SHARE):
            if not safe.any():
                break
            low_db = self.grid.knots_db[self.grid.high[cell[safe]]]
            high_db = np.full_like(low_db, np.inf)
            safe[safe] = prover.holds_by_bound(low_db, high_db, candidate[safe])
        return safe


def evaluate_together(choosers: Sequence[Chooser]) -> None:
    """Evaluate together what tables that differ only in their limits need within the span.

    They share their curves, and most of the cost lies in the first candidate at each SNR.
    """
    grid = choosers[0].grid
    if len(choosers) == 1 or not choosers[0].cover.exact:
        return
    for stride, share in SHARE_BY_STRIDE.items():
        wanted = [chooser.contenders(grid.span, stride) for chooser in choosers]
        cells, candidates = np.nonzero(np.any(wanted, axis=0))
        if not len(cells):
            continue
        # The strictest prover of each scenario fills the shared cache, and the others read it.
        provers_by_table = [chooser.cover.provers(share / len(choosers)) for chooser in choosers]
        for provers in zip(*provers_by_table, strict=True):
            strictest = min(provers, key=lambda prover: prover.negligible)
            strictest.outage(grid.knots_db[grid.start[cells]], candidates)
        for chooser, own in zip(choosers, wanted, strict=True):
            chooser.evaluate(own, share=0.0)


def _near(choice: IntArray, candidates: int) -> BoolArray:
    """The pairs (cells, candidates) that lie within `NEARBY_CELLS` of a cell with that choice."""
    near = np.zeros((len(choice), candidates), dtype=bool)
    for first, last in zip(*runs(choice), strict=True):
        if choice[first] != NO_RATE:
            near[max(first - NEARBY_CELLS, 0) : last + 1 + NEARBY_CELLS, choice[first]] = True
    return near


def chosen_ltat(ltat: FloatArray, choice: IntArray) -> FloatArray:
    """The LTAT of each cell's candidate, and 0 where it has none."""
    return np.where(choice == NO_RATE, 0, ltat[np.arange(len(choice)), choice])
