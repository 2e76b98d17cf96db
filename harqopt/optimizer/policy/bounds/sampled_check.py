"""The limits along a policy's axis under a sampled model.

Nothing is assumed about the outage's shape. It need not fall as a report rises, nor with a relay.
So a stretch is checked at its ends and at every 0.1 dB between them, each with its error added, and
an infinite one up to the top of the model's range. On reports, where the modem's allowance is no
shift along the axis, that is repeated across the allowance if a relay can take over.

The choice of a rate resolves an outage only as far as the limits need, which says little of one far
below them. So to find a peak, the highest value seen takes the place of a limit: every point whose
error allows a higher value is sampled again, first roughly and then as closely as the model
promises.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.analytics.model import NEGLIGIBLE
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.policy.bounds.interpolation import Interpolation
from harqopt.optimizer.policy.bounds.prover import LimitProver, Peaks, limits_of
from harqopt.optimizer.policy.bounds.stretches import finite_end_db, points_along

# The error allowed in the outages of a candidate that surely breaks a limit. Its LTAT matters
# little.
ERROR_IF_BROKEN = 0.2
# At a limit, a table samples this many times closer than the promise. Where reports say little, the
# outage is flat, and a candidate that is left undecided would be lost over a wide stretch.
TIGHTENING_AT_LIMIT = 2.5
# The relative error of the first look at a peak. It finds the height, so that the flanks need no
# close look.
FIRST_LOOK_ERROR = 0.4
# A value with up to this many times the promised error is taken as it is. Any other is taken less
# its error, so that noise is not mistaken for a peak.
USABLE_ERROR_RATIO = 2.0


class SampledLimitCheck(LimitProver):
    """Interpolates the outage between samples, and checks it point by point."""

    exact = False

    def outage(self, snr_db: FloatArray, candidate: IntArray, negligible: float = 0.0) -> Outage:
        """Interpolated as closely as the limits need; or, given a `negligible`, sampled there."""
        if negligible:
            return self.curves.outage(snr_db, candidate, negligible)
        return self._for_the_limits(snr_db, candidate)

    def recorded(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        """The values that the choice rests on, and a new sample for those that are too rough."""
        judged = self.outage(snr_db, candidate)
        promise = self.curves.model.promise
        is_precise = judged.error < promise.relative * judged.probability
        is_precise &= judged.probability > promise.absolute
        rough = np.flatnonzero(~is_precise.all(axis=1))
        if len(rough):
            resampled = self.outage(snr_db[rough], candidate[rough], NEGLIGIBLE)
            merged = np.where(is_precise[rough], judged.take(rough).arrays, resampled.arrays)
            judged.put(rough, Outage(*merged))
        return judged

    def lower_bound(self, snr_db: FloatArray, candidate: IntArray) -> FloatArray:
        """0, since no other bound is cheap."""
        return np.zeros((len(candidate), self.scenario.propagation.rounds))

    def lower_bound_below(self, outage: Outage) -> FloatArray:
        """0, since a sample says nothing of other SNRs."""
        return np.zeros_like(outage.probability)

    def holds_at(self, snr_db: FloatArray, candidate: IntArray) -> BoolArray:
        return self.met(candidate, self.outage(snr_db, candidate))

    def holds(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> BoolArray:
        stretch, snr_db = self._points(low_db, high_db, candidate)
        holds = np.ones(len(candidate), dtype=bool)
        for side in self._sides:
            undecided = holds[stretch]
            stretch, snr_db = stretch[undecided], snr_db[undecided]
            if len(stretch):
                met = side.holds_at(snr_db, candidate[stretch])
                holds[stretch[~met]] = False
        return holds

    # There is no bound to try first and no finer check to follow, so all three are one.
    holds_by_bound = prove = holds

    def peaks(
        self, start: Outage, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
    ) -> Peaks:
        """A peak is searched for unless the outage is known to fall, which it is in two cases.

        - On the mean, every round's outage falls with the SNR unless a relay can take over, and the
          first round's always does: see `bounding_prover`.
        - On reports, if the link `has_chi_square_fades`, the first round's power is noncentral. Its
          noncentrality is proportional to the report, and such a law only moves up with it.
        """
        model = self.scenario.propagation
        most_lost, peak_db, most_first = start, low_db, start
        if self._loss_may_rise:
            weights = self.scenario.harq.loss_weights(model.rounds)
            most_lost, peak_db = self._peak(weights, start, low_db, high_db, candidate)
        if self._first_outage_may_rise:
            first_round = np.eye(model.rounds)[0]
            most_first, first_db = self._peak(first_round, start, low_db, high_db, candidate)
            if model.rounds == 1:
                most_lost, peak_db = most_first, first_db
        return Peaks(most_lost, peak_db, most_first)

    @property
    def _loss_may_rise(self) -> bool:
        model = self.scenario.propagation
        return model.rounds > 1 and (model.relayed or model.on_reports)

    @property
    def _first_outage_may_rise(self) -> bool:
        model = self.scenario.propagation
        return model.on_reports and not model.has_chi_square_fades

    @property
    def _sides(self) -> list[Self]:
        """The provers whose `_points` together cover a stretch and the modem's allowance."""
        if self.scenario.propagation.on_reports:
            return [self, *self.other_sides]
        return [self]

    def _points(
        self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
    ) -> tuple[IntArray, FloatArray]:
        """For each point at which the stretches are checked: its stretch and its SNR."""
        return points_along(low_db, self.end_db(finite_end_db(low_db, high_db), candidate))

    def _interpolation(self, tolerance: Callable[[Outage], FloatArray]) -> Interpolation:
        """The outage along the axis, with the error that `tolerance` allows in each round."""
        sample = partial(self.curves.sample, tolerance)
        return Interpolation(sample, tolerance, self.scenario.propagation.rounds)

    @cached_property
    def _for_the_limits(self) -> Interpolation:
        return self._interpolation(self._limit_tolerance)

    @cached_property
    def _limit_tolerance(self) -> Callable[[Outage], FloatArray]:
        # Limits of one row broadcast against any number of rows.
        return partial(_limit_tolerance, limits_of(self.scenario, 1), self._accuracy_at_limits)

    @property
    def _accuracy_at_limits(self) -> AccuracySpec:
        """How closely the limits are judged."""
        promise = self.curves.model.promise
        return replace(
            promise,
            at_limit=promise.at_limit / TIGHTENING_AT_LIMIT,
            undecided=promise.undecided / TIGHTENING_AT_LIMIT,
        )

    @property
    def _accuracy_of_peaks(self) -> AccuracySpec:
        """How closely a peak is resolved."""
        return self.curves.model.promise

    def _peak(
        self,
        weights: FloatArray,
        start: Outage,
        low_db: FloatArray,
        high_db: FloatArray,
        candidate: IntArray,
    ) -> tuple[Outage, FloatArray]:
        """The outages where Σ weights[k] · P(k + 1) is highest in each stretch, and their SNRs."""
        # Taking every row makes a copy, which the search may overwrite.
        peak = start.take(np.arange(len(candidate)))
        peak_db = low_db.copy()
        stretch, snr_db = self._points(low_db, high_db, candidate)
        # The points come stretch by stretch, so splitting them here gives those of each.
        split_at = np.cumsum(np.bincount(stretch))[:-1]
        for side in self._sides:
            for row, stretch_db in enumerate(np.split(snr_db, split_at)):
                highest = float(peak.probability[row] @ weights)
                estimates = side._estimates(weights, highest, stretch_db, candidate[row])
                if estimates.max() <= highest:
                    continue
                at_db = stretch_db[[estimates.argmax()]]
                at_peak = side.recorded(at_db, candidate[[row]])
                if at_peak.probability[0] @ weights > highest:
                    peak.put(np.array([row]), at_peak)
                    peak_db[row] = at_db[0]
        return peak, peak_db

    def _estimates(
        self, weights: FloatArray, highest: float, snr_db: FloatArray, candidate: int
    ) -> FloatArray:
        """The weighted outage at each SNR; or less, where it cannot be much above the others."""
        promise = self._accuracy_of_peaks
        candidates = np.full(len(snr_db), candidate)
        outage = self.outage(snr_db, candidates)
        value, error = outage.probability @ weights, outage.error @ weights
        for relative in (FIRST_LOOK_ERROR, promise.relative):
            highest = max(highest, (value - error).max())
            ceiling = max(highest * (1 + promise.relative), promise.absolute)
            unsettled = (value + error > ceiling) & (error > relative * value)
            if unsettled.any():
                tolerance = partial(peak_tolerance, promise, weights, ceiling, relative)
                outage = self._interpolation(tolerance)(snr_db[unsettled], candidates[unsettled])
                value[unsettled] = outage.probability @ weights
                error[unsettled] = outage.error @ weights
        usable = error <= USABLE_ERROR_RATIO * promise.relative * value
        return np.where(usable, value, value - error)


