"""The paper's law: Nakagami-m fading whose rounds share one common factor.

The exact model needs only its parameters. This `FadingLaw` draws it, for simulation and sampling.
"""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.fading.gamma import gamma_from_normal
from harqopt.analytics.fading.law import Moments, MomentsAlong, Tilted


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
        m = self.m
        common = rng.standard_gamma(self.m, packets)
        gains = np.empty((len(self.lam), packets))
        for gain, shared in zip(gains, np.square(self.lam), strict=True):
            if shared == 1:
                gain[:] = common / m
            else:
                centre = 2 * shared / (1 - shared) * common
                gain[:] = (1 - shared) / (2 * m) * rng.noncentral_chisquare(2 * m, centre)
        return gains

    def marginal(self, start: int, stop: int) -> "Nakagami":
        return Nakagami(self.m, self.lam[start:stop])

    @property
    def dimensions(self) -> int:
        """One normal draws T, and the others are those of `_noncentral_gamma`."""
        return 1 + len(self.lam) * (2 if self.m >= 0.5 else 4)

    def tilted(self, tilt: FloatArray) -> Tilted:
        """The gains under each row t of `tilt`, (k, rounds).

        The law keeps its form. With s_l = 1 / (1 + t_l (1 - λ_l²) / m), round l's own scale shrinks
        by s_l, and its part of T by s_l². The scale of T becomes u = 1 / (1 + Σ t_l s_l λ_l² / m),
        and Z = (u Π s_l)^m.
        """
        m = self.m
        log_normaliser, own, shared = self._scales(tilt)
        covariance = m * shared[:, :, None] * shared[:, None, :]
        covariance += m * (own * (own + 2 * shared))[:, :, None] * np.eye(len(self.lam))

        def gains(normals: FloatArray, slots: IntArray) -> FloatArray:
            centre = shared[slots].T[:, :, None] * gamma_from_normal(m, normals[0])
            return _noncentral_gamma(m, own[slots].T[:, :, None], centre, normals[1:])

        return Tilted(log_normaliser, m * (own + shared), covariance, gains)

    def along(self, direction: FloatArray) -> MomentsAlong:
        def moments(multiple: FloatArray) -> Moments:
            log_normaliser, own, shared = self._scales(multiple[:, :, None] * direction[:, None])
            return Moments(log_normaliser, self.m * (own + shared), self.m * (own + shared) ** 2)

        return moments

    def _scales(self, tilt: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Under tilts (..., rounds): ln Z, and each round's own scale and its scale of T."""
        m, share = self.m, np.square(self.lam)
        shrink = 1 / (1 + tilt * (1 - share) / m)
        common_scale = 1 / (1 + (tilt * shrink) @ share / m)
        log_normaliser = m * (np.log(shrink).sum(axis=-1) + np.log(common_scale))
        own = shrink * (1 - share) / m
        shared = shrink**2 * share / m * common_scale[..., None]
        return log_normaliser, own, shared


def _noncentral_gamma(
    m: float, scale: FloatArray, centre: FloatArray, normals: FloatArray
) -> FloatArray:
    """scale · Gamma(m + Poisson(centre / scale)) as a smooth function of normal variables.

    Quasi-random points need that smoothness. From m = 0.5 up, the variable is one squared normal
    with a mean, plus a central Gamma(m - 0.5). That takes two normals for each round.
    Below m = 0.5 it takes four.
    """
    first, second, *more = normals.reshape(-1, *centre.shape)
    if m >= 0.5:
        squared = (np.sqrt(centre) + np.sqrt(scale / 2) * first) ** 2
        return np.asarray(squared + scale * gamma_from_normal(m - 0.5, second))
    # The Poisson count is 0 until its first arrival, and has two degrees of freedom after that.
    after_arrival = centre - scale * gamma_from_normal(1.0, more[0])
    squared = (np.sqrt(np.maximum(after_arrival, 0)) + np.sqrt(scale / 2) * first) ** 2
    squared += scale / 2 * more[1] ** 2
    return np.asarray((after_arrival > 0) * squared + scale * gamma_from_normal(m, second))
