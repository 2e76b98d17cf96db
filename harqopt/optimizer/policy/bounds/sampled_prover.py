"""The limits along a policy's axis under a sampled model.

Nothing is assumed about the outage's shape. It need not fall as a report rises, nor with a relay.
So a stretch is checked at its ends and at every 0.1 dB between them, each with its error added, and
an endless one up to the top of the model's range. On reports, where the modem's allowance is no
shift along the axis, that is repeated across the allowance if a relay can take over.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.analytics.model import NEGLIGIBLE, Accuracy
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.policy.bounds.interpolation import Interpolation
from harqopt.optimizer.policy.bounds.prover import LimitProver, limits_of
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MAX_LINK_DB

# The error allowed in the outages of a member that surely breaks a limit. Its LTAT matters little.
ERROR_IF_BROKEN = 0.2
# At a limit, a table samples so many times closer than the promise. Where reports say little, the
# outage is flat, and a member that is left undecided would be lost over a wide stretch.
CLOSER = 2.5


@dataclass(frozen=True, eq=False)
class SampledLimitCheck(LimitProver):
    by_bounds: ClassVar[bool] = False

    def outage(self, snr_db: FloatArray, candidate: IntArray, negligible: float = 0.0) -> Outage:
        """Interpolated as closely as the limits need; or, given a `negligible`, sampled there."""
        if negligible:
            return self.curves.outage(snr_db, candidate, negligible)
        return self._interpolation(snr_db, candidate)

    def recorded(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        """The values that the choice rests on, and a new sample for those that are too rough."""
        judged, promise = self.outage(snr_db, candidate), self.curves.model.promise
        close = judged.error < promise.relative * judged.probability
        close &= judged.probability > promise.absolute
        if len(rough := np.flatnonzero(~close.all(axis=1))):
            fresh = self.outage(snr_db[rough], candidate[rough], NEGLIGIBLE)
            judged.put(
                rough, Outage(*np.where(close[rough], judged.take(rough).arrays, fresh.arrays))
            )
        return judged

    def least(self, snr_db: FloatArray, candidate: IntArray) -> FloatArray:
        return np.zeros((len(candidate), self.scenario.propagation.rounds))

    @property
    def sides(self) -> list[Self]:
        """The provers whose `points` together cover a stretch and the modem's allowance."""
        return [self, *self.other_sides] if self.scenario.propagation.on_reports else [self]

    def sure(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> BoolArray:
        owner, snr_db = self.points(low_db, high_db, candidate)
        holds = np.ones(len(candidate), dtype=bool)
        for side in self.sides:
            owner, snr_db = owner[holds[owner]], snr_db[holds[owner]]
            if len(owner):
                holds[owner[~self.met(candidate[owner], side.outage(snr_db, candidate[owner]))]] = (
                    False
                )
        return holds

    prove = sure

    def points(
        self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
    ) -> tuple[IntArray, FloatArray]:
        """For each point at which the stretches are checked: its stretch and its SNR."""
        high_db = np.where(np.isinf(high_db), np.maximum(low_db, MAX_LINK_DB), high_db)
        high_db = self.end_db(high_db, candidate)
        first, last = np.floor(low_db * STEPS_PER_DB), np.ceil(high_db * STEPS_PER_DB)
        counts = (last - first + 1).astype(np.int64)
        owner = np.repeat(np.arange(len(candidate)), counts)
        steps = first[owner] + np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
        return owner, np.clip(steps / STEPS_PER_DB, low_db[owner], high_db[owner])

    def interpolation(self, tolerance: Callable[[Outage], FloatArray]) -> Interpolation:
        """The outage along the axis, with the error that `tolerance` allows in each round."""
        curves, accuracy = self.curves, Accuracy(None, lambda _, outage: tolerance(outage))

        def sample(snr_db: FloatArray, candidate: IntArray) -> Outage:
            return curves.model.outage(*curves.pairs(snr_db, candidate), accuracy)

        return Interpolation(sample, tolerance, self.scenario.propagation.rounds)

    @cached_property
    def _interpolation(self) -> Interpolation:
        limits = limits_of(self.scenario, 1)  # They broadcast against any number of rows.
        return self.interpolation(partial(_tolerance, limits, self.curves.model.promise))


def _tolerance(limits: Limits, promise: AccuracySpec, outage: Outage) -> FloatArray:
    """The error in each outage with which a table can judge the limits and the LTAT."""
    at_limit, undecided = promise.at_limit / CLOSER, promise.undecided / CLOSER
    closer = replace(promise, at_limit=at_limit, undecided=undecided, for_ltat=ERROR_IF_BROKEN)
    allowed = limits.tolerance(outage, closer)
    hopeful = Outage(outage.probability, -outage.error, outage.direct, outage.relay)
    may_hold = limits.excess(hopeful)[:, None] <= 0
    return np.where(may_hold, np.minimum(allowed, promise.for_ltat), allowed)
