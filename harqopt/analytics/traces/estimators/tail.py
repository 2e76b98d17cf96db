"""The deep fades of a trace beside those of its Nakagami law.

m comes from the variance, which the rare, deep fades hardly affect; yet those decide a small
outage. So `fit` counts them, warns where the law has too few, and draws both tails in its report.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincinv

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.traces.estimators.scale import Detrended

# This many separate fades give a probability to within a factor of about 1.6.
_FADES = 20
# Samples within this many wavelengths belong to one fade.
_FADE_WAVELENGTHS = 0.5
# The law is optimistic where fades are this many times as common as it says. Less matters little.
_MIN_EXCESS = 1.4
# The p-value of that excess must also be below this. It is small, since many levels are tried.
_SIGNIFICANCE = 1e-3
# This many levels are tried for each factor of ten in probability.
_LEVELS_PER_DECADE = 4


@dataclass(frozen=True, eq=False)
class Tail:
    """The share of the time spent below each level, from the highest level down.

    Attributes:
        level_db: the levels, relative to the local mean, (levels,).
        measured: the share in the trace, (levels,).
        fitted: the share under the fitted law, (levels,).
        depth: the least probability that rests on enough separate fades.
        optimistic: the index of the level at which the law errs the most, if it clearly does.
    """

    level_db: FloatArray
    measured: FloatArray
    fitted: FloatArray
    depth: float
    optimistic: int | None


def compare_tail(trace: Detrended, m: float) -> Tail:
    """Count the fades of `trace` at levels that the law of order `m` gives set probabilities.

    Under the law, the gain is below x with the probability P(m, m x), where P is the regularised
    lower incomplete gamma function.
    """
    count = len(trace.gain)
    minima = _fade_minima(trace)
    ordered = np.sort(trace.gain)
    depth = np.searchsorted(ordered, minima[:_FADES][-1], side="right") / count

    steps = np.arange(1, _LEVELS_PER_DECADE * math.log10(count))
    fitted = 10 ** (-steps / _LEVELS_PER_DECADE)
    level = gammaincinv(m, fitted) / m
    measured = np.searchsorted(ordered, level) / count

    # A sample counts against the law only if it lies below the level however it was rounded.
    # So the level is lowered by half a step of the rounding.
    lowered_level = level * 10 ** (-trace.samples.resolution_db / 20)
    share = np.searchsorted(ordered, lowered_level) / count
    fades = np.searchsorted(minima, lowered_level)
    excess = share / fitted
    p_value = _p_value(fades, share * count, excess)
    is_clear = (excess > _MIN_EXCESS) & (p_value < _SIGNIFICANCE) & (fades > 1)

    worst = None
    if is_clear.any():
        # Levels with enough fades to measure the excess rank by it. The others rank below them,
        # with the highest level first.
        rank = np.where(fitted * excess >= depth, excess, 1 / (1 + steps))
        worst = int(np.argmax(np.where(is_clear, rank, 0)))
    return Tail(10 * np.log10(level), measured, fitted, float(depth), worst)


def _fade_minima(trace: Detrended) -> FloatArray:
    """The lowest gain in each span of the trace that can hold one fade, in rising order."""
    span = _FADE_WAVELENGTHS / trace.lobe.doppler_hz / trace.samples.spacing_s
    samples_per_fade = 1 if math.isnan(span) else math.ceil(span)
    starts = np.arange(0, len(trace.gain), samples_per_fade)
    return np.sort(np.minimum.reduceat(trace.gain, starts))


def _p_value(fades: IntArray, samples_below: FloatArray, excess: FloatArray) -> FloatArray:
    """Poisson's probability of at least `fades` fades, where the law expects 1/excess of them.

    The arguments and the result have the shape (levels,).
    """
    fades = np.maximum(fades, 1)
    # Fades of several samples vary in length, which makes them count as down to half as many.
    effective_fades = fades / np.clip(samples_below / fades, 1, 2)
    return np.asarray(gammainc(effective_fades, effective_fades / np.maximum(excess, 1)))
