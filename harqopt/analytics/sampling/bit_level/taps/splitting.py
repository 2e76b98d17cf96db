"""Weighted channels that crowd where packets fail, by multilevel splitting.

Let g_l be the surrogate's probability of a loss if the link needed `shift_db` more SNR. The shifts
fall from level to level, and g is 1 before the first. A channel passes level l with the probability
g_l / g_(l-1). If it does, it is replaced by k children of 1/k of its weight, which Metropolis moves
spread over the density g_l times the channel's own. Otherwise it stays in the sample as it is.

So the weights always sum to 1, and the sample is unbiased for any function of the channel, whatever
the surrogate says. A pilot fixes the levels beforehand. The families that descend from the first
draws are therefore independent, and their scatter gives the error. Given a report, first draws that
share an ancestor count as one family, so a report that is hard to draw widens the interval.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray, Singles
from harqopt.analytics.sampling.bit_level.fades import Fades
from harqopt.analytics.sampling.bit_level.surrogate import Surrogate
from harqopt.analytics.sampling.bit_level.taps.channels import Channels, Coordinates
from harqopt.analytics.sampling.bit_level.taps.reports import ReportedChannels
from harqopt.analytics.sampling.bit_level.taps.walk import Walk, squared_norm, standard_walk

# The pilot keeps about this many channels at each level. Fewer would place the levels unevenly.
PILOT_CHANNELS = 400
# A level is placed where a share in this range passes it. Lower shares need fewer levels, but
# their children are more alike.
PASSING_SHARES = (0.3, 0.37)
# A level is sought at shifts up to this, in at most so many halvings.
MAX_SHIFT_DB = 120.0
LEVEL_BISECTIONS = 16
# The levels end where fewer of the pilot's channels than this would pass the next.
MIN_PASSING = 20
# They also end where more than this share would pass at no shift, so that splitting gains nothing.
MAX_LAST_PASSING_SHARE = 0.7
# The pilot tunes each level's step in this many moves.
TUNING_MOVES = 3
# Each child is this many moves from the one before. More make them less alike, and cost more.
MOVES_PER_CHILD = 3
# The levels are placed anew once the surrogate has moved by more than this.
STALE_SHIFT_DB = 0.3
# One first draw stands for this many tilted fades of a flat link, since it has many descendants.
FADES_PER_FAMILY = 5
# One batch of channels takes about this much memory at most, and as much again in passing.
MAX_BATCH_BYTES = 100e6
# The link is handed about this many SINRs at a time.
LINK_ENTRIES = 1 << 20


@dataclass(frozen=True, eq=False)
class _Sample:
    """Channels, along the last axis of every attribute.

    Attributes:
        coordinates: where the walk is. With a report, they are yet to be scaled to it.
        log_density: that of the coordinates, up to a constant.
        sinr: at the surrogate's points.
        loss: g at the last level that was passed.
        family: the first draw that each descends from.
    """

    coordinates: Coordinates
    log_density: FloatArray
    sinr: Singles
    loss: FloatArray
    family: IntArray

    def __len__(self) -> int:
        return len(self.family)

    @property
    def kinship(self) -> float:
        """How many channels a channel's family has, on average."""
        return float(np.bincount(self.family)[self.family].mean())

    def take(self, which: BoolArray) -> Self:
        """A copy of some of the channels."""
        arrays = (getattr(self, field.name) for field in fields(self))
        return type(self)(*(array.compress(which, axis=-1) for array in arrays))

    def copy(self) -> Self:
        return self.take(np.ones(len(self), np.bool_))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(p, name) for p in parts], axis=-1) for name in names))


class _Level(NamedTuple):
    shift_db: float
    children: int
    walk: Walk


