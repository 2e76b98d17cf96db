"""What to tell the user about a policy that was just built.

`PolicyJob.run` attaches these notes to the policy, and a report of a stored policy makes them
again. `assess` uses the two checks that also apply to a user's own thresholds.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from harqopt._arrays import IntArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.analytics.metrics import MIN_WIDEBAND
from harqopt.optimizer.policy.average.remarks import on_the_averages, on_unmet_limits
from harqopt.optimizer.policy.classes.remarks import on_classes
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.reports.falling import on_falling_tables
from harqopt.optimizer.policy.searched.remarks import on_the_search
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.results.policy import NO_RATE, Interval, Policy, PolicyScenario, PolicyTable, Promise
from harqopt.results.policy.carrier import candidates_in, eligibility_in
from harqopt.results.policy.document import APPROXIMATE
from harqopt.results.policy.doubts import ROUGH
from harqopt.results.policy.scenario import fields_text, value_text
from harqopt.results.policy.searched.scenarios import sent_scenarios
from harqopt.results.policy.table import STEPS_PER_DB, choice_text
from harqopt.scenarios.fields import MAX_LINK_DB
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.text.problems import listed

# A first round that fails more often than this surprises those who think in BLER.
HIGH_BLER = 0.5
# A higher rate is tried this far above the end of a table. Nearer, it may not be safe yet.
ABOVE_DB = 20.0
# The ends of the span are tried in at most this many tables, since each costs evaluations.
TABLES_TRIED = 4


def remarks(policy: Policy) -> Iterator[Note]:
    """All the notes on a policy. Those on its accuracy and on missing rates come first."""
    yield from on_unmet_limits(policy)
    yield from _accuracy_warnings(policy)
    yield from _ending_without_a_rate(policy)
    yield from on_classes(policy)
    scenarios = [scenario for table in policy.tables for scenario in sent_scenarios(table)]
    if is_optimistic_for_nr(policy.rate_set, scenarios):
        yield Note.caveat(
            "These thresholds are optimistic: they assume an ideal code. Add --modem nr."
        )
    if policy.axis == "snr_db" and any(scenario.given.get("gain_sd_db") for scenario in scenarios):
        yield Note.finding(
            "gain_sd_db is folded into the axis: the policy's SNR is the mean SNR received on the "
            "direct link, snr_db + gain_sd_db, and any relay's gains are relative to that link."
        )
    yield from beyond_the_allowance(scenarios)
    yield from _too_large(policy, scenarios)
    yield from _on_noise(scenarios)
    yield from on_falling_tables(policy)
    if policy.promise is Promise.AVERAGE:
        yield from on_the_averages(policy)
        yield from _monotone_costs(policy)
        return
    yield from on_the_search(policy)
    yield from _first_round(policy)
    yield from _unresolved(policy)
    # Beyond the span of a searched table, only another search could tell which rates are safe.
    if not policy.search:
        yield from _cut_off_below(policy)
        yield from _cut_off_above(policy)
    yield from _monotone_costs(policy)


def is_optimistic_for_nr(rate_set: RateSet, scenarios: Sequence[PolicyScenario]) -> bool:
    """Whether an ideal code sends an NR rate set without a gap to capacity in any scenario."""
    if not rate_set.is_nr or rate_set.calibrated:
        return False
    models = (scenario.propagation for scenario in scenarios)
    return any(model.modem is ModemKind.IDEAL and model.snr_gap_db <= 0 for model in models)


def beyond_the_allowance(scenarios: Sequence[PolicyScenario]) -> Iterator[Note]:
    """A warning if a modem's model is known to err by more than its allowance in a scenario."""
    if any(_may_exceed_allowance(scenario) for scenario in scenarios):
        yield Note.caveat(
            "With two rounds and m below 1, the modem's model can be more optimistic "
            "than its allowance, and a row can lose about a tenth more than its target. For a "
            "strict target, add --margin-db 0.5.",
            warns=True,
        )


def _may_exceed_allowance(scenario: PolicyScenario) -> bool:
    model = scenario.propagation
    if model.modem is ModemKind.IDEAL:
        return False
    return model.rounds == 2 and min(link.m for link in model.links) < 1


def _tables_text(policy: Policy, tables: list[PolicyTable]) -> str:
    """How a message names some of a policy's tables."""
    if not policy.selectors:
        return "the table"
    return f"{counted(len(tables), 'table')} (the first: {fields_text(tables[0].fields)})"


def _modem_warnings(table: PolicyTable) -> list[str]:
    return [text for text in table.doubts if not text.startswith(ROUGH)]


