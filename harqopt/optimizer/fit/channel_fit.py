"""The fading of one site or terminal, or the reason why its trace cannot show it."""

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

# The least that shows a distribution: in all, and in a stretch, which has a mean of its own.
_MIN_SAMPLES, _MIN_WAVELENGTHS = 100, 6
_STRETCH_SAMPLES, _STRETCH_WAVELENGTHS = 8, 2.5
# Rounds up to this share of the spacing apart count as measured. Closer ones follow from Jakes'
# curve, if the trace shows it, down to the second share.
_MEASURED_SPACING, _CARRIED_SPACING = 0.8, 0.1
# From this m on, a trace with a correlation this peaked is taken for an average.
_SMOOTH_M, _SMOOTH_STRAIGHTNESS = 4, 0.25
# With more jitter than this share, the quickest variation has no Doppler shift that can be told.
_MAX_JITTER = 0.35
# The share of a fit's time that has passed once the faults, and once the window, are found.
_SCREENED, _DETRENDED = 0.1, 0.7


@dataclass(frozen=True, eq=False)
class ChannelFit:
    """A row of `harqopt fit`. NaN stands for what the trace cannot show."""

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
    refusal: str = ""  # why there is no ρ
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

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

    Samples that are no fading are left out, and the warnings name their rows. `advance` hears
    what share of the work is done.
    """
    if not len(trace):
        return ChannelFit(math.nan, 0, refusal="No row has both a time and an SNR.")
    sound, warnings = logging_faults.screened_for_fit(trace)
    advance(_SCREENED)
    fitted = _fitted(sound, rtt_s, window_s, advance)
    if not math.isnan(fitted.m.value):
        warnings += logging_faults.distortions_of_fit(sound.snr_db)
    return replace(fitted, warnings=(*warnings, *fitted.warnings))


def _fitted(
    trace: Trace, rtt_s: float, window_s: float | None, advance: Callable[[float], None]
) -> ChannelFit:
    whole = Samples.from_db(trace.time_s, trace.snr_db, trace.stretch_bounds)
    bare = ChannelFit(_mean_db(whole), len(whole))
    if trace.step_s >= caveats.SLOW_LOG_S and trace.step_s * _MEASURED_SPACING > rtt_s:
        return replace(bare, refusal=_too_slow(trace.step_s, rtt_s))
    if len(whole) < _MIN_SAMPLES:
        return replace(bare, refusal=_too_short(counted(len(whole), "sample"), _MIN_SAMPLES))
    if window_s is not None and window_s < _STRETCH_SAMPLES * trace.step_s:
        why = f"A window of {window_s:g} s holds under {_STRETCH_SAMPLES} samples. Lengthen it."
        return replace(bare, window_s=window_s, refusal=why)

    found = detrend(whole, window_s)
    advance(_DETRENDED)
    ruled = tuple(logging_faults.ruling_rows(trace, found.gain))
    bare = replace(bare, window_s=found.window_s, warnings=ruled)
    if found.wavelengths.sum() < _MIN_WAVELENGTHS:
        travel = f"about {found.wavelengths.sum():.1f} wavelengths of travel"
        return replace(bare, refusal=_too_short(travel, _MIN_WAVELENGTHS))
    sizes = np.diff(whole.bounds)
    usable = (sizes >= _STRETCH_SAMPLES) & ~(found.wavelengths < _STRETCH_WAVELENGTHS)
    if sizes[usable].sum() < max(_MIN_SAMPLES, len(whole) / 2):
        why = (
            "The stretches between the gaps are too short to show the fading: each needs "
            f"{_STRETCH_SAMPLES} samples and {_STRETCH_WAVELENGTHS} wavelengths of travel. Record "
            "for longer without a pause."
        )
        return replace(bare, refusal=why)
    if not usable.all():
        found = detrend(whole.only(usable), window_s)
        note = (
            f"Left out {counted(sizes[~usable].sum(), 'sample')} in stretches too short to use, "
            f"from row {trace.row_of(int(whole.bounds[usable.argmin()]))}."
        )
        used = (_mean_db(found.samples), len(found.gain), found.window_s)
        bare = ChannelFit(*used, warnings=ruled, notes=(note,))
    fitted = _with_law(bare, found, trace.step_s, rtt_s)
    if window_s is not None:
        short = caveats.short_window(window_s, detrend(found.samples))
        fitted = replace(fitted, warnings=(*short, *fitted.warnings))
    return fitted


def curves_of(trace: Detrended, tail: Tail, doppler_hz: float) -> FitCurves:
    """The tail and the correlation by lag, measured beside fitted."""
    jakes = np.where(math.isnan(doppler_hz), np.nan, jakes_correlation(doppler_hz, trace.lag_s))
    return FitCurves(
        np.column_stack([tail.level_db, tail.measured, tail.fitted]),
        np.column_stack([trace.lag_s * 1e3, trace.correlation, jakes]),
    )


def _with_law(bare: ChannelFit, found: Detrended, step_s: float, rtt_s: float) -> ChannelFit:
    m = nakagami_m(found)
    if why := _unusable_m(m.value, found):
        return replace(bare, refusal=why)
    doppler_hz = found.lobe.doppler_hz if found.lobe.jitter < _MAX_JITTER else math.nan
    tail = compare_tail(found, m.value)
    fit = replace(
        bare,
        m=m,
        doppler_hz=doppler_hz,
        shadowing_db=found.shadowing_db(m.value),
        tail_depth=tail.depth,
        curves=curves_of(found, tail, doppler_hz),
        warnings=(*bare.warnings, *caveats.about_law(found, m, tail)),
        notes=(_method(found, tail), *bare.notes, *caveats.remarks(m, doppler_hz)),
    )
    if rtt_s < step_s * (_MEASURED_SPACING if math.isnan(doppler_hz) else _CARRIED_SPACING):
        return replace(fit, refusal=_too_slow(step_s, rtt_s))
    rho = power_correlation(found, rtt_s, m.value)
    if math.isnan(rho.value):
        why = f"Too few samples lie {rtt_s * 1e3:g} ms apart within a stretch. Check --rtt-ms."
        return replace(fit, refusal=why)
    if rho.value < 0:
        note = f"The correlation came out as {rho.value:.2g}; rho is 0, the least that it can be."
        fit = replace(fit, notes=(*fit.notes, note))
    rho = Estimate(*(max(value, 0.0) for value in (rho.value, rho.low, rho.high)))
    safe_rho, warnings = caveats.about_rounds(found, m.value, rho.value, doppler_hz, rtt_s)
    if rtt_s < _MEASURED_SPACING * step_s:
        warnings.append(
            f"The samples are {step_s * 1e3:.3g} ms apart, more than the rounds, so rho is carried "
            "from there along Jakes' curve."
        )
    return replace(fit, rho=rho, safe_rho=safe_rho, warnings=(*fit.warnings, *warnings))


def _method(found: Detrended, tail: Tail) -> str:
    span = f"a window of {found.window_s:.3g} s"
    if found.window_s > found.samples.durations_s.min():
        span += ", or a whole stretch without a gap where that is shorter"
    return (
        f"Detrended over {span}. The trace vouches for the tail down to a probability of "
        f"{tail.depth:.2g}."
    )


def _unusable_m(m: float, found: Detrended) -> str:
    if m > FIELDS["m"].most or (m > _SMOOTH_M and found.lobe.straightness > _SMOOTH_STRAIGHTNESS):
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


def _mean_db(samples: Samples) -> float:
    return 10 * math.log10(samples.power.mean())
