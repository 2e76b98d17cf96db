"""The limits along a policy's axis under a sampled model.

Nothing is assumed about the outage's shape. It need not fall as a report rises, nor with a relay.
So a stretch is checked at its ends and at every 0.1 dB between them, each with its error added, and
an endless one up to the top of the model's range.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage, Promise
from harqopt.analytics.model import NEGLIGIBLE, Accuracy
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.policy.interpolation import Interpolation
from harqopt.optimizer.policy.outage_cache import OutageCache
from harqopt.optimizer.policy.prover import LimitProver, limits_of
from harqopt.results.policy.scenario import PolicyScenario
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MOST_LINK_DB

# The error allowed in the outages of a member that surely breaks a limit. Its LTAT matters little.
ERROR_IF_BROKEN = 0.2
# At a limit, a table samples so many times closer than the promise. Where reports say little, the
# outage is flat, and a member that is left undecided would be lost over a wide stretch.
CLOSER = 2.5


@dataclass(frozen=True, eq=False)
class SampledProver(LimitProver):
    def outage(self, snr_db: FloatArray, member: IntArray, negligible: float = 0.0) -> Outage:
        """Interpolated as closely as the limits need; or, given a `negligible`, sampled there."""
        if negligible:
            return self.curves.outage(snr_db, member, negligible)
        return self._interpolation(snr_db, member)

    def recorded(self, snr_db: FloatArray, member: IntArray) -> Outage:
        """The values that the choice rests on, and a new sample for those that are too rough."""
        judged, promise = self.outage(snr_db, member), self.curves.model.promise
        close = judged.error < promise.relative * judged.probability
        close &= judged.probability > promise.absolute
        if len(rough := np.flatnonzero(~close.all(axis=1))):
            fresh = self.outage(snr_db[rough], member[rough], NEGLIGIBLE)
            judged.put(
                rough, Outage(*np.where(close[rough], judged.take(rough).arrays, fresh.arrays))
            )
        return judged

    def least(self, snr_db: FloatArray, member: IntArray) -> FloatArray:
        return np.zeros((len(member), self.scenario.propagation.rounds))

    def sure(self, low_db: FloatArray, high_db: FloatArray, member: IntArray) -> BoolArray:
        owner, _, outage = self._across(low_db, high_db, member)
        return np.asarray(np.bincount(owner, ~self.met(member[owner], outage), len(member)) == 0)

    prove = sure

    def worst(
        self, low_db: FloatArray, high_db: FloatArray, member: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """As `worst_outage`. A later point counts as worse than the first only if it surely is."""
        owner, snr_db, outage = self._across(low_db, high_db, member)
        surely = self.lost(outage.probability) - self.lost(outage.error) * (snr_db > low_db[owner])
        order = np.lexsort((-surely, owner))
        where_db = snr_db[order[np.diff(owner[order], prepend=-1) > 0]]
        return self.lost(self.recorded(where_db, member).probability), where_db

    def _across(
        self, low_db: FloatArray, high_db: FloatArray, member: IntArray
    ) -> tuple[IntArray, FloatArray, Outage]:
        """For each point of all the stretches: its stretch, its SNR and its outage."""
        high_db = np.where(np.isinf(high_db), np.maximum(low_db, MOST_LINK_DB), high_db)
        first, last = np.floor(low_db * STEPS_PER_DB), np.ceil(high_db * STEPS_PER_DB)
        counts = (last - first + 1).astype(np.int64)
        owner = np.repeat(np.arange(len(member)), counts)
        steps = first[owner] + np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
        snr_db = np.clip(steps / STEPS_PER_DB, low_db[owner], high_db[owner])
        return owner, snr_db, self.outage(snr_db, member[owner])

    @cached_property
    def _interpolation(self) -> Interpolation:
        accuracy = Accuracy(None, lambda _, outage: self._tolerance(outage))

        def sample(snr_db: FloatArray, member: IntArray) -> Outage:
            return self.curves.model.outage(*self.curves.pairs(snr_db, member), accuracy)

        return Interpolation(sample, self._tolerance, self.scenario.propagation.rounds)

    def _tolerance(self, outage: Outage) -> FloatArray:
        limits, closer = self._needs
        allowed = limits.tolerance(outage, closer)
        hopeful = Outage(outage.probability, -outage.error, outage.direct, outage.relay)
        for_ltat = self.curves.model.promise.for_ltat
        return np.where(
            limits.excess(hopeful)[:, None] <= 0, np.minimum(allowed, for_ltat), allowed
        )

    @cached_property
    def _needs(self) -> tuple[Limits, Promise]:
        """The limits, which broadcast against any number of rows, and how closely to sample."""
        promise = self.curves.model.promise
        at_limit, undecided = promise.at_limit / CLOSER, promise.undecided / CLOSER
        closer = replace(promise, at_limit=at_limit, undecided=undecided, for_ltat=ERROR_IF_BROKEN)
        return limits_of(self.scenario, 1), closer


def prover_for(scenario: PolicyScenario, curves: OutageCache) -> LimitProver:
    """The kind of prover that suits the model of `curves`."""
    return (SampledProver if curves.model.sampled else LimitProver)(scenario, curves)