def _evaluator_warning(table: PolicyTable) -> str | None:
    if not table.accurate and not table.doubts:
        # Before version 0.3.0, only the status told of it.
        return ROUGH
    return next((text for text in table.doubts if text.startswith(ROUGH)), None)


def _accuracy_warnings(policy: Policy) -> Iterator[Note]:
    if policy.approximate:
        yield Note.caveat(APPROXIMATE, warns=True)

    tables = [table for table in policy.tables if _modem_warnings(table)]
    if tables:
        reasons = "; ".join(_modem_warnings(tables[0]))
        remedy = "Check it with harqopt verify --bit-level."
        is_calibrated = any(curve.extrapolated for own in policy.rate_set.curves for curve in own)
        if policy.modem is ModemKind.SRSRAN or is_calibrated:
            remedy = "Check those indices on your gNB, and give any further loss as snr_gap_db."
        yield Note.caveat(
            f"In {_tables_text(policy, tables)} the modem's model may miss its accuracy: "
            f"{reasons}. {remedy}",
            warns=True,
        )

    tables = [table for table in policy.tables if _evaluator_warning(table)]
    if tables:
        yield Note.caveat(
            f"In {_tables_text(policy, tables)} {_evaluator_warning(tables[0])}. The limits hold "
            "with its error added, but a better rate may have been passed over.",
            warns=True,
        )


def _ending_without_a_rate(policy: Policy) -> Iterator[Note]:
    """Warnings of tables that have no rate at all, and of those whose last row has none."""
    ending_empty = [table for table in policy.tables if table.intervals[-1].rate is None]

    tables = [table for table in ending_empty if len(table.intervals) == 1]
    if tables:
        yield Note.violation(
            f"No rate meets the limits at any SNR up to {MAX_LINK_DB:g} dB in "
            f"{_tables_text(policy, tables)}.",
            warns=True,
        )

    tables = [table for table in ending_empty if len(table.intervals) > 1]
    if tables:
        yield Note.finding(
            f"No rate is sure to keep the limits from {MAX_LINK_DB:g} dB on, where the model's "
            f"range ends, so the last row is {NO_RATE} in {_tables_text(policy, tables)}.",
            warns=True,
        )


def _too_large(policy: Policy, scenarios: Sequence[PolicyScenario]) -> Iterator[Note]:
    """A note of the rates that do not fit the carrier in some scenario."""
    too_large: set[int] = set()
    for scenario in scenarios:
        fitting = eligibility_in(scenario, policy.rate_set).fitting
        too_large.update(candidates_in(scenario, policy.rate_set).index[~fitting].tolist())
    if too_large:
        yield Note.unused(
            f"Index {listed(sorted(too_large))} is left out wherever its "
            "round does not fit the carrier. To use it, give a smaller packet or a wider carrier."
        )


def _on_noise(scenarios: Sequence[PolicyScenario]) -> Iterator[Note]:
    noises_db = sorted({scenario.propagation.report_noise_db for scenario in scenarios})
    if any(noises_db):
        yield Note.assumption(
            f"Each report has its own Gaussian error, with a deviation of {listed(noises_db)} dB. "
            "The thresholds are on the report as it is seen."
        )


def _first_round(policy: Policy) -> Iterator[Note]:
    """A note if the first round mostly fails in a table that has no limit on it."""
    rows: list[Interval] = []
    for table in policy.tables:
        if not all("first_outage_target" in scenario.limits for scenario in table.scenarios):
            rows += table.intervals
    worst = max(rows, key=lambda row: row.outage_1 or 0, default=None)
    if worst and worst.outage_1 and worst.outage_1 > HIGH_BLER:
        yield Note.advice(
            f"The first round fails up to {worst.outage_1:.0%} of the time (outage_1 of "
            f"{choice_text(worst.rate_index, worst.layers)}), and retransmissions keep the target. "
            "To limit this BLER, give --first-outage-target, such as 10%."
        )


def unresolved_text(table: PolicyTable, outages: Iterable[float | None]) -> str | None:
    """What an outage of 0 means, if there is one among some that the wideband sampler gave."""
    if 0 not in outages or not any(one.propagation.needs_wideband for one in table.scenarios):
        return None
    least = np.format_float_scientific(MIN_WIDEBAND, trim="-", exp_digits=1)
    return f"An outage of 0 means below {least}, the least that is resolved on such a link."


def _unresolved(policy: Policy) -> Iterator[Note]:
    """A note if a wideband table has an outage of 0."""
    for table in policy.tables:
        outages = [row.outage for row in table.intervals]
        if text := unresolved_text(table, outages):
            yield Note.finding(text)
            return


