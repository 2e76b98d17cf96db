"""The limits that a rate must meet, judged on the safe side of the evaluator's error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage, Promise
from harqopt.analytics.scanner import Tolerance

# A relative margin on top of the error estimate. It costs about as much LTAT, or less.
SAFETY = 1e-6
# So little of a round does not change `mean_rounds` as a float, and so never breaks its limit.
UNSEEN_ROUNDS = 1e-16
# Keeps logs finite where an outage is 0, and where there is no limit.
TINY, HUGE = 1e-300, 1e300


@dataclass(frozen=True, eq=False)
class Limits:
    """Upper limits for each of n scenarios; `np.inf` where there is none."""

    outage: FloatArray
    first_outage: FloatArray
    mean_rounds: FloatArray
    rate: FloatArray

    def take(self, rows: IntArray) -> "Limits":
        return Limits(
            self.outage[rows], self.first_outage[rows], self.mean_rounds[rows], self.rate[rows]
        )

    def met(self, rate: FloatArray, outage: Outage) -> BoolArray:
        """Whether each rate, (n,) or (n, k), surely meets every limit."""
        return (self.excess(outage) <= 0) & (rate <= _along(self.rate, rate))

    def hidden_by_error(self, rate: FloatArray, outage: Outage, promise: Promise) -> BoolArray:
        """Where a rate may meet the limits, and only an error beyond the promise says otherwise."""
        hopeful = outage.probability * (1 + promise.relative) - outage.error
        exact = Outage(np.clip(hopeful, 0, 1), np.zeros_like(hopeful), outage.direct, outage.relay)
        return self.met(rate, exact) & ~self.met(rate, outage)

    def excess(self, outage: Outage) -> FloatArray:
        """The largest ln(value / limit) among the limits on probabilities: met where at most 0."""
        ratio = np.full(outage.probability.shape[:-1], TINY)
        for _, value, error, limit in self._comparisons(outage):
            np.maximum(ratio, (value + error) / limit, out=ratio)
        return np.asarray(np.log(ratio) + SAFETY)

    def tolerance(self, outage: Outage, promise: Promise) -> FloatArray:
        """The error in each outage with which `excess` and the LTAT are still good enough."""
        allowed = np.full_like(outage.probability, promise.for_ltat)
        for rounds, value, _, limit in self._comparisons(outage):
            enough = promise.at_limit * limit + promise.per_distance * np.abs(value - limit)
            part = allowed[..., rounds]
            np.minimum(part, enough[..., None] / part.shape[-1], out=part)
        return allowed

    def needs(self, promise: Promise) -> Tolerance:
        """`tolerance`, for any of the scenarios."""
        return lambda rows, outage: self.take(rows).tolerance(outage, promise)

    def _comparisons(
        self, outage: Outage
    ) -> Iterator[tuple[slice, FloatArray, FloatArray, FloatArray]]:
        """For each kind of limit in use: the rounds it reads, a value, its error and its bound.

        A margin on a probability near 1 would cost much LTAT, so then complements are compared.
        """
        chance, error = outage.probability, outage.error
        rounds, like = chance.shape[-1], chance[..., 0]
        for index, limits in ((rounds - 1, self.outage), (0, self.first_outage)):
            if (limits < 1).any():
                value, limit = chance[..., index], _along(np.where(limits < 1, limits, HUGE), like)
                if (high := (limit > 0.5) & (limit < 1)).any():
                    spare = np.maximum(1 - value, TINY)
                    value, limit = np.where(high, 1 - limit, value), np.where(high, spare, limit)
                yield slice(index, index + 1), value, error[..., index], limit
        if (self.mean_rounds < rounds).any():
            # Under a limit of 3, say, P_3 + P_4 + ... must stay below (1 - P_1) + (1 - P_2). Both
            # sides may be tiny over a long stretch of rates.
            limit = _along(np.minimum(self.mean_rounds, rounds), like)
            rest = limit - np.rint(limit)
            late = np.arange(1, rounds) >= np.rint(limit)[..., None]
            used = np.maximum(-rest, 0) + (chance[..., :-1] * late).sum(axis=-1)
            spare = np.maximum(rest, 0) + ((1 - chance[..., :-1]) * ~late).sum(axis=-1)
            spare = np.where(limit < rounds, np.maximum(spare, UNSEEN_ROUNDS), HUGE)
            yield slice(-1), np.where(limit > 1, used, 1), error[..., :-1].sum(axis=-1), spare


def _along(values: FloatArray, like: FloatArray) -> FloatArray:
    """One value per scenario, shaped to broadcast against `like`."""
    return values.reshape(-1, *[1] * (np.ndim(like) - 1))
