"""Separating fading from shadowing: the window of the local mean, and what dividing by it does.

The local mean holds some of the fading itself. If κ is the mean correlation between the samples of
a window and v = 1/m, dividing by it leaves the variance v (1 - κ) / (1 + vκ), and divides 1 - ρ by
1 - κ. That is exact for independent Gamma samples, and holds to first order in κ otherwise. Both
effects make the channel look better than it is, and both are undone.

`detrend` is the entry point. `moments` and `tail` then work on the `Detrended` that it returns.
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
from harqopt.analytics.traces.estimators.samples import MIN_VARIANCE, NEPERS_PER_DB, Samples

# The short window spans this many wavelengths of travel. It keeps shadowing out, but relies more on
# the correction above.
_SHORT_WAVELENGTHS = 8
# The long window spans this many. Lee (IEEE Trans. Veh. Technol. 34, 1985) advises 20 to 40.
_LONG_WAVELENGTHS = 25
# The short window is taken if the long one adds more than this share to the variance.
_MAX_ADDED_VARIANCE = 0.02
# The excess must be this many standard errors. Less would often take the short window where there
# is no shadowing.
_STANDARD_ERRORS = 3
# Where the samples look independent there is no wavelength to go by. The window then has this many
# samples at least.
_FALLBACK_SAMPLES = 256
# It also lasts this long at least, so that slow fading under jitter does not pass for shadowing.
_FALLBACK_S = 2.0
# The first, short window is trusted if neighbours correlate this well in it.
_CLEAR_CORRELATION = 0.5
# The search for the window ends once a pass changes it by less than this factor.
_SETTLED = 1.3
# The search ends after this many passes in any case.
_MAX_PASSES = 8
# Beyond this κ the first-order correction would overshoot.
_MAX_OVERLAP = 0.2
# Beyond this many wavelengths, a longer window hardly changes the shape of a correction.
_MAX_SUMMED = 1000
# The sum over a window takes steps of this many wavelengths. Finer ones cost time.
_SUM_STEP = 0.1
# The shadowing is described by the local mean at this many samples at most. More cost time.
_LOCAL_MEANS = 2**14


@dataclass(frozen=True, eq=False)
class Detrended:
    """A trace divided by its local mean, and the correlation of what is left.

    Attributes:
        samples: the trace itself.
        window_s: the span of the local mean.
        gain: the power over the local mean, scaled to a mean of 1, (samples,).
        overlap: κ, the mean correlation between the samples of a window.
        lag_s: the lags at which the correlation was measured, (lags,).
        correlation: that of the power, corrected for the window and the rounding, (lags,).
        lobe: the Doppler shift and the shape that this correlation shows.
    """

    samples: Samples
    window_s: float
    gain: FloatArray
    overlap: float
    lag_s: FloatArray
    correlation: FloatArray
    lobe: MainLobe

    @property
    def wavelengths(self) -> FloatArray:
        """The length of each stretch; NaN without a Doppler shift."""
        return self.samples.durations_s * self.lobe.doppler_hz

    def true_variance(self, variance: FloatArray) -> FloatArray:
        """1/m, from the variance of `gain`: without the rounding, and with what the window took.

        If the window left the variance w, the module's equation gives v = w / (1 - κ (1 + w)). That
        correction may at most double the variance.
        """
        # Rounding to a step adds a twelfth of its square to the variance.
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
        doppler_hz = self.lobe.doppler_hz
        if math.isnan(doppler_hz):
            return 0.0
        span = min(self.window_s * doppler_hz, float(self.wavelengths.max()), _MAX_SUMMED)
        phase = 2 * np.pi * np.arange(-span, span, _SUM_STEP)
        shift = 2 * np.pi * doppler_hz * lag_s
        weighted = (1 - np.abs(phase) / (2 * np.pi * span)) * j0(phase)
        r = j0(shift)
        c = weighted @ j0(phase - shift) / (weighted @ j0(phase))
        jakes_like = max(1 - self.lobe.straightness, 0)
        return float(4 * jakes_like * self.overlap * r * (r - c) / m)

    @cached_property
    def local_mean_db(self) -> FloatArray:
        """The local mean at an even choice of the samples."""
        rows = self.samples.evenly_chosen(_LOCAL_MEANS)
        return 10 * np.log10(self.samples.power[rows] / self.gain[rows])

    def shadowing_db(self, m: float) -> float:
        """The standard deviation of the local mean, less what fading of order `m` gives it."""
        return math.sqrt(max(self.local_mean_db.var() - self.overlap / m / NEPERS_PER_DB**2, 0))


def detrend(samples: Samples, window_s: float | None = None) -> Detrended:
    """Divide by the local mean over `window_s`.

    By default that is the long window, or the short one if the long one lets shadowing in.
    """
    if window_s is not None:
        return _with_window(samples, window_s)
    short = _with_short_window(samples)
    if math.isnan(short.lobe.doppler_hz):
        return short
    long = _with_window(samples, _window_s(short, _LONG_WAVELENGTHS), short.lobe.doppler_hz)
    return short if _lets_shadowing_in(long, short) else long


def _lets_shadowing_in(long: Detrended, short: Detrended) -> bool:
    """Whether the long window leaves clearly more variance than the short one."""
    short_variance = float(short.true_variance(np.asarray(short.gain.var())))
    long_variance = float(long.true_variance(np.asarray(long.gain.var())))
    # The two differ at random, by the fading that only the short window takes out.
    windows = max(short.wavelengths.sum() / _SHORT_WAVELENGTHS, 1)
    error = (1 + short_variance) * (short.overlap - long.overlap) * math.sqrt(2 / windows)
    max_ratio = 1 + _MAX_ADDED_VARIANCE + _STANDARD_ERRORS * abs(error)
    return long_variance > short_variance * max_ratio


def _with_short_window(samples: Samples) -> Detrended:
    """The trace over the short window, whose length is found by iteration.

    The window follows from the Doppler shift, which is measured after dividing by a window. The
    search starts from few samples, so that the quickest variation is taken for the fading.
    """
    detrended = _with_window(samples, _FALLBACK_SAMPLES * samples.spacing_s)
    neighbour_correlation = detrended.correlation[0] if len(detrended.correlation) else 0.0
    if neighbour_correlation < _CLEAR_CORRELATION and detrended.window_s < _FALLBACK_S:
        detrended = _with_window(samples, _FALLBACK_S)

    # All windows that are longer than the longest stretch have the same effect.
    longest_s = float(samples.durations_s.max())
    for _ in range(_MAX_PASSES):
        wanted_s = _window_s(detrended, _SHORT_WAVELENGTHS)
        change = min(wanted_s, longest_s) / min(detrended.window_s, longest_s)
        if math.isnan(change) or 1 / _SETTLED < change < _SETTLED:
            break
        detrended = _with_window(samples, wanted_s, detrended.lobe.doppler_hz)
    return detrended


def _window_s(detrended: Detrended, wavelengths: float) -> float:
    """The time to travel `wavelengths`, to two digits, so that a user can type it again."""
    return float(f"{wavelengths / detrended.lobe.doppler_hz:.2g}")


def _with_window(samples: Samples, window_s: float, earlier_hz: float = math.nan) -> Detrended:
    """The trace over its local mean in a window of `window_s`.

    κ needs the Doppler shift, so that is first read from the uncorrected correlation. Where this
    shows none, `earlier_hz` from another window stands in.
    """
    local_mean = samples.local_mean(window_s)
    gain = np.divide(samples.power, local_mean, out=local_mean)
    gain /= gain.mean()
    variance = float(gain.var())
    if variance < MIN_VARIANCE:
        return Detrended(samples, window_s, gain, 0.0, np.empty(0), np.empty(0), MainLobe())

    lag_s, squares = by_lag(samples, gain)
    # Far apart, D is the variance, so the same function takes the rounding out of both.
    squares = without_rounding(np.append(squares, variance), 1 + variance, samples.resolution_db)
    fall = squares[:-1] / max(squares[-1], MIN_VARIANCE)

    doppler_hz = main_lobe(lag_s, 1 - fall).doppler_hz
    if math.isnan(doppler_hz):
        doppler_hz = earlier_hz
    overlap = _overlap(samples, window_s, doppler_hz)
    correlation = 1 - (1 - overlap) * fall
    lobe = main_lobe(lag_s, correlation)
    return Detrended(samples, window_s, gain, overlap, lag_s, correlation, lobe)


def _overlap(samples: Samples, window_s: float, doppler_hz: float) -> float:
    """κ under Jakes fading, averaged over the samples. For n samples it is Σ_ij ρ(i - j) / n²."""
    sizes = np.diff(samples.bounds)
    spans = np.clip(window_s / samples.spacing_s, 1, sizes).astype(int)
    correlation = jakes_correlation(doppler_hz, np.arange(spans.max()) * samples.spacing_s)
    # Entry n - 1 is the sum of the n by n matrix of correlations.
    totals = np.cumsum(2 * np.cumsum(correlation) - 1)
    return min(float(np.average(totals[spans - 1] / spans**2, weights=sizes)), _MAX_OVERLAP)
