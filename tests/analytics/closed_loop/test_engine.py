"""The engine on an episode that no policy and no trace has made, with rules of the test's own."""

import dataclasses

import numpy as np
import pytest

from harqopt._numba.compiled import compiled
from harqopt.analytics.channel import Combining
from harqopt.analytics.closed_loop.engine import NOT_SENT, Choices, play
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.events import first_round_events, run_events
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.packets import Packets, place_packets
from harqopt.analytics.closed_loop.rules.outer_loop import OuterLoop
from harqopt.analytics.closed_loop.totals import BITS, FIRST_FAILED, LOST, ROUNDS, SENT, STARTS
from harqopt.analytics.harq import PERFECT_FEEDBACK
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
    placed = place_packets(time_s, power, bounds, 2, rtt_s=2e-3, age_s=2e-3, slack_s=1e-6)
    packets = Packets.drawn(placed, PERFECT_FEEDBACK, np.random.default_rng(0))
    snr_db = 10 * np.log10(power)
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


@compiled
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
