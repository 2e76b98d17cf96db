"""The link of some scenarios, on which a closed loop plays every rule."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt.analytics.channel import Channel
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.errors import InputError
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.carrier import (
    eligibility_in,
    mbps_per_ltat,
    packet_link_in,
)
from harqopt.scenarios import RateSet
from harqopt.scenarios.text.problems import listed


def link_of(scenarios: Sequence[PolicyScenario], rates: RateSet) -> PacketLink:
    """The first scenario's modem, combining, powers and gaps, with the caps and carriers of all.

    Raises:
        InputError: if those allow no rate.
    """
    link = replace(
        packet_link_in(scenarios[0], rates),
        allowed=_allowed_candidates(scenarios, rates),
        mbps_per_ltat=_least_mbps_per_ltat(scenarios, rates),
    )
    if not len(link.allowed):
        raise InputError(
            f"max_rate, max_rate_index and the carrier allow no rate of {rates.name}. Give a "
            "higher cap or a wider carrier."
        )
    return link


def _allowed_candidates(scenarios: Sequence[PolicyScenario], rates: RateSet) -> IntArray:
    """The candidates that keep the caps and fit the carrier in every scenario."""
    is_allowed = np.ones(len(rates), dtype=bool)
    for scenario in scenarios:
        is_allowed &= eligibility_in(scenario, rates).allowed
    return np.flatnonzero(is_allowed)


def _least_mbps_per_ltat(scenarios: Sequence[PolicyScenario], rates: RateSet) -> FloatArray | None:
    """Each candidate's Mbit/s per bit/s/Hz on the narrowest carrier; None if one has none."""
    factors = []
    for scenario in scenarios:
        if (factor := mbps_per_ltat(scenario, rates)) is None:
            return None
        factors.append(factor)
    return np.asarray(np.min(factors, axis=0))


def modem_doubts(link: PacketLink, channel: Channel) -> list[Note]:
    """A note for each reason why the modem may miss its accuracy.

    One that lies in the channel is a warning. One that lies in an MCS is not, since a rule may
    never send that MCS.
    """
    indices: dict[tuple[str, bool], list[int]] = {}
    for candidate in link.allowed.tolist():
        transport_format = link.formats[candidate]
        of_channel = link.modem.channel_warning(channel, 0, transport_format)
        if reason := of_channel or link.modem.accuracy_warning(transport_format, link.rounds):
            warns = of_channel is not None
            indices.setdefault((reason, warns), []).append(int(link.rate_index[candidate]))
    return [
        Note.caveat(f"Where a rule sends the index {listed(doubted)}: {reason}.", warns=warns)
        for (reason, warns), doubted in indices.items()
    ]
