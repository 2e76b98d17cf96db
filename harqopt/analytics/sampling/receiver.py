"""The outage of one receiver after each round, from ever larger samples.

Plain draws serve the rounds that fail often, and tilted draws the rare ones. Both come in levels,
each with twice the draws of the one before. A level depends only on the receiver, so the same
request gets the same answer, whatever was asked before.

Receivers are shared through a cache. One keeps finished levels only, and replaces them in a single
assignment, so an interrupted call or a second thread can cost no more than a level drawn twice.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.analytics.sampling.mixture import MIN_WANTED, Mixture, first_mixture
from harqopt.analytics.sampling.path import Path, plain_gains
from harqopt.analytics.sampling.points import REPLICATES, blocks_of, by_replicate, normals

# The stated error is so many standard errors: it covers the true one 99 times in 100.
DEVIATIONS = 3.0
# Draws at the first level, and the number of levels. The last takes about a fifth of a second.
PLAIN_DRAWS, TILTED_DRAWS, LEVELS = 1024, 2048, 9
# A round that fails less often than this in the first plain draws is left to the tilted ones.
RARE = 0.05
# Failures that a sample may lack by chance, although all its replicates agree.
UNSEEN = 5.0
# The same for tilted draws, in units of the heaviest. Where one draw stands out, a region of the
# failures is badly covered, and the replicates' spread understates the error.
UNSEEN_HEAVY = 6.0
# An estimate that rests on a few draws may be too low by orders of magnitude. So an error above the
# value is raised by this power of their ratio, until larger samples have found the failures.
DISTRUST = 8
# The x at which `_most_decoded` looks.
SURPRISES = np.arange(8.0, 36.0, 2.0)
# The draws of a level that the mixture learns from.
MAX_LESSONS = 2048


class Estimate(NamedTuple):
    value: FloatArray
    error: FloatArray


class _TiltedLevels(NamedTuple):
    """The finished levels of tilted draws, and what the next one starts from."""

    sums: tuple[FloatArray, ...]  # running sums of each replicate's mean, (rounds, REPLICATES)
    heaviest: tuple[FloatArray, ...]  # the largest part of one draw in each sum
    mixture: Mixture  # that the last level was drawn from
    lessons: FloatArray  # the worth and the gains of that level's heaviest draws
    scale: FloatArray  # what a loss in each round adds to a draw's worth


class Receiver:
    """Hears a path at the mean SNR `snr` of each round. Rounds before `first` are not asked for."""

    def __init__(
        self,
        path: Path,
        snr: tuple[float, ...],
        modem: Modem,
        scheme: TransportFormat,
        combining: Combining,
        first: int,
    ) -> None:
        self.path, self.snr, self.first = path, np.array(snr), first
        self.modem, self.scheme, self.combining = modem, scheme, combining
        self._plain: tuple[FloatArray, ...] = ()  # like the `sums` of tilted levels
        self._tilted: _TiltedLevels | None = None

    @cached_property
    def rare(self) -> BoolArray:
        """The rounds that tilted draws serve."""
        asked = np.arange(self.path.rounds) >= self.first
        return np.asarray(asked & (self.level(0, tilted=False).value < RARE))

    def estimate(self, plain: int, tilted: int) -> Estimate:
        """From the levels up to these two; a tilted level of -1 is none."""
        if not self.path.dimensions:
            certain = self._undecoded(self.snr[:, None] * self.path.plain.mean.T)[:, 0]
            return Estimate(certain, np.zeros_like(certain))
        found = self.level(plain, tilted=False)
        if tilted < 0:
            return found
        return Estimate(*np.where(self.rare, self.level(tilted, tilted=True), found))

    def level(self, level: int, *, tilted: bool) -> Estimate:
        """All levels up to this one. Later ones weigh more than their size, as they are better."""
        share = 3 / (4 ** (level + 1) - 1)  # one over the sum of the levels' weights
        unseen: FloatArray | float
        if tilted:
            levels = self._tilted_up_to(level)
            means = levels.sums[level] * share
            unseen = UNSEEN_HEAVY * levels.heaviest[level] * share
        else:
            means, unseen = self._plain_sums(level) * share, UNSEEN / (PLAIN_DRAWS << level)
        value = means.sum(axis=1) / REPLICATES
        variance = ((means - value[:, None]) ** 2).sum(axis=1) / (REPLICATES * (REPLICATES - 1))
        error = np.hypot(DEVIATIONS * np.sqrt(variance), unseen)
        if tilted:
            error = error * np.maximum(error / (value + 1e-300), 1) ** DISTRUST
        elif level and value[0] == 1:
            error = np.minimum(error, self._most_decoded + (1 - value))
        return Estimate(value, np.minimum(error, 1))

    @cached_property
    def _most_decoded(self) -> FloatArray:
        """A bound on the chance of decoding, which no sample could put so near to 0.

        A gain exceeds mean + √(2 var x) + x var / mean with a chance below e^-x.
        """
        mean = self.path.plain.mean[0, :, None] + 1e-200
        variance = self.path.plain.covariance[0].diagonal()[:, None]
        highest = mean + np.sqrt(2 * variance * SURPRISES) + SURPRISES * variance / mean
        exceeded = np.outer(1 + np.arange(self.path.rounds), np.exp(-SURPRISES))
        return np.asarray((1 - self._undecoded(self.snr[:, None] * highest) + exceeded).min(axis=1))

    def _undecoded(self, snr: FloatArray) -> FloatArray:
        return self.modem.undecoded(snr, self.scheme, self.combining)

    def _plain_sums(self, level: int) -> FloatArray:
        sums = self._plain
        while len(sums) <= level:
            draws = PLAIN_DRAWS << len(sums)
            gains = (plain_gains(self.path, draws, block) for block in blocks_of(draws))
            lost = [by_replicate(self._undecoded(self.snr[:, None] * some)) for some in gains]
            sums = self._plain = _with_level(sums, np.sum(lost, axis=0) * (REPLICATES / draws))
        return sums[level]

    def _tilted_up_to(self, level: int) -> _TiltedLevels:
        levels = self._tilted
        while levels is None or len(levels.sums) <= level:
            levels = self._tilted = self._with_next_tilted(levels)
        return levels

    def _with_next_tilted(self, before: _TiltedLevels | None) -> _TiltedLevels:
        path, rounds = self.path, self.path.rounds
        level = 0 if before is None else len(before.sums)
        draws, sums = TILTED_DRAWS << level, np.zeros((rounds, REPLICATES))
        if before is None:
            needed_snr = self.scheme.rate * np.log(2) / rounds
            mixture = first_mixture(path, self.snr, needed_snr, self._undecoded, self.rare)
            heaviest = np.zeros(rounds)
        else:
            lessons = before.lessons[:, np.argsort(-before.lessons[0], kind="stable")]
            mixture = before.mixture.adapted(lessons[1:], lessons[0], len(blocks_of(draws)))
            heaviest, scale = before.heaviest[-1], before.scale
        lessons = np.empty((1 + rounds, 0))
        for block in blocks_of(draws):
            points = normals(path.dimensions, 2 * path.stream + 1, draws, block)
            gains, terms = mixture.draw(points, block)
            lost = self._undecoded(self.snr[:, None] * gains) / terms.sum(axis=0)
            sums += by_replicate(lost)
            heaviest = np.maximum(heaviest, lost.max(axis=1) * (4**level / draws))
            if before is None:
                scale = self.rare / np.maximum(lost.mean(axis=1), MIN_WANTED)
            lessons = np.hstack([lessons, np.vstack([scale @ lost, gains])])
            most = min(draws // 4, MAX_LESSONS)
            lessons = lessons.take(np.argpartition(-lessons[0], most)[:most], axis=1)
        return _TiltedLevels(
            sums=_with_level(before.sums if before else (), sums * (REPLICATES / draws)),
            heaviest=(*(before.heaviest if before else ()), heaviest),
            mixture=mixture,
            lessons=lessons,
            scale=self.rare / np.maximum(sums.sum(axis=1) / draws, MIN_WANTED),
        )


def _with_level(sums: tuple[FloatArray, ...], means: FloatArray) -> tuple[FloatArray, ...]:
    """Running sums over the levels, and one more. Each level weighs four times the one before."""
    return *sums, means * 4 ** len(sums) + (sums[-1] if sums else 0)


# A choice asks about the same receivers several times, ever more closely.
receiver_of = lru_cache(maxsize=1024)(Receiver)
