"""Simulated episodes against `outage`, which shares none of their draws, for fixed MCSs."""

import dataclasses

import numpy as np
import pytest

import harqopt
from harqopt.analytics.closed_loop.failed_rounds import decoded
from harqopt.analytics.closed_loop.simulated.conditions import Conditions
from harqopt.errors import InputError
from harqopt.optimizer.channels import channel_of
from harqopt.optimizer.closed_loop.simulated_episode import conditions_of, simulated_episode
from harqopt.optimizer.packet_link import link_of
from harqopt.optimizer.policy.plan import plan_tables
from harqopt.scenarios import load_scenarios
from harqopt.scenarios.fields import LOOP_FIELDS
from harqopt.scenarios.link.options import Choices

COMMON = {"snr_db": 8, "rounds": 3, "rate_set": "nr-mcs-64qam"}
MOVING = {"doppler_hz": 25, "rtt_ms": 4, "fading": "jakes"}
TDL = MOVING | {"fading": "tdl-c", "delay_spread_ns": 300, "prbs": 4, "scs_khz": 30}
LAYERS = {"rx_antennas": 2, "layers": 2}
REPORT_AGE_MS = 3


def scenario_of(fields):
    fields = COMMON | fields | {"outage_target": 0.01}
    choices = Choices(*(fields.pop(name, None) for name in ("modem", "fading", "rate_set")))
    scenarios = load_scenarios(None, fields, choices=choices, loop_fields=LOOP_FIELDS)
    (plan,) = plan_tables(scenarios, cover=())
    return plan.scenarios[0], link_of(plan.scenarios, scenarios.link_options.rate_set)


def episode_of(fields, index, packets, conditions=None):
    scenario, link = scenario_of(fields)
    episode, notes = simulated_episode(
        scenario,
        dataclasses.replace(link, allowed=np.array([index])),
        conditions or Conditions(),
        packets,
        np.random.default_rng(1),
        rtt_ms=4,
        report_age_ms=REPORT_AGE_MS,
        snr_db=COMMON["snr_db"],
    )
    return decoded(episode), notes


def outages(failed_rounds):
    return [(failed_rounds >= k).mean() for k in (1, 2, 3)]


def expected_outages(fields, index):
    row = harqopt.outage(**COMMON | fields, rate_index=index, jobs=1).iloc[0]
    return row[["outage_1", "outage_2", "outage_3"]].to_numpy(float)


@pytest.mark.parametrize(
    ("fields", "index"),
    [
        (MOVING, 20),
        (MOVING | {"doppler_hz": 130, "m": 1.5, "combining": "chase"}, 24),
        (MOVING | {"doppler_hz": 5000}, 28),
        (MOVING | {"rice_k_db": 3, "modem": "nr", "source_power_db": "0 -3 -6"}, 22),
        (MOVING | {"rx_antennas": 2, "snr_gap_db": 6}, 24),
        ({"rho": 0.6, "m": 0.7}, 20),
        ({"rho": 0.6, "rice_k_db": 3}, 26),
        ({"rho": 0.6} | LAYERS, 20),
        (TDL | {"modem": "nr"}, 20),
        (TDL | LAYERS | {"antenna_correlation": "medium", "snr_gap_db": 2}, 16),
        (TDL | {"fading": "tdl-d", "source_power_db": "0 -9 -9", "doppler_hz": 60}, 21),
    ],
)
@pytest.mark.filterwarnings("ignore:beside rice_k_db")
def test_each_round_fails_as_often_as_outage_says(fields, index):
    episode, _ = episode_of(fields, index, 150_000)
    found = outages(episode.packets.failed_rounds[:, index])
    expected = expected_outages(fields, index)
    assert expected[-1] > 0.01
    np.testing.assert_allclose(found, expected, rtol=0.08, atol=0)


@pytest.mark.parametrize(
    ("fields", "report_db", "index"),
    [
        (MOVING | {"m": 2}, 6, 22),
        (TDL, 5, 22),
        (TDL | LAYERS | {"report_average": "harmonic"}, 2, 20),
        (TDL | LAYERS | {"report_average": "log", "modem": "nr"}, 3, 18),
    ],
)
def test_so_it_does_given_a_report(fields, report_db, index):
    fields = fields | {"report_snr_db": report_db, "report_age_ms": REPORT_AGE_MS}
    episode, _ = episode_of(fields, index, 150_000)
    is_near = abs(episode.report_db[episode.packets.report] - report_db) < 0.25
    found = outages(episode.packets.failed_rounds[is_near, index])
    expected = expected_outages(fields, index)
    assert expected[1] > 0.1
    np.testing.assert_allclose(found[:2], expected[:2], rtol=0.08, atol=0)


def test_a_line_of_sight_turns_against_the_other_taps_as_the_law_says():
    fields = TDL | {"fading": "tdl-d", "doppler_hz": 60}
    snr = 10 ** (episode_of(fields, 0, 20_000)[0].snr_db / 10)
    law = channel_of(scenario_of(fields)[0].propagation.setup()).sd.tdl(0)
    drawn = law.draw_sinr(np.ones(3), 1, 10_000, np.random.default_rng(0), 8).mean(axis=(1, 2))
    found = [np.corrcoef(snr[:-lag], snr[lag:])[0, 1] for lag in (1, 2)]
    assert found == pytest.approx(np.corrcoef(drawn)[0, 1:], abs=0.05)


