"""The outage given a noisy report, so that every prover works as it does on a true one.

With x the true report and y the one that is seen, the outage after k rounds is

    P_k(y) = Σ_x P(x | y) P_k(x).

Its error is the same sum over the errors, so it holds however those are related.
"""

from functools import cached_property

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.optimizer.policy.reports.curves import LEVELS, ReportCurves, largest_parts
from harqopt.optimizer.policy.reports.distribution import ReportDistribution, distribution_of
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MIN_LINK_DB
from harqopt.scenarios.rates.rate_set import RateSet

# The pairs that are left as they are may cause this share of the error that is allowed.
UNREFINED_SHARE = 0.3


class NoisyCache(OutageCache):
    """An `OutageCache` whose SNRs are noisy reports."""

    def __init__(
        self, scenario: PolicyScenario, rate_set: RateSet, allowance_share: float = 1.0
    ) -> None:
        super().__init__(scenario, rate_set, allowance_share)
        self._scenario = scenario

    @cached_property
    def _reports(self) -> ReportDistribution:
        return distribution_of(self._scenario)

    @cached_property
    def _curves(self) -> ReportCurves:
        """The outages at all the true reports that may lie behind one within the model's range."""
        centres_db, _ = self._reports.given_seen(MIN_LINK_DB)
        first_step = round(centres_db[0] * STEPS_PER_DB - 0.5)
        cache = OutageCache(self._scenario, self.rate_set, self._allowance_share)
        return ReportCurves(self._scenario, cache, first_step, len(centres_db))

    def evaluate(self, snr_db: FloatArray, candidate: IntArray, accuracy: Accuracy) -> Outage:
        """Each pair raises its own cells' levels, so that it depends on no other pair."""
        weights = np.zeros((len(snr_db), len(self._curves.level)))
        for row, seen_db in enumerate(snr_db.tolist()):
            # A margin can reach below the model's range, where the outage no longer changes.
            _, own = self._reports.given_seen(max(seen_db, MIN_LINK_DB))
            weights[row, -len(own) :] = own

        level = np.full(weights.shape, -1)
        shape = *weights.shape, self.propagation.rounds
        probability, error = np.zeros(shape), np.ones(shape)
        while True:
            mean, mean_error = np.einsum("nc,knci->kni", weights, [probability, error])
            # A relay's own outage is averaged into these, and does not depend on the report.
            outage = Outage(np.minimum(mean, 1), mean_error, mean, np.ones_like(mean))
            allowed = self._allowed(accuracy, outage)
            wanted = np.zeros(weights.shape, dtype=bool)
            for row in np.flatnonzero((outage.error > allowed).any(axis=1)).tolist():
                parts = weights[row] * (error[row] / allowed[row]).max(axis=1)
                wanted[row] = largest_parts(parts, UNREFINED_SHARE) & (level[row] < len(LEVELS) - 1)
            if not wanted.any():
                return outage
            level += wanted
            for own_level in np.unique(level[wanted]).tolist():
                rows, cells = np.nonzero(wanted & (level == own_level))
                found = self._curves.at_level(own_level, cells, candidate[rows])
                probability[rows, cells], error[rows, cells] = found

    def _allowed(self, accuracy: Accuracy, outage: Outage) -> FloatArray:
        """The error that each outage may have."""
        promise = self.model.promise
        allowed = np.full_like(outage.error, LEVELS[0].for_ltat)
        if accuracy.negligible is not None:
            least = max(promise.absolute, promise.relative * accuracy.negligible)
            allowed = np.clip(promise.relative * outage.probability, least, promise.for_ltat)
        if accuracy.tolerance:
            rows = np.arange(len(allowed))
            allowed = np.minimum(allowed, accuracy.tolerance(rows, outage))
        return allowed


def cache_for(scenario: PolicyScenario, rate_set: RateSet) -> OutageCache:
    """The kind of cache that suits the reports of a scenario."""
    kind = NoisyCache if scenario.propagation.report_noise_db else OutageCache
    return kind(scenario, rate_set)
