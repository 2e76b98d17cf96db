"""The limits of a study that no scenario has, such as `mean_power`, over a stretch of SNRs.

The provers of `policy.bounds` show the usual limits. Those here need not be worst at either end of
a row. With p_k and r_k the source's and the relay's power in round k, the mean power is at most L
just where

    (p_1 - L) + Σ_{k<M} (1 - ε)^k [ P_k (r_{k+1} - L) + S_k (p_{k+1} - r_{k+1}) ] ≤ 0,

where S_k = q_k d_k is the probability that the source itself must send round k + 1. That is linear
in the outages, so ranges of the outages over a stretch bound it. A stretch whose bound is too high
is cut, until every piece holds or one point breaks a limit.

On the mean SNR those ranges are proved: S_k and each conditional outage c_r fall with the SNR, as
`bounds.bounding_prover` explains. On reports nothing is known to fall. There a range spans the
values at two neighbouring multiples of 0.1 dB, as closely as the usual limits are checked.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.optimizer.limits import SAFETY, TINY
from harqopt.optimizer.policy.bounds.interpolation import Interpolation
from harqopt.optimizer.policy.bounds.prover import LimitProver
from harqopt.optimizer.policy.bounds.stretches import (
    cut_at_steps,
    cut_evenly,
    finite_end_db,
    points_along,
)
from harqopt.optimizer.search.objective import Bound
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.table import STEPS_PER_DB

# A piece this narrow that is still unproven counts as breaking a limit. It lies within about 0.05%
# of that limit, and narrower pieces would cost evaluations for less.
MIN_PIECE_DB = 0.002
# Under a sampled model the errors of the samples outweigh the width of a piece from here down.
MIN_SAMPLED_PIECE_DB = 0.05
# The sampling error of each round may add this share to the mean power. A row gives up as much
# power, and half the share would take four times the samples.
POWER_ERROR = 0.01
# An outage below this share of a limit on it need not be resolved.
NEGLIGIBLE_SHARE = 1e-4
# The mean power of an endless row is recorded from so many dB above its start, and from its limit.
ENDLESS_DB = 30.0


class Ranges(NamedTuple):
    """What the outages lie between over each of n stretches. All have the shape (n, rounds).

    Attributes:
        low, high: of P_k, that the destination has not decoded.
        source_low, source_high: of S_k, that the relay has not either.
    """

    low: FloatArray
    high: FloatArray
    source_low: FloatArray
    source_high: FloatArray

    @classmethod
    def between(cls, low: FloatArray, high: FloatArray) -> Self:
        """Ranges in which nothing is known of the relay."""
        return cls(low, high, np.zeros_like(low), high)


@dataclass(frozen=True, eq=False)
class FurtherLimits:
    """A study's `bounds` in one scenario: on `mean_power`, on `outage_2` and so on, on `ltat`."""

    scenario: PolicyScenario
    bounds: Sequence[Bound]

    def excesses(self, total_rate: FloatArray, ranges: Ranges) -> FloatArray:
        """About the log ratio by which each bound may be broken, (n, bounds); met up to 0."""
        excess = np.empty((len(total_rate), len(self.bounds)))
        for position, bound in enumerate(self.bounds):
            if bound.column == "mean_power":
                excess[:, position] = self._power_excess(float(bound.value), ranges)
            elif bound.column == "ltat":
                ltat = self.scenario.harq.throughput(total_rate, ranges.high)
                excess[:, position] = bound.excess(ltat)
            else:
                excess[:, position] = bound.excess(ranges.high[:, self._round_of(bound)])
        return excess

    def met(self, total_rate: FloatArray, ranges: Ranges) -> BoolArray:
        """Whether every bound holds wherever the outages lie within their `ranges`."""
        return np.asarray((self.excesses(total_rate, ranges) <= 0).all(axis=1))

    def around(self, outage: Outage, promise: AccuracySpec) -> Ranges:
        """The ranges that the model's error leaves at single SNRs."""
        error = outage.error + SAFETY * outage.probability
        low = np.maximum(outage.probability - error, 0)
        high = np.minimum(outage.probability + error, 1)
        if self.scenario.propagation.on_reports:
            # Outages on reports are interpolated or averaged, which keeps no bound on the relay's.
            return Ranges.between(low, high)
        source_low, source_high = _within_promise(outage.relay * outage.direct, promise)
        return Ranges(low, high, source_low, source_high)

    def mean_power(self, outage: Outage) -> FloatArray:
        """The estimate at single SNRs. On reports, the stronger sender counts in each round."""
        ranges = Ranges.between(outage.probability, outage.probability)
        if not self.scenario.propagation.on_reports:
            source_fails = np.minimum(outage.relay * outage.direct, outage.probability)
            ranges = ranges._replace(source_low=source_fails, source_high=source_fails)
        return 1 + self._power_excess(1.0, ranges)

    def tolerance(self, promise: AccuracySpec, outage: Outage) -> FloatArray:
        """The sampling error in each outage with which the bounds can be judged."""
        allowed = np.full_like(outage.probability, promise.for_ltat)
        for bound in self.bounds:
            limit = float(bound.value)
            if bound.column == "mean_power":
                weight = np.abs(np.array(self._powers)[:, 1:] / limit - 1).max(axis=0, initial=TINY)
                allowed[:, :-1] = np.minimum(allowed[:, :-1], POWER_ERROR / weight)
            elif bound.column != "ltat":
                own = self._round_of(bound)
                distance = np.abs(outage.probability[:, own] - limit)
                enough = promise.at_limit * limit + promise.per_distance * distance
                allowed[:, own] = np.minimum(allowed[:, own], enough)
        return allowed

    @property
    def negligible(self) -> float:
        """An outage too small to matter to any of the bounds."""
        on_outages = [float(b.value) for b in self.bounds if b.column.startswith("outage")]
        return NEGLIGIBLE_SHARE * min(on_outages, default=1.0)

    def _power_excess(self, limit: float, ranges: Ranges) -> FloatArray:
        """The left side of the module's inequality at its highest, over L times the mean rounds."""
        source, relay = self._powers
        harq = self.scenario.harq
        by_anybody = _highest(relay[1:] - limit, ranges.low[:, :-1], ranges.high[:, :-1])
        by_source = _highest(
            source[1:] - relay[1:], ranges.source_low[:, :-1], ranges.source_high[:, :-1]
        )
        later_rounds = (by_anybody + by_source) @ harq.retransmission_weights(len(source))
        excess_energy = source[0] - limit + later_rounds
        return np.asarray(excess_energy / (limit * harq.mean_rounds(ranges.high)))

    @cached_property
    def _powers(self) -> tuple[FloatArray, FloatArray]:
        """The source's and the relay's linear powers. Without a relay both are the source's."""
        model = self.scenario.propagation
        source = 10 ** (np.array(model.source_power_db) / 10)
        if not model.relayed:
            return source, source
        return source, 10 ** (np.array(model.relay_power_db) / 10)

    def _round_of(self, bound: Bound) -> int:
        """The position of the round that `outage_k` reads. After the last, the outage stays."""
        return min(int(bound.column.partition("_")[2]), self.scenario.propagation.rounds) - 1


