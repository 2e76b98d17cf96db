"""What to tell the user about a policy on average. `policy.remarks` adds what holds for any."""

from collections.abc import Iterator

import numpy as np

from harqopt._notes import Note
from harqopt.optimizer.policy.reports.distribution import distribution_of
from harqopt.results.policy import Policy, PolicyTable, Promise
from harqopt.results.policy.scenario import fields_text
from harqopt.results.policy.unmet import unmet_warnings

# The averages are stated for at most this many tables. The file has those of all.
MAX_STATED = 4
# A span that leaves out more than this share of the reports at one end may cost throughput.
MAX_SHARE_OUTSIDE = 0.02
# A first round that fails more often than this surprises those who think in BLER.
HIGH_BLER = 0.3


def on_unmet_limits(policy: Policy) -> Iterator[Note]:
    """A warning for the tables that do not keep their promise, and the remedy."""
    if warnings := unmet_warnings(policy.tables):
        yield from warnings
        yield Note.caveat(
            "Loosen the limits, allow more rounds, or build with --promise each, which sends "
            "nothing in a fade."
        )


def on_the_averages(policy: Policy) -> Iterator[Note]:
    """The promise, what the tables achieve, and where the span or a limit would change that."""
    kept = [table for table in policy.tables if table.averages and not table.averages.unmet]
    if kept:
        yield Note.advice(
            f"{Promise.AVERAGE.text} That needs the reports to occur as in the table's scenarios: "
            "see what another mean SNR or speed does with harqopt stress."
        )
    if policy.margin_db:
        yield Note.advice(
            f"The margin is for a steady bias of up to {policy.margin_db:g} dB in the reports. "
            "For an error that changes from one report to the next, give --report-noise-db."
        )
    for table in kept[:MAX_STATED]:
        assert table.averages
        covering = " The throughput is the mean, and the others are the worst, over the cover."
        rest = covering if len(table.scenarios) > 1 else ""
        opening = f"For {fields_text(table.fields)}, on" if table.fields else "On"
        yield Note.finding(f"{opening} average: {table.averages.text}.{rest}")
    if any(_mostly_retransmits(table) for table in kept):
        yield Note.advice(
            "Much of the throughput comes from retransmitting. To limit the first BLER, give "
            "--first-outage-target, such as 10%."
        )
    yield from _outside_the_span(policy)


def _opening(table: PolicyTable) -> str:
    return f"For {fields_text(table.fields)}: " if table.fields else ""


def _mostly_retransmits(table: PolicyTable) -> bool:
    assert table.averages
    is_limited = all("first_outage_target" in one.limits for one in table.scenarios)
    return not is_limited and table.averages.outage_1 > HIGH_BLER


def _outside_the_span(policy: Policy) -> Iterator[Note]:
    """A note if many reports take an end row for want of a wider span."""
    rates = policy.rate_set.rate
    for table in policy.tables[:MAX_STATED]:
        reports = distribution_of(table.scenarios[0])
        below, _, above = reports.seen_in_rows(np.array(table.span_db)) @ reports.probability
        ends = []
        if below > MAX_SHARE_OUTSIDE and table.intervals[0].rate != rates.min():
            ends.append(f"{below:.0%} lie below it")
        if above > MAX_SHARE_OUTSIDE and table.intervals[-1].rate != rates.max():
            ends.append(f"{above:.0%} lie above it")
        if ends:
            yield Note.advice(
                f"{_opening(table)}The span leaves out many reports: {' and '.join(ends)}. They "
                "take the end rows, and count. A wider --report-snr-db may carry more."
            )
            return
