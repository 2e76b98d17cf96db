"""The page of `harqopt replay`: the rules side by side, and what each chose over time.

It is drawn from the replay's table alone. That has a row for the policy, which the findings are
about, and a row for each other rule, whatever its name. After `--by` it has those for each link.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from harqopt._arrays import FloatArray
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.results.loop_gain import gain_text
from harqopt.results.loop_rules import ALWAYS_SENDS, POLICY, WITH_LOOP, RuleKind
from harqopt.results.loop_verdict import LoopVerdict, out_of_reach_text
from harqopt.results.replay_excerpt import ReplayExcerpt
from harqopt.results.report import style
from harqopt.results.report.marks import in_force, index_axis, limit_lines, panels, segments
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import COLOURS, INK, Chart, clipped, curve
from harqopt.results.report.wording import (
    AXIS_NAMES,
    MODEMS,
    conditions_text,
    limit_label,
    limits_text,
    named,
    percent,
    sentences,
    three_digits,
)
from harqopt.scenarios.limits import MEASURED_LIMITS
from harqopt.scenarios.result_tables import LEAST_OUTAGE, REPLAY, REPLAY_EXCERPT, REPLAY_SCORES

# A longer name of a rule, a modem or an axis is clipped, so that the plots keep their width.
_MAX_NAME_LENGTH = 20
# The page lists these columns.
_LISTED = (
    "rule",
    "ltat",
    "throughput_mbps",
    *REPLAY_SCORES,
    "verdict",
    "meets_limits",
    "offset_db",
)
# These columns are the same in every row. The page shows each once, under this label.
_SETTING_LABELS = {
    "replay_channel": "the policy's channel",
    "packets": "packets",
    "rtt_ms": "rtt_ms",
    "report_age_ms": "report_age_ms",
    "report_noise_db": "report_noise_db",
    "replay_window_s": "trailing mean (s)",
    "replay_loop": "outer loop",
}
# A bar's axis is this many times as long as the longest bar, so that the bar's label fits.
_BAR_AXIS_LENGTH = 2.0
# The chart of the scores is lower than usual, since it has only a line for each rule.
_SCORES_CHART_INCHES = 2.5
# The chart over time is taller than usual, since it has two panels.
_TIME_CHART_INCHES = 4.2
_ON_THE_VERDICTS = (
    "The column meets_limits compares the measured values with the limits. The verdict also allows "
    "for chance: it is met or broken only if the 95% limits lie wholly on one side."
)
_ASSUMPTIONS = (
    "All rules use the policy's modem and the same packets, one from each sample of the trace.",
    "The throughput is the bits delivered over the rounds used. If a rule gives no rate, nothing "
    "is sent, and the slot counts as used. The residual BLER is a share of the packets sent.",
    "The best offset is chosen in hindsight. No other rule sees the future.",
)


def replay_report(rows: Rows, path: Path) -> Report:
    """The page of the table in `rows`, which was read from `path`.

    Raises:
        InputError: if the table is not that of one replay.
    """
    rows.require(REPLAY)
    record = Record.of(path)
    all_rows, by = rows, _link_headers(rows)
    rows, on_links = _worst_link(all_rows, by)
    rules = _rule_names(rows)
    policy_row = rules.index(POLICY)
    excerpts = [
        ReplayExcerpt.from_text(text, rows.table.place(at, REPLAY_EXCERPT))
        for at, text in zip(rows.index, rows.texts(REPLAY_EXCERPT), strict=True)
    ]
    modem, subject = modem_text(rows), subject_text(rows)
    unsent = _unsent_notes(rows, policy_row)
    facts = [record.rate_set, modem, subject]
    if rows.has("replay_channel"):
        channel = clipped(rows.texts("replay_channel")[0], 200)
        facts += [channel, "each round played as flat, at the SINR after the equaliser"]
    conditions = conditions_text(limits_text(rows.limits), *facts)
    scores_chart = Chart(
        "rules",
        "The rules side by side",
        partial(_draw_scores, rows, rules),
        caption="Lines are the 95% limits of the residual BLER. Without a dot, no packet was lost.",
        height=_SCORES_CHART_INCHES,
    )
    time_chart = Chart(
        "time",
        f"SNR and {rows.index_name} over time",
        partial(_draw_excerpts, rules, excerpts, rows.index_name),
        scope=f"Shows {len(excerpts[0].time_s):,} of {rows.numbers('packets')[0]:,.0f} packets.",
        height=_TIME_CHART_INCHES,
    )
    return Report(
        title="Replay over a trace",
        summary=f"{subject[0].upper()}{subject[1:]}, replayed over a trace beside other rules.",
        finding=[
            *on_links,
            f"On this trace the policy carries {rows.throughput_text(policy_row)}.",
            sentences([_loss_finding(rows, policy_row), *_on_other_limits(rows, policy_row)]),
            *_comparisons(rows, rules, policy_row),
        ],
        notes=[
            *_exceeded_limit_notes(rows, rules),
            *_out_of_reach_notes(rows),
            *messages(all_rows),
            *unsent,
            "Another trace may rank the rules otherwise.",
        ],
        conditions=sentences([*unsent[:1], conditions]),
        scenario={"modem": modem} | record.facts() | _settings(rows),
        charts=[scores_chart, time_chart],
        listings=[_listing(all_rows, by)],
        assumptions=[*_ASSUMPTIONS, *_sending_assumptions(rows)],
    )


def _listing(rows: Rows, by: Sequence[str]) -> Listing:
    listing = rows.excerpt("Rules", (*by, *_LISTED))
    return replace(listing, caption=sentences([listing.caption, _ON_THE_VERDICTS]))


def _link_headers(rows: Rows) -> list[str]:
    """The columns of `--by`, which stand before that of the rules."""
    headers = rows.table.headers
    return headers[: headers.index("rule")]


def _worst_link(rows: Rows, by: Sequence[str]) -> tuple[Rows, list[str]]:
    """The rows of the link on which the policy loses most, and sentences on any others."""
    labels = list(zip(*map(rows.texts, by), strict=True))
    of_policy = np.flatnonzero(rows.texts("rule") == POLICY).tolist()
    # Columns that a user has put in front may tell the rules apart, and not links.
    if not by or len(of_policy) < 2:
        return rows, []
    # A link on which nothing was sent has no loss, and is taken last.
    loss, first_loss = (
        np.nan_to_num(rows.numbers(name)[of_policy], nan=-1) for name in ("outage", "outage_1")
    )
    # The last key counts most. First rounds decide among links that lose equally, or nothing.
    worst = labels[of_policy[np.lexsort((-first_loss, -loss))[0]]]

    def name_of(label: tuple[str, ...]) -> str:
        pairs = zip(by, label, strict=True)
        return clipped(", ".join(f"{header} {cell}" for header, cell in pairs), 80)

    fares_worst = "loses most" if loss.max() > 0 else "loses no packet. It fails most first rounds"
    findings = [
        f"Of {len(of_policy):,} links, the policy {fares_worst} on {name_of(worst)}, which the "
        "findings and the plots are about."
    ]
    others = [labels[at] for at in of_policy if labels[at] != worst and _excesses(rows, at)]
    if others:
        findings.append(
            f"It exceeds a limit on {counted(len(others), 'other link')}, first on "
            f"{name_of(others[0])}."
        )
    return rows.take(np.flatnonzero([label == worst for label in labels])), findings


def modem_text(rows: Rows) -> str:
    """The modem of a replay or a stress test, in words."""
    cell = rows.texts("replay_modem")[0]
    return MODEMS.get(cell, clipped(cell, _MAX_NAME_LENGTH))


def subject_text(rows: Rows) -> str:
    """What the row of the policy played, in words."""
    cell = rows.texts("replay_axis")[0]
    axis = AXIS_NAMES.get(cell, clipped(cell, _MAX_NAME_LENGTH))
    kind = rows.texts("replay_rule")[0] if rows.has("replay_rule") else RuleKind.POLICY
    if kind == RuleKind.ADAPTIVE:
        return "an adaptive policy"
    if kind == RuleKind.THRESHOLDS:
        return f"the user's thresholds on the {axis}"
    return f"a policy on the {axis}"


def scores_in(rows: Rows, row: int) -> dict[str, float]:
    """The scores of one row that stand beside a gain."""
    return {name: float(rows.numbers(name)[row]) for name in ("ltat", "outage_1", "mean_rounds")}


def _rule_names(rows: Rows) -> list[str]:
    """The name of each row's rule.

    Raises:
        InputError: if the policy or a name is missing, a name is repeated, or colours run out.
    """
    names = list(rows.texts("rule"))
    if POLICY not in names or "" in names or len(set(names)) < len(names):
        raise InputError(
            f"{rows.table.name}: a replay has one row for the policy, and at most one for each "
            "other rule. Report each replay's own output."
        )
    if len(names) > len(COLOURS):
        raise InputError(
            f"{rows.table.name}: there are {len(names):,} rules, and a report can tell "
            f"{len(COLOURS)} apart. Leave out some rows."
        )
    return [clipped(name, _MAX_NAME_LENGTH) for name in names]


def _in_sentence(rule: str) -> str:
    """A rule's name as a sentence has it.

    >>> _in_sentence("outer-loop")
    'the outer loop'
    """
    if rule == WITH_LOOP:
        return "the policy under the loop"
    return "the " + rule.replace("-", " ")


def _settings(rows: Rows) -> dict[str, str]:
    """The settings that the table gives, by their labels."""
    settings = {}
    for column, label in _SETTING_LABELS.items():
        if rows.has(column) and rows.texts(column)[0]:
            settings[label] = rows.texts(column)[0]
    return settings


def messages(rows: Rows) -> list[str]:
    """The warnings that the replay stored, once each."""
    if not rows.has("message"):
        return []
    return [message for message in rows.words("message").levels if message]


def _unsent_notes(rows: Rows, policy_row: int) -> list[str]:
    """Notes if the policy left some packets without a rate."""
    packets = max(rows.numbers("packets")[policy_row], 1)
    share = 1 - rows.numbers("packets_sent")[policy_row] / packets
    if share > 0:
        return [
            f"The policy has no rate for {percent(share)} of the packets.",
            "It loses nothing in those fades, whereas the other rules must send. A stack sends its "
            "lowest MCS there; replay with --always-send to see what that loses.",
        ]
    return []


def _sending_assumptions(rows: Rows) -> list[str]:
    """What was sent for no rate, if anything was."""
    if rows.has("replay_always_send") and rows.truths("replay_always_send")[0]:
        return [ALWAYS_SENDS]
    return []


def _out_of_reach_notes(rows: Rows) -> list[str]:
    """A note if even the lowest MCS breaks the target."""
    if not (rows.has(LEAST_OUTAGE) and rows.has("outage_target")):
        return []
    return [out_of_reach_text(rows.numbers("outage_target")[0], rows.numbers(LEAST_OUTAGE)[0])]


def _comparisons(rows: Rows, rules: Sequence[str], policy_row: int) -> list[str]:
    """A paragraph that compares the policy with each other rule, if both carry anything."""
    ltat, own = rows.numbers("ltat"), scores_in(rows, policy_row)
    gains = [
        f"The policy carries {gain_text(own, scores_in(rows, at), _in_sentence(rule))}."
        for at, rule in enumerate(rules)
        if rule != POLICY and ltat[at] > 0 and ltat[policy_row] > 0
    ]
    return [sentences(gains)] if gains else []


def _loss_finding(rows: Rows, policy_row: int) -> str:
    """What the policy loses, and what the interval of that loss shows about its target."""
    if not rows.numbers("packets_sent")[policy_row]:
        return "The policy has no rate at any SNR of the trace, and sends nothing."
    first_outage = rows.numbers("outage_1")[policy_row]
    outage = rows.numbers("outage")[policy_row]
    low = rows.numbers("outage_low")[policy_row]
    high = rows.numbers("outage_high")[policy_row]
    finding = (
        f"The policy's first-round BLER is {percent(first_outage)}, and its residual BLER is "
        f"{percent(outage)} (95% limits: {percent(low)} to {percent(high)})"
    )

    target = rows.numbers("outage_target")[policy_row] if rows.has("outage_target") else 1
    if np.isnan(target) or target >= 1:
        return f"{finding}."
    its_target = f"its target of {percent(target)}"
    if low > target:
        return f"{finding}, which breaks {its_target}."
    if high <= target:
        return f"{finding}, which is within {its_target}."
    if outage > target:
        return (
            f"{finding}. The measured value is above {its_target}, so meets_limits is false. But "
            "the lower limit is not, so the trace is too short to tell that from chance."
        )
    measured = f"The measured value is within {its_target}"
    if rows.has("meets_limits") and rows.truths("meets_limits")[policy_row]:
        measured += ", which is why meets_limits is true"
    return (
        f"{finding}. {measured}. But the upper limit is not, so the trace is too short to confirm "
        "the target."
    )


def _on_other_limits(rows: Rows, policy_row: int) -> list[str]:
    """A sentence if a limit beside the residual BLER's decides the verdict, or is exceeded."""
    if not rows.numbers("packets_sent")[policy_row]:
        return []
    others = [name for name in MEASURED_LIMITS if name != "outage_target"]
    if too_high := _excesses(rows, policy_row, others):
        return [f"As measured, the policy exceeds a further limit: {named(too_high)}."]
    is_open = rows.has("verdict") and rows.texts("verdict")[policy_row] == LoopVerdict.NOT_RESOLVED
    target = rows.numbers("outage_target")[policy_row] if rows.has("outage_target") else 1
    if is_open and rows.numbers("outage_high")[policy_row] <= target:
        return [
            "Its other limits hold as measured, which is why meets_limits is true. But the trace "
            "is too short to confirm them, so the verdict is not resolved."
        ]
    return []


