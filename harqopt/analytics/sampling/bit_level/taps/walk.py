"""Metropolis proposals that move a channel's coordinates part of the way to a fresh draw."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, Singles
from harqopt.analytics.sampling.bit_level.taps.channels import Coordinates

# The step is tuned until this share of the proposals is accepted. Longer steps are refused more.
ACCEPTED_SHARE = 0.3
# One tuning changes the logarithm of the step by this many times the miss of that share.
TUNING_GAIN = 3.0
# `fitted` follows a sample only where it departs by this many standard errors. With fewer, noise in
# the many coordinates that do not matter would have every long step refused.
SIGNIFICANT_ERRORS = 6.0
# A fitted variance is taken as this much larger, since one that is too small traps the walk.
VARIANCE_MARGIN = 1.2
# No fitted variance is less than this share of the one that it replaces.
MIN_VARIANCE_SHARE = 1e-10


@dataclass(frozen=True, eq=False)
class Walk:
    """Proposals that leave a complex Gaussian law unchanged (preconditioned Crank-Nicolson).

        x' = mean + √(1 - step²) · (x - mean) + step · deviation · noise

    So the ratio that accepts them is that of a target's density over this law's.

    Attributes:
        mean, deviation: of each coordinate, (dimensions, 1).
        step: from 0 to 1, which gives a fresh draw.
    """

    mean: Coordinates
    deviation: Singles
    step: float = 1.0

    def draw(self, count: int, rng: np.random.Generator) -> Coordinates:
        """Draws of the Gaussian law."""
        return self.mean + self._noise(count, 1.0, rng)

    def proposed(self, coordinates: Coordinates, rng: np.random.Generator) -> Coordinates:
        kept = float(np.sqrt(1 - self.step**2))
        proposal = self._noise(coordinates.shape[1], self.step, rng)
        proposal += kept * coordinates
        proposal += (1 - kept) * self.mean
        return proposal

    def log_density(self, coordinates: Coordinates) -> FloatArray:
        """That of the Gaussian law, up to a constant that all walks share."""
        log_volume = 2 * float(np.log(self.deviation).sum(dtype=np.float64))
        return -squared_norm((coordinates - self.mean) * (1 / self.deviation)) - log_volume

    def tuned(self, accepted: BoolArray) -> Self:
        """With a longer step if many proposals were accepted, and a shorter one if few were."""
        factor = np.exp(TUNING_GAIN * (accepted.mean() - ACCEPTED_SHARE))
        return replace(self, step=min(float(self.step * factor), 1.0))

    def fitted(self, sample: Coordinates) -> Self:
        """With a sample's mean and variance, in the coordinates where they clearly differ."""
        threshold = SIGNIFICANT_ERRORS / np.sqrt(sample.shape[1])
        mean = sample.mean(axis=1, keepdims=True)
        has_moved = np.abs(mean - self.mean) > threshold * sample.std(axis=1, keepdims=True)
        mean = np.where(has_moved, mean, self.mean)
        share = (np.abs((sample - mean) / self.deviation) ** 2).mean(axis=1, keepdims=True)
        share = np.maximum(share, MIN_VARIANCE_SHARE)
        share = np.where(np.abs(np.log(share)) > threshold, VARIANCE_MARGIN * share, 1)
        deviation = (self.deviation * np.sqrt(share)).astype(np.float32)
        return replace(self, mean=mean, deviation=deviation)

    def _noise(self, count: int, size: float, rng: np.random.Generator) -> Coordinates:
        parts = rng.standard_normal((len(self.mean), 2 * count), dtype=np.float32)
        parts *= float(size / np.sqrt(2)) * self.deviation
        return parts.view(np.complex64)


def standard_walk(dimensions: int) -> Walk:
    """The walk of independent coordinates with the mean 0 and the variance 1."""
    return Walk(np.zeros((dimensions, 1), np.complex64), np.ones((dimensions, 1), np.float32))


def squared_norm(coordinates: Coordinates) -> FloatArray:
    """Σ |x|² of each channel."""
    parts = np.ascontiguousarray(coordinates).view(np.float32)
    sums = np.square(parts).sum(axis=0, dtype=np.float64)
    return np.asarray(sums[::2] + sums[1::2])
