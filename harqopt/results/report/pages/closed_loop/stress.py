"""The page of `harqopt stress`: each rule's loss and throughput under each departure."""

import textwrap
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from harqopt._arrays import FloatArray
from harqopt.errors import InputError
from harqopt.results.loop_rules import ALWAYS_SENDS, POLICY, RuleKind
from harqopt.results.report import style
from harqopt.results.report.marks import in_force, limit_lines, panels, segments
from harqopt.results.report.page import Report
from harqopt.results.report.pages.closed_loop.replay import messages, modem_text, subject_text
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import COLOURS, INK, MARKERS, Chart, clipped
from harqopt.results.report.wording import conditions_text, limits_text, percent, sentences
from harqopt.results.stress_findings import AS_PLANNED, findings
from harqopt.scenarios.limits import MEASURED_LIMITS
from harqopt.scenarios.result_tables import LEAST_OUTAGE, REPLAY_SCORES, STRESS, STRESS_CHANNEL

_LISTED = ("departure", "rule", "ltat", "throughput_mbps", *REPLAY_SCORES, "packets", "verdict")
# These columns are the same in every row. The page shows each once, under this label.
_SETTING_LABELS = {
    STRESS_CHANNEL: "planned channel",
    "rtt_ms": "rtt_ms",
    "report_age_ms": "report_age_ms",
    "replay_window_s": "trailing mean (s)",
    "replay_loop": "outer loop",
}
# A page shows at most this many departures, and clips longer names, so that a plot stays legible.
_MAX_DEPARTURES = 20
_MAX_LABEL_LENGTH = 44
_MAX_NAME_LENGTH = 20
# A sentence has room for this much of a departure's description.
_MAX_CHANGE_LENGTH = 120
# A longer label goes on in a second line.
_LABEL_LINE_LENGTH = 24
# A chart has this height for each departure, and this much more for its axis.
_INCHES_PER_DEPARTURE = 0.3
_AXIS_INCHES = 0.7
# The rules of one departure spread over this share of the distance to the next.
_SPREAD = 0.7
_ASSUMPTIONS = (
    "Each departure is played alone, on a simulated channel. All rules meet the same packets.",
    "The throughput is the bits delivered over the rounds used. Every rule sends every packet.",
    "A limit is met or broken only if the 95% limits of its score lie wholly on one side of it.",
)


def stress_report(rows: Rows, path: Path) -> Report:
    """The page of the table in `rows`, which was read from `path`.

    Raises:
        InputError: if the table is not that of one stress test.
    """
    rows.require(STRESS)
    _refuse_mixed(rows)
    record = Record.of(path)
    modem, subject = modem_text(rows), subject_text(rows)
    kind = rows.texts("replay_rule")[0] if rows.has("replay_rule") else RuleKind.POLICY
    noun = RuleKind.THRESHOLDS.noun if kind == RuleKind.THRESHOLDS else RuleKind.POLICY.noun
    verdict, *others = (note.text for note in findings(_records(rows), noun))
    channel = clipped(rows.texts(STRESS_CHANNEL)[0], 200)
    height = _AXIS_INCHES + _INCHES_PER_DEPARTURE * len(rows.words("departure"))
    charts = [
        Chart(
            "loss",
            "Residual BLER under each departure",
            partial(_draw_losses, rows),
            caption="Lines are 95% limits; without a dot, no packet was lost.",
            height=height,
        ),
        Chart(
            "ltat", "The throughput, and what it costs", partial(_draw_gains, rows), height=height
        ),
    ]
    settings = {
        label: rows.texts(column)[0]
        for column, label in _SETTING_LABELS.items()
        if rows.has(column) and rows.texts(column)[0]
    }
    assumptions = list(_ASSUMPTIONS)
    if kind != RuleKind.ADAPTIVE:
        assumptions.append(ALWAYS_SENDS)
    return Report(
        title="Stress test",
        summary=f"{subject[0].upper()}{subject[1:]}, on channels that are not as planned.",
        finding=[verdict, _extremes(rows, noun)],
        notes=[*others, *messages(rows)],
        conditions=conditions_text(
            limits_text(rows.limits), record.rate_set, modem, subject, f"as planned, {channel}"
        ),
        scenario={"modem": modem} | record.facts() | settings,
        charts=charts,
        listings=[rows.excerpt("Departures", _LISTED, max_rows=len(rows))],
        assumptions=assumptions,
    )


def _extremes(rows: Rows, noun: str) -> str:
    """What the rule carries as planned, and the departures in which it fares worst."""
    own = rows.take(np.flatnonzero(rows.texts("rule") == POLICY))
    cases = [f"in the case “{clipped(text, _MAX_CHANGE_LENGTH)}”" for text in own.texts("change")]
    parts = [
        f"As planned, the {noun} carries {own.throughput_text(at)} at a residual BLER of "
        f"{percent(own.numbers('outage')[at])}."
        for at in np.flatnonzero(own.texts("departure") == AS_PLANNED).tolist()
    ]
    if len(own) == len(parts):
        return sentences(parts)
    least = int(np.argmin(own.numbers("ltat")))
    parts.append(f"It carries the least, {own.throughput_text(least)}, {cases[least]}.")
    outage = np.nan_to_num(own.numbers("outage"))
    worst = int(np.argmax(outage))
    if outage[worst]:
        parts.append(f"Its residual BLER is highest, {percent(outage[worst])}, {cases[worst]}.")
    else:
        parts.append("It lost no packet in any case.")
    return sentences(parts)


