"""`harq_processes` in every command that gives Mbit/s, and the warning without it."""

import warnings

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.optimizer.report import build_report
from harqopt.scenarios import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

# A round trip of 32 ms has 64 slots at 30 kHz.
CARRIER = {"scs_khz": 30, "prbs": 10}
EVERY_SLOT = 10 * 144 * 2 / 1000
LINK = CARRIER | {"outage_target": 0.1, "rounds": 2}
WARNING = "16 HARQ processes fill only 25% of them"
TRACE = pd.DataFrame({"time_s": np.arange(3000) * 0.016, "snr_db": 10.0})
LOOP = {"snr_db": 10, "packets": 10_000, "jobs": 1}


def filled(frame):
    return (frame["throughput_mbps"] / frame["ltat"] / EVERY_SLOT).dropna().to_numpy()


def warned(call, *args, **fields):
    """The result of a call, and how often it warned that 16 processes fill a quarter."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*args, **fields)
    return result, sum(WARNING in str(warning.message) for warning in caught)


def built(**fields):
    return harqopt.build_policy(snr_db=[9, 10], rho=0.5, rate_set="lte-cqi", **LINK, **fields)


@pytest.fixture(scope="module")
def plain_policy():
    return built(rtt_ms=32)


def test_only_the_slots_that_can_be_filled_count():
    found = harqopt.optimize(snr_db=10, rho=0.5, rtt_ms=32, harq_processes=[1, 16, 64, 99], **LINK)
    np.testing.assert_allclose(filled(found), [1 / 64, 1 / 4, 1, 1])
    assert found["ltat"].nunique() == 1
    assert not any("rtt_ms" in note for note in found.attrs["notes"])


def test_a_site_without_processes_counts_every_slot_and_warns():
    sites = pd.DataFrame({"snr_db": 10, "rtt_ms": [500, 32], "harq_processes": [10, None]})
    found, count = warned(harqopt.outage, sites, rho=0.5, rate=1, **CARRIER)
    np.testing.assert_allclose(filled(found), [0.01, 1])
    assert count == 1


@pytest.mark.parametrize(
    ("fields", "warns"),
    [
        (CARRIER | {"rtt_ms": 8}, False),
        (CARRIER | {"rtt_ms": 8.5}, True),
        (CARRIER | {"rtt_ms": 16, "scs_khz": 15}, False),
        ({"rtt_ms": 540}, False),
    ],
)
def test_the_warning_needs_mbps_and_more_than_16_slots(fields, warns):
    notes = harqopt.outage(snr_db=10, doppler_hz=10, rate=1, **fields).attrs["notes"]
    assert any("--harq-processes" in note for note in notes) == warns


def test_processes_without_a_round_trip_warn():
    with pytest.warns(harqopt.HarqoptWarning, match="Give rtt_ms"):
        harqopt.outage(snr_db=10, rho=0, rate=1, harq_processes=4, **CARRIER)


def test_a_policy_keeps_the_processes_of_a_site_list(tmp_path):
    sites = pd.DataFrame({"rtt_ms": [32], "harq_processes": [8]})
    built(source=sites).save(tmp_path / "policy.json")
    harqopt.load_policy(tmp_path / "policy.json").save(tmp_path / "policy.csv")
    np.testing.assert_allclose(filled(pd.read_csv(tmp_path / "policy.csv")), 1 / 8, rtol=1e-5)


def test_a_replay_goes_by_the_round_trip_that_it_plays(plain_policy):
    slower = harqopt.replay(built(rtt_ms=16, harq_processes=8), TRACE, rtt_ms=32)
    np.testing.assert_allclose(filled(slower), 1 / 8)
    given, count = warned(harqopt.replay, plain_policy, TRACE, harq_processes=32)
    np.testing.assert_allclose(filled(given), 1 / 2)
    assert (count, warned(harqopt.replay, plain_policy, TRACE)[1]) == (0, 1)


@pytest.mark.parametrize("motion", [{}, {"doppler_hz": 10}])
@pytest.mark.parametrize(("processes", "share", "count"), [(None, 1, 1), (32, 0.5, 0)])
def test_a_stress_test_takes_the_processes(plain_policy, motion, processes, share, count):
    found, said = warned(harqopt.stress, plain_policy, harq_processes=processes, **motion, **LOOP)
    np.testing.assert_allclose(filled(found), share)
    assert said == count


@pytest.mark.parametrize("channel", [{"trace": TRACE}, {"rho": 0.5, **LOOP}])
@pytest.mark.parametrize(("processes", "share", "count"), [(None, 1, 1), (32, 0.5, 0)])
def test_a_tuning_takes_the_processes(channel, processes, share, count):
    fields = LINK | channel | {"rate_set": "lte-cqi", "rtt_ms": 32, "harq_processes": processes}
    found, said = warned(harqopt.tune, **fields)
    np.testing.assert_allclose(filled(found), share)
    assert said == count


def test_an_assessment_has_no_mbps_to_warn_of(plain_policy):
    assert warned(harqopt.assess, plain_policy)[1] == 0


def test_without_a_bandwidth_the_notes_ask_for_that_and_for_no_speed():
    found = harqopt.outage(snr_db=10, rho=0, rate=1, rtt_ms=540, harq_processes=32, scs_khz=15)
    notes = " ".join(found.attrs["notes"])
    assert "harq_processes has no effect without prbs or bandwidth_mhz." in notes
    assert "speed_kmh" not in notes


def test_small_packets_warn_of_what_the_processes_can_carry():
    packets = {"modem": "nr", "rate_set": "nr-mcs-64qam", "rate_index": 5, "block_bits": 1000}
    carrier = {"scs_khz": 15, "bandwidth_mhz": 20, "rtt_ms": 500, "harq_processes": 32}
    with pytest.warns(harqopt.HarqoptWarning, match="1000 bits carry at most 0.064 Mbit/s"):
        harqopt.outage(snr_db=10, rounds=1, **packets, **carrier)


def page_of(found, folder):
    found.to_csv(folder / "rows.csv", index=False)
    return build_report(folder / "rows.csv", {}, [], ReadOptions())


@pytest.mark.parametrize("processes", [None, 32])
@pytest.mark.parametrize(
    ("call", "fields"), [("optimize", {"snr_db": 10}), ("budget", {"min_ltat": 1})]
)
def test_a_page_repeats_the_warning(tmp_path, call, fields, processes):
    found = getattr(harqopt, call)(rho=0, rtt_ms=32, harq_processes=processes, **fields, **LINK)
    assert (WARNING in page_of(found, tmp_path).notes[0]) == (processes is None)


def test_a_finding_goes_by_mbps_where_the_processes_vary(tmp_path):
    found = harqopt.optimize(snr_db=[9, 10], rho=0, rtt_ms=32, harq_processes=[16, 32], **LINK)
    effects, extent, *_ = page_of(found, tmp_path).finding
    assert effects.startswith("The mean throughput in Mbit/s depends most on harq_processes")
    assert extent.endswith("at snr_db = 10, harq_processes = 32.")
