"""The fading of one site or terminal, or the reason why its trace cannot show it.

`fit_channel` leaves out the samples that are no fading, divides by the local mean, and estimates m
and then ρ. Each step fills in more of a `ChannelFit`. A step that the trace cannot support sets its
`refusal` and ends the fit; what was found before stays in the row.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from harqopt._text import counted
from harqopt.analytics.traces.estimators.correlation import jakes_correlation
from harqopt.analytics.traces.estimators.moments import Estimate, nakagami_m, power_correlation
from harqopt.analytics.traces.estimators.samples import Samples
from harqopt.analytics.traces.estimators.scale import Detrended, detrend
from harqopt.analytics.traces.estimators.tail import Tail, compare_tail
from harqopt.optimizer.fit import caveats, logging_faults
from harqopt.results.columns import Status
from harqopt.results.fit_curves import FitCurves
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.traces.trace import Trace

# A trace needs this many samples to show a distribution at all.
_MIN_SAMPLES = 100
# It also needs this many wavelengths of travel.
_MIN_WAVELENGTHS = 6
# A stretch has a mean of its own, for which it needs this many samples.
_STRETCH_SAMPLES = 8
# That mean also needs this many wavelengths of travel.
_STRETCH_WAVELENGTHS = 2.5
# ρ counts as measured if the rounds are at least this share of the samples' spacing apart.
_MEASURED_SPACING = 0.8
# For closer rounds, down to this share, ρ follows from Jakes' curve, if the trace shows that.
_EXTRAPOLATED_SPACING = 0.1
# Above this m, a trace is taken for an average if its correlation is peaked too.
_SMOOTH_M = 4
# The correlation counts as peaked if its straightness is above this.
_SMOOTH_STRAIGHTNESS = 0.25
# With more jitter than this share, the quickest variation has no Doppler shift that can be told.
_MAX_JITTER = 0.35
# The progress of a fit is this share once the faults are found.
_PROGRESS_SCREENED = 0.1
# It is this share once the window is found.
_PROGRESS_DETRENDED = 0.7


@dataclass(frozen=True, eq=False)
class ChannelFit:
    """A row of `harqopt fit`. NaN stands for what the trace cannot show.

    Attributes:
        snr_db: the mean power of the samples that were used.
        samples: their number.
        window_s: the span of the local mean.
        m: the Nakagami order.
        rho: the correlation of the power between two neighbouring rounds.
        safe_rho: a constant ρ that is not optimistic about the later rounds either.
        doppler_hz: the largest Doppler shift.
        shadowing_db: the standard deviation of the local mean.
        tail_depth: the least probability of a fade that the trace measures reliably.
        curves: the tail and the correlation, for the report.
        refusal: why there is no ρ, or "" if there is one.
        warnings: why the values may mislead.
        method: how the fit was made, and how far into the tail it holds.
        notes: what else is worth knowing.
    """

    snr_db: float
    samples: int
    window_s: float = math.nan
    m: Estimate = field(default_factory=Estimate)
    rho: Estimate = field(default_factory=Estimate)
    safe_rho: float = math.nan
    doppler_hz: float = math.nan
    shadowing_db: float = math.nan
    tail_depth: float = math.nan
    curves: FitCurves = field(default_factory=lambda: FitCurves(np.empty((0, 3)), np.empty((0, 3))))
    refusal: str = ""
    warnings: tuple[str, ...] = ()
    method: str = ""
    notes: tuple[str, ...] = ()

    @property
    def messages(self) -> list[str]:
        """The refusal, if there is one, and then the warnings."""
        return [text for text in (self.refusal, *self.warnings) if text]

    @property
    def status(self) -> Status:
        if self.refusal:
            return Status.FAILED
        return Status.APPROXIMATE if self.warnings else Status.OK


def fit_channel(
    trace: Trace,
    rtt_s: float,
    window_s: float | None = None,
    advance: Callable[[float], None] = lambda share: None,
) -> ChannelFit:
    """Fit a trace of one group, for rounds `rtt_s` apart. The window is found unless given.

    Samples that are no fading are left out, and the warnings name their rows. `advance` is told
    what share of the work is done.
    """
    if not len(trace):
        return ChannelFit(math.nan, 0, refusal="No row has both a time and an SNR.")
    screened, warnings = logging_faults.screened_for_fit(trace)
    advance(_PROGRESS_SCREENED)
    fitted = _fitted(screened, rtt_s, window_s, advance)
    if not math.isnan(fitted.m.value):
        warnings += logging_faults.distortions_of_fit(screened.snr_db)
    return replace(fitted, warnings=(*warnings, *fitted.warnings))


def _fitted(
    trace: Trace, rtt_s: float, window_s: float | None, advance: Callable[[float], None]
) -> ChannelFit:
    """The fit of a trace whose odd samples have been left out."""
    whole = Samples.from_db(trace.time_s, trace.snr_db, trace.stretch_bounds)
    fit = ChannelFit(_mean_db(whole), len(whole))
    if trace.step_s >= caveats.SLOW_LOG_S and trace.step_s * _MEASURED_SPACING > rtt_s:
        return replace(fit, refusal=_too_slow(trace.step_s, rtt_s))
    if len(whole) < _MIN_SAMPLES:
        return replace(fit, refusal=_too_short(counted(len(whole), "sample"), _MIN_SAMPLES))
    if window_s is not None and window_s < _STRETCH_SAMPLES * trace.step_s:
        why = f"A window of {window_s:g} s holds under {_STRETCH_SAMPLES} samples. Lengthen it."
        return replace(fit, window_s=window_s, refusal=why)

    detrended = detrend(whole, window_s)
    advance(_PROGRESS_DETRENDED)
    warnings = tuple(logging_faults.dominant_rows(trace, detrended.gain))
    fit = replace(fit, window_s=detrended.window_s, warnings=warnings)
    if detrended.wavelengths.sum() < _MIN_WAVELENGTHS:
        travel = f"about {detrended.wavelengths.sum():.1f} wavelengths of travel"
        return replace(fit, refusal=_too_short(travel, _MIN_WAVELENGTHS))

    # Without a Doppler shift the wavelengths are NaN, and only the number of samples counts.
    sizes = np.diff(whole.bounds)
    usable = (sizes >= _STRETCH_SAMPLES) & ~(detrended.wavelengths < _STRETCH_WAVELENGTHS)
    if sizes[usable].sum() < max(_MIN_SAMPLES, len(whole) / 2):
        return replace(fit, refusal=_too_many_gaps())
    if not usable.all():
        detrended = detrend(whole.only(usable), window_s)
        note = (
            f"Left out {counted(sizes[~usable].sum(), 'sample')} in stretches too short to use, "
            f"from row {trace.row_of(int(whole.bounds[usable.argmin()]))}."
        )
        fit = replace(
            fit,
            snr_db=_mean_db(detrended.samples),
            samples=len(detrended.gain),
            window_s=detrended.window_s,
            notes=(note,),
        )

    fit = _with_m(fit, detrended)
    if not fit.refusal:
        fit = _with_rho(fit, detrended, trace.step_s, rtt_s)
    if window_s is not None:
        on_window = caveats.short_window(window_s, detrend(detrended.samples))
        fit = replace(fit, warnings=(*on_window, *fit.warnings))
    return fit


def _curves_of(trace: Detrended, tail: Tail, doppler_hz: float) -> FitCurves:
    """The tail and the correlation by lag, measured beside fitted."""
    jakes = np.where(math.isnan(doppler_hz), np.nan, jakes_correlation(doppler_hz, trace.lag_s))
    return FitCurves(
        np.column_stack([tail.level_db, tail.measured, tail.fitted]),
        np.column_stack([trace.lag_s * 1e3, trace.correlation, jakes]),
    )


def _with_m(fit: ChannelFit, detrended: Detrended) -> ChannelFit:
    """`fit` with m, the Doppler shift, the shadowing and the tail; or with a refusal."""
    m = nakagami_m(detrended)
    if why := _unusable_m(m.value, detrended):
        return replace(fit, refusal=why)
    doppler_hz = detrended.lobe.doppler_hz if detrended.lobe.jitter < _MAX_JITTER else math.nan
    tail = compare_tail(detrended, m.value)
    return replace(
        fit,
        m=m,
        doppler_hz=doppler_hz,
        shadowing_db=detrended.shadowing_db(m.value),
        tail_depth=tail.depth,
        curves=_curves_of(detrended, tail, doppler_hz),
        warnings=(*fit.warnings, *caveats.about_law(detrended, m, tail)),
        method=_method_note(detrended, tail),
        notes=(*fit.notes, *caveats.remarks(m, doppler_hz)),
    )


def _with_rho(fit: ChannelFit, detrended: Detrended, step_s: float, rtt_s: float) -> ChannelFit:
    """`fit`, which has its m, with ρ between rounds `rtt_s` apart; or with a refusal."""
    min_spacings = _MEASURED_SPACING if math.isnan(fit.doppler_hz) else _EXTRAPOLATED_SPACING
    if rtt_s < step_s * min_spacings:
        return replace(fit, refusal=_too_slow(step_s, rtt_s))
    rho = power_correlation(detrended, rtt_s, fit.m.value)
    if math.isnan(rho.value):
        why = f"Too few samples lie {rtt_s * 1e3:g} ms apart within a stretch. Check --rtt-ms."
        return replace(fit, refusal=why)
    if rho.value < 0:
        note = f"The correlation came out as {rho.value:.2g}; rho is 0, the least that it can be."
        fit = replace(fit, notes=(*fit.notes, note))
    rho = Estimate(max(rho.value, 0.0), max(rho.low, 0.0), max(rho.high, 0.0))

    safe_rho, warnings = caveats.about_rounds(
        detrended, fit.m.value, rho.value, fit.doppler_hz, rtt_s
    )
    if rtt_s < _MEASURED_SPACING * step_s:
        warnings.append(
            f"The samples are {step_s * 1e3:.3g} ms apart, more than the rounds, so rho is carried "
            "from there along Jakes' curve."
        )
    return replace(fit, rho=rho, safe_rho=safe_rho, warnings=(*fit.warnings, *warnings))


def _method_note(detrended: Detrended, tail: Tail) -> str:
    """The note on how the fit was made, and how far into the tail it can be trusted."""
    span = f"a window of {detrended.window_s:.3g} s"
    if detrended.window_s > detrended.samples.durations_s.min():
        span += ", or a whole stretch without a gap where that is shorter"
    return (
        f"The trace shows fades down to a probability of {tail.depth:.2g}; for rarer ones, the fit "
        f"is an extrapolation. Shadowing was removed over {span}."
    )


def _unusable_m(m: float, detrended: Detrended) -> str:
    """Why no fading law has this m, or "" if one does."""
    is_averaged = m > _SMOOTH_M and detrended.lobe.straightness > _SMOOTH_STRAIGHTNESS
    if m > FIELDS["m"].most or is_averaged:
        seen = f"{m:.3g}" if m < 1000 else "above 1,000"
        return (
            f"The trace is too smooth to show the fading (m would be {seen}): the receiver has "
            "averaged the SNR, or nothing moved. Log the SNR of each slot or packet, unfiltered."
        )
    if m < FIELDS["m"].least:
        return (
            f"The power varies more than fading does: m would be {m:.2g}, below "
            f"{FIELDS['m'].least}. Look for outliers and steps in the level, part terminals with "
            "--by, or shorten --window-s."
        )
    return ""


def _too_slow(step_s: float, rtt_s: float) -> str:
    return (
        f"The trace is too slow to show the fading: its samples are {step_s * 1e3:,.4g} ms apart, "
        f"and the rounds {rtt_s * 1e3:g} ms. Log the SNR of each slot or packet, or plan from "
        "speed_kmh and carrier_ghz."
    )


def _too_short(has: str, needs: int) -> str:
    return (
        f"The trace is too short to show the fading: it has {has}, and needs {needs} at the very "
        "least. Record for longer."
    )


def _too_many_gaps() -> str:
    return (
        "The stretches between the gaps are too short to show the fading: each needs "
        f"{_STRETCH_SAMPLES} samples and {_STRETCH_WAVELENGTHS} wavelengths of travel. Record "
        "for longer without a pause."
    )


def _mean_db(samples: Samples) -> float:
    return 10 * math.log10(samples.power.mean())
