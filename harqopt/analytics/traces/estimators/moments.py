"""m and ρ from the moments of a detrended trace, with 95% limits that allow for correlation.

The limits come from a jackknife over blocks of several fades, on the logarithms of 1/m and 1 - ρ.
Each correction that leans on a model widens them by a share of its own size.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.traces.estimators.correlation import jakes_correlation, without_rounding
from harqopt.analytics.traces.estimators.scale import Detrended

_UPPER = 0.975
# More blocks steady the limits; longer ones are more nearly independent.
_FEWEST_BLOCKS, _MAX_BLOCKS, _BLOCK_WAVELENGTHS = 5, 32, 4
# Jakes' correlation dies so slowly that blocks are never quite independent, and the jackknife
# misses some of the spread of ρ. Without this factor, tools.accuracy.traces finds 93% covered.
_LONG_MEMORY = 1.15
# The share of a correction by which it may itself be wrong.
_DOUBT = 0.25
# Pairs for one ρ, at least and at most. The most give it to about ±0.01 or better.
_MIN_PAIRS, _MAX_PAIRS = 50, 2**16
# A lag is not interpolated between samples more than so many spacings apart.
_WIDEST_BRACKET = 2.5
# Lags summed for the variance that theory gives to m; J0⁴ has all but ended by then.
_THEORY_WAVELENGTHS = 10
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
    sums = _block_sums(trace, np.ones(len(gain)), gain, gain**2)
    count, total, squares = _leave_one_out(sums)
    variance = np.maximum(count * squares / total**2 - 1, _TINY)
    logs = np.log(trace.true_variance(variance))
    # A short trace that happens to lack peaks also looks steadier than it is.
    sampling = max(_half_width(logs), _theoretical_half_width(trace, math.exp(logs[0])))
    width = math.hypot(sampling, _DOUBT * (logs[0] - math.log(variance[0])))
    return Estimate(*np.exp(-logs[0] + np.array([0, -width, width])).tolist())


def power_correlation(trace: Detrended, lag_s: float, m: float) -> Estimate:
    """The correlation at one lag, which may come out below 0; none if too few pairs span it.

    Each sample is paired with the two on either side of the lag. Jakes' curve carries the result
    from their lags to the one asked for, which matters only below the spacing of the samples.
    """
    early, late, weight = _brackets(trace, lag_s)
    if len(early) < _MIN_PAIRS:
        return Estimate()
    time, gain, doppler_hz = trace.samples.time_s, trace.gain, trace.lobe.doppler_hz
    first, second = gain[early], gain[late]
    terms = (
        (second - first) ** 2 / 2,
        1 - jakes_correlation(doppler_hz, time[late] - time[early]),
        (first + second) / 2,
        (first**2 + second**2) / 2,
    )
    sums = _block_sums(trace, np.ones(len(early)), *((weight * x).sum(axis=0) for x in terms))
    count, *totals = _leave_one_out(sums)
    measured, expected, mean, square = totals / count
    both = np.array([measured, square - mean**2])
    squares, variance = np.maximum(
        without_rounding(both, square, trace.samples.resolution_db), _TINY
    )
    jakes = float(jakes_correlation(doppler_hz, lag_s))
    carried = (1 - jakes) / np.maximum(expected, _TINY)
    fall = np.maximum(squares / variance * carried, _TINY)
    hidden = trace.hidden_fall(lag_s, m) / max(fall[0], 1 - jakes, _TINY)
    window = (1 - trace.overlap) * max(1 + hidden, 0.5)
    logs = np.log(window * fall)
    corrections = np.log(
        [
            1 - trace.overlap,
            window / (1 - trace.overlap),
            max(measured[0] / squares[0], 1),
            carried[0] + _TINY,
        ]
    )
    width = math.hypot(_LONG_MEMORY * _half_width(logs), *(_DOUBT * corrections))
    value, low, high = (1 - np.exp(logs[0] + np.array([0, width, -width]))).tolist()
    # Jitter may be the receiver's or the channel's, so only the upper limit does without it.
    return Estimate(value, low, min(high / (1 - trace.lobe.jitter), 1.0))


def slowest_part(trace: Detrended) -> float:
    """How quickly the calmest tenth of the trace varies, relative to a lively part."""
    squares = np.diff(trace.gain) ** 2
    count, total = _block_sums(trace, np.ones(len(squares)), squares)
    calm, lively = np.quantile(total / count, [0.1, 0.8])
    return math.sqrt(calm / max(lively, _TINY))


def _brackets(trace: Detrended, lag_s: float) -> tuple[IntArray, IntArray, FloatArray]:
    """Samples (n,); the two that lie around `lag_s` later (2, n); and the weights of those."""
    samples, time = trace.samples, trace.samples.time_s
    early = samples.spread_rows(_MAX_PAIRS)
    after = np.maximum(np.searchsorted(time, time[early] + lag_s), early + 1)
    inside = after <= samples.stretch_ends(early)[1]
    early, after = early[inside], after[inside]
    width = time[after] - time[after - 1]
    share = np.where(after - 1 == early, 1.0, (time[early] + lag_s - time[after - 1]) / width)
    near = np.minimum(share, 1 - share) * width <= _WIDEST_BRACKET * samples.spacing_s / 2
    early, after, share = early[near], after[near], share[near]
    return early, np.array([after - 1, after]), np.array([1 - share, share])


def _block_sums(trace: Detrended, *terms: FloatArray) -> FloatArray:
    """The sum of each of `terms` over each block, in the shape (terms, blocks)."""
    wanted = np.nan_to_num(trace.wavelengths.sum() / _BLOCK_WAVELENGTHS, nan=_MAX_BLOCKS)
    blocks = int(np.clip(wanted, _FEWEST_BLOCKS, _MAX_BLOCKS))
    starts = np.arange(blocks) * len(terms[0]) // blocks
    return np.array([np.add.reduceat(term, starts) for term in terms])


def _leave_one_out(sums: FloatArray) -> FloatArray:
    """The sums over all blocks, then those without each block in turn."""
    whole = sums.sum(axis=1, keepdims=True)
    return np.hstack([whole, whole - sums])


def _half_width(estimates: FloatArray) -> float:
    freedom = len(estimates) - 2
    return float(stdtrit(freedom, _UPPER) * np.sqrt(freedom * estimates[1:].var()))


def _theoretical_half_width(trace: Detrended, variance: float) -> float:
    """Of log m under Nakagami fading, whose variance is 2 (1 + 1/m) Σ ρ(lag)² / n."""
    samples, doppler_hz = trace.samples, trace.lobe.doppler_hz
    reach = np.nan_to_num(_THEORY_WAVELENGTHS / doppler_hz / samples.spacing_s)
    lags = np.arange(1, int(min(reach, len(samples))), dtype=float) * samples.spacing_s
    dependence = 1 + 2 * (jakes_correlation(doppler_hz, lags) ** 2).sum()
    return float(ndtri(_UPPER) * np.sqrt(2 * (1 + variance) * dependence / len(samples)))
