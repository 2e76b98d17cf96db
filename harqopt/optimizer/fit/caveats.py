"""Where a fitted law may mislead, in sentences for the user.

`channel_fit` asks for these once it has m and ρ. A warning makes the row's status `approximate`,
and a remark does not. Warnings about the log itself are in `logging_faults`.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import j0

from harqopt.analytics.traces.estimators.moments import Estimate, power_correlation, slowest_part
from harqopt.analytics.traces.estimators.rounds import optimism
from harqopt.analytics.traces.estimators.scale import Detrended
from harqopt.analytics.traces.estimators.tail import Tail
from harqopt.scenarios.mobility import equivalent_rho

# A log with rows this far apart nearly always holds averages.
SLOW_LOG_S = 0.04
# `fit_safe_rho` and the warning about later rounds are for this many rounds, the default.
_ROUNDS = 4
# A constant ρ is tried at these outage targets.
_TARGETS = (1e-2, 1e-3, 1e-4)
# It gets a warning if the true outage is more than this many times the planned one.
_MAX_OPTIMISM = 1.5
# A window of fewer wavelengths removes more of the fading than the fit can correct for.
_SHORT_WINDOW = 5
# The correlation has the peak of an average if its straightness is above this.
_PEAKED_STRAIGHTNESS = 0.12
# Averaging is suspected above this m if there is another sign of it: such a peak, or a slow log.
_SUSPECT_M_WITH_SIGNS = 1.5
# It is suspected above this m if the samples are too far apart to show the correlation's shape.
_SUSPECT_M_WITHOUT_DOPPLER = 4
# It is suspected above this m in any case.
_SUSPECT_M = 8
# Limits of m further apart than this factor say little.
_MAX_LIMITS_RATIO = 2.5
# Shadowing of this many dB, divided by √m, has a tenth of the fading's variance.
_SHADOWED_DB = 1.4
# An m up to this factor above the fitted one is as good, if it lies within the limits.
_CLOSE_M_FACTOR = 1.1
# The speed is uneven if part of the trace varies under this share as quickly as another.
_CALM_SHARE = 0.3


def about_law(trace: Detrended, m: Estimate, tail: Tail) -> Iterator[str]:
    """Warnings about the mean SNR and m.

    They advise a lower m, which is the more cautious for fades below the mean: two Gamma laws of
    one mean cross once, above it, and the lower m has more weight below. A limit that allows an
    outage above 0.5 can turn that round.
    """
    if m.high > _MAX_LIMITS_RATIO * m.low:
        yield f"With so few fades, m may be as low as {m.low:.2g}. Record for longer."
    if m.value > _suspect_m(trace):
        yield (
            "The trace looks averaged by the receiver. If it is, the fades are deeper than it "
            "shows and m is too high: log the SNR unfiltered, or plan with --m 1 or less."
        )
    worst = tail.optimistic
    if worst is not None:
        yield (
            f"The fitted law is optimistic in the tail: the SNR is {-tail.level_db[worst]:.0f} dB "
            f"below its local mean for {tail.measured[worst]:.2g} of the time, not "
            f"{tail.fitted[worst]:.2g}. Plan with a lower m or a margin."
        )
    if trace.shadowing_db(m.value) > _SHADOWED_DB / math.sqrt(m.value):
        low, high = np.quantile(trace.local_mean_db, [0.05, 0.95])
        yield (
            f"The local mean moves between {low:.0f} and {high:.0f} dB, and m leaves that out. One "
            "rate for snr_db would miss its target: build a policy over that span."
        )
    if slowest_part(trace) < _CALM_SHARE:
        yield (
            "Part of the trace varies far more slowly than the rest, as when a terminal stops. "
            "The fit does not hold there: fit the parts apart, with --by."
        )


def _suspect_m(trace: Detrended) -> float:
    """The m above which `trace` looks averaged by the receiver."""
    if trace.lobe.straightness > _PEAKED_STRAIGHTNESS or trace.samples.spacing_s >= SLOW_LOG_S:
        return _SUSPECT_M_WITH_SIGNS
    if math.isnan(trace.lobe.doppler_hz):
        return _SUSPECT_M_WITHOUT_DOPPLER
    return _SUSPECT_M


def short_window(window_s: float, by_default: Detrended) -> Iterator[str]:
    """A warning if the user's window is short for the fading that the default window shows."""
    wavelengths = window_s * by_default.lobe.doppler_hz
    if wavelengths < _SHORT_WINDOW:
        yield (
            f"A window of {window_s:g} s spans only {wavelengths:.2g} wavelengths, so it removes "
            "fades along with the shadowing, and m may be several times too large. Without "
            f"--window-s it is {by_default.window_s:.3g} s."
        )


