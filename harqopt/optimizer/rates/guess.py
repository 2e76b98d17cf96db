"""A rough best rate, where the scan starts. A bad guess costs time and never accuracy."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Channel, Combining
from harqopt.optimizer.limits import Limits

# With a looser target than this, the best rate tends to lie on a peak of the LTAT instead.
LOOSEST_TARGET = 0.1


class Fit(NamedTuple):
    """The constants of the guess, from `python -m tools.rate_guess`."""

    relayed: float  # the share of the rounds that a relay sends if it hears as the destination does
    relayed_slope: float  # and how that grows with the log of its advantage
    high_worth: float  # under IR, the factor on the mean of the rounds' SNRs where that is high
    low_worth: float  # and where it is low
    high_peak: float  # the LTAT peaks at this share of the loosest target's rate, at a high SNR
    low_peak: float  # and at a low one


FITTED = Fit(0.29, 0.09, 0.67, 1.21, 0.72, 1.13)


def guess_rate(channel: Channel, limits: Limits, fit: Fit = FITTED) -> FloatArray:
    """The rate at which the outage roughly meets the target, or an earlier limit."""
    sd, rounds = channel.sd, channel.rounds
    log_snr, m, share = np.log(sd.snr).mean(axis=1), sd.m, sd.lam[:, 0] ** 2
    target = np.minimum(limits.outage, LOOSEST_TARGET)
    if channel.sr is not None and channel.rd is not None:
        advantage = np.log(channel.sr.snr[:, 0]) - log_snr
        heard = np.clip(fit.relayed + fit.relayed_slope * advantage, 0, 1 - 1 / rounds)
        log_snr += heard * np.maximum(np.log(channel.rd.snr[:, -1]) - log_snr, 0)
        share = share * (1 - heard / 2)
    # The mean SNR over the rounds: a gamma variable of the same variance, or in the deep tail
    # the high-SNR asymptote.
    shape = m * rounds / (1 + (rounds - 1) * share**2)
    targets = np.array([target, np.full_like(target, LOOSEST_TARGET)])
    determinant = (1 - share) ** (rounds - 1) * (1 + (rounds - 1) * share)
    tail = _tail_quantile(m * rounds, targets) * determinant ** (1 / rounds)
    snr, loosest_snr = np.exp(log_snr) * np.maximum(_gamma_quantile(shape, targets), tail)
    if channel.combining is Combining.CHASE:
        nats = np.log1p(rounds * snr)
    else:
        worth = fit.high_worth + (fit.low_worth - fit.high_worth) / (1 + snr)
        peak = fit.high_peak + (fit.low_peak - fit.high_peak) / (1 + loosest_snr)
        nats = rounds * np.minimum(np.log1p(worth * snr), peak * np.log1p(loosest_snr))
    first = np.minimum(limits.first_outage, np.maximum(limits.mean_rounds - 1, 1e-16))
    if not limits.harq.perfect_feedback:
        first = np.minimum(first, limits.harq.max_first_outage(limits.outage))
    if (first < 1).any():
        single = np.log1p(sd.snr[:, 0] * special.gammaincinv(m, np.minimum(first, 1)) / m)
        nats = np.minimum(nats, single)
    return np.asarray(np.minimum(nats / math.log(2), limits.rate))


def _gamma_quantile(shape: FloatArray, probability: FloatArray) -> FloatArray:
    """Roughly the lower quantile of a gamma variable of mean 1 (Wilson and Hilferty)."""
    root = 1 - 1 / (9 * shape) + special.ndtri(probability) / (3 * np.sqrt(shape))
    return np.asarray(np.maximum(np.maximum(root, 0) ** 3, _tail_quantile(shape, probability)))


def _tail_quantile(shape: FloatArray, probability: FloatArray) -> FloatArray:
    return np.asarray(np.exp((np.log(probability) + special.gammaln(shape + 1)) / shape) / shape)
