"""Trapezoid rules for integrands that resemble a gamma density times a wave.

The nodes are evenly spaced in

    v = per_log · y + per_root · √g + per_wave · ln(1 + gain · g),    ln g = y - exp(y₀ - y).

The first term resolves powers of g, the second Gaussian peaks in the amplitude √g, and the third
the wave. Below y₀ the nodes thin out double-exponentially, so that g^0.3 needs few of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray

# The share of the integrand left out towards g = 0: that of a rounding error.
LOWER_TAIL = 1e-16
# ln(scale) - y₀: thinning out nearer to the scale saves nodes and costs accuracy.
THINNING_GAP = 1.5
# Newton's method stops one step after every node is this near its place, in steps.
NEWTON_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Spacing:
    """A batch of rules, each for an integrand like g^(m-1) exp(-g / scale) near 0, up to `top`."""

    m: FloatArray
    scale: FloatArray
    top: FloatArray
    per_log: FloatArray
    per_root: FloatArray
    per_wave: FloatArray
    gain: FloatArray

    def span(self) -> FloatArray:
        """The number of nodes of each rule, before rounding."""
        start, stop, y0 = self._ends()
        shape = np.array([y0, self.per_log, self.per_root, self.per_wave, self.gain])
        return _position(stop, shape)[0] - _position(start, shape)[0]

    def rules(self) -> tuple[FloatArray, FloatArray, list[slice]]:
        """All rules end to end: ln g, the logs of the weights for d ln g, and each rule's slice."""
        start, stop, y0 = self._ends()
        shape = np.array([y0, self.per_log, self.per_root, self.per_wave, self.gain])
        first, last = _position(np.array([start, stop]), shape)[0]
        counts = np.ceil(last - first).astype(np.int64) + 1
        ends = np.cumsum(counts)
        # Counted down from the top, so that no node lies above it.
        target = np.arange(1, ends[-1] + 1) + np.repeat(last - ends, counts)
        floor, stop = np.repeat(start - 1 / self.per_log, counts), np.repeat(stop, counts)
        shape = np.repeat(shape, counts, axis=1)
        y = np.minimum(_overestimate(target, floor, shape), stop)
        residual = np.inf
        while True:
            position, slope, log_g, stretch = _position(y, shape)
            if not residual > NEWTON_TOLERANCE:
                break
            position -= target
            residual = np.abs(position).max()
            y = np.maximum(y - position / slope, floor)
        slices = [slice(a, b) for a, b in zip((ends - counts).tolist(), ends.tolist(), strict=True)]
        return log_g, np.log(stretch / slope), slices

    def _ends(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """y at both ends, and y₀."""
        log_top = np.log(self.top)
        log_scale = np.minimum(np.log(self.scale), log_top - np.log(4 + self.m))
        y0 = log_scale - THINNING_GAP
        depth = -THINNING_GAP - (np.log(LOWER_TAIL) + special.gammaln(self.m + 1)) / self.m
        start = y0 - np.where(depth > 1, np.log(np.maximum(depth, 1)), depth - 1)
        return start, log_top + np.exp(y0 - log_top), y0


def _position(
    y: FloatArray, shape: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """v, dv/dy, ln g and d ln g / dy."""
    y0, per_log, per_root, per_wave, gain = shape
    thinning = np.exp(y0 - y)
    log_g = y - thinning
    amplitude = np.exp(0.5 * log_g)
    root, wave = per_root * amplitude, gain * amplitude * amplitude
    position = per_log * (y - y0) + root + per_wave * np.log1p(wave)
    stretch = 1 + thinning
    slope = per_log + stretch * (0.5 * root + per_wave * wave / (1 + wave))
    return position, slope, log_g, stretch


def _overestimate(target: FloatArray, floor: FloatArray, shape: FloatArray) -> FloatArray:
    """The least y at which one term alone reaches the target: Newton's method starts there."""
    y0, per_log, per_root, per_wave, gain = shape
    rise = target - per_log * (floor - y0)
    with np.errstate(divide="ignore", over="ignore"):
        log_g = np.minimum(2 * np.log(rise / per_root), np.log(np.expm1(rise / per_wave) / gain))
    return np.asarray(np.minimum(y0 + target / per_log, np.maximum(log_g, y0) + 1))
