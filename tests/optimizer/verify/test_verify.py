"""Checking policies by simulation."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import harqopt
from harqopt.optimizer.verify.bit_level import with_orders
from harqopt.scenarios import load_rate_set

RATES = pd.DataFrame({"index": [0, 1], "rate": [1.0, 3.0], "awgn_snr_db": [2.0, None]})
PLAIN = {"snr_db": [0, 14], "rho": 0.5, "outage_target": 0.05, "rate_set": RATES}
FEW = ("--packets", 20_000)


def edit(path, change):
    document = json.loads(path.read_text())
    change(document["tables"][0])
    path.write_text(json.dumps(document))


def test_a_sound_policy_passes_at_its_edges_and_worst_points(cli, tmp_path):
    weak = {"m": 6, "rho": 0.3, "gain_sr_db": 2, "gain_rd_db": -20, "outage_target": 0.3}
    rates = pd.DataFrame({"index": [0], "rate": [5.5]})
    policy = harqopt.build_policy(snr_db=[10, 11], rate_set=rates, margin_db=0.5, **weak)
    policy.save(tmp_path / "p.json")
    done = cli("verify", "p.json", *FEW, "-o", "checks.csv")
    assert (done.status, done.out.split()[1]) == (0, "passed")
    checks = pd.read_csv(tmp_path / "checks.csv").set_index("where")
    assert checks.snr_db["lower edge"] == 9.5
    worst = checks.loc["worst point"]
    assert worst.low < policy.table().intervals[0].outage < worst.high


@pytest.mark.parametrize(
    "limits", [{}, {"first_outage_target": 0.3}, {"max_mean_rounds": 1.4}], ids=str
)
def test_a_lowered_threshold_is_a_violation(cli, tmp_path, limits):
    harqopt.build_policy(**PLAIN | limits).save(tmp_path / "p.json")
    sound = cli("verify", "p.json", *FEW)
    assert (sound.status, "Verdict: passed" in sound.out) == (0, True)
    assert cli("verify", "p.json", *FEW).out == sound.out

    def lower(table):
        table["intervals"][-1]["min_snr_db"] -= 1

    edit(tmp_path / "p.json", lower)
    done = cli("verify", "p.json", *FEW, "-o", "checks.csv")
    assert (done.status, "Verdict: violation" in done.out) == (1, True)
    broken = pd.read_csv(tmp_path / "checks.csv").query("low > promised")
    assert set(broken.limit) == set(limits or ["outage_target"])
    assert set(broken.rate_index) == {1}


def test_too_few_packets_are_not_resolved(cli, tmp_path):
    harqopt.build_policy(**PLAIN | {"outage_target": 1e-6}).save(tmp_path / "p.json")
    done = cli("verify", "p.json", *FEW)
    assert done.status == 0
    assert "not resolved" in done.out
    assert "passed" not in done.out


def test_more_checks_widen_the_intervals(cli, tmp_path, files):
    def widest(*selection):
        cli("verify", "several.json", "--packets", 1, *selection, "-o", "checks.csv")
        checks = pd.read_csv(tmp_path / "checks.csv")
        # With no loss in one packet, the interval ends at 1 less half of the check's risk.
        assert checks.query("simulated == 0").high.min() == pytest.approx(
            1 - 0.0005 / len(checks), abs=1e-12
        )
        return len(checks)

    assert widest("--m", 6) < widest()


@pytest.mark.filterwarnings("ignore:Approximate")
@pytest.mark.parametrize(("m", "jakes"), [(1, True), (1.2, False)])
def test_a_moving_terminal_is_simulated_with_jakes_fading(cli, tmp_path, m, jakes):
    """At walking speed the constant ρ overstates the outage, which only the true fading shows."""
    moving = {"rho": None, "m": m, "speed_kmh": 2, "carrier_ghz": 2, "rtt_ms": 8}
    harqopt.build_policy(**PLAIN | moving | {"snr_db": [8, 9]}).save(tmp_path / "p.json")
    done = cli("verify", "p.json", "--packets", 50_000, "-o", "checks.csv")
    first = pd.read_csv(tmp_path / "checks.csv").iloc[0]
    assert done.status == 0
    assert ("true Jakes" in done.err) == jakes
    assert (first.high < first.recorded) == jakes


QAM = pd.DataFrame({"index": [0, 1], "rate": [1.0, 3.0], "modulation_order": [2, 6]})
ON_LINK = {"snr_db": [8, 8.5], "m": 2, "rho": 0.3, "rounds": 2, "outage_target": 1e-5}
REPORTED = {"report_snr_db": [4, 5], "report_age_ms": 4, "doppler_hz": 20, "rtt_ms": 4}


def edited(policy, **changes):
    """With other values in the scenario of its first table."""
    table = policy.tables[0]
    return replace(
        policy, tables=(replace(table, scenarios=(replace(table.scenarios[0], **changes),)),)
    )


def test_misheard_nacks_are_simulated():
    limits = {"outage_target": 0.05, "max_mean_rounds": 1.6}
    policy = harqopt.build_policy(**PLAIN | limits | {"rate_set": QAM, "nack_error": 0.1})
    checks = harqopt.verify(policy, packets=5e4)
    assert checks.attrs["verdict"] == "passed"
    first = checks[checks.snr_db == checks.snr_db[0]].set_index("limit")
    truth = harqopt.outage(snr_db=checks.snr_db[0], rho=0.5, rate=1, nack_error=0.1).iloc[0]
    for limit, value in (("outage_target", truth.outage), ("max_mean_rounds", truth.mean_rounds)):
        assert first.low[limit] < value < first.high[limit]
    assert first.low["outage_target"] > 2 * truth.outage_4


def test_an_index_above_its_cap_is_a_violation():
    policy = harqopt.build_policy(**PLAIN)
    capped = edited(policy, limits={"outage_target": 0.05, "max_rate_index": 0})
    with pytest.warns(harqopt.HarqoptWarning, match="above max_rate_index 0"):
        checks = harqopt.verify(capped, packets=1e4)
    assert checks.query("verdict == 'violation'").limit.tolist() == ["max_rate_index"]


def test_a_policy_on_reports_says_which_snr_it_checks(cli, tmp_path):
    policy = harqopt.build_policy(
        jobs=1, snr_db=[5, 15], outage_target=0.05, rate_set=QAM[:1], **REPORTED
    )
    policy.save(tmp_path / "p.json")
    done = cli("verify", "p.json", *FEW, "--snr-db", 15, "-o", "checks.csv")
    checks = pd.read_csv(tmp_path / "checks.csv")
    assert (done.status, set(checks.snr_db), checks.report_snr_db[0]) == (0, {15}, 4)
    assert "Jakes" not in done.err
    assert "snr_db, the mean SNR, selects" in cli("verify", "p.json", "--report-snr-db", 4).err
    with pytest.warns(harqopt.HarqoptWarning, match="at a report of 4 dB"):
        harqopt.verify(edited(policy, limits={"max_rate": 0.5}), packets=10)


def test_without_fading_nothing_is_lost():
    policy = harqopt.build_policy(snr_db=[0, 5], outage_target=0.05, rate_set=QAM, fading="none")
    checks = harqopt.verify(policy, packets=1e3)
    assert (checks.attrs["verdict"], checks.simulated.max()) == ("passed", 0)


def test_the_link_passes_a_table_of_its_own_model():
    fields = ON_LINK | {"snr_db": [20, 20.5], "block_bits": 1000, "snr_gap_db": 2}
    policy = harqopt.build_policy(rate_set=QAM[:1], modem="nr", **fields)
    checks = harqopt.verify(policy, bit_level=True, jobs=1)
    assert checks.attrs["verdict"] == "passed"
    model = harqopt.outage(rate_set=QAM, rate_index=0, modem="nr", **fields | {"snr_db": 20})
    assert checks.simulated[0] == pytest.approx(model.outage[0], rel=0.4)
    assert checks.packets.max() < 2000


def test_the_link_shows_what_an_ideal_table_loses(cli, tmp_path):
    """Its gap stands for the real code's, so the link plays the same with and without it."""
    found = []
    for gap_db in (0, 1):
        fields = ON_LINK | {"snr_db": [13, 13.1], "outage_target": 2e-5, "snr_gap_db": gap_db}
        harqopt.build_policy(rate_set=QAM[:1], **fields).save(tmp_path / "p.json")
        options = ("--bit-level", "--block-bits", 100, "--packets", 96, "--jobs", 1)
        done = cli("verify", "p.json", *options, "-o", "checks.csv")
        assert "100 bits" in done.err
        assert ("not applied" in done.err) == bool(gap_db)
        found.append(pd.read_csv(tmp_path / "checks.csv").iloc[0])
    assert found[0].simulated == found[1].simulated
    assert found[0].simulated > 3 * found[0].recorded


