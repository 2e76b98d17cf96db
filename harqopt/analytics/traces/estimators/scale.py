"""Parting fading from shadowing: the window of the local mean, and what dividing by it does.

The local mean holds some of the fading itself. If κ is the mean correlation between the samples of
a window and v = 1/m, dividing by it leaves the variance v (1 - κ) / (1 + vκ), and divides 1 - ρ by
1 - κ. That is exact for independent Gamma samples, and holds to first order in κ otherwise. Both
effects flatter the channel, and both are undone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import j0

from harqopt._arrays import FloatArray
from harqopt.analytics.traces.estimators.correlation import (
    MainLobe,
    by_lag,
    jakes_correlation,
    main_lobe,
    without_rounding,
)
from harqopt.analytics.traces.estimators.samples import NEPERS_PER_DB, Samples

# Windows in wavelengths of travel, 1/f_D each. Longer lets shadowing in; shorter leans more on
# the correction above. Lee (IEEE Trans. Veh. Technol. 34, 1985) advises 20 to 40.
_SHORT_WAVELENGTHS, _LONG_WAVELENGTHS = 8, 25
# The long window gives way if it adds this share to the variance.
_LET_IN = 0.02
# Where the samples look independent there is no wavelength to go by. The window then has so many
# samples and seconds at least, lest slow fading under a receiver's jitter pass for shadowing.
_BLIND_SAMPLES, _BLIND_S = 256, 2.0
# The first, short window is trusted if neighbours correlate this well in it.
_CLEAR_CORRELATION = 0.5
# The search for the window ends at a change by less than this factor, or after so many passes.
_SETTLED, _MAX_PASSES = 1.3, 8
# Beyond this κ the first-order correction would overshoot.
_MAX_OVERLAP = 0.2
# A variance below this is the rounding of a constant.
_CONSTANT = 1e-12
# Beyond so many wavelengths, a longer window hardly changes the shape of a correction.
_MAX_SUMMED = 1000
# Local means that describe the shadowing.
_LOCAL_MEANS = 2**14


@dataclass(frozen=True, eq=False)
class Detrended:
    """A trace divided by its local mean, and the correlation of what is left."""

    samples: Samples
    window_s: float
    gain: FloatArray
    overlap: float  # κ
    lag_s: FloatArray
    correlation: FloatArray  # at each of those lags
    lobe: MainLobe

    @property
    def wavelengths(self) -> FloatArray:
        """The length of each stretch; NaN without a Doppler shift."""
        return self.samples.durations_s * self.lobe.doppler_hz

    def true_variance(self, variance: FloatArray) -> FloatArray:
        """1/m, from the variance of `gain`: without the rounding, and with what the window took."""
        rounding = (NEPERS_PER_DB * self.samples.resolution_db) ** 2 / 12
        # A trace that hardly ever leaves one step has less rounding error than that.
        left = np.maximum((1 + variance) / (1 + rounding) - 1, variance / 2)
        return np.asarray(left / np.maximum(1 - self.overlap * (1 + left), 0.5))

    def hidden_fall(self, lag_s: float, m: float) -> float:
        """The rest of what the window takes from 1 - ρ under Jakes fading; 0 without a Doppler.

        A window that is high by chance holds the fastest waves most, since Jakes' spectrum peaks
        there. With r the correlation of the amplitude and c that of r with itself over the window,
        the third moments leave the term 4κ r (r - c) / m.
        """
        if math.isnan(doppler_hz := self.lobe.doppler_hz):
            return 0.0
        span = min(self.window_s * doppler_hz, float(self.wavelengths.max()), _MAX_SUMMED)
        phase, shift = 2 * np.pi * np.arange(-span, span, 0.1), 2 * np.pi * doppler_hz * lag_s
        weighted = (1 - np.abs(phase) / (2 * np.pi * span)) * j0(phase)
        c = weighted @ j0(phase - shift) / (weighted @ j0(phase))
        jakes_like = max(1 - self.lobe.straightness, 0)
        return float(4 * jakes_like * self.overlap * j0(shift) * (j0(shift) - c) / m)

    @cached_property
    def local_mean_db(self) -> FloatArray:
        """At samples spread over the trace."""
        rows = self.samples.spread_rows(_LOCAL_MEANS)
        return 10 * np.log10(self.samples.power[rows] / self.gain[rows])

    def shadowing_db(self, m: float) -> float:
        """The standard deviation of the local mean, less what fading of order `m` gives it."""
        return math.sqrt(max(self.local_mean_db.var() - self.overlap / m / NEPERS_PER_DB**2, 0))


def detrend(samples: Samples, window_s: float | None = None) -> Detrended:
    """Divide by the local mean over `window_s`.

    By default that is the long window, or the short one if the long one lets shadowing in.
    """
    if window_s is not None:
        return _at(samples, window_s)
    short = _short(samples)
    if math.isnan(short.lobe.doppler_hz):
        return short
    long = _at(samples, _window_s(short, _LONG_WAVELENGTHS), short.lobe.doppler_hz)
    less, more = (float(one.true_variance(np.asarray(one.gain.var()))) for one in (short, long))
    # The two differ by chance in the fading that only the short one takes out.
    windows = max(short.wavelengths.sum() / _SHORT_WAVELENGTHS, 1)
    probability = (1 + less) * (short.overlap - long.overlap) * math.sqrt(2 / windows)
    return short if more > less * (1 + _LET_IN + 3 * abs(probability)) else long


def _short(samples: Samples) -> Detrended:
    """The short window, sought from below so that the quickest variation is taken for fading."""
    found = _at(samples, _BLIND_SAMPLES * samples.spacing_s)
    if found.correlation[:1].sum() < _CLEAR_CORRELATION and found.window_s < _BLIND_S:
        found = _at(samples, _BLIND_S)
    longest = float(samples.durations_s.max())
    for _ in range(_MAX_PASSES):
        wanted = _window_s(found, _SHORT_WAVELENGTHS)
        change = min(wanted, longest) / min(found.window_s, longest)
        if math.isnan(change) or 1 / _SETTLED < change < _SETTLED:
            break
        found = _at(samples, wanted, found.lobe.doppler_hz)
    return found


def _window_s(found: Detrended, wavelengths: float) -> float:
    """A round number, to be stated and typed again."""
    return float(f"{wavelengths / found.lobe.doppler_hz:.2g}")


def _at(samples: Samples, window_s: float, earlier_hz: float = math.nan) -> Detrended:
    """`earlier_hz` stands in for a Doppler shift that this window hides until κ is known."""
    gain = samples.power / samples.local_mean(window_s)
    gain /= gain.mean()
    variance = float(gain.var())
    if variance < _CONSTANT:
        return Detrended(samples, window_s, gain, 0.0, np.empty(0), np.empty(0), MainLobe())
    lag_s, squares = by_lag(samples, gain)
    # Far apart, D is the variance, so the same function takes the rounding out of both.
    squares = without_rounding(np.append(squares, variance), 1 + variance, samples.resolution_db)
    fall = squares[:-1] / max(squares[-1], _CONSTANT)
    seen_hz = main_lobe(lag_s, 1 - fall).doppler_hz
    overlap = _overlap(samples, window_s, earlier_hz if math.isnan(seen_hz) else seen_hz)
    correlation = 1 - (1 - overlap) * fall
    lobe = main_lobe(lag_s, correlation)
    return Detrended(samples, window_s, gain, overlap, lag_s, correlation, lobe)


def _overlap(samples: Samples, window_s: float, doppler_hz: float) -> float:
    """κ under Jakes fading, averaged over the samples."""
    sizes = np.diff(samples.bounds)
    spans = np.clip(window_s / samples.spacing_s, 1, sizes).astype(int)
    correlation = jakes_correlation(doppler_hz, np.arange(spans.max()) * samples.spacing_s)
    # The sum of an n by n matrix of correlations, for each n.
    totals = np.cumsum(2 * np.cumsum(correlation) - 1)
    return min(float(np.average(totals[spans - 1] / spans**2, weights=sizes)), _MAX_OVERLAP)
