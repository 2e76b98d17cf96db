"""Each condition of a simulated episode does what it says, measured on the episode itself."""

import math

import numpy as np
import pytest
from scipy.special import j0

from harqopt.analytics.channel import Combining
from harqopt.analytics.closed_loop.engine import play
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.analytics.closed_loop.simulated.amplitudes import ConstantRho, Motion
from harqopt.analytics.closed_loop.simulated.conditions import Bursts, Conditions, Phase
from harqopt.analytics.closed_loop.simulated.flat import BLOCK_PACKETS, FlatFading
from harqopt.analytics.closed_loop.simulated.schedule import MAX_REPORTS_PER_PACKET, Schedule
from harqopt.analytics.closed_loop.simulated.simulate import SimulatedChannel, simulate
from harqopt.analytics.closed_loop.totals import LOST, SENT
from harqopt.analytics.harq import Harq
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.optimizer.closed_loop.scores import loss_interval

LINK = PacketLink(
    modem=IdealModem(),
    combining=Combining.IR,
    formats=(TransportFormat(0.5),),
    rate_index=np.arange(1),
    gains=np.ones((1, 2, 1)),
    allowed=np.arange(1),
    mbps_per_ltat=None,
)
STEADY = SimulatedChannel(10, FlatFading(m=math.inf), ConstantRho(0), rtt_ms=4, report_age_ms=8)
ONE_RATE = Thresholds(np.array([0]), np.array([0.0]))


def moving(doppler_hz, report_age_ms=8):
    return SimulatedChannel(10, FlatFading(), Motion(doppler_hz), 4, report_age_ms)


def episode_of(channel, packets=100_000, seed=0, **conditions):
    return simulate(channel, LINK, Conditions(**conditions), packets, np.random.default_rng(seed))


def correlation(early, late):
    return np.corrcoef(early, late)[0, 1]


def reported_snr(episode):
    return 10 ** (episode.report_db[episode.packets.report] / 10)


@pytest.mark.parametrize(
    ("doppler_hz", "age_ms", "conditions"),
    [
        (12, 8, {}),
        (40, 8, {}),
        (20, 7.31, {"speed_factor": 2}),
        (150, 3, {"packet_interval_ms": 500}),
        (30, 5, {"bursts": Bursts((1, 40), (0.1, 2))}),
    ],
)
def test_rounds_and_reports_correlate_as_jakes_says(doppler_hz, age_ms, conditions):
    episode = episode_of(moving(doppler_hz, age_ms), 50_000, **conditions)
    first, second = episode.packets.snr
    phase_per_ms = 2e-3 * np.pi * doppler_hz * conditions.get("speed_factor", 1)
    found = correlation(first, second), correlation(first, reported_snr(episode))
    assert found == pytest.approx(j0(phase_per_ms * np.array([4, age_ms])) ** 2, abs=0.02)
    assert first.mean() == pytest.approx(10, rel=0.05)


def test_packets_share_the_channel_and_a_seed_gives_the_same_fades():
    plain = episode_of(moving(20), 1000)
    assert (plain.packets.snr[1, :-1] == plain.packets.snr[0, 1:]).all()
    np.testing.assert_allclose(plain.report_db[2:], plain.snr_db[:-2])
    other = episode_of(moving(20), 1000, mean_offset_db=-5, receiver_loss_db=2, report_bias_db=1)
    np.testing.assert_allclose(other.snr_db - plain.snr_db, -7)
    np.testing.assert_allclose(other.report_db - plain.report_db, -4)


def test_reports_are_noisy_and_then_rounded():
    noisy = episode_of(STEADY, report_noise_db=2)
    assert noisy.report_db.std() == pytest.approx(2, rel=0.02)
    np.testing.assert_allclose(noisy.snr_db, 10)
    coarse = episode_of(STEADY, report_noise_db=2, report_step_db=3)
    assert not (coarse.report_db % 3).any()
    assert abs(coarse.report_db - noisy.report_db).max() <= 1.5


def test_a_packet_knows_the_latest_sparse_report_that_is_old_enough():
    episode = episode_of(moving(20), 40_000, report_period_ms=20)
    np.testing.assert_allclose(np.diff(episode.report_time_s), 0.02)
    age_ms = (1e3 * (episode.time_s - episode.report_time_s[episode.packets.report])).round(6)
    assert set(age_ms) == {8, 12, 16, 20, 24}
    oldest = age_ms == 24
    found = correlation(episode.packets.snr[0, oldest], reported_snr(episode)[oldest])
    assert found == pytest.approx(j0(2 * np.pi * 20 * 0.024) ** 2, abs=0.05)


def test_bursts_have_their_sizes_and_pauses_in_which_reports_go_on():
    episode = episode_of(STEADY, 5000, bursts=Bursts((2, 5), (0.1, 2)), report_period_ms=20)
    gaps_s = np.diff(episode.time_s)
    is_pause = gaps_s > 0.005
    assert set(np.diff(np.flatnonzero(is_pause))) == {2, 3, 4, 5}
    assert gaps_s[is_pause].mean() == pytest.approx(1.05, rel=0.05)
    assert np.diff(episode.packets.report).max() == MAX_REPORTS_PER_PACKET
    assert (episode.time_s - episode.report_time_s[episode.packets.report]).max() < 0.028


