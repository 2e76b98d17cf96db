"""A rough best rate in closed form, at which `free_rate` starts its scan.

A bad guess costs time and never accuracy, so this is a heuristic with fitted constants.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Channel, Combining
from harqopt.optimizer.limits import UNSEEN_ROUNDS, Limits

# With a looser target than this, the best rate tends to lie on a peak of the LTAT instead.
LOOSEST_TARGET = 0.1


class Fit(NamedTuple):
    """The constants of the guess, from `python -m tools.rate_guess`.

    Attributes:
        relayed: the share of the rounds that a relay sends if it hears as the destination does.
        relayed_slope: how that share grows with the logarithm of the relay's advantage in SNR.
        high_snr_factor: under incremental redundancy and at a high SNR, the rounds count as if
            each had their average SNR times this factor.
        low_snr_factor: the same factor at a low SNR.
        high_snr_peak: at a high SNR, the LTAT peaks at this share of the loosest target's rate.
        low_snr_peak: the same share at a low SNR.
    """

    relayed: float
    relayed_slope: float
    high_snr_factor: float
    low_snr_factor: float
    high_snr_peak: float
    low_snr_peak: float


FITTED = Fit(
    relayed=0.29,
    relayed_slope=0.09,
    high_snr_factor=0.67,
    low_snr_factor=1.21,
    high_snr_peak=0.72,
    low_snr_peak=1.13,
)


def guess_rate(channel: Channel, limits: Limits, fit: Fit = FITTED) -> FloatArray:
    """The rate (n,) at which the outage roughly meets the target, or an earlier limit.

    With γ the target's quantile of the SNR averaged over M rounds, that rate is log₂(1 + Mγ) under
    Chase combining, and about M·log₂(1 + γ) under incremental redundancy.
    """
    direct, rounds = channel.sd, channel.rounds
    target = np.minimum(limits.outage, LOOSEST_TARGET)
    targets = np.array([target, np.full_like(target, LOOSEST_TARGET)])
    snr, loosest_snr = _average_snr_quantile(channel, targets, fit)
    if channel.combining is Combining.CHASE:
        nats = np.log1p(rounds * snr)
    else:
        factor = _blend(fit.low_snr_factor, fit.high_snr_factor, snr)
        peak = _blend(fit.low_snr_peak, fit.high_snr_peak, loosest_snr)
        nats = rounds * np.minimum(np.log1p(factor * snr), peak * np.log1p(loosest_snr))

    max_first_outage = _max_first_outage(limits)
    if (max_first_outage < 1).any():
        quantile = special.gammaincinv(direct.m, np.minimum(max_first_outage, 1))
        first_round_nats = np.log1p(direct.snr[:, 0] * quantile / direct.m)
        nats = np.minimum(nats, first_round_nats)
    return np.asarray(np.minimum(nats / math.log(2), limits.rate))


def _average_snr_quantile(channel: Channel, probability: FloatArray, fit: Fit) -> FloatArray:
    """Roughly the SNR, averaged over a packet's rounds, that is undercut with `probability`."""
    direct, rounds = channel.sd, channel.rounds
    log_snr = np.log(direct.snr).mean(axis=1)
    # This is the correlation λ² of two rounds' complex gains.
    correlation = direct.lam[:, 0] ** 2
    if channel.sr is not None and channel.rd is not None:
        # The rounds that a relay sends raise the SNR, and fade apart from those of the source.
        advantage = np.log(channel.sr.snr[:, 0]) - log_snr
        relayed = np.clip(fit.relayed + fit.relayed_slope * advantage, 0, 1 - 1 / rounds)
        log_snr += relayed * np.maximum(np.log(channel.rd.snr[:, -1]) - log_snr, 0)
        correlation = correlation * (1 - relayed / 2)

    # The average gain is taken as a gamma variable of the same variance.
    shape = direct.m * rounds / (1 + (rounds - 1) * correlation**2)
    body = _gamma_quantile(shape, probability)
    # In the deep tail it follows the high-SNR asymptote, which has the full diversity m·M and the
    # determinant of the rounds' correlation matrix.
    determinant = (1 - correlation) ** (rounds - 1) * (1 + (rounds - 1) * correlation)
    tail = _tail_quantile(direct.m * rounds, probability) * determinant ** (1 / rounds)
    return np.asarray(np.exp(log_snr) * np.maximum(body, tail))


def _blend(at_low_snr: float, at_high_snr: float, snr: FloatArray) -> FloatArray:
    """A value that moves from `at_low_snr` to `at_high_snr` as the linear SNR grows."""
    return at_high_snr + (at_low_snr - at_high_snr) / (1 + snr)


def _max_first_outage(limits: Limits) -> FloatArray:
    """The highest P(1) that the limits allow. The mean number of rounds is at least 1 + P(1)."""
    by_mean_rounds = np.maximum(limits.mean_rounds - 1, UNSEEN_ROUNDS)
    highest: FloatArray = np.minimum(limits.first_outage, by_mean_rounds)
    if not limits.harq.perfect_feedback:
        highest = np.minimum(highest, limits.harq.max_first_outage(limits.outage))
    return highest


def _gamma_quantile(shape: FloatArray, probability: FloatArray) -> FloatArray:
    """Roughly the lower quantile of a gamma variable of mean 1 (Wilson and Hilferty)."""
    cube_root = 1 - 1 / (9 * shape) + special.ndtri(probability) / (3 * np.sqrt(shape))
    return np.asarray(np.maximum(np.maximum(cube_root, 0) ** 3, _tail_quantile(shape, probability)))


def _tail_quantile(shape: FloatArray, probability: FloatArray) -> FloatArray:
    """The same for a small probability, where the CDF of shape k is about (kx)^k / Γ(k + 1)."""
    return np.asarray(np.exp((np.log(probability) + special.gammaln(shape + 1)) / shape) / shape)
