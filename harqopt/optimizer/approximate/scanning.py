"""The best rate on an approximate outage curve, by a dense scan and a zoom on each of its peaks.

The exact optimiser rules rates out with bounds that hold for a true outage. A series that leaves
[0, 1], or a simulated staircase, obeys none of them, so here every rate is looked at.
`estimates` calls `best_on_curve` for a free rate, and judges a rate set by `RateScores` alone.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.optimizer.approximate.curves import Curve
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.choice import rounded
from harqopt.optimizer.rates.free_rate import ON_LIMIT

# A series this far outside [0, 1] has broken down and its LTAT can have poles, so the rate is
# skipped.
MAX_STRAY = 0.05
# The scan has this many points per standard deviation of the narrowest outage curve. More are
# slower, and fewer may miss a peak.
POINTS_PER_SIGMA = 3
# No step of the dense scan is wider than this in ln R.
MAX_STEP = 0.02
# The dense scan starts at this share of the weakest link's capacity. Below it, every outage is a
# power of the rate.
DENSE_FROM = 1e-3
# A sparse scan goes down this many decades further: m = 0.3 reaches an outage of 1e-12 in 40.
SPARSE_DECADES = 45
# Powers of the rate have no peaks to miss, so two points in a decade are enough.
SPARSE_POINTS = 90
# The zoom follows this many peaks of feasible rates, and as many near misses of a limit.
MAX_PEAKS = 6
# A zoom ends at this width in ln R, a little above what the digits of a rate can tell apart.
MIN_WIDTH = 3e-6


@dataclass(frozen=True, eq=False)
class RateScores:
    """Rates of one scenario, judged by the outage that a method computes.

    Attributes:
        ltat: from the outage clipped to [0, 1], for ranking. It is 0 where a series breaks down.
        load: the largest ratio of a limited quantity to its limit. It is infinite where a series
            breaks down.
    """

    ltat: FloatArray
    load: FloatArray

    @classmethod
    def of(cls, rates: FloatArray, probability: FloatArray, limits: Limits) -> Self:
        """Judge `rates` by their outages, which have one more axis, against one row of limits."""
        # An outage is usable from -MAX_STRAY to 1 + MAX_STRAY. A NaN is not.
        is_usable = np.asarray((np.abs(probability - 0.5) <= 0.5 + MAX_STRAY).all(axis=-1))
        probability = np.where(is_usable[..., None], probability, 1.0)
        rounds = probability.shape[-1]

        # A limit that no true outage can break is no limit, even if a series exceeds it.
        load = rates / limits.rate[0]
        if limits.outage[0] < 1:
            load = np.maximum(load, limits.harq.loss(probability) / limits.outage[0])
        if limits.first_outage[0] < 1:
            load = np.maximum(load, probability[..., 0] / limits.first_outage[0])
        if limits.mean_rounds[0] < rounds:
            load = np.maximum(load, limits.harq.mean_rounds(probability) / limits.mean_rounds[0])
        ltat = limits.harq.throughput(rates, np.clip(probability, 0, 1))
        return cls(ltat, np.where(is_usable, load, np.inf))

    @property
    def feasible(self) -> BoolArray:
        return self.load <= 1

    @property
    def merit(self) -> FloatArray:
        """The LTAT of a feasible rate. Elsewhere it is negative, and rises toward the limits."""
        return np.where(self.feasible, self.ltat, -self.load)


def best_on_curve(curve: Curve, channel: Channel, limits: Limits) -> float:
    """The feasible rate of most LTAT for the one scenario of `channel`; NaN if there is none."""

    def judge(rates: FloatArray) -> RateScores:
        probability = curve(rates.ravel()).outage.probability
        return RateScores.of(rates, probability.reshape(*rates.shape, -1), limits)

    def rounded_and_capped(rates: FloatArray) -> FloatArray:
        return np.asarray(np.minimum(rounded(rates), limits.rate[0]))

    # The rates are (grids, points). At first all peaks lie on one grid, and then each has its own.
    rates = np.unique(rounded_and_capped(_scan_rates(channel)))[None]
    scores = judge(rates)
    peaks = _peaks(scores.merit[0], scores.ltat[0])
    grids = np.zeros_like(peaks)
    while True:
        low = rates[grids, np.maximum(peaks - 1, 0)]
        centre = rates[grids, peaks]
        high = rates[grids, np.minimum(peaks + 1, rates.shape[1] - 1)]
        if np.log(high / low).max() < MIN_WIDTH:
            break
        points_per_side = curve.zoom_points // 2 + 1
        below = np.geomspace(low, centre, points_per_side).T
        above = np.geomspace(centre, high, points_per_side).T
        rates = rounded_and_capped(np.hstack([below[:, :-1], above]))
        scores = judge(rates)
        grids = np.arange(len(rates))
        peaks = scores.merit.argmax(axis=1)

    merit = scores.merit[grids, peaks]
    return float(centre[merit.argmax()]) if merit.max() >= 0 else np.nan


def is_on_limit(curve: Curve, rate: float, limits: Limits) -> bool:
    """Whether a slightly higher or lower rate breaks a limit."""
    rates = rate * np.array([1 - ON_LIMIT, 1 + ON_LIMIT])
    load = RateScores.of(rates, curve(rates).outage.probability, limits).load
    # An infinite load is a series that broke down, and no limit.
    return bool((np.isfinite(load) & (load > 1)).any())


def _scan_rates(channel: Channel) -> FloatArray:
    """The rates of the first scan: from hardly any outage up to a rate that nothing decodes."""
    snr = np.array([link.snr[0] for link in channel.links])
    m = np.array([link.m for link in channel.links])
    # A round's SNR is a gamma variable of shape m. The 7 standard deviations, and the 20 / m for
    # its exponential tail, give a level that it exceeds with a probability below 1e-9.
    strongest = snr * (1 + 7 / np.sqrt(m) + 20 / m)
    top = np.log1p(strongest.max(axis=0)).sum()
    bottom = DENSE_FROM * np.log1p(snr.min())
    sparse = bottom * np.logspace(-SPARSE_DECADES, 0, SPARSE_POINTS)

    # At a low SNR, the information of M rounds has a standard deviation of at least 1/√(mM) of its
    # mean. At a high SNR, that is at least 1/√m nats. So the steps are even in ln R up to a knee at
    # √M nats, and even in R above it.
    step = min(1 / np.sqrt(m.max() * channel.rounds) / POINTS_PER_SIGMA, MAX_STEP)
    knee = np.sqrt(channel.rounds)
    # ln(1 + e^u) grows as e^u below u = 0, and as u above it.
    dense = knee * np.logaddexp(0, np.arange(np.log(bottom / knee), top / knee + step, step))
    dense = dense[: np.searchsorted(dense, top) + 1]
    nats: FloatArray = np.concatenate([sparse, dense])
    return nats / math.log(2)


def _peaks(merit: FloatArray, ltat: FloatArray) -> IntArray:
    """The local maxima of the merit that may hide the best rate, by the most LTAT next to them."""
    padded_merit = np.pad(merit, 1, constant_values=-np.inf)
    is_peak = (merit > padded_merit[:-2]) & (merit >= padded_merit[2:])
    padded_ltat = np.pad(ltat, 1, mode="edge")
    nearby_ltat = np.maximum.reduce([padded_ltat[:-2], ltat, padded_ltat[2:]])
    may_win = nearby_ltat * (1 + MAX_STEP) >= merit.max()

    peaks = np.flatnonzero(is_peak & may_win)
    peaks = peaks[np.argsort(-nearby_ltat[peaks], kind="stable")]
    is_feasible = merit[peaks] >= 0
    feasible_peaks = peaks[is_feasible][:MAX_PEAKS]
    near_misses = peaks[~is_feasible][:MAX_PEAKS]
    return np.unique(np.concatenate([feasible_peaks, near_misses, [merit.argmax()]]))
