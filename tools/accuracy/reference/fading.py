"""The density of what one link delivers in a run of rounds: x = Σ ln(1 + γ_l), or Σ γ_l.

Given the common factor T, the rounds are independent with γ_l = θ_l a_l², where 2 a_l² is
noncentral chi-square. The amplitude a_l lies within about ±1 of √(m + s²), where s = √(c T). So
the rounds are convolved for each of a set of values of s, and the results are mixed:

- up to s = NEAR, by one Gauss rule, fine enough for the longest run;
- beyond, where ρ close to 1 would need thousands of nodes, the conditional densities are all
  nearly Gaussian. A few are computed, and the rest are interpolated in standard units.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import special

from tools.accuracy.reference.density import Density, Outline, Reach, Resolution, add, fit

NEAR = 10.0
# A band of interpolation spans this much of ln s at most, with this many computed densities.
BAND_WIDTH, BAND_NODES = 1.3, 12
# Standard deviations of a conditional density that can matter, before the prior shifts it.
WINDOW = 9.0
# Conditional densities go this many nats deeper than their mixture, whose ends then stay smooth.
SPARE_DEPTH = 12.0

Run = tuple[float, ...]  # the mean SNR of each round, linear
gauss_legendre = cache(special.roots_legendre)


@dataclass(frozen=True)
class Accumulator:
    """What a round adds to x: its SNR with Chase combining, else its information in nats."""

    chase: bool

    def gain(self, snr):
        return snr if self.chase else np.log1p(snr)

    def elasticity(self, snr):
        """d gain / d ln snr."""
        return snr if self.chase else snr / (1 + snr)

    def common_level(self, scales: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The ln y at which Σ gain(scale_l y) = e^u."""
        if self.chase:
            return u - math.log(scales.sum())
        # The sum is convex in ln y, so Newton's method falls to the root from any point above.
        x = np.exp(u)
        level = np.log(np.expm1(np.minimum(x / len(scales), 300)) / scales.min())
        if scales.min() == scales.max():
            return level
        for _ in range(100):
            snr = np.exp(level)[:, None] * scales
            step = (self.gain(snr).sum(axis=1) - x) / self.elasticity(snr).sum(axis=1)
            level = np.minimum(level - step, 300)
            if np.all((np.abs(step) < 1e-11) | (level == 300)):
                return level
        raise ArithmeticError("Newton's method does not converge")

    def moments(self, scales: np.ndarray, m: float, s):
        """Roughly the mean and the standard deviation of x given s; smooth in s."""
        mean, variance = m + s**2, m + 2 * s**2
        snr = np.multiply.outer(mean, scales)
        spread = np.sqrt((self.elasticity(snr) ** 2).sum(axis=-1) * variance) / mean
        return self.gain(snr).sum(axis=-1), spread

    def outline(self, scales: np.ndarray, m: float, s: float = 0.0) -> Outline:
        centre, spread = self.moments(scales, m, s)
        floor = math.log(min(scales.min() / (1 + s**2 / m), 1 / (1 + m))) - 18
        return Outline(float(centre), float(spread), m * len(scales), floor)


def log_power_density(level: np.ndarray, m: float, s: float) -> np.ndarray:
    """The log density of ln a², where a² ~ Gamma(m + Poisson(s²))."""
    power = np.exp(level)
    argument = 2 * s * np.sqrt(power)
    values, large = m * level - power - s**2 - math.lgamma(m), argument > 1
    values[~large] += np.log(special.hyp0f1(m, argument[~large] ** 2 / 4))
    if large.any():
        bessel = np.log(special.ive(m - 1, np.minimum(argument[large], 1e9)))
        values[large] = (m + 1) / 2 * level[large] - (m - 1) * math.log(s) + bessel
        values[large] -= (np.sqrt(power[large]) - s) ** 2
    return values


class Conditional:
    """The runs of a link, given one value of s."""

    def __init__(self, link: "Fading", s: float, reach: Reach) -> None:
        self.link, self.s, self.reach = link, s, reach
        self._known: dict[Run, Density] = {}

    def density(self, run: Run) -> Density:
        if run not in self._known:
            if len(run) == 1:
                found = self.link.locked(self.link.scales(run), self.s, self.reach)
            else:
                parts = self.density(run[:-1]), self.density(run[-1:])
                found = add(*parts, self.reach, self.link.resolution)
            self._known[run] = found
        return self._known[run]


