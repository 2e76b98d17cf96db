"""What can be asked about the candidates of a rate set in one scenario, along a policy's axis.

`LimitProver` is the protocol of all the provers, and holds what does not depend on the model.

A modem's model may err by its allowance either way. Outages are computed with every link weaker by
it, which is the worst side unless a relay can take over: see `bounding_prover`. If one can, a
stretch goes on for twice the allowance: on the mean, better receivers are the same as a higher SNR.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.limits import UNSEEN_ROUNDS, Limits
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.results.policy.carrier import eligibility_in
from harqopt.results.policy.scenario import PolicyScenario
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.rates.candidates import Candidates
from harqopt.scenarios.rates.eligibility import Eligibility

# An outage this far below its limit changes no decision, and is costly to resolve.
NEGLIGIBLE_SHARE = 1e-6
# The further shares of a modem's allowance that are tried where it is no shift along the axis. They
# lie about 0.15 dB apart. More would resolve a sharper peak, and each is a curve to sample.
OTHER_ALLOWANCE_SHARES = (0.5, 0.0, -0.5, -1.0)


def limits_of(scenario: PolicyScenario, count: int) -> Limits:
    """The scenario's limits, repeated for `count` rows. One that is not given is infinite."""
    values = {name: np.full(count, scenario.limits.get(name, np.inf)) for name in QUANTITY_LIMITS}
    return Limits.of(values, scenario.harq)


@dataclass(frozen=True, eq=False)
class Worst:
    """For each of some stretches, the worst values within it and the modem's allowance.

    Attributes:
        outage: the highest share of packets lost.
        snr_db: where that loss is reached.
        first_outage: the highest outage of the first round, wherever it is reached.
        accurate: whether both outages keep the model's promise.
    """

    outage: FloatArray
    snr_db: FloatArray
    first_outage: FloatArray
    accurate: BoolArray


class Peaks(NamedTuple):
    """The outages (stretches, rounds) at the worst points of some stretches.

    Attributes:
        most_lost: the outages at the point where most packets are lost.
        snr_db: the SNR of that point.
        most_first: the outages at the point where the first round fails most often.
    """

    most_lost: Outage
    snr_db: FloatArray
    most_first: Outage


