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
        reported: y of `reports`, which has no rows without a report.
        scaled: that, once it gives the report.
        log_density: that of y, up to a constant.
        new: the other coordinates, which are standard Gaussian.
        sinr: at the surrogate's points.
        loss: g at the last level that was passed.
        family: the first draw that each descends from.
    """

    reported: Coordinates
    scaled: Coordinates
    log_density: FloatArray
    new: Coordinates
    sinr: Singles
    loss: FloatArray
    family: IntArray

    def __len__(self) -> int:
        return len(self.family)

    @property
    def kinship(self) -> float:
        """How many channels a channel's family has, on average."""
        return float(np.bincount(self.family)[self.family].mean())

    @property
    def nbytes(self) -> int:
        return sum(getattr(self, field.name).nbytes for field in fields(self))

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
    """`walks` are by the part of a `_Sample` that they move. Each part takes steps of its own."""

    shift_db: float
    children: int
    walks: dict[str, Walk]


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
        self._standard = standard_walk(channels.dimensions - channels.reported)
        self._walks = {}
        if self._reports:
            self._walks["reported"] = self._reports.walk
        if channels.dimensions > channels.reported:
            self._walks["new"] = self._standard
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
        shift_db, reached, walks = MAX_SHIFT_DB, 1.0, self._walks
        while shift_db > 0 and reached * kinship > self._negligible:
            shift_db, share = self._next_shift(sample, shift_db)
            if share * len(sample) < MIN_PASSING or share > MAX_LAST_PASSING_SHARE:
                break
            stayed, passed = self._sifted(sample, shift_db)
            walks = {part: self._tuned(passed, part, walks[part].step, shift_db) for part in walks}
            level = _Level(shift_db, max(round(PILOT_CHANNELS / len(passed)), 1), walks)
            self._levels.append(level)
            parts.append(stayed)
            sample, reached = self._children(passed, level), reached * share
        parts.append(sample)
        self._pilot_bytes = sum(part.nbytes for part in parts)
        return self._fades(parts, PILOT_CHANNELS, kinship)

    def _tuned(self, sample: _Sample, part: str, step: float, shift_db: float) -> Walk:
        """A walk for one part of the channels that have passed a level. It moves them."""
        walk = replace(self._walks[part].fitted(getattr(sample, part)), step=step)
        for _ in range(TUNING_MOVES):
            walk = walk.tuned(self._move(sample, part, walk, shift_db))
        return walk

    def _next_shift(self, sample: _Sample, before_db: float) -> tuple[float, float]:
        """The next level's shift, and the share of the sample that would pass it."""
        low_db, high_db, high_share, shift_db = 0.0, before_db, 1.0, 0.0
        for _ in range(LEVEL_BISECTIONS):
            share = float(np.minimum(self._loss(sample.sinr, shift_db) / sample.loss, 1).mean())
            if share < PASSING_SHARES[0]:
                low_db = shift_db
            elif share > PASSING_SHARES[1] and shift_db > 0:
                high_db, high_share = shift_db, share
            else:
                return shift_db, share
            shift_db = (low_db + high_db) / 2
        # The share jumps past the range, as it does where many channels are alike.
        return high_db, high_share

    def _first_draws(self, count: int) -> _Sample:
        """Channels from their own law, given any report."""
        reported = scaled = np.zeros((0, count), np.complex64)
        log_density, family = np.zeros(count), np.arange(count)
        if self._reports:
            reported, family = self._reports.draw(count)
            scaled, log_density = self._reports.scaled(reported)
        new = self._standard.draw(count, self.rng)
        sinr = self.channels.sinr(np.vstack([scaled, new]), self.snr)
        return _Sample(reported, scaled, log_density, new, sinr, np.ones(count), family)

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
                for part, walk in level.walks.items():
                    self._move(generations[-1], part, walk, level.shift_db)
        return _Sample.joined(generations)

    def _move(self, sample: _Sample, part: str, walk: Walk, shift_db: float) -> BoolArray:
        """Make one Metropolis move of a part in place, and tell which channels moved.

        A proposal is tested by its density first, and only then by its loss, which costs more.
        """
        if not len(sample):
            return np.zeros(0, np.bool_)
        current = getattr(sample, part)
        proposal = walk.proposed(current, self.rng)
        changes: dict[str, Coordinates | FloatArray]
        if part == "reported":
            assert self._reports
            scaled, log_density = self._reports.scaled(proposal)
            changes = {"reported": proposal, "scaled": scaled, "log_density": log_density}
            log_ratio, new = log_density - sample.log_density, sample.new
        else:
            changes = {"new": proposal}
            scaled, new = sample.scaled, proposal
            log_ratio = squared_norm(current) - squared_norm(proposal)
        log_ratio += walk.log_density(current) - walk.log_density(proposal)
        moves = -self.rng.exponential(size=len(sample)) < log_ratio
        if not moves.any():
            return moves

        sinr = self.channels.sinr(np.vstack([scaled, new]).compress(moves, axis=1), self.snr)
        loss = self._loss(sinr, shift_db)
        accepted = self.rng.random(len(loss)) * sample.loss[moves] < loss
        moves[moves] = accepted
        sample.sinr[..., moves], sample.loss[moves] = sinr[..., accepted], loss[accepted]
        for name, proposed in changes.items():
            np.copyto(getattr(sample, name), proposed, where=moves)
        return moves

    def _loss(self, sinr: Singles, shift_db: float) -> FloatArray:
        assert self._surrogate
        return np.asarray(self._weights @ self._surrogate(sinr, shift_db))

    def _fades(self, parts: list[_Sample], families: int, kinship: float) -> Fades:
        """The sample, from those that stayed before each level and those that passed the last."""
        sizes = [len(part) for part in parts]
        splits = np.cumprod([1.0, *(level.children for level in self._levels)])
        weight = np.repeat(sum(sizes) / (families * splits), sizes)
        sample = _Sample.joined(parts)
        on_link = partial(self._on_every_subcarrier, np.vstack([sample.scaled, sample.new]))
        least_step = float(kinship / (families * splits[-1]))
        return Fades(sample.sinr, weight, on_link, sample.family, families, least_step)

    def _on_every_subcarrier(self, coordinates: Coordinates, picked: IntArray) -> Iterator[Singles]:
        subcarriers = self.channels.law.band.subcarriers
        size = max(LINK_ENTRIES // (self.rounds * subcarriers * self.channels.layers), 1)
        for first in range(0, len(picked), size):
            piece = coordinates[:, picked[first : first + size]]
            yield self.channels.sinr(piece, self.snr, in_full=True)
