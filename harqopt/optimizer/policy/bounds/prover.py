"""The members of a rate set in one scenario: their outage at any SNR, and bounds between SNRs.

With c_r the outage after K rounds given that the source sends r of them, and q_r the relay's
outage after r rounds, summation by parts turns the model's P(K) into

    P(K) = c_1 + Σ_{r<K} q_r (c_{r+1} - c_r).

It is an average of the c_r. Every c_r and q_r falls as the mean SNR rises: the law of the fades
does not depend on it, so it raises what a receiver hears in every round of every packet, and no
modem fails more often on more. So for SNRs from a to b

    P(K) ≤ P(K)(a) + Σ_{r<K} (q_r(a) - q_r(b)) · max(c_r(a) - c_{r+1}(a), 0).

The sum vanishes without a relay, and wherever the relay is the better sender.

A modem's model may err by its allowance either way. Outages are computed with every link weaker by
it, which by the same argument is the worst side unless a relay can take over. If one can, a stretch
goes on for twice the allowance: on the mean, better receivers are the same as a higher SNR.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import NEGLIGIBLE
from harqopt.optimizer.limits import UNSEEN_ROUNDS, Limits
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.results.policy.carrier import eligibility_in
from harqopt.results.policy.scenario import PolicyScenario
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.rates.eligibility import Eligibility
from harqopt.scenarios.rates.rate_set import RateSet

# A stretch that the bound leaves open is cut into so many pieces, up to so many times. What is
# still open then lies within about 0.1% of a limit, and counts as breaking it.
PIECES, MAX_CUTS = 4, 5
# An outage this far below its limit changes no decision, and is costly to resolve.
NEGLIGIBLE_SHARE = 1e-6
# The further shares of a modem's allowance that are tried where it is no shift along the axis. They
# lie about 0.15 dB apart. More would resolve a sharper peak, and each is a curve to sample.
OTHER_ALLOWANCE_SHARES = (0.5, 0.0, -0.5, -1.0)


def limits_of(scenario: PolicyScenario, count: int) -> Limits:
    values = {name: np.full(count, scenario.limits.get(name, np.inf)) for name in QUANTITY_LIMITS}
    return Limits.of(values, scenario.harq)


@dataclass(frozen=True, eq=False)
class LimitProver:
    """A scenario and its curves. Methods take arrays of SNRs and members, read in pairs."""

    scenario: PolicyScenario
    curves: OutageCache
    # Whether a stretch is settled by bounds, so that its pieces may pass where the whole does not.
    by_bounds: ClassVar[bool] = True

    @property
    def rate_set(self) -> RateSet:
        return self.curves.rate_set

    @cached_property
    def two_sided(self) -> bool:
        """Whether receivers that are better than the modem's model may lose more packets."""
        return self.scenario.propagation.relayed and bool(self.curves.allowances_db.any())

    @cached_property
    def other_sides(self) -> list[Self]:
        """Provers across the rest of the allowance, if this one's end need not be the worst."""
        if not self.two_sided:
            return []
        return [
            replace(self, curves=OutageCache(self.scenario, self.rate_set, share))
            for share in OTHER_ALLOWANCE_SHARES
        ]

    def end_db(self, high_db: FloatArray, candidate: IntArray) -> FloatArray:
        """How far stretches up to `high_db` must be checked, for the sake of the allowance."""
        if not self.two_sided or self.scenario.propagation.on_reports:
            return high_db
        return high_db + 2 * self.curves.allowances_db[candidate]

    @cached_property
    def negligible(self) -> float:
        """An outage too small to matter to any limit, or to the LTAT."""
        limits = self.scenario.limits
        if "max_mean_rounds" in limits:
            return UNSEEN_ROUNDS * NEGLIGIBLE_SHARE
        return min(limits["outage_target"], limits.get("first_outage_target", 1)) * NEGLIGIBLE_SHARE

    def outage(self, snr_db: FloatArray, candidate: IntArray, negligible: float = 0.0) -> Outage:
        """The outage after each round; by default, resolved only as far as the limits need."""
        return self.curves.outage(snr_db, candidate, negligible or self.negligible)

    def met(self, candidate: IntArray, outage: Outage) -> BoolArray:
        met = limits_of(self.scenario, len(candidate)).met(self.rate_set.rate[candidate], outage)
        return met & self.eligibility.allowed[candidate]

    @cached_property
    def eligibility(self) -> Eligibility:
        """Which candidates may be sent at all, by the caps and by the carrier."""
        return eligibility_in(self.scenario, self.rate_set)

    def lost(self, probability: FloatArray) -> FloatArray:
        return self.scenario.harq.loss(probability)

    def ltat(self, candidate: IntArray, probability: FloatArray) -> FloatArray:
        rate = self.rate_set.rate[candidate]
        return self.scenario.harq.throughput(rate, probability)

    def recorded(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        """The outage for the record, within the model's promise."""
        return self.outage(snr_db, candidate, NEGLIGIBLE)

    def least(self, snr_db: FloatArray, candidate: IntArray) -> FloatArray:
        """A cheap lower bound on the outage, at each SNR and at all those below it."""
        return self.curves.model.least_outage(*self.curves.pairs(snr_db, candidate))

    def bound(
        self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray, negligible: float = 0.0
    ) -> tuple[Outage, Outage]:
        """The outage at `low_db`, and a bound on it from there to `high_db`, which may be inf.

        The bound covers the rounds that a limit reads, and has the error estimates added in.
        """
        model, count = self.scenario.propagation, len(candidate)
        negligible = negligible or self.negligible
        ends = np.flatnonzero(np.isfinite(high_db) & model.relay)
        both = self.outage(
            np.r_[low_db, high_db[ends]], np.r_[candidate, candidate[ends]], negligible
        )
        start, end = both.take(np.arange(count)), both.take(count + np.arange(len(ends)))
        most, handed_over, doubt = (
            start.probability + start.error,
            start.relay.copy(),
            start.error.copy(),
        )
        handed_over[ends] -= end.relay
        # The error of q_r is not known by itself, but its effect is part of that of P(K).
        doubt[ends] += end.error

        for rounds in self._rounds_that_may_rise():
            value, error = self.curves.conditional(low_db, candidate, rounds, negligible)
            harm = np.maximum((value + error)[:, :-1] - (value - error)[:, 1:], 0)
            rise = (np.abs(handed_over[:, : rounds - 1]) * harm).sum(axis=1)
            rise += harm.any(axis=1) * doubt[:, rounds - 1]
            most[:, rounds - 1] = np.minimum(
                most[:, rounds - 1] + rise, (value + error).max(axis=1)
            )
        return start, replace(start, probability=np.minimum(most, 1), error=np.zeros_like(most))

    def sure(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> BoolArray:
        """Whether one bound shows that the limits hold over each whole stretch."""
        return self.met(
            candidate, self.bound(low_db, self.end_db(high_db, candidate), candidate)[1]
        )

    def prove(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> BoolArray:
        """As `sure`, but a stretch that the bound leaves open is cut into pieces."""
        proven = np.ones(len(candidate), dtype=bool)
        owner, high_db = np.arange(len(candidate)), self.end_db(high_db, candidate)
        for cuts in range(MAX_CUTS + 1):
            start, most = self.bound(low_db, high_db, candidate[owner])
            proven[owner[~self.met(candidate[owner], start)]] = False
            unsettled = ~self.met(candidate[owner], most) & proven[owner]
            owner = owner[unsettled]
            if not len(owner) or cuts == MAX_CUTS:
                break
            edges = np.linspace(low_db[unsettled], high_db[unsettled], PIECES + 1, axis=1)
            low_db, high_db = edges[:, :-1].ravel(), edges[:, 1:].ravel()
            owner = owner.repeat(PIECES)
        proven[owner] = False
        return proven

    def _rounds_that_may_rise(self) -> range:
        """The K for which a limit reads P(K), and a relay can make it rise with the SNR."""
        model = self.scenario.propagation
        if not model.relay:
            return range(0)
        if "max_mean_rounds" in self.scenario.limits or not self.scenario.harq.perfect_feedback:
            return range(2, model.rounds + 1)
        return range(max(model.rounds, 2), model.rounds + 1)
