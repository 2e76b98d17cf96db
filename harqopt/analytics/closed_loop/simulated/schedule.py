"""When the packets of a simulated episode start, and when its reports are measured.

Times are whole *ticks*, so that a round and a report at the same time meet the same channel. The
first packet starts at 0.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.closed_loop.simulated.conditions import Conditions, Phase

TICKS_PER_S = 10**8
# A rule hears at most this many reports between two packets, which are the latest. More would tell
# it little, and a long pause would take longer to simulate than all the packets do.
MAX_REPORTS_PER_PACKET = 32


def ticks_of(time_ms: float) -> int:
    return round(time_ms * TICKS_PER_S / 1e3)


class Block(NamedTuple):
    """Consecutive packets with the reports that they go by, and the *instants* of all those.

    Attributes:
        packets: which of the episode's packets these are.
        reports: which of its reports these are.
        ticks: (instants,), the distinct times of the rounds and the reports, ascending.
        of_rounds: (rounds, packets), the instant of each round.
        of_reports: (reports,), the instant of each report.
        report: (packets,), the latest of these reports that each packet knows.
    """

    packets: slice
    reports: slice
    ticks: IntArray
    of_rounds: IntArray
    of_reports: IntArray
    report: IntArray


@dataclass(frozen=True, eq=False)
class Schedule:
    """The times of an episode.

    Attributes:
        start_ticks: (packets,), that of each first round.
        round_ticks: (rounds,), the time from the first round to each.
        report_ticks: (reports,), when each is measured.
        report: (packets,), the latest report that is old enough at each packet's start.
    """

    start_ticks: IntArray
    round_ticks: IntArray
    report_ticks: IntArray
    report: IntArray

    @classmethod
    def drawn(
        cls,
        conditions: Conditions,
        packets: int,
        rounds: int,
        rtt_ms: float,
        report_age_ms: float,
        rng: np.random.Generator,
    ) -> Self:
        start_ticks = _start_ticks(conditions, packets, rtt_ms, rng)
        round_ticks = np.arange(rounds) * ticks_of(rtt_ms)
        known_until = start_ticks - ticks_of(report_age_ms)
        if conditions.report_period_ms is None:
            return cls(start_ticks, round_ticks, known_until, np.arange(packets))

        # Report j is measured j periods after the one that the first packet goes by.
        period = ticks_of(conditions.report_period_ms)
        latest = start_ticks // period
        new_reports = np.diff(latest, prepend=-1).clip(max=MAX_REPORTS_PER_PACKET)
        report = new_reports.cumsum() - 1
        numbers = np.arange(report[-1] + 1) + (latest - report).repeat(new_reports)
        return cls(start_ticks, round_ticks, known_until[0] + numbers * period, report)

    def blocks(self, size: int) -> Iterator[Block]:
        """Blocks of about `size` packets. No report serves two, so each may fade on its own."""
        first = first_report = 0
        while first < len(self.report):
            last_report = self.report[min(first + size, len(self.report)) - 1]
            end = int(self.report.searchsorted(last_report, "right"))
            yield self._block(slice(first, end), slice(first_report, last_report + 1))
            first, first_report = end, last_report + 1

    def _block(self, packets: slice, reports: slice) -> Block:
        of_rounds = self.start_ticks[packets] + self.round_ticks[:, None]
        all_ticks = np.concatenate([of_rounds.ravel(), self.report_ticks[reports]])
        # A stable sort merges ascending runs, and so is several times quicker than `np.unique`.
        order = all_ticks.argsort(kind="stable")
        ordered = all_ticks[order]
        is_new = np.append(True, ordered[1:] > ordered[:-1])
        instant = np.empty(len(order), np.int64)
        instant[order] = is_new.cumsum() - 1
        return Block(
            packets,
            reports,
            ticks=ordered[is_new],
            of_rounds=instant[: of_rounds.size].reshape(of_rounds.shape),
            of_reports=instant[of_rounds.size :],
            report=self.report[packets] - reports.start,
        )


def _start_ticks(
    conditions: Conditions, packets: int, rtt_ms: float, rng: np.random.Generator
) -> IntArray:
    """The time of each first round. A pause is a whole number of packet intervals."""
    interval = max(ticks_of(conditions.packet_interval_ms or rtt_ms), 1)
    intervals_before = np.ones(packets, np.int64)
    if bursts := conditions.bursts:
        sizes = rng.integers(*bursts.packets, size=packets, endpoint=True)
        firsts = sizes.cumsum()
        firsts = firsts[firsts < packets]
        pauses_s = rng.uniform(*bursts.pause_s, size=len(firsts))
        intervals_before[firsts] += (pauses_s * TICKS_PER_S / interval).round().astype(np.int64)
    return np.asarray((intervals_before.cumsum() - 1) * interval)


def phase_at(phases: Sequence[Phase], time_s: FloatArray) -> IntArray:
    """The position of the phase at each time. The first also holds before the time 0.

    >>> phase_at([Phase(1), Phase(2)], np.array([-1, 0.5, 1, 3.5])).tolist()
    [0, 0, 1, 0]
    """
    ends_s = np.cumsum([phase.duration_s for phase in phases])
    in_cycle_s = time_s.clip(0)
    if math.isfinite(ends_s[-1]):
        in_cycle_s %= ends_s[-1]
    return np.asarray(ends_s.searchsorted(in_cycle_s, "right"))