class SplitChannels:
    """A `FadeSource` of channels with taps and antennas.

    Args:
        channels: their law.
        snr: the linear mean SNR of each round.
        weights: the loss that the levels aim at is Σ weights[k] · P(k + 1).
        negligible: the levels stop once they have bounded that loss below this.
        rng: the source of the channels.
    """

    def __init__(
        self,
        channels: Channels,
        snr: FloatArray,
        weights: FloatArray,
        negligible: float,
        rng: np.random.Generator,
    ) -> None:
        self.channels, self.snr, self.rng = channels, snr, rng
        self.rounds = channels.law.rounds
        self._weights, self._negligible = weights / weights.sum(), negligible / weights.sum()
        self._reports = ReportedChannels(channels, rng) if channels.reported else None
        self._walk = standard_walk(channels.dimensions)
        if self._reports:
            self._walk.mean[: channels.reported] = self._reports.walk.mean
            self._walk.deviation[: channels.reported] = self._reports.walk.deviation
        self._levels: list[_Level] = []
        self._surrogate: Surrogate | None = None

    def fit(self, surrogate: Surrogate) -> FloatArray:
        """Place the levels for `surrogate`, and give its rough outages."""
        if (
            not self._surrogate
            or abs(surrogate.shift_db - self._surrogate.shift_db) > STALE_SHIFT_DB
        ):
            self._surrogate = surrogate
            self._pilot = self._placed_levels()
        return np.asarray((surrogate(self._pilot.snr) * self._pilot.weight).mean(axis=1))

    def draw(self, count: int) -> Fades:
        """The descendants of fresh draws."""
        wanted = count // FADES_PER_FAMILY
        family_bytes = self._pilot_bytes / PILOT_CHANNELS
        families = min(wanted, max(int(MAX_BATCH_BYTES / family_bytes), PILOT_CHANNELS))
        sample, parts = self._first_draws(families), []
        kinship = sample.kinship
        for level in self._levels:
            stayed, passed = self._sifted(sample, level.shift_db)
            parts.append(stayed)
            sample = self._children(passed, level)
        return self._fades([*parts, sample], families, kinship)

    def _placed_levels(self) -> Fades:
        """Split as `draw` does, but choose each level from the channels that have come so far."""
        self._levels = []
        sample, parts = self._first_draws(PILOT_CHANNELS), []
        kinship = sample.kinship
        shift_db, reached, step = MAX_SHIFT_DB, 1.0, 1.0
        while shift_db > 0 and reached * kinship > self._negligible:
            shift_db, share = self._next_shift(sample, shift_db)
            if share * len(sample) < MIN_PASSING or share > MAX_LAST_PASSING_SHARE:
                break
            stayed, passed = self._sifted(sample, shift_db)
            walk = replace(self._walk.fitted(passed.coordinates), step=step)
            for _ in range(TUNING_MOVES):
                walk = walk.tuned(self._move(passed, walk, shift_db))
            level = _Level(shift_db, max(round(PILOT_CHANNELS / len(passed)), 1), walk)
            self._levels.append(level)
            parts.append(stayed)
            sample, reached, step = self._children(passed, level), reached * share, walk.step
        parts.append(sample)
        self._pilot_bytes = sum(part.coordinates.nbytes + part.sinr.nbytes for part in parts)
        return self._fades(parts, PILOT_CHANNELS, kinship)

    def _next_shift(self, sample: _Sample, before_db: float) -> tuple[float, float]:
        """The next level's shift, and the share of the sample that would pass it."""
        low_db, high_db, shift_db = 0.0, before_db, 0.0
        for _ in range(LEVEL_BISECTIONS):
            share = float(np.minimum(self._loss(sample.sinr, shift_db) / sample.loss, 1).mean())
            if share < PASSING_SHARES[0]:
                low_db = shift_db
            elif share > PASSING_SHARES[1] and shift_db > 0:
                high_db = shift_db
            else:
                break
            shift_db = (low_db + high_db) / 2
        else:
            # The share jumps past the range here, as it does on a channel that hardly fades.
            share = 0.0
        return shift_db, share

    def _first_draws(self, count: int) -> _Sample:
        """Channels from their own law, given any report."""
        coordinates, family = self._walk.draw(count, self.rng), np.arange(count)
        if self._reports:
            coordinates[: self.channels.reported], family = self._reports.draw(count)
        scaled, log_density = self._scaled(coordinates)
        sinr = self.channels.sinr(scaled, self.snr)
        return _Sample(coordinates, log_density, sinr, np.ones(count), family)

    def _sifted(self, sample: _Sample, shift_db: float) -> tuple[_Sample, _Sample]:
        """The channels that stay before a level, and those that pass it."""
        loss = self._loss(sample.sinr, shift_db)
        passes = self.rng.random(len(sample)) * sample.loss < loss
        return sample.take(~passes), replace(sample, loss=loss).take(passes)

    def _children(self, parents: _Sample, level: _Level) -> _Sample:
        """Each parent, and then the states of a Metropolis chain that starts from it."""
        generations = [parents]
        for _ in range(level.children - 1):
            generations.append(generations[-1].copy())
            for _ in range(MOVES_PER_CHILD):
                self._move(generations[-1], level.walk, level.shift_db)
        return _Sample.joined(generations)

    def _move(self, sample: _Sample, walk: Walk, shift_db: float) -> BoolArray:
        """Make one Metropolis move in place, and tell which channels moved.

        A proposal is tested by its density first, and only then by its loss, which costs more.
        """
        if not len(sample):
            return np.zeros(0, np.bool_)
        proposal = walk.proposed(sample.coordinates, self.rng)
        scaled, log_density = self._scaled(proposal)
        log_ratio = log_density - walk.log_density(proposal)
        log_ratio -= sample.log_density - walk.log_density(sample.coordinates)
        moves = -self.rng.exponential(size=len(sample)) < log_ratio
        if not moves.any():
            return moves
        sinr = self.channels.sinr(scaled.compress(moves, axis=1), self.snr)
        loss = self._loss(sinr, shift_db)
        accepted = self.rng.random(len(loss)) * sample.loss[moves] < loss
        moves[moves] = accepted
        np.copyto(sample.coordinates, proposal, where=moves)
        sample.log_density[moves], sample.loss[moves] = log_density[moves], loss[accepted]
        sample.sinr[..., moves] = sinr[..., accepted]
        return moves

    def _scaled(self, coordinates: Coordinates) -> tuple[Coordinates, FloatArray]:
        """The coordinates once they give the report, if there is one, and their log density."""
        reported, new = np.split(coordinates, [self.channels.reported])
        if not self._reports:
            return coordinates, -squared_norm(new)
        scaled, log_density = self._reports.scaled(reported)
        return np.vstack([scaled, new]), log_density - squared_norm(new)

    def _loss(self, sinr: Singles, shift_db: float) -> FloatArray:
        assert self._surrogate
        return np.asarray(self._weights @ self._surrogate(sinr, shift_db))

    def _fades(self, parts: list[_Sample], families: int, kinship: float) -> Fades:
        """The sample, from those that stayed before each level and those that passed the last."""
        sizes = [len(part) for part in parts]
        splits = np.cumprod([1.0, *(level.children for level in self._levels)])
        weight = np.repeat(sum(sizes) / (families * splits), sizes)
        sample = _Sample.joined(parts)
        on_link = partial(self._on_every_subcarrier, sample.coordinates)
        least_step = float(kinship / (families * splits[-1]))
        return Fades(sample.sinr, weight, on_link, sample.family, families, least_step)

    def _on_every_subcarrier(self, coordinates: Coordinates, picked: IntArray) -> Iterator[Singles]:
        subcarriers = self.channels.law.band.subcarriers
        size = max(LINK_ENTRIES // (self.rounds * subcarriers * self.channels.layers), 1)
        for first in range(0, len(picked), size):
            scaled, _ = self._scaled(coordinates[:, picked[first : first + size]])
            yield self.channels.sinr(scaled, self.snr, in_full=True)
