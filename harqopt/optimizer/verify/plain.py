"""Checks by plain simulation under the policy's own modem. It shares nothing with the sampler."""

import math

import numpy as np

from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.simulation import Counts, simulate, simulate_modem, with_misheard_nacks
from harqopt.optimizer.channels import mcs_of, model_of
from harqopt.optimizer.verify.checks import Check, CheckedSnr
from harqopt.scenarios import RateSet


def simulated_checks(
    point: CheckedSnr, rate_set: RateSet, packets: int, risk: float, rng: np.random.Generator
) -> list[Check]:
    """A check for each limit, whose interval fails with the chance `risk`."""
    model = point.scenario.propagation
    mcs = mcs_of(
        model.setup(), rate_set, np.flatnonzero(rate_set.index == point.interval.rate_index)
    )
    channel, modem = point.channel().weakened(mcs.gap_db), model_of(model.setup(), rate_set).modem
    if isinstance(modem, IdealModem):
        counts = simulate(channel, mcs.rate, packets, rng)
    else:
        counts = simulate_modem(channel, modem, mcs.schemes()[0], packets, rng)
    heard = with_misheard_nacks(counts, point.scenario.harq, rng)
    measured = {
        "outage_target": _share(heard, -1, risk),
        "first_outage_target": _share(counts, 0, risk),
        "max_mean_rounds": _mean_rounds(heard, risk),
    }
    return [Check(point, limit, *measured[limit]) for limit in point.limits]


def _share(counts: Counts, after: int, risk: float) -> tuple[float, float, float]:
    low, high = counts[0, after].interval(1 - risk)
    return float(counts.undecoded[0, after] / counts.packets), float(low), float(high)


def _mean_rounds(counts: Counts, risk: float) -> tuple[float, float, float]:
    """The mean rounds and its empirical Bernstein interval, which holds for any sample size."""
    repeated = counts.undecoded[0, :-1] / counts.packets
    mean = repeated.sum()
    degrees = max(counts.packets - 1, 1)
    spread = (repeated @ (2 * np.arange(len(repeated)) + 1) - mean**2) * counts.packets / degrees
    weight = math.log(4 / risk)
    reach = math.sqrt(2 * max(spread, 0) * weight / counts.packets)
    reach += 7 * len(repeated) * weight / (3 * degrees)
    return 1 + mean, 1 + max(mean - reach, 0), 1 + min(mean + reach, len(repeated))
