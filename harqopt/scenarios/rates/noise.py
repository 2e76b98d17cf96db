"""Whether counted errors can come from one falling BLER curve.

With e errors in n trials and a BLER p, the deviance is

    D = 2 [e ln(e / np) + (n - e) ln((n - e) / (n - np))].

By Chernoff's bound, chance gives a D above 2 ln(1 / α) in one direction at most α of the time,
however few the trials. So the same test serves a simulator's totals and a log of single packets.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import rel_entr

from harqopt._arrays import BoolArray, FloatArray, IntArray

# Noise alone is taken for a fault in about this share of the curves. Less would miss more faults.
FALSE_ALARMS = 1e-4
# A BLER within this share of the expected one is no fault, however many trials show the difference.
MIN_DIFFERENCE = 0.05


@dataclass(frozen=True, eq=False)
class Counts:
    """The points of one curve, in any order. Several may share an SNR."""

    snr_db: FloatArray
    bler: FloatArray
    trials: FloatArray

    def take(self, points: BoolArray) -> Self:
        return type(self)(self.snr_db[points], self.bler[points], self.trials[points])

    @property
    def is_one_curve(self) -> bool:
        """Whether noise explains every rise, and every difference at one SNR."""
        return not (self._differs_at_one_snr() or self._rises())

    def departs(self, points: BoolArray) -> bool:
        """Whether some of the points, in sum, lie off the curve that is fitted to all."""
        expected = self._fitted[self._position]
        trials = self.trials[points]
        return self._is_beyond_noise(
            np.average(self.bler[points], weights=trials, keepdims=True),
            np.average(expected[points], weights=trials, keepdims=True),
            trials.sum(keepdims=True),
        )

    @cached_property
    def _position(self) -> IntArray:
        """For each point, the position of its SNR among the distinct ones."""
        return np.unique(self.snr_db, return_inverse=True)[1]

    @cached_property
    def _by_snr(self) -> tuple[FloatArray, FloatArray]:
        """The errors and the trials at each distinct SNR."""
        errors = np.bincount(self._position, self.bler * self.trials)
        return errors.astype(float), np.bincount(self._position, self.trials).astype(float)

    @cached_property
    def _fitted(self) -> FloatArray:
        """The falling BLER, at each distinct SNR, that makes the counts likeliest."""
        errors, trials = self._by_snr
        return np.asarray(isotonic_regression(errors / trials, weights=trials, increasing=False).x)

    def _differs_at_one_snr(self) -> bool:
        errors, trials = self._by_snr
        return self._is_beyond_noise(self.bler, (errors / trials)[self._position], self.trials)

    def _rises(self) -> bool:
        """The fit is flat across a rise, so each flat stretch is cut in two at each SNR."""
        errors, trials = self._by_snr
        level = self._fitted
        # The fit falls, so bisection finds where the flat stretch about each SNR starts and ends.
        start = np.searchsorted(-level, -level, side="left")
        end = np.searchsorted(-level, -level, side="right")
        cut = np.arange(len(level))
        errors_below, trials_below = np.r_[0, errors.cumsum()], np.r_[0, trials.cumsum()]
        for low, high in ((start, cut + 1), (cut, end)):
            sent = trials_below[high] - trials_below[low]
            if self._is_beyond_noise((errors_below[high] - errors_below[low]) / sent, level, sent):
                return True
        return False

    def _is_beyond_noise(self, bler: FloatArray, expected: FloatArray, trials: FloatArray) -> bool:
        """Whether any BLER is too far from its expected value, allowing for a test per point."""
        # Sums of counts may be rounded to just outside the range of a probability.
        bler, expected = bler.clip(0, 1), expected.clip(0, 1)
        deviance = 2 * trials * (rel_entr(bler, expected) + rel_entr(1 - bler, 1 - expected))
        is_significant = deviance > 2 * np.log(len(self.bler) / FALSE_ALARMS)
        return bool((is_significant & (np.abs(bler - expected) > MIN_DIFFERENCE * expected)).any())
