"""Checks of flat links by plain simulation under the policy's own modem, without the sampler."""

import math

import numpy as np

from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.simulation import Counts, simulate, simulate_modem, with_misheard_nacks
from harqopt.optimizer.channels import model_of
from harqopt.optimizer.verify.checks import Check, CheckedSnr
from harqopt.scenarios import RateSet


def simulated_checks(
    point: CheckedSnr, rate_set: RateSet, packets: int, risk: float, rng: np.random.Generator
) -> list[Check]:
    """A check for each limit, whose interval fails with the probability `risk`."""
    setup = point.scenario.propagation.setup()
    mcs = point.mcs(rate_set)
    channel = point.channel().weakened(mcs.gap_db)
    modem = model_of(setup, rate_set).modem
    if isinstance(modem, IdealModem):
        counts = simulate(channel, mcs.rate, packets, rng)
    else:
        counts = simulate_modem(channel, modem, mcs.transport_formats()[0], packets, rng)
    heard = with_misheard_nacks(counts, point.scenario.harq, rng)
    measured = {
        "outage_target": _share(heard, -1, risk),
        "first_outage_target": _share(counts, 0, risk),
        "max_mean_rounds": _mean_rounds(heard, risk),
    }
    return [Check(point, limit, *measured[limit]) for limit in point.limits]


def _share(counts: Counts, round_index: int, risk: float) -> tuple[float, float, float]:
    """The share of packets undecoded after one round, and its Clopper-Pearson interval."""
    low, high = counts[0, round_index].interval(1 - risk)
    return float(counts.undecoded[0, round_index] / counts.packets), float(low), float(high)


def _mean_rounds(counts: Counts, risk: float) -> tuple[float, float, float]:
    """The mean rounds and its empirical Bernstein interval, which holds for any sample size.

    For n packets whose retransmissions have the sample variance V and are at most b, it reaches

        √(2 V ln(4 / risk) / n) + 7 b ln(4 / risk) / (3 (n - 1))

    to each side.
    """
    # These are the shares of packets with more than 0, 1, 2 ... retransmissions.
    exceeding = counts.undecoded[0, :-1] / counts.packets
    max_repeats = len(exceeding)
    mean = exceeding.sum()
    # For a count N, E[N²] = Σ_k (2k + 1) P(N > k).
    mean_square = exceeding @ (2 * np.arange(max_repeats) + 1)
    degrees_of_freedom = max(counts.packets - 1, 1)
    variance = (mean_square - mean**2) * counts.packets / degrees_of_freedom

    log_risk = math.log(4 / risk)
    half_width = math.sqrt(2 * max(variance, 0) * log_risk / counts.packets)
    half_width += 7 * max_repeats * log_risk / (3 * degrees_of_freedom)
    return 1 + mean, 1 + max(mean - half_width, 0), 1 + min(mean + half_width, max_repeats)
