"""What a replay says beside its table: unread columns, assumptions, and the policy's verdict.

Each rule words its own notes, and `trace_episode.py` those on the trace's timing and faults.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from harqopt._notes import Note
from harqopt.optimizer.closed_loop.compare import RuleResult
from harqopt.optimizer.closed_loop.scores import packets_to_confirm
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.optimizer.replay import wideband
from harqopt.results.loop_gain import gain_text
from harqopt.results.loop_rules import ALWAYS_SENDS, OUTER_LOOP
from harqopt.results.loop_verdict import out_of_reach_text
from harqopt.results.policy import AdaptivePolicy
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.limits import MEASURED_LIMITS
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.text.problems import listed, quoted, shown
from harqopt.scenarios.traces.trace import Trace


def unread_columns(trace: Trace, report_age_ms: float) -> Iterator[Note]:
    """Notes on the trace's columns that look as if a replay went by them."""
    others = []
    for header in trace.unread:
        if SCENARIO_COLUMNS.field_of(header) is FIELDS["report_snr_db"]:
            yield Note.unused(
                f"{trace.name}, column {shown(header)}: these reports are not used. A replay takes "
                f"the trace's own SNR of {report_age_ms:g} ms earlier as the report. To go by "
                f"these, give --report-column {quoted(header)}; to pass over the column, give "
                f"--keep {quoted(header)}.",
                warns=True,
            )
        else:
            others.append(header)
    if others:
        yield Note.unused(
            f"{trace.name}: replay reads only the times and the SNRs, and not {listed(others)}. "
            "The policy gives the other fields, and flags select among its tables."
        )


def outside_ranges(setup: ReplaySetup, trace: Trace) -> Iterator[Note]:
    """A warning if a controller was narrowed to other means than the trace's."""
    if isinstance(setup.policy, AdaptivePolicy):
        mean_db = 10 * math.log10(np.mean(10 ** (trace.snr_db / 10)))
        yield from setup.policy.outside_ranges(snr_db=mean_db)


def report_noise(noise_db: float) -> Iterator[Note]:
    """A note on the noise that is added to the reports, if any is."""
    if noise_db:
        yield Note.assumption(
            f"Each report gets a Gaussian error with a deviation of {noise_db:g} dB "
            "(--report-noise-db)."
        )


def assumptions(
    setup: ReplaySetup, results: Sequence[RuleResult], *, always_sends: bool
) -> Iterator[Note]:
    """What the setup and each rule assume. The first of the `results` is the policy's."""
    policy, *others = results
    yield from setup.notes
    yield from wideband.notes_on_the_trace(setup.scenarios)
    yield from policy.notes
    if always_sends and setup.tables:
        yield Note.assumption(ALWAYS_SENDS)
    yield Note.assumption(
        "The SNRs are taken as instantaneous. Averages hide losses; harqopt fit can tell."
    )
    for other in others:
        yield from other.notes
    if setup.policy.modem is not ModemKind.IDEAL:
        yield Note.assumption(
            "Packets are decoded by the modem's model, without the allowance that tables add."
        )


def findings(
    setup: ReplaySetup, rows: Sequence[Mapping[str, Any]], burst: float, least_outage: float
) -> Iterator[Note]:
    """What the `rows` show. The first is the policy's, and `least_outage` is NaN if it is none."""
    own, noun, limits = rows[0], setup.kind.noun, setup.limits
    (loop,) = (row for row in rows if row["rule"] == OUTER_LOOP)
    if own["ltat"] and loop["ltat"]:
        yield Note.finding(f"The {noun} carries {gain_text(own, loop, 'the outer loop')}.")
    yield from _verdicts(own, noun, limits, burst)
    if not math.isnan(least_outage):
        yield Note.violation(out_of_reach_text(limits["outage_target"], least_outage))


def waiting(setup: ReplaySetup, own: Mapping[str, Any], sending: Mapping[str, Any]) -> Note:
    """What a table owes to sending nothing in some fades.

    `own` is its row, and `sending` its row if it sends the lowest MCS there.
    """
    unsent_share = 1 - own["packets_sent"] / own["packets"]
    text = (
        f"The {setup.kind.noun} has no rate for {unsent_share:.1%} of the packets and sends "
        "nothing then, unlike the other rules. With the lowest MCS there, as in a stack "
        "(--always-send), it carries "
        f"{sending['ltat']:.4g} bit/s/Hz and loses {sending['outage']:.3g} of its packets"
    )
    target = setup.limits["outage_target"]
    if sending["outage_low"] > target:
        text += f", which breaks the outage_target of {target:g}"
    return Note.caveat(f"{text}.")


def _verdicts(
    row: Mapping[str, Any], noun: str, limits: Mapping[str, float], burst: float
) -> Iterator[Note]:
    """What the policy's `row` shows about its limits."""
    sent = row["packets_sent"]
    if not sent:
        yield Note.violation(
            f"The {noun} has no rate at any SNR of the trace, and sent nothing.", warns=True
        )
        return

    # The loss is judged by its interval, and the other scores by their values.
    target = limits["outage_target"]
    if row["outage_low"] > target:
        yield Note.violation(
            f"The {noun} breaks its outage_target of {target:g} on this trace.", warns=True
        )
    elif row["outage_high"] > target and target < 1:
        times_as_long = packets_to_confirm(target, burst) / sent
        if times_as_long > 1:
            remedy = f"even without a loss it would have to be {times_as_long:,.1f} times as long"
        else:
            remedy = "a longer one would narrow that"
        yield Note.caveat(
            f"The trace is too short to confirm the outage_target of {target:g}: the "
            f"{noun}'s loss may be up to {row['outage_high']:.3g}, and {remedy}. So the target is "
            "not resolved.",
            warns=True,
        )
    for name, limit in MEASURED_LIMITS.items():
        score = row[limit.column]
        if name != "outage_target" and score > limits.get(name, math.inf):
            yield Note.violation(
                f"On this trace the {noun}'s {limit.column} is {score:.3g}, above its "
                f"{name} of {limits[name]:g}.",
                warns=True,
            )
