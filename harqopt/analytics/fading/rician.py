"""Links with a steady part: a line of sight, or no fading at all.

These are the `FadingLaw`s of `rice_k_db` without motion, and of `--fading none`.
"""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.fading.gaussian import GaussianRounds, with_line_of_sight


@dataclass(frozen=True)
class Rician:
    """A line of sight with `k_factor` times the scattered power, whose rounds correlate by `rho`.

    >>> round(float(Rician(10.0, 0.5, rounds=2).draw(10_000, np.random.default_rng(0)).mean()), 1)
    1.0
    """

    k_factor: float
    rho: float
    rounds: int

    def draw(self, packets: int, rng: np.random.Generator) -> FloatArray:
        return self.marginal(0, self.rounds).draw(packets, rng)

    def marginal(self, start: int, stop: int) -> GaussianRounds:
        correlation = np.where(np.eye(stop - start), 1.0, np.sqrt(self.rho))
        return with_line_of_sight(correlation, 1, self.k_factor)


@dataclass(frozen=True)
class Steady:
    """Every round has its mean SNR."""

    rounds: int

    def draw(self, packets: int, rng: np.random.Generator) -> FloatArray:
        return np.ones((self.rounds, packets))

    def marginal(self, start: int, stop: int) -> GaussianRounds:
        rounds = stop - start
        return GaussianRounds(1, np.zeros((rounds, rounds)), np.ones((1, 1, rounds)), np.ones(1))