def test_shadowing_has_its_deviation_and_time_constant_across_blocks():
    episode = episode_of(STEADY, shadowing_db=6, shadowing_time_s=0.1)
    snr_db = episode.snr_db
    assert (snr_db.mean(), snr_db.std()) == pytest.approx((10, 6), abs=0.3)
    assert correlation(snr_db[:-25], snr_db[25:]) == pytest.approx(math.exp(-1), abs=0.04)
    np.testing.assert_allclose(episode.report_db[2:], snr_db[:-2], atol=1e-9)


@pytest.mark.parametrize(("burst_ms", "stays"), [(0, 0.2), (40, 0.2 + 0.8 * math.exp(-4 / 32))])
def test_interference_has_its_share_and_its_duration(burst_ms, stays):
    given = {"interference_db": 8, "interference_share": 0.2, "interference_burst_ms": burst_ms}
    episode = episode_of(STEADY, **given)
    assert set(episode.snr_db.round(6)) == {2, 10}
    first, second = episode.packets.snr < 5
    assert (first.mean(), second[first].mean()) == pytest.approx((0.2, stays), rel=0.05)
    assert (episode.report_db < 5).mean() == pytest.approx(0.2, rel=0.05)
    assert episode_of(STEADY, **given, reports_see_interference=False).report_db.min() > 9


def test_phases_change_the_mean_and_the_speed_by_turns():
    episode = episode_of(moving(10), phases=(Phase(2), Phase(2, -10, speed_factor=5)))
    first, second = episode.packets.snr
    for phase, (mean, doppler_hz) in enumerate([(10, 10), (1, 50)]):
        inside = abs(episode.time_s % 4 - 2 * phase - 1) < 0.9
        assert first[inside].mean() == pytest.approx(mean, rel=0.1)
        expected = j0(2 * np.pi * doppler_hz * 0.004) ** 2
        assert correlation(first[inside], second[inside]) == pytest.approx(expected, abs=0.02)


def test_only_the_packets_after_an_outage_are_scored():
    outage = (Phase(1), Phase(1, mean_offset_db=-40), Phase())
    whole = play(episode_of(STEADY, 1000, phases=outage), ONE_RATE).block_totals.sum(axis=0)
    assert whole[[SENT, LOST]].tolist() == [1000, 249]
    after = episode_of(STEADY, 1000, phases=outage, scored_from_s=2, connection_packets=400)
    assert play(after, ONE_RATE).block_totals.sum(axis=0)[[SENT, LOST]].tolist() == [500, 0]
    assert after.connection_starts.tolist() == [0, 400, 800]


def test_nacks_are_lost_as_the_protocol_says():
    channel = SimulatedChannel(10, FlatFading(), ConstantRho(0), 4, 8, Harq(0.1))
    lost_nack_round = episode_of(channel).packets.lost_nack_round
    assert (lost_nack_round == 1).mean() == pytest.approx(0.1, rel=0.05)


def test_a_burst_is_as_long_as_the_slowest_cause_of_loss():
    assert episode_of(moving(100), 100).burst == pytest.approx(2)
    assert episode_of(moving(1), 100, packet_interval_ms=1).burst == pytest.approx(179)
    assert episode_of(moving(0), 100).burst == pytest.approx(BLOCK_PACKETS)
    jammed = {"interference_db": 8, "interference_share": 0.2, "interference_burst_ms": 400}
    assert episode_of(moving(100), 100, **jammed).burst == pytest.approx(100)


@pytest.mark.parametrize(("mean_db", "interval_ms"), [(10, 4), (5, 1), (5, 0.125)])
def test_the_interval_of_the_loss_holds_under_shadowing(mean_db, interval_ms):
    # The episodes last for 120, 30 and 4 time constants, so most of them meet no deep shadow.
    # Without fading a packet is lost below an SNR of 2^(1/4) − 1.
    loss = 0.5 * math.erfc((mean_db - 10 * math.log10(2**0.25 - 1)) / 6 / math.sqrt(2))
    given = {"mean_offset_db": mean_db - 10, "shadowing_db": 6, "packet_interval_ms": interval_ms}
    held = 0
    for seed in range(40):
        episode = episode_of(STEADY, 30_000, seed, **given)
        blocks = play(episode, ONE_RATE).block_totals
        low, high = loss_interval(blocks[:, LOST], blocks[:, SENT], episode.burst)
        held += low <= loss <= high
    assert held >= 37


def test_slow_fading_is_as_smooth_between_the_points_of_its_grid_as_jakes_says():
    # The third difference is what three rounds do not tell of a fourth, and so rules the outage.
    block = next(Schedule.drawn(Conditions(), 4000, 4, 4, 8, None).blocks(4000))
    values = Motion(5.3).draw(block, 200, np.random.default_rng(0)).values
    weights, lags = np.array([1, -3, 3, -1]), np.subtract.outer(range(4), range(4))
    expected = weights @ j0(2 * np.pi * 5.3 * 0.004 * lags) @ weights
    assert 2 * np.diff(values, 3).var() == pytest.approx(expected, rel=0.05, abs=0)
