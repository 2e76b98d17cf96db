"""The work of a stress test, in parts that are played independently.

A part is one simulated episode under one departure. All departures use the same seeds, so that
those which keep the timing and the speed meet the same fades.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import NamedTuple, Self

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note, NoteKind
from harqopt.analytics.closed_loop.engine import Progress, no_progress, part_of, play
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.simulated.conditions import Conditions
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop.play_options import PlayOptions
from harqopt.optimizer.closed_loop.simulated_episode import (
    denser_packets_factor,
    doppler_hz_of,
    simulated_episode,
)
from harqopt.optimizer.closed_loop.verdicts import LowestMcs
from harqopt.optimizer.packet_link import link_of
from harqopt.optimizer.parallel.processes import one_blas_thread, run_on_cores
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.stress.departures import Departure, Sizes, departures_of
from harqopt.optimizer.stress.planned import Planned
from harqopt.results.policy.lookup.antennas import report_gain_db
from harqopt.results.stress_findings import MAX_PACKETS
from harqopt.scenarios.text.problems import shown

# A part has the totals of the lowest MCS under this name, beside those of the rules.
LOWEST = "lowest"
# By default a rule at the target loses this many packets, which measures its loss to about 15%.
_LOSSES_AT_TARGET = 400
# Under shadowing, losses come in bursts of hundreds. Without so many times the packets, not even a
# rule that loses none could be shown to keep its target.
_SHADOWING_FACTOR = 4
# The default lies within these bounds, which hold a run to about a minute. A packet on a band costs
# some thirty times as much as a flat one, and one on several layers five times as much again.
_MIN_PACKETS = 50_000
_MAX_FLAT_PACKETS = 2_000_000
_MAX_WIDEBAND_PACKETS = 100_000
_MAX_LAYERED_PACKETS = 30_000
# A user may ask for so many. Fewer leave a rule no time to settle.
_PACKET_RANGE = (1e3, MAX_PACKETS)
# A part has at most this many packets. More take memory, and fewer restart a rule more often.
_PART_PACKETS = 1_000_000
# The mean of the reports is measured on this many packets, where no formula gives it.
_GAIN_PACKETS = 4000
# A run of fewer packets than this takes less time than starting workers. A band counts as above.
_PARALLEL_PACKETS = 3_000_000
_WIDEBAND_COST = 30
# Simulating takes about this share of a part's time, and playing the rules the rest.
_SIMULATING_SHARE = 0.5
# The progress of a run is reported in this many steps.
_PROGRESS_STEPS = 1000


class Share(NamedTuple):
    """What one part is to play: which departure, for which time from 0 on, and how many packets."""

    departure: int
    repeat: int
    packets: int


class Part(NamedTuple):
    """What the rules did in one episode.

    Attributes:
        block_totals: by rule, (blocks, TOTALS).
        offset_db: by rule, the mean offset.
        notes: on how the channel and the rules are played. Only the first part has any.
    """

    block_totals: dict[str, FloatArray]
    offset_db: dict[str, float]
    burst: float
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False)
class StressJob:
    """A stress test whose input has been checked. It can be sent to another process.

    Attributes:
        shares: that of each part.
    """

    planned: Planned
    link: PacketLink
    options: PlayOptions
    departures: tuple[Departure, ...]
    shares: tuple[Share, ...]
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, planned: Planned, sizes: Sizes, options: PlayOptions, packets: object) -> Self:
        """The job, with enough packets for the target unless the user gives their number.

        Raises:
            InputError: for a bad number of packets, or options that do not suit the rule.
        """
        setup = planned.setup
        departures, notes = departures_of(
            sizes,
            rtt_ms=setup.rtt_ms,
            planned_noise_db=setup.planned_noise_db,
            moves=doppler_hz_of(planned.scenario) is not None,
        )
        link = link_of([planned.scenario, *setup.scenarios], setup.policy.rate_set)
        shares: list[Share] = []
        for at, departure in enumerate(departures):
            if packets is None:
                shares += _shares(at, _default_packets(planned, departure))
            else:
                shares += _shares(at, _checked_packets(packets))
        all_notes = (*planned.notes, *notes, *options.checked_for(setup))
        return cls(planned, link, options, tuple(departures), tuple(shares), all_notes)

    def __len__(self) -> int:
        """The number of parts."""
        return len(self.shares)

    def run(
        self,
        workers: Workers,
        report: Callable[[int, int], None] = lambda done, total: None,
        finished: dict[int, Part] | None = None,
        keep: Callable[[int, Part], None] = lambda number, part: None,
    ) -> list[Part]:
        """All parts in order. Those not yet `finished` are played, and each is given to `keep`."""
        parts = dict(finished or {})
        cost = _WIDEBAND_COST if self.planned.scenario.propagation.needs_wideband else 1
        is_long = cost * sum(share.packets for share in self.shares) > _PARALLEL_PACKETS
        processes = workers.cores if is_long or workers.jobs else 1

        def advance(share_of_part: float) -> None:
            done = (len(parts) + share_of_part) / len(self)
            report(round(_PROGRESS_STEPS * done), _PROGRESS_STEPS)

        def deliver(number: int, part: Part) -> None:
            keep(number, part)
            parts[number] = part
            advance(0)

        def task(number: int) -> Callable[[], Part]:
            # A worker cannot move the bar, which then moves as the parts arrive.
            return partial(self.play, number, advance if processes == 1 else no_progress)

        advance(0)
        missing = [number for number in range(len(self)) if number not in parts]
        run_on_cores(missing, task, deliver, processes)
        return [parts[number] for number in range(len(self))]

    def play(self, number: int, progress: Progress = no_progress) -> Part:
        """Simulate the episode of one part, and play every rule on it."""
        at, repeat, packets = self.shares[number]
        conditions = self.departures[at].conditions
        with one_blas_thread():
            simulating = part_of(progress, 0, _SIMULATING_SHARE)
            episode, notes = self._episode(conditions, packets, repeat, simulating)
            rules = self.options.rules(self.planned.setup, self._report_gain_db(conditions))
            rules[LOWEST] = LowestMcs()
            # Of a departure, only the warnings on its channel are kept.
            warnings = tuple(note for note in notes if note.warns)

            block_totals, offset_db = {}, {}
            playing = part_of(progress, _SIMULATING_SHARE, 1)
            for done, (name, rule) in enumerate(rules.items()):
                of_rule = part_of(playing, done / len(rules), (done + 1) / len(rules))
                outcome = play(episode, rule, of_rule)
                block_totals[name] = outcome.block_totals
                offset_db[name] = outcome.choices.offset_db
                notes += _notes_on_the_plan(outcome.choices.notes)
        return Part(block_totals, offset_db, episode.burst, warnings if number else tuple(notes))

    def _episode(
        self, conditions: Conditions, packets: int, repeat: int, progress: Progress = no_progress
    ) -> tuple[Episode, list[Note]]:
        setup = self.planned.setup
        return simulated_episode(
            self.planned.scenario,
            self.link,
            conditions,
            packets,
            np.random.default_rng([self.options.seed, repeat]),
            rtt_ms=setup.rtt_ms,
            report_age_ms=setup.report_age_ms,
            snr_db=self.planned.snr_db,
            progress=progress,
        )

    def _report_gain_db(self, conditions: Conditions) -> float | None:
        """By how much the reports' mean exceeds the mean SNR at one antenna, if the rule needs it.

        With several layers, or an average that is not linear, that depends on the mean. It is then
        measured at the departure's own mean, on packets that are far apart.
        """
        propagation = replace(self.planned.scenario.propagation, report_delay=0.0)
        gain_db = report_gain_db(propagation)
        if gain_db is not None or not self.planned.setup.needs_mean:
            return gain_db
        offset_db = conditions.mean_offset_db
        far_apart = Conditions(mean_offset_db=offset_db, packet_interval_ms=1e3)
        episode, _ = self._episode(far_apart, _GAIN_PACKETS, repeat=0)
        mean_db = 10 * math.log10(np.mean(10 ** (episode.report_db / 10)))
        return mean_db - self.planned.snr_db - offset_db


def _notes_on_the_plan(notes: Iterable[Note]) -> Iterator[Note]:
    """A rule's notes, but for its caveats. Those are on a channel that does not suit it."""
    for note in notes:
        if note.kind is NoteKind.ASSUMPTION:
            yield note
        elif note.kind is NoteKind.FINDING:
            yield note.at("As planned")


