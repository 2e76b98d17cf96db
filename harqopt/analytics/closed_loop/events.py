"""The loop for rules that learn from feedback, and so must choose one packet after another.

Such a rule has constant settings, a state, and three kernels, as a scheduler would call them:

    state = report(settings, state, time_s, snr_db)       # a report, and when it was measured
    state = feedback(settings, state, candidate, ack)     # the answer to a first round
    candidate, offset_db = choose(settings, state, time_s)

`rules/outer_loop.py` is an example.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import Kernel
from harqopt._numba.library import numba
from harqopt.analytics.closed_loop.engine import NOT_SENT
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.packets import Integers

Settings = TypeVar("Settings")
State = TypeVar("State")

# Feedback comes from a table over this many levels of `decode_draw`, since a call of the modem for
# each packet would take far longer than a whole replay. That is exact for an ideal code. With a
# gradual BLER curve, at most one packet in 2 · _DRAW_LEVELS gets the wrong feedback. The totals
# never use the table.
_DRAW_LEVELS = 256


class Events(NamedTuple):
    """An episode as a kernel can take it. Most arrays are those of `Episode` and `Packets`.

    Attributes:
        first_snr: (packets,), the channel's linear SNR in the first round.
        needed_snr: (candidates, levels), the linear SNR from which on a first round is decoded, at
            each level of the packet's `decode_draw`.
        delay_s: the time after which a round's feedback is known.
    """

    time_s: FloatArray
    report_db: FloatArray
    start: IntArray
    report: IntArray
    first_snr: FloatArray
    decode_draw: FloatArray
    lost_nack_round: Integers
    needed_snr: FloatArray
    delay_s: float


def events_of(episode: Episode, candidates: IntArray) -> Events:
    """The events for a rule that sends no other than these `candidates`."""
    link, packets = episode.link, episode.packets
    draws = (np.arange(_DRAW_LEVELS) + 0.5) / _DRAW_LEVELS
    needed_db = np.full((len(link.formats), _DRAW_LEVELS), np.inf)
    for candidate in candidates.tolist():
        needed_db[candidate] = link.needed_db(candidate, draws)
    return Events(
        time_s=episode.time_s,
        report_db=episode.report_db,
        start=packets.start,
        report=packets.report,
        first_snr=packets.snr[0],
        decode_draw=packets.decode_draw,
        lost_nack_round=packets.lost_nack_round,
        needed_snr=10 ** (needed_db / 10),
        delay_s=episode.rtt_ms / 1e3 - episode.slack_s,
    )


def _copied_into_callers(function: Kernel) -> Kernel:
    """Have Numba copy a function into each kernel that calls it, before that is compiled.

    A kernel that takes kernels as arguments cannot be cached, but one that holds such a copy can.
    """
    copied: Kernel = numba.njit(inline="always")(function)
    return copied


@_copied_into_callers
def run_events(
    events: Events,
    settings: Settings,
    first_state: State,
    report: Callable[[Settings, State, float, float], State],
    feedback: Callable[[Settings, State, int, bool], State],
    choose: Callable[[Settings, State, float], tuple[int, float]],
    candidate: Integers,
) -> float:
    """Fill in a rule's `candidate` for each packet, and return the mean of its offsets.

    Before each choice the rule gets, once each and in order of time, the reports and then the
    feedback that are known by then. A lost NACK reaches it as an ACK, and a packet that was not
    sent has no feedback. Call this from a kernel in the rule's own module.
    """
    time_s, start = events.time_s, events.start
    levels = events.needed_snr.shape[1]
    state = first_state
    next_report = 0
    unanswered = 0  # the first packet whose feedback is still to come
    summed_offset_db = 0.0
    for packet in range(len(start)):
        now_s = time_s[start[packet]]
        while next_report <= events.report[packet]:
            state = report(settings, state, time_s[next_report], events.report_db[next_report])
            next_report += 1

        while unanswered < packet and time_s[start[unanswered]] + events.delay_s <= now_s:
            sent = candidate[unanswered]
            if sent != NOT_SENT:
                level = int(events.decode_draw[unanswered] * levels)
                is_decoded = events.first_snr[unanswered] >= events.needed_snr[sent, level]
                is_nack_lost = events.lost_nack_round[unanswered] == 1
                state = feedback(settings, state, sent, is_decoded | is_nack_lost)
            unanswered += 1

        chosen, offset_db = choose(settings, state, now_s)
        candidate[packet] = chosen
        summed_offset_db += offset_db
    return summed_offset_db / len(start)
