"""Trapezoid rules for integrands that resemble a gamma density times a wave.

The nodes are evenly spaced in

    v = per_log · y + per_root · √g + per_wave · ln(1 + gain · g),    ln g = y - exp(y₀ - y).

The first term resolves powers of g, the second Gaussian peaks in the amplitude √g, and the third
the wave, which is the oscillation in ln(1 + gain · g). Below y₀ the nodes thin out
double-exponentially, so that g^0.3 needs few of them.

The variable g is a round's SNR or the common factor. `node_counts` chooses the coefficients as a
`Spacing`, which solves for the nodes and gives them as `Rules`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray, IntArray

# This share of the integrand is left out towards g = 0. It is as small as a rounding error.
LOWER_TAIL = 1e-16
# This is ln(scale) - y₀. Thinning out nearer to the scale saves nodes and costs accuracy.
THINNING_GAP = 1.0
# A rule is first tabulated at these shares of its range. More save steps of Newton's method.
COARSE_SHARES = np.linspace(0, 1, 32)
# Newton's steps in y are at most this long. The limits shrink, so that the method cannot cycle.
NEWTON_STEP_LIMITS = (2 * 0.8 ** np.arange(60)).tolist()
# Every node must be this near its place in v before the last step, which squares that error.
NEWTON_TOLERANCE = 1e-6
# A node with this log weight does not count, whatever factor its integrand has.
NO_WEIGHT = -1e9
# This offset keeps a rule's top node inside its own table, in spite of rounding.
TABLE_MARGIN = 1e-6


@dataclass(frozen=True, eq=False)
class Rules:
    """Quadrature rules end to end: the nodes' ln g, and the logs of their weights for d ln g.

    Rule i has `count[i]` nodes in rising order, from the index `start[i]`.
    """

    log_node: FloatArray
    log_weight: FloatArray
    start: IntArray
    count: IntArray

    @classmethod
    def merged(cls, parts: list["Rules"], places: IntArray) -> "Rules":
        """All the rules of `parts`, of which the i-th goes to `places[i]`."""
        log_node = np.concatenate([part.log_node for part in parts])
        log_weight = np.concatenate([part.log_weight for part in parts])
        count = np.concatenate([part.count for part in parts])
        start = count.cumsum() - count
        order = places.argsort()
        return cls(log_node, log_weight, start[order], count[order])

    def padded(self, which: IntArray, width: int = 0) -> tuple[FloatArray, FloatArray]:
        """The log nodes and log weights of some rules, each in the shape (rules, width).

        The width defaults to that of the longest rule. Shorter ones end in nodes with `NO_WEIGHT`.
        """
        count = self.count[which, None]
        columns = np.arange(width or count.max())
        at = self.start[which, None] + np.minimum(columns, count - 1)
        return self.log_node[at], np.where(columns < count, self.log_weight[at], NO_WEIGHT)

    def count_below(self, which: IntArray, log_bound: FloatArray) -> IntArray:
        """How many nodes of each of some rules lie below its bounds (..., rules)."""
        count = self.count[which]
        first = count.cumsum() - count
        at = (self.start[which] - first).repeat(count) + np.arange(count.sum())
        below = self.log_node[at] < log_bound.repeat(count, axis=-1)
        return np.add.reduceat(below, first, axis=-1, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Spacing:
    """A batch of rules, each for an integrand like g^(m-1) exp(-g / scale) near 0, up to `top`."""

    m: FloatArray
    scale: FloatArray
    top: FloatArray
    # These are per_log, per_root, per_wave and gain, in the shape (4, rules).
    coefficients: FloatArray

    def node_count(self) -> FloatArray:
        """The number of nodes of each rule, before rounding."""
        start, stop, y0 = self._ends()
        top_v = _position(stop, y0, self.coefficients)[0]
        bottom_v = _position(start, y0, self.coefficients)[0]
        return top_v - bottom_v

    def rules(self) -> Rules:
        """Place the nodes one unit apart in v, by Newton's method in y for all rules at once."""
        start, stop, y0 = self._ends()
        # The range is extended downwards by about one node, which is 1 / per_log in y.
        start -= 1 / self.coefficients[0]
        coarse_y = start[:, None] + (stop - start)[:, None] * COARSE_SHARES
        coarse_v = _position(coarse_y, y0[:, None], self.coefficients[:, :, None])[0]
        # Nodes are counted down from the top of a rule, so that none lies above it.
        top_v = coarse_v[:, -1]
        counts = np.ceil(top_v - coarse_v[:, 0]).astype(np.int64)
        rule = np.arange(len(counts)).repeat(counts)

        # The rules are set end to end on one axis, with a gap of 1 between them. One
        # interpolation in the coarse tables then gives a first guess for every node.
        rule_ends = (counts + 1).cumsum()
        coarse_place = coarse_v + (rule_ends - top_v)[:, None]
        place = np.arange(2.0, len(rule) + 2) + rule
        y = np.interp(place - TABLE_MARGIN, coarse_place.ravel(), coarse_y.ravel())
        target = (place - rule_ends[rule]) + top_v[rule]

        y0 = y0[rule]
        coefficients = self.coefficients.repeat(counts, axis=1)
        converged = False
        for limit in NEWTON_STEP_LIMITS:
            v, slope, log_g, stretch = _position(y, y0, coefficients)
            if converged:
                # A node's weight is d ln g / dv.
                return Rules(log_g, np.log(stretch / slope), counts.cumsum() - counts, counts)
            # The array of v becomes Newton's step, (v - target) / slope, in place.
            step = np.subtract(v, target, out=v)
            converged = bool(np.abs(step).max() < NEWTON_TOLERANCE)
            step /= slope
            y -= np.minimum(np.maximum(step, -limit), limit)
        raise ArithmeticError("the quadrature nodes did not converge")

    def _ends(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """y at both ends, and y₀."""
        log_top = np.log(self.top)
        log_scale = np.minimum(np.log(self.scale), log_top - np.log(4 + self.m))
        y0 = log_scale - THINNING_GAP
        # Near 0, the share of a gamma law below g is (g / scale)^m / Γ(m + 1).
        log_bottom = log_scale + (np.log(LOWER_TAIL) + special.gammaln(self.m + 1)) / self.m
        # Wright's ω solves ln g = y - exp(y₀ - y) for y.
        start = log_bottom + special.wrightomega(y0 - log_bottom)
        stop = log_top + special.wrightomega(y0 - log_top)
        return start, stop, y0


def _position(
    y: FloatArray, y0: FloatArray, coefficients: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """v, dv/dy, ln g and d ln g / dy."""
    per_log, per_root, per_wave, gain = coefficients
    thinning = np.exp(y0 - y)
    log_g = y - thinning
    amplitude = np.exp(0.5 * log_g)
    root = per_root * amplitude
    wave = gain * amplitude * amplitude
    position = per_log * (y - y0) + root + per_wave * np.log1p(wave)
    stretch = 1 + thinning
    slope = per_log + stretch * (0.5 * root + per_wave * wave / (1 + wave))
    return position, slope, log_g, stretch