def _cut_off_below(policy: Policy) -> Iterator[Note]:
    """A note if the lowest rate is still safe just below the start of a table."""
    # The rows at the lowest rank are the first candidates.
    lowest = int(policy.rate_set.rate.argmin())
    starting_with_a_rate = [table for table in policy.tables if table.intervals[0].rate]
    for table in starting_with_a_rate[:TABLES_TRIED]:
        start_db = table.intervals[0].min_snr_db
        if _is_safe(policy, table, start_db - 1 / STEPS_PER_DB, lowest):
            yield Note.advice(
                f"The span cuts off safe rates at its lower end: below {start_db:g} dB a lookup "
                f"finds no rate, although some are safe there. Start {_axis_flag(policy)} lower."
            )
            return


def _cut_off_above(policy: Policy) -> Iterator[Note]:
    """A note if a higher rate than a table's last becomes safe above its end."""
    higher = ((table, _next_higher(table, policy.rate_set)) for table in policy.tables)
    below_top = ((table, candidate) for table, candidate in higher if candidate is not None)
    for table, next_higher in islice(below_top, TABLES_TRIED):
        last = table.intervals[-1]
        end_db = max(last.min_snr_db, table.span_db[1])
        if _is_safe(policy, table, min(end_db + ABOVE_DB, MAX_LINK_DB), next_higher):
            yield Note.advice(
                f"The span cuts off safe rates at its upper end: above {end_db:g} dB a lookup "
                f"stays at {choice_text(last.rate_index, last.layers)}, although higher rates "
                f"become safe. End {_axis_flag(policy)} higher."
            )
            return


def _next_higher(table: PolicyTable, rate_set: RateSet) -> int | None:
    """The candidate with the lowest total rate above that of a table's last row, if any."""
    last, scenario = table.intervals[-1], table.scenarios[0]
    if last.rate is None:
        return None
    total_rate = candidates_in(scenario, rate_set).total_rate
    is_higher = total_rate > last.rate * last.layers_in(scenario)
    return int(np.where(is_higher, total_rate, np.inf).argmin()) if is_higher.any() else None


def _is_safe(policy: Policy, table: PolicyTable, snr_db: float, candidate: int) -> bool:
    """Whether one candidate keeps a table's limits at one SNR, with the margin.

    A remark that rests on this is true if it is made, but its absence shows no rate to be unsafe.
    """
    evaluator = TableEvaluator(Cover(table.scenarios, policy.rate_set), policy.margin_db)
    at_db = np.array([snr_db])
    return bool(evaluator.holds(at_db, at_db, np.array([candidate]))[0])


def _axis_flag(policy: Policy) -> str:
    return "--" + policy.axis.replace("_", "-")


def _allowed_indices(policy: Policy, table: PolicyTable) -> IntArray:
    """The indices that the caps and the carrier allow in all of a table's scenarios."""
    indices = policy.rate_set.index
    for scenario in table.scenarios:
        allowed = eligibility_in(scenario, policy.rate_set).allowed
        indices = np.intersect1d(indices, candidates_in(scenario, policy.rate_set).index[allowed])
    return indices


def _monotone_costs(policy: Policy) -> Iterator[Note]:
    """For each monotone table, the LTAT that it gives up and the indices that it leaves out.

    The note on the table that gives up the most is a finding, unless that is nothing. The others
    only read out what the policy's file records.
    """
    losses = [(table, table.given_up) for table in policy.tables if table.given_up]
    costly = [(table, loss) for table, loss in losses if loss.ltat > 0]
    costliest, _ = max(costly, key=lambda pair: pair[1].ltat, default=(None, None))
    for table, loss in losses:
        which = f" ({fields_text(table.fields)})" if table.fields else ""
        cost = "no LTAT"
        if loss.ltat > 0:
            amount = f"{loss.ltat:.4g} bit/s/Hz of LTAT ({loss.ltat / loss.best_ltat:.2%})"
            if loss.snr_db is None:
                cost = f"{amount} on average"
            else:
                cost = f"at most {amount}, at {loss.snr_db:g} dB"
        unused = value_text(table.unused(_allowed_indices(policy, table))) or "none"
        text = f"The monotone table{which} gives up {cost}. Unused indices: {unused}."
        if table is not costliest:
            yield Note.reading(text)
        elif len(losses) > 1:
            yield Note.finding(f"{text} None of the {len(losses):,} tables gives up more.")
        else:
            yield Note.finding(text)
