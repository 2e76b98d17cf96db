"""The member for each cell of a table: propose the best that is not ruled out, then prove it.

An upper bound stands in for each LTAT until it is evaluated, and a member counts as feasible until
it is shown not to be. So a proposal that is all evaluated and proven is the best there is.
"""

from collections.abc import Sequence

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.optimizer.policy.feasibility import PASS_SHARE, FeasibilityMap
from harqopt.optimizer.policy.monotone import best_ascending
from harqopt.optimizer.policy.snr_grid import runs
from harqopt.results.policy.table import NO_RATE

# Every so many cells are evaluated first. Their bounds spare most of the work between them. Each
# stride comes with the share that it takes of the work that is left, roughly.
STRIDES = {48: 0.1, 8: 0.2, 1: 0.55}
# Sampled LTATs within this share of each other count as equal.
FLICKER = 0.005
# Of the time that a sampled table takes, roughly.
SCOUTING_SHARE = 0.8
# The cells added above the span when the last rate is not yet safe for good; doubled each time.
FIRST_EXTENSION = 16
# The weight of a cell above the span in a monotone table: it only breaks ties within the span.
ABOVE_SPAN = 1e-6
# Added to every LTAT, so that a feasible rate beats no rate even if it delivers nothing.
MIN_WORTH = 1e-6


class Chooser:
    """Chooses for all the scenarios that a table covers."""

    def __init__(self, feasibility: FeasibilityMap) -> None:
        self.map, self.grid, self.cover = feasibility, feasibility.grid, feasibility.cover

    def choose(self, *, monotone: bool) -> IntArray:
        """A member or `NO_RATE` for each cell, up to one from which the choice holds for good."""
        grid, extension = self.grid, 0
        while True:
            cells = min(grid.span + extension, len(grid))
            at_top = cells == len(grid)
            choice = self._settle(cells, monotone, must_last=monotone and at_top)
            above = np.arange(grid.span - 1, cells)
            above = above[choice[above] != NO_RATE]
            lasting = above[self._lasts(above, choice[above])]
            if len(lasting):
                return choice[: lasting[0] + 1]
            if at_top:  # nothing is promised beyond the model's range
                return np.append(choice, NO_RATE)
            extension = 2 * extension or FIRST_EXTENSION

    def ltat(self, cells: int) -> FloatArray:
        """The mean LTAT (cells, members) at the start of the first cells, or a bound on it."""
        return self.map.ltat[self.grid.start[:cells]]

    def doubtful(self, choice: IntArray) -> IntArray:
        """The cells where the evaluator's error alone ruled out a better member."""
        ltat, start = self.ltat(len(choice) - 1), self.grid.start[: len(choice) - 1]
        better = ltat > chosen(ltat, choice[:-1])[:, None]
        return np.flatnonzero((self.map.doubtful[start] & better).any(axis=1))

    def contenders(self, cells: int, stride: int) -> BoolArray:
        """In every `stride`-th cell, the members that may beat the best known at a lower SNR.

        A higher SNR need not deliver more. So this only orders the work, and rules nothing out.
        """
        worth = self._worth(cells)
        best = np.where(self._known(cells), worth, 0).max(axis=1, initial=0)
        wanted = worth >= np.maximum.accumulate(best)[:, None]
        wanted[np.arange(cells)[::-1] % stride > 0] = False
        return np.asarray(wanted)

    def evaluate(self, wanted: BoolArray, share: float = PASS_SHARE) -> None:
        cells, candidates = np.nonzero(wanted)
        self.map.evaluate(self.grid.start[cells], candidates, share)

    def _scout(self, cells: int) -> None:
        """Evaluate the members that are likely to win, in an order that rules out most others."""
        if self.cover.exact:
            for stride, share in STRIDES.items():
                self.evaluate(self.contenders(cells, stride), share)
            return
        # Without bounds from other SNRs, only its rate bounds a member's LTAT.
        order = np.argsort(-self.cover.rate_set.rate, kind="stable")
        for tried, candidate in enumerate(order):
            worth = self._worth(cells)
            best = np.where(self._known(cells), worth, 0).max(axis=1, initial=0)
            wanted = np.zeros(worth.shape, dtype=bool)
            wanted[:, candidate] = worth[:, candidate] >= best
            self.evaluate(wanted, SCOUTING_SHARE / (len(order) - SCOUTING_SHARE * tried))

    def _settle(self, cells: int, monotone: bool, must_last: bool) -> IntArray:
        self._scout(cells)
        candidates = np.arange(len(self.cover.rate_set))
        final = self._lasts(np.full_like(candidates, cells - 1), candidates) if must_last else True
        while True:
            worth, known = self._worth(cells), self._known(cells)
            worth[-1] = np.where(final, worth[-1], -np.inf)
            if monotone:
                weight = np.where(np.arange(cells) < self.grid.span, 1, ABOVE_SPAN)
                choice = best_ascending((worth + MIN_WORTH) * weight[:, None])
            else:
                choice = np.where(worth.max(axis=1) >= 0, worth.argmax(axis=1), NO_RATE)
                if not self.cover.exact:
                    choice = without_flicker(choice, np.where(known, worth, -np.inf))
            used = np.flatnonzero(choice != NO_RATE)
            if not known[used, choice[used]].all():
                best = np.where(known, worth, 0).max(axis=1, keepdims=True)
                self.evaluate(worth >= (0 if monotone else best))
                continue
            self._certify(choice)
            if (self._worth(cells)[used, choice[used]] >= 0).all():
                return choice

    def _certify(self, choice: IntArray) -> None:
        first, last = runs(choice)
        first, last = (ends[choice[ends] != NO_RATE] for ends in (first, last))
        self.map.certify(self.grid.low[first], self.grid.high[last], choice[first])

    def _worth(self, cells: int) -> FloatArray:
        """As `ltat`, but -inf where a member is ruled out in any scenario."""
        broken = self.map.broken & ~self.map.proven
        return np.where(self.grid.touched(broken)[:cells], -np.inf, self.ltat(cells))

    def _known(self, cells: int) -> BoolArray:
        return self.map.known[self.grid.start[:cells]]

    def _lasts(self, cells: IntArray, candidates: IntArray) -> BoolArray:
        """Whether each member is sure to meet the limits at all SNRs above its cell's window."""
        lasts = np.ones(len(cells), dtype=bool)
        for prover in self.cover.provers(PASS_SHARE):
            if not lasts.any():
                break
            low_db = self.grid.knots_db[self.grid.high[cells[lasts]]]
            high_db = np.full_like(low_db, np.inf)
            lasts[lasts] = prover.holds_by_bound(low_db, high_db, candidates[lasts])
        return lasts


