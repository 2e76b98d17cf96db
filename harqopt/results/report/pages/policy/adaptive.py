"""The page of an adaptive policy: what it promises, and how it fares on a few simulated channels.

`optimizer.closed_loop.controller_curves` plays it there, beside the usual outer loop.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from harqopt._arrays import FloatArray
from harqopt._text import counted
from harqopt.results.loop_verdict import LoopVerdict
from harqopt.results.policy import AdaptivePolicy
from harqopt.results.policy.adaptive import wording
from harqopt.results.policy.scenario import value_text
from harqopt.results.report.cells import result_cell
from harqopt.results.report.marks import limit_lines, segments
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.style import COLOURS, Chart, curve, label, log_y
from harqopt.results.report.wording import conditions_text, extent, limits_text, three_digits
from harqopt.scenarios.limits import MEASURED_LIMITS
from harqopt.scenarios.result_tables import LEAST_OUTAGE

# These are the names of the two rules.
CONTROLLER = "controller"
LOOP = "outer loop"
_LIMIT_OF_COLUMN = {limit.column: name for name, limit in MEASURED_LIMITS.items()}
_SCORES = ("ltat", "outage", "outage_1", "mean_rounds")


@dataclass(frozen=True)
class ControllerCurves:
    """The scores of both rules on flat Jakes channels.

    Attributes:
        m: the Nakagami order of every channel.
        packets: those of each channel, from a cold start.
        loop: the outer loop's settings, in words.
        rows: `replay`'s columns with `doppler_hz` and `snr_db`, ascending in those.
    """

    m: float
    packets: int
    loop: str
    rows: Sequence[Mapping[str, Any]]

    @property
    def dopplers_hz(self) -> list[float]:
        return sorted({row["doppler_hz"] for row in self.rows})

    def of(self, rule: str) -> list[Mapping[str, Any]]:
        return [row for row in self.rows if row["rule"] == rule]

    def values(self, column: str, rule: str, doppler_hz: float | None = None) -> FloatArray:
        """A rule's column, at one Doppler shift or at all."""
        rows = [row for row in self.of(rule) if doppler_hz in (None, row["doppler_hz"])]
        return np.array([row[column] for row in rows], dtype=float)


def adaptive_report(policy: AdaptivePolicy, curves: ControllerCurves) -> Report:
    """The page of `policy`, which `curves` show beside an outer loop."""
    limits = limits_text({name: [value] for name, value in policy.limits.items()})
    channel = f"flat Jakes fading, m = {curves.m:g}"
    rules = f"The controller is solid, and the outer loop dashed ({curves.loop})."
    return Report(
        title="Adaptive controller",
        summary=f"An adaptive policy for {policy.rate_set.name}, on unknown channels.",
        finding=[_gain(curves), _verdicts(curves, limits), *_out_of_reach(curves)],
        notes=[
            *(note.text for note in wording.warnings(policy)),
            "These channels are examples. For your own, use harqopt replay or harqopt stress.",
            *wording.promises(policy),
        ],
        conditions=conditions_text(limits, policy.rate_set.name, f"modem {policy.modem}", channel),
        scenario={
            "rate_set": policy.rate_set.name,
            "modem": policy.modem.value,
            "fading": policy.fading.value,
            **{name: value_text(value) for name, value in policy.fields.items()},
            "channels": wording.channels_text(policy),
            "size": wording.size_text(policy),
        },
        charts=list(_charts(policy, curves, rules)),
        listings=[_listing(curves)],
        assumptions=[f"SNR: {wording.snr_meaning(policy)}", *wording.assumptions(policy)],
    )


def _gain(curves: ControllerCurves) -> str:
    """What the controller carries beside the loop, and with how many retransmissions."""

    def span(column: str, rule: str) -> str:
        return extent(curves.values(column, rule), digits=2)

    return (
        f"On {counted(len(curves.of(CONTROLLER)), 'simulated channel')} with m = {curves.m:g}, at "
        f"{span('snr_db', CONTROLLER)} dB and {extent(curves.dopplers_hz)} Hz, the controller "
        f"carries {span('ltat', CONTROLLER)} bit/s/Hz, and an untuned outer loop "
        f"{span('ltat', LOOP)}. The controller's first-round BLER is "
        f"{span('outage_1', CONTROLLER)}, and the loop's {span('outage_1', LOOP)}."
    )


