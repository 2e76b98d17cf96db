"""Gamma variables from normal ones, so that one set of quasi-random points serves every law."""

from functools import lru_cache

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray

# A table over normal scores. No point lies beyond its reach, and its steps move a probability by
# less than 1e-4 of itself.
REACH, STEPS = 6.5, 512


def gamma_from_normal(shape: float, normal: FloatArray) -> FloatArray:
    """The quantile of Gamma(shape, 1) at the probability of each normal score.

    >>> gamma_from_normal(1.0, np.zeros(1)).round(4).tolist()  # the median, ln 2
    [0.6931]
    """
    if shape == 0:
        return np.zeros_like(normal)
    logs, slopes = _table(shape)
    place = (normal + REACH) * (STEPS / (2 * REACH))
    step = place.astype(np.intp)
    place -= step
    place *= slopes.take(step)
    place += logs.take(step)
    return np.asarray(np.exp(place, out=place))


@lru_cache(maxsize=256)
def _table(shape: float) -> tuple[FloatArray, FloatArray]:
    quantiles = special.gammaincinv(shape, special.ndtr(np.linspace(-REACH, REACH, STEPS + 1)))
    logs = np.log(np.maximum(quantiles, 1e-300))
    return logs, np.diff(logs)
