"""Checks whose packets are costly: on the bit-level link, or over all the subcarriers of a band.

Their channels are drawn by importance, and each check stops once it is resolved.
`analytics.sampling.bit_level` does the measuring.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.harq import Harq
from harqopt.analytics.model import Mcs, Modem
from harqopt.optimizer.models import on_the_link
from harqopt.optimizer.verify.checks import Check, CheckedSnr, Point, Verdict
from harqopt.optimizer.verify.further import Reading, played_further_checks
from harqopt.scenarios.limits import LIMITS

# A violation is followed up until its interval is no wider than this share of its value.
WIDEST_VIOLATION = 1.0
# A value below this share of a limit's headroom need only be bounded. Less would cost more time.
NEGLIGIBLE_SHARE = 0.2


def played_checks(
    point: CheckedSnr,
    mcs: Mcs,
    modem: Modem | None,
    packets: int,
    risk: float,
    rng: np.random.Generator,
) -> list[Check]:
    """A check for each limit, from up to `packets` packets.

    They go through the bit-level link, unless a `modem` is given to decode them.
    """
    limits = played_limits(point)
    checks = [_played_check(point, limit, mcs, modem, packets, risk, rng) for limit in limits]
    measure = partial(readings_at, mcs=mcs, modem=modem, packets=packets, rng=rng)
    block_bits = None if modem else int(mcs.block_bits[0])
    return [*checks, *played_further_checks(point, measure, risk, block_bits)]


def readings_at(
    point: CheckedSnr,
    weights: FloatArray,
    risk: float,
    negligible: float,
    *,
    mcs: Mcs,
    modem: Modem | None,
    packets: int,
    rng: np.random.Generator,
) -> Iterator[Reading]:
    """A weighted sum of the outages at a point, from ever more packets: see `on_the_link`."""
    channel, transport_format = point.channel().weakened(mcs.gap_db), mcs.transport_formats()[0]
    return on_the_link(
        channel,
        transport_format,
        weights,
        packets,
        risk,
        rng,
        negligible=negligible,
        stand_in=modem,
    )


def played_limits(point: Point) -> list[str]:
    """The limits that are worth packets."""
    limits = point.limits
    # A target of 1 cannot be missed, so it is measured only where nothing else would be.
    if len(limits) > 1 and point.scenario.limits.get("outage_target", 0) >= 1:
        limits.remove("outage_target")
    return limits


def is_settled(check: Check) -> bool:
    """Whether more packets would add nothing: a check has passed, or is a clear violation."""
    above_floor = check.simulated - LIMITS[check.limit].floor
    is_narrow = check.high - check.low <= WIDEST_VIOLATION * above_floor
    return check.verdict is Verdict.PASSED or (check.verdict is Verdict.VIOLATION and is_narrow)


def _played_check(
    point: CheckedSnr,
    limit: str,
    mcs: Mcs,
    modem: Modem | None,
    packets: int,
    risk: float,
    rng: np.random.Generator,
) -> Check:
    constant, weights = quantity(limit, point.scenario.propagation.rounds, point.scenario.harq)
    block_bits = None if modem else int(mcs.block_bits[0])
    check = Check(point, limit, constant, constant, constant, 0, block_bits)
    if not weights.any():  # With one round, the mean rounds need no packets.
        return check
    negligible = NEGLIGIBLE_SHARE * check.headroom
    estimates = readings_at(
        point, weights, risk, negligible, mcs=mcs, modem=modem, packets=packets, rng=rng
    )
    # An estimate is a value and the two ends of its interval.
    for *estimate, played in estimates:
        value, low, high = (constant + np.clip(estimate, 0, weights.sum())).tolist()
        check = replace(check, simulated=value, low=low, high=high, packets=played)
        if is_settled(check):
            break
    return check


def quantity(limit: str, rounds: int, harq: Harq) -> tuple[float, FloatArray]:
    """What a limit bounds, as a constant and a weight for the outage after each round."""
    if limit == "max_mean_rounds":
        return 1.0, np.append(harq.retransmission_weights(rounds), 0.0)
    if limit == "first_outage_target":
        return 0.0, np.append(1.0, np.zeros(rounds - 1))
    return 0.0, harq.loss_weights(rounds)
