"""The outage of one receiver after each round, from ever larger samples.

`model` asks a receiver for a level of effort, and raises it until the error is small enough. Plain
draws serve the rounds that fail often, and tilted draws the rare ones. Both come in levels, each
with twice the draws of the one before. A level depends only on the receiver, so the same request
gets the same answer, whatever was asked before.

Receivers are shared through a cache. One keeps finished levels only, and replaces them in a single
assignment, so an interrupted call or a second thread can cost no more than a level drawn twice.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.analytics.sampling.first_mixture import first_mixture
from harqopt.analytics.sampling.mixture import MIN_RESOLVED, Mixture
from harqopt.analytics.sampling.path import TAIL_EXPONENTS, Path, plain_gains
from harqopt.analytics.sampling.points import REPLICATES, blocks_of, by_replicate, normals

# The stated error is this many standard errors, which cover the true error 99 times in 100.
STANDARD_ERRORS = 3.0
# The first plain level has this many draws.
PLAIN_DRAWS = 1024
# The first tilted level has this many draws.
TILTED_DRAWS = 2048
# There are this many levels of each kind. The last takes about a fifth of a second.
LEVELS = 9
# A round that fails less often than this in the first plain draws is left to the tilted ones.
RARE = 0.05
# A plain sample may lack this many failures by accident, although all its replicates agree.
UNSEEN_FAILURES = 5.0
# A tilted sample may lack this many of its heaviest draw. Where one draw stands out, a region of
# the failures is badly covered, and the spread of the replicates understates the error.
UNSEEN_HEAVY_DRAWS = 6.0
# An estimate that rests on a few draws may be too low by orders of magnitude. So an error above the
# value is raised by this power of their ratio, until larger samples have found the failures.
ERROR_INFLATION_POWER = 8
# The mixture is adapted to at most this many of a level's heaviest draws. More cost time.
MAX_ELITE_DRAWS = 2048


class Estimate(NamedTuple):
    """The outage after each round and its absolute error, both (rounds,)."""

    value: FloatArray
    error: FloatArray


class _TiltedLevels(NamedTuple):
    """The finished levels of tilted draws, and what the next one starts from.

    Attributes:
        sums: for each level, the weighted sum of the replicates' means up to it, in the shape
            (rounds, REPLICATES).
        heaviest: for each level, the largest part that one draw has in that sum, (rounds,).
        mixture: what the last level was drawn from.
        elite_draws: that level's heaviest draws, (1 + rounds, draws). The first row is each
            draw's contribution to the estimates, and the others are its gains.
        scale: what a weighted loss in each round adds to a draw's contribution, (rounds,).
    """

    sums: tuple[FloatArray, ...]
    heaviest: tuple[FloatArray, ...]
    mixture: Mixture
    elite_draws: FloatArray
    scale: FloatArray


class Receiver:
    """A receiver that hears `path` at the mean SNR `snr` of each round.

    Its outage after the rounds before `first` is never needed, and gets no effort.
    """

    def __init__(
        self,
        path: Path,
        snr: tuple[float, ...],
        modem: Modem,
        transport_format: TransportFormat,
        combining: Combining,
        first: int,
    ) -> None:
        self.path, self.snr, self.first = path, np.array(snr), first
        self.modem, self.transport_format, self.combining = modem, transport_format, combining
        # These are the plain levels' sums, as `_TiltedLevels.sums` are those of the tilted ones.
        self._plain: tuple[FloatArray, ...] = ()
        self._tilted: _TiltedLevels | None = None

    @cached_property
    def rare(self) -> BoolArray:
        """The rounds that tilted draws serve."""
        is_needed = np.arange(self.path.rounds) >= self.first
        return np.asarray(is_needed & (self.level(0, tilted=False).value < RARE))

    @property
    def min_snr_to_decode(self) -> float:
        """No code decodes if every round's SNR is below this, since ln(1 + γ) ≤ γ."""
        return float(self.transport_format.rate * np.log(2) / self.path.rounds)

    def estimate(self, plain: int, tilted: int) -> Estimate:
        """The outage from the plain and the tilted levels up to these. A level of -1 is none."""
        if not self.path.dimensions:  # Without fading there is nothing to sample.
            certain = self._undecoded(self.path.plain.mean.T)[:, 0]
            return Estimate(certain, np.zeros_like(certain))
        from_plain = self.level(plain, tilted=False)
        if tilted < 0:
            return from_plain
        return Estimate(*np.where(self.rare, self.level(tilted, tilted=True), from_plain))

    def level(self, level: int, *, tilted: bool) -> Estimate:
        """The outage from all levels of one kind up to `level`.

        Level l has the weight 4^l. That is more than its share of the draws, since a larger
        quasi-random sample, from a better mixture, gains more than its size. The error joins the
        spread of the replicates with the failures that all of them may have missed.
        """
        # This is 1 over the sum of the weights, 1 + 4 + ... + 4^level.
        normaliser = 3 / (4 ** (level + 1) - 1)
        unseen: FloatArray | float
        if tilted:
            levels = self._tilted_up_to(level)
            means = levels.sums[level] * normaliser
            unseen = UNSEEN_HEAVY_DRAWS * levels.heaviest[level] * normaliser
        else:
            means = self._plain_sums(level) * normaliser
            unseen = UNSEEN_FAILURES / (PLAIN_DRAWS << level)

        value, error = _of_replicates(means, unseen)
        if tilted:
            error = error * np.maximum(error / (value + 1e-300), 1) ** ERROR_INFLATION_POWER
        elif level and value[0] == 1:
            # Round 1 failed in every draw. A tail bound may then give a smaller error.
            error = np.minimum(error, self._max_decoded + (1 - value))
        elif value[-1] < unseen / UNSEEN_FAILURES:
            # Not one packet was lost. The opposite tail bound may then give a smaller error.
            error = np.minimum(error, np.maximum(self._max_undecoded, value))
        return Estimate(value, np.minimum(error, 1))

    @cached_property
    def _max_decoded(self) -> FloatArray:
        """An upper bound on the probability of decoding, (rounds,), far below what samples show.

        A gain exceeds mean + √(2 var x) + x var / mean with a probability below e^-x. So a packet
        decodes no more often than it would at those gains, plus e^-x for each round so far.
        """
        mean = self.path.plain.mean[0, :, None] + 1e-200
        variance = self.path.plain.covariance[0].diagonal()[:, None]
        highest = mean + np.sqrt(2 * variance * TAIL_EXPONENTS) + TAIL_EXPONENTS * variance / mean
        return np.asarray((1 - self._undecoded(highest) + self._in_any_tail).min(axis=1))

    @cached_property
    def _max_undecoded(self) -> FloatArray:
        """Likewise an upper bound on the outage, from the path's `low_gains`."""
        bound = (self._undecoded(self.path.low_gains) + self._in_any_tail).min(axis=1)
        return np.minimum.accumulate(bound)

    @property
    def _in_any_tail(self) -> FloatArray:
        """The most probability (rounds, exponents) that a round so far lies beyond its bound."""
        return np.outer(1 + np.arange(self.path.rounds), np.exp(-TAIL_EXPONENTS))

    def _undecoded(self, gains: FloatArray) -> FloatArray:
        """The modem's probability of no decoding yet, for gains in the shape (rounds, draws)."""
        return self.undecoded_at(self.snr[:, None] * gains)

    def undecoded_at(self, snr: FloatArray) -> FloatArray:
        """The same for SNRs."""
        return self.modem.undecoded(snr, self.transport_format, self.combining)

    def keep_first_level(self, means: FloatArray) -> None:
        """Keep the first plain level's means (rounds, REPLICATES), from `first_estimates`."""
        self._plain = self._plain or (means,)

    def _plain_sums(self, level: int) -> FloatArray:
        sums = self._plain
        while len(sums) <= level:
            draws = PLAIN_DRAWS << len(sums)
            lost_by_block = [
                by_replicate(self._undecoded(plain_gains(self.path, draws, block)))
                for block in blocks_of(draws)
            ]
            means = np.sum(lost_by_block, axis=0) * (REPLICATES / draws)
            sums = self._plain = _with_level(sums, means)
        return sums[level]

    def _tilted_up_to(self, level: int) -> _TiltedLevels:
        levels = self._tilted
        while levels is None or len(levels.sums) <= level:
            levels = self._tilted = self._with_next_tilted(levels)
        return levels

    def _with_next_tilted(self, before: _TiltedLevels | None) -> _TiltedLevels:
        """The levels `before` and one more, from a mixture that is adapted to the last of them."""
        path, rounds = self.path, self.path.rounds
        level = 0 if before is None else len(before.sums)
        draws = TILTED_DRAWS << level
        if before is None:
            mixture = first_mixture(
                path, self.snr, self.min_snr_to_decode, self.undecoded_at, self.rare
            )
            heaviest = np.zeros(rounds)
        else:
            elite = before.elite_draws[:, np.argsort(-before.elite_draws[0], kind="stable")]
            mixture = before.mixture.adapted(elite[1:], elite[0], len(blocks_of(draws)))
            heaviest, scale = before.heaviest[-1], before.scale

        sums = np.zeros((rounds, REPLICATES))
        elite = np.empty((1 + rounds, 0))
        elite_count = min(draws // 4, MAX_ELITE_DRAWS)
        for block in blocks_of(draws):
            points = normals(path.dimensions, 2 * path.stream + 1, draws, block)
            gains, density_ratios = mixture.draw(points, block)
            weighted_loss = self._undecoded(gains) / density_ratios.sum(axis=0)
            sums += by_replicate(weighted_loss)
            heaviest = np.maximum(heaviest, weighted_loss.max(axis=1) * (4**level / draws))
            if before is None:
                scale = self.rare / np.maximum(weighted_loss.mean(axis=1), MIN_RESOLVED)
            elite = np.hstack([elite, np.vstack([scale @ weighted_loss, gains])])
            elite = elite.take(np.argpartition(-elite[0], elite_count)[:elite_count], axis=1)

        return _TiltedLevels(
            sums=_with_level(before.sums if before else (), sums * (REPLICATES / draws)),
            heaviest=(*(before.heaviest if before else ()), heaviest),
            mixture=mixture,
            elite_draws=elite,
            scale=self.rare / np.maximum(sums.sum(axis=1) / draws, MIN_RESOLVED),
        )


def first_estimates(receivers: Sequence[Receiver]) -> Estimate:
    """The first plain level of n receivers that fade over equally many rounds, as (n, rounds).

    Those that decode alike share one call of their modem, which costs far less than a call each.
    """
    rounds = receivers[0].path.rounds
    rows_by_decoding: dict[object, list[int]] = {}
    for row, receiver in enumerate(receivers):
        decoding = receiver.modem, receiver.transport_format, receiver.combining
        rows_by_decoding.setdefault(decoding, []).append(row)

    sums = np.empty((len(receivers), rounds, REPLICATES))
    for rows in rows_by_decoding.values():
        alike = [receivers[row] for row in rows]
        snr = np.hstack([one.snr[:, None] * plain_gains(one.path, PLAIN_DRAWS, 0) for one in alike])
        lost = alike[0].undecoded_at(snr).reshape(-1, PLAIN_DRAWS)
        sums[rows] = by_replicate(lost).reshape(rounds, len(rows), REPLICATES).swapaxes(0, 1)
    means = sums * (REPLICATES / PLAIN_DRAWS)
    for receiver, own in zip(receivers, means, strict=True):
        receiver.keep_first_level(own.copy())
    value, error = _of_replicates(means, UNSEEN_FAILURES / PLAIN_DRAWS)
    return Estimate(value, np.minimum(error, 1))


def _of_replicates(means: FloatArray, unseen: FloatArray | float) -> Estimate:
    """The estimate from each replicate's mean, (..., REPLICATES), and what all may have missed."""
    value = means.sum(axis=-1) / REPLICATES
    variance = ((means - value[..., None]) ** 2).sum(axis=-1) / (REPLICATES * (REPLICATES - 1))
    return Estimate(value, np.hypot(STANDARD_ERRORS * np.sqrt(variance), unseen))


def _with_level(sums: tuple[FloatArray, ...], means: FloatArray) -> tuple[FloatArray, ...]:
    """Running sums over the levels, and one more. Each level weighs four times the one before."""
    earlier = sums[-1] if sums else 0
    return *sums, means * 4 ** len(sums) + earlier


# Choosing a rate asks about the same receivers several times, ever more closely.
receiver_of = lru_cache(maxsize=1024)(Receiver)
