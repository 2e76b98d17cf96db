"""Stress tests against closed forms, and what they ask of each kind of rule."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harqopt
from harqopt.optimizer.stress import job
from harqopt.scenarios.result_tables import STRESS, identify

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
TIMES = {"rtt_ms": 4, "report_age_ms": 8}
LINK = {"rate_set": "lte-cqi", "outage_target": 0.06, "rounds": 1, **TIMES}
CHANNEL = {"snr_db": 12, "doppler_hz": 100}
QUICK = {"packets": 2000, "jobs": 1}
# This table sends CQI 5 whatever the report, so its loss is the chance of a fade below that rate.
ONE_RATE = pd.DataFrame({"CQI": [5], "SINR (dB)": [-80]})
NEEDED_SNR = 2 ** (2 * 449 / 1024) - 1
ON_REPORTS = {"report_snr_db": [10, 12], "max_rate_index": 2, **LINK}


def rayleigh_loss(mean_db, needed_snr=NEEDED_SNR):
    return -np.expm1(-needed_snr / 10 ** (np.asarray(mean_db) / 10))


def own_rows(found):
    return found[found["rule"] == "policy"].set_index("departure")


def said(found):
    return " ".join(found.attrs["notes"])


@pytest.fixture(scope="module")
def one_rate():
    sizes = {"mean_offset_db": 4, "shadowing_db": 10, "interference_db": 8}
    sizes |= {"interference_share": "20%", "packets": 40_000, "jobs": 1}
    return harqopt.stress(ONE_RATE, **LINK, **CHANNEL, **sizes)


def test_each_departure_of_the_channel_has_the_size_that_was_given(one_rate):
    offsets_db, weights = np.polynomial.hermite_e.hermegauss(20)
    expected = {
        "as-planned": rayleigh_loss(12),
        "lower-mean": rayleigh_loss(8),
        "higher-mean": rayleigh_loss(16),
        "faster": rayleigh_loss(12),
        "interference": 0.8 * rayleigh_loss(12) + 0.2 * rayleigh_loss(4),
    }
    rows = own_rows(one_rate).loc[list(expected)]
    np.testing.assert_allclose(rows["outage"], list(expected.values()), rtol=0.12, atol=0)
    # Shadowing is slow, so its loss is known less well, and its limits must show that.
    shadowed = np.average(rayleigh_loss(12 + 10 * offsets_db), weights=weights)
    low, high = own_rows(one_rate).loc["shadowing", ["outage_low", "outage_high"]]
    assert 0.5 * shadowed < low < shadowed < high < 1.5 * shadowed


def test_the_finding_names_what_breaks_the_target(one_rate):
    verdicts = own_rows(one_rate)["verdict"]
    assert verdicts[["as-planned", "lower-mean"]].tolist() == ["met", "broken"]
    (finding,) = (note for note in one_rate.attrs["notes"] if "table breaks" in note)
    assert "a mean 4 dB lower" in finding
    assert "8 dB of interference 20% of the time" in finding
    assert "higher" not in finding
    assert one_rate["least_outage"].isna().all()


def test_reports_are_biased_noisy_and_stale_by_the_sizes_given():
    # Without fading, the first round fails only if an error lifts the report to this threshold.
    too_fast = pd.DataFrame({"CQI": [1, 15], "SINR (dB)": [-80, 11]})
    still = {"snr_db": 10, "fading": "none", "packets": 20_000, "jobs": 1}
    found = harqopt.stress(too_fast, report_noise_db=1, report_bias_db=1.5, **LINK, **still)
    loss = own_rows(found)["outage"]
    assert loss[["as-planned", "biased-reports"]].tolist() == [0, 1]
    assert loss["noisy-reports"] == pytest.approx(stats.norm.sf(1), rel=0.06)
    assert "faster" not in loss
    assert "faster, slower and sparse-reports are left out" in said(found)


def test_a_departure_in_speed_is_the_plan_of_that_speed():
    steps = pd.DataFrame({"CQI": [1, 5, 9], "SINR (dB)": [-80, 3, 10]})
    slow, fast = (
        own_rows(harqopt.stress(steps, snr_db=12, doppler_hz=hz, speed_factor=2, **LINK, **QUICK))
        for hz in (8, 16)
    )
    assert slow.loc["faster", "ltat"] == pytest.approx(fast.loc["as-planned", "ltat"])
    assert fast.loc["slower", "ltat"] == pytest.approx(slow.loc["as-planned", "ltat"])
    assert slow.loc["sparse-reports", "outage"] > 1.5 * slow.loc["as-planned", "outage"]


def test_the_lowest_mcs_is_sent_for_no_rate_and_sets_the_least_loss():
    never = ONE_RATE.assign(**{"SINR (dB)": 70})
    found = harqopt.stress(never, **LINK | CHANNEL | {"snr_db": -3}, packets=10_000, jobs=1)
    row = own_rows(found).loc["as-planned"]
    assert row["packets_sent"] == 10_000
    assert row["outage"] == pytest.approx(rayleigh_loss(-3, 2 ** (156 / 1024) - 1), rel=0.1)
    assert row["least_outage"] == row["outage"]
    assert "the lowest MCS is sent" in said(found)
    assert "As planned: The table has no rate for 100% of the packets" in said(found)
    assert f"as planned (the least loss is {row['outage']:.2g})" in said(found)


def test_a_target_too_low_for_the_packets_is_never_met():
    strong = {"outage_target": 1e-6, "snr_db": 75}
    found = harqopt.stress(ONE_RATE, **LINK | CHANNEL | strong, **QUICK)
    assert set(own_rows(found)["verdict"]) == {"not resolved"}
    assert "is not resolved for: all cases. Give --packets" in said(found)
    found = harqopt.stress(ONE_RATE, **LINK | CHANNEL | strong | {"outage_target": 1e-10}, **QUICK)
    assert "more than can be simulated" in said(found)


def test_the_packets_that_are_advised_resolve_the_target():
    options = LINK | CHANNEL | {"outage_target": 0.01, "snr_db": 28, "shadowing_db": 0, "jobs": 1}
    few = harqopt.stress(ONE_RATE, packets=1000, **options)
    assert "not resolved" in set(own_rows(few)["verdict"])
    advised = int(re.search(r"Give --packets (\d+),", said(few))[1])
    assert advised < 50_000
    enough = harqopt.stress(ONE_RATE, packets=advised, **options)
    assert set(own_rows(enough)["verdict"]) == {"met"}


def test_by_default_the_packets_can_confirm_the_target_under_every_departure():
    strong = {"outage_target": 0.01, "snr_db": 60}
    found = harqopt.stress(ONE_RATE, **LINK | CHANNEL | strong, jobs=1)
    assert set(own_rows(found)["verdict"]) == {"met"}
    assert "The table keeps the outage_target of 0.01 in all 11 cases." in said(found)


def test_the_parts_of_a_departure_are_pooled_and_differ(monkeypatch):
    monkeypatch.setattr(job, "_PART_PACKETS", 1000)
    first, both = (
        own_rows(harqopt.stress(ONE_RATE, **LINK, **CHANNEL, packets=packets, jobs=1))
        for packets in (1000, 2000)
    )
    assert both["packets"].tolist() == [2000] * 11
    assert not np.allclose(both["ltat"], first["ltat"])
    assert both.loc["lower-mean", "outage"] == pytest.approx(rayleigh_loss(7), rel=0.2)


def test_a_policy_brings_its_channel_and_the_middle_of_a_cover():
    policy = harqopt.build_policy(
        snr_db=[6, 12, 18], doppler_hz=[5, 10, 40], cover="doppler_hz", **ON_REPORTS
    )
    found = harqopt.stress(policy, **QUICK)
    assert "snr_db = 12" in found["stress_channel"][0]
    assert "doppler_hz = 10" in found["stress_channel"][0]
    assert "the middle one is taken as planned" in said(found)
    inside = harqopt.stress(policy, snr_db=9, doppler_hz=20, **QUICK)
    assert "was not built for" not in said(inside)
    assert "the two tables around" in said(inside)
    assert "was not built for m = 2" in said(harqopt.stress(policy, m=2, **QUICK))


def test_a_policy_is_played_under_the_noise_and_the_gain_that_it_was_built_for():
    channel = {"snr_db": 18, "gain_sd_db": -6, "doppler_hz": 5, "report_noise_db": 4}
    link = LINK | {"outage_target": 0.1, "report_snr_db": "0:20:5"}
    policy = harqopt.build_policy(promise="average", **channel, **link)
    found = own_rows(harqopt.stress(policy, packets=30_000, jobs=1))
    promised = policy.tables[0].averages
    assert found.loc["as-planned", "outage"] == pytest.approx(promised.outage, rel=0.15)
    assert found.loc["as-planned", "ltat"] == pytest.approx(promised.ltat, rel=0.05)
    assert found.loc["noisy-reports", "change"] == "report noise of 6 dB"

    trace = pd.DataFrame({"time_ms": range(300), "snr_db": 12.0, "seen": 11.0})
    assert harqopt.replay(policy, trace)["report_noise_db"][0] == 4
    assert "report_noise_db" not in harqopt.replay(policy, trace, report_column="seen")


def test_sparse_packets_keep_the_loop_from_following_a_fade():
    slow = {"snr_db": 12, "doppler_hz": 2, "report_age_ms": 100, "packets": 10_000, "jobs": 1}
    found = harqopt.stress(ONE_RATE, packet_interval_ms=400, **LINK | slow)
    ltat = found[found["rule"] == "outer-loop"].set_index("departure")["ltat"]
    assert ltat["sparse-packets"] < 0.95 * ltat["as-planned"]


def test_a_table_on_the_mean_is_read_at_the_simulated_mean():
    link = {"rate_set": "lte-cqi", "outage_target": 0.01, "rounds": 2}
    policy = harqopt.build_policy(snr_db="0:20:5", rho=0.5, gain_sd_db=-3, **link)
    found = own_rows(harqopt.stress(policy, snr_db=13.3, rtt_ms=4, packets=20_000, jobs=1))
    expected = harqopt.optimize(snr_db=13.3, rho=0.5, **link)["ltat"][0]
    assert found.loc["as-planned", "ltat"] == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize(
    ("built_for", "given", "fading", "cases"),
    [
        ({"rho": 0.5}, {"speed_kmh": 3, "carrier_ghz": 3.5}, "jakes", 11),
        ({"doppler_hz": 10, "rtt_ms": 4}, {}, "jakes", 11),
        ({"doppler_hz": 10, "rtt_ms": 4}, {"rho": 0.5}, "constant-rho", 8),
        ({"doppler_hz": 10, "rtt_ms": 4}, {"fading": "none"}, "none", 8),
    ],
)
def test_the_users_channel_replaces_the_policys(built_for, given, fading, cases):
    link = {"rate_set": "lte-cqi", "outage_target": 0.01, "rounds": 2}
    policy = harqopt.build_policy(snr_db=10, **built_for, **link)
    found = own_rows(harqopt.stress(policy, **given, **TIMES, **QUICK))
    assert (f"fading = {fading}," in found["stress_channel"].iloc[0], len(found)) == (True, cases)


def test_on_several_layers_the_mean_is_taken_at_one_antenna():
    by_mean = pd.DataFrame({"CQI": [1, 2, 3], "min_mean_snr_db": [-20, 19, 21]})
    antennas = {"rx_antennas": 4, "layers": 2, "snr_db": 20, "doppler_hz": 200}
    found = harqopt.stress(by_mean, window_s=1, **LINK, **antennas, **QUICK)
    # CQI 2 is hardly ever lost here, and is sent on two layers.
    assert own_rows(found).loc["as-planned", "ltat"] == pytest.approx(4 * 120 / 1024, rel=0.03)


@pytest.fixture(scope="module")
def adaptive():
    narrowed = {"m": 2, "doppler_hz": 10, "snr_db": [10, 14], "rounds": 2}
    return harqopt.build_policy(adaptive=True, **LINK | narrowed | {"outage_target": 0.01})


def test_an_adaptive_policy_holds_its_target_under_departures(adaptive):
    found = harqopt.stress(adaptive, snr_db=12, m=2, doppler_hz=10, packets=30_000, jobs=1)
    rows = own_rows(found)
    assert (rows.loc[["as-planned", "biased-reports", "noisy-reports"], "outage"] < 0.012).all()
    assert rows.loc["biased-reports", "offset_db"] < rows.loc["as-planned", "offset_db"] - 1
    assert "promises nothing" not in said(found)
    assert "promises nothing at 30" in said(harqopt.stress(adaptive, snr_db=30, rho=0.5, **QUICK))


def test_a_replay_takes_an_adaptive_policy(adaptive):
    trace = pd.DataFrame({"time_ms": np.arange(4000), "snr_db": 12.0})
    found = harqopt.replay(adaptive, trace).set_index("rule")
    assert found.loc["policy", "replay_rule"] == "adaptive"
    assert math.isfinite(found.loc["policy", "offset_db"])
    assert found.loc["policy", "ltat"] > 0.7 * found.loc["best-offset", "ltat"]
    for options, complaint in (({"with_loop": True}, "takes the place"), ({"rounds": 3}, "for 2")):
        with pytest.raises(harqopt.InputError, match=complaint):
            harqopt.replay(adaptive, trace, **options)
    with pytest.raises(harqopt.InputError, match=r"names no channel.*--snr-db.*--speed-kmh"):
        harqopt.stress(adaptive)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"snr_db": None}, "Thresholds name no channel.*--snr-db"),
        ({"doppler_hz": None}, "Give its motion"),
        ({"relay": True}, "has a relay"),
        ({"rx_antennas": 2, "max_layers": 2}, "with --layers"),
        ({"snr_db": [3, 4]}, "Run it once for each"),
        ({"packets": 10}, "--packets: 10 is not"),
        ({"speed_factor": 0.5}, "--speed-factor"),
        ({"shadowing_db": -1}, "--shadowing-db"),
    ],
)
def test_refusals_name_the_remedy(options, complaint):
    with pytest.raises(harqopt.InputError, match=complaint):
        harqopt.stress(ONE_RATE, **LINK | CHANNEL | QUICK | options)


def test_the_command_resumes_equals_python_and_has_a_page(cli, monkeypatch):
    ONE_RATE.to_csv("mine.csv", index=False)
    options = LINK | CHANNEL | QUICK | {"seed": 3, "mean_offset_db": 6, "speed_factor": 2}
    options |= {"report_period_ms": 12, "report_noise_db": 1, "report_bias_db": -1}
    options |= {"shadowing_db": 2, "interference_db": 5, "interference_share": 0.3}
    options |= {"interference_burst_ms": 7, "packet_interval_ms": 30, "loop_target": 0.2}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    command = ("stress", "mine.csv", *flags, "--with-loop", "-o", "s.parquet")
    play, played = job.StressJob.play, []

    def stopping_once(self, number, progress):
        played.append(number)
        if played == [0, 1, 2, 3]:
            raise harqopt.HarqoptError("stopped")
        return play(self, number, progress)

    monkeypatch.setattr(job.StressJob, "play", stopping_once)
    assert "run the same command to resume" in " ".join(cli(*command).err.split())
    assert "holds part of another" in cli(*command, "--seed=4").err
    done = cli(*command)
    assert (done.status, played[4:]) == (0, list(range(3, 11)))
    assert not Path("s.parquet.parts").exists()

    found = harqopt.stress("mine.csv", with_loop=True, **options)
    written = pd.read_parquet("s.parquet")
    pd.testing.assert_frame_equal(written, found)
    assert all(note in done.err for note in found.attrs["notes"])
    assert identify(list(written.columns)) is STRESS
    assert written["rule"][:3].tolist() == ["policy", "policy+loop", "outer-loop"]

    assert cli("report", "s.parquet", "-o", "s.html").status == 0
    page = re.sub("</?code>", "", Path("s.html").read_text())
    assert all(note.removeprefix("Warning: ") in page for note in found.attrs["notes"][-4:])
