"""A rough best rate, where the scan starts. A bad guess costs time and never accuracy."""

import math

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Channel, Combining
from harqopt.optimizer.limits import Limits

# With a looser target than this, the best rate tends to lie on a peak of the LTAT instead.
LOOSEST_TARGET = 0.1
# That peak lies at about this share of the rate that meets such a target, and lower with a relay.
PEAK_SHARE, RELAYED_PEAK_SHARE = 0.85, 0.7


def guess_rate(channel: Channel, limits: Limits) -> FloatArray:
    """The rate at which the outage roughly meets the target, or an earlier limit."""
    sd, rounds = channel.sd, channel.rounds
    log_snr, m, share = np.log(sd.snr).mean(axis=1), sd.m, sd.lam[:, 0] ** 2
    target, peak_share = np.minimum(limits.outage, LOOSEST_TARGET), PEAK_SHARE
    if channel.sr is not None and channel.rd is not None:
        # The relay takes over about halfway, unless it hears less than the destination does.
        heard = np.clip((np.log(channel.sr.snr[:, 0]) - log_snr) / 8 + 0.3, 0, 1 - 1 / rounds)
        log_snr += heard * np.maximum(np.log(channel.rd.snr[:, -1]) - log_snr, 0)
        share, peak_share = share * (1 - heard / 2), RELAYED_PEAK_SHARE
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
        nats = rounds * np.minimum(np.log1p(snr), peak_share * np.log1p(loosest_snr))
    first = np.minimum(limits.first_outage, np.maximum(limits.mean_rounds - 1, 1e-16))
    if limits.nack_error is not None:
        first = np.minimum(first, limits.outage / np.maximum(limits.nack_error, 1e-300))
    if (first < 1).any():
        single = np.log1p(sd.snr[:, 0] * special.gammaincinv(m, np.minimum(first, 1)) / m)
        nats = np.minimum(nats, single)
    return np.asarray(np.minimum(nats / math.log(2), limits.rate))


def _gamma_quantile(shape: FloatArray, chance: FloatArray) -> FloatArray:
    """Roughly the lower quantile of a gamma variable of mean 1 (Wilson and Hilferty)."""
    root = 1 - 1 / (9 * shape) + special.ndtri(chance) / (3 * np.sqrt(shape))
    return np.asarray(np.maximum(np.maximum(root, 0) ** 3, _tail_quantile(shape, chance)))


def _tail_quantile(shape: FloatArray, chance: FloatArray) -> FloatArray:
    return np.asarray(np.exp((np.log(chance) + special.gammaln(shape + 1)) / shape) / shape)
