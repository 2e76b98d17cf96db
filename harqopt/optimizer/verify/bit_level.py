"""How a policy's packets are sent on the bit-level NR link, whatever modem it was built for.

This is for `verify --bit-level`. `played` then checks them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from harqopt.analytics.model import Mcs
from harqopt.analytics.nr_link import Transport
from harqopt.errors import InputError
from harqopt.optimizer.verify.checks import CheckedSnr
from harqopt.results.policy.scenario import PolicyScenario, Propagation
from harqopt.scenarios import RateSet, load_rate_set
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.text.problems import shown


def refuse_other_receiver(modem: ModemKind) -> None:
    """Refuse a policy for srsRAN's receiver, which the link would pass too easily."""
    if modem is ModemKind.SRSRAN:
        raise InputError(
            "--bit-level: this policy is for the srsran modem, but the bit-level link knows its "
            "channel and decodes with 20 sum-product iterations. It needs less SNR than srsRAN's "
            "receiver, so a pass would say nothing. Leave out --bit-level."
        )


def with_orders(rate_set: RateSet) -> RateSet:
    """The set with its modulation orders. A policy that lacks them may name a bundled set."""
    if rate_set.orders.any() or not rate_set.source.startswith("3GPP"):
        return rate_set
    bundled = load_rate_set(rate_set.name)
    candidate = bundled.candidate_of(rate_set.index)
    same = (candidate >= 0) & np.isclose(bundled.rate[candidate], rate_set.rate)
    return replace(rate_set, modulation_order=np.where(same, bundled.orders[candidate], 0))


def mcs_on_link(point: CheckedSnr, rate_set: RateSet, block_bits: int | None) -> Mcs:
    """How a point's packets are sent. `block_bits` sizes those of an ideal policy.

    An ideal policy's gap stands for a real code's distance from capacity, which the link has of
    itself. So it is left out.

    Raises:
        InputError: the link cannot carry this MCS.
    """
    model, index = point.scenario.propagation, point.interval.rate_index
    candidate = np.flatnonzero(rate_set.index == index)
    place = f"--bit-level: index {index} of the rate set {shown(rate_set.name)}"
    if not rate_set.orders[candidate[0]]:
        raise InputError(
            f"{place} has no modulation order, which the link needs. Build the policy on a set "
            "with a column modulation_order, or leave out --bit-level."
        )
    if model.modem is ModemKind.IDEAL:
        sized = _with_packet_size(point.scenario, block_bits)
        mcs = replace(point.mcs(rate_set, sized), gap_db=np.zeros(1))
    else:
        mcs = point.mcs(rate_set)
    transport_format = mcs.transport_formats()[0]
    try:
        Transport.of(
            transport_format.block_bits,
            transport_format.rate,
            transport_format.modulation_order,
            transport_format.symbols or None,
            transport_format.layers,
        )
    except ValueError as error:
        raise InputError(f"{place} cannot be sent: {error}. Leave out --bit-level.") from None
    return mcs


def _with_packet_size(scenario: PolicyScenario, block_bits: int | None) -> Propagation:
    """An ideal policy's links with packets of `block_bits`, of its PRBs, or of the default size.

    Raises:
        InputError: `block_bits` is given for a TDL channel.
    """
    size: dict[str, Any] = {
        name: scenario.given.get(name) or FIELDS[name].default for name in ("prbs", "data_res")
    }
    if band := scenario.propagation.band:
        if block_bits:
            raise InputError(
                f"block_bits: on a TDL channel a packet fills the policy's {band.prbs} PRBs, so it "
                f"cannot have {block_bits:,} bits. Leave it out."
            )
        size["prbs"] = band.prbs
    elif block_bits or not size["prbs"]:
        size = {"block_bits": block_bits or FIELDS["block_bits"].default}
    return replace(scenario.propagation, **size)