def _exceeded_limit_notes(rows: Rows, rules: Sequence[str]) -> list[str]:
    """A note that names each rule with scores above their limits, and gives those scores."""
    exceeding = []
    for at, rule in enumerate(rules):
        if too_high := _excesses(rows, at):
            exceeding.append(f"{_in_sentence(rule)} ({', '.join(too_high)})")
    if not exceeding:
        return []
    return [f"Measured on this trace, a limit is exceeded by {named(exceeding)}."]


def _excesses(rows: Rows, at: int, names: Iterable[str] = MEASURED_LIMITS) -> list[str]:
    """Each score of a row that is above its limit, in words."""
    too_high = []
    for name in names:
        limit = MEASURED_LIMITS[name]
        if rows.has(name) and rows.has(limit.column):
            score = rows.numbers(limit.column)[at]
            if score > rows.numbers(name)[at]:
                too_high.append(f"{limit_label(name)} {score:.4g}")
    return too_high


def _draw_scores(rows: Rows, rules: Sequence[str], axes: Axes) -> None:
    """Panels side by side, with a line for each rule: LTAT, loss, first-round BLER and rounds."""
    parts = panels(axes, [1, 1.4, 1, 1], beside=True)
    ltat_panel, loss_panel, bler_panel, rounds_panel = parts
    ltat_panel.set_yticks(np.arange(float(len(rules))), list(rules))
    ltat_panel.set(ylim=(len(rules) - 0.5, -0.5), xlabel="Throughput\n(bit/s/Hz)")
    _draw_bars(ltat_panel, rows.numbers("ltat"))

    _draw_bars(bler_panel, rows.numbers("outage_1"))
    bler_panel.set_xlabel("First-round\nBLER")
    limit_lines(bler_panel, _limit_values(rows, "first_outage_target"), "limit", vertical=True)

    _draw_bars(rounds_panel, rows.numbers("mean_rounds"))
    rounds_panel.set_xlabel("Rounds\na packet")
    limit_lines(rounds_panel, _limit_values(rows, "max_mean_rounds"), "limit", vertical=True)

    _draw_losses(loss_panel, rows)
    for panel in parts:
        panel.grid(visible=False, axis="y")