class Band:
    """Conditional densities for any s from `low` to `high`, by interpolation in ln s."""

    def __init__(self, link: "Fading", low: float, high: float) -> None:
        self.link, self.low, self.high = link, low, high
        count = round(BAND_NODES * link.resolution.nodes)
        angles = np.pi * (np.arange(count) + 0.5) / count
        self.nodes = math.sqrt(low * high) * (high / low) ** (np.cos(angles) / 2)
        self.weights = (-1.0) ** np.arange(count) * np.sin(angles)
        rarity = max(-float(link.log_prior(self.nodes).max()) - math.log(high), 0)
        reach = link.reach(low, rarity)._replace(right=link.reach(high, rarity).right)
        self.conditionals = [Conditional(link, s, reach) for s in self.nodes]

    def log_density(self, run: Run, u: np.ndarray, s: np.ndarray) -> np.ndarray:
        """At the pairs (u, s); -inf so far out that some computed density has ended."""
        centre, unit = self._standard(run, s)
        z = (u - centre) / unit
        shares = self.weights[:, None] / (np.log(s / self.nodes[:, None]) + 1e-300)
        shares /= shares.sum(axis=0)
        values, known = np.zeros(len(z)), np.ones(len(z), dtype=bool)
        centres, units = self._standard(run, self.nodes)
        for conditional, share, at, scale in zip(
            self.conditionals, shares, centres, units, strict=True
        ):
            density, there = conditional.density(run), at + scale * z
            known &= (there >= density.start) & (there <= density.stop)
            values += share * (density(there) + math.log(scale))
        return np.where(known, values - np.log(unit), -np.inf)

    def _standard(self, run: Run, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centre, spread = self.link.accumulator.moments(self.link.scales(run), self.link.m, s)
        return np.log(centre), spread / centre


class Fading:
    """A link of Nakagami order m and power correlation ρ, for runs of up to `rounds` rounds."""

    def __init__(
        self, m: float, rho: float, rounds: int, accumulator: Accumulator, resolution: Resolution
    ) -> None:
        self.m, self.rho, self.accumulator, self.resolution = m, rho, accumulator, resolution
        self.depth = resolution.depth + SPARE_DEPTH
        self.scatter = (1 - rho) / (1 + math.sqrt(rho))  # 1 - λ², without cancellation
        self._known: dict[Run, Density] = {}
        if 0 < rho < 1:
            self.c = math.sqrt(rho) / self.scatter
            rare = math.exp(-self.depth)
            least = math.sqrt(self.c * special.gammaincinv(m, rare))
            most = math.sqrt(self.c * special.gammainccinv(m, rare))
            self.near = self._near(min(most, NEAR), rounds)
            least = max(least, NEAR)
            count = max(math.ceil(math.log(most / least) / BAND_WIDTH), 0)
            edges = np.geomspace(least, most, count + 1)
            self.bands = [Band(self, low, high) for low, high in pairwise(edges)]
        elif rho == 0:
            self.independent = Conditional(self, 0.0, Reach(self.depth, self.depth))

    def density(self, run: Run) -> Density:
        """The density of x over the rounds of `run`."""
        if run not in self._known:
            if self.rho == 1 or len(run) == 1:
                found = self.locked(np.array(run) / self.m, 0.0, Reach(self.depth, self.depth))
            else:
                found = self.independent.density(run) if self.rho == 0 else self._mixture(run)
            self._known[run] = found
        return self._known[run]

    def scales(self, run: Run) -> np.ndarray:
        """θ of each round."""
        return np.array(run) * self.scatter / self.m

    def locked(self, scales: np.ndarray, s: float, reach: Reach) -> Density:
        """The density of x when all rounds have one amplitude: a change of variable."""

        def log_density(u: np.ndarray) -> np.ndarray:
            level = self.accumulator.common_level(scales, u)
            slope = self.accumulator.elasticity(np.exp(level)[:, None] * scales).sum(axis=1)
            return log_power_density(level, self.m, s) + u - np.log(slope)

        outline = self.accumulator.outline(scales, self.m, s)._replace(power=self.m)
        return fit(log_density, outline, reach, self.resolution.tolerance / 4)

    def log_prior(self, s: np.ndarray) -> np.ndarray:
        """The log density of s."""
        t = s**2 / self.c
        return self.m * np.log(t) - t - math.lgamma(self.m) + np.log(2 / s)

    def reach(self, s: float, rarity: float) -> Reach:
        """How deep the density given s matters: further out, another s explains x far better."""
        left = (WINDOW + 1.5 * self.m / s) ** 2 / 2 if s**2 > 25 + 2 * self.m else math.inf
        right = (WINDOW + math.sqrt(self.m + 2 * s**2) / self.c) ** 2 / 2 * (1 + 1 / self.c)
        return Reach(min(left, self.depth - rarity), min(right, self.depth - rarity), rarity)

    def _near(self, most: float, rounds: int) -> list[tuple[float, Conditional]]:
        """Log weights and nodes of a Gauss-Jacobi rule in T, for s up to `most`."""
        # Given x, s spreads by about 0.7 / √(rounds + 1 / c), and by a third less when m is large.
        count = 6 + min(2 + 0.2 * self.m, 3) * most * math.sqrt(rounds + 1 / self.c)
        # The rule's weight takes only the singular part of T^(m - 1).
        whole = max(math.floor(self.m - 0.3), 0)
        singular = self.m - whole
        nodes, weights = special.roots_jacobi(round(count * self.resolution.nodes), 0, singular - 1)
        half = most**2 / self.c / 2
        t = half * (1 + nodes)
        log_weights = np.log(weights * half**singular) + whole * np.log(t) - t - math.lgamma(self.m)
        return [
            (log_weight, Conditional(self, s, self.reach(s, -log_weight)))
            for log_weight, s in np.column_stack([log_weights, np.sqrt(self.c * t)]).tolist()
            if log_weight > -self.depth
        ]

    def _mixture(self, run: Run) -> Density:
        near = [(log_weight, conditional.density(run)) for log_weight, conditional in self.near]

        def log_density(u: np.ndarray) -> np.ndarray:
            total, low, high = self._far(run, u), u.min(), u.max()
            for log_weight, part in near:
                if part.start < high and part.stop > low:
                    known = (u >= part.start) & (u <= part.stop)
                    total += np.exp(log_weight + part(u), where=known, out=np.zeros(len(u)))
            return np.log(total + 1e-300)

        floor = self.accumulator.outline(self.scales(run), self.m, NEAR).floor
        outline = self.accumulator.outline(np.array(run) / self.m, self.m)._replace(floor=floor)
        reach = Reach(self.resolution.depth, self.resolution.depth)
        return fit(log_density, outline, reach, self.resolution.tolerance)

    def _far(self, run: Run, u: np.ndarray) -> np.ndarray:
        """The part of the density that comes from s beyond NEAR: a scan, then Gauss's rule."""
        if not self.bands:
            return np.zeros(len(u))
        amplitude = np.exp(self.accumulator.common_level(self.scales(run), u) / 2)[:, None]
        span = self.bands[0].low, self.bands[-1].high
        low = np.clip(amplitude * self.c / (1 + self.c) - WINDOW, *span)
        high = np.clip(amplitude + WINDOW, *span)
        if np.all(low == high):
            return np.zeros(len(u))
        scan = low + (high - low) * np.linspace(0, 1, 25)
        values = self._joint(run, u, scan)
        matters = values >= values.max(axis=1, keepdims=True) - 22
        step = (high - low) / 24
        first = np.where(matters, scan, np.inf).min(axis=1, keepdims=True) - step
        last = np.where(matters, scan, 0).max(axis=1, keepdims=True) + step
        low, high = np.maximum(first, low), np.minimum(last, high)
        nodes, weights = gauss_legendre(round(40 * self.resolution.nodes))
        half = (high - low) / 2
        return (half * np.exp(self._joint(run, u, low + half * (1 + nodes)))) @ weights

    def _joint(self, run: Run, u: np.ndarray, s: np.ndarray) -> np.ndarray:
        """The joint log density, with a row of s for each u."""
        u, values = np.broadcast_to(u[:, None], s.shape), np.full(s.shape, -np.inf)
        for band in self.bands:
            if (inside := (s >= band.low) & (s <= band.high)).any():
                values[inside] = band.log_density(run, u[inside], s[inside])
        return values + self.log_prior(s)