def about_rounds(
    trace: Detrended, m: float, rho: float, doppler_hz: float, rtt_s: float
) -> tuple[float, list[str]]:
    """A constant ρ that is safe at targets up to 0.25, and a warning if the measured `rho` is not.

    The safe ρ is no less than that of any two rounds, nor than the ρ that has Jakes' asymptote.
    A higher ρ is the more cautious only for a small outage: near 0.5 the laws cross. The tests
    check the stated range on the summed SNR, over all speeds and m.
    """
    lags = rtt_s * np.arange(1, _ROUNDS)
    measured = [rho, *(power_correlation(trace, lag, m).value for lag in lags[1:])]
    if math.isnan(doppler_hz):
        jitter = 0.0
        signs = np.ones(len(lags))
        jakes_rho = 0.0
    else:
        jitter = trace.lobe.jitter
        # The power does not show the sign of the amplitude's correlation, so Jakes' curve gives it.
        signs = j0(2 * np.pi * doppler_hz * lags)
        jakes_rho = float(equivalent_rho(np.array([doppler_hz * rtt_s]), np.array([_ROUNDS]))[0])
    without_jitter = np.clip(np.nan_to_num(measured) / (1 - jitter), 0, 1)
    safe = max(jakes_rho, float(without_jitter.max()))
    amplitudes = np.copysign(np.sqrt(without_jitter), signs)

    for target in _TARGETS:
        factor = optimism(amplitudes, rho, m, target)
        if factor > _MAX_OPTIMISM:
            cause = "jitter in the samples" if jitter > (1 - rho) / 2 else "the later rounds"
            jakes = "" if math.isnan(doppler_hz) else "--fading jakes, or "
            return safe, [
                f"Because of {cause}, a constant rho is optimistic: after {_ROUNDS} rounds, an "
                f"outage planned as {target:g} is about {factor:.2g} times that. Plan with {jakes}"
                f"--rho {rounded_rho(safe)} (fit_safe_rho)."
            ]
    return safe, []


def remarks(m: Estimate, doppler_hz: float) -> Iterator[str]:
    """What is worth knowing about a sound fit."""
    if math.isnan(doppler_hz):
        yield "The samples are too far apart, or too noisy, to show a Doppler shift."
    else:
        # This is the next multiple of 0.5.
        rounded_up_m = math.ceil(2 * m.value) / 2
        if m.value < rounded_up_m <= min(m.high, _CLOSE_M_FACTOR * m.value):
            yield (
                f"Jakes fading rounds m down to a multiple of 0.5, but --m {rounded_up_m:g} "
                "fits as well."
            )
    if m.low > _SUSPECT_M_WITH_SIGNS:
        yield "m holds only if the SNRs are instantaneous: mild averaging raises it unnoticed."


def rounded_rho(rho: float) -> float:
    """Without the digits that mean nothing, which near 1 are those of 1 - ρ.

    >>> rounded_rho(0.41278), rounded_rho(0.9991234)
    (0.413, 0.99912)
    """
    if not rho < 1:
        # ρ is 1, or NaN.
        return rho
    decimals_for_two_digits = 1 - math.floor(math.log10(1 - rho))
    return round(rho, max(3, decimals_for_two_digits))
