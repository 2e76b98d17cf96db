"""Why a searched table has the row that it has at one SNR, for `lookup --explain`.

The search gave each MCS fields of its own, and only the winner's are stored. So all the candidates
are evaluated at the winner's fields, which shows how near it is to each limit.
"""

from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.errors import InputError
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.explain import Explanation, explain
from harqopt.optimizer.policy.stored_rows.ratios import ResultRatio, terms_of
from harqopt.results.policy import Interval, Policy, PolicyTable
from harqopt.results.policy.scenario import fields_text
from harqopt.results.policy.searched.scenarios import row_scenarios
from harqopt.results.policy.table import choice_text
from harqopt.results.policy.terms.row_search import FurtherLimit


def explain_searched(policy: Policy, table: PolicyTable, snr_db: float) -> Explanation:
    """As `explain`, at the fields of the row that holds `snr_db`, or of the nearest with any."""
    assert table.search is not None
    position = int(np.searchsorted(table.thresholds_db, snr_db, side="right")) - 1
    has_rate = position >= 0 and table.intervals[position].rate is not None
    row = table.intervals[position] if has_rate else _nearest_with_fields(table, snr_db)
    at_fields = replace(table, scenarios=row_scenarios(table, row), search=None)
    plain = explain(policy, at_fields, snr_db)

    limits = table.search.further_limits
    columns = dict.fromkeys(["mean_power", *(limit.column for limit in limits)])
    cover = Cover(at_fields.scenarios, policy.rate_set)
    results = _results(cover, list(columns), snr_db)
    reasons = []
    for candidate, reason in enumerate(plain.reasons):
        broken = [one.name for one in limits if not one.is_met(results[one.column][:, candidate])]
        reasons.append(_reason(reason, broken))

    fields = fields_text(row.fields)
    if has_rate:
        summary = (
            f"{choice_text(row.rate_index, row.layers).capitalize()} is sent with {fields}, which "
            f"the search chose for its {table.search.objective}{_within(limits)}. Every rate is "
            "shown at those fields, although the search tried others too."
        )
    else:
        summary = (
            f"At {snr_db:g} dB there is no rate. The rates are shown at the fields of the row from "
            f"{row.min_snr_db:g} dB: {fields}."
        )
    if policy.on_reports:
        summary += " These SNRs are reports of the instantaneous SNR, and not its mean."
    mean_power = results["mean_power"].max(axis=0)
    return replace(plain, reasons=reasons, summary=summary, mean_power=mean_power)


def _nearest_with_fields(table: PolicyTable, snr_db: float) -> Interval:
    rows = [row for row in table.intervals if row.fields]
    if not rows:
        raise InputError(
            "The table has no rate at any SNR, so there are no fields at which to compare the "
            "rates. Leave out --explain, and see with harqopt search which limit is missed."
        )
    return min(rows, key=lambda row: abs(row.min_snr_db - snr_db))


def _results(cover: Cover, columns: list[str], snr_db: float) -> dict[str, FloatArray]:
    """Each result as (cases, candidates). A case is a scenario at one side of the allowance."""
    candidates = np.arange(len(cover.candidates))
    cases: dict[str, list[list[float]]] = {column: [] for column in columns}
    for prover in cover.provers():
        choices = list(zip(prover.candidates.rate, prover.candidates.layers, strict=True))
        for side in (prover, *prover.other_sides):
            outage = side.recorded(np.full(len(candidates), snr_db), candidates)
            by_source = np.minimum(outage.direct * outage.relay, outage.probability)
            terms = list(
                map(terms_of, outage.probability, by_source, outage.probability - by_source)
            )
            for column in columns:
                ratios = [ResultRatio.of(column, prover.scenario, *one, snr_db) for one in choices]
                cases[column].append([ratio.at(x) for ratio, x in zip(ratios, terms, strict=True)])
    return {column: np.array(values) for column, values in cases.items()}


def _reason(plain: str, broken: list[str]) -> str:
    """A candidate's reason in a plain table, given the further limits that it breaks."""
    if broken:
        names = ", ".join(broken)
        if "breaks" in plain:
            return f"{plain}, {names}"
        if plain == "chosen":
            return f"chosen, yet breaks {names}"
        return plain if "does not fit" in plain else f"breaks {names}"
    if plain.endswith("was the file edited?"):
        return "more LTAT here, but not what the search chose"
    return plain


def _within(limits: list[FurtherLimit]) -> str:
    return f", with {' and '.join(map(str, limits))}" if limits else ""
