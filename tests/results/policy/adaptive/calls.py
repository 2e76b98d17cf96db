"""Lists of calls to a controller, and the Numba twin of driver.c that makes them."""

import heapq
from itertools import pairwise

import numba
import numpy as np

from harqopt.analytics.closed_loop.controller import kernels, tuning
from harqopt.analytics.closed_loop.controller.spec import STATE_MEMBERS
from harqopt.analytics.closed_loop.controller.state import new_states, tables_of

INIT, REPORT, REPORT_CQI, CHOOSE, SENT, FEEDBACK, DROP, FORGE = range(8)
PLACES = 64
COLUMNS = ("index", "ticket", *STATE_MEMBERS)
WRAP = 2**32
INT_MIN, INT_MAX = -(2**31), 2**31 - 1


def by_the_kernels(spec, calls):
    """What each call leaves behind, (calls, COLUMNS)."""
    states, after = new_states(), np.empty((len(calls), len(COLUMNS)), np.int64)
    _make_calls(spec.constants, tables_of(spec), states, states.view(np.int64), calls, after)
    return after


@numba.njit
def _make_calls(constants, all_tables, states, members, calls, after):
    tables, state = all_tables[0], states[0]
    index, ticket = np.zeros(PLACES, np.int64), np.zeros(PLACES, np.int64)
    for at in range(len(calls)):
        kind, place, first, second = calls[at, 0], calls[at, 1], calls[at, 2], calls[at, 3]
        if kind == INIT:
            members.fill(0)
        elif kind == REPORT:
            kernels.report(constants, tables, state, first, second)
        elif kind == REPORT_CQI:
            kernels.report_cqi(constants, tables, state, first, second)
        elif kind == CHOOSE:
            position, ticket[place] = kernels.choose(constants, tables, state, first)
            index[place] = tables.indices[position]
        elif kind == SENT:
            ticket[place] = kernels.sent(constants, tables, ticket[place], index[place], second)
            if ticket[place] & tuning.IS_CHOICE:
                index[place] = second
        elif kind == FEEDBACK:
            kernels.feedback(constants, state, ticket[place], first, second)
        elif kind == DROP:
            kernels.drop(constants, state, ticket[place])
        else:
            ticket[place], index[place] = first, second
        after[at, 0], after[at, 1] = index[place], ticket[place]
        for member in range(len(members)):
            after[at, 2 + member] = members[member]


def of_a_scheduler(events, candidate):
    """The calls that a scheduler makes on an episode, if it sends each packet's `candidate`."""
    start_us = np.rint(1e6 * events.time_s[events.start]).astype(int).tolist()
    report_us = np.rint(1e6 * events.report_time_s).astype(int).tolist()
    tenths = np.rint(10 * events.report_db).astype(int).tolist()
    rtt_us, bounds = round(1e6 * events.rtt_s), events.connection_bounds.tolist()

    calls = []
    for first, end in pairwise(bounds):
        calls.append((INIT, 0, 0, 0))
        # The answers that are on their way, as (when it arrives, packet, round).
        answers, next_report = [], events.report[first]
        for packet in range(first, end):
            for report in range(next_report, events.report[packet] + 1):
                calls.append((REPORT, 0, report_us[report] % WRAP, tenths[report]))
            next_report = events.report[packet] + 1
            while answers and answers[0][0] <= start_us[packet]:
                due_us, sent, round_ = heapq.heappop(answers)
                is_decoded = events.failed_rounds[sent, candidate[sent]] < round_
                ack = is_decoded or events.lost_nack_round[sent] == round_
                calls.append((FEEDBACK, sent % PLACES, round_, int(ack)))
                if not ack and round_ < events.answered_rounds:
                    heapq.heappush(answers, (due_us + rtt_us, sent, round_ + 1))
            calls.append((CHOOSE, packet % PLACES, start_us[packet] % WRAP, 0))
            heapq.heappush(answers, (start_us[packet] + rtt_us, packet, 1))
    return np.array(calls, np.int64)


def in_any_order(rng, count, wild_share):
    """Random calls. A `wild_share` of their arguments is extreme, or any that fits the type."""

    def mixed(usual, least, most):
        extremes = [least, least + 1, most - 1, most, 0, 1, (least + most + 1) // 2, max(least, -1)]
        anything = rng.integers(least, most, count, endpoint=True)
        wild = np.where(rng.random(count) < 0.5, rng.choice(extremes, count), anything)
        return np.where(rng.random(count) < wild_share, wild, usual)

    weights = np.array([0.0002, 3, 0.3, 2, 0.2, 4, 0.1, 0.05 + wild_share])
    kind = rng.choice(8, count, p=weights / weights.sum())
    # The clock mostly advances, and wraps early on. The mean and the share of ACKs wander.
    time_us = (WRAP - 10**6 + rng.integers(-300, 3000, count).cumsum()) % WRAP
    stretch = np.arange(count) // 3000
    mean = rng.integers(-150, 350, stretch[-1] + 1)[stretch]
    spread = rng.choice([0, 10, 60, 400], stretch[-1] + 1)[stretch]
    ack_share = rng.choice([0.0, 0.3, 0.7, 0.9, 1.0], stretch[-1] + 1)[stretch]
    tickets = rng.choice([0, 1], count) * rng.integers(0, WRAP, count)

    first = np.select(
        [kind == FEEDBACK, kind == FORGE],
        [mixed(rng.choice([1, 1, 1, 2, 3, 4], count), INT_MIN, INT_MAX), tickets],
        mixed(time_us, 0, WRAP - 1),
    )
    usual_second = np.select(
        [kind == REPORT, kind == FEEDBACK],
        [mean + (spread * rng.normal(size=count)).astype(int), rng.random(count) < ack_share],
        rng.integers(0, 17, count),
    )
    second = mixed(usual_second, INT_MIN, INT_MAX)
    return np.column_stack([kind, rng.integers(0, 4, count), first, second]).astype(np.int64)
