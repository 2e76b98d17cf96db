"""What the rows of a stress test show. The terminal and the page say it in the same words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from harqopt._notes import Note
from harqopt.results.loop_gain import gain_text
from harqopt.results.loop_rules import OUTER_LOOP, POLICY, WITH_LOOP
from harqopt.results.loop_verdict import LoopVerdict
from harqopt.scenarios.limits import MEASURED_LIMITS
from harqopt.scenarios.result_tables import LEAST_OUTAGE

# This is the `departure` of the rows on the planned channel.
AS_PLANNED = "as-planned"
# `--packets` takes at most this many, which take days.
MAX_PACKETS = 1e10
# A loss within this share of the target takes ever more packets to resolve, so no advice covers it.
_NEAR_TARGET = 0.1
# The advice is for this many times the packets that seem to do, since the loss is itself unsure.
_PACKET_MARGIN = 2

Row: TypeAlias = Mapping[str, Any]


def findings(rows: Sequence[Row], noun: str) -> Iterator[Note]:
    """The findings, the gravest first. `noun` is what they call the user's rule."""
    own = _of_rule(rows, POLICY)
    yield from _on_own_rule(own, noun)
    yield from _out_of_reach(own)
    others = {WITH_LOOP: f"With the loop on top, the {noun}", OUTER_LOOP: "The outer loop"}
    for rule, subject in others.items():
        if rule_rows := _of_rule(rows, rule):
            yield Note.finding(_on_other_rule(rule_rows, subject))

    planned = {row["rule"]: row for row in rows if row["departure"] == AS_PLANNED}
    if all(rule in planned and planned[rule]["ltat"] for rule in (POLICY, OUTER_LOOP)):
        gain = gain_text(planned[POLICY], planned[OUTER_LOOP], "the outer loop")
        yield Note.finding(f"As planned, the {noun} carries {gain}.")


def _on_own_rule(rows: Sequence[Row], noun: str) -> Iterator[Note]:
    broken = _with_verdict(rows, LoopVerdict.BROKEN)
    unresolved = _with_verdict(rows, LoopVerdict.NOT_RESOLVED)
    limits = _limits_text(rows[0])
    if broken:
        cases = "; ".join(f"{row['change']} ({_scores_over_limits(row)})" for row in broken)
        text = f"The {noun} breaks {limits} in {len(broken)} of {len(rows)} cases: {cases}."
        yield Note.violation(text, warns=True)
    else:
        kept = len(rows) - len(unresolved)
        if not unresolved:
            yield Note.finding(f"The {noun} keeps {limits} in all {len(rows)} cases.")
        elif kept:
            yield Note.finding(f"The {noun} keeps {limits} in {kept} of {len(rows)} cases.")
    if unresolved:
        cases = "all cases"
        if len(unresolved) < len(rows):
            cases = "; ".join(row["change"] for row in unresolved)
        yield Note.caveat(
            f"Whether the {noun} keeps {limits} is not resolved for: {cases}. "
            f"{_advice_on_packets(unresolved)}",
            warns=True,
        )


def _advice_on_packets(unresolved: Sequence[Row]) -> str:
    """The sentence that says which `--packets` would resolve these rows."""
    needed = [
        _packets_to_resolve(row)
        for row in unresolved
        if row["outage_low"] <= row["outage_target"] < row["outage_high"]
    ]
    if not needed:
        # Another limit is open, and the rows do not hold the confidence limits of its score.
        played = max(row["packets"] for row in unresolved)
        return f"Give more --packets than {played:,.0f} to narrow the confidence limits."
    packets = float(f"{_PACKET_MARGIN * max(needed):.2g}")
    if packets > MAX_PACKETS:
        return f"That would take about {packets:.0e} packets, which is more than can be simulated."
    return (
        f"Give --packets {packets:.0f}, which should resolve any loss that is not within "
        f"{_NEAR_TARGET:.0%} of the target."
    )


def _packets_to_resolve(row: Row) -> float:
    """The packets at which the loss's 95% limits would clear the target, if the loss stays.

    With k times the packets, the scatter of the losses shrinks by √k. The upper limit also allows
    for a burst that was not seen, and that part shrinks by k.

    >>> row = {"packets": 1e4, "outage": 0, "outage_low": 0, "outage_high": 3e-3}
    >>> round(_packets_to_resolve(row | {"outage_target": 1e-3}))
    30000
    """
    outage, target = row["outage"], row["outage_target"]
    gap = max(abs(target - outage), _NEAR_TARGET * target)
    scatter = outage - row["outage_low"]
    unseen = max(row["outage_high"] - outage - scatter, 0)
    # This solves scatter / √k + unseen / k = gap.
    root_of_k = (scatter + math.sqrt(scatter**2 + 4 * unseen * gap)) / (2 * gap)
    return float(row["packets"] * max(root_of_k**2, 1))


def _out_of_reach(rows: Sequence[Row]) -> Iterator[Note]:
    cases = [
        f"{row['change']} (the least loss is {row[LEAST_OUTAGE]:.2g})"
        for row in rows
        if not math.isnan(row[LEAST_OUTAGE])
    ]
    if cases:
        yield Note.violation(
            "No rule that always sends can keep the target, since even the lowest MCS breaks it, "
            f"for: {'; '.join(cases)}."
        )


def _on_other_rule(rows: Sequence[Row], subject: str) -> str:
    kept = _with_verdict(rows, LoopVerdict.MET)
    text = f"{subject} keeps {_limits_text(rows[0])} in {len(kept)} of {len(rows)} cases."
    labels = {LoopVerdict.BROKEN: "Broken", LoopVerdict.NOT_RESOLVED: "Not resolved"}
    for verdict, label in labels.items():
        if names := [row["departure"] for row in _with_verdict(rows, verdict)]:
            text += f" {label}: {', '.join(names)}."
    return text


def _of_rule(rows: Sequence[Row], rule: str) -> list[Row]:
    return [row for row in rows if row["rule"] == rule]


def _with_verdict(rows: Sequence[Row], verdict: LoopVerdict) -> list[Row]:
    return [row for row in rows if row["verdict"] == verdict]


def _limits_in_force(row: Row) -> list[str]:
    return [
        name for name, limit in MEASURED_LIMITS.items() if row.get(name, math.inf) < limit.ceiling
    ]


def _limits_text(row: Row) -> str:
    if _limits_in_force(row) == ["outage_target"]:
        return f"the outage_target of {row['outage_target']:g}"
    return "the limits"


def _scores_over_limits(row: Row) -> str:
    limits = [MEASURED_LIMITS[name] for name in _limits_in_force(row)]
    exceeded = [limit for limit in limits if row[limit.column] > row[limit.name]]
    return ", ".join(f"{limit.label} {row[limit.column]:.3g}" for limit in exceeded)
