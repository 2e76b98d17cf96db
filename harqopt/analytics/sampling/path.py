"""The fading that one receiver hears: some rounds of one link, then perhaps the rest of another.

The destination hears the source until the relay takes over. A `Path` joins the two links' laws into
one, so that the sampler can tilt and draw all rounds together.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.fading.law import FadingLaw, Moments, MomentsAlong, Tilted
from harqopt.analytics.sampling.points import SLOTS, normals

# These values of x are tried in the tail bounds e^-x. The tightest bound is kept.
TAIL_EXPONENTS = np.arange(8.0, 36.0, 2.0)
# A bound on a gain tries these tilts, times 1 over its standard deviation. Finer steps or a wider
# range would tighten it a little, and any of them gives a true bound.
TAIL_TILTS = np.geomspace(3.0, 1e4, 16)
# A round that hardly fades counts with this standard deviation, which keeps its tilts finite.
_MIN_DEVIATION = 1e-6


class Leg(NamedTuple):
    """The rounds from `start` up to `stop` of one link."""

    law: FadingLaw
    start: int
    stop: int


class Path:
    """Independent legs, end to end. It is a `Marginal`, and `stream` picks its random numbers."""

    def __init__(self, legs: tuple[Leg, ...], stream: int) -> None:
        self.stream = stream
        self.rounds = legs[-1].stop
        self._legs = [(law.marginal(start, stop), slice(start, stop)) for law, start, stop in legs]
        self.dimensions = sum(marginal.dimensions for marginal, _ in self._legs)
        self.plain = self.tilted(np.zeros((1, self.rounds)))

    def tilted(self, tilt: FloatArray) -> Tilted:
        """The gains under each row of `tilt`, (k, rounds). The legs stay independent."""
        parts = [marginal.tilted(tilt[:, rounds]) for marginal, rounds in self._legs]
        if len(parts) == 1:
            return parts[0]
        covariance = np.zeros((len(tilt), self.rounds, self.rounds))
        for part, (_, rounds) in zip(parts, self._legs, strict=True):
            covariance[:, rounds, rounds] = part.covariance

        def gains(normals: FloatArray, slots: IntArray) -> FloatArray:
            drawn = np.empty((self.rounds, *normals.shape[1:]))
            for part, (marginal, rounds) in zip(parts, self._legs, strict=True):
                own, normals = np.split(normals, [marginal.dimensions])
                if len(own):
                    drawn[rounds] = part.gains(own, slots)
                else:  # This leg does not fade.
                    drawn[rounds] = part.mean.T[:, :1, None]
            return drawn

        log_normaliser = np.sum([part.log_normaliser for part in parts], axis=0)
        return Tilted(log_normaliser, np.hstack([part.mean for part in parts]), covariance, gains)

    def along(self, direction: FloatArray) -> MomentsAlong:
        """The moments under multiples of each row of `direction`, (k, rounds)."""
        of_legs = [marginal.along(direction[:, rounds]) for marginal, rounds in self._legs]
        if len(of_legs) == 1:
            return of_legs[0]

        def moments(multiple: FloatArray) -> Moments:
            parts = [of_leg(multiple) for of_leg in of_legs]
            return Moments(
                np.sum([part.log_normaliser for part in parts], axis=0),
                np.concatenate([part.mean for part in parts], axis=2),
                np.concatenate([part.variance for part in parts], axis=2),
            )

        return moments

    @cached_property
    def low_gains(self) -> FloatArray:
        """Gains (rounds, exponents) that each round falls below with a probability under e^-x.

        By Chernoff's bound P(g ≤ y) ≤ Z(t) e^(t y), so y = -(x + ln Z(t)) / t will do for any t.
        """
        deviation = np.sqrt(self.plain.covariance[0].diagonal())
        tilt = TAIL_TILTS / np.maximum(deviation, _MIN_DEVIATION)[:, None]
        log_normaliser = self.along(np.eye(self.rounds))(tilt).log_normaliser
        gains = -(TAIL_EXPONENTS + log_normaliser[:, :, None]) / tilt[:, :, None]
        return np.asarray(gains.max(axis=1, initial=0))


@lru_cache(maxsize=256)
def path_of(legs: tuple[Leg, ...], stream: int) -> Path:
    """The same `Path` object for the same legs, so that its plain draws are shared."""
    return Path(legs, stream)


@lru_cache(maxsize=256)  # An entry takes up to 64 kB for each round.
def plain_gains(path: Path, draws: int, block: int) -> FloatArray:
    """Untilted gains (rounds, draws), which serve every mean SNR and every rate."""
    # Plain draws take the even streams of normals, and tilted draws the odd ones.
    points = normals(path.dimensions, 2 * path.stream, draws, block)
    return path.plain.gains(points, np.zeros(SLOTS, dtype=np.int64)).reshape(path.rounds, -1)