@dataclass(frozen=True, eq=False)
class LimitProver(ABC):
    """A scenario and its curves.

    Methods take arrays (n,) of SNRs and candidates, read in pairs. A stretch goes from `low_db` to
    `high_db`, which may be inf unless the method says otherwise.
    """

    scenario: PolicyScenario
    curves: OutageCache
    # Exact outages are cheap, have no noise, and bound those at lower SNRs.
    exact: ClassVar[bool]
    # Sampled outages that are known to fall with the SNR bound those at lower SNRs too.
    falling: ClassVar[bool] = False
    # Where a limit costs far more to judge than an LTAT, it is judged only for chosen candidates.
    defers_limits: ClassVar[bool] = False
    # Where `rough_bound` is far tighter than `lower_bound`, every pair is first screened by it.
    screens: ClassVar[bool] = False

    # Each kind of prover implements the methods that follow.

    @abstractmethod
    def outage(self, snr_db: FloatArray, candidate: IntArray, negligible: float = 0.0) -> Outage:
        """The outage after each round, resolved down to `negligible`, or as the limits need."""

    @abstractmethod
    def recorded(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        """The outage for the record, within the model's promise."""

    @abstractmethod
    def lower_bound(self, snr_db: FloatArray, candidate: IntArray) -> FloatArray:
        """A cheap lower bound (n, rounds) on the outage, at each SNR and at all those below it."""

    @abstractmethod
    def lower_bound_below(self, outage: Outage) -> FloatArray:
        """The lower bound (n, rounds) that each outage puts on those at all lower SNRs."""

    @abstractmethod
    def holds_at(self, snr_db: FloatArray, candidate: IntArray) -> BoolArray:
        """Whether the limits hold at each SNR, by the outage that a proof would start from."""

    @abstractmethod
    def holds_by_bound(
        self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
    ) -> BoolArray:
        """Whether one bound on each stretch shows that the limits hold. False is not final."""

    @abstractmethod
    def prove(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> BoolArray:
        """Whether the limits hold over each stretch of about 0.1 dB. False is final."""

    @abstractmethod
    def holds(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> BoolArray:
        """As `prove`, for stretches of any length."""

    @abstractmethod
    def peaks(
        self, start: Outage, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
    ) -> Peaks:
        """The worst points of each stretch, given the recorded outage at its `start`."""

    # The remaining methods are the same for all provers.

    @property
    def candidates(self) -> Candidates:
        return self.curves.candidates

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
            replace(self, curves=type(self.curves)(self.scenario, self.curves.rate_set, share))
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

    def met(self, candidate: IntArray, outage: Outage) -> BoolArray:
        """Whether each candidate may be sent, and meets every limit with its outage."""
        met = limits_of(self.scenario, len(candidate)).met(self.candidates.rate[candidate], outage)
        return met & self.eligibility.allowed[candidate]

    def outage_for_choice(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        """The outage that ranks candidates. It judges the limits too, unless `defers_limits`."""
        return self.outage(snr_db, candidate)

    def rough_bound(self, snr_db: FloatArray, candidate: IntArray) -> FloatArray:
        """A lower bound (n, rounds) on the outage at each SNR, at a fraction of its cost."""
        return self.lower_bound(snr_db, candidate)

    def outage_for_ltat(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        """The outage behind a recorded LTAT."""
        return self.recorded(snr_db, candidate)

    def gives_accurate_ltat(self, outage: Outage) -> BoolArray:
        """Whether each `outage_for_ltat` is as close as its LTAT needs."""
        return self.curves.model.promise.is_kept_by(outage)

    def hidden_by_error(self, candidate: IntArray, outage: Outage) -> BoolArray:
        """Where only an error beyond the model's promise keeps a pair's `outage` from `met`."""
        limits = limits_of(self.scenario, len(candidate))
        rate = self.candidates.rate[candidate]
        hidden = limits.hidden_by_error(rate, outage, self.curves.model.promise)
        return hidden & self.eligibility.allowed[candidate]

    @cached_property
    def eligibility(self) -> Eligibility:
        """Which candidates may be sent at all, by the caps and by the carrier."""
        return eligibility_in(self.scenario, self.curves.rate_set)

    def lost(self, probability: FloatArray) -> FloatArray:
        """The share of packets lost, (n,), from the outages (n, rounds)."""
        return self.scenario.harq.loss(probability)

    def ltat(self, candidate: IntArray, probability: FloatArray) -> FloatArray:
        """The long-term average throughput of all layers, (n,), from the outages (n, rounds)."""
        return self.scenario.harq.throughput(self.candidates.total_rate[candidate], probability)

    def met_by_limit(self, snr_db: FloatArray, candidate: IntArray) -> dict[str, BoolArray]:
        """For each limit by itself, whether the pairs meet it across the modem's allowance."""
        outages = [side.outage(snr_db, candidate) for side in (self, *self.other_sides)]
        met = {}
        for name, limit in self.scenario.limits.items():
            alone = replace(self, scenario=replace(self.scenario, limits={name: limit}))
            met[name] = np.all([alone.met(candidate, outage) for outage in outages], axis=0)
        return met

    def may_be_worse(
        self, known: Worst, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
    ) -> BoolArray:
        """Whether `worst` may exceed what is `known` from other scenarios, if that costs less."""
        return np.ones(len(candidate), dtype=bool)

    def worst(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> Worst:
        """The worst values over each stretch, which may peak inside it."""
        start = self.recorded(low_db, candidate)
        most_lost, snr_db, most_first = self.peaks(start, low_db, high_db, candidate)
        if self.two_sided and not self.scenario.propagation.on_reports:
            # The outages are those of links that are weaker by the allowance than their SNR says.
            snr_db = np.clip(snr_db - self.curves.allowances_db[candidate], low_db, high_db)

        values = np.column_stack([self.lost(most_lost.probability), most_first.probability[:, 0]])
        errors = np.column_stack([self.lost(most_lost.error), most_first.error[:, 0]])
        # The two values are judged as if they were two rounds of one outage.
        accurate = self.curves.model.promise.is_kept_by(Outage(values, errors, values, values))
        return Worst(values[:, 0], snr_db, values[:, 1], accurate)
