"""The best rate on an approximate outage curve, by a dense scan and a zoom on each of its peaks.

The exact optimiser rules rates out with bounds that hold for a true outage. A series that leaves
[0, 1], or a simulated staircase, obeys none of them, so here every rate is looked at.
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

# A series this far outside [0, 1] has broken down, and its LTAT can have poles: skip such rates.
MAX_STRAY = 0.05
# Scan points per standard deviation of the narrowest outage curve, and the widest step in ln R.
POINTS_PER_SIGMA, WIDEST_STEP = 3, 0.02
# The dense scan starts this far below the weakest link's capacity; below, all curves are powers.
DENSE_FROM = 1e-3
# Those are scanned down so many decades: m = 0.3 reaches an outage of 1e-12 in 40.
SPARSE_DECADES, SPARSE_POINTS = 45, 90
# Peaks that are zoomed in on: of feasible rates, and as many dips toward a limit.
MAX_PEAKS = 6
# A zoom ends at this width in ln R, a little above what the digits of a rate can tell apart.
NARROWEST = 3e-6


@dataclass(frozen=True, eq=False)
class RateScores:
    """Rates of one scenario, judged by the outage that a method computes.

    Attributes:
        ltat: for ranking. An outage outside [0, 1] earns nothing; 0 where broken down.
        load: the largest ratio of a limited quantity to its limit; infinite where broken down.
    """

    ltat: FloatArray
    load: FloatArray

    @classmethod
    def of(cls, rates: FloatArray, probability: FloatArray, limits: Limits) -> Self:
        """Judge `rates` by their outages, which have one more axis, against one row of limits."""
        sound = np.asarray((np.abs(probability - 0.5) <= 0.5 + MAX_STRAY).all(axis=-1))
        probability = np.where(sound[..., None], probability, 1.0)
        load = rates / limits.rate[0]
        for value, limit, most in (
            (limits.harq.loss(probability), limits.outage[0], 1),
            (probability[..., 0], limits.first_outage[0], 1),
            (limits.harq.mean_rounds(probability), limits.mean_rounds[0], probability.shape[-1]),
        ):
            if limit < most:
                load = np.maximum(load, value / limit)
        ltat = limits.harq.throughput(rates, np.clip(probability, 0, 1))
        return cls(ltat, np.where(sound, load, np.inf))

    @property
    def feasible(self) -> BoolArray:
        return self.load <= 1

    @property
    def merit(self) -> FloatArray:
        """Rises toward the feasible rates, and among them with the LTAT."""
        return np.where(self.feasible, self.ltat, -self.load)


def best_on_curve(curve: Curve, channel: Channel, limits: Limits) -> float:
    """The feasible rate of most LTAT for the one scenario of `channel`; NaN if there is none."""

    def judge(rates: FloatArray) -> RateScores:
        probability = curve(rates.ravel()).outage.probability
        return RateScores.of(rates, probability.reshape(*rates.shape, -1), limits)

    def allowed(rates: FloatArray) -> FloatArray:
        return np.asarray(np.minimum(rounded(rates), limits.rate[0]))

    rates = np.unique(allowed(_scan_rates(channel)))[None]
    verdict = judge(rates)
    places = _peaks(verdict.merit[0], verdict.ltat[0])
    rows = np.zeros_like(places)
    while True:
        low, centre, high = (
            rates[rows, np.clip(places + side, 0, rates.shape[1] - 1)] for side in (-1, 0, 1)
        )
        if np.log(high / low).max() < NARROWEST:
            merit = verdict.merit[rows, places]
            return float(centre[merit.argmax()]) if merit.max() >= 0 else np.nan
        half = curve.zoom // 2 + 1
        below, above = (np.geomspace(*ends, half).T for ends in ((low, centre), (centre, high)))
        rates = allowed(np.hstack([below[:, :-1], above]))
        verdict = judge(rates)
        rows, places = np.arange(len(rates)), verdict.merit.argmax(axis=1)


def is_on_limit(curve: Curve, rate: float, limits: Limits) -> bool:
    """Whether a slightly higher or lower rate breaks a limit."""
    rates = rate * np.array([1 - ON_LIMIT, 1 + ON_LIMIT])
    load = RateScores.of(rates, curve(rates).outage.probability, limits).load
    return bool((np.isfinite(load) & (load > 1)).any())


def _scan_rates(channel: Channel) -> FloatArray:
    """From as good as no outage up to a rate that no receiver decodes."""
    snr = np.array([link.snr[0] for link in channel.links])
    m = np.array([link.m for link in channel.links])
    strongest = snr * (1 + 7 / np.sqrt(m) + 20 / m)  # exceeded with a chance below 1e-9
    top = np.log1p(strongest.max(axis=0)).sum()
    bottom = DENSE_FROM * np.log1p(snr.min())
    # At low SNR, ln Y has a standard deviation of at least 1/√(mM) of its mean.
    step = min(1 / np.sqrt(m.max() * channel.rounds) / POINTS_PER_SIGMA, WIDEST_STEP)
    sparse = bottom * np.logspace(-SPARSE_DECADES, 0, SPARSE_POINTS)
    # At high SNR it is at least 1/√m nats: so even in ln R up to √M nats, and even in R above.
    knee = np.sqrt(channel.rounds)
    dense = knee * np.logaddexp(0, np.arange(np.log(bottom / knee), top / knee + step, step))
    nats: FloatArray = np.concatenate([sparse, dense[: np.searchsorted(dense, top) + 1]])
    return nats / math.log(2)


def _peaks(merit: FloatArray, ltat: FloatArray) -> IntArray:
    """The local maxima of the merit that may hide the best rate, by the most LTAT next to them."""
    around = np.pad(merit, 1, constant_values=-np.inf)
    peak = (merit > around[:-2]) & (merit >= around[2:])
    nearby = np.pad(ltat, 1, mode="edge")
    promise = np.maximum.reduce([nearby[:-2], ltat, nearby[2:]])
    peak &= promise * (1 + WIDEST_STEP) >= merit.max()
    places = np.flatnonzero(peak)
    places = places[np.argsort(-promise[places], kind="stable")]
    feasible = merit[places] >= 0
    chosen = places[feasible][:MAX_PEAKS], places[~feasible][:MAX_PEAKS], [merit.argmax()]
    return np.unique(np.concatenate(chosen))
