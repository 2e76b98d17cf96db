"""Proving the limits between two SNRs by a bound, for outages that have no sampling error.

With c_r the outage after K rounds given that the source sends r of them, and q_r the relay's
outage after r rounds, summation by parts turns the model's P(K) into

    P(K) = c_1 + Σ_{r<K} q_r (c_{r+1} - c_r).

It is an average of the c_r. Every c_r and q_r falls as the mean SNR rises: the law of the fades
does not depend on it, so it raises what a receiver hears in every round of every packet, and no
modem fails more often on more. So for SNRs from a to b

    P(K) ≤ P(K)(a) + Σ_{r<K} (q_r(a) - q_r(b)) · max(c_r(a) - c_{r+1}(a), 0).

The sum vanishes without a relay, and wherever the relay is the better sender.
"""

from dataclasses import replace

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.policy.bounds.prover import LimitProver
from harqopt.optimizer.policy.bounds.stretches import cut_at_steps, cut_evenly
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MAX_LINK_DB

# A stretch whose bound exceeds a limit is cut up to this many times. A piece that is still unproven
# then lies within about 0.1% of a limit, and counts as breaking it.
MAX_CUTS = 5


class BoundingProver(LimitProver):
    """The proofs that `ExactProver` and `SteadyProver` share."""

    def bound(
        self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray, negligible: float = 0.0
    ) -> tuple[Outage, Outage]:
        """The outage at `low_db`, and a bound on it from there to `high_db`, which may be inf.

        The bound covers the rounds that a limit reads, and has the error estimates added in.
        """
        count = len(candidate)
        negligible = negligible or self.negligible
        # Only a relay makes the upper end matter, and at an infinite SNR its outage is 0.
        with_end = np.flatnonzero(np.isfinite(high_db) & self.scenario.propagation.relay)
        at_both_ends = self.outage(
            np.r_[low_db, high_db[with_end]], np.r_[candidate, candidate[with_end]], negligible
        )
        start = at_both_ends.take(np.arange(count))
        end = at_both_ends.take(count + np.arange(len(with_end)))

        # The relay's outage drops by q_r(a) - q_r(b) over the stretch.
        relay_drop = start.relay.copy()
        relay_drop[with_end] -= end.relay
        # The error of q_r is not known by itself, but its effect is part of that of P(K).
        relay_error = start.error.copy()
        relay_error[with_end] += end.error

        upper_bound = start.probability + start.error
        for rounds in self._rounds_that_may_rise():
            last = rounds - 1
            conditional, error = self.curves.conditional(low_db, candidate, rounds, negligible)
            upper, lower = conditional + error, conditional - error
            # This is max(c_r - c_{r+1}, 0), what is lost when the relay takes over a round sooner.
            harm = np.maximum(upper[:, :-1] - lower[:, 1:], 0)
            rise = (np.abs(relay_drop[:, :last]) * harm).sum(axis=1)
            rise += np.where(harm.any(axis=1), relay_error[:, last], 0)
            # An average of the c_r is never above the largest of them.
            upper_bound[:, last] = np.minimum(upper_bound[:, last] + rise, upper.max(axis=1))
        no_error = np.zeros_like(upper_bound)
        return start, replace(start, probability=np.minimum(upper_bound, 1), error=no_error)

    def holds_at(self, snr_db: FloatArray, candidate: IntArray) -> BoolArray:
        return self.met(candidate, self.outage(snr_db, candidate, self.negligible))

    def holds_by_bound(
        self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
    ) -> BoolArray:
        _, upper_bound = self.bound(low_db, self.end_db(high_db, candidate), candidate)
        return self.met(candidate, upper_bound)

    def prove(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> BoolArray:
        """Cut each piece whose bound exceeds a limit, until all hold or one breaks a limit."""
        proven = np.ones(len(candidate), dtype=bool)
        # For each piece, `stretch` gives the position of the stretch that it was cut from.
        stretch = np.arange(len(candidate))
        high_db = self.end_db(high_db, candidate)
        for _ in range(MAX_CUTS + 1):
            start, upper_bound = self.bound(low_db, high_db, candidate[stretch])
            broken_at_start = ~self.met(candidate[stretch], start)
            proven[stretch[broken_at_start]] = False
            unsettled = ~self.met(candidate[stretch], upper_bound) & proven[stretch]
            if not unsettled.any():
                return proven
            stretch, low_db, high_db = cut_evenly(
                stretch[unsettled], low_db[unsettled], high_db[unsettled]
            )
        proven[stretch] = False
        return proven

    def holds(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> BoolArray:
        """Whether the limits hold over each stretch.

        One bound on the whole stretch is tried first. Where it exceeds a limit, each dB gets a
        bound of its own. Where one of those does too, each 0.1 dB of it goes to `prove`.
        """
        holds = self.holds_by_bound(low_db, high_db, candidate)
        if holds.all():
            return holds
        stretch = np.flatnonzero(~holds)
        low_db, high_db = low_db[stretch], high_db[stretch]

        # A stretch that reaches to infinity cannot be cut up. Its part above the model's range must
        # hold by one bound, and the loop below settles the rest.
        is_infinite = np.isinf(high_db)
        top_db = np.full(len(stretch), MAX_LINK_DB)
        holds_above = self.holds_by_bound(top_db, np.full_like(top_db, np.inf), candidate[stretch])
        holds[stretch] = ~is_infinite | holds_above
        high_db = np.where(is_infinite, top_db, high_db)

        # Pieces of 1 dB get one bound each. Those still unsettled are proven in pieces of 0.1 dB.
        for steps_per_db, settle in ((1, self.holds_by_bound), (STEPS_PER_DB, self.prove)):
            stretch, low_db, high_db = cut_at_steps(stretch, low_db, high_db, steps_per_db)
            unsettled = ~settle(low_db, high_db, candidate[stretch])
            if not unsettled.any():
                return holds
            stretch, low_db, high_db = stretch[unsettled], low_db[unsettled], high_db[unsettled]
        holds[stretch] = False
        return holds

    def _rounds_that_may_rise(self) -> range:
        """The K for which a limit reads P(K), and a relay can make it rise with the SNR."""
        model = self.scenario.propagation
        if not model.relay:
            return range(0)
        if "max_mean_rounds" in self.scenario.limits or not self.scenario.harq.perfect_feedback:
            return range(2, model.rounds + 1)
        return range(max(model.rounds, 2), model.rounds + 1)
