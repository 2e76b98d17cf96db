"""Trapezoid rules for integrands that resemble a gamma density times a wave.

The nodes are evenly spaced in

    v = per_log · y + per_root · √g + per_wave · ln(1 + gain · g),    ln g = y - exp(y₀ - y).

The first term resolves powers of g, the second Gaussian peaks in the amplitude √g, and the third
the wave. Below y₀ the nodes thin out double-exponentially, so that g^0.3 needs few of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray, IntArray

# The share of the integrand left out towards g = 0: that of a rounding error.
LOWER_TAIL = 1e-16
# ln(scale) - y₀: thinning out nearer to the scale saves nodes and costs accuracy.
THINNING_GAP = 1.0
# Where a rule is tabulated, as shares of its range; more points save steps of Newton's method.
COARSE = np.linspace(0, 1, 32)
# The longest steps in y, which shrink so that it cannot cycle; and how near its place in v every
# node must be before the last step, which squares that error.
NEWTON_LIMITS, NEWTON_TOLERANCE = (2 * 0.8 ** np.arange(60)).tolist(), 1e-6
# The log weight of a node that must not count, whatever the tilt.
NO_WEIGHT = -1e9


@dataclass(frozen=True, eq=False)
class Rules:
    """Rules end to end: the nodes' ln g, and the logs of their weights for d ln g."""

    log_node: FloatArray
    log_weight: FloatArray
    start: IntArray
    count: IntArray

    @classmethod
    def merged(cls, parts: list["Rules"], places: IntArray) -> "Rules":
        """All the rules of `parts`, of which the i-th goes to `places[i]`."""
        log_node, log_weight, _, count = (
            np.concatenate(arrays)
            for arrays in zip(*(vars(p).values() for p in parts), strict=True)
        )
        order = places.argsort()
        return cls(log_node, log_weight, (count.cumsum() - count)[order], count[order])

    def padded(self, which: IntArray, width: int = 0) -> tuple[FloatArray, FloatArray]:
        """Some rules as rows of one `width`, or whole; the shorter ones end in weightless nodes."""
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
    density: FloatArray  # per_log, per_root, per_wave and gain, along the first axis

    def span(self) -> FloatArray:
        """The number of nodes of each rule, before rounding."""
        start, stop, y0 = self._ends()
        return _position(stop, y0, self.density)[0] - _position(start, y0, self.density)[0]

    def rules(self) -> Rules:
        # A coarse table of every rule, the rules set end to end in v, starts Newton's method.
        start, stop, y0 = self._ends()
        start -= 1 / self.density[0]
        coarse_y = start[:, None] + (stop - start)[:, None] * COARSE
        coarse_v = _position(coarse_y, y0[:, None], self.density[:, :, None])[0]
        # Counted down from the top, so that no node lies above it.
        last = coarse_v[:, -1]
        counts = np.ceil(last - coarse_v[:, 0]).astype(np.int64)
        ends = (counts + 1).cumsum()
        owner = np.arange(len(counts)).repeat(counts)
        place = np.arange(2.0, len(owner) + 2) + owner
        y = np.interp(place - 1e-6, (coarse_v + (ends - last)[:, None]).ravel(), coarse_y.ravel())
        target = (place - ends[owner]) + last[owner]
        y0, density, converged = y0[owner], self.density.repeat(counts, axis=1), False
        for limit in NEWTON_LIMITS:
            miss, slope, log_g, stretch = _position(y, y0, density)
            if converged:
                return Rules(log_g, np.log(stretch / slope), counts.cumsum() - counts, counts)
            miss -= target
            converged = bool(np.abs(miss).max() < NEWTON_TOLERANCE)
            miss /= slope
            y -= np.minimum(np.maximum(miss, -limit), limit)
        raise ArithmeticError("the quadrature nodes did not converge")

    def _ends(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """y at both ends, and y₀."""
        log_top = np.log(self.top)
        log_scale = np.minimum(np.log(self.scale), log_top - np.log(4 + self.m))
        y0 = log_scale - THINNING_GAP
        log_bottom = log_scale + (np.log(LOWER_TAIL) + special.gammaln(self.m + 1)) / self.m
        start, stop = (end + special.wrightomega(y0 - end) for end in (log_bottom, log_top))
        return start, stop, y0


def _position(
    y: FloatArray, y0: FloatArray, density: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """v, dv/dy, ln g and d ln g / dy."""
    per_log, per_root, per_wave, gain = density
    thinning = np.exp(y0 - y)
    log_g = y - thinning
    amplitude = np.exp(0.5 * log_g)
    root, wave = per_root * amplitude, gain * amplitude * amplitude
    position = per_log * (y - y0) + root + per_wave * np.log1p(wave)
    stretch = 1 + thinning
    slope = per_log + stretch * (0.5 * root + per_wave * wave / (1 + wave))
    return position, slope, log_g, stretch
