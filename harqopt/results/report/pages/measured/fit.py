"""The page of `harqopt fit`: the deep fades and the correlation, measured beside fitted.

The table has a row for each group of the trace, such as a site or a terminal. A row keeps its
measured curves in one cell (`results.fit_curves`), so the page is drawn without the trace.
"""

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
from harqopt.results.report.layout import evenly_spaced
from harqopt.results.report.marks import GOOD, LIMIT, segments
from harqopt.results.report.page import Report
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import COLOURS, INK, Chart, clipped, curve, label, log_y
from harqopt.results.report.wording import extent, percent, sentences, three_digits
from harqopt.scenarios.result_tables import FIT, FIT_CURVES, FIT_ESTIMATES

# The curves of this many groups are drawn. Each has points and a line, so more are hard to read.
MAX_DRAWN = 4
# The plot of m has a line for this many groups, those with the deepest fades.
MAX_RANKED = 20
# The page repeats the warnings of this many groups, and counts the others.
_MAX_WARNINGS = 4
# Above this correlation, the finding says that a retransmission gains little diversity.
_HIGH_RHO = 0.9
# The fade that the finding quotes is about this rare, if the trace has enough such fades.
_QUOTED_SHARE = 0.01
# A group's name is clipped to this many characters in a sentence or a legend.
_MAX_NAME_LENGTH = 30
# As the label of a tick, it is clipped to this many.
_MAX_TICK_LENGTH = 22
# Jakes' correlation is drawn through this many lags, which makes a smooth line.
_JAKES_POINTS = 200
# The page lists these columns.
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
    """The page of the table in `rows`, which was read from `path`."""
    rows.require(FIT)
    # If the trace was grouped, a column with the groups' names comes first.
    first_header = rows.table.headers[0]
    by = None if first_header == "snr_db" else first_header
    names = [""] * len(rows) if by is None else list(rows.texts(by))
    m = rows.numbers("m")
    # These are the rows that have an m, from the deepest fades to the mildest. NaN sorts last.
    fitted_count = np.isfinite(m).sum()
    fitted = np.argsort(m, kind="stable")[:fitted_count]
    drawn_rows = fitted[evenly_spaced(len(fitted), MAX_DRAWN)]
    shown = [_group(rows, at, names[at]) for at in drawn_rows]

    notes = _warnings(rows, None if by is None else names)
    if shown:
        notes.append("For fades that are rarer than the trace shows, the fit is an extrapolation.")
        finding = _finding_of_one(shown[0]) if len(rows) == 1 else _finding_of_many(rows, shown[0])
    else:
        finding = ["The trace does not show the fading, so it gives no m and no ρ."]
    conditions = [f"Detrended over a window of {extent(rows.numbers('fit_window_s'))} s."]
    if without_rho := _rows_without_rho(rows):
        conditions.append(f"No ρ in {without_rho}.")
    grouping = "" if by is None else f", by {by}"
    return Report(
        title="Channel fit",
        summary=f"The channel behind a trace{grouping}.",
        finding=finding,
        notes=notes,
        conditions=sentences(conditions),
        scenario={},
        charts=list(_charts(rows, shown, fitted, names)),
        listings=[rows.excerpt("Estimates", _LISTED if by is None else [by, *_LISTED])],
        assumptions=_ASSUMPTIONS,
    )


def _group(rows: Rows, at: int, name: str) -> _Group:
    values = {column: float(rows.numbers(column)[at]) for column in FIT_ESTIMATES}
    cell = rows.take(np.array([at])).texts(FIT_CURVES)[0]
    curves = FitCurves.from_text(cell, rows.table.place(rows.index[at], FIT_CURVES))
    return _Group(clipped(name, _MAX_NAME_LENGTH), values, curves)


