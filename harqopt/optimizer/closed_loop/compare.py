"""The three rules on the same packets, as a table with a row for each."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from harqopt._arrays import IntArray
from harqopt._arrow import as_table
from harqopt._notes import Note, as_lines, warnings_last
from harqopt.analytics.closed_loop.kernels import LOST, MEGABITS, ROUNDS, SENT
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop import policy_rule
from harqopt.optimizer.closed_loop.best_offset import INNER_BLER, best_offset
from harqopt.optimizer.closed_loop.link import ReplayedLink
from harqopt.optimizer.closed_loop.outer_loop import OuterLoop
from harqopt.optimizer.closed_loop.packets import Packets
from harqopt.optimizer.closed_loop.scores import (
    blocks_of,
    excess,
    loss_interval,
    packets_to_confirm,
    scores,
)
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.optimizer.fit.logging_faults import doubts_of_replay
from harqopt.results.command_result import CommandResult
from harqopt.results.replay_excerpt import ReplayExcerpt
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.limits import MEASURED_LIMITS
from harqopt.scenarios.radio import ModemKind
from harqopt.scenarios.result_tables import REPLAY_EXCERPT
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.text.problems import listed, quoted, shown
from harqopt.scenarios.traces.trace import Trace

RULES = ("policy", "outer-loop", "best-offset")
# The excerpt shows so many packets, thinned to about so many for each burst.
_EXCERPT_POINTS, _POINTS_PER_BURST = 400, 8
# The percent of the work that is done before and after each stage, roughly, under a real modem.
_PERCENTS = {
    "placing": (0, 10),
    "choosing": (10, 25),
    "searching": (25, 70),
    "policy": (70, 80),
    "outer-loop": (80, 90),
    "best-offset": (90, 100),
}
# Where the target allows fewer losses than this, a single fade or sample settles the best offset.
_FEW_LOSSES = 3


def compare(
    conditions: ReplaySetup,
    trace: Trace,
    loop: OuterLoop,
    window_s: float | None,
    seed: int,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> CommandResult:
    """Replay the rules, and tell `report` of the progress.

    Raises:
        InputError: if the trace holds no packet, or is too slow.
    """

    def advance(stage: str, share: float) -> None:
        before, after = _PERCENTS[stage]
        report(round(before + share * (after - before)), 100)

    advance("placing", 0)
    link, rates = ReplayedLink.of(conditions), conditions.policy.rate_set
    if not len(link.allowed):
        raise InputError(
            f"The policy's max_rate, max_rate_index and carrier allow no rate of {rates.name}. "
            "Build it with a higher cap or a wider carrier."
        )
    faults = [Note.suspect(text, warns=True).at(trace.name) for text in doubts_of_replay(trace)]
    packets = Packets.of(trace, conditions, np.random.default_rng(seed))
    notes = [*warnings_last(trace.notes), *packets.notes]
    notes += [*faults, *_unread(trace, conditions)]
    advance("choosing", 0)
    if window_s is not None and not conditions.needs_mean:
        notes.append(Note.unused("--window-s has no effect: this table goes by the report alone."))
    window_s = window_s or conditions.usual_window_s
    by_policy, said = policy_rule.choose(conditions, trace, packets, window_s)
    by_loop = loop.choose(link, trace, packets, conditions.rtt_ms / 1e3)
    advance("searching", 0)
    by_offset = best_offset(
        link, trace.snr_db, packets, conditions.limits, partial(advance, "searching")
    )
    choices = ((by_policy, math.nan), by_loop, by_offset)

    blocks, excerpted = blocks_of(len(packets), packets.burst), _excerpted(trace, packets)
    samples, index = packets.start[excerpted], np.append(rates.index, -1)
    rows: list[dict[str, Any]] = []
    for rule, (candidate, offset_db) in zip(RULES, choices, strict=True):
        totals = link.play(packets, candidate, blocks, partial(advance, rule))
        found = scores(totals.sum(axis=0))
        low, high = loss_interval(totals[:, LOST], totals[:, SENT], packets.burst)
        excerpt = ReplayExcerpt(
            trace.time_s[samples] - trace.time_s[0],
            trace.snr_db[samples],
            index[candidate[excerpted]],
        )
        row: dict[str, Any] = {"rule": rule, "ltat": found["ltat"], "outage": found["outage"]}
        row |= {"outage_low": low, "outage_high": high, **found, "packets": len(packets)}
        if link.mbps_per_ltat is not None:
            row["throughput_mbps"] = totals[:, MEGABITS].sum() / totals[:, ROUNDS].sum()
        row |= {
            "meets_limits": excess(found, conditions.limits) <= 1,
            "packets_sent": int(totals[:, SENT].sum()),
            "offset_db": round(offset_db, 2),
            **{
                name: conditions.limits[name]
                for name in MEASURED_LIMITS
                if name in conditions.limits
            },
            "rtt_ms": conditions.rtt_ms,
            "report_age_ms": conditions.report_age_ms,
            "replay_axis": conditions.policy.axis,
            "replay_window_s": window_s if conditions.needs_mean else math.nan,
            "replay_modem": conditions.policy.modem.value,
            "replay_loop": str(loop),
            REPLAY_EXCERPT: excerpt.text(),
        }
        rows.append(row)

    notes += [*conditions.notes, *said, *_assumed(conditions, loop, rows[-1])]
    doubts = " ".join(note.text for note in notes if note.warns)
    about: dict[str, object] = {"rate_set": rates.describe(), "assumptions": as_lines(notes)}
    notes += _verdicts(conditions.limits, rows[0], packets.burst)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return CommandResult(
        as_table(columns | {"message": np.full(len(rows), doubts)}), tuple(notes), about
    )


def _unread(trace: Trace, conditions: ReplaySetup) -> Iterator[Note]:
    """What to say of the trace's columns that look as if a replay went by them."""
    others = []
    for header in trace.unread:
        if SCENARIO_COLUMNS.field_of(header) is FIELDS["report_snr_db"]:
            yield Note.unused(
                f"{trace.name}, column {shown(header)}: these reports are not used. A "
                f"replay takes the trace's own SNR of {conditions.report_age_ms:g} ms earlier as "
                "the report. To see the rates for these, use harqopt lookup; to pass over the "
                f"column, give --keep {quoted(header)}.",
                warns=True,
            )
        else:
            others.append(header)
    if others:
        yield Note.unused(
            f"{trace.name}: replay reads only the times and the SNRs, and not {listed(others)}. "
            "The policy gives the other fields, and flags select among its tables."
        )


