"""Checks of flat links by plain simulation under the policy's own modem, without the sampler."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import j0

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Link
from harqopt.analytics.fading.gaussian import with_line_of_sight
from harqopt.analytics.fading.jakes import Jakes
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.simulation import (
    BLOCK,
    Counts,
    play_modem,
    simulate,
    simulate_modem,
    with_misheard_nacks,
)
from harqopt.optimizer.channels import model_of
from harqopt.optimizer.policy.reports.distribution import distribution_of
from harqopt.optimizer.verify.checks import Check, CheckedAverage, CheckedSnr, Point
from harqopt.optimizer.verify.further import counted_checks
from harqopt.scenarios import RateSet


def simulated_checks(
    point: CheckedSnr, rate_set: RateSet, packets: int, risk: float, rng: np.random.Generator
) -> list[Check]:
    """A check for each limit, whose interval fails with the probability `risk`."""
    count = _noisy_counts if point.scenario.propagation.report_noise_db else _counts
    counts = count(point, rate_set, packets, rng)
    return [*_checks_of(point, counts, risk, rng), *counted_checks(point, counts, risk)]


def average_checks(
    point: CheckedAverage, rate_set: RateSet, packets: int, risk: float, rng: np.random.Generator
) -> list[Check]:
    """Likewise for a table on average. Each packet draws its own report, and looks its MCS up."""
    model, rows = point.scenario.propagation, point.rows
    schemes = [row.mcs(rate_set) for row in rows]
    modem = model_of(model.setup(), rate_set).modem
    channel = replace(rows[0], snr_db=0.0).channel()
    counts = np.zeros((3, 1, model.rounds), dtype=np.int64)
    for sent in range(0, packets, BLOCK):
        size = min(BLOCK, packets - sent)
        report_db, direct = _reports_and_snrs(channel.sd, size, rng)
        others = [link.snr[0, :, None] * link.law(0).draw(size, rng) for link in channel.links[1:]]
        seen_db = report_db + point.bias_db + model.report_noise_db * rng.standard_normal(size)
        row_of_packet = np.searchsorted(point.table.thresholds_db[1:], seen_db, side="right")
        for row in np.unique(row_of_packet).tolist():
            gain = 10 ** (-schemes[row].gap_db[0] / 10)
            snrs = [gain * snr.compress(row_of_packet == row, axis=1) for snr in (direct, *others)]
            transport_format = schemes[row].transport_formats()[0]
            counts[:, 0] += play_modem(snrs, modem, transport_format, channel.combining, rng)
    return _checks_of(point, Counts(packets, *counts), risk, rng)


def _reports_and_snrs(
    link: Link, packets: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """True reports in dB, and the SNRs (rounds, packets) that follow them.

    `link` is conditional on a report of 0 dB. That only gives the reports' scale and their age.
    """
    law = link.law(0)
    assert isinstance(law, Jakes)
    assert law.report is not None
    instants = np.r_[-law.report.delay, law.doppler * np.arange(law.rounds)]
    correlation = j0(2 * np.pi * np.subtract.outer(instants, instants))
    gains = with_line_of_sight(correlation, law.m, law.k_factor).draw(packets, rng)
    return 10 * np.log10(gains[0] / law.report.gain), link.snr[0, :, None] * gains[1:]


def _noisy_counts(
    point: CheckedSnr, rate_set: RateSet, packets: int, rng: np.random.Generator
) -> Counts:
    """The packets after a noisy report, each of which draws the true report behind it."""
    true_db, probability = distribution_of(point.scenario).given_seen(point.snr_db)
    total = np.zeros((3, 1, point.scenario.propagation.rounds), dtype=np.int64)
    for report_db, count in zip(true_db, rng.multinomial(packets, probability), strict=True):
        if count:
            counts = _counts(replace(point, snr_db=report_db), rate_set, int(count), rng)
            total += [counts.undecoded, counts.direct, counts.relay]
    return Counts(packets, *total)


def _counts(point: CheckedSnr, rate_set: RateSet, packets: int, rng: np.random.Generator) -> Counts:
    setup = point.scenario.propagation.setup()
    mcs = point.mcs(rate_set)
    channel = point.channel().weakened(mcs.gap_db)
    modem = model_of(setup, rate_set).modem
    if isinstance(modem, IdealModem):
        return simulate(channel, mcs.rate, packets, rng)
    return simulate_modem(channel, modem, mcs.transport_formats()[0], packets, rng)


def _checks_of(point: Point, counts: Counts, risk: float, rng: np.random.Generator) -> list[Check]:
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