def _warnings(rows: Rows, names: Sequence[str] | None) -> list[str]:
    """The first few messages, each after its group's name. Rows without a ρ come first."""
    messages = rows.texts("message")
    has_rho = ~np.isnan(rows.numbers("rho"))
    warned = [at for at in np.argsort(has_rho, kind="stable") if messages[at]]
    notes = []
    for at in warned[:_MAX_WARNINGS]:
        prefix = "" if names is None else f"{clipped(names[at], _MAX_NAME_LENGTH)}: "
        notes.append(prefix + messages[at])
    if len(warned) > _MAX_WARNINGS:
        notes.append(f"The column message warns of {len(warned) - _MAX_WARNINGS:,} more.")
    return notes


def _rows_without_rho(rows: Rows) -> str:
    """How many rows have no ρ, as in `2 of 5 rows`, or an empty text if all have one."""
    count = np.isnan(rows.numbers("rho")).sum()
    return f"{count:,} of {counted(len(rows), 'row')}" if count else ""


def _finding_of_one(group: _Group) -> list[str]:
    """A paragraph on the fitted channel, and one on how well it matches the deep fades."""
    values = group.values
    channel = [
        f"At a mean SNR of {values['snr_db']:.1f} dB the channel fades like Nakagami m = "
        f"{three_digits(values['m'])} (95% limits: {extent([values['m_low'], values['m_high']])}; "
        "1 is Rayleigh)."
    ]
    if doppler_hz := extent(values["doppler_hz"]):
        channel.append(f"Its Doppler shift is {doppler_hz} Hz.")
    rho = values["rho"]
    if not np.isnan(rho):
        effect = ", so a retransmission meets much the same fade" if rho > _HIGH_RHO else ""
        channel.append(f"Rounds {values['rtt_ms']:g} ms apart correlate by ρ = {rho:g}{effect}.")

    fades = [
        f"The trace has enough fades to check the fit down to those that occur "
        f"{percent(values['fit_tail_depth'])} of the time."
    ]
    # Each row of `tail` has a level in dB, and the measured and the law's share of time below it.
    _, measured_shares, law_shares = group.curves.tail.T
    is_reliable = measured_shares >= values["fit_tail_depth"]
    if is_reliable.any():
        nearest = np.argmin(np.abs(np.log(law_shares[is_reliable] / _QUOTED_SHARE)))
        level_db, measured, law = group.curves.tail[is_reliable][nearest]
        fades.append(
            f"The SNR is more than {-level_db:.1f} dB below its mean over "
            f"{three_digits(values['fit_window_s'])} s for {percent(measured)} of the time, where "
            f"the fit predicts {percent(law)}."
        )
    return [sentences(channel), sentences(fades)]


def _finding_of_many(rows: Rows, deepest: _Group) -> list[str]:
    """The same two paragraphs for several groups, with ranges in place of values."""
    channels = [
        f"The {len(rows):,} channels have a mean SNR of {extent(rows.numbers('snr_db'))} dB and "
        f"Nakagami m of {extent(rows.numbers('m'))}, and {deepest.name} fades the deepest."
    ]
    if doppler_hz := extent(rows.numbers("doppler_hz")):
        channels.append(f"Their Doppler shift is {doppler_hz} Hz.")
    if rho := extent(rows.numbers("rho"), digits=5):
        channels.append(f"Their rounds correlate by ρ = {rho}.")
    if without_rho := _rows_without_rho(rows):
        channels.append(f"There is no ρ in {without_rho}.")
    fades = (
        "The traces have enough fades to check the fits down to those that occur "
        f"{extent(100 * rows.numbers('fit_tail_depth'))}% of the time."
    )
    return [sentences(channels), fades]


