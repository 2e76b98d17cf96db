"""The link that a policy was built for, on which a replay plays every rule."""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.errors import InputError
from harqopt.optimizer.channels import mcs_of
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.optimizer.models import modem_for
from harqopt.results.policy.carrier import candidates_in, eligibility_in, least_mbps_per_ltat


def link_of(setup: ReplaySetup) -> PacketLink:
    """The policy's modem, combining, powers and gaps, with its caps and its carrier.

    Raises:
        InputError: if those allow no rate.
    """
    propagation, rates = setup.scenario.propagation, setup.policy.rate_set
    # A replay has one number of layers, so each candidate is a row of the rate set.
    candidates = candidates_in(setup.scenario, rates)
    mcs = mcs_of(propagation.setup(), rates, candidates.row, layers=candidates.layers)
    gains_db = np.array(propagation.source_power_db) - mcs.gap_db[:, None]
    link = PacketLink(
        modem=modem_for(propagation.modem, rates),
        combining=propagation.combining,
        formats=tuple(mcs.transport_formats()),
        rate_index=rates.index,
        gains=10 ** (gains_db[..., None] / 10),
        allowed=_allowed_candidates(setup),
        mbps_per_ltat=_mbps_per_ltat(setup),
    )
    if not len(link.allowed):
        raise InputError(
            f"The policy's max_rate, max_rate_index and carrier allow no rate of {rates.name}. "
            "Build it with a higher cap or a wider carrier."
        )
    return link


def _allowed_candidates(setup: ReplaySetup) -> IntArray:
    """The candidates that keep the caps and fit the carrier in every scenario."""
    rates = setup.policy.rate_set
    is_allowed = np.ones(len(rates), dtype=bool)
    for scenario in setup.scenarios:
        is_allowed &= eligibility_in(scenario, rates).allowed
    return np.flatnonzero(is_allowed)


def _mbps_per_ltat(setup: ReplaySetup) -> FloatArray | None:
    """Each candidate's Mbit/s per bit/s/Hz on the narrowest carrier; None if a table has none."""
    rates = setup.policy.rate_set
    by_table = [list(least_mbps_per_ltat(table, rates).values()) for table in setup.tables]
    if not all(by_table):
        return None
    return np.asarray(np.min(by_table, axis=0))
