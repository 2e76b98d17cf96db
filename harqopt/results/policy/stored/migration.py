"""Bringing a policy of an earlier format up to the current one.

`load_policy` calls this once the file is known to be sound, so no other code meets an old format.
Version 2 needs no step here. It knew only flat links with one antenna, and version 3 stores those
with the same keys.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammainc

from harqopt.results.policy.policy import Policy
from harqopt.results.policy.table import Interval, PolicyTable
from harqopt.scenarios.rates.load import RATE_SETS, load_rate_set
from harqopt.scenarios.rates.rate_set import RateSet


def from_version_1(policy: Policy) -> Policy:
    """Add what version 1 left out: the first round's outage, and a bundled set's modulations."""
    rates = _with_modulations(policy.rate_set)
    tables = tuple(_with_first_outages(table, rates, policy.margin_db) for table in policy.tables)
    return replace(policy, rate_set=rates, tables=tables)


def _with_modulations(stored: RateSet) -> RateSet:
    """The bundled rate set that `stored` is a copy of, or else `stored` itself."""
    if RATE_SETS.get(stored.name) != stored.source:
        return stored
    bundled = load_rate_set(stored.name)
    return bundled if bundled.describe() == stored.describe() else stored


def _with_first_outages(table: PolicyTable, rates: RateSet, margin_db: float) -> PolicyTable:
    intervals = []
    for row in table.intervals:
        if row.rate is not None:
            row = replace(row, outage_1=_first_outage(rates, table, row, margin_db))
        intervals.append(row)
    return replace(table, intervals=tuple(intervals))


def _first_outage(rates: RateSet, table: PolicyTable, row: Interval, margin_db: float) -> float:
    """A row's worst outage of the first round, over the table's scenarios, to seven digits.

    Version 1 had only the ideal code under Nakagami fading, where the outage is

        P_1 = P(m, m (2^R - 1) / γ),

    with the regularised incomplete gamma function P. The worst mean SNR γ is the row's threshold
    less the margin, with the first round's power and less the gap to capacity.
    """
    candidate = rates.candidate_of(np.array([row.rate_index]))
    needed_snr = np.expm1(rates.rate[candidate[0]] * np.log(2))
    worst = 0.0
    for scenario in table.scenarios:
        model = scenario.propagation
        m = model.links[0].m
        snr_db = row.min_snr_db - margin_db + model.source_power_db[0]
        snr_db -= rates.gap_of(candidate, model.snr_gap_db)[0]
        with np.errstate(over="ignore"):
            outage = gammainc(m, m * needed_snr / 10 ** (snr_db / 10))
        worst = max(worst, float(outage))
    return float(f"{worst:.7g}")
