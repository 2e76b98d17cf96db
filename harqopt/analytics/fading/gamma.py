"""Gamma variables from normal ones, so that one set of quasi-random points serves every law."""

from functools import lru_cache

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray

# Quantiles are tabulated for normal scores up to this size, beyond which no point of a sample lies.
MAX_SCORE = 6.5
# With this many steps in the table, interpolation moves a probability by less than 1e-4 of itself.
STEPS = 512


def gamma_from_normal(shape: float, normal: FloatArray) -> FloatArray:
    """The quantile of Gamma(shape, 1) at the probability of each normal score.

    >>> gamma_from_normal(1.0, np.zeros(1)).round(4).tolist()  # the median, ln 2
    [0.6931]
    """
    if shape == 0:
        return np.zeros_like(normal)
    logs, slopes = _table(shape)
    # One array is worked on in place. It starts as the position in the table, and ends as the
    # interpolated logarithm.
    work = (normal + MAX_SCORE) * (STEPS / (2 * MAX_SCORE))
    step = work.astype(np.intp)
    work -= step
    work *= slopes.take(step)
    work += logs.take(step)
    return np.asarray(np.exp(work, out=work))


@lru_cache(maxsize=256)
def _table(shape: float) -> tuple[FloatArray, FloatArray]:
    """The logarithm of the quantile at each tabulated score, and its rise to the next."""
    scores = np.linspace(-MAX_SCORE, MAX_SCORE, STEPS + 1)
    quantiles = special.gammaincinv(shape, special.ndtr(scores))
    # For a small shape, the lowest quantiles underflow to 0.
    logs = np.log(np.maximum(quantiles, 1e-300))
    return logs, np.diff(logs)
