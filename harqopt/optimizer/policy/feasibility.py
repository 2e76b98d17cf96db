"""What is known of each member at each knot in all the scenarios of a table, found on demand."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.policy.bounds.prover import LimitProver, limits_of
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.snr_grid import SnrGrid

# The shares of the work that is left which the first bounds take, and any later pass, roughly.
FIRST_BOUNDS_SHARE, PASS_SHARE = 0.05, 0.2


class Knowledge(NamedTuple):
    """Arrays over (knots, members) that only ever gain. Their size is that of one scenario's.

    Attributes:
        known: where the outage was evaluated.
        ltat: there, the mean over the scenarios of the LTAT less its error; elsewhere, an upper
            bound on that.
        broken: the pieces on which a limit is broken somewhere, or could not be shown to hold.
        proven: the pieces on which every limit holds throughout.
        doubtful: where, in some scenario, only the evaluator's error ruled a member out.
    """

    known: BoolArray
    ltat: FloatArray
    broken: BoolArray
    proven: BoolArray
    doubtful: BoolArray


class FeasibilityMap:
    """Gathers `Knowledge`, from that of an `earlier` run if there is one.

    `gained` is called after each pass over the scenarios, when the arrays agree with each other.
    """

    def __init__(
        self,
        cover: Cover,
        grid: SnrGrid,
        earlier: Knowledge | None = None,
        gained: Callable[[], None] = lambda: None,
    ) -> None:
        self.cover, self.grid, self._gained = cover, grid, gained
        shape = (len(grid.knots_db), len(cover.rate_set))
        known, broken, proven, doubtful = np.zeros((4, *shape), dtype=bool)
        self.knowledge = earlier or Knowledge(known, np.zeros(shape), broken, proven, doubtful)
        self.known, self.ltat, self.broken, self.proven, self.doubtful = self.knowledge
        if earlier is None:
            knots, candidates = np.indices(shape).reshape(2, -1)
            for prover in cover.provers(FIRST_BOUNDS_SHARE):
                least = prover.least(grid.knots_db[knots], candidates)
                most_ltat = self._bound(prover, knots, candidates, least)
                self.ltat += most_ltat.reshape(shape) / len(cover)

    def evaluate(self, knots: IntArray, candidates: IntArray, share: float = PASS_SHARE) -> None:
        """Evaluate these pairs, and bound by them the same members at lower knots.

        That takes about `share` of the work that is left.
        """
        new = ~self.known[knots, candidates]
        knots, candidates = knots[new], candidates[new]
        if not len(knots):
            return
        highest = np.full(len(self.cover.rate_set), -1)
        np.maximum.at(highest, candidates, knots)
        below = (np.arange(len(self.known))[:, None] < highest) & ~self.known & ~self.broken
        below[knots, candidates] = False
        lower_knots, lower_candidates = np.nonzero(below)

        ltat, most_ltat = np.zeros(len(knots)), np.zeros(len(lower_knots))
        for prover in self.cover.provers(share):
            outage = prover.outage(self.grid.knots_db[knots], candidates)
            ltat += self._judge(prover, knots, candidates, outage)
            if not len(lower_knots):
                continue
            least = prover.least(self.grid.knots_db[lower_knots], lower_candidates)
            implied = self._least_below(prover, knots, candidates, outage)
            least = np.maximum(least, implied[lower_knots, lower_candidates])
            most_ltat += self._bound(prover, lower_knots, lower_candidates, least)
        self.known[knots, candidates], self.ltat[knots, candidates] = True, ltat / len(self.cover)
        self.ltat[below] = np.minimum(self.ltat[below], most_ltat / len(self.cover))
        self._gained()

    def certify(self, low: IntArray, high: IntArray, candidates: IntArray) -> None:
        """Settle as proven or broken the pieces from each `low` knot up to its `high` one."""
        knots_db, stretches = self.grid.knots_db, np.column_stack([low, high, candidates])
        stretches = stretches[
            [not self.proven[a:b, candidate].all() for a, b, candidate in stretches]
        ]
        if not len(stretches):
            return
        low, high, candidates = stretches.T
        for prover in self.cover.provers(PASS_SHARE):
            unsure = stretches[~prover.holds_by_bound(knots_db[low], knots_db[high], candidates)]
            pieces, own = np.nonzero(self._pieces(unsure) & ~self.proven & ~self.broken)
            if len(pieces):
                holds = prover.prove(knots_db[pieces], knots_db[pieces + 1], own)
                self.broken[pieces, own] = ~holds
        self.proven |= self._pieces(stretches) & ~self.broken
        self._gained()

    def _pieces(self, stretches: IntArray) -> BoolArray:
        """Those of the `stretches`, each of which is a low knot, a high knot and a member."""
        pieces = np.zeros_like(self.known)
        for low, high, candidate in stretches:
            pieces[low:high, candidate] = True
        return pieces

    def _judge(
        self, prover: LimitProver, knots: IntArray, candidates: IntArray, outage: Outage
    ) -> FloatArray:
        """Rule out the pairs whose outage breaks a limit of one scenario, and give their LTAT."""
        rate, promise = prover.rate_set.rate[candidates], prover.curves.model.promise
        hidden = limits_of(prover.scenario, len(rate)).hidden_by_error(rate, outage, promise)
        self.doubtful[knots, candidates] |= hidden & prover.eligibility.allowed[candidates]
        self._rule_out(knots, candidates, ~prover.met(candidates, outage))
        # Less its error, the LTAT of a hopeless member is 0 and not noise that could win.
        return np.maximum(
            prover.ltat(candidates, outage.probability) - rate * outage.error[:, -1], 0
        )

    def _least_below(
        self, prover: LimitProver, knots: IntArray, candidates: IntArray, outage: Outage
    ) -> FloatArray:
        """The lower bounds (knots, candidates, rounds) that outages put on those at lower SNRs."""
        least = np.zeros((knots.max() + 1, len(prover.rate_set), outage.probability.shape[1]))
        least[knots, candidates] = prover.least_below(outage)
        return np.maximum.accumulate(least[::-1], axis=0)[::-1]

    def _bound(
        self, prover: LimitProver, knots: IntArray, candidates: IntArray, least: FloatArray
    ) -> FloatArray:
        """Rule out pairs by lower bounds on their outages, and give the most LTAT that is left.

        Each limited quantity rises with every round's outage, and the LTAT falls with it.
        """
        at_best = Outage(least, np.zeros_like(least), least, least)
        self._rule_out(knots, candidates, ~prover.met(candidates, at_best))
        return prover.ltat(candidates, least)

    def _rule_out(self, knots: IntArray, candidates: IntArray, failing: BoolArray) -> None:
        for piece in (knots, np.maximum(knots - 1, 0)):
            self.broken[piece[failing], candidates[failing]] = True
