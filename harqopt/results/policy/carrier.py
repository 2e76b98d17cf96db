"""What a policy's scenario can send on its carrier, and how many Mbit/s that makes.

A policy stores throughputs in bit/s/Hz only. Exports, reports and replays convert them here.
"""

from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.model import Mcs
from harqopt.results.policy.scenario import PolicyScenario
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.rates.candidates import Candidates
from harqopt.scenarios.rates.eligibility import Eligibility
from harqopt.scenarios.rates.rate_set import RateSet


def eligibility_in(scenario: PolicyScenario, rate_set: RateSet) -> Eligibility:
    """Which candidates may be sent in the scenario, by its caps and its carrier."""

    def value(name: str) -> FloatArray:
        given = scenario.limits.get(name) if name in LIMITS else scenario.given.get(name)
        if given is None:
            given = FIELDS[name].default
        return np.array([given], dtype=float)

    real_modem = scenario.propagation.modem is not ModemKind.IDEAL
    return Eligibility.of(Candidates(rate_set), value, real_modem=real_modem).in_scenario(0)


def mbps_per_ltat(scenario: PolicyScenario, rate_set: RateSet) -> FloatArray | None:
    """What turns each candidate's LTAT into Mbit/s, (candidates,); None without a carrier.

    The LTAT counts the nominal rate. In an allocation, a real modem's packet carries the transport
    block with its CRC instead, which on a few PRBs can be far more or less.
    """
    if not scenario.megasymbols:
        return None
    setup = scenario.propagation.setup()
    count = len(rate_set)
    mcs = replace(Mcs.free(rate_set.rate), modulation_order=rate_set.orders)
    mcs = mcs.in_allocation(setup.prbs.repeat(count), setup.data_res.repeat(count))
    return mcs.carried(scenario.megasymbols)


def least_mbps_per_ltat(table: PolicyTable, rate_set: RateSet) -> dict[int, float]:
    """The least `mbps_per_ltat` of a table's scenarios, by rate index; empty without a carrier."""
    factors = []
    for scenario in table.scenarios:
        if (factor := mbps_per_ltat(scenario, rate_set)) is None:
            return {}
        factors.append(factor)
    return dict(zip(rate_set.index.tolist(), np.min(factors, axis=0).tolist(), strict=True))


def throughputs_mbps(table: PolicyTable, rate_set: RateSet) -> list[float | None]:
    """Each row's LTAT in Mbit/s; on the narrowest carrier, if the table covers several."""
    factors = least_mbps_per_ltat(table, rate_set)
    if not factors:
        return [None] * len(table.intervals)
    # A row without a rate has no factor, and carries 0 Mbit/s.
    mbps = [row.ltat * factors.get(row.rate_index, 0) for row in table.intervals]
    # A stored LTAT has seven digits, so more would mean nothing.
    return [float(f"{value:.7g}") for value in mbps]