def _verdicts(curves: ControllerCurves, limits: str) -> str:
    """On how many channels each rule keeps the limits, and where it breaks them."""

    def counts(rule: str) -> str:
        rows = curves.of(rule)
        broken = [row for row in rows if row["verdict"] == LoopVerdict.BROKEN]
        met = sum(row["verdict"] == LoopVerdict.MET for row in rows)
        text = (
            f"met on {met}, not resolved on {len(rows) - met - len(broken)} and broken on "
            f"{len(broken)}"
        )
        return f"{text}: {', '.join(map(_channel_text, broken))}" if broken else text

    the_limits = f"the limits ({limits})" if limits else "the limits"
    return (
        f"Each channel had {curves.packets:,} packets. With the controller, {the_limits} are "
        f"{counts(CONTROLLER)}. With the outer loop, they are {counts(LOOP)}."
    )


def _out_of_reach(curves: ControllerCurves) -> Iterator[str]:
    """A sentence on the channels that would break the target under any rule."""
    channels = [
        f"{_channel_text(row)} (at least {row[LEAST_OUTAGE]:.2g})"
        for row in curves.of(CONTROLLER)
        if not np.isnan(row[LEAST_OUTAGE])
    ]
    if channels:
        yield (
            f"On {counted(len(channels), 'channel')} no rule that always sends can keep the "
            f"target, since even the lowest MCS has a higher residual BLER: {', '.join(channels)}."
        )


def _channel_text(row: Mapping[str, Any]) -> str:
    return f"{row['snr_db']:.3g} dB at {row['doppler_hz']:.3g} Hz"


def _charts(policy: AdaptivePolicy, curves: ControllerCurves, rules: str) -> Iterator[Chart]:
    draw = partial(_draw, policy, curves)
    yield Chart("ltat", "Throughput", partial(draw, "ltat"), caption=rules)
    yield Chart(
        "outage",
        "Residual BLER",
        partial(draw, "outage"),
        caption=f"{rules} Bars are the controller's 95% limits. A rule that lost no packet has no "
        "point.",
    )
    yield Chart("bler", "First-round BLER", partial(draw, "outage_1"), caption=rules)
    yield Chart("rounds", "Rounds for each packet", partial(draw, "mean_rounds"), caption=rules)


def _draw(policy: AdaptivePolicy, curves: ControllerCurves, column: str, axes: Axes) -> None:
    """One score of both rules against the mean SNR, with any limit on it."""
    for number, doppler_hz in enumerate(curves.dopplers_hz):
        snr_db = curves.values("snr_db", CONTROLLER, doppler_hz)
        for rule, style in {CONTROLLER: {}, LOOP: {"linestyle": "--", "fillstyle": "none"}}.items():
            score = curves.values(column, rule, doppler_hz)
            if column == "outage":
                score[score == 0] = np.nan
            curve(axes, snr_db, score, number, label=f"{rule}, {doppler_hz:.3g} Hz", **style)
        if column == "outage":
            low = curves.values("outage_low", CONTROLLER, doppler_hz)
            high = curves.values("outage_high", CONTROLLER, doppler_hz)
            # A logarithmic axis has no 0, so a bar ends at one loss in all the packets.
            ends = [np.maximum(low, 1 / curves.packets), high]
            segments(axes, [snr_db, snr_db], ends, color=COLOURS[number], linewidth=1)

    limit = policy.limits.get(_LIMIT_OF_COLUMN.get(column, ""), np.nan)
    limit_lines(axes, np.array([limit]))
    axes.set(xlabel="Mean SNR of the reports (dB)", ylabel=label(column))
    if column == "outage":
        log_y(axes)
    else:
        axes.set_ylim(bottom=1 if column == "mean_rounds" else 0)


def _listing(curves: ControllerCurves) -> Listing:
    rows = [
        [
            three_digits(row["doppler_hz"]),
            three_digits(row["snr_db"]),
            row["rule"],
            *(result_cell(column, row[column]) for column in _SCORES),
            row["verdict"],
        ]
        for row in curves.rows
    ]
    caption = "Each rule starts cold. A verdict rests on the 95% limits of the scores."
    return Listing(
        "Simulated channels", ["doppler_hz", "snr_db", "rule", *_SCORES, "verdict"], rows, caption
    )
