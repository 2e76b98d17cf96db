"""Whether a rate meets its limits, judged on the safe side of the evaluator's error.

`scenarios.limits` declares the limits, and this module does their arithmetic for any rate. What
rules out a candidate of a rate set whatever its outage is in `scenarios.rates.eligibility`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.harq import PERFECT_FEEDBACK, Harq
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.analytics.scanner import AMPLE_SHARE, Tolerance

# This relative margin comes on top of the error estimate. It costs about as much LTAT, or less.
SAFETY = 1e-6
# This fraction of a round is lost in the rounding of `mean_rounds`, so it never breaks its limit.
UNSEEN_ROUNDS = 1e-16
# This stands in for an outage of 0, so that its logarithm stays finite.
TINY = 1e-300
# This stands in for a missing limit, for the same reason.
HUGE = 1e300
# A limit on a probability above this is compared by its complement.
_COMPLEMENT_ABOVE = 0.5
# A round that has no weight in the loss counts with this one, so that its tolerance stays finite.
_MIN_WEIGHT = 1e-6
# `ample` sets aside this many times AMPLE_SHARE, to stay clear of the true tolerance.
_AMPLE_SAFETY_FACTOR = 1.1
_ALL_ROUNDS = slice(None)


class _Comparison(NamedTuple):
    """One kind of limit, which is surely met where value + error ≤ limit.

    The arrays broadcast to the shape of the rates. `rounds` selects the outages that `value` reads.
    """

    rounds: slice
    value: FloatArray
    error: FloatArray
    limit: FloatArray


@dataclass(frozen=True, eq=False)
class Limits:
    """Upper limits for n scenarios, `np.inf` where there is none, which hold under `harq`.

    Attributes:
        outage: on the probability that a packet is lost, which is P(M) under perfect feedback.
        first_outage: on P(1).
        mean_rounds: on the mean number of rounds of a packet.
        rate: on the rate itself.
    """

    outage: FloatArray
    first_outage: FloatArray
    mean_rounds: FloatArray
    rate: FloatArray
    harq: Harq = PERFECT_FEEDBACK

    @classmethod
    def of(cls, values: Mapping[str, FloatArray], harq: Harq) -> "Limits":
        """From the values (n,) of the `QUANTITY_LIMITS`, by the name of each."""
        return cls(
            values["outage_target"],
            values["first_outage_target"],
            values["max_mean_rounds"],
            values["max_rate"],
            harq,
        )

    @property
    def columns(self) -> list[FloatArray]:
        """The arrays (n,) in which the scenarios may differ."""
        return [self.outage, self.first_outage, self.mean_rounds, self.rate, *self.harq.columns]

    def take(self, rows: IntArray) -> "Limits":
        """The limits of the scenarios `rows`."""
        return Limits(
            self.outage[rows],
            self.first_outage[rows],
            self.mean_rounds[rows],
            self.rate[rows],
            self.harq.take(rows),
        )

    def met(self, rate: FloatArray, outage: Outage) -> BoolArray:
        """Whether each rate, (n,) or (n, k), surely meets every limit."""
        return (self.excess(outage) <= 0) & (rate <= _per_scenario(self.rate, rate))

    def hidden_by_error(self, rate: FloatArray, outage: Outage, promise: AccuracySpec) -> BoolArray:
        """Where a rate may meet the limits, and only an error beyond the promise says otherwise."""
        lowest = outage.probability * (1 + promise.undecided) - outage.error
        at_best = Outage(np.clip(lowest, 0, 1), np.zeros_like(lowest), outage.direct, outage.relay)
        return self.met(rate, at_best) & ~self.met(rate, outage)

    def excess(self, outage: Outage) -> FloatArray:
        """The largest ln(value / limit) among the limits on probabilities: met where at most 0."""
        ratio = np.full(outage.probability.shape[:-1], TINY)
        for _, value, error, limit in self._comparisons(outage):
            np.maximum(ratio, (value + error) / limit, out=ratio)
        return np.asarray(np.log(ratio) + SAFETY)

    def plain(self, rounds: int) -> BoolArray:
        """The scenarios whose only limit on probabilities is at most 0.5, on the last outage."""
        has_others = (self.first_outage < 1) | (self.mean_rounds < rounds)
        return (self.outage <= _COMPLEMENT_ABOVE) & ~has_others & self.harq.perfect_feedback

    def plain_excess(self, max_loss: FloatArray) -> FloatArray:
        """`excess` of `plain` scenarios, from the last outage plus its error."""
        ratio = np.maximum(max_loss / _per_scenario(self.outage, max_loss), TINY)
        return np.asarray(np.log(ratio, out=ratio) + SAFETY)

    def ample(self, rounds: int, promise: AccuracySpec) -> FloatArray:
        """An error (n,) that `tolerance` always allows on top of AMPLE_SHARE of an outage.

        It lets a scanner skip most calls of `tolerance`. It is -inf where none can be skipped.
        """
        spare = min(promise.at_limit, promise.for_ltat) - _AMPLE_SAFETY_FACTOR * AMPLE_SHARE
        return np.where(self.plain(rounds) & (spare > 0), spare * self.outage, -np.inf)

    def tolerance(self, outage: Outage, promise: AccuracySpec) -> FloatArray:
        """The error in each outage with which `excess` and the LTAT are still good enough.

        A limited quantity may err by more the further it is from its limit, as `AccuracySpec`
        says. That error is split equally among the rounds which the quantity reads.
        """
        allowed = np.full_like(outage.probability, promise.for_ltat)
        for rounds, value, _, limit in self._comparisons(outage):
            distance = np.maximum(np.abs(value - limit) - promise.undecided * limit, 0)
            total_error = promise.at_limit * limit + promise.per_distance * distance
            # This is a view, so writing to it lowers `allowed`.
            part = allowed[..., rounds]
            divisor: FloatArray | int = part.shape[-1]
            if rounds == _ALL_ROUNDS:
                # The loss is a weighted sum here, so a round of little weight may err by more.
                weights = self.harq.loss_weights(part.shape[-1], part.ndim - 1)
                weighted_rounds = np.count_nonzero(weights, axis=-1)[..., None]
                divisor = np.maximum(weights * weighted_rounds, _MIN_WEIGHT)
            np.minimum(part, total_error[..., None] / divisor, out=part)
        return allowed

    def needs(self, promise: AccuracySpec) -> Tolerance:
        """`tolerance` in the form that a model takes, which may ask about any of the scenarios."""
        return lambda rows, outage: self.take(rows).tolerance(outage, promise)

    def _comparisons(self, outage: Outage) -> Iterator[_Comparison]:
        """A comparison for each kind of limit on probabilities that some scenario has."""
        rounds = outage.probability.shape[-1]
        if (self.outage < 1).any():
            rounds_read = slice(rounds - 1, rounds) if self.harq.perfect_feedback else _ALL_ROUNDS
            yield _compare_probability(outage, rounds_read, self.harq.loss, self.outage)
        if (self.first_outage < 1).any():
            yield _compare_probability(outage, slice(1), _first_round, self.first_outage)
        if (self.mean_rounds < rounds).any():
            yield self._compare_mean_rounds(outage)

    def _compare_mean_rounds(self, outage: Outage) -> _Comparison:
        """The limit on 1 + P(1) + ... + P(M - 1), rearranged so that nothing cancels.

        Under a limit of 3, say, P(3) + P(4) + ... must stay below (1 - P(1)) + (1 - P(2)). Both
        sides may be tiny over a long stretch of rates. A limit that is not whole adds its
        difference from the nearest whole number to one side.
        """
        probability = outage.probability
        rounds = probability.shape[-1]
        limit = _per_scenario(np.minimum(self.mean_rounds, rounds), probability[..., 0])
        whole = np.rint(limit)
        fraction = limit - whole
        is_late = np.arange(1, rounds) >= whole[..., None]
        sent = self.harq.retransmissions(probability)

        used = np.maximum(-fraction, 0) + (sent * is_late).sum(axis=-1)
        # No rate meets a limit of one round.
        used = np.where(limit > 1, used, 1)
        spare = np.maximum(fraction, 0) + ((1 - sent) * ~is_late).sum(axis=-1)
        spare = np.where(limit < rounds, np.maximum(spare, UNSEEN_ROUNDS), HUGE)
        return _Comparison(slice(-1), used, outage.error[..., :-1].sum(axis=-1), spare)


def _compare_probability(
    outage: Outage,
    rounds: slice,
    quantity: Callable[[FloatArray], FloatArray],
    limits: FloatArray,
) -> _Comparison:
    """The `limits` (n,) on a probability, which `quantity` computes from the outages of `rounds`.

    A relative margin on a probability near 1 would cost much LTAT. So under a high limit, the
    comparison is that of the complements: 1 - limit ≤ 1 - value.
    """
    value = quantity(outage.probability)
    limit = _per_scenario(np.where(limits < 1, limits, HUGE), outage.probability[..., 0])
    is_high = (limit > _COMPLEMENT_ABOVE) & (limit < 1)
    if is_high.any():
        complement = np.maximum(1 - value, TINY)
        value = np.where(is_high, 1 - limit, value)
        limit = np.where(is_high, complement, limit)
    return _Comparison(rounds, value, quantity(outage.error), limit)


def _first_round(probability: FloatArray) -> FloatArray:
    return probability[..., 0]


def _per_scenario(values: FloatArray, like: FloatArray) -> FloatArray:
    """One value per scenario, shaped to broadcast against `like`."""
    return values.reshape(-1, *[1] * (np.ndim(like) - 1))