def _charts(
    rows: Rows, shown: Sequence[_Group], fitted: IntArray, names: Sequence[str]
) -> Iterator[Chart]:
    """The curves of the groups `shown`, and the m of the rows `fitted`."""
    if not shown:
        return
    scope = ""
    if len(shown) < len(rows):
        scope = f"Shows {len(shown)} of {len(rows):,} rows, from the least m to the most."
    title = "Deep fades, measured and fitted"
    caption = "Points above a line are fades that the law underrates. Hollow ones rest on few."
    yield Chart("tail", title, partial(_draw_tails, shown), scope, caption)
    if any(len(group.curves.correlation) for group in shown):
        title = "Correlation of power, measured and fitted"
        yield Chart("correlation", title, partial(_draw_correlations, shown), scope)
    if len(fitted) > 1:
        ranked = fitted[:MAX_RANKED]
        scope = ""
        if len(ranked) < len(fitted):
            scope = f"Shows the {len(ranked)} least of {len(fitted):,}."
        low, m, high = (rows.numbers(name)[ranked] for name in ("m_low", "m", "m_high"))
        draw = partial(_draw_orders, [names[at] for at in ranked], low, m, high)
        yield Chart("m", "Fading order, with 95% limits", draw, scope)


def _draw_tails(shown: Sequence[_Group], axes: Axes) -> None:
    """The share of the time below each level: measured as points, and the law as a line."""
    for number, group in enumerate(shown):
        level_db, measured, law = group.curves.tail.T
        is_reliable = measured >= group.values["fit_tail_depth"]
        m_text = f"m = {three_digits(group.values['m'])}"
        text = f"{group.name}, {m_text}" if group.name else "measured"
        curve(
            axes, level_db[is_reliable], measured[is_reliable], number, linestyle="none", label=text
        )
        hollow = {"linestyle": "none", "markerfacecolor": "white"}
        curve(axes, level_db[~is_reliable], measured[~is_reliable], number, **hollow)
        axes.plot(level_db, law, color=COLOURS[number], linewidth=1)
    # An empty line is the legend's one entry for all the laws.
    if len(shown) == 1:
        axes.plot([], [], color=GOOD, linewidth=1, label=f"Nakagami law, {m_text}")
        axes.axhline(shown[0].values["fit_tail_depth"], label="checked down to here", **LIMIT)
    else:
        axes.plot([], [], color=INK, linewidth=1, label="Nakagami law")
    axes.set(xlabel="Level from the local mean (dB)", ylabel="Share of the time below it")
    log_y(axes)


def _draw_correlations(shown: Sequence[_Group], axes: Axes) -> None:
    """The correlation of power at each lag: measured as points, and Jakes' model as a line."""
    for number, group in enumerate(shown):
        lag_ms, measured, _ = group.curves.correlation.T
        points = {"linestyle": "none", "markersize": 3}
        curve(axes, lag_ms, measured, number, label=group.name or "measured", **points)
        fine_lag_ms = np.linspace(0, lag_ms.max(initial=0), _JAKES_POINTS)
        jakes = jakes_correlation(group.values["doppler_hz"], fine_lag_ms / 1e3)
        axes.plot(fine_lag_ms, jakes, color=COLOURS[number], linewidth=1)
    if doppler := extent([group.values["doppler_hz"] for group in shown]):
        colour = GOOD if len(shown) == 1 else INK
        axes.plot([], [], color=colour, linewidth=1, label=f"Jakes, {doppler} Hz")
    axes.axvline(shown[0].values["rtt_ms"], label="next round", **LIMIT)
    axes.set(xlabel="Lag (ms)", ylabel="Correlation of power", xlim=(0, None))


def _draw_orders(
    names: Sequence[str], low: FloatArray, m: FloatArray, high: FloatArray, axes: Axes
) -> None:
    """Each group's Nakagami m as a dot, on a line between its limits."""
    places = np.arange(float(len(m)))
    segments(axes, (low, high), (places, places), color=GOOD)
    axes.plot(m, places, "o", color=GOOD)
    axes.set_yticks(places, [clipped(name, _MAX_TICK_LENGTH) for name in names], size=9)
    # The y axis runs downwards, so that the first group is at the top.
    axes.set(xlabel=label("m"), xlim=(0, None), ylim=(len(m) - 0.4, -0.6))
