"""Where a `Trial` gets its fades from, and those of a receiver with one SNR a round.

`taps` has the source for channels with taps and antennas.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.fading.gamma import MAX_SCORE
from harqopt.analytics.sampling.bit_level.surrogate import Snrs, Surrogate
from harqopt.analytics.sampling.first_mixture import first_mixture
from harqopt.analytics.sampling.mixture import Mixture
from harqopt.analytics.sampling.points import SLOTS
from harqopt.analytics.sampling.receiver import RARE, Receiver

# Each adaptation of the mixture draws this many fades.
ADAPTATION_FADES = 2048
# The mixture is adapted at most this many times.
MAX_ADAPTATIONS = 6
# Adaptation ends once the weighted losses of each round are as good as this many plain ones.
ENOUGH_EFFECTIVE_LOSSES = 60
# This share of the fades starts untilted, for the rounds that fail often.
UNTILTED_SHARE = 0.25


class Fades(NamedTuple):
    """Weighted draws: the mean of weight · f over them is unbiased for the mean of any f.

    Attributes:
        snr: as the surrogate takes them, (rounds, ..., fades).
        weight: (fades,).
        on_link: the SNRs of the fades at some positions as the link takes them, in pieces along
            the last axis.
        family: for each fade, the independent draw that it descends from. It is None if the fades
            are independent themselves.
        families: the number of those draws, including any that left no descendant.
        least_step: the least that one more lost family could add to a mean.
    """

    snr: Snrs
    weight: FloatArray
    on_link: Callable[[IntArray], Iterable[Snrs]]
    family: IntArray | None = None
    families: int = 0
    least_step: float = 0.0

    def independent_terms(self, values: FloatArray) -> FloatArray:
        """Independent terms (k, n) whose mean is that of weight · `values`, which is (k, fades)."""
        terms: FloatArray = values * self.weight
        if self.family is None:
            return terms
        sums = [np.bincount(self.family, row, self.families) for row in terms]
        return np.asarray(np.array(sums) * (self.families / len(self.weight)), dtype=float)


class FadeSource(Protocol):
    """The fades of one receiver, up to the last round that matters."""

    @property
    def rounds(self) -> int: ...

    def fit(self, surrogate: Surrogate) -> FloatArray:
        """Aim later draws at the fades that `surrogate` loses, and give its rough outages."""

    def draw(self, count: int) -> Fades:
        """Fresh fades that are about as good as `count` tilted ones."""


class TiltedFades:
    """Draws from a mixture of tilted laws. Only the rounds marked in `needed` matter."""

    def __init__(self, receiver: Receiver, needed: BoolArray, rng: np.random.Generator) -> None:
        self.receiver, self.needed, self.rng = receiver, needed, rng
        self.rounds = int(np.flatnonzero(needed)[-1]) + 1

    def fit(self, surrogate: Surrogate) -> FloatArray:
        """Tilt the fades toward those that `surrogate` loses, and give its rough outages."""
        path, snr = self.receiver.path, self.receiver.snr
        self._mixture = Mixture(path, np.zeros((1, path.rounds)), np.ones(1), np.ones(1))
        plain_snr = self.draw(ADAPTATION_FADES).snr
        plain_outage = surrogate(plain_snr).mean(axis=1)
        rare = np.zeros(path.rounds, dtype=bool)
        rare[: self.rounds] = self.needed[: self.rounds] & (plain_outage < RARE)
        if not (path.dimensions and rare.any()):
            return np.asarray(plain_outage)

        first = first_mixture(path, snr, self.receiver.min_snr_to_decode, surrogate, rare)
        share = np.r_[UNTILTED_SHARE, (1 - UNTILTED_SHARE) * first.share[1:]]
        self._mixture = Mixture(path, first.tilt, share, share)
        for adaptations in range(MAX_ADAPTATIONS):
            gains, density_ratios = self._mixture.draw(self._normals(ADAPTATION_FADES))
            heard, weight = snr[:, None] * gains, 1 / density_ratios.sum(axis=0)
            # The mixture must also draw the losses of a link that is somewhat worse.
            lost = weight * surrogate(heard)
            lost_if_worse = weight * surrogate(heard, surrogate.uncertainty_db)
            parts = np.vstack([lost[self.needed], lost_if_worse[self.needed]])
            parts /= np.maximum(parts.sum(axis=1, keepdims=True), 1e-100)
            # One over the sum of the squared parts is the effective number of losses.
            if adaptations and (parts**2).sum(axis=1).max() < 1 / ENOUGH_EFFECTIVE_LOSSES:
                break
            contribution = parts.sum(axis=0)
            elite = np.argsort(-contribution, kind="stable")[: ADAPTATION_FADES // 4]
            self._mixture = self._mixture.adapted(gains[:, elite], contribution[elite], blocks=1)
        return np.asarray(lost[: self.rounds].mean(axis=1))

    def draw(self, count: int) -> Fades:
        """About `count` fades."""
        path, mean_snr = self.receiver.path, self.receiver.snr[: self.rounds, None]
        if path.dimensions:
            gains, density_ratios = self._mixture.draw(self._normals(count))
            snr, weight = mean_snr * gains[: self.rounds], 1 / density_ratios.sum(axis=0)
        else:
            # A steady link has one state, but a covariance needs two.
            snr, weight = (mean_snr * path.plain.mean.T[: self.rounds]).repeat(2, 1), np.ones(2)
        return Fades(snr, weight, on_link=lambda picked: [snr[:, picked]])

    def _normals(self, count: int) -> FloatArray:
        shape = self.receiver.path.dimensions, SLOTS, count // SLOTS
        return self.rng.standard_normal(shape).clip(0.01 - MAX_SCORE, MAX_SCORE - 0.01)
