"""m and ρ from the moments of a detrended trace, with 95% limits that allow for correlation.

The limits come from a jackknife over blocks of several fades, on the logarithms of 1/m and 1 - ρ.
Each correction that relies on a model widens them by a share of its own size. These are the values
that `fit` reports.

Many arrays here have the shape (1 + blocks,). The first entry comes from the whole trace, and each
of the others from the trace without one block.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.traces.estimators.correlation import jakes_correlation, without_rounding
from harqopt.analytics.traces.estimators.scale import Detrended

# Limits that cover 95% leave 2.5% on each side.
UPPER_QUANTILE = 0.975
# More blocks steady the limits; longer ones are more nearly independent.
_MIN_BLOCKS = 5
_MAX_BLOCKS = 32
# Within those bounds, a block spans at least this many wavelengths of travel.
_BLOCK_WAVELENGTHS = 4
# Jakes' correlation dies so slowly that blocks are never quite independent, and the jackknife
# misses some of the spread of ρ. Without this factor, tools.accuracy.traces finds 93% covered.
_LONG_MEMORY = 1.15
# A correction may itself be wrong by this share of its size.
_CORRECTION_ERROR = 0.25
# An estimate of ρ needs at least this many pairs.
_MIN_PAIRS = 50
# It uses at most this many, which give ρ to about ±0.01 or better.
_MAX_PAIRS = 2**16
# A lag is not interpolated between samples more than this many spacings apart.
_WIDEST_BRACKET = 2.5
# The theoretical variance of m sums the lags up to this many wavelengths, where J0⁴ is all but 0.
_THEORY_WAVELENGTHS = 10
# The slow part of a trace is the block at this quantile of the squared change.
_SLOW_QUANTILE = 0.1
# It is compared with the fast block at this quantile.
_FAST_QUANTILE = 0.8
# This floor keeps divisors and the arguments of logarithms above 0.
_TINY = 1e-12


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% limits; NaN where there is none."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def nakagami_m(trace: Detrended) -> Estimate:
    """The squared mean of the power over its variance."""
    gain = trace.gain
    sums = _block_sums(trace, np.broadcast_to(1.0, len(gain)), gain, gain**2)
    count, total, squares = _leave_one_out(sums)
    variance = np.maximum(count * squares / total**2 - 1, _TINY)
    log_inverse_m = np.log(trace.true_variance(variance))

    # A short trace that happens to lack peaks also looks steadier than it is. So the limits are
    # never closer than theory says.
    theoretical = _theoretical_half_width(trace, math.exp(log_inverse_m[0]))
    sampling = max(_half_width(log_inverse_m), theoretical)
    correction = log_inverse_m[0] - math.log(variance[0])
    width = math.hypot(sampling, _CORRECTION_ERROR * correction)
    return Estimate(*np.exp(-log_inverse_m[0] + np.array([0, -width, width])).tolist())


def power_correlation(trace: Detrended, lag_s: float, m: float) -> Estimate:
    """The correlation at one lag, which may come out below 0; none if too few pairs span it.

    Each sample is paired with the two on either side of the lag. Jakes' curve carries the result
    from their lags to the one asked for, which matters only below the spacing of the samples:

        1 - ρ = (D / variance) · (1 - J0² at the lag) / (1 - J0² at the pairs' lags) · window.

    D is half the mean square of the pairs' differences, and `window` undoes the local mean.
    """
    early, late, weight = _brackets(trace, lag_s)
    if len(early) < _MIN_PAIRS:
        return Estimate()
    raw_squares, jakes_fall_of_pairs, mean, second_moment = _pair_means(trace, early, late, weight)
    rounded = np.array([raw_squares, second_moment - mean**2])
    unrounded = without_rounding(rounded, second_moment, trace.samples.resolution_db)
    squares, variance = np.maximum(unrounded, _TINY)

    jakes_fall = 1 - float(jakes_correlation(trace.lobe.doppler_hz, lag_s))
    to_asked_lag = jakes_fall / np.maximum(jakes_fall_of_pairs, _TINY)
    fall = np.maximum(squares / variance * to_asked_lag, _TINY)
    hidden = trace.hidden_fall(lag_s, m) / max(fall[0], jakes_fall, _TINY)
    window = (1 - trace.overlap) * max(1 + hidden, 0.5)
    log_fall = np.log(window * fall)

    # The four corrections are for the window's overlap, its hidden fall, the rounding and the lag.
    corrections = np.log(
        [
            1 - trace.overlap,
            window / (1 - trace.overlap),
            max(raw_squares[0] / squares[0], 1),
            to_asked_lag[0] + _TINY,
        ]
    )
    width = math.hypot(_LONG_MEMORY * _half_width(log_fall), *(_CORRECTION_ERROR * corrections))
    value, low, high = (1 - np.exp(log_fall[0] + np.array([0, width, -width]))).tolist()
    # Jitter may be the receiver's or the channel's, so only the upper limit does without it.
    return Estimate(value, low, min(high / (1 - trace.lobe.jitter), 1.0))


def slowest_part(trace: Detrended) -> float:
    """How quickly the slowest tenth of the trace varies, relative to a fast part."""
    squares = np.diff(trace.gain) ** 2
    count, total = _block_sums(trace, np.broadcast_to(1.0, len(squares)), squares)
    slow, fast = np.quantile(total / count, [_SLOW_QUANTILE, _FAST_QUANTILE])
    return math.sqrt(slow / max(fast, _TINY))


def _brackets(trace: Detrended, lag_s: float) -> tuple[IntArray, IntArray, FloatArray]:
    """Samples (n,); the two that lie around `lag_s` later (2, n); and the weights of those (2, n).

    The weights interpolate linearly. A lag below the spacing gives all weight to the next sample.
    """
    samples, time = trace.samples, trace.samples.time_s
    early = samples.evenly_chosen(_MAX_PAIRS)
    after = np.maximum(np.searchsorted(time, time[early] + lag_s), early + 1)
    in_stretch = after <= samples.stretch_ends(early)[1]
    early, after = early[in_stretch], after[in_stretch]

    width = time[after] - time[after - 1]
    share = np.where(after - 1 == early, 1.0, (time[early] + lag_s - time[after - 1]) / width)
    is_near = np.minimum(share, 1 - share) * width <= _WIDEST_BRACKET * samples.spacing_s / 2
    early, after, share = early[is_near], after[is_near], share[is_near]
    return early, np.array([after - 1, after]), np.array([1 - share, share])


def _pair_means(
    trace: Detrended, early: IntArray, late: IntArray, weight: FloatArray
) -> FloatArray:
    """Means over the pairs of `_brackets`, (4, 1 + blocks).

    The rows are D, Jakes' 1 - ρ at the pairs' own lags, the gain, and the squared gain.
    """
    time = trace.samples.time_s
    first, second = trace.gain[early], trace.gain[late]
    terms = (
        (second - first) ** 2 / 2,
        1 - jakes_correlation(trace.lobe.doppler_hz, time[late] - time[early]),
        (first + second) / 2,
        (first**2 + second**2) / 2,
    )
    interpolated = [(weight * term).sum(axis=0) for term in terms]
    sums = _leave_one_out(_block_sums(trace, np.ones(len(early)), *interpolated))
    return np.asarray(sums[1:] / sums[0])


def _block_sums(trace: Detrended, *terms: FloatArray) -> FloatArray:
    """The sum of each of `terms` over each block, in the shape (terms, blocks)."""
    wanted = np.nan_to_num(trace.wavelengths.sum() / _BLOCK_WAVELENGTHS, nan=_MAX_BLOCKS)
    blocks = int(np.clip(wanted, _MIN_BLOCKS, _MAX_BLOCKS))
    starts = np.arange(blocks) * len(terms[0]) // blocks
    return np.array([np.add.reduceat(term, starts) for term in terms])


def _leave_one_out(sums: FloatArray) -> FloatArray:
    """The sums over all blocks, then those without each block in turn."""
    whole = sums.sum(axis=1, keepdims=True)
    return np.hstack([whole, whole - sums])


def _half_width(estimates: FloatArray) -> float:
    """Half the width of the jackknife's 95% limits, from `estimates` in the shape (1 + blocks,).

    With B blocks it is Student's t at B - 1 degrees of freedom, times √((B - 1) · variance), where
    the variance is that of the B estimates without a block.
    """
    freedom = len(estimates) - 2
    return float(stdtrit(freedom, UPPER_QUANTILE) * np.sqrt(freedom * estimates[1:].var()))


def _theoretical_half_width(trace: Detrended, variance: float) -> float:
    """Half the width of the 95% limits of ln m, under Nakagami fading with `variance` as 1/m.

    From n samples, ln m has the variance 2 (1 + 1/m) Σ ρ(lag)² / n, over lags of both signs.
    """
    samples, doppler_hz = trace.samples, trace.lobe.doppler_hz
    reach = np.nan_to_num(_THEORY_WAVELENGTHS / doppler_hz / samples.spacing_s)
    lags = np.arange(1, int(min(reach, len(samples))), dtype=float) * samples.spacing_s
    dependence = 1 + 2 * (jakes_correlation(doppler_hz, lags) ** 2).sum()
    return float(ndtri(UPPER_QUANTILE) * np.sqrt(2 * (1 + variance) * dependence / len(samples)))
