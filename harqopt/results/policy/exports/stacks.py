"""One table of a policy as the arrays of a real scheduler: what all stacks have in common.

A stack holds one threshold for each MCS, and always sends something. This module refuses a table
that cannot be put so, and says where the promise is lost. `srsran` and `oai` write the arrays.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.results.columns import Status
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.policy.document import APPROXIMATE
from harqopt.results.policy.doubts import indices_text
from harqopt.results.policy.exports import oai, srsran
from harqopt.results.policy.exports.arrays import ArrayRequest, Arrays
from harqopt.results.policy.exports.c_comments import guarded
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.table import NO_RATE, PolicyTable
from harqopt.results.policy.terms.promise import Promise
from harqopt.results.policy.unmet import unmet_warnings
from harqopt.scenarios.link.direction import Direction
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.text.problems import quoted, shown


class Stack(NamedTuple):
    """A scheduler that a table can be exported for.

    Attributes:
        title: its name in messages.
        rate_sets: the bundled rate sets that it has arrays for.
        arrays: gives the source of its arrays for a table, and notes on their use.
        averages_in: the direction, if any, in which it looks up an average and not a report.
    """

    title: str
    rate_sets: tuple[str, ...]
    arrays: Callable[[ArrayRequest], Arrays]
    averages_in: Direction | None = None


# The keys are the values of --stack.
STACKS = {
    "srsran": Stack("srsRAN", tuple(srsran.UPLINK_ARRAYS), srsran.arrays),
    "oai": Stack("OAI", oai.RATE_SETS, oai.arrays, averages_in=Direction.UPLINK),
}


def stack_header(
    policy: PolicyRecord,
    stack: str,
    direction: Direction | None = None,
    cqi_thresholds: TableSource | None = None,
) -> tuple[str, tuple[Note, ...]]:
    """The header for a policy of one table, and the notes on its use.

    Raises:
        InputError: for several tables, a rate set that the stack lacks, a table that chooses the
            layers, an index that falls, or a direction that the table cannot serve.
    """
    key = str(stack).lower()
    if key not in STACKS:
        raise InputError(f"The stack {quoted(stack)} is unknown. Give {' or '.join(STACKS)}.")
    title, rate_sets, arrays, averages_in = STACKS[key]
    rates = policy.rate_set
    if rates.name not in rate_sets or rates.source != RATE_SETS[rates.name]:
        raise InputError(
            f"{title} has no array for the rate set {shown(rates.name)}. Build the policy with "
            f"--rate-set {' or '.join(rate_sets)}, or export a plain header without --stack."
        )
    try:
        table = policy.table()
    except InputError as error:
        raise InputError(f"{title} holds one table, but {error}") from None
    _check_layers(table, title)
    _check_ascending(table, title)
    made = arrays(ArrayRequest(policy, table, direction, cqi_thresholds))
    looks_up_reports = direction is None or direction is not averages_in
    notes = (*_caveats(policy, table, title, looks_up_reports=looks_up_reports), *made.notes)
    paragraphs = [_heading(key, direction), *(f"- {note}" for note in notes), ""]
    return guarded(policy, key.upper(), paragraphs, made.source), (*notes, *made.further_notes)


def _heading(stack: str, direction: Direction | None) -> str:
    """The first lines of a header."""
    title = STACKS[stack].title
    if direction is None:
        return f"Arrays for {title}."
    return (
        f"The {direction}'s array for {title}: delete the stack's own of that name. The promise "
        f"also needs the settings that harqopt export --stack {stack} writes, with no outer loop."
    )


def _check_layers(table: PolicyTable, title: str) -> None:
    """Refuse a table that chooses among several numbers of layers."""
    if len(table.scenarios[0].propagation.ranks) > 1:
        raise InputError(
            f"The table chooses the layers with the MCS, but {title} holds one least SNR for each "
            "index, and chooses the layers itself. Build the policy with --layers N in place of "
            "--max-layers, or export a plain header without --stack, which gives both."
        )


def _check_ascending(table: PolicyTable, title: str) -> None:
    """Refuse a table whose index falls somewhere, or that never has a rate."""
    for before, row in pairwise(table.intervals):
        if row.rate_index < before.rate_index:
            raise InputError(
                f"The table is not monotone: at {row.min_snr_db:g} dB its index falls from "
                f"{before.rate_index} to {row.rate_index}, but {title} holds one least SNR for "
                "each index. Build the policy again with --monotone."
            )
    if table.intervals[-1].rate_index == NO_RATE:
        raise InputError(
            f"The table has no rate at any SNR, which {title} cannot say. Loosen the limits, and "
            "build the policy again."
        )


def _caveats(
    policy: PolicyRecord, table: PolicyTable, title: str, *, looks_up_reports: bool
) -> Iterator[Note]:
    """Where the table's promise does not hold in any stack."""
    yield from unmet_warnings([table])
    if looks_up_reports and not policy.on_reports:
        yield Note.caveat(
            f"This table is on the mean SNR, but {title} looks up the last report, for "
            "which its promise does not hold. Build one with --report-snr-db and --report-age-ms, "
            "or feed it an average over the fading.",
            warns=True,
        )
    if not policy.is_single_path:
        layers = {scenario.propagation.layers for scenario in table.scenarios}
        yield Note.caveat(
            f"This table is for {' | '.join(channel_texts(table.scenarios))}. {title} applies it "
            "to every terminal, allocation and rank, but it promises nothing for others.",
            # A stack may always fall back to one layer.
            warns=1 not in layers,
        )
    if value_class := table.value_class:
        yield Note.caveat(
            f"This table is for {value_class.field} = {value_class.text}. {title} applies it to "
            "every terminal, but it promises nothing outside that class."
        )
    if any(scenario.propagation.relay for scenario in table.scenarios):
        yield Note.caveat(
            f"This table counts on a relay, which {title} does not schedule.", warns=True
        )
    if table.status is Status.INACCURATE:
        yield Note.caveat(
            "This table has the status inaccurate for "
            f"{indices_text(table.inaccurate_indices)}. Check it with harqopt verify.",
            warns=True,
        )
    if table.approximate:
        yield Note.caveat(APPROXIMATE, warns=True)
    if policy.modem is ModemKind.IDEAL:
        yield Note.caveat(
            "These thresholds assume an ideal code, but for any gap. Build with --modem nr."
        )
    if policy.promise is Promise.AVERAGE:
        yield Note.caveat(
            f"The promise is average: the limits hold on average over the reports of the table's "
            f"scenarios, and not at each one. {title} must look up those very reports."
        )
        return
    first = next(row for row in table.intervals if row.rate_index != NO_RATE)
    cause = "the span starts there" if first is table.intervals[0] else "no rate is safe"
    yield Note.caveat(
        f"Below {first.min_snr_db:g} dB the promise does not hold: {cause}, but {title} cannot "
        'say "no rate", and sends MCS 0.'
    )
