"""`SampledLimitCheck` on a flat link, with the shortcuts that cheap plain draws allow there.

A thousand plain draws cost a twentieth of what a limit of 1e-3 needs. They show that most pairs of
an SNR and a candidate break a limit or cannot win, and so stand in for the exact model's bounds.
They can only rule a candidate out: whatever a table promises is sampled as closely as ever.

In a cover, a row records only the worst of its scenarios. So each further scenario is first held
against the worst so far, which takes far fewer draws than its own, smaller values would.
"""

from functools import cached_property, partial

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.policy.bounds.interpolation import Interpolation
from harqopt.optimizer.policy.bounds.prover import Worst
from harqopt.optimizer.policy.bounds.sampled_check import (
    ERROR_IF_BROKEN,
    FIRST_LOOK_ERROR,
    SampledLimitCheck,
    peak_tolerance,
)

# A rough outage less this many times its error rules a candidate out, or shows that it cannot win.
# Less would now and then pass over the best one, and more would leave more to sample closely.
ROUGH_ERROR_FACTOR = 1.25
# Rough samples lie at most this many of `Interpolation`'s units apart, which is 3.2 dB.
ROUGH_STEP = 256


class ScreenedCheck(SampledLimitCheck):
    """Samples closely only what a rough sample leaves open."""

    screens = True

    def rough_bound(self, snr_db: FloatArray, candidate: IntArray) -> FloatArray:
        """The outage from a few draws on a coarse lattice, less a multiple of its error."""
        rough = self._roughly(snr_db, candidate)
        return np.maximum(rough.probability - ROUGH_ERROR_FACTOR * rough.error, 0)

    def outage_for_ltat(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        """An outage far below its limit is not resolved for this, since it moves no LTAT."""
        outage = self.outage(snr_db, candidate)
        rough = np.flatnonzero(~self._is_close_for_ltat(outage))
        if len(rough):
            outage.put(rough, self.recorded(snr_db[rough], candidate[rough]))
        return outage

    def gives_accurate_ltat(self, outage: Outage) -> BoolArray:
        return self._is_close_for_ltat(outage) | super().gives_accurate_ltat(outage)

    def _is_close_for_ltat(self, outage: Outage) -> BoolArray:
        """Each round counts by its error, and the last relative to the packets delivered."""
        allowed = self.curves.model.promise.for_ltat
        delivered = 1 - outage.probability[:, -1]
        return (outage.error <= allowed).all(axis=1) & (outage.error[:, -1] < allowed * delivered)

    def may_be_worse(
        self, known: Worst, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
    ) -> BoolArray:
        """The search of `peaks`, but against a known value, below which little is resolved."""
        rounds = self.scenario.propagation.rounds
        # With one round, the loss is the first round's outage.
        loss_may_rise = self._loss_may_rise if rounds > 1 else self._first_outage_may_rise
        quantities = [
            (self.scenario.harq.loss_weights(rounds), known.outage, loss_may_rise),
            (np.eye(rounds)[0], known.first_outage, self._first_outage_may_rise),
        ]
        stretch, snr_db = self._points(low_db, high_db, candidate)
        # Rounding can put a stretch's first point a little above its `low_db`.
        is_start = np.diff(stretch, prepend=-1) > 0
        is_worse = np.zeros(len(candidate), dtype=bool)
        for weights, highest, may_rise in quantities:
            for side in self._sides:
                at = ~is_worse[stretch] & (may_rise | is_start)
                rows = stretch[at]
                exceeds = side._may_exceed(weights, highest[rows], snr_db[at], candidate[rows])
                is_worse[rows[exceeds]] = True
        return is_worse

    def _may_exceed(
        self, weights: FloatArray, highest: FloatArray, snr_db: FloatArray, candidate: IntArray
    ) -> BoolArray:
        """Whether the weighted outage of each pair may lie above its own `highest` value."""
        promise = self._accuracy_of_peaks
        highest = np.maximum(highest, promise.absolute)
        outage = self.outage(snr_db, candidate)
        may_exceed = (outage.probability + outage.error) @ weights > highest
        for ceiling in np.unique(highest[may_exceed]).tolist():
            at = may_exceed & (highest == ceiling)
            tolerance = partial(peak_tolerance, promise, weights, ceiling, FIRST_LOOK_ERROR)
            outage = self._interpolation(tolerance)(snr_db[at], candidate[at])
            may_exceed[at] = (outage.probability + outage.error) @ weights > ceiling
        return np.asarray(may_exceed)

    @cached_property
    def _roughly(self) -> Interpolation:
        sample = partial(self.curves.sample, _rough_tolerance)
        rounds = self.scenario.propagation.rounds
        return Interpolation(sample, _rough_tolerance, rounds, coarsest_step=ROUGH_STEP)


def _rough_tolerance(outage: Outage) -> FloatArray:
    return np.full_like(outage.error, ERROR_IF_BROKEN)