def test_a_policy_of_the_first_format_gets_the_orders_of_its_bundled_set():
    bundled = load_rate_set("nr-mcs-256qam")
    assert (with_orders(replace(bundled, modulation_order=None)).orders == bundled.orders).all()


def test_workers_change_nothing():
    policy = harqopt.build_policy(**PLAIN)
    one, two = (harqopt.verify(policy, packets=2e4, jobs=jobs) for jobs in (1, 2))
    assert one.equals(two)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--packets", 1e13], "from 1 to 1,000,000,000,000"),
        (["--packets", 2.5], "whole number"),
        (["--bit-level"], "no modulation order"),
        (["--block-bits", 500], "Add --bit-level"),
        (["--bit-level", "--block-bits", 8], "40"),
        (["--snr-db", 3], "axis"),
        (["--report-snr-db", 3], "on the mean SNR"),
    ],
)
def test_bad_options_are_refused(cli, tmp_path, options, words):
    harqopt.build_policy(**PLAIN).save(tmp_path / "p.json")
    done = cli("verify", "p.json", *options)
    assert (done.status, words in done.err) == (2, True)


def test_on_the_link_a_bler_target_stands_beside_its_recorded_value():
    fields = {"snr_db": [5, 5.1], "rounds": 1, "first_outage_target": 0.5, "block_bits": 300}
    policy = harqopt.build_policy(rate_set=QAM[:1], modem="nr", rho=0, **fields)
    checks = harqopt.verify(policy, bit_level=True, jobs=1)
    assert set(checks.limit) == {"first_outage_target"}
    assert checks.simulated[0] == pytest.approx(checks.recorded[0], rel=0.25)
    assert any("error floor" in note for note in checks.attrs["notes"])


