"""The paper's law: Nakagami-m fading whose rounds share one common factor."""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray


@dataclass(frozen=True)
class Nakagami:
    """The model of `channel`, with a λ for each round.

    Each packet draws its common factor T ~ Gamma(m, 1). Round l is then (1 - λ_l²) / 2m times
    a noncentral chi-square with 2m degrees of freedom and noncentrality 2 λ_l² T / (1 - λ_l²).

    >>> gains = Nakagami(2.0, (1.0, 1.0, 1.0)).draw(5, np.random.default_rng(0))
    >>> bool((gains == gains[0]).all())  # at λ = 1 a packet keeps one gain
    True
    """

    m: float
    lam: tuple[float, ...]

    def draw(self, packets: int, rng: np.random.Generator) -> FloatArray:
        m, common = self.m, rng.standard_gamma(self.m, packets)
        gains = np.empty((len(self.lam), packets))
        for gain, shared in zip(gains, np.square(self.lam), strict=True):
            if shared == 1:
                gain[:] = common / m
            else:
                centre = 2 * shared / (1 - shared) * common
                gain[:] = (1 - shared) / (2 * m) * rng.noncentral_chisquare(2 * m, centre)
        return gains
