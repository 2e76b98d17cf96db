"""What is known of each candidate at each knot, in all the scenarios of a table.

`choose.Chooser` reads this map to propose a rate for each cell, and has it evaluate or prove only
what the proposal needs. Everything else is covered by bounds, which are far cheaper. The map's
arrays are all the state of an unfinished table, so `resumable` stores them as its draft.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.policy.bounds.prover import LimitProver
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.snr_grid import SnrGrid

# For the progress bar, the first bounds take about this share of the work that is left.
FIRST_BOUNDS_SHARE = 0.05
# Any later pass over the scenarios takes about this share.
PASS_SHARE = 0.2


class Knowledge(NamedTuple):
    """Arrays (knots, candidates) that sum up all the scenarios. What they settle stays settled.

    Attributes:
        known: where the outage was evaluated.
        ltat: there, the mean over the scenarios of the LTAT less its error; elsewhere, an upper
            bound on that. A screened pair that its own outage rules out keeps its bound.
        broken: the pieces on which a limit is broken somewhere, or could not be shown to hold.
        proven: the pieces on which every limit holds throughout.
        hidden_by_error: where only the evaluator's error ruled a candidate out in some scenario.
    """

    known: BoolArray
    ltat: FloatArray
    broken: BoolArray
    proven: BoolArray
    hidden_by_error: BoolArray


class FeasibilityMap:
    """Gathers `Knowledge`, starting from that of an `earlier` run if there is one.

    `after_pass` is called after each pass over the scenarios, when the arrays agree with each
    other. Methods take arrays (n,) of knots and candidates, read in pairs.
    """

    def __init__(
        self,
        cover: Cover,
        grid: SnrGrid,
        earlier: Knowledge | None = None,
        after_pass: Callable[[], None] = lambda: None,
    ) -> None:
        self.cover, self.grid, self._after_pass = cover, grid, after_pass
        self.knowledge = earlier or _no_knowledge((len(grid.knots_db), len(cover.candidates)))
        self.known, self.ltat, self.broken, self.proven, self.hidden_by_error = self.knowledge
        if earlier is None:
            self._bound_every_pair()

    def _bound_every_pair(self) -> None:
        """Start each LTAT at the upper bound that the provers' cheap bounds on the outage give."""
        shape = self.ltat.shape
        knots, candidates = np.indices(shape).reshape(2, -1)
        for prover in self.cover.provers(FIRST_BOUNDS_SHARE):
            min_outage = prover.lower_bound(self.grid.knots_db[knots], candidates)
            max_ltat = self._apply_bound(prover, knots, candidates, min_outage)
            self.ltat += max_ltat.reshape(shape) / len(self.cover)

    def screen(self, knots: IntArray, candidates: IntArray, share: float) -> None:
        """Rule out pairs by each scenario's `rough_bound`, and bound the LTAT of the others."""
        is_open = ~self.known[knots, candidates] & ~self.broken[knots, candidates]
        knots, candidates = knots[is_open], candidates[is_open]
        max_ltat = np.zeros(len(knots))
        for number, prover in self.cover.strictest_first(share):
            if not len(knots):
                continue
            min_outage = prover.rough_bound(self.grid.knots_db[knots], candidates)
            failing = _breaks_limits(prover, candidates, min_outage)
            self._rule_out(knots, candidates, failing)
            self.cover.strictness[number] += failing.sum()
            max_ltat = (max_ltat + prover.ltat(candidates, min_outage))[~failing]
            knots, candidates = knots[~failing], candidates[~failing]
        max_ltat /= len(self.cover)
        self.ltat[knots, candidates] = np.minimum(self.ltat[knots, candidates], max_ltat)
        self._after_pass()

    def evaluate(self, knots: IntArray, candidates: IntArray, share: float = PASS_SHARE) -> None:
        """Evaluate these pairs, and bound by them the same candidates at lower knots.

        That takes about `share` of the work that is left.
        """
        new = ~self.known[knots, candidates]
        knots, candidates = knots[new], candidates[new]
        if not len(knots):
            return
        if self.cover.screened:
            self._evaluate_survivors(knots, candidates, share)
        else:
            self._evaluate_and_bound_below(knots, candidates, share)
        self.known[knots, candidates] = True
        self._after_pass()

    def _evaluate_survivors(self, knots: IntArray, candidates: IntArray, share: float) -> None:
        """A pair that surely breaks a limit in one scenario is not sampled in any further one."""
        ltat = np.zeros(len(knots))
        for number, prover in self.cover.strictest_first(share):
            if not len(knots):
                continue
            outage = prover.outage_for_choice(self.grid.knots_db[knots], candidates)
            ltat += self._apply_outage(prover, knots, candidates, outage)
            is_out = ~prover.met(candidates, outage) & ~prover.hidden_by_error(candidates, outage)
            self.hidden_by_error[knots[is_out], candidates[is_out]] = False
            self.cover.strictness[number] += is_out.sum()
            knots, candidates, ltat = knots[~is_out], candidates[~is_out], ltat[~is_out]
        self.ltat[knots, candidates] = ltat / len(self.cover)

    def _evaluate_and_bound_below(
        self, knots: IntArray, candidates: IntArray, share: float
    ) -> None:
        below = self._open_below(knots, candidates)
        lower_knots, lower_candidates = np.nonzero(below)

        # These two are summed over the scenarios.
        ltat = np.zeros(len(knots))
        max_ltat = np.zeros(len(lower_knots))
        for prover in self.cover.provers(share):
            outage = prover.outage_for_choice(self.grid.knots_db[knots], candidates)
            ltat += self._apply_outage(prover, knots, candidates, outage)
            if not len(lower_knots):
                continue
            cheap = prover.lower_bound(self.grid.knots_db[lower_knots], lower_candidates)
            implied = _implied_bounds(prover, knots, candidates, outage)
            min_outage = np.maximum(cheap, implied[lower_knots, lower_candidates])
            max_ltat += self._apply_bound(prover, lower_knots, lower_candidates, min_outage)

        self.ltat[knots, candidates] = ltat / len(self.cover)
        self.ltat[below] = np.minimum(self.ltat[below], max_ltat / len(self.cover))

    def certify(
        self, low: IntArray, high: IntArray, candidates: IntArray, share: float = PASS_SHARE
    ) -> None:
        """Settle as proven or broken the pieces from each `low` knot up to its `high` one.

        In each scenario, one bound on a whole stretch is tried first. Only where that exceeds a
        limit is the stretch proven piece by piece.
        """
        knots_db = self.grid.knots_db
        stretches = np.column_stack([low, high, candidates])
        unproven = [
            not self.proven[start:stop, candidate].all() for start, stop, candidate in stretches
        ]
        stretches = stretches[unproven]
        if not len(stretches):
            return
        low, high, candidates = stretches.T
        for prover in self.cover.provers(share):
            bounded = prover.holds_by_bound(knots_db[low], knots_db[high], candidates)
            unsettled = self._pieces(stretches[~bounded]) & ~self.proven & ~self.broken
            pieces, piece_candidates = np.nonzero(unsettled)
            if len(pieces):
                holds = prover.prove(knots_db[pieces], knots_db[pieces + 1], piece_candidates)
                self.broken[pieces, piece_candidates] = ~holds
                if prover.defers_limits and not holds.all():
                    self._mark_hidden(prover, pieces[~holds], piece_candidates[~holds])
        self.proven |= self._pieces(stretches) & ~self.broken
        self._after_pass()

    def _mark_hidden(self, prover: LimitProver, knots: IntArray, candidates: IntArray) -> None:
        """Mark those of some pairs that only the evaluator's error keeps from their limits."""
        outage = prover.outage(self.grid.knots_db[knots], candidates)
        self.hidden_by_error[knots, candidates] |= prover.hidden_by_error(candidates, outage)

    def _open_below(self, knots: IntArray, candidates: IntArray) -> BoolArray:
        """The other pairs that lie below one of these, and are neither evaluated nor ruled out."""
        # This is the highest given knot of each candidate, or -1 if it has none.
        highest = np.full(len(self.cover.candidates), -1)
        np.maximum.at(highest, candidates, knots)
        below = (np.arange(len(self.known))[:, None] < highest) & ~self.known & ~self.broken
        below[knots, candidates] = False
        return below

    def _pieces(self, stretches: IntArray) -> BoolArray:
        """The pieces within `stretches`, whose rows are a low knot, a high knot and a candidate."""
        pieces = np.zeros_like(self.known)
        for low, high, candidate in stretches:
            pieces[low:high, candidate] = True
        return pieces

    def _apply_outage(
        self, prover: LimitProver, knots: IntArray, candidates: IntArray, outage: Outage
    ) -> FloatArray:
        """Rule out the pairs whose outage breaks a limit of one scenario, and give their LTAT."""
        if prover.defers_limits:
            # A pair that may keep the limits stays open until `certify` judges it, if it is chosen.
            min_outage = np.maximum(outage.probability - outage.error, 0)
            self._apply_bound(prover, knots, candidates, min_outage)
            return prover.ltat(candidates, outage.probability)
        self.hidden_by_error[knots, candidates] |= prover.hidden_by_error(candidates, outage)
        self._rule_out(knots, candidates, ~prover.met(candidates, outage))
        # Less its error, the LTAT of a candidate that always fails is 0, and not noise that wins.
        ltat_error = prover.candidates.total_rate[candidates] * outage.error[:, -1]
        return np.maximum(prover.ltat(candidates, outage.probability) - ltat_error, 0)

    def _apply_bound(
        self, prover: LimitProver, knots: IntArray, candidates: IntArray, min_outage: FloatArray
    ) -> FloatArray:
        """Rule out pairs by lower bounds on their outages, and give upper bounds on their LTAT.

        Each limited quantity rises with every round's outage, and the LTAT falls with it.
        """
        self._rule_out(knots, candidates, _breaks_limits(prover, candidates, min_outage))
        return prover.ltat(candidates, min_outage)

    def _rule_out(self, knots: IntArray, candidates: IntArray, failing: BoolArray) -> None:
        """Mark as broken the pieces on both sides of each knot that is `failing`."""
        knots, candidates = knots[failing], candidates[failing]
        self.broken[knots, candidates] = True
        self.broken[np.maximum(knots - 1, 0), candidates] = True


def _breaks_limits(prover: LimitProver, candidates: IntArray, min_outage: FloatArray) -> BoolArray:
    """Whether each pair breaks a limit even at a lower bound on its outage."""
    at_best = Outage(min_outage, np.zeros_like(min_outage), min_outage, min_outage)
    return ~prover.met(candidates, at_best)


def _no_knowledge(shape: tuple[int, int]) -> Knowledge:
    known, broken, proven, hidden_by_error = np.zeros((4, *shape), dtype=bool)
    return Knowledge(known, np.zeros(shape), broken, proven, hidden_by_error)


def _implied_bounds(
    prover: LimitProver, knots: IntArray, candidates: IntArray, outage: Outage
) -> FloatArray:
    """The lower bounds (knots, candidates, rounds) that outages put on those at lower SNRs."""
    bounds = np.zeros((knots.max() + 1, len(prover.candidates), outage.probability.shape[1]))
    bounds[knots, candidates] = prover.lower_bound_below(outage)
    # Each knot takes the highest bound from itself and the knots above it.
    return np.maximum.accumulate(bounds[::-1], axis=0)[::-1]
