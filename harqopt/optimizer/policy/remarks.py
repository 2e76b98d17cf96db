"""What to tell the user about a policy that was just built."""

from collections.abc import Iterator, Sequence

import numpy as np

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.results.policy import NO_RATE, Policy, PolicyScenario, PolicyTable
from harqopt.results.policy.carrier import eligibility_in
from harqopt.results.policy.document import APPROXIMATE
from harqopt.results.policy.doubts import ROUGH
from harqopt.results.policy.scenario import fields_text, value_text
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MAX_LINK_DB
from harqopt.scenarios.radio import ModemKind
from harqopt.scenarios.text.problems import listed

# A first round that fails more often than this surprises those who think in BLER.
HIGH_BLER = 0.5
# A higher rate is looked for so far above a table's last threshold, in the first few tables.
ABOVE_DB, TABLES_TRIED = 20.0, 4


def remarks(policy: Policy) -> Iterator[Note]:
    yield from _warnings(policy)
    scenarios = [scenario for table in policy.tables for scenario in table.scenarios]
    calibrated = policy.rate_set.calibrated or all(s.propagation.snr_gap_db > 0 for s in scenarios)
    if policy.modem is ModemKind.IDEAL and policy.rate_set.is_nr and not calibrated:
        yield Note.caveat(
            "These thresholds are optimistic: they assume an ideal code. Add --modem nr."
        )
    if policy.axis == "snr_db" and any(scenario.given.get("gain_sd_db") for scenario in scenarios):
        yield Note.reading(
            "gain_sd_db is folded into the axis: the policy's SNR is the mean SNR received on the "
            "direct link, snr_db + gain_sd_db, and any relay's gains are relative to that link."
        )
    yield from weak_corner(scenarios)
    yield from _too_large(policy, scenarios)
    yield from _first_round(policy)
    yield from _span(policy)
    yield from _monotone_costs(policy)


def weak_corner(scenarios: Sequence[PolicyScenario]) -> Iterator[Note]:
    """A warning if a modem's model is known to err by more than its allowance in a scenario."""
    if any(
        model.modem is not ModemKind.IDEAL
        and model.rounds == 2
        and min(link.m for link in model.links) < 1
        for model in (scenario.propagation for scenario in scenarios)
    ):
        yield Note.caveat(
            "With two rounds and m below 1, the modem's model can be more optimistic "
            "than its allowance, and a row can lose about a tenth more than its target. For a "
            "strict target, add --margin-db 0.5.",
            warns=True,
        )


def _among(policy: Policy, tables: list[PolicyTable]) -> str:
    if not policy.selectors:
        return "the table"
    return f"{counted(len(tables), 'table')} (the first: {fields_text(tables[0].fields)})"


def _doubts_of_the_modem(table: PolicyTable) -> list[str]:
    return [doubt for doubt in table.doubts if not doubt.startswith(ROUGH)]


def _doubt_of_the_evaluator(table: PolicyTable) -> str | None:
    if not table.accurate and not table.doubts:  # Before version 0.3.0, only the status told of it.
        return ROUGH
    return next((doubt for doubt in table.doubts if doubt.startswith(ROUGH)), None)


def _warnings(policy: Policy) -> Iterator[Note]:
    if policy.approximate:
        yield Note.caveat(APPROXIMATE, warns=True)
    if tables := [table for table in policy.tables if _doubts_of_the_modem(table)]:
        reasons = "; ".join(_doubts_of_the_modem(tables[0]))
        yield Note.caveat(
            f"In {_among(policy, tables)} the modem's model may miss its accuracy: {reasons}. "
            "Check it with harqopt verify --bit-level.",
            warns=True,
        )
    if tables := [table for table in policy.tables if _doubt_of_the_evaluator(table)]:
        yield Note.caveat(
            f"In {_among(policy, tables)} {_doubt_of_the_evaluator(tables[0])}. The limits hold "
            "with its error added, but a better rate may have been passed over.",
            warns=True,
        )
    ending_empty = [table for table in policy.tables if table.intervals[-1].rate is None]
    if tables := [table for table in ending_empty if len(table.intervals) == 1]:
        yield Note.violation(
            f"No rate meets the limits at any SNR up to {MAX_LINK_DB:g} dB in "
            f"{_among(policy, tables)}.",
            warns=True,
        )
    if tables := [table for table in ending_empty if len(table.intervals) > 1]:
        yield Note.finding(
            f"No rate is sure to keep the limits from {MAX_LINK_DB:g} dB on, where the model's "
            f"range ends, so the last row is {NO_RATE} in {_among(policy, tables)}.",
            warns=True,
        )


