"""What is known of each member at each knot in one scenario, evaluated only on demand."""

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.policy.prover import LimitProver, limits_of
from harqopt.optimizer.policy.snr_grid import SnrGrid


class FeasibilityMap:
    """Arrays over (knots, members) that only ever gain knowledge.

    Attributes:
        known: where the outage was evaluated.
        ltat: there, the LTAT less its error; elsewhere, an upper bound on it.
        broken: the pieces on which a limit is broken somewhere, or could not be shown to hold.
        proven: the pieces on which every limit holds throughout.
        doubtful: where only the evaluator's error ruled a member out.
    """

    def __init__(self, prover: LimitProver, grid: SnrGrid) -> None:
        self.prover, self.grid = prover, grid
        shape = (len(grid.knots_db), len(prover.rate_set))
        self.known, self.broken, self.proven, self.doubtful = np.zeros((4, *shape), dtype=bool)
        self.ltat = np.full(shape, np.inf)

        # A lower bound on the outage after each round, at the knot and at all SNRs below it.
        knots, members = np.indices(shape).reshape(2, -1)
        self._least = prover.least(grid.knots_db[knots], members).reshape(*shape, -1)
        self._apply_bounds(np.ones(shape, dtype=bool))

    def evaluate(self, knots: IntArray, members: IntArray) -> None:
        new = ~self.known[knots, members]
        knots, members = knots[new], members[new]
        if not len(knots):
            return
        outage = self.prover.outage(self.grid.knots_db[knots], members)
        rate = self.prover.rate_set.rate[members]
        self.known[knots, members] = True
        # Less its error, the LTAT of a hopeless member is 0 and not noise that could win.
        self.ltat[knots, members] = np.maximum(
            self.prover.ltat(members, outage.probability) - rate * outage.error[:, -1], 0
        )
        limits, promise = (
            limits_of(self.prover.scenario, len(rate)),
            self.prover.curves.model.promise,
        )
        self.doubtful[knots, members] = limits.hidden_by_error(
            rate, outage, promise
        ) & self.prover.allowed(members)
        failing = ~self.prover.met(members, outage)
        for piece in (knots, np.maximum(knots - 1, 0)):
            self.broken[piece[failing], members[failing]] = True
        if self.prover.curves.model.sampled:
            return

        # P(K) ≥ q_{K-1} d_K, the chance that the source sends K rounds in vain, which is monotone.
        in_vain = outage.direct.copy()
        in_vain[:, 1:] *= outage.relay[:, :-1]
        least = in_vain * (1 - promise.relative) - outage.error - self.prover.negligible
        raised = np.zeros_like(self._least[: knots.max() + 1])
        raised[knots, members] = least
        raised = np.maximum.accumulate(raised[::-1], axis=0)[::-1]
        changed = np.zeros_like(self.known)
        changed[: len(raised)] = (raised > self._least[: len(raised)]).any(axis=-1)
        np.maximum(self._least[: len(raised)], raised, out=self._least[: len(raised)])
        self._apply_bounds(changed)

    def certify(self, low: IntArray, high: IntArray, members: IntArray) -> None:
        """Settle as proven or broken the pieces from each `low` knot up to its `high` one."""
        knots_db, needed = self.grid.knots_db, np.zeros_like(self.known)
        stretches = np.column_stack([low, high, members])
        stretches = stretches[[not self.proven[a:b, member].all() for a, b, member in stretches]]
        if not len(stretches):
            return
        low, high, members = stretches.T
        sure = self.prover.sure(knots_db[low], knots_db[high], members)
        for (a, b, member), at_once in zip(stretches, sure, strict=True):
            (self.proven if at_once else needed)[a:b, member] = True

        pieces, members = np.nonzero(needed & ~self.proven)
        self.evaluate(np.r_[pieces, pieces + 1], np.r_[members, members])
        pieces, members = np.nonzero(needed & ~self.proven & ~self.broken)
        if len(pieces):
            holds = self.prover.prove(knots_db[pieces], knots_db[pieces + 1], members)
            self.proven[pieces, members], self.broken[pieces, members] = holds, ~holds

    def _apply_bounds(self, changed: BoolArray) -> None:
        """Cap the LTAT, and rule out members, by the lower bounds on the outage."""
        knots, members = np.nonzero(changed & ~self.known)
        least: FloatArray = self._least[knots, members]
        self.ltat[knots, members] = self.prover.ltat(members, least)
        failing = ~self.prover.met(members, Outage(least, np.zeros_like(least), least, least))
        for piece in (knots, np.maximum(knots - 1, 0)):
            self.broken[piece[failing], members[failing]] = True