def test_without_fading_every_round_has_the_mean_of_all_antennas():
    episode, notes = episode_of({"fading": "none", "rx_antennas": 2}, 0, 100)
    np.testing.assert_allclose(episode.packets.snr, 2 * 10**0.8)
    assert not notes


def test_a_speed_is_played_as_motion_and_says_so():
    moving = {"speed_kmh": 27, "carrier_ghz": 1, "rtt_ms": 4, "m": 1.2}
    episode, (lowered, followed) = episode_of(moving, 0, 5000)
    twin, _ = episode_of(MOVING | {"doppler_hz": 7.5 / 0.299792458}, 0, 5000)
    np.testing.assert_allclose(episode.packets.snr, twin.packets.snr, rtol=1e-3, atol=1e-4)
    assert lowered.warns
    assert "m = 1 for 1.2" in lowered.text
    assert "Jakes" in followed.text


def test_the_fields_of_a_loop_become_its_conditions():
    given = dict(zip(LOOP_FIELDS, (1, 2, 3, 0.4, 5), strict=True))
    assert conditions_of(scenario_of(MOVING | given)[0]) == Conditions(**given)
    assert conditions_of(scenario_of(MOVING)[0]) == Conditions()


def test_the_modem_says_where_it_may_be_inaccurate():
    nr = MOVING | {"modem": "nr"}
    assert not episode_of(nr, 20, 100)[1]
    unequal = {"rx_antennas": 4, "layers": 4, "antenna_correlation": "high"}
    (of_channel,) = episode_of(nr | unequal, 20, 100)[1]
    (of_mcs,) = episode_of(nr | {"block_bits": 100}, 28, 100)[1]
    assert (of_channel.warns, of_mcs.warns) == (True, False)
    assert "index 20: at the antenna correlation high" in of_channel.text
    assert "index 28: " in of_mcs.text


def test_a_relay_is_refused():
    with pytest.raises(InputError, match="has a relay"):
        episode_of({"rho": 0.5, "relay": True}, 0, 100)


@pytest.mark.parametrize(
    "fields",
    [
        {"modem": "nr", "source_power_db": "0 3 -3"},
        {"modem": "nr", "combining": "chase", "block_bits": 100},
        {"modem": "curves"},
        {},
    ],
)
def test_decoding_ahead_gives_what_the_modem_does_but_asks_it_less(fields, tmp_path, monkeypatch):
    if fields.get("modem") == "curves":
        points = [(0, 0.9), (1, 0.1), (2, 0.02), (4, 0.02)]
        rows = [f"{mcs},{mcs - 6 + db},{bler}" for mcs in range(29) for db, bler in points]
        (tmp_path / "own.csv").write_text("\n".join(["mcs,snr_db,bler", *rows]))
        fields = {"modem": tmp_path / "own.csv"}
    scenario, link = scenario_of(MOVING | fields)
    # The shadows reach beyond both ends of the table of steady channels.
    conditions = Conditions(shadowing_db=20, shadowing_time_s=0.01)
    rng = np.random.default_rng(0)
    episode, _ = simulated_episode(
        scenario, link, conditions, 5000, rng, rtt_ms=4, report_age_ms=8, snr_db=8
    )
    packets = episode.packets
    expected = [(link.undecoded(c, packets.snr) > packets.decode_draw).sum(0) for c in link.allowed]

    asked = []
    undecoded = type(link).undecoded

    def counting(self, candidate, snr):
        asked.append(snr.shape[1])
        return undecoded(self, candidate, snr)

    monkeypatch.setattr(type(link), "undecoded", counting)
    monkeypatch.setattr("harqopt.analytics.closed_loop.failed_rounds._CHUNK_PACKETS", 3000)
    np.testing.assert_array_equal(decoded(episode).packets.failed_rounds.T, expected)
    assert sum(asked) < 0.7 * np.size(expected)


def test_a_wideband_candidate_fails_alike_whichever_others_are_decoded():
    fields = TDL | {"modem": "nr"}
    scenario, link = scenario_of(fields)
    times = {"rtt_ms": 4, "report_age_ms": REPORT_AGE_MS, "snr_db": 8}
    rng = np.random.default_rng(1)
    whole, _ = simulated_episode(scenario, link, Conditions(), 1001, rng, **times)
    for index in range(29):
        alone, _ = episode_of(fields, index, 1001)
        assert (whole.packets.failed_rounds == alone.packets.failed_rounds)[:, index].all()
    assert set(whole.packets.failed_rounds[:, 17]) == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("doppler_hz", "speed_factor", "warns"), [(0, 1, True), (0.5, 1, False), (0.5, 0.01, True)]
)
def test_a_channel_that_stands_still_is_said_to_be_drawn_anew(doppler_hz, speed_factor, warns):
    slower = Conditions(speed_factor=speed_factor)
    _, notes = episode_of(MOVING | {"doppler_hz": doppler_hz}, 4, 100, slower)
    assert any(note.warns and "anew every 16,384 packets" in note.text for note in notes) == warns
