"""The limits along a policy's axis under the wideband sampler.

That sampler stops once an error is worth a small shift of the SNR, however large it is beside the
outage. The error is still added before a limit is judged, so a threshold is safe, and higher than
it need be by about that shift. What is asked of the sampler here is therefore only where it may
stop sooner: far from a limit, and in rounds that count for the LTAT alone.

On reports nothing is assumed of the outage's shape, as in `sampled_check`. On the mean it falls:
every SINR of an MMSE receiver rises with the SNR, on the same fades, and there is no relay.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.analytics.model import Accuracy
from harqopt.optimizer.policy.bounds.interpolation import COARSEST_STEP, Interpolation
from harqopt.optimizer.policy.bounds.prover import limits_of
from harqopt.optimizer.policy.bounds.sampled_check import SampledLimitCheck, ltat_tolerance

# A recorded outage is sampled to this share of itself, unless the sampler stops sooner.
RECORDED_ERROR = 0.1
# The search for a peak on reports resolves values to this share. Each look at a report is a new run
# of the sampler, so a smaller share would cost far more than it does on a flat link.
PEAK_ERROR = 0.3
# For the same reason, reports are first sampled 3.2 dB apart. Where the outage bends, the step is
# halved as on any link.
FIRST_STEP = 2 * COARSEST_STEP
# On the mean, an SNR that only its error keeps from the limits is tried again so many dB lower.
# These reach beyond the shift that the error is worth. More would cost time and change nothing.
LOOK_BACK_DB = (0.1, 0.2, 0.3, 0.4)
# A plot's loss is sampled to this share of itself, which a logarithmic axis hardly shows.
DRAWN_ERROR = 0.5
# A plot's first round lies on a linear axis, and needs no smaller error than this.
DRAWN_FIRST_ERROR = 2e-3


class WidebandCheck(SampledLimitCheck):
    """Interpolates between reports, each of which the sampler must draw for anew."""

    # An LTAT takes a few plain draws, but a low outage takes a run of the tail.
    defers_limits = True

    def outage_for_choice(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        return self._for_the_ltat(snr_db, candidate)

    def recorded(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        """The first round and the loss within the promise, and other rounds as the LTAT needs."""
        absolute = self.curves.model.promise.absolute
        rounds = self.scenario.propagation.rounds
        is_recorded = (self.scenario.harq.loss_weights(rounds) > 0) | (np.arange(rounds) == 0)

        def tolerance(_: IntArray, outage: Outage) -> FloatArray:
            allowed = np.maximum(RECORDED_ERROR * outage.probability, absolute)
            return np.where(is_recorded, allowed, np.inf)

        # With every outage negligible, the promise asks only for what the LTAT needs.
        accuracy = Accuracy(negligible=1.0, tolerance=tolerance)
        outage = self.curves.evaluate(snr_db, candidate, accuracy)
        # No digit of a lower outage is vouched for. It is given as 0, with its bound as the error.
        bound = outage.probability + outage.error
        is_unresolved = bound <= absolute
        return replace(
            outage,
            probability=np.where(is_unresolved, 0, outage.probability),
            error=np.where(is_unresolved, bound, outage.error),
        )

    def drawn(self, snr_db: FloatArray, candidate: IntArray, lowest: float) -> Outage:
        """Curves for a plot, whose loss is resolved down to `lowest`.

        The limits need only a few plain draws far below them, and those would be drawn as noise.
        """
        counts_as_loss = self.scenario.harq.loss_weights(self.scenario.propagation.rounds) > 0
        lowest = max(lowest, self.curves.model.promise.absolute)

        def tolerance(outage: Outage) -> FloatArray:
            value = outage.probability
            allowed = np.where(counts_as_loss, np.maximum(DRAWN_ERROR * value, lowest), np.inf)
            for_first_round = np.maximum(RECORDED_ERROR * value[:, 0], DRAWN_FIRST_ERROR)
            allowed[:, 0] = np.minimum(allowed[:, 0], for_first_round)
            return np.asarray(np.minimum(allowed, self._limit_tolerance(outage)))

        if self.falling:
            return self.curves.sample(tolerance, snr_db, candidate)
        return self._interpolation(tolerance)(snr_db, candidate)

    def gives_accurate_ltat(self, outage: Outage) -> BoolArray:
        promise = self.curves.model.promise
        return replace(promise, absolute=promise.for_ltat).is_kept_by(outage)

    def hidden_by_error(self, candidate: IntArray, outage: Outage) -> BoolArray:
        """An error counts only if it is above both the promise and what the limits asked for."""
        promised = self.curves.model.promise.relative * outage.probability
        is_rough = outage.error > np.maximum(promised, self._limit_tolerance(outage))
        # The limits add the error to each outage, so a rough one then counts as 0.
        at_best = replace(outage, error=np.where(is_rough, -outage.probability, outage.error))
        return self.met(candidate, at_best) & ~self.met(candidate, outage)

    def _interpolation(self, tolerance: Callable[[Outage], FloatArray]) -> Interpolation:
        return Interpolation(
            partial(self.curves.sample, tolerance),
            tolerance,
            self.scenario.propagation.rounds,
            coarsest_step=FIRST_STEP,
            may_stop_short=True,
        )

    @cached_property
    def _for_the_ltat(self) -> Interpolation:
        return self._interpolation(self._ltat_tolerance)

    @property
    def _ltat_tolerance(self) -> Callable[[Outage], FloatArray]:
        return partial(ltat_tolerance, limits_of(self.scenario, 1), self.curves.model.promise)

    @property
    def _accuracy_at_limits(self) -> AccuracySpec:
        # The promise's wide undecided share is that of the steepest curves. Asking by it would only
        # resolve outages that are already well below their limit.
        return replace(self.curves.model.promise, undecided=0.0)

    @property
    def _accuracy_of_peaks(self) -> AccuracySpec:
        return replace(self.curves.model.promise, relative=PEAK_ERROR)


class FallingCurveCheck(WidebandCheck):
    """On the mean: reads the sampler's own curve, and settles a stretch at its start."""

    falling = True

    def outage(self, snr_db: FloatArray, candidate: IntArray, negligible: float = 0.0) -> Outage:
        """The sample at each SNR; or one from just below it, if only that shows the limits to hold.

        The sampler may stop sooner at one SNR than at a lower one, with a larger error. Without
        the lower sample, which bounds the outage too, a table would drop a rate and take it again.
        """
        if negligible:
            return self.curves.outage(snr_db, candidate, negligible)
        sample = partial(self.curves.sample, self._limit_tolerance)
        outage = sample(snr_db, candidate)
        may_hold = self.met(candidate, replace(outage, error=np.zeros_like(outage.error)))
        for back_db in LOOK_BACK_DB:
            rows = np.flatnonzero(may_hold & ~self.met(candidate, outage))
            if not len(rows):
                break
            lower = sample(snr_db[rows] - back_db, candidate[rows])
            shown = np.flatnonzero(self.met(candidate[rows], lower))
            outage.put(rows[shown], lower.take(shown))
        return outage

    def outage_for_choice(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        return self.curves.sample(self._ltat_tolerance, snr_db, candidate)

    def lower_bound_below(self, outage: Outage) -> FloatArray:
        return np.maximum(outage.probability - outage.error, 0)

    def holds(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> BoolArray:
        return self.holds_at(low_db, candidate)

    holds_by_bound = prove = holds