def _limit_tolerance(limits: Limits, promise: AccuracySpec, outage: Outage) -> FloatArray:
    """The error in each outage with which a table can judge the limits and the LTAT."""
    for_limits = limits.tolerance(outage, replace(promise, for_ltat=ERROR_IF_BROKEN))
    return np.minimum(for_limits, ltat_tolerance(limits, promise, outage))


def ltat_tolerance(limits: Limits, promise: AccuracySpec, outage: Outage) -> FloatArray:
    """The error in each outage with which a table can judge the LTAT."""
    # The limits add the error to each outage, so a negative one gives the best case.
    best_case = Outage(outage.probability, -outage.error, outage.direct, outage.relay)
    may_hold = limits.excess(best_case)[:, None] <= 0
    allowed = np.where(may_hold, promise.for_ltat, ERROR_IF_BROKEN)
    return np.broadcast_to(allowed, outage.error.shape)


def peak_tolerance(
    promise: AccuracySpec, weights: FloatArray, ceiling: float, relative: float, outage: Outage
) -> FloatArray:
    """The error in each round that shows a value to be below `ceiling`, or else resolves it."""
    value = outage.probability @ weights
    enough = np.maximum(relative * value, promise.per_distance * (ceiling - value))
    with np.errstate(divide="ignore"):
        return np.asarray(enough[:, None] / (weights * np.count_nonzero(weights)))
