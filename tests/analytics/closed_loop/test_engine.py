"""The engine on an episode that no policy and no trace has made, with rules of the test's own."""

import dataclasses

import numpy as np
import pytest

from harqopt._numba.compiled import compiled
from harqopt._numba.library import numba
from harqopt.analytics.channel import Combining
from harqopt.analytics.closed_loop.decoding import tally
from harqopt.analytics.closed_loop.engine import NOT_SENT, Choices, play
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.events import events_of, first_round_events, run_events
from harqopt.analytics.closed_loop.failed_rounds import decoded
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.packets import Packets, place_packets
from harqopt.analytics.closed_loop.rules.outer_loop import OuterLoop
from harqopt.analytics.closed_loop.rules.table_loop import TableReadings, choose_with_loop
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.analytics.closed_loop.totals import BITS, FIRST_FAILED, LOST, ROUNDS, SENT, STARTS
from harqopt.analytics.harq import PERFECT_FEEDBACK, Harq
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.ideal import IdealModem

# Each of the two rounds carries 2 bit/s/Hz, so these rates take one round, two, and too many.
RATES, SNR = (1.0, 3.0, 5.0), 3.0
PACKETS = 96


@pytest.fixture
def episode():
    """A steady channel with samples 1 ms apart, rounds 2 ms apart and reports 2 ms old."""
    link = PacketLink(
        modem=IdealModem(),
        combining=Combining.IR,
        formats=tuple(TransportFormat(rate) for rate in RATES),
        rate_index=np.arange(3),
        gains=np.ones((3, 2, 1)),
        allowed=np.arange(3),
        mbps_per_ltat=None,
    )
    time_s, power, bounds = np.arange(100) / 1e3, np.full(100, SNR), np.array([0, 100])
    snr_db = 10 * np.log10(power)
    placed = place_packets(time_s, snr_db, bounds, 2, rtt_s=2e-3, age_s=2e-3, slack_s=1e-6)
    packets = Packets.drawn(placed, PERFECT_FEEDBACK, np.random.default_rng(0))
    return Episode(link, packets, time_s, snr_db, time_s, snr_db, bounds, 2, slack_s=1e-6, burst=2)


class InTurn:
    def choose(self, episode, progress):
        return Choices(np.resize([0, 1, 2, NOT_SENT], len(episode.packets)))


def test_a_rule_is_scored_by_its_choices(episode):
    totals = play(episode, InTurn()).block_totals.sum(axis=0)
    of_four_packets = totals[[STARTS, SENT, FIRST_FAILED, LOST, ROUNDS, BITS]] / (PACKETS / 4)
    assert of_four_packets.tolist() == [4, 3, 2, 1, 1 + 2 + 2 + 1, 1 + 3]


def test_a_rule_goes_by_the_reports_and_is_decoded_by_the_channel(episode):
    loop = OuterLoop("still", target=0.1, step_db=0, bound_db=0)
    assert set(play(episode, loop).choices.candidate) == {0}
    misled = play(dataclasses.replace(episode, report_db=episode.snr_db + 20), loop)
    assert set(misled.choices.candidate) == {2}
    assert misled.block_totals[:, LOST].sum() == PACKETS


@compiled
def count_report(log, counts, time_s, snr_db):
    return counts[0] + 1, counts[1], counts[2]


@compiled
def count_anew(log, counts):
    return 0, 0, 0


@compiled
def count_feedback(log, counts, candidate, ticket, round_, ack):
    return counts[0], counts[1] + int(ack), counts[2] + int(not ack)


@compiled
def log_and_choose(log, counts, time_s):
    """Write down the counts, and send the candidates in turn, after a packet without one."""
    packet = round(1e3 * time_s) - 2
    log[packet, 0], log[packet, 1], log[packet, 2] = counts[0], counts[1], counts[2]
    return packet % 4 - 1, float(packet), packet


# This kernel is not cached, since a cache would miss a change to `run_events`.
@numba.njit
def run_counting(events, log, candidate):
    return run_events(
        events, log, (0, 0, 0), count_anew, count_report, count_feedback, log_and_choose, candidate
    )


def test_each_report_and_each_feedback_reaches_a_rule_once_and_in_time(episode):
    episode.packets.lost_nack_round[2] = 1
    log, candidate = np.zeros((PACKETS, 3), int), np.empty(PACKETS, np.int16)
    mean_offset_db = run_counting(first_round_events(episode, np.arange(3)), log, candidate)
    reports, acks, nacks = log.T.tolist()
    assert reports == list(range(1, PACKETS + 1))
    # Feedback is two packets late. Packets 0 and 4 are not sent, and the NACK of packet 2 is lost.
    assert acks[:10] == [0, 0, 0, 1, 2, 2, 2, 3, 3, 3]
    assert nacks[:10] == [0, 0, 0, 0, 0, 1, 1, 1, 2, 3]
    assert mean_offset_db == (PACKETS - 1) / 2


@pytest.fixture
def ragged(episode):
    """Four rounds at uneven times on a rough channel, with lost NACKs and three connections."""
    rng = np.random.default_rng(1)
    time_s = rng.choice([1, 1, 1, 2, 9], 600).cumsum() / 1e3
    snr_db, bounds = 10 * np.log10(rng.exponential(2, 600)), np.array([0, 600])
    placed = place_packets(time_s, snr_db, bounds, 4, rtt_s=3e-3, age_s=2e-3, slack_s=1e-6)
    link = dataclasses.replace(episode.link, gains=np.ones((3, 4, 1)))
    packets = Packets.drawn(placed, Harq(0.1), rng)
    connection_starts = np.array([0, 200, 203])
    return Episode(
        link, packets, time_s, snr_db, time_s, snr_db, bounds, 3, 1e-6, 4, connection_starts
    )


