"""What every fading law offers: plain draws, and draws that are tilted toward deep fades.

Tilting by t multiplies the density of the gains g by exp(-t·g) / Z(t). Every law here stays in its
family under that, so Z is known and fades of any depth can be drawn at will.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from harqopt._arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Tilted:
    """The gains of some rounds under each of k tilts.

    Attributes:
        log_normaliser: ln Z, (k,).
        mean: that of the gains, (k, rounds).
        covariance: that of the gains, (k, rounds, rounds).
        gains: turns standard normals (dimensions, slots, n), and the tilt of each slot, into
            gains (rounds, slots, n). The first dimensions matter most.
    """

    log_normaliser: FloatArray
    mean: FloatArray
    covariance: FloatArray
    gains: Callable[[FloatArray, IntArray], FloatArray]


class Moments(NamedTuple):
    """The gains under n multiples of each of k tilts, in less detail than `Tilted`.

    `log_normaliser` is (k, n), and `mean` and `variance` are (k, n, rounds).
    """

    log_normaliser: FloatArray
    mean: FloatArray
    variance: FloatArray


# This gives the moments under some multiples (k, n) of k tilts that were fixed beforehand.
MomentsAlong: TypeAlias = Callable[[FloatArray], Moments]


class Marginal(Protocol):
    """The joint law of some consecutive rounds."""

    @property
    def dimensions(self) -> int:
        """The normals that a draw takes; 0 if the gains are certain."""

    def tilted(self, tilt: FloatArray) -> Tilted:
        """Under each row of `tilt`, (k, rounds), none of it negative."""

    def along(self, direction: FloatArray) -> MomentsAlong:
        """The moments of `tilted` under any multiples of the tilts `direction`, but cheaply."""


class FadingLaw(Hashable, Protocol):
    """The power gains of one link in one scenario, relative to its mean SNR."""

    def draw(self, packets: int, rng: np.random.Generator) -> FloatArray:
        """Independent packets, in the shape (rounds, packets)."""

    def marginal(self, start: int, stop: int) -> Marginal:
        """The rounds from `start` up to `stop`."""
