"""The correlation of power by lag, and the Doppler shift that it shows.

Correlations come from half the mean square of differences, D(τ) = variance · (1 - ρ(τ)), which
keeps its relative accuracy as ρ nears 1. `scale` measures D with `by_lag`, and reads the Doppler
shift from it with `main_lobe`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import j0

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.traces.estimators.samples import NEPERS_PER_DB, Samples

# Each lag gets at most this many pairs. More would sharpen the Doppler shift by under a percent.
_MAX_PAIRS = 2**15
# Lags are pooled in slots, this many to the octave.
_SLOTS_PER_OCTAVE = 4
# The slots cover this many octaves on either side of the samples' spacing.
_OCTAVES = 32
_LAST_SLOT = 2 * _OCTAVES * _SLOTS_PER_OCTAVE
# A slot needs at least this many pairs.
_MIN_PAIRS = 20
# A slot also needs this share of the pairs of the fullest one.
_MIN_SHARE = 0.03
# The main lobe ends here: above the highest side lobe of J0², 0.16, which could be taken for it.
_LOBE_END = 0.22
# The curve goes on to this many times the lag at which the main lobe ends.
_LOBES = 5
# These phases span the main lobe of J0², from its first zero back to the top. J0² rises along them,
# so interpolation inverts it.
_PHASES = np.linspace(2.4048, 0, 1024)
# J0² is ½ at this phase.
_HALF_PHASE = 1.1264
# The fit of the main lobe weighs relative errors of φ², but absolute ones below about this value,
# so that the shortest lags do not decide it alone.
_SMALL_SQUARED_PHASE = 0.1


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
    less to small ones, as both ends then err alike. The differences are taken as Gaussian. In
    squared steps, a true mean square d then gains 1/6 - Σ exp(-2 (πn)² d) / (πn)², over n ≥ 1.
    That is tabulated for d from 0 to 1, and inverted by interpolation.
    """
    if not resolution_db:
        return halved_squares
    # This is the value of D at which the mean square is one squared step.
    unit = second_moment * (NEPERS_PER_DB * resolution_db) ** 2 / 2
    true = np.linspace(0, 1, 101) ** 2
    pi_n = np.pi * np.arange(1, 201)[:, None]
    added = 1 / 6 - (np.exp(-2 * pi_n**2 * true) / pi_n**2).sum(axis=0)
    # The series converges too slowly at d = 0, where nothing is added.
    added[0] = 0
    return np.asarray(halved_squares - unit * np.interp(halved_squares / unit, true + added, added))


def by_lag(samples: Samples, gain: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Lags in seconds, and D at each, until well after the correlation has fallen away.

    Samples are paired with those a growing number of rows later. Each pair counts in the slot of
    its own lag, so the times may be uneven. No pair spans a gap. Both results are (lags,).
    """
    time = samples.time_s
    rows = samples.evenly_chosen(_MAX_PAIRS)
    rows_to_stretch_end = samples.stretch_ends(rows)[1] - rows
    early_s, early_gain = time[rows], gain[rows]
    square_at_lobe_end = (1 - _LOBE_END) * early_gain.var()
    shifts = np.unique(np.rint(2 ** np.arange(0, _OCTAVES, 1 / _SLOTS_PER_OCTAVE)).astype(int))
    max_shift = rows_to_stretch_end.max() / 2

    sums = np.zeros((3, _LAST_SLOT + 1))
    for shift in shifts:
        if shift > max(max_shift, 1):
            break
        has_partner = rows_to_stretch_end >= shift
        if not has_partner.all():
            rows, rows_to_stretch_end = rows[has_partner], rows_to_stretch_end[has_partner]
            early_s, early_gain = early_s[has_partner], early_gain[has_partner]
        lag_s = time[shift:][rows] - early_s
        square = (gain[shift:][rows] - early_gain) ** 2 / 2
        _add_pairs(sums, lag_s, square, samples.spacing_s)
        if square.mean() >= square_at_lobe_end:
            max_shift = min(max_shift, _LOBES * shift)

    has_enough_pairs = sums[0] >= max(_MIN_PAIRS, _MIN_SHARE * sums[0].max())
    pairs, lags, squares = sums[:, has_enough_pairs]
    return lags / pairs, squares / pairs


def _add_pairs(sums: FloatArray, lag_s: FloatArray, square: FloatArray, spacing_s: float) -> None:
    """Add pairs to `sums`, (3, slots), whose rows are their number, their lags and their D."""
    if len(lag_s):
        # With even times all the pairs share one slot, and plain sums are quicker.
        first_slot = _slot_of(lag_s.min(), spacing_s)
        if first_slot == _slot_of(lag_s.max(), spacing_s):
            sums[:, first_slot] += len(lag_s), lag_s.sum(), square.sum()
            return
    slot = _slot_of(lag_s, spacing_s)
    sums += [np.bincount(slot, weights, _LAST_SLOT + 1) for weights in (None, lag_s, square)]


def _slot_of(lag_s: FloatArray, spacing_s: float) -> IntArray:
    """The slot of each lag, on a logarithmic scale with `spacing_s` in its middle."""
    place = np.rint(_SLOTS_PER_OCTAVE * np.log2(lag_s / spacing_s)) + _LAST_SLOT // 2
    return np.asarray(np.clip(place, 0, _LAST_SLOT), np.int64)


@dataclass(frozen=True)
class MainLobe:
    """How the correlation falls from 1. The default says that the samples are too far apart.

    Attributes:
        doppler_hz: the Doppler shift of the Jakes law that falls to ½ at the same lag.
        jitter: the share of the variance that is new in every sample.
        straightness: 0 for the round top of fading, and near 1 for the peak of an average.
    """

    doppler_hz: float = math.nan
    jitter: float = 0.0
    straightness: float = 0.0


def main_lobe(lag_s: FloatArray, correlation: FloatArray) -> MainLobe:
    """Fit φ² = a + bτ + cτ² with J0²(φ) the correlation. Pure Jakes fading has only c.

    Jitter gives the term a, and averaging by the receiver gives b. None of the three is negative.

    >>> lags = np.arange(1, 9) * 1e-3
    >>> round(main_lobe(lags, jakes_correlation(40, lags)).doppler_hz, 1)
    40.0
    """
    # The main lobe has the lags before the first low correlation, or else all of them.
    count = int(np.argmax(np.append(correlation, 0) < _LOBE_END))
    if not count:
        return MainLobe()
    phase = np.interp(correlation[:count], j0(_PHASES) ** 2, _PHASES)

    # Few lags cannot tell all three terms apart.
    if count == 1:
        powers = np.array([2])
    elif count <= 3:
        powers = np.array([2, 1])
    else:
        powers = np.array([2, 1, 0])
    last_lag_s = float(lag_s[count - 1])
    lags = lag_s[:count] / last_lag_s
    weight = 1 / (phase**2 + _SMALL_SQUARED_PHASE)
    fitted = nnls(lags[:, None] ** powers * weight[:, None], phase**2 * weight)[0]
    c, b, a = np.pad(fitted, (0, 3 - len(fitted))).tolist()
    if b + c == 0:
        return MainLobe()

    # Without jitter the correlation is ½ at this lag, the root of bτ + cτ² = φ².
    half_lag = 2 * _HALF_PHASE**2 / (b + math.sqrt(b**2 + 4 * c * _HALF_PHASE**2))
    return MainLobe(
        doppler_hz=_HALF_PHASE / (2 * math.pi * half_lag * last_lag_s),
        jitter=1 - float(j0(math.sqrt(a))) ** 2,
        straightness=b * half_lag / _HALF_PHASE**2,
    )