RESTART, REPORT, FEEDBACK = range(1, 4)


@compiled
def log_restart(log, line):
    log[line, 0] = RESTART
    return line + 1


@compiled
def log_report(log, line, time_s, snr_db):
    log[line, 0], log[line, 1] = REPORT, round(1e3 * time_s)
    return line + 1


@compiled
def log_feedback(log, line, candidate, ticket, round_, ack):
    log[line, 0], log[line, 1], log[line, 2] = FEEDBACK, candidate, ticket
    log[line, 3], log[line, 4] = round_, ack
    return line + 1


@compiled
def choose_by_time(log, line, time_s):
    """The time in ms gives the candidate and the ticket. It is logged beside the next event."""
    time_ms = round(1e3 * time_s)
    log[line, 5] = time_ms
    return time_ms % 4 - 1, 0.0, time_ms


@numba.njit
def run_logging(events, log, candidate):
    run_events(events, log, 0, log_restart, log_report, log_feedback, choose_by_time, candidate)


def expected_log(episode):
    """The same log from sorted lists of all events, with an ideal code worked out by hand."""
    packets, time_ms = episode.packets, (1e3 * episode.time_s).round().astype(int)
    bits = np.log2(1 + packets.snr[:, : len(packets)]).cumsum(axis=0)
    lines, chosen_before = [], {}
    for packet, now_ms in enumerate(time_ms[packets.start].tolist()):
        if packet in episode.connection_starts:
            lines.append([RESTART, 0, 0, 0, 0])
            answers, told = [], packets.report[packet] - 1
        lines += [[REPORT, at, 0, 0, 0] for at in time_ms[told + 1 : packets.report[packet] + 1]]
        told = packets.report[packet]
        lines += [line for due_ms, _, line in sorted(answers) if due_ms <= now_ms]
        answers = [answer for answer in answers if answer[0] > now_ms]
        chosen_before[len(lines)] = now_ms

        candidate = now_ms % 4 - 1
        for k in range(1, 5) if candidate != NOT_SENT else ():
            ack = bits[k - 1, packet] >= RATES[candidate] or packets.lost_nack_round[packet] == k
            answers.append((now_ms + 3 * k, packet, [FEEDBACK, candidate, now_ms, k, int(ack)]))
            if ack:
                break
    return [[*line, chosen_before.get(at, 0)] for at, line in enumerate(lines)]


def test_every_round_is_answered_in_order_with_its_ticket_within_its_connection(ragged):
    log = np.zeros((5000, 6), int)
    run_logging(events_of(ragged), log, np.empty(len(ragged.packets), np.int16))
    expected = expected_log(ragged)
    assert {line[3] for line in expected} == {0, 1, 2, 3, 4}
    assert log[: len(expected)].tolist() == expected
    assert not log[len(expected) :, :5].any()


@pytest.mark.parametrize("rule", [InTurn(), OuterLoop("own", 0.3, step_db=1, bound_db=9)])
def test_decoding_ahead_changes_no_total(ragged, rule):
    ragged = dataclasses.replace(ragged, first_scored=50)
    ahead = play(decoded(ragged), rule).block_totals
    np.testing.assert_allclose(ahead, play(ragged, rule).block_totals)
    assert ahead[:, STARTS].sum() == len(ragged.packets) - 50


def test_nor_does_it_where_a_packet_counts_under_several_candidates(ragged):
    group, spans = np.arange(500) % 4, np.array([[0, 2], [1, 4]])
    ahead, on_demand = (
        tally(ragged.link, one.packets, 7, group, np.array([2, 1]), spans)
        for one in (decoded(ragged), ragged)
    )
    np.testing.assert_allclose(ahead, on_demand)


def test_a_candidate_that_was_left_out_is_never_scored(ragged):
    with pytest.raises(ValueError, match="left out"):
        play(decoded(ragged, candidates=np.array([0, 2])), InTurn())


def test_a_loop_on_given_thresholds_equals_one_on_their_table(ragged):
    thresholds = Thresholds(np.array([0, 1, 2]), np.array([-1.0, 2.0, 4.5]))
    loop = OuterLoop("own", 0.3, 1, 9, stops_at_ends=True, thresholds=thresholds)
    on_thresholds = loop.choose(ragged, None)
    tables = np.array([np.zeros(100, int), thresholds.at(np.arange(-20, 80) / 10)])
    report_db = ragged.report_db[ragged.packets.report]
    readings = TableReadings(tables, -20, 10, np.ones(len(report_db), int), report_db)
    on_table = choose_with_loop(ragged, readings, loop)
    assert on_table.candidate.tolist() == on_thresholds.candidate.tolist()
    assert on_table.offset_db == on_thresholds.offset_db < -1

    # The offset is 0 where a connection starts, and so it is throughout without steps.
    plain = thresholds.choose(ragged, None).candidate
    assert (on_table.candidate[200:205] == plain[200:205]).all()
    still = dataclasses.replace(loop, step_db=0)
    assert still.choose(ragged, None).candidate.tolist() == plain.tolist()
