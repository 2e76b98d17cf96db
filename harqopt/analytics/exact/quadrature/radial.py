"""Quadrature at the zeros of a Bessel function: the trapezoid rule's equal for t^(m-1) dt.

With j_k the zeros of J_{m-1}, and f(b²) entire of exponential type at most 2τ in b,

    ∫ t^(m-1) f(t) dt = Σ_k t_k^m f(t_k) · 4 / (j_k J_m(j_k))²,    t_k = (j_k / τ)².

The nodes are evenly spaced in √t, or nearly, and none are spent on the singularity at 0.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray
from harqopt.analytics.distinct import runs_of_equals
from harqopt.analytics.exact.quadrature.nodes import Rules

# Zeros are bracketed on a grid of this step, about half their distance. After a step of Halley's
# method as short as the second, a zero and its slope err by that step's cube.
BRACKET_STEP, LAST_STEP = 1.5, 1e-4
# Zeros are found up to a multiple of this, so that similar rules share them.
RANGE_STEP = 96.0


def radial_rules(m: FloatArray, frequency: FloatArray, top: FloatArray) -> Rules:
    """For each order m and frequency τ, the rule with its nodes up to t = `top`.

    >>> log_t, log_weight = radial_rules(*np.array([[0.3], [6.0], [40.0]])).padded(np.arange(1))
    >>> round(float(np.exp(log_weight + 0.3 * log_t - np.exp(log_t)).sum() / math.gamma(0.3)), 12)
    1.0
    """
    reach = frequency * np.sqrt(top)
    fresh, which = runs_of_equals([m])
    firsts = fresh.nonzero()[0]
    limits = np.ceil(np.maximum.reduceat(reach + m, firsts) / RANGE_STEP) * RANGE_STEP
    tables = [_zeros(*key) for key in zip(m[firsts].tolist(), limits.tolist(), strict=True)]
    ends = zip(tables, np.split(reach, firsts[1:]), strict=True)
    counts = np.concatenate([table[0].searchsorted(end) + 1 for table, end in ends])
    starts = counts.cumsum() - counts
    table_starts = np.cumsum([0, *(table.shape[1] for table in tables)])
    at = (table_starts[which] - starts).repeat(counts) + np.arange(counts.sum())
    zeros, log_weight = np.concatenate(tables, axis=1).take(at, axis=1)
    return Rules(2 * np.log(zeros / frequency.repeat(counts)), log_weight, starts, counts)


@lru_cache(maxsize=2048)
def _zeros(m: float, limit: float) -> FloatArray:
    """The zeros of J_{m-1} until past `limit`, over the logs of their weights."""
    order = m - 1
    grid = np.arange(max(order, 0.5), limit + 4 * math.pi, BRACKET_STEP)
    values = special.jv(order, grid)
    left = np.flatnonzero(np.signbit(values[:-1]) != np.signbit(values[1:]))
    x = grid[left] + BRACKET_STEP * values[left] / (values[left] - values[left + 1])
    slope, moving = np.empty_like(x), np.arange(len(x))
    while len(moving):
        at = x[moving]
        value = special.jv(order, at)
        rise = order / at * value - special.jv(m, at)
        bend = -rise / at - (1 - (order / at) ** 2) * value
        step = value / (rise - value * bend / (2 * rise))
        third = -bend / at - (1 - (order**2 + 1) / at**2) * rise
        x[moving], slope[moving] = at - step, rise - step * (bend - step * third / 2)
        moving = moving[np.abs(step) > LAST_STEP]
    return np.array([x, 2 * np.log(2 / np.abs(x * slope))])