def test_the_link_finds_a_violation_in_an_ideal_table():
    fields = {"snr_db": [0.1, 0.2], "fading": "none", "rounds": 1, "outage_target": 0.1}
    policy = harqopt.build_policy(rate_set=QAM[:1], **fields)
    with pytest.warns(harqopt.HarqoptWarning, match="violation .* --modem nr"):
        checks = harqopt.verify(policy, bit_level=True, block_bits=200, jobs=1)
    assert checks.verdict[0] == "violation"
    assert checks.verdict.iloc[-1] == "passed"


def test_on_the_link_an_ideal_table_fills_its_allocation():
    """Index 0 has a code rate of 0.03, but its 40 bits have one of 0.14 on one PRB."""
    fields = {"snr_db": [-8, -7.9], "fading": "none", "rounds": 1, "outage_target": 0.1}
    fields |= {"rate_set": "nr-mcs-64qam-lowse", "max_rate_index": 0, "prbs": 1, "scs_khz": 30}
    policy = harqopt.build_policy(**fields)
    with pytest.warns(harqopt.HarqoptWarning, match="violation"):
        allocated = harqopt.verify(policy, bit_level=True, jobs=1)
    assert set(allocated.block_bits) == {40}
    nominal = harqopt.verify(policy, bit_level=True, block_bits=40, jobs=1)
    assert nominal.attrs["verdict"] == "passed"


def test_the_link_counts_misheard_nacks_and_the_mean_rounds():
    link = {"rate_set": QAM[:1], "modem": "nr", "block_bits": 400, "rho": 0, "rounds": 3}
    link |= {"nack_error": 0.1}
    policy = harqopt.build_policy(**link, snr_db=[6, 6.1], outage_target=0.1, max_mean_rounds=1.5)
    checks = harqopt.verify(policy, bit_level=True, jobs=1)
    edge = checks[checks["where"] == "lower edge"].set_index("limit")
    model = harqopt.outage(**link, rate_index=0, snr_db=edge.snr_db.iloc[0]).iloc[0]
    assert edge.simulated["outage_target"] == pytest.approx(model.outage, rel=0.2)
    assert edge.simulated["max_mean_rounds"] - 1 == pytest.approx(model.mean_rounds - 1, rel=0.2)
