"""What `tune` needs of a real stack's loop, and what all such loops share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.engine import Rule
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.rules.reports import with_reports_held
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop.simulated_episode import doppler_hz_of
from harqopt.optimizer.closed_loop.verdicts import LowestMcs
from harqopt.optimizer.tune.episodes import EpisodeSource, Recording
from harqopt.optimizer.tune.settings import Accepted, Setting
from harqopt.results.policy.cqi import cqi_snr_db
from harqopt.results.policy.exports.settings.assumed import OaiLoop, SrsranLoop, StackSettings
from harqopt.scenarios import RateSet
from harqopt.scenarios.link.direction import Direction
from harqopt.scenarios.text.problems import listed


def moves_through_time(source: EpisodeSource) -> bool:
    """Whether a report says anything of later packets than its own, as it does not under a ρ."""
    return isinstance(source, Recording) or doppler_hz_of(source.scenario) is not None


class Rules(NamedTuple):
    """What one task plays.

    Attributes:
        loops: a rule for each setting.
        lowest: the rule that loses least.
        in_the_stack: gives an episode as the stack would go through it, if that differs.
    """

    loops: Sequence[Rule]
    lowest: Rule = LowestMcs()
    in_the_stack: Callable[[Episode], Episode] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class StackLoop(ABC):
    """A stack's loop in one direction. Each candidate of its links is the MCS of that number.

    Attributes:
        default: the stack's default setting, or the user's present one.
        cqi_from_db: (15,), the user's least SNR of each CQI. By default those are the modem's.
        cqi_period_ms: the time between CQIs, or 0 if each of an episode's reports is one.
    """

    name: ClassVar[str]
    accepted: ClassVar[Accepted]

    direction: Direction
    rate_set: RateSet
    default: Setting
    cqi_from_db: FloatArray | None = None
    cqi_period_ms: float = 0.0

    @abstractmethod
    def configured(self, setting: Setting) -> SrsranLoop | OaiLoop:
        """The values of the stack's keys. Both the rules and the written file are made of these."""

    @abstractmethod
    def rules(self, settings: Sequence[Setting], source: EpisodeSource, link: PacketLink) -> Rules:
        """What plays the `settings` on the `link` of a source."""

    @abstractmethod
    def columns(self, setting: Setting) -> dict[str, float]:
        """The columns of the result that state a setting, from `loop_target` on."""

    @abstractmethod
    def assumptions(self) -> Iterator[Note]:
        """How the loop is played."""

    def describe(self) -> list[object]:
        """All that its results depend on, for JSON."""
        cqis = None if self.cqi_from_db is None else self.cqi_from_db.tolist()
        return [
            self.name,
            self.direction.value,
            self.columns(self.default),
            cqis,
            self.cqi_period_ms,
        ]

    @property
    def is_uplink(self) -> bool:
        return self.direction is Direction.UPLINK

    def assumed(self, setting: Setting, source: EpisodeSource) -> StackSettings:
        """All that the stack must be set to, for it to run as a source is played.

        Raises:
            InputError: if the link lacks an MCS that the stack would send.
        """
        link, propagation = source.link(), source.scenario.propagation
        allowed = link.rate_index[link.allowed]
        if len(lacking := np.setdiff1d(np.arange(allowed.max()), allowed)):
            raise InputError(
                "The stack's loop sends any MCS from 0 to its highest, but the modem or the caps "
                f"leave out {listed(lacking.tolist())}. Give curves for those, as harqopt "
                "calibrate writes them, or a --max-rate-index below them."
            )
        return StackSettings(
            direction=self.direction,
            chooser=self.configured(setting),
            rate_set=self.rate_set,
            rounds=propagation.rounds,
            combining=propagation.combining,
            modem=propagation.modem,
            max_mcs=int(allowed.max()),
            layers=propagation.layers,
            has_power_offsets=any(propagation.source_power_db),
        )

    def as_reported(self, episode: Episode, source: EpisodeSource) -> Episode:
        """An episode of the `source`, with the reports that the stack gets."""
        if self.cqi_period_ms and moves_through_time(source):
            return with_reports_held(episode, self.cqi_period_ms)
        return episode

    def cqi_thresholds(self, source: EpisodeSource, link: PacketLink) -> FloatArray:
        """The least report of each CQI from 1."""
        if self.cqi_from_db is not None:
            return self.cqi_from_db
        return cqi_snr_db(link, self.rate_set, source.scenario.propagation.source_power_db[0])