def _too_large(policy: Policy, scenarios: Sequence[PolicyScenario]) -> Iterator[Note]:
    fitting = np.all([eligibility_in(one, policy.rate_set).fitting for one in scenarios], axis=0)
    if not fitting.all():
        yield Note.finding(
            f"Index {listed(policy.rate_set.index[~fitting].tolist())} is left out wherever its "
            "round does not fit the carrier. To use it, give a smaller packet or a wider carrier."
        )


def _first_round(policy: Policy) -> Iterator[Note]:
    rows = [
        row
        for table in policy.tables
        if not all("first_outage_target" in scenario.limits for scenario in table.scenarios)
        for row in table.intervals
    ]
    worst = max(rows, key=lambda row: row.outage_1 or 0, default=None)
    if worst and worst.outage_1 and worst.outage_1 > HIGH_BLER:
        yield Note.finding(
            f"The first round fails up to {worst.outage_1:.0%} of the time (outage_1 of index "
            f"{worst.rate_index}), and retransmissions keep the target. To limit this BLER, give "
            "--first-outage-target, such as 10%."
        )


def _span(policy: Policy) -> Iterator[Note]:
    """Where the span, and not the channel, takes a rate away.

    One rate is tried at one SNR, with the margin. So a remark is true if it is made, but no rate
    is shown to be unsafe by its absence.
    """
    rates, flag = policy.rate_set, "--" + policy.axis.replace("_", "-")

    def safe(table: PolicyTable, snr_db: float, candidate: int) -> bool:
        evaluator = TableEvaluator(Cover(table.scenarios, rates), policy.margin_db)
        at_db = np.array([snr_db])
        return bool(evaluator.holds(at_db, at_db, np.array([candidate]))[0])

    for table in [one for one in policy.tables if one.intervals[0].rate][:TABLES_TRIED]:
        start_db = table.intervals[0].min_snr_db
        if safe(table, start_db - 1 / STEPS_PER_DB, int(rates.rate.argmin())):
            yield Note.finding(
                f"The span cuts off safe rates at its lower end: below {start_db:g} dB a lookup "
                f"finds no rate, although some are safe there. Start {flag} lower."
            )
            break
    top = rates.rate.max()
    below_top = [one for one in policy.tables if (one.intervals[-1].rate or top) < top]
    for table in below_top[:TABLES_TRIED]:
        last = table.intervals[-1]
        next_higher = int(np.where(rates.rate > (last.rate or 0), rates.rate, np.inf).argmin())
        end_db = max(last.min_snr_db, table.span_db[1])
        if safe(table, min(end_db + ABOVE_DB, MAX_LINK_DB), next_higher):
            yield Note.finding(
                f"The span cuts off safe rates at its upper end: above {end_db:g} dB a lookup "
                f"stays at index {last.rate_index}, although higher rates become safe. End {flag} "
                "higher."
            )
            break


def _monotone_costs(policy: Policy) -> Iterator[Note]:
    for table in policy.tables:
        if loss := table.given_up:
            which = f" ({fields_text(table.fields)})" if table.fields else ""
            cost = "no LTAT"
            if loss.ltat > 0:
                cost = (
                    f"at most {loss.ltat:.4g} bit/s/Hz of LTAT ({loss.ltat / loss.best_ltat:.2%}), "
                    f"at {loss.snr_db:g} dB"
                )
            unused = value_text(table.unused(policy.rate_set.index)) or "none"
            yield Note.finding(
                f"The monotone table{which} gives up {cost}. Unused indices: {unused}."
            )