def _refuse_mixed(rows: Rows) -> None:
    """Refuse rows that are not those of one run, or are too many to tell apart."""
    pairs = set(zip(rows.texts("departure"), rows.texts("rule"), strict=True))
    rules = set(rows.texts("rule"))
    is_too_many = len(rules) > len(COLOURS) or len(rows.words("departure")) > _MAX_DEPARTURES
    if POLICY not in rules or len(pairs) < len(rows) or is_too_many:
        raise InputError(
            f"{rows.table.name}: a stress test has one row for each of its departures and rules, "
            "the policy among them. Report each run's own output."
        )


def _records(rows: Rows) -> list[dict[str, Any]]:
    """Each row's cells, by column, as the findings take them."""
    numeric = ("ltat", "packets", LEAST_OUTAGE, *REPLAY_SCORES, *MEASURED_LIMITS)
    columns = {name: rows.numbers(name) for name in numeric if rows.has(name)}
    columns |= {name: rows.texts(name) for name in ("departure", "change", "rule", "verdict")}
    return [{name: cells[at] for name, cells in columns.items()} for at in range(len(rows))]


def _places(rows: Rows, axes: Axes, labels: Sequence[str]) -> FloatArray:
    """Lay out y with a band for each departure, and return the height of each row."""
    departures, rules = rows.words("departure"), rows.words("rule")
    first_rows = np.unique(departures.codes, return_index=True)[1]
    ticks = np.arange(len(departures))
    shown = [clipped(labels[at], _MAX_LABEL_LENGTH) for at in first_rows]
    axes.set_yticks(ticks, [textwrap.fill(text, _LABEL_LINE_LENGTH) for text in shown], size=9)
    axes.set_ylim(len(departures) - 0.5, -0.5)
    return np.asarray(departures.codes + _SPREAD * ((rules.codes + 0.5) / len(rules) - 0.5))


def _shade_bands(rows: Rows, axes: Axes) -> None:
    for at in range(0, len(rows.words("departure")), 2):
        axes.axhspan(at - 0.5, at + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
    axes.grid(visible=False, axis="y")
    axes.tick_params(axis="y", length=0)


def _draw_dots(rows: Rows, axes: Axes, scores: FloatArray, places: FloatArray) -> None:
    """A dot for each row, in the colour and the shape of its rule."""
    rules = rows.words("rule")
    for number, rule in enumerate(rules.levels):
        own = rules.codes == number
        label = clipped(rule, _MAX_NAME_LENGTH)
        axes.plot(scores[own], places[own], MARKERS[number], color=COLOURS[number], label=label)


def _draw_losses(rows: Rows, axes: Axes) -> None:
    """On a logarithmic axis, each row's loss with its interval, the target, and any least loss."""
    places = _places(rows, axes, rows.texts("change").tolist())
    outage, low, high = (rows.numbers(name) for name in ("outage", "outage_low", "outage_high"))
    targets = in_force("outage_target", rows.limits.get("outage_target", ()))
    shown = np.concatenate([outage, high, targets])
    shown = shown[shown > 0] if (shown > 0).any() else np.ones(1)
    left, right = style.decades(shown.min() / 2, shown.max())

    rules = rows.words("rule")
    for number in range(len(rules)):
        own = rules.codes == number
        # The axis has no zero: an interval from 0 starts at its edge, and a loss of 0 has no dot.
        ends = (np.maximum(low[own], left), high[own])
        segments(axes, ends, (places[own], places[own]), color=COLOURS[number], linewidth=1.5)
    _draw_dots(rows, axes, np.where(outage > 0, outage, np.nan), places)
    least = rows.numbers(LEAST_OUTAGE)
    if not np.isnan(least).all():
        bands = rows.words("departure").codes
        axes.plot(least, bands, "|", color=INK, markersize=14, label="least BLER possible")

    axes.set(xscale="log", xlim=(left, right), xlabel="Residual BLER")
    axes.xaxis.set_major_locator(LogLocator(numticks=6))
    style.log_ticks(axes.xaxis)
    limit_lines(axes, targets, vertical=True)
    _shade_bands(rows, axes)


def _draw_gains(rows: Rows, axes: Axes) -> None:
    """Three panels side by side: the LTAT, and the first-round BLER and rounds that it takes."""
    ltat_panel, bler_panel, rounds_panel = panels(axes, [1.3, 1, 1], beside=True)
    places = _places(rows, ltat_panel, list(rows.texts("departure")))
    for panel, column, label, least in (
        (ltat_panel, "ltat", "Throughput\n(bit/s/Hz)", 0),
        (bler_panel, "outage_1", "First-round\nBLER", 0),
        (rounds_panel, "mean_rounds", "Rounds\na packet", 1),
    ):
        _draw_dots(rows, panel, rows.numbers(column), places)
        panel.set_xlabel(label)
        panel.set_xlim(left=least)
        panel.xaxis.set_major_locator(MaxNLocator(3))
        _shade_bands(rows, panel)
    for panel, limit in ((bler_panel, "first_outage_target"), (rounds_panel, "max_mean_rounds")):
        limit_lines(panel, in_force(limit, rows.limits.get(limit, ())), "limit", vertical=True)
