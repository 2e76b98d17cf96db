"""What a policy's scenario can send on its carrier, and how many Mbit/s that makes.

A policy stores throughputs in bit/s/Hz only. Exports, reports and replays convert them here.
"""

from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.model import Mcs
from harqopt.results.modem import mcs_of, modem_for
from harqopt.results.policy.scenario import PolicyScenario
from harqopt.results.policy.searched.scenarios import row_as_table
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.rates.candidates import Candidates
from harqopt.scenarios.rates.eligibility import Eligibility
from harqopt.scenarios.rates.rate_set import RateSet


def candidates_in(scenario: PolicyScenario, rate_set: RateSet) -> Candidates:
    """What a table chooses from in the scenario. With fixed layers, a candidate is its row."""
    return Candidates(rate_set, scenario.propagation.ranks)


def candidates_at(table: PolicyTable, rate_set: RateSet, snr_db: FloatArray) -> IntArray:
    """The table's choice at each SNR, as a position in `candidates_in`; -1 where it has none."""
    row = rate_set.candidate_of(table.lookup(snr_db)[0])
    if not table.chooses_layers:
        return row
    return candidates_in(table.scenarios[0], rate_set).position(row, table.layers_at(snr_db))


def eligibility_in(scenario: PolicyScenario, rate_set: RateSet) -> Eligibility:
    """Which of `candidates_in` may be sent in the scenario, by its caps and its carrier."""

    def value(name: str) -> FloatArray:
        given = scenario.limits.get(name) if name in LIMITS else scenario.given.get(name)
        if name == "prbs" and scenario.propagation.band:
            # Under TDL fading, a packet without an allocation fills its carrier.
            given = scenario.propagation.band.prbs
        if given is None:
            given = FIELDS[name].default
        return np.array([given], dtype=float)

    real_modem = scenario.propagation.modem is not ModemKind.IDEAL
    candidates = candidates_in(scenario, rate_set)
    return Eligibility.of(candidates, value, real_modem=real_modem).in_scenario(0)


def packet_link_in(scenario: PolicyScenario, rate_set: RateSet) -> PacketLink:
    """The scenario's modem, combining, powers and gaps. It must have one number of layers."""
    propagation = scenario.propagation
    # With one number of layers, each candidate is a row of the rate set.
    candidates = candidates_in(scenario, rate_set)
    mcs = mcs_of(propagation.setup(), rate_set, candidates.row, layers=candidates.layers)
    gains_db = np.array(propagation.source_power_db) - mcs.gap_db[:, None]
    return PacketLink(
        modem=modem_for(propagation.modem, rate_set),
        combining=propagation.combining,
        formats=tuple(mcs.transport_formats()),
        rate_index=rate_set.index,
        gains=10 ** (gains_db[..., None] / 10),
        allowed=np.flatnonzero(eligibility_in(scenario, rate_set).allowed),
        mbps_per_ltat=mbps_per_ltat(scenario, rate_set),
    )


def mbps_per_ltat(
    scenario: PolicyScenario, rate_set: RateSet, layers: int | None = None
) -> FloatArray | None:
    """What turns the LTAT of each row of the rate set into Mbit/s; None without a carrier.

    The LTAT counts the nominal rate. In an allocation, a real modem's packet carries the transport
    block with its CRC instead, which on a few PRBs can be far more or less. That depends a
    little on the `layers`. By default, the factor is the least at any that the scenario may send.
    """
    if not scenario.megasymbols:
        return None
    setup = scenario.propagation.setup()
    candidates = Candidates(rate_set, (layers,)) if layers else candidates_in(scenario, rate_set)
    count = len(candidates)
    orders = rate_set.orders[candidates.row]
    mcs = replace(Mcs.free(candidates.rate), modulation_order=orders, layers=candidates.layers)
    mcs = mcs.in_allocation(setup.prbs.repeat(count), setup.data_res.repeat(count))
    by_rank = mcs.carried(scenario.megasymbols).reshape(-1, len(rate_set))
    return np.asarray(by_rank.min(axis=0))


def least_mbps_per_ltat(
    table: PolicyTable, rate_set: RateSet, layers: int | None = None
) -> dict[int, float]:
    """The least `mbps_per_ltat` of a table's scenarios, by rate index; empty without a carrier."""
    factors = []
    for scenario in table.scenarios:
        if (factor := mbps_per_ltat(scenario, rate_set, layers)) is None:
            return {}
        factors.append(factor)
    return dict(zip(rate_set.index.tolist(), np.min(factors, axis=0).tolist(), strict=True))


def throughputs_mbps(table: PolicyTable, rate_set: RateSet) -> list[float | None]:
    """Each row's LTAT in Mbit/s; on the narrowest carrier, if the table covers several."""
    if table.search:
        # A searched round trip changes how many slots the HARQ processes can fill.
        return [throughputs_mbps(row_as_table(table, row), rate_set)[0] for row in table.intervals]
    ranks = {row.layers for row in table.intervals}
    factors = {layers: least_mbps_per_ltat(table, rate_set, layers) for layers in ranks}
    if not all(factors.values()):
        return [None] * len(table.intervals)
    # A row without a rate has no factor, and carries 0 Mbit/s.
    mbps = [row.ltat * factors[row.layers].get(row.rate_index, 0) for row in table.intervals]
    # A stored LTAT has seven digits, so more would mean nothing.
    return [float(f"{value:.7g}") for value in mbps]
