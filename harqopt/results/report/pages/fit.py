"""The report of `harqopt fit`: the deep fades and the correlation, measured beside fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from harqopt._arrays import FloatArray, IntArray
from harqopt._text import counted
from harqopt.analytics.traces.estimators.correlation import jakes_correlation
from harqopt.results.fit_curves import FitCurves
from harqopt.results.report.layout import spread
from harqopt.results.report.marks import GOOD, LIMIT, segments
from harqopt.results.report.page import Report
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import COLOURS, INK, Chart, clipped, curve, label, log_y
from harqopt.results.report.wording import extent, figure, percent, sentences
from harqopt.scenarios.result_tables import FIT, FIT_CURVES, FIT_ESTIMATES

# Groups whose curves are drawn, whose m is, and whose warnings are repeated.
MAX_DRAWN, MAX_RANKED, _MAX_TOLD = 4, 20, 4
# The fade that the finding quotes is about this rare, if the trace vouches for it.
_QUOTED_SHARE = 0.01
_LISTED = (*FIT_ESTIMATES, "fit_safe_rho", "fit_samples", "fit_shadowing_db", "status")
_ASSUMPTIONS = (
    "The trace's SNRs are instantaneous, and their mean is one of power.",
    "Changes slower than the window are shadowing, and are taken out before the fit. A window "
    "that is too short makes m too large.",
    "The limits of m and rho are 95% limits, which allow for correlated samples.",
)


@dataclass(frozen=True, eq=False)
class _Group:
    """A row: a site or a terminal, or without a name the whole trace."""

    name: str
    values: dict[str, float]
    curves: FitCurves


def fit_report(rows: Rows, path: Path) -> Report:
    rows.require(FIT)
    by = rows.table.headers[:1] if rows.table.headers[0] != "snr_db" else []
    names = rows.texts(by[0]) if by else np.full(len(rows), "")
    m, cells, messages = rows.numbers("m"), rows.texts(FIT_CURVES), rows.texts("message")
    fitted = np.argsort(m, kind="stable")[: np.isfinite(m).sum()]
    shown = [
        _Group(
            clipped(names[at], 30),
            {name: float(rows.numbers(name)[at]) for name in FIT_ESTIMATES},
            FitCurves.from_text(cells[at], rows.table.place(rows.index[at], FIT_CURVES)),
        )
        for at in fitted[spread(len(fitted), MAX_DRAWN)]
    ]
    lacking = np.isnan(rows.numbers("rho"))
    doubts = [at for at in np.argsort(~lacking, kind="stable") if messages[at]]
    notes = [
        f"{clipped(names[at], 30)}: {messages[at]}" if by else messages[at]
        for at in doubts[:_MAX_TOLD]
    ]
    if len(doubts) > _MAX_TOLD:
        notes.append(f"The column message warns of {len(doubts) - _MAX_TOLD:,} more.")
    window = extent(rows.numbers("fit_window_s"))
    unfit = f"No ρ in {lacking.sum():,} of {counted(len(rows), 'row')}." if lacking.any() else ""
    if shown:
        notes.append("An outage target below what the trace vouches for rests on the law alone.")
    if not shown:
        finding = ["The trace does not show the fading, so it gives no m and no ρ."]
    else:
        finding = _of_one(shown[0]) if len(rows) == 1 else _of_many(rows, shown[0], unfit)
    return Report(
        title=path.name,
        summary=f"The channel behind a trace{f', by {by[0]}' if by else ''}.",
        finding=finding,
        notes=notes,
        conditions=sentences([f"Detrended over a window of {window} s.", unfit]),
        scenario={},
        charts=list(_charts(rows, shown, fitted, list(names[fitted[:MAX_RANKED]]))),
        listings=[rows.excerpt("Estimates", [*by, *_LISTED])],
        assumptions=_ASSUMPTIONS,
    )


def _of_one(group: _Group) -> list[str]:
    at = group.values
    channel = (
        f"At a mean SNR of {at['snr_db']:.1f} dB the channel fades like Nakagami m = "
        f"{figure(at['m'])} ({extent([at['m_low'], at['m_high']])}; 1 is Rayleigh)"
    )
    if not np.isnan(at["rho"]):
        helps = ", so a retransmission meets much the same fade" if at["rho"] > 0.9 else ""
        channel += f", and rounds {at['rtt_ms']:g} ms apart correlate by ρ = {at['rho']:g}{helps}"
    fades = (
        f"Detrended over {figure(at['fit_window_s'])} s, the trace vouches for fades down to "
        f"{percent(at['fit_tail_depth'])} of the time"
    )
    if len(tail := group.curves.tail[group.curves.tail[:, 1] >= at["fit_tail_depth"]]):
        level_db, measured, law = tail[np.argmin(np.abs(np.log(tail[:, 2] / _QUOTED_SHARE)))]
        fades += (
            f"; it is more than {-level_db:.0f} dB below its local mean for {percent(measured)}, "
            f"where the law says {percent(law)}"
        )
    return [f"{channel}.", f"{fades}."]


def _of_many(rows: Rows, deepest: _Group, unfit: str) -> list[str]:
    rho = extent(rows.numbers("rho"), 5)
    return [
        f"The {len(rows):,} channels have a mean SNR of {extent(rows.numbers('snr_db'))} dB and "
        f"Nakagami m of {extent(rows.numbers('m'))}{f', with ρ of {rho}' if rho else ''}; "
        f"{deepest.name} fades the deepest.",
        f"Detrended over {extent(rows.numbers('fit_window_s'))} s, their traces vouch for fades "
        f"down to a probability of {extent(rows.numbers('fit_tail_depth'))}"
        + (f"; n{unfit[1:]}" if unfit else "."),
    ]


def _charts(
    rows: Rows, shown: Sequence[_Group], fitted: IntArray, names: Sequence[str]
) -> Iterator[Chart]:
    if not shown:
        return
    scope = ""
    if len(shown) < len(rows):
        scope = f"Shows {len(shown)} of {len(rows):,} rows, from the least m to the most."
    caption = "Points above a line are fades that the law underrates. Hollow ones rest on few."
    yield Chart("tail", "Deep fades, measured and fitted", partial(_tail, shown), scope, caption)
    if any(len(group.curves.correlation) for group in shown):
        title = "Correlation of power, measured and fitted"
        yield Chart("correlation", title, partial(_correlation, shown), scope)
    if len(fitted) > 1:
        least = fitted[:MAX_RANKED]
        scope = ""
        if len(least) < len(fitted):
            scope = f"Shows the {len(least)} least of {len(fitted):,}."
        low, m, high = (rows.numbers(name)[least] for name in ("m_low", "m", "m_high"))
        draw = partial(_orders, names, low, m, high)
        yield Chart("m", "Fading order, with 95% limits", draw, scope)


def _tail(shown: Sequence[_Group], axes: Axes) -> None:
    for number, group in enumerate(shown):
        level_db, measured, law = group.curves.tail.T
        sure = measured >= group.values["fit_tail_depth"]
        order = f"m = {figure(group.values['m'])}"
        text = f"{group.name}, {order}" if group.name else "measured"
        curve(axes, level_db[sure], measured[sure], number, linestyle="none", label=text)
        hollow = {"linestyle": "none", "markerfacecolor": "white"}
        curve(axes, level_db[~sure], measured[~sure], number, **hollow)
        axes.plot(level_db, law, color=COLOURS[number], linewidth=1)
    one = len(shown) == 1
    law_text = f"Nakagami law, {order}" if one else "Nakagami law"
    axes.plot([], [], color=GOOD if one else INK, linewidth=1, label=law_text)
    if one:
        axes.axhline(shown[0].values["fit_tail_depth"], label="vouched for", **LIMIT)
    axes.set(xlabel="Level from the local mean (dB)", ylabel="Share of the time below it")
    log_y(axes)


def _correlation(shown: Sequence[_Group], axes: Axes) -> None:
    for number, group in enumerate(shown):
        lag_ms, measured, _ = group.curves.correlation.T
        points = {"linestyle": "none", "markersize": 3}
        curve(axes, lag_ms, measured, number, label=group.name or "measured", **points)
        lag_ms = np.linspace(0, lag_ms.max(initial=0), 200)
        jakes = jakes_correlation(group.values["doppler_hz"], lag_ms / 1e3)
        axes.plot(lag_ms, jakes, color=COLOURS[number], linewidth=1)
    if doppler := extent([group.values["doppler_hz"] for group in shown]):
        colour = GOOD if len(shown) == 1 else INK
        axes.plot([], [], color=colour, linewidth=1, label=f"Jakes, {doppler} Hz")
    axes.axvline(shown[0].values["rtt_ms"], label="next round", **LIMIT)
    axes.set(xlabel="Lag (ms)", ylabel="Correlation of power", xlim=(0, None))


def _orders(
    names: Sequence[str], low: FloatArray, m: FloatArray, high: FloatArray, axes: Axes
) -> None:
    places = np.arange(float(len(m)))
    segments(axes, (low, high), (places, places), color=GOOD)
    axes.plot(m, places, "o", color=GOOD)
    axes.set_yticks(places, [clipped(name, 22) for name in names], size=9)
    axes.set(xlabel=label("m"), xlim=(0, None), ylim=(len(m) - 0.4, -0.6))