def _default_packets(planned: Planned, departure: Departure) -> int:
    """Enough packets to resolve the target, as far as time allows."""
    wanted = max(round(_LOSSES_AT_TARGET / planned.setup.limits["outage_target"]), _MIN_PACKETS)
    if departure.conditions.shadowing_db:
        denser = denser_packets_factor(departure.conditions, planned.setup.rtt_ms)
        wanted = round(wanted * _SHADOWING_FACTOR * denser)
    propagation = planned.scenario.propagation
    if propagation.layers > 1:
        return min(wanted, _MAX_LAYERED_PACKETS)
    return min(wanted, _MAX_WIDEBAND_PACKETS if propagation.needs_wideband else _MAX_FLAT_PACKETS)


def _shares(departure: int, packets: int) -> Iterator[Share]:
    """The packets of one departure, in as few equal parts as memory allows."""
    count = math.ceil(packets / _PART_PACKETS)
    for repeat in range(count):
        yield Share(departure, repeat, len(range(repeat, packets, count)))


def _checked_packets(packets: object) -> int:
    least, most = _PACKET_RANGE
    if not (
        isinstance(packets, Real) and least <= float(packets) <= most and not float(packets) % 1
    ):
        raise InputError(
            f"--packets: {shown(packets)} is not a whole number from {least:,.0f} to {most:.0e}. "
            "Leave it out to get enough for the target."
        )
    return int(float(packets))
