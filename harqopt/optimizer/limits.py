"""Whether a rate meets its limits, judged on the safe side of the evaluator's error.

`scenarios.limits` declares the limits, and this module does their arithmetic for any rate. What
rules out a candidate of a rate set whatever its outage is in `scenarios.rates.eligibility`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.harq import PERFECT_FEEDBACK, Harq
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.analytics.scanner import AMPLE_SHARE, Tolerance

# A relative margin on top of the error estimate. It costs about as much LTAT, or less.
SAFETY = 1e-6
# So little of a round does not change `mean_rounds` as a float, and so never breaks its limit.
UNSEEN_ROUNDS = 1e-16
# Keeps logs finite where an outage is 0, and where there is no limit.
TINY, HUGE = 1e-300, 1e300
_ALL_ROUNDS = slice(None)


@dataclass(frozen=True, eq=False)
class Limits:
    """Upper limits for n scenarios, `np.inf` where there is none, which hold under `harq`."""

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
        return (self.excess(outage) <= 0) & (rate <= _along(self.rate, rate))

    def hidden_by_error(self, rate: FloatArray, outage: Outage, promise: AccuracySpec) -> BoolArray:
        """Where a rate may meet the limits, and only an error beyond the promise says otherwise."""
        hopeful = outage.probability * (1 + promise.undecided) - outage.error
        exact = Outage(np.clip(hopeful, 0, 1), np.zeros_like(hopeful), outage.direct, outage.relay)
        return self.met(rate, exact) & ~self.met(rate, outage)

    def excess(self, outage: Outage) -> FloatArray:
        """The largest ln(value / limit) among the limits on probabilities: met where at most 0."""
        ratio = np.full(outage.probability.shape[:-1], TINY)
        for _, value, error, limit in self._comparisons(outage):
            np.maximum(ratio, (value + error) / limit, out=ratio)
        return np.asarray(np.log(ratio) + SAFETY)

    def plain(self, rounds: int) -> BoolArray:
        """The scenarios whose only limit on probabilities is at most 0.5, on the last outage."""
        others = (self.first_outage < 1) | (self.mean_rounds < rounds)
        return (self.outage <= 0.5) & ~others & self.harq.perfect_feedback

    def plain_excess(self, most_lost: FloatArray) -> FloatArray:
        """`excess` of `plain` scenarios, from the last outage plus its error."""
        ratio = np.maximum(most_lost / _along(self.outage, most_lost), TINY)
        return np.asarray(np.log(ratio, out=ratio) + SAFETY)

    def ample(self, rounds: int, promise: AccuracySpec) -> FloatArray:
        """An error that `tolerance` always allows on top of AMPLE_SHARE of an outage; or -inf."""
        spare = min(promise.at_limit, promise.for_ltat) - 1.1 * AMPLE_SHARE
        return np.where(self.plain(rounds) & (spare > 0), spare * self.outage, -np.inf)

    def tolerance(self, outage: Outage, promise: AccuracySpec) -> FloatArray:
        """The error in each outage with which `excess` and the LTAT are still good enough."""
        allowed = np.full_like(outage.probability, promise.for_ltat)
        for rounds, value, _, limit in self._comparisons(outage):
            distance = np.maximum(np.abs(value - limit) - promise.undecided * limit, 0)
            enough = promise.at_limit * limit + promise.per_distance * distance
            part = allowed[..., rounds]
            shares: FloatArray | int = part.shape[-1]
            if rounds == _ALL_ROUNDS:
                weights = self.harq.loss_weights(part.shape[-1], part.ndim - 1)
                shares = np.maximum(weights * np.count_nonzero(weights, axis=-1)[..., None], 1e-6)
            np.minimum(part, enough[..., None] / shares, out=part)
        return allowed

    def needs(self, promise: AccuracySpec) -> Tolerance:
        """`tolerance`, for any of the scenarios."""
        return lambda rows, outage: self.take(rows).tolerance(outage, promise)

    def _comparisons(
        self, outage: Outage
    ) -> Iterator[tuple[slice, FloatArray, FloatArray, FloatArray]]:
        """For each kind of limit in use: the rounds it reads, a value, its error and its bound.

        A margin on a probability near 1 would cost much LTAT, so then complements are compared.
        """
        probability, error = outage.probability, outage.error
        rounds, like = probability.shape[-1], probability[..., 0]
        last = slice(rounds - 1, rounds) if self.harq.perfect_feedback else _ALL_ROUNDS
        for read, limits, of in (
            (last, self.outage, self.harq.loss),
            (slice(1), self.first_outage, _first),
        ):
            if (limits < 1).any():
                value, limit = of(probability), _along(np.where(limits < 1, limits, HUGE), like)
                if (high := (limit > 0.5) & (limit < 1)).any():
                    spare = np.maximum(1 - value, TINY)
                    value, limit = np.where(high, 1 - limit, value), np.where(high, spare, limit)
                yield read, value, of(error), limit
        if (self.mean_rounds < rounds).any():
            # Under a limit of 3, say, P_3 + P_4 + ... must stay below (1 - P_1) + (1 - P_2). Both
            # sides may be tiny over a long stretch of rates.
            limit = _along(np.minimum(self.mean_rounds, rounds), like)
            rest = limit - np.rint(limit)
            late = np.arange(1, rounds) >= np.rint(limit)[..., None]
            sent = self.harq.retransmissions(probability)
            used = np.maximum(-rest, 0) + (sent * late).sum(axis=-1)
            spare = np.maximum(rest, 0) + ((1 - sent) * ~late).sum(axis=-1)
            spare = np.where(limit < rounds, np.maximum(spare, UNSEEN_ROUNDS), HUGE)
            yield slice(-1), np.where(limit > 1, used, 1), error[..., :-1].sum(axis=-1), spare


def _first(probability: FloatArray) -> FloatArray:
    return probability[..., 0]


def _along(values: FloatArray, like: FloatArray) -> FloatArray:
    """One value per scenario, shaped to broadcast against `like`."""
    return values.reshape(-1, *[1] * (np.ndim(like) - 1))
