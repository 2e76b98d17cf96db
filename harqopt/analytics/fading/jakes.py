"""The fading of a moving terminal."""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from harqopt._arrays import FloatArray
from harqopt.errors import InputError


@dataclass(frozen=True)
class Jakes:
    """A gain is the mean square of 2m Gaussian processes with the correlation J0(2π f_D Δt).

    `doppler` is the largest Doppler shift times the time between two rounds, f_D · rtt.

    >>> Jakes(1.5, 0.1, rounds=4).draw(10, np.random.default_rng(0)).shape
    (4, 10)
    """

    m: float
    doppler: float
    rounds: int

    def __post_init__(self) -> None:
        if not has_jakes_form(self.m):
            raise InputError(
                f"m is {self.m:g}, but Jakes fading needs 2m to be an integer. Use a constant rho "
                "instead."
            )

    def draw(self, packets: int, rng: np.random.Generator) -> FloatArray:
        lag = np.subtract.outer(np.arange(self.rounds), np.arange(self.rounds))
        # Slow fading makes the matrix singular, which Cholesky would refuse.
        variance, axes = np.linalg.eigh(j0(2 * np.pi * self.doppler * lag))
        root = (axes * np.sqrt(np.maximum(variance, 0))) @ axes.T
        processes = round(2 * self.m)
        gains = np.zeros((self.rounds, packets))
        for _ in range(processes):
            gains += (root @ rng.standard_normal((self.rounds, packets))) ** 2
        return gains / processes


def has_jakes_form(m: float) -> bool:
    """Whether Nakagami fading of order m is a sum of squared Gaussian processes.

    >>> has_jakes_form(1.5), has_jakes_form(0.7)
    (True, False)
    """
    return float(2 * m).is_integer()
