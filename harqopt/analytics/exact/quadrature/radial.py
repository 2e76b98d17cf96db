"""Radial rules: quadrature for the weight t^(m-1), at the zeros of a Bessel function.

With j_k the zeros of J_{m-1}, and f(b²) entire of exponential type at most 2τ in b,

    ∫ t^(m-1) f(t) dt = Σ_k t_k^m f(t_k) · 4 / (j_k J_m(j_k))²,    t_k = (j_k / τ)².

The nodes are evenly spaced in √t, or nearly, and none are spent on the singularity at 0.
`node_counts.factor_rules` uses such a rule for the common factor where it needs fewer nodes than
a trapezoid rule.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray
from harqopt.analytics.distinct import runs_of_equals
from harqopt.analytics.exact.quadrature.nodes import Rules

# Zeros are bracketed on a grid of this step, which is about half their distance.
BRACKET_STEP = 1.5
# Halley's method ends with a step this short. A zero and its slope then err by the step's cube.
LAST_STEP = 1e-4
# Zeros are found up to a multiple of this, so that similar rules share them.
RANGE_STEP = 96.0


def radial_rules(m: FloatArray, frequency: FloatArray, top: FloatArray) -> Rules:
    """For each order m and frequency τ, the rule with its nodes up to t = `top`.

    >>> log_t, log_weight = radial_rules(*np.array([[0.3], [6.0], [40.0]])).padded(np.arange(1))
    >>> round(float(np.exp(log_weight + 0.3 * log_t - np.exp(log_t)).sum() / math.gamma(0.3)), 12)
    1.0
    """
    # A rule takes the zeros up to the first one beyond its reach.
    reach = frequency * np.sqrt(top)
    # Neighbouring rules with the same m use one table of zeros.
    is_first, which = runs_of_equals([m])
    firsts = is_first.nonzero()[0]
    limits = np.ceil(np.maximum.reduceat(reach + m, firsts) / RANGE_STEP) * RANGE_STEP
    tables = [_zeros(*key) for key in zip(m[firsts].tolist(), limits.tolist(), strict=True)]
    by_table = zip(tables, np.split(reach, firsts[1:]), strict=True)
    counts = np.concatenate([table[0].searchsorted(reaches) + 1 for table, reaches in by_table])
    # All nodes are gathered at once from the tables, laid end to end.
    starts = counts.cumsum() - counts
    table_starts = np.cumsum([0, *(table.shape[1] for table in tables)])
    at = (table_starts[which] - starts).repeat(counts) + np.arange(counts.sum())
    zeros, log_weight = np.concatenate(tables, axis=1).take(at, axis=1)
    return Rules(2 * np.log(zeros / frequency.repeat(counts)), log_weight, starts, counts)


@lru_cache(maxsize=2048)
def _zeros(m: float, limit: float) -> FloatArray:
    """Two rows: the zeros of J_{m-1} until past `limit`, and the logs of their weights.

    Linear interpolation between changes of sign starts Halley's method. At a zero, the slope of
    J_{m-1} is -J_m, which the weight needs.
    """
    order = m - 1
    grid = np.arange(max(order, 0.5), limit + 4 * math.pi, BRACKET_STEP)
    values = special.jv(order, grid)
    left = np.flatnonzero(np.signbit(values[:-1]) != np.signbit(values[1:]))
    x = grid[left] + BRACKET_STEP * values[left] / (values[left] - values[left + 1])
    slope = np.empty_like(x)
    active = np.arange(len(x))
    while len(active):
        at = x[active]
        value = special.jv(order, at)
        # A recurrence gives the first derivative, and Bessel's equation the second and third.
        first = order / at * value - special.jv(m, at)
        second = -first / at - (1 - (order / at) ** 2) * value
        third = -second / at - (1 - (order**2 + 1) / at**2) * first
        step = value / (first - value * second / (2 * first))
        x[active] = at - step
        slope[active] = first - step * (second - step * third / 2)
        active = active[np.abs(step) > LAST_STEP]
    return np.array([x, 2 * np.log(2 / np.abs(x * slope))])