def prime(choosers: Sequence[Chooser]) -> None:
    """Evaluate together what tables that differ only in their limits need within the span.

    They share their curves, and most of the cost lies in the first member at each SNR.
    """
    grid = choosers[0].grid
    if len(choosers) == 1 or not choosers[0].cover.exact:
        return
    for stride, share in STRIDES.items():
        wanted = [chooser.contenders(grid.span, stride) for chooser in choosers]
        cells, candidates = np.nonzero(np.any(wanted, axis=0))
        if not len(cells):
            continue
        passes = [chooser.cover.provers(share / len(choosers)) for chooser in choosers]
        for provers in zip(*passes, strict=True):
            strictest = min(provers, key=lambda prover: prover.negligible)
            strictest.outage(grid.knots_db[grid.start[cells]], candidates)
        for chooser, own in zip(choosers, wanted, strict=True):
            chooser.evaluate(own, share=0.0)


def without_flicker(choice: IntArray, ltat: FloatArray) -> IntArray:
    """`choice`, less each stretch that interrupts one member for a gain within the sampling error.

    >>> ltat = np.array([[2.0, 1.9], [2.0, 2.001], [2.0, 1.9], [2.0, 2.5]])
    >>> without_flicker(ltat.argmax(axis=1), ltat).tolist()
    [0, 0, 0, 1]
    """
    choice, (first, last) = choice.copy(), runs(choice)
    for start, stop in zip(first[1:-1], last[1:-1] + 1, strict=True):
        around, own = choice[start - 1], choice[start]
        if NO_RATE not in (around, own) and around == choice[stop]:
            close = ltat[start:stop, around] >= (1 - FLICKER) * ltat[start:stop, own]
            choice[start:stop] = around if close.all() else own
    return choice


def chosen(ltat: FloatArray, choice: IntArray) -> FloatArray:
    """The LTAT of each cell's member, and 0 where it has none."""
    return np.where(choice == NO_RATE, 0, ltat[np.arange(len(choice)), choice])