def _excerpted(trace: Trace, packets: Packets) -> IntArray:
    """Packets from the middle of the longest stretch, where the loop and the mean have settled."""
    bounds = np.searchsorted(packets.start, trace.stretch_bounds)
    longest = int(np.diff(bounds).argmax())
    first, count = bounds[longest], bounds[longest + 1] - bounds[longest]
    stride = max(min(int(packets.burst) // _POINTS_PER_BURST, count // _EXCERPT_POINTS), 1)
    points = min(_EXCERPT_POINTS, count)
    return np.asarray(first + (count - stride * points) // 2 + stride * np.arange(points))


def _assumed(conditions: ReplaySetup, loop: OuterLoop, best: Mapping[str, Any]) -> Iterator[Note]:
    yield Note.assumption(
        "The SNRs are taken as instantaneous. Averages hide losses; harqopt fit can tell."
    )
    yield Note.assumption(
        f"The outer loop is {loop}. It starts at 0 dB on the modem's thresholds for that BLER, and "
        f"hears of each first round {conditions.rtt_ms:g} ms later."
    )
    how = f"{best['offset_db']:+.1f} dB on the thresholds for a BLER of {INNER_BLER:.0%}"
    if best["meets_limits"]:
        yield Note.finding(f"The best offset is {how}. Like the loop, it always sends.")
    else:
        yield Note.finding(
            f"No offset keeps the limits, since it always sends. The nearest is {how}."
        )
    if conditions.limits["outage_target"] * best["packets"] < _FEW_LOSSES:
        yield Note.caveat(
            f"The outage_target allows under {_FEW_LOSSES} losses in so few packets, so a single "
            "fade or sample decides the best offset. Replay a longer trace."
        )
    if conditions.policy.modem is not ModemKind.IDEAL:
        yield Note.assumption(
            "Packets are decoded by the modem's model, without the allowance that tables add."
        )


def _verdicts(limits: Mapping[str, float], row: Mapping[str, Any], burst: float) -> Iterator[Note]:
    """What the trace shows about the policy's limits."""
    if not (sent := row["packets_sent"]):
        yield Note.violation(
            "The policy has no rate at any SNR of the trace, and sent nothing.", warns=True
        )
        return
    if sent < row["packets"]:
        yield Note.finding(
            f"The policy has no rate for {1 - sent / row['packets']:.1%} of the packets."
        )
    target = limits["outage_target"]
    if row["outage_low"] > target:
        yield Note.violation(
            f"The policy breaks its outage_target of {target:g} on this trace.", warns=True
        )
    elif row["outage_high"] > target and target < 1:
        if (short := packets_to_confirm(target, burst) / sent) > 1:
            remedy = f"even without a loss it would have to be {short:,.1f} times as long"
        else:
            remedy = "a longer one would narrow that"
        yield Note.caveat(
            f"The trace is too short to confirm the outage_target of {target:g}: the "
            f"policy's loss may be up to {row['outage_high']:.3g}, and {remedy}.",
            warns=True,
        )
    for name, limit in MEASURED_LIMITS.items():
        score = limit.column
        if name != "outage_target" and row[score] > limits.get(name, math.inf):
            yield Note.violation(
                f"On this trace the policy's {score} is {row[score]:.3g}, above its "
                f"{name} of {limits[name]:g}.",
                warns=True,
            )
