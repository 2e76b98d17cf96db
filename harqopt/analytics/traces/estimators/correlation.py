"""The correlation of power by lag, and the Doppler shift that it shows.

Correlations come from half the mean square of differences, D(τ) = variance · (1 - ρ(τ)), which
keeps its relative accuracy as ρ nears 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import j0

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.traces.estimators.samples import NEPERS_PER_DB, Samples

# Pairs at each lag. More would sharpen the Doppler shift by less than a percent.
_MAX_PAIRS = 2**15
# Lags are pooled in slots, so many to the octave, over so many octaves either side of the spacing.
_SLOTS_PER_OCTAVE, _OCTAVES = 4, 32
# A slot needs so many pairs, and this share of the fullest one's.
_MIN_PAIRS, _MIN_SHARE = 20, 0.03
# The main lobe ends here: above the highest side lobe of J0², 0.16, which could be taken for it.
_LOBE_END = 0.22
# The curve goes on to this many times the lag at which the main lobe ends.
_LOBES = 5
# The main lobe of J0², from its first zero back to the top, to be read backwards.
_PHASES = np.linspace(2.4048, 0, 1024)
_HALF_PHASE = 1.1264  # where J0² is ½


def jakes_correlation(doppler_hz: float, lag_s: FloatArray | float) -> FloatArray:
    """J0²(2π f_D τ). With a Doppler shift of NaN, that of independent samples."""
    if math.isnan(doppler_hz):
        return np.asarray(np.equal(lag_s, 0), dtype=float)
    return np.asarray(j0(2 * np.pi * doppler_hz * lag_s) ** 2)


def without_rounding(
    halved_squares: FloatArray, second_moment: FloatArray | float, resolution_db: float
) -> FloatArray:
    """D(τ) as it was before the SNRs were rounded to `resolution_db`.

    Rounding adds a sixth of a squared step to the mean square of large differences (Sheppard), and
    less to small ones, as both ends then err alike. The differences are taken as Gaussian.
    """
    if not resolution_db:
        return halved_squares
    unit = second_moment * (NEPERS_PER_DB * resolution_db) ** 2 / 2
    true, k = np.linspace(0, 1, 101) ** 2, np.pi * np.arange(1, 201)[:, None]
    added = 1 / 6 - (np.exp(-2 * k**2 * true) / k**2).sum(axis=0)
    added[0] = 0
    return np.asarray(halved_squares - unit * np.interp(halved_squares / unit, true + added, added))


def by_lag(samples: Samples, gain: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Lags in seconds, and D at each, until well after the correlation has fallen away.

    Each pair of samples counts at its own lag, so the times may be uneven. None spans a gap.
    """
    rows, time = samples.spread_rows(_MAX_PAIRS), samples.time_s
    room, slots = samples.stretch_ends(rows)[1] - rows, 2 * _OCTAVES * _SLOTS_PER_OCTAVE
    early_s, early_gain = time[rows], gain[rows]
    fallen = (1 - _LOBE_END) * early_gain.var()
    sums, last = np.zeros((3, slots + 1)), room.max() / 2

    def slot_of(lag_s: FloatArray) -> IntArray:
        place = np.rint(_SLOTS_PER_OCTAVE * np.log2(lag_s / samples.spacing_s)) + slots // 2
        return np.asarray(np.clip(place, 0, slots), np.int64)

    for shift in np.unique(np.rint(2 ** np.arange(0, _OCTAVES, 1 / _SLOTS_PER_OCTAVE)).astype(int)):
        if shift > max(last, 1):
            break
        if not (fits := room >= shift).all():
            rows, room, early_s, early_gain = (x[fits] for x in (rows, room, early_s, early_gain))
        lag, square = time[shift:][rows] - early_s, (gain[shift:][rows] - early_gain) ** 2 / 2
        if len(lag) and (shared := slot_of(lag.min())) == slot_of(lag.max()):  # as with even times
            sums[:, shared] += len(lag), lag.sum(), square.sum()
        else:
            slot = slot_of(lag)
            sums += [np.bincount(slot, weights, slots + 1) for weights in (None, lag, square)]
        if square.mean() >= fallen:
            last = min(last, _LOBES * shift)
    pairs, lags, squares = sums[:, sums[0] >= max(_MIN_PAIRS, _MIN_SHARE * sums[0].max())]
    return lags / pairs, squares / pairs


@dataclass(frozen=True)
class MainLobe:
    """How the correlation falls from 1. The default says that the samples are too far apart."""

    doppler_hz: float = math.nan  # of the Jakes law that falls to ½ at the same lag
    jitter: float = 0.0  # the share of the variance that is new in every sample
    straightness: float = 0.0  # 0 for the round top of fading; near 1 for the peak of an average


def main_lobe(lag_s: FloatArray, correlation: FloatArray) -> MainLobe:
    """Fit φ² = a + bτ + cτ² with J0²(φ) the correlation. Pure Jakes fading has only c.

    >>> lags = np.arange(1, 9) * 1e-3
    >>> round(main_lobe(lags, jakes_correlation(40, lags)).doppler_hz, 1)
    40.0
    """
    count = int(np.argmax(np.append(correlation, 0) < _LOBE_END))
    if not count:
        return MainLobe()
    phase = np.interp(correlation[:count], j0(_PHASES) ** 2, _PHASES)
    # The terms that so many lags can tell apart, from the highest down.
    powers = np.array([2, 1, 0][: 1 + (count > 1) + (count > 3)])
    lags, weight = lag_s[:count] / lag_s[count - 1], 1 / (phase**2 + 0.1)
    fitted = nnls(lags[:, None] ** powers * weight[:, None], phase**2 * weight)[0]
    c, b, a = np.pad(fitted, (0, 3 - len(fitted))).tolist()
    if not b + c:
        return MainLobe()
    half = 2 * _HALF_PHASE**2 / (b + math.sqrt(b**2 + 4 * c * _HALF_PHASE**2))
    return MainLobe(
        doppler_hz=_HALF_PHASE / (2 * math.pi * half * float(lag_s[count - 1])),
        jitter=1 - float(j0(math.sqrt(a))) ** 2,
        straightness=b * half / _HALF_PHASE**2,
    )