def _limit_values(rows: Rows, limit: str) -> FloatArray:
    """The values of a limit that the table has, and that restrict anything."""
    return in_force(limit, rows.limits.get(limit, ()))


def _draw_bars(panel: Axes, scores: FloatArray) -> None:
    """A labelled bar for each rule's score. A missing score is drawn as 0."""
    lengths = np.nan_to_num(scores)
    places = np.arange(float(len(lengths)))
    bars = panel.barh(places, lengths, 0.55, color=COLOURS[: len(lengths)])
    labels = [three_digits(length) for length in lengths]
    background = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    panel.bar_label(bars, labels, size=8.5, padding=2, bbox=background)
    # If all scores are 0, the axis runs to 1, since it cannot have a length of 0.
    panel.set_xlim(0, _BAR_AXIS_LENGTH * lengths.max() or 1)


def _draw_losses(panel: Axes, rows: Rows) -> None:
    """On a logarithmic axis, each rule's loss as a dot, its interval as a line, and the target."""
    outage = rows.numbers("outage")
    low = rows.numbers("outage_low")
    high = rows.numbers("outage_high")
    targets = _limit_values(rows, "outage_target")
    shown = np.concatenate([outage, high, targets])
    shown = shown[shown > 0]
    if not len(shown):
        shown = np.ones(1)
    left, right = style.decades(shown.min() / 2, shown.max())

    for at, colour in enumerate(COLOURS[: len(rows)]):
        # The axis has no zero: an interval from 0 starts at its edge, and a loss of 0 has no dot.
        interval = (np.array([np.maximum(low[at], left)]), np.array([high[at]]))
        place = np.array([float(at)])
        segments(panel, interval, (place, place), color=colour, linewidth=2)
        panel.plot(outage[at] or np.nan, at, "o", color=colour, markersize=6)
    panel.set(xscale="log", xlim=(left, right), xlabel="Residual\nBLER")
    panel.xaxis.set_major_locator(LogLocator(numticks=4))
    style.log_ticks(panel.xaxis)
    limit_lines(panel, targets, "limit", vertical=True)


def _draw_excerpts(
    rules: Sequence[str], excerpts: Sequence[ReplayExcerpt], index_name: str, axes: Axes
) -> None:
    """Two panels over time: the SNR, and below it each rule's index, with the policy's in front."""
    snr_panel, index_panel = panels(axes, [1, 1.3])
    snr_panel.plot(excerpts[0].time_s, excerpts[0].snr_db, color=INK, linewidth=0.9)
    snr_panel.set_ylabel("SNR (dB)")

    all_indices = np.concatenate([excerpt.rate_index for excerpt in excerpts])
    no_rate_height = index_axis(index_panel, all_indices.astype(float), index_name)
    for number, (rule, excerpt) in enumerate(zip(rules, excerpts, strict=True)):
        height = np.where(excerpt.rate_index < 0, no_rate_height, excerpt.rate_index)
        is_policy = rule == POLICY
        curve(
            index_panel,
            excerpt.time_s,
            height.astype(float),
            number,
            label=rule,
            drawstyle="steps-post",
            marker="",
            linewidth=1.3 if is_policy else 0.8,
            zorder=3 if is_policy else 2,
        )
    index_panel.set_xlabel("Time in the trace (s)")
