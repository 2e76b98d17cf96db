"""Checks on the bit-level NR link, whatever modem the policy was built for.

This is `verify --bit-level`. `analytics.sampling.bit_level` does the measuring.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.harq import Harq
from harqopt.analytics.model import Mcs
from harqopt.analytics.nr_link import Transport
from harqopt.errors import InputError
from harqopt.optimizer.channels import mcs_of
from harqopt.optimizer.models import on_the_link
from harqopt.optimizer.verify.checks import Check, CheckedSnr, Verdict
from harqopt.results.policy.scenario import PolicyScenario, Propagation
from harqopt.scenarios import RateSet, load_rate_set
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.text.problems import shown

# A violation is followed up until its interval is no wider than this share of its value.
WIDEST_VIOLATION = 1.0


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
        mcs = replace(mcs_of(sized.setup(), rate_set, candidate), gap_db=np.zeros(1))
    else:
        mcs = mcs_of(model.setup(), rate_set, candidate)
    transport_format = mcs.transport_formats()[0]
    try:
        Transport.of(
            transport_format.block_bits,
            transport_format.rate,
            transport_format.modulation_order,
            transport_format.symbols or None,
        )
    except ValueError as error:
        raise InputError(f"{place} cannot be sent: {error}. Leave out --bit-level.") from None
    return mcs


def _with_packet_size(scenario: PolicyScenario, block_bits: int | None) -> Propagation:
    """An ideal policy's links with packets of `block_bits`, of its PRBs, or of the default size."""
    size: dict[str, Any] = {
        name: scenario.given.get(name) or FIELDS[name].default for name in ("prbs", "data_res")
    }
    if block_bits or not size["prbs"]:
        size = {"block_bits": block_bits or FIELDS["block_bits"].default}
    return replace(scenario.propagation, **size)


def played_checks(
    point: CheckedSnr, mcs: Mcs, packets: int, risk: float, rng: np.random.Generator
) -> list[Check]:
    """A check for each limit, from up to `packets` packets. Each stops once it is resolved."""
    limits = point.limits
    # A target of 1 cannot be missed, so it is measured only where nothing else would be.
    if len(limits) > 1 and point.scenario.limits.get("outage_target", 0) >= 1:
        limits.remove("outage_target")
    return [_played_check(point, limit, mcs, packets, risk, rng) for limit in limits]


def _played_check(
    point: CheckedSnr, limit: str, mcs: Mcs, packets: int, risk: float, rng: np.random.Generator
) -> Check:
    channel, transport_format = point.channel().weakened(mcs.gap_db), mcs.transport_formats()[0]
    constant, weights = _quantity(limit, channel.rounds, point.scenario.harq)
    check = Check(point, limit, constant, constant, constant, 0, transport_format.block_bits)
    if not weights.any():  # With one round, the mean rounds need no packets.
        return check
    # An estimate is a value and the two ends of its interval.
    for *estimate, played in on_the_link(channel, transport_format, weights, packets, risk, rng):
        value, low, high = (constant + np.clip(estimate, 0, weights.sum())).tolist()
        check = replace(check, simulated=value, low=low, high=high, packets=played)
        is_narrow = high - low <= WIDEST_VIOLATION * (value - constant)
        if check.verdict is Verdict.PASSED or (check.verdict is Verdict.VIOLATION and is_narrow):
            break
    return check


def _quantity(limit: str, rounds: int, harq: Harq) -> tuple[float, FloatArray]:
    """What a limit bounds, as a constant and a weight for the outage after each round."""
    if limit == "max_mean_rounds":
        return 1.0, np.append(harq.retransmission_weights(rounds), 0.0)
    if limit == "first_outage_target":
        return 0.0, np.append(1.0, np.zeros(rounds - 1))
    return 0.0, harq.loss_weights(rounds)
