"""Where the packets of a search come from: a simulated scenario, or a user's trace."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from harqopt._notes import Note
from harqopt.analytics.closed_loop.engine import Progress, no_progress, part_of
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.failed_rounds import decoded
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.optimizer.closed_loop.simulated_episode import conditions_of, simulated_episode
from harqopt.optimizer.packet_link import link_of
from harqopt.results.policy import PolicyScenario
from harqopt.scenarios import RateSet

# An episode has at most this many packets, which take about 40 MB. The loop starts anew in each.
_MAX_EPISODE_PACKETS = 250_000
# The search plays this share of the packets that the last pass does. More would aim that better.
_SEARCH_SHARE = 0.2
# An episode of this many packets shows what a scenario assumes, and whether it can be simulated.
_PROBE_PACKETS = 100


class Effort(NamedTuple):
    """Roughly where the time of a search goes, which paces the progress bar.

    Attributes:
        simulating: the share of a task that draws the channel.
        decoding: the share that then decodes every candidate. The rest plays the loops.
        last_pass: the time of the last pass, over that of the first.
    """

    simulating: float
    decoding: float
    last_pass: float


_FLAT_EFFORT = Effort(simulating=0.05, decoding=0.35, last_pass=2)
# A wideband channel is decoded as it is drawn, and its time follows the number of packets.
_WIDEBAND_EFFORT = Effort(simulating=0.95, decoding=0, last_pass=1 / _SEARCH_SHARE)
# On a trace the last pass has the same packets, and fewer settings.
_TRACE_EFFORT = Effort(simulating=0, decoding=0.2, last_pass=0.25)


class Length(NamedTuple):
    """How long a loop runs before it starts anew, in the last pass."""

    packets: int
    seconds: float


class EpisodeSource(Protocol):
    """The numbered episodes of one scenario. A source can be sent to another process."""

    @property
    def scenario(self) -> PolicyScenario:
        """The link and the limits."""

    @property
    def noise_ratio(self) -> float:
        """The width of an interval in the last pass, over that in the earlier ones."""

    @property
    def effort(self) -> Effort:
        """Where the time goes."""

    @property
    def length(self) -> Length:
        """That of an episode."""

    def link(self) -> PacketLink:
        """The link of the episodes."""

    def episode_numbers(self, *, is_last_pass: bool) -> Sequence[int]:
        """Those that a pass plays."""

    def episode(self, link: PacketLink, number: int, progress: Progress) -> Episode:
        """An episode on that `link`, with every packet decoded as every candidate.

        `progress` is that of playing the episode too, and goes as far as `effort` says.
        """


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated scenario. The search and the last pass get independent episodes.

    Attributes:
        snr_db: the mean SNR at one antenna.
        packets: those of the last pass.
    """

    scenario: PolicyScenario
    rate_set: RateSet
    snr_db: float
    rtt_ms: float
    report_age_ms: float
    packets: int
    seed: int

    @property
    def noise_ratio(self) -> float:
        return float(np.sqrt(_SEARCH_SHARE))

    @property
    def effort(self) -> Effort:
        return _WIDEBAND_EFFORT if self.scenario.propagation.needs_wideband else _FLAT_EFFORT

    @property
    def length(self) -> Length:
        _, packets = self._sizes(is_last_pass=True)
        interval_ms = conditions_of(self.scenario).packet_interval_ms or self.rtt_ms
        return Length(packets, packets * interval_ms / 1e3)

    def link(self) -> PacketLink:
        return link_of([self.scenario], self.rate_set)

    def episode_numbers(self, *, is_last_pass: bool) -> Sequence[int]:
        """The search has the even numbers, and the last pass the odd ones."""
        count, _ = self._sizes(is_last_pass=is_last_pass)
        return range(int(is_last_pass), 2 * count, 2)

    def episode(self, link: PacketLink, number: int, progress: Progress) -> Episode:
        _, packets = self._sizes(is_last_pass=number % 2 == 1)
        simulating, decoding, _ = self.effort
        episode, _ = self._simulated(link, packets, number, part_of(progress, 0, simulating))
        return decoded(episode, part_of(progress, simulating, simulating + decoding))

    def notes(self) -> Sequence[Note]:
        """What the simulation assumes. One that cannot be made is an `InputError`."""
        return self._simulated(self.link(), _PROBE_PACKETS, 0, no_progress)[1]

    def _sizes(self, *, is_last_pass: bool) -> tuple[int, int]:
        """The number of episodes in a pass, and the packets of each."""
        packets = self.packets if is_last_pass else round(_SEARCH_SHARE * self.packets)
        count = -(-packets // _MAX_EPISODE_PACKETS)
        return count, -(-packets // count)

    def _simulated(
        self, link: PacketLink, packets: int, number: int, progress: Progress
    ) -> tuple[Episode, Sequence[Note]]:
        return simulated_episode(
            self.scenario,
            link,
            conditions_of(self.scenario),
            packets,
            np.random.default_rng([self.seed, number]),
            rtt_ms=self.rtt_ms,
            report_age_ms=self.report_age_ms,
            snr_db=self.snr_db,
            progress=progress,
        )


@dataclass(eq=False)
class Recording:
    """A trace. Every pass plays all of it, since a part held out would widen the margin.

    The first pass decodes `recorded`. Its draws are then dropped, as a long trace needs the memory.
    """

    scenario: PolicyScenario
    recorded: Episode

    @property
    def noise_ratio(self) -> float:
        return 1.0

    @property
    def effort(self) -> Effort:
        return _TRACE_EFFORT

    @property
    def length(self) -> Length:
        start_s = self.recorded.time_s[self.recorded.packets.start]
        return Length(len(start_s), float(start_s[-1] - start_s[0]))

    def link(self) -> PacketLink:
        return self.recorded.link

    def episode_numbers(self, *, is_last_pass: bool) -> Sequence[int]:
        return [0]

    def episode(self, link: PacketLink, number: int, progress: Progress) -> Episode:
        episode = decoded(self.recorded)
        self.recorded = replace(episode, packets=replace(episode.packets, decode_draw=np.empty(0)))
        return self.recorded
