"""The report of `harqopt replay`: the rules side by side, and what each chose over time."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from harqopt.errors import InputError
from harqopt.results.replay_excerpt import ReplayExcerpt
from harqopt.results.report import style
from harqopt.results.report.marks import in_force, index_axis, limit_lines, panels, segments
from harqopt.results.report.page import Report
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import COLOURS, INK, Chart, clipped, curve
from harqopt.results.report.wording import (
    AXIS_NAMES,
    MODEMS,
    conditions_text,
    figure,
    limits_text,
    named,
    percent,
    sentences,
)
from harqopt.scenarios.limits import MEASURED_LIMITS
from harqopt.scenarios.result_tables import REPLAY, REPLAY_EXCERPT, REPLAY_SCORES

_LISTED = ("rule", "ltat", "throughput_mbps", *REPLAY_SCORES, "meets_limits", "offset_db")
_RULES = {"policy": "the policy", "outer-loop": "the outer loop", "best-offset": "the best offset"}
_FACTS = {
    "packets": "packets",
    "rtt_ms": "rtt_ms",
    "report_age_ms": "report_age_ms",
    "replay_window_s": "trailing mean (s)",
    "replay_loop": "outer loop",
}
_ASSUMPTIONS = (
    "All rules use the policy's modem and the same packets, one from each sample of the trace.",
    "LTAT is the bits delivered over the rounds used, and a start without a rate costs one round. "
    "The loss is a share of the packets sent.",
    "The best offset is chosen in hindsight. No other rule sees the future.",
)


def replay_report(rows: Rows, path: Path) -> Report:
    rows.require(REPLAY)
    rules, record = list(rows.texts("rule")), Record.of(path)
    if "policy" not in rules or len(set(rules) & set(_RULES)) < len(rules):
        raise InputError(
            f"{rows.table.name}: a replay has one row for the policy, and at most one for each "
            "other rule. Report each replay's own output."
        )
    excerpts = [
        ReplayExcerpt.from_text(text, rows.table.place(at, REPLAY_EXCERPT))
        for at, text in zip(rows.index, rows.texts(REPLAY_EXCERPT), strict=True)
    ]
    modem, axis = (rows.texts(name)[0] for name in ("replay_modem", "replay_axis"))
    modem, axis = MODEMS.get(modem, clipped(modem, 20)), AXIS_NAMES.get(axis, clipped(axis, 20))
    facts = {text: rows.texts(name)[0] for name, text in _FACTS.items() if rows.has(name)}
    own = rules.index("policy")
    said = list(filter(None, rows.words("message").levels)) if rows.has("message") else []
    unsent = 1 - rows.numbers("packets_sent")[own] / max(rows.numbers("packets")[own], 1)
    idle = [f"The policy has no rate for {percent(unsent)} of the packets."] if unsent > 0 else []
    conditions = conditions_text(
        limits_text(rows.limits), record.rate_set, modem, f"a policy on the {axis}"
    )
    caption = "Lines are the 95% limits of the loss; without a dot, no packet was lost."
    scope = f"Shows {len(excerpts[0].time_s):,} of {rows.numbers('packets')[0]:,.0f} packets."
    return Report(
        title=path.name,
        summary=f"A policy on the {axis}, replayed over a trace beside other rules.",
        finding=[_carried(rows, rules), _lost(rows, own)],
        notes=[
            *_exceeded(rows, rules),
            *said,
            *idle,
            "Another trace may rank the rules otherwise.",
        ],
        conditions=sentences([*idle, conditions]),
        scenario={"modem": modem} | record.facts() | {k: v for k, v in facts.items() if v},
        charts=[
            Chart("rules", "The rules side by side", partial(_rules, rows), "", caption, 2.5),
            Chart(
                "time", "SNR and rate over time", partial(_time, rules, excerpts), scope, "", 4.2
            ),
        ],
        listings=[rows.excerpt("Rules", _LISTED)],
        assumptions=_ASSUMPTIONS,
    )


def _carried(rows: Rows, rules: Sequence[str]) -> str:
    ltat = dict(zip(rules, rows.numbers("ltat"), strict=True))
    own, mbps = ltat.pop("policy"), ""
    if rows.has("throughput_mbps"):
        mbps = f" ({figure(rows.numbers('throughput_mbps')[rules.index('policy')])} Mbit/s)"
    compared = [
        f"{abs(own / other - 1):.1%} {'more' if own >= other else 'less'} than {_RULES[rule]}"
        for rule, other in ltat.items()
        if other > 0
    ]
    carried = f"On this trace the policy carries {figure(own)} bit/s/Hz{mbps}"
    return f"{carried}: {named(compared)}." if compared and own else f"{carried}."


def _lost(rows: Rows, own: int) -> str:
    if not rows.numbers("packets_sent")[own]:
        return "It has no rate at any SNR of the trace, and sends nothing."
    names = ("outage", "outage_low", "outage_high", "outage_1")
    outage, low, high, first = (rows.numbers(name)[own] for name in names)
    target = rows.numbers("outage_target")[own] if rows.has("outage_target") else 1
    lost = (
        f"Its first round fails {percent(first)} of the time, and it loses "
        f"{percent(outage) if outage else 'none'} of its packets "
        f"({percent(low)} to {percent(high)})"
    )
    if not target < 1:
        return f"{lost}."
    goal = f"its target of {percent(target)}"
    if low > target:
        return f"{lost}, which breaks {goal}."
    return (
        f"{lost}, within {goal}."
        if high <= target
        else f"{lost}: the trace is too short to confirm {goal}."
    )


def _exceeded(rows: Rows, rules: Sequence[str]) -> Iterator[str]:
    over = {
        _RULES[rule]: [
            f"{limit.label} {value:.4g}"
            for name, limit in MEASURED_LIMITS.items()
            if rows.has(name)
            and rows.has(limit.column)
            and (value := rows.numbers(limit.column)[at]) > rows.numbers(name)[at]
        ]
        for at, rule in enumerate(rules)
    }
    if broken := [f"{rule} ({', '.join(values)})" for rule, values in over.items() if values]:
        yield f"Measured on this trace, a limit is exceeded by {named(broken)}."


def _rules(rows: Rows, axes: Axes) -> None:
    carried, lost, failed = panels(axes, [1, 1.25, 1], beside=True)
    places, colours = np.arange(float(len(rows))), COLOURS[: len(rows)]
    carried.set_yticks(places, list(rows.texts("rule")))
    carried.set(ylim=(len(rows) - 0.5, -0.5), xlabel="LTAT\n(bit/s/Hz)")
    for part, name in ((carried, "ltat"), (failed, "outage_1")):
        values = np.nan_to_num(rows.numbers(name))
        bars = part.barh(places, values, 0.55, color=colours)
        backed = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        part.bar_label(bars, list(map(figure, values)), size=8.5, padding=2, bbox=backed)
        part.set_xlim(0, 1.7 * values.max() or 1)
    failed.set_xlabel("First-round\nBLER")
    outage, low, high = map(rows.numbers, ("outage", "outage_low", "outage_high"))
    targets = in_force("outage_target", rows.limits.get("outage_target", ()))
    seen = np.r_[outage, high, targets]
    seen = seen[seen > 0] if (seen > 0).any() else np.ones(1)
    least, most = style.decades(seen.min() / 2, seen.max())
    for at, colour in enumerate(colours):
        ends = np.maximum(low[[at]], least), high[[at]]
        segments(lost, ends, (places[[at]],) * 2, color=colour, linewidth=2)
        lost.plot(outage[at] or np.nan, at, "o", color=colour, markersize=6)
    lost.set(xscale="log", xlim=(least, most), xlabel="Share of\npackets lost")
    lost.xaxis.set_major_locator(LogLocator(numticks=4))
    style.log_ticks(lost.xaxis)
    for part, limit in ((lost, "outage_target"), (failed, "first_outage_target")):
        limit_lines(part, in_force(limit, rows.limits.get(limit, ())), "limit", vertical=True)
    for part in (carried, lost, failed):
        part.grid(visible=False, axis="y")


def _time(rules: Sequence[str], excerpts: Sequence[ReplayExcerpt], axes: Axes) -> None:
    above, below = panels(axes, [1, 1.3])
    above.plot(excerpts[0].time_s, excerpts[0].snr_db, color=INK, linewidth=0.9)
    above.set_ylabel("SNR (dB)")
    none = index_axis(below, np.concatenate([one.rate_index for one in excerpts]).astype(float))
    for number, (rule, one) in enumerate(zip(rules, excerpts, strict=True)):
        height = np.where(one.rate_index < 0, none, one.rate_index)
        width, order = (1.3, 3) if rule == "policy" else (0.8, 2)
        line = {"drawstyle": "steps-post", "marker": "", "linewidth": width, "zorder": order}
        curve(below, one.time_s, height.astype(float), number, label=rule, **line)
    below.set_xlabel("Time in the trace (s)")
