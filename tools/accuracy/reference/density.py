"""The density of u = ln x for a positive x, kept as piecewise polynomials of its logarithm."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from tools.accuracy.reference import kernels
from tools.accuracy.reference.kernels import TERMS

NODES = chebyshev.chebpts1(TERMS)
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(NODES, TERMS - 1))
TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, TERMS - 1 - n)) for n, row in enumerate(np.eye(TERMS))]
).T
# From Chebyshev coefficients to the value and the slope at the left end, then at the right.
_SIGNS, _SQUARES = (-1.0) ** np.arange(TERMS), np.arange(TERMS) ** 2.0
TO_ENDS = np.array([_SIGNS, -_SIGNS * _SQUARES, np.ones(TERMS), _SQUARES])
GAUSS_NODES, GAUSS_WEIGHTS = legendre.leggauss(8)

# The most nats that a piece may span, so that its loose end cannot spoil its exact one.
MAX_FALL = 70.0
MAX_ATTEMPTS = 500

LogDensity = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Resolution:
    """Everything that trades the reference's time for its accuracy."""

    tolerance: float = 3e-7  # of a piece's last coefficients
    ripple: float = 4e-4  # of a convolution's sum; see `kernels`
    depth: float = 155.0  # densities are followed down to exp(-depth)
    nodes: float = 1.0  # scales the number of values of the common factor


STANDARD = Resolution()
FINE = Resolution(tolerance=1e-9, ripple=4e-5, depth=190.0, nodes=1.4)


class Outline(NamedTuple):
    """What is known of x beforehand."""

    centre: float  # a typical value
    spread: float  # roughly the standard deviation
    power: float  # P(x < ε) is proportional to ε^power ...
    floor: float  # ... to all digits, once ln ε is below this

    def plus(self, other: "Outline") -> "Outline":
        return Outline(
            self.centre + other.centre,
            math.hypot(self.spread, other.spread),
            self.power + other.power,
            min(self.floor, other.floor),
        )


class Reach(NamedTuple):
    """How far down, in nats, a density is needed on each side, and how rare its condition is."""

    left: float
    right: float
    rarity: float = 0.0


@dataclass(frozen=True, eq=False)
class Density:
    """A log density of u = ln x. It holds from `start` to `stop`, and goes on straight beyond."""

    table: np.ndarray
    outline: Outline
    start: float
    stop: float
    peak: tuple[float, float]  # the mode and the height

    def __call__(self, u: np.ndarray) -> np.ndarray:
        return kernels.read(self.table, u.ravel()).reshape(u.shape)


def fit(function: LogDensity, outline: Outline, reach: Reach, tolerance: float) -> Density:
    """Follow a log density outward from its centre, in pieces as wide as the tolerance allows."""
    left, right = (list(_march(function, outline, reach, tolerance, side)) for side in (-1, 1))
    pieces = [*reversed(left), *right]
    (start, value, slope), last = left[-1].end(-1), right[-1].end(1)
    exact = start < outline.floor
    slope = outline.power if exact else max(slope, outline.power)
    flat = [0.0] * (TERMS - 2)
    table = [
        [start, start, 1, value, slope, *flat],
        *(
            [p.middle + p.half, p.middle, 1 / p.half, *(TO_POWERS @ p.series).tolist()]
            for p in pieces
        ),
        [math.inf, last[0], 1, *last[1:], *flat],
    ]
    height, mode = max(piece.peak for piece in pieces)
    return Density(np.array(table), outline, -math.inf if exact else start, last[0], (mode, height))


class _Piece(NamedTuple):
    middle: float
    half: float
    series: np.ndarray  # Chebyshev coefficients
    peak: tuple[float, float]  # the largest value at a node, and that node

    def end(self, side: int) -> tuple[float, float, float]:
        """The place, the value and the slope at the left (-1) or the right (1) end."""
        value, slope = (TO_ENDS[side + 1 : side + 3] @ self.series).tolist()
        return self.middle + side * self.half, value, slope / self.half


