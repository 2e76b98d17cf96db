"""The deep fades of a trace beside those of its Nakagami law."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincinv

from harqopt._arrays import FloatArray
from harqopt.analytics.traces.estimators.scale import Detrended

# So many separate fades give a probability to within a factor of about 1.6.
_FADES = 20
# Samples within this many wavelengths belong to one fade.
_FADE_WAVELENGTHS = 0.5
# The law is optimistic where fades are this many times as common as it says, and chance would
# bring that about this rarely. Several levels are tried, so the chance is small.
_EXCESS, _CHANCE = 1.4, 1e-3
_LEVELS_PER_DECADE = 4


@dataclass(frozen=True, eq=False)
class Tail:
    """The share of the time spent below each level, from the highest level down."""

    level_db: FloatArray  # relative to the local mean
    measured: FloatArray
    fitted: FloatArray
    depth: float  # the least probability that enough separate fades stand behind
    optimistic: int | None  # the level at which the law errs the most, if it clearly does


def compare_tail(trace: Detrended, m: float) -> Tail:
    """Count the fades of `trace` at levels that the law of order `m` gives set probabilities."""
    gain, count = trace.gain, len(trace.gain)
    span = _FADE_WAVELENGTHS / trace.lobe.doppler_hz / trace.samples.spacing_s
    starts = np.arange(0, count, 1 if math.isnan(span) else math.ceil(span))
    minima = np.sort(np.minimum.reduceat(gain, starts))
    ordered = np.sort(gain)
    depth = np.searchsorted(ordered, minima[:_FADES][-1], side="right") / count

    steps = np.arange(1, _LEVELS_PER_DECADE * math.log10(count))
    fitted = 10 ** (-steps / _LEVELS_PER_DECADE)
    level = gammaincinv(m, fitted) / m
    # A sample counts against the law only if it lies below the level however it was rounded.
    surely = level * 10 ** (-trace.samples.resolution_db / 20)
    share, fades = np.searchsorted(ordered, surely) / count, np.searchsorted(minima, surely)
    excess = share / fitted
    # Fades of several samples vary in length, which makes them worth up to half as many.
    worth = np.maximum(fades, 1) / np.clip(share * count / np.maximum(fades, 1), 1, 2)
    # Poisson's chance of so many, where the law expects 1/excess of them.
    probability = gammainc(worth, worth / np.maximum(excess, 1))
    clear = (excess > _EXCESS) & (probability < _CHANCE) & (fades > 1)
    # Prefer a level with enough fades to say by how much.
    worst = int(np.argmax(clear * np.where(fitted * excess >= depth, excess, 1 / (1 + steps))))
    measured = np.searchsorted(ordered, level) / count
    return Tail(
        10 * np.log10(level), measured, fitted, float(depth), worst if clear.any() else None
    )
