"""Bringing a policy of an earlier format up to the current one."""

from dataclasses import replace

import numpy as np
from scipy.special import gammainc

from harqopt.results.policy.policy import Policy
from harqopt.results.policy.table import Interval, PolicyTable
from harqopt.scenarios.rates.load import RATE_SETS, load_rate_set
from harqopt.scenarios.rates.rate_set import RateSet


def from_version_1(policy: Policy) -> Policy:
    """Add what version 1 left out: the first round's outage, and a bundled set's modulations."""
    rates = policy.rate_set
    if RATE_SETS.get(rates.name) == rates.source:
        bundled = load_rate_set(rates.name)
        if bundled.describe() == rates.describe():
            rates = bundled

    def completed(table: PolicyTable, row: Interval) -> Interval:
        if row.rate is None:
            return row
        return replace(row, outage_1=_first_outage(rates, table, row, policy.margin_db))

    tables = tuple(
        replace(table, intervals=tuple(completed(table, row) for row in table.intervals))
        for table in policy.tables
    )
    return replace(policy, rate_set=rates, tables=tables)


def _first_outage(rates: RateSet, table: PolicyTable, row: Interval, margin_db: float) -> float:
    """Version 1 had only the ideal code under Nakagami fading, where this has a closed form."""
    candidate, worst = rates.candidate_of(np.array([row.rate_index])), 0.0
    for model in (scenario.propagation for scenario in table.scenarios):
        level_db = row.min_snr_db - margin_db + model.source_power_db[0]
        level_db -= rates.gap_of(candidate, model.snr_gap_db)[0]
        needed, m = np.expm1(rates.rate[candidate[0]] * np.log(2)), model.links[0].m
        with np.errstate(over="ignore"):
            worst = max(worst, float(gammainc(m, m * needed / 10 ** (level_db / 10))))
    return float(f"{worst:.7g}")
