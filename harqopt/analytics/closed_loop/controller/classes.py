"""The classes of channel that a controller has tables for, and how those tables are laid out.

A class has a Nakagami order, a speed, and a *decorrelation*: -ln of the correlation between the
reported power and that of round 1, which age and noise both raise. Its table has a *row* for each
of a few reports, relative to their mean. A row has an entry for each *level*, which is that mean.

All means here are those of the SNR in dB, since firmware gets its reports in dB.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.closed_loop.controller.spec import ControllerRanges, Range
from harqopt.analytics.closed_loop.link import PacketLink

# A channel between two orders takes the nearer, at a cost of a percent or two. The first is used
# only if the ranges ask for it.
ORDERS = (0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 30.0)
# The speeds are the largest Doppler shift times the round trip. At the last, rounds fade apart.
SPEEDS = (0.012, 0.025, 0.04, 0.06, 0.09, 0.14, 0.22, 0.45)
# Beyond these decorrelations a report says nothing, and a class has one row.
DECORRELATIONS = (0.015, 0.05, 0.12, 0.25, 0.5, 1.0, 2.0)
# The rows stand at the quantiles of the report that have these normal scores.
ROW_SCORES = (-3.3, -2.6, -1.95, -1.35, -0.8, -0.25, 0.3, 0.85, 1.45, 2.1)
# Each speed has the decorrelations from this share of that of its declared report age on. A
# fresher report counts as that old.
FRESHEST_SHARE = 0.4
# The levels go this far above the SNR that the highest rate needs. Any higher counts as the last.
HEADROOM_DB = 14.0
# A range of SNRs keeps this many dB below it, for backing off, and this many above it.
BELOW_RANGE_DB, ABOVE_RANGE_DB = 15.0, 6.0
# The levels take the finest of these steps with which the entries fit into MAX_ENTRY_BYTES.
LEVEL_STEPS_DB = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 3.0, 4.0, 8.0)
MAX_ENTRY_BYTES = 243_000
ENTRY_BYTES = 2
# No level lies beyond this many dB from 0.
_MAX_LEVEL_DB = 100.0


@dataclass(frozen=True, eq=False)
class Classes:
    """The layout of a controller's tables. Every order has the same rows.

    Attributes:
        freshest: for each speed, the position in `DECORRELATIONS` of its first class.
        levels_db: the centre of each level, in even steps.
    """

    orders: tuple[float, ...]
    speeds: tuple[float, ...]
    freshest: tuple[int, ...]
    levels_db: FloatArray

    @classmethod
    def of(
        cls, link: PacketLink, rtt_ms: float, report_age_ms: float, ranges: ControllerRanges
    ) -> Self:
        orders = _covering(ORDERS, ranges.m or (1.0, math.inf))
        least_hz, most_hz = ranges.doppler_hz or (0.0, math.inf)
        speeds = _covering(SPEEDS, (least_hz * rtt_ms / 1e3, most_hz * rtt_ms / 1e3))
        declared = decorrelation_at(np.array(speeds) * report_age_ms / rtt_ms)
        freshest = tuple(np.searchsorted(DECORRELATIONS, FRESHEST_SHARE * declared).tolist())

        bottom_db, top_db = _span_db(link, ranges.snr_db)
        rows = len(orders) * cls(orders, speeds, freshest, np.zeros(0)).rows
        for step_db in LEVEL_STEPS_DB:
            levels_db = np.arange(bottom_db, top_db + step_db, step_db)
            if rows * len(levels_db) * ENTRY_BYTES <= MAX_ENTRY_BYTES:
                break
        return cls(orders, speeds, freshest, levels_db)

    @property
    def level_step_db(self) -> float:
        return float(self.levels_db[1] - self.levels_db[0])

    @property
    def first_rows(self) -> IntArray:
        """Where each speed's rows start among an order's, and then the number of those.

        A speed has the rows of each of its decorrelations, and then the one without a report.
        """
        counts = (len(DECORRELATIONS) - np.array(self.freshest)) * len(ROW_SCORES) + 1
        return np.concatenate([[0], counts.cumsum()])

    @property
    def rows(self) -> int:
        """The rows of one order."""
        return int(self.first_rows[-1])


def decorrelation_at(wavelengths: FloatArray) -> FloatArray:
    """-ln J0²(2π u) after u wavelengths, to second order in u."""
    return 2 * np.pi**2 * wavelengths**2


def row_gains(order: float) -> FloatArray:
    """The report of each row, over the mean power."""
    return np.asarray(special.gammaincinv(order, special.ndtr(ROW_SCORES)) / order)


def row_shares() -> FloatArray:
    """The share of the reports that lie nearest to each row."""
    scores = np.array(ROW_SCORES)
    return np.diff(special.ndtr(np.r_[-np.inf, (scores[1:] + scores[:-1]) / 2, np.inf]))


def mean_gain_db(order: float) -> float:
    """The mean of the gain in dB, which is negative since the mean gain is 1.

    >>> round(mean_gain_db(1), 2)
    -2.51
    """
    return float(10 / np.log(10) * (special.digamma(order) - np.log(order)))


def variance_db2(order: float) -> float:
    """The variance of the gain in dB."""
    return float((10 / np.log(10)) ** 2 * special.polygamma(1, order))


def change_shares(order: float, decorrelations: FloatArray) -> FloatArray:
    """Half the mean squared difference of two gains in dB, over their variance.

    With the correlation ρ of their powers, the logarithms have the covariance
    Σ_k ρ^k Γ(k) Γ(m) / (k Γ(m + k)), which is the variance at ρ = 1.
    """
    k = np.arange(1, 20_000)[:, None]
    log_terms = special.gammaln(k) + special.gammaln(order) - special.gammaln(order + k)
    covariance = (np.exp(log_terms - k * decorrelations) / k).sum(axis=0)
    return np.asarray(1 - covariance / special.polygamma(1, order))


def _covering(values: tuple[float, ...], bounds: tuple[float, float]) -> tuple[float, ...]:
    """The fewest consecutive values that enclose a range, as far as they reach.

    >>> _covering((1, 2, 3, 5), (2, 2.5))
    (2, 3)
    """
    first = max(int(np.searchsorted(values, bounds[0], "right")) - 1, 0)
    return values[first : int(np.searchsorted(values, bounds[1])) + 1]


def _span_db(link: PacketLink, snr_db: Range) -> tuple[float, float]:
    """From where the rounds together decode nothing, up to where the highest rate is easy."""
    needed_db = np.array([link.needed_db(one, np.array([0.5]))[0] for one in link.allowed.tolist()])
    needed_db = needed_db[np.isfinite(needed_db)]
    if not len(needed_db):
        needed_db = np.array([-10.0, 30.0])
    # Later rounds may have more power than the first.
    gains = link.gains[link.allowed[0], :, 0]
    bottom_db = needed_db.min() - 10 * math.log10(gains.sum() / gains[0])
    top_db = needed_db.max() + HEADROOM_DB
    if snr_db is not None:
        bottom_db = min(max(bottom_db, snr_db[0] - BELOW_RANGE_DB), top_db - BELOW_RANGE_DB)
        top_db = max(min(top_db, snr_db[1] + ABOVE_RANGE_DB), bottom_db + BELOW_RANGE_DB)
    ends_db = np.clip([bottom_db, top_db], -_MAX_LEVEL_DB, _MAX_LEVEL_DB)
    return math.floor(ends_db[0]), math.ceil(ends_db[1]) + 1
