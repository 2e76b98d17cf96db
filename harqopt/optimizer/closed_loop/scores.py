"""From the totals of a rule's packets to its scores, and to an interval of its loss."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray
from harqopt.analytics.closed_loop.totals import BITS, FIRST_FAILED, LOST, ROUNDS, SENT, STARTS
from harqopt.scenarios.limits import MEASURED_LIMITS

# The probability beyond each end of the 95% interval.
_TAIL = 0.025


def scores(totals: FloatArray) -> dict[str, FloatArray]:
    """The scores (...) of totals (..., TOTALS), by column.

    The LTAT counts one round for each start without a rate. The others are means over the packets
    that were sent, and NaN where none was.
    """
    sent = np.where(totals[..., SENT] > 0, totals[..., SENT], np.nan)
    not_sent = totals[..., STARTS] - sent
    return {
        "ltat": totals[..., BITS] / totals[..., ROUNDS],
        "outage": totals[..., LOST] / sent,
        "outage_1": totals[..., FIRST_FAILED] / sent,
        "mean_rounds": (totals[..., ROUNDS] - not_sent) / sent,
    }


def excess(score: Mapping[str, FloatArray], limits: Mapping[str, float]) -> FloatArray:
    """The largest ratio of a score to its limit: all are kept where it is at most 1.

    It is 0 where nothing was sent.
    """
    ratios = [
        score[limit.column] / limits[name]
        for name, limit in MEASURED_LIMITS.items()
        if name in limits
    ]
    return np.asarray(np.nan_to_num(np.max(ratios, axis=0)))


def loss_interval(lost: FloatArray, sent: FloatArray, burst: float) -> tuple[float, float]:
    """95% limits of the share lost, from the packets `lost` and `sent` in each block.

    Losses come in bursts, so their count L is a weighted sum of Poisson counts, and gets the gamma
    interval of Fay and Feuer (Statistics in Medicine 16, 1997). With the variance V of L, the lower
    limit is a quantile of the gamma law with the mean L and the variance V. The upper limit allows
    for one more burst of w = max(`burst`, V / L) packets: its law has L + w and V + w².

    >>> [round(end, 4) for end in loss_interval(np.zeros(4), np.full(4, 2500), burst=10)]
    [0.0, 0.0037]
    """
    losses, packets = float(lost.sum()), float(sent.sum())
    if not packets:
        return math.nan, math.nan
    if losses:
        variance = _variance_of_losses(lost, sent)
        burst = max(burst, variance / losses)
        fewest = _gamma_quantile(losses, variance, _TAIL)
    else:
        variance = fewest = 0.0
    most = _gamma_quantile(losses + burst, variance + burst**2, 1 - _TAIL)
    return min(fewest / packets, 1.0), min(most / packets, 1.0)


def packets_to_confirm(target: float, burst: float) -> float:
    """The fewest packets whose interval can end below `target`, which is when none is lost."""
    return -math.log(_TAIL) * burst / target


def _variance_of_losses(lost: FloatArray, sent: FloatArray) -> float:
    """The variance of the count of all losses, from their scatter between the blocks.

    Few blocks measure it poorly, so it is widened by the squared ratio of Student's quantile to the
    normal one. It is no less than that of independent packets, and no less than 1.
    """
    losses, packets, blocks = float(lost.sum()), float(sent.sum()), len(sent)
    deviations = lost - sent * losses / packets
    between_blocks = float((deviations**2).sum()) * blocks / (blocks - 1)
    widening = (special.stdtrit(blocks - 1, _TAIL) / special.ndtri(_TAIL)) ** 2
    binomial = losses * (1 - losses / packets)
    return float(max(between_blocks * widening, binomial, 1))


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    """A quantile of the gamma law with this mean and variance."""
    shape = mean**2 / variance
    return float(special.gammaincinv(shape, probability) * variance / mean)
