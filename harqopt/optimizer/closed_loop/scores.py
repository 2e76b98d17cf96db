"""From the totals of a rule's packets to its throughput and its loss, with an interval."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.closed_loop.kernels import BITS, FIRST_FAILED, LOST, ROUNDS, SENT, STARTS
from harqopt.scenarios.limits import MEASURED_LIMITS

# Each end of the 95% interval.
TAIL = 0.025
# The scatter of the losses is measured over blocks, which must be many bursts long.
_MIN_BLOCKS, _MAX_BLOCKS, _BURSTS_PER_BLOCK = 4, 32, 20


def scores(totals: FloatArray) -> dict[str, FloatArray]:
    """From totals along the last axis. All but the LTAT are NaN where nothing was sent."""
    sent = np.where(totals[..., SENT] > 0, totals[..., SENT], np.nan)
    return {
        "ltat": totals[..., BITS] / totals[..., ROUNDS],
        "outage": totals[..., LOST] / sent,
        "outage_1": totals[..., FIRST_FAILED] / sent,
        "mean_rounds": (totals[..., ROUNDS] - totals[..., STARTS] + sent) / sent,
    }


def excess(found: Mapping[str, FloatArray], limits: Mapping[str, float]) -> FloatArray:
    """The largest ratio of a score to its limit: all are kept where it is at most 1."""
    ratios = [
        found[limit.column] / limits[name]
        for name, limit in MEASURED_LIMITS.items()
        if name in limits
    ]
    return np.asarray(np.nan_to_num(np.max(ratios, axis=0)))


def blocks_of(packets: int, burst: float) -> IntArray:
    """The bounds of blocks of consecutive packets, whose losses are nearly independent."""
    count = np.clip(packets // (_BURSTS_PER_BLOCK * burst), _MIN_BLOCKS, _MAX_BLOCKS)
    return np.linspace(0, packets, int(count) + 1).round().astype(np.int64)


def loss_interval(lost: FloatArray, sent: FloatArray, burst: float) -> tuple[float, float]:
    """95% limits of the share lost, from the packets `lost` and `sent` in each block.

    Losses come in bursts, so their count is a weighted sum of Poisson counts, and gets the gamma
    interval of Fay and Feuer (Statistics in Medicine 16, 1997). Its variance is that between the
    blocks. The upper limit allows for one more burst, of at least `burst` packets.

    >>> [round(end, 4) for end in loss_interval(np.zeros(4), np.full(4, 2500), burst=10)]
    [0.0, 0.0037]
    """
    losses, packets, blocks = float(lost.sum()), float(sent.sum()), len(sent)
    if not packets:
        return math.nan, math.nan
    widening = (special.stdtrit(blocks - 1, TAIL) / special.ndtri(TAIL)) ** 2
    scatter = float(((lost - sent * losses / packets) ** 2).sum()) * blocks / (blocks - 1)
    variance = max(scatter * widening, losses * (1 - losses / packets), 1) if losses else 0.0
    burst = max(burst, variance / max(losses, 1))

    def quantile(mean: float, variance: float, share: float) -> float:
        count = special.gammaincinv(mean**2 / variance, share) * variance / mean
        return min(float(count) / packets, 1.0)

    low = quantile(losses, variance, TAIL) if losses else 0.0
    return low, quantile(losses + burst, variance + burst**2, 1 - TAIL)


def packets_to_confirm(target: float, burst: float) -> float:
    """The fewest packets whose interval can end below `target`, which is when none is lost."""
    return -math.log(TAIL) * burst / target