def _march(
    function: LogDensity, outline: Outline, reach: Reach, tolerance: float, side: int
) -> Iterator[_Piece]:
    """The pieces on one side of the centre, from the centre outward."""
    depth = reach.left if side == -1 else reach.right
    edge, half = math.log(outline.centre), min(3.5 * outline.spread / outline.centre, 1.0)
    # Failures in close succession mean noise in the function, which no narrower piece removes.
    leniency = 1.0
    for _ in range(MAX_ATTEMPTS):
        middle = edge + side * half
        u = middle + side * half * NODES
        values = function(u)
        high, low = max(listed := values.tolist()), min(listed)
        if not high - low < 1.5 * MAX_FALL:
            half *= 0.6
            continue
        series = TO_CHEBYSHEV @ values[::side]
        allowed = tolerance * leniency * kernels.slack(reach.rarity - high)
        error = abs(series[-1]) + abs(series[-2]) + 1e-300
        scale = 0.9 * (allowed / error) ** (1 / (TERMS - 2))
        if error > allowed:
            half, leniency = half * max(0.9 * scale, 0.4), leniency * 2
            continue
        yield (piece := _Piece(middle, half, series, (high, float(u[listed.index(high)]))))
        edge, value, slope = piece.end(side)
        if edge < outline.floor or (value < -depth and side * slope < 0):
            return
        fall = min(MAX_FALL / 1.5, max(depth + value, 0) + 5)
        half = min(half * min(scale, 2.5), fall / (2 * abs(slope) + 1e-9))
        leniency = max(leniency / 1.5, 1)
    raise ArithmeticError(f"no polynomial fits at u = {edge} of {outline}")


def add(f: Density, g: Density, reach: Reach, resolution: Resolution) -> Density:
    """The density of the sum of two independent variables."""
    a, b = f.outline, g.outline
    step = 0.4 * min(a.spread / a.centre, b.spread / b.centre, 0.5)
    rule, peaks = np.array([math.log(a.centre / b.centre), step]), (*f.peak, *g.peak)

    def log_density(u: np.ndarray) -> np.ndarray:
        # A piece that overshot far into the tail leaves a step that is much too fine for the next.
        rule[1] = max(rule[1], step / 16)
        return kernels.convolve(f.table, g.table, peaks, u, rule, resolution.ripple, reach.rarity)

    return fit(log_density, a.plus(b), reach, resolution.tolerance)


class Distribution:
    """Both tails of a density, each summed from its own end and so with relative accuracy."""

    def __init__(self, density: Density) -> None:
        self.density = density
        ends = density.table[:-1, 0]
        # Strips over which the density changes by a few nats, which Gauss's rule takes exactly.
        counts = 4 + np.abs(np.diff(density(ends))).astype(int) // 2
        self.edges = np.interp(np.arange(counts.sum() + 1), np.r_[0, counts.cumsum()], ends)
        strips = self._mass(self.edges[:-1], self.edges[1:])
        self._below = np.cumsum(np.r_[self._left_tail(ends[:1]), strips])
        self._above = np.r_[np.cumsum(strips[::-1])[::-1], 0]
        self.total = self._below[-1]
        if abs(self.total - 1) > 1e-6:
            raise ArithmeticError(f"a density's mass is {self.total}: {density.outline}")

    def below(self, u: np.ndarray) -> np.ndarray:
        """P(ln x < u)."""
        inside, strip = self._locate(u)
        mass = self._below[strip] + self._mass(self.edges[strip], inside)
        return np.where(u < inside, self._left_tail(np.minimum(u, inside)), mass) / self.total

    def above(self, u: np.ndarray) -> np.ndarray:
        """P(ln x > u)."""
        inside, strip = self._locate(u)
        mass = (self._above[strip + 1] + self._mass(inside, self.edges[strip + 1])) / self.total
        return np.where(u < inside, 1 - self.below(u), mass)

    def _locate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inside = np.clip(u, self.edges[0], self.edges[-1])
        return inside, np.searchsorted(self.edges[1:-1], inside)

    def _left_tail(self, u: np.ndarray) -> np.ndarray:
        slope = self.density.table[0, 4]
        return np.exp(self.density(u)) / slope

    def _mass(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        half = (stop - start) / 2
        u = start[..., None] + half[..., None] * (1 + GAUSS_NODES)
        return half * (np.exp(self.density(u)) @ GAUSS_WEIGHTS)
