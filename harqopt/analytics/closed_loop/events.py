"""The loop for rules that learn from feedback, and so must choose one packet after another.

Such a rule has constant settings, a state, and four kernels, as a scheduler would call them:

    state = restart(settings, state)                      # a new connection
    state = report(settings, state, time_s, snr_db)       # a report, and when it was measured
    state = feedback(settings, state, candidate, ticket, round, ack)      # rounds count from 1
    candidate, offset_db, ticket = choose(settings, state, time_s)

The ticket is an integer of the rule's own, which comes back with each answer to that packet. A
state that is an array is changed in place, and returned. `rules/outer_loop.py` is an example.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import Kernel, compiled
from harqopt._numba.library import numba
from harqopt.analytics.closed_loop.engine import NOT_SENT, Progress, no_progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.failed_rounds import decoded
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.packets import Integers

Settings = TypeVar("Settings")
State = TypeVar("State")

# Where an episode lacks its `failed_rounds`, the answer to a first round comes from a table over
# this many levels of `decode_draw`. That is exact for an ideal code. With a gradual BLER curve, at
# most one packet in 2 · _DRAW_LEVELS gets the wrong feedback. The totals never use the table.
_DRAW_LEVELS = 256


class Events(NamedTuple):
    """An episode as a kernel can take it. Most arrays are those of `Episode` and `Packets`.

    Attributes:
        connection_bounds: the first packet of each connection, and then the number of packets.
        failed_rounds: it has no rows if the episode lacks it.
        first_snr: (packets,), the channel's linear SNR in the first round, or empty beside
            `failed_rounds`.
        needed_snr: (candidates, levels), the linear SNR from which on a first round is decoded, at
            each level of the packet's `decode_draw`. It stands in for `failed_rounds`.
        answered_rounds: the rule hears of the rounds up to this one.
        max_waiting: a power of two above the number of packets that await an answer at any time.
    """

    time_s: FloatArray
    report_time_s: FloatArray
    report_db: FloatArray
    start: Integers
    report: Integers
    connection_bounds: IntArray
    failed_rounds: Integers
    lost_nack_round: Integers
    first_snr: FloatArray
    decode_draw: FloatArray
    needed_snr: FloatArray
    answered_rounds: int
    max_waiting: int
    rtt_s: float
    slack_s: float
    first_scored: int


def events_of(episode: Episode, progress: Progress = no_progress) -> Events:
    """The events for a rule that hears of every round, and sends what the link allows."""
    return _events(decoded(episode, progress), episode.link.rounds, np.empty((0, 0)))


def first_round_events(episode: Episode, candidates: IntArray) -> Events:
    """The events for a rule that hears only of first rounds, and sends only these `candidates`.

    They need no `failed_rounds`, which take longer to fill in than such a rule takes to play.
    """
    if episode.packets.failed_rounds is not None:
        return _events(episode, 1, np.empty((0, 0)))
    needed_snr = np.full((len(episode.link.formats), _DRAW_LEVELS), np.inf)
    for candidate in candidates.tolist():
        needed_snr[candidate] = _needed_snr(episode.link, candidate)
    return _events(episode, 1, needed_snr)


@lru_cache(maxsize=256)
def _needed_snr(link: PacketLink, candidate: int) -> FloatArray:
    draws = (np.arange(_DRAW_LEVELS) + 0.5) / _DRAW_LEVELS
    return np.asarray(10 ** (link.needed_db(candidate, draws) / 10))


def _events(episode: Episode, answered_rounds: int, needed_snr: FloatArray) -> Events:
    packets, rtt_s = episode.packets, episode.rtt_ms / 1e3
    failed_rounds = packets.failed_rounds
    waiting = _most_starts_within(episode.time_s, packets.start, answered_rounds * rtt_s)
    return Events(
        time_s=episode.time_s,
        report_time_s=episode.report_time_s,
        report_db=episode.report_db,
        start=packets.start,
        report=packets.report,
        connection_bounds=np.append(episode.connection_starts, len(packets)),
        failed_rounds=np.empty((0, 0), np.uint8) if failed_rounds is None else failed_rounds,
        lost_nack_round=packets.lost_nack_round,
        first_snr=packets.snr[0] if failed_rounds is None else np.empty(0),
        decode_draw=packets.decode_draw,
        needed_snr=needed_snr,
        answered_rounds=answered_rounds,
        max_waiting=2 * waiting,
        rtt_s=rtt_s,
        slack_s=float(episode.slack_s),
        first_scored=episode.first_scored,
    )


@compiled
def _most_starts_within(time_s: FloatArray, start: Integers, span_s: float) -> int:
    """A power of two that is at least the number of packets that start within any `span_s`."""
    most = 1
    for packet in range(len(start)):
        now_s = time_s[np.uintp(start[packet])]
        while most <= packet and now_s - time_s[np.uintp(start[packet - most])] <= span_s:
            most *= 2
    return most


def _copied_into_callers(function: Kernel) -> Kernel:
    """Have Numba copy a function into each kernel that calls it, before that is compiled.

    A kernel that takes kernels as arguments cannot be cached, but one that holds such a copy can.
    """
    copied: Kernel = numba.njit(inline="always")(function)
    return copied


@compiled(inline=True)
def _is_acknowledged(events: Events, packet: int, candidate: int, round_: int) -> bool:
    """Whether the sender hears an ACK of a round: it is decoded, or its NACK is lost."""
    if len(events.failed_rounds):
        is_decoded = events.failed_rounds[packet, candidate] < round_
    else:
        level = int(events.decode_draw[packet] * _DRAW_LEVELS)
        is_decoded = events.first_snr[packet] >= events.needed_snr[candidate, level]
    return bool(is_decoded | (events.lost_nack_round[packet] == round_))


@_copied_into_callers
def run_events(
    events: Events,
    settings: Settings,
    first_state: State,
    restart: Callable[[Settings, State], State],
    report: Callable[[Settings, State, float, float], State],
    feedback: Callable[[Settings, State, int, int, int, bool], State],
    choose: Callable[[Settings, State, float], tuple[int, float, int]],
    candidate: Integers,
) -> float:
    """Fill in a rule's `candidate` for each packet, and return its mean offset where it is scored.

    Before each choice the rule gets, once each and in order of time, the reports and then the
    feedback that are known by then. Round k is answered k round trips after the start, and in a tie
    the older packet comes first. A lost NACK arrives as an ACK, and a packet that was not sent has
    no feedback. Each connection begins with `restart`, and hears nothing of the packets before it.

    Call this from a kernel in the rule's own module.
    """
    time_s, start, rtt_s, slack_s = events.time_s, events.start, events.rtt_s, events.slack_s
    # These three arrays are rings, whose places are numbers masked by `ring`.
    ring = events.max_waiting - 1
    tickets = np.empty(events.max_waiting, np.int64)
    # Repeated rounds wait in a queue. All wait equally long, so the queue is in order of time.
    queued_packet = np.empty(events.max_waiting, np.int64)
    queued_round = np.empty(events.max_waiting, np.int64)

    state = first_state
    summed_offset_db = 0.0
    for connection in range(len(events.connection_bounds) - 1):
        first, end = events.connection_bounds[connection], events.connection_bounds[connection + 1]
        state = restart(settings, state)
        next_report = events.report[first]
        unanswered = first  # the first packet whose first round is still to be answered
        head = tail = 0
        for packet in range(first, end):
            now_s = time_s[start[packet]]
            while next_report <= events.report[packet]:
                measured_s = events.report_time_s[next_report]
                state = report(settings, state, measured_s, events.report_db[next_report])
                next_report += 1

            while unanswered < packet or head < tail:
                # The next answer is that to a first round, unless the queue has one as early.
                answered, round_ = unanswered, 1
                due_s = (
                    time_s[start[answered]] + (rtt_s - slack_s) if unanswered < packet else np.inf
                )
                if head < tail:
                    repeated, repeat = queued_packet[head & ring], queued_round[head & ring]
                    repeat_due_s = time_s[start[repeated]] + (repeat * rtt_s - slack_s)
                    if repeat_due_s <= due_s + slack_s:
                        answered, round_, due_s = repeated, repeat, repeat_due_s
                if due_s > now_s:
                    break
                if round_ == 1:
                    unanswered += 1
                else:
                    head += 1

                sent = candidate[answered]
                if sent == NOT_SENT:
                    continue
                ack = _is_acknowledged(events, answered, sent, round_)
                state = feedback(settings, state, sent, tickets[answered & ring], round_, ack)
                if round_ < events.answered_rounds and not ack:
                    queued_packet[tail & ring] = answered
                    queued_round[tail & ring] = round_ + 1
                    tail += 1

            chosen, offset_db, ticket = choose(settings, state, now_s)
            candidate[packet] = chosen
            tickets[packet & ring] = ticket
            if packet >= events.first_scored:
                summed_offset_db += offset_db
    return summed_offset_db / (len(start) - events.first_scored)