@dataclass(frozen=True, eq=False)
class FurtherProver:
    """Shows a study's `bounds` in the scenario of a `prover`, with its model and its allowance."""

    prover: LimitProver
    bounds: Sequence[Bound]

    def holds(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> BoolArray:
        """Whether the bounds hold over each stretch, whose `high_db` may be inf."""
        shape = len(candidate), self.prover.scenario.propagation.rounds
        # No outage can matter where, say, no round has more power than the limit on the mean.
        holds = self._met(candidate, Ranges.between(np.zeros(shape), np.ones(shape)))
        rows = np.flatnonzero(~holds)
        if len(rows):
            on_reports = self.prover.scenario.propagation.on_reports
            settle = self._holds_on_reports if on_reports else self._holds_on_the_mean
            holds[rows] = settle(low_db[rows], high_db[rows], candidate[rows])
        return holds

    def highest_mean_power(self, low_db: float, high_db: float, candidate: int) -> float:
        """For the record: the most at any 0.1 dB of a stretch in which the bounds hold."""
        limits = self._limits
        model = self.prover.scenario.propagation
        if len({*model.source_power_db, *model.relay_power_db[1:]}) == 1:
            return float(10 ** (model.source_power_db[0] / 10))
        end_db = min(high_db, low_db + ENDLESS_DB)
        if not model.on_reports:
            end_db += 2 * self.prover.curves.allowances_db[candidate]
        _, snr_db = points_along(np.array([low_db]), np.array([end_db]))
        candidates = np.full(len(snr_db), candidate)
        curves = [self._outage] if self.prover.exact else self._across_the_allowance
        outages = [along_the_axis(snr_db, candidates) for along_the_axis in curves]
        if np.isinf(high_db):
            outages.append(Outage(*np.zeros((4, 1, model.rounds))))
        highest = max(float(limits.mean_power(outage).max()) for outage in outages)
        # A limit that is proved is a closer bound than an estimate which noise has put above it.
        return min([highest, *(float(b.value) for b in self.bounds if b.column == "mean_power")])

    def _holds_on_the_mean(
        self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
    ) -> BoolArray:
        # Outages are those of the worst receivers within the allowance. The best ones are the same
        # as a higher SNR, and may spend more power, since they stop after a strong first round.
        high_db = high_db + 2 * self.prover.curves.allowances_db[candidate]
        end_db = finite_end_db(low_db, high_db)
        holds = np.ones(len(candidate), dtype=bool)
        endless = np.flatnonzero(np.isinf(high_db))
        if len(endless):
            beyond = self._over(end_db[endless], high_db[endless], candidate[endless])
            holds[endless] = self._met(candidate[endless], beyond)

        narrowest_db = MIN_PIECE_DB if self.prover.exact else MIN_SAMPLED_PIECE_DB
        # For each piece, `stretch` gives the position of the stretch that it was cut from.
        stretch = np.flatnonzero(holds)
        low_db, high_db = low_db[stretch], end_db[stretch]
        while len(stretch):
            unsettled = ~self._met(
                candidate[stretch], self._over(low_db, high_db, candidate[stretch])
            )
            stretch, low_db, high_db = stretch[unsettled], low_db[unsettled], high_db[unsettled]
            if not len(stretch):
                break
            at_start = self._met(candidate[stretch], self._over(low_db, low_db, candidate[stretch]))
            holds[stretch[~at_start | (high_db - low_db < narrowest_db)]] = False
            to_cut = holds[stretch]
            stretch, low_db, high_db = cut_evenly(stretch[to_cut], low_db[to_cut], high_db[to_cut])
        return holds

    def _over(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> Ranges:
        """On the mean, the ranges from `low_db` to `high_db`, which may be inf."""
        promise = self.prover.curves.model.promise
        at_start = self._outage(low_db, candidate)
        # At an infinite SNR every outage is 0.
        at_end = Outage(*np.zeros((4, *at_start.probability.shape)))
        finite = np.flatnonzero(np.isfinite(high_db))
        if len(finite):
            at_end.put(finite, self._outage(high_db[finite], candidate[finite]))
        start, end = self._limits.around(at_start, promise), self._limits.around(at_end, promise)
        ranges = Ranges(end.low, start.high, end.source_low, start.source_high)
        if not self.prover.scenario.propagation.relayed:
            return ranges

        relay_low, _ = _within_promise(at_end.relay, promise)
        _, relay_high = _within_promise(at_start.relay, promise)
        conditional = partial(self.prover.curves.conditional, negligible=self._negligible)
        for last in range(1, self.prover.scenario.propagation.rounds):
            # P(K) = c_1 + Σ q_r (c_{r+1} - c_r) rises with every c_r, and is linear in each q_r.
            relay = relay_low[:, :last], relay_high[:, :last]
            value, error = conditional(low_db, candidate, last + 1)
            most = value + error
            highest = most[:, 0] + _highest(np.diff(most), *relay).sum(axis=1)
            ranges.high[:, last] = np.minimum(highest, most.max(axis=1))
            least = np.zeros_like(most)
            if len(finite):
                value, error = conditional(high_db[finite], candidate[finite], last + 1)
                least[finite] = np.maximum(value - error, 0)
            lowest = least[:, 0] - _highest(-np.diff(least), *relay).sum(axis=1)
            ranges.low[:, last] = np.maximum(lowest, least.min(axis=1))
        return ranges

    def _outage(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        if self.prover.exact:
            return self.prover.outage(snr_db, candidate, self._negligible)
        return self.prover.curves.sample(self._tolerance, snr_db, candidate)

    def _holds_on_reports(
        self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
    ) -> BoolArray:
        promise = self.prover.curves.model.promise
        stretch, start_db, end_db = cut_at_steps(
            np.arange(len(candidate)), low_db, finite_end_db(low_db, high_db), STEPS_PER_DB
        )
        at_the_ends = [
            self._limits.around(along_reports(snr_db, candidate[stretch]), promise)
            for along_reports in self._across_the_allowance
            for snr_db in (start_db, end_db)
        ]
        low = np.min([ranges.low for ranges in at_the_ends], axis=0)
        high = np.max([ranges.high for ranges in at_the_ends], axis=0)
        holds = np.ones(len(candidate), dtype=bool)
        holds[stretch[~self._met(candidate[stretch], Ranges.between(low, high))]] = False
        return holds

    @cached_property
    def _across_the_allowance(self) -> list[Interpolation]:
        """Sampled outages along the axis. On reports, each side of the allowance has its own."""
        prover = self.prover
        model = prover.scenario.propagation
        sides = [prover.curves]
        if model.on_reports and prover.two_sided:
            sides += [side.curves for side in prover.other_sides]
        elif model.on_reports and prover.curves.allowances_db.any():
            sides.append(type(prover.curves)(prover.scenario, prover.curves.rate_set, -1.0))
        return [
            Interpolation(
                partial(side.sample, self._tolerance),
                self._tolerance,
                model.rounds,
                may_stop_short=model.needs_wideband,
            )
            for side in sides
        ]

    def _tolerance(self, outage: Outage) -> FloatArray:
        return self._limits.tolerance(self.prover.curves.model.promise, outage)

    def _met(self, candidate: IntArray, ranges: Ranges) -> BoolArray:
        return self._limits.met(self.prover.candidates.total_rate[candidate], ranges)

    @cached_property
    def _limits(self) -> FurtherLimits:
        return FurtherLimits(self.prover.scenario, self.bounds)

    @property
    def _negligible(self) -> float:
        if self.prover.exact:
            return min(self.prover.negligible, self._limits.negligible)
        return self._limits.negligible


def _highest(weight: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """The most that `weight` times a value from `low` to `high` can be."""
    return np.maximum(weight * low, weight * high)


def _within_promise(value: FloatArray, promise: AccuracySpec) -> tuple[FloatArray, FloatArray]:
    """The range of a probability whose own error is not reported, by the model's promise."""
    error = np.minimum(promise.relative * value, promise.for_ltat)
    return np.maximum(value - error, 0), np.minimum(value + error, 1)
