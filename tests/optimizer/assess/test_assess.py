"""Assessments against `outage` and `optimize`, and of harqopt's own tables."""

import numpy as np
import pandas as pd
import pytest

import harqopt

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
PLAIN = {"rate_set": "lte-cqi", "rho": 0.5, "outage_target": 0.01}
FLAGS = ("--rate-set", "lte-cqi", "--rho", 0.5, "--outage-target", 0.01)
REPORTED = {"rate_set": "lte-cqi", "snr_db": 10, "doppler_hz": 10, "rtt_ms": 4, "rounds": 2}
REPORTED |= {"report_age_ms": 8, "outage_target": 0.02}


def table(index, snr_db, header="min_snr_db"):
    return pd.DataFrame({"rate_index": index, header: snr_db})


def test_each_value_is_that_of_outage_and_optimize():
    index, snr_db = [2, 6, 9], [-3.217, 1.05, 12.5]
    found = harqopt.assess(table(index, snr_db), **PLAIN)

    def at(snr_db):
        rows = pd.DataFrame({"snr_db": snr_db, "rate_index": index})
        return harqopt.outage(rows, rate_set="lte-cqi", rho=0.5)

    assert found["min_snr_db"].tolist() == snr_db
    assert found["meets_limits"].tolist() == [True, False, True]
    for name in ("outage", "outage_1", "ltat"):
        np.testing.assert_allclose(found[name], at(snr_db)[name], rtol=1e-4)
    best = harqopt.optimize(snr_db=snr_db, **PLAIN)
    np.testing.assert_allclose(found["best_ltat"], best["ltat"], rtol=1e-4)
    assert (at(found["safe_snr_db"])["outage"] <= 0.01).all()
    assert (at(found["safe_snr_db"] - 0.1)["outage"] > 0.01).all()


def test_a_safe_threshold_between_two_tenths_stays_as_it_is():
    found = harqopt.assess(table([7], [4.299]), **PLAIN)
    assert found[["meets_limits", "safe_snr_db"]].to_numpy().tolist() == [[True, 4.299]]


def test_a_peak_inside_a_row_is_found():
    weak = {
        "rho": 0,
        "gain_sr_db": 0,
        "gain_rd_db": -25,
        "m": 3,
        "rounds": 4,
        "rate_set": "lte-cqi",
    }
    curve = harqopt.outage(snr_db="0:40:0.1", rate_index=12, **weak).set_index("snr_db")["outage"]
    dip = curve[curve.diff(-1) < 0].index[0]
    peak = curve[dip:].max()
    target = (curve[dip] * peak) ** 0.5
    row = harqopt.assess(table([12], [dip]), outage_target=target, **weak).iloc[0]
    assert not row["meets_limits"]
    assert row["outage"] == pytest.approx(peak, rel=0.01)
    assert row["safe_snr_db"] == pytest.approx(curve[curve > target].index[-1] + 0.1)


@pytest.mark.parametrize(
    ("axis", "fields"),
    [
        ({"snr_db": "-5:15:1"}, PLAIN | {"m": [1, 3], "max_mean_rounds": 2.5}),
        ({"snr_db": "0:8:1"}, PLAIN | {"gain_sr_db": 3, "gain_rd_db": -12, "rounds": 3}),
        (
            {"report_snr_db": "2:8:1"},
            REPORTED | {"modem": "nr", "max_rate_index": 3, "outage_target": 0.05},
        ),
    ],
)
def test_our_own_tables_pass(tmp_path, axis, fields):
    policy = harqopt.build_policy(**axis, **fields)
    policy.save(tmp_path / "p.csv")
    found, own = harqopt.assess(tmp_path / "p.csv", **fields), policy.to_frame()
    assert found["meets_limits"].all()
    assert found["rate_index"].tolist() == own["rate_index"].tolist()
    np.testing.assert_allclose(found["outage"], own["outage"], rtol=0.01)
    assert any("allowance" in note for note in found.attrs["notes"]) == ("modem" in fields)


def test_scenarios_get_rows_of_their_own_unless_covered():
    mine = table([4, 7], [0, 4])
    apart = harqopt.assess(mine, pd.DataFrame({"m": [1, 3]}), **PLAIN)
    assert apart["m"].tolist() == [1, 1, 3, 3]
    assert apart["meets_limits"].tolist() == [True, False, True, True]
    covered = harqopt.assess(mine, m=[1, 3], cover="m", **PLAIN)
    assert covered["safe_snr_db"].tolist() == apart["safe_snr_db"][:2].tolist()


def test_a_field_selects_among_the_tables_of_an_export(tmp_path):
    harqopt.build_policy(snr_db="0:5:1", m=[1, 3], **PLAIN).save(tmp_path / "p.json")
    assert set(harqopt.assess(tmp_path / "p.json", m=3, **PLAIN)["m"]) == {3}
    with pytest.raises(harqopt.InputError, match="none of its tables has the given m"):
        harqopt.assess(tmp_path / "p.json", m=2, **PLAIN)


def test_an_age_among_the_scenarios_puts_the_thresholds_on_the_report():
    fields = dict(REPORTED)
    sites = pd.DataFrame({"report_age_ms": [fields.pop("report_age_ms")]})
    found = harqopt.assess(table([2], [10]), sites, max_rate_index=2, **fields)
    expected = harqopt.outage(report_snr_db=10, rate_index=2, **REPORTED)
    assert found["assess_axis"][0] == "report_snr_db"
    assert found["outage"][0] == pytest.approx(expected["outage"][0], rel=0.15)


def test_an_index_above_the_cap_is_never_safe():
    with pytest.warns(harqopt.HarqoptWarning, match="No threshold makes index 9 safe"):
        found = harqopt.assess(table([4, 9], [10, 30]), max_rate_index=8, **PLAIN)
    assert found["meets_limits"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("mine", "fields", "complaint"),
    [
        (table([4], [0], "min_report_snr_db"), PLAIN, "are on the report"),
        (table([4], [0], "Mean SNR (dB)"), REPORTED, "are on the mean"),
        (table([4], [0]), PLAIN | {"rate_set": None}, "--rate-set"),
        (table([16], [0]), PLAIN, "has no index 16"),
        (table([4], [0]).assign(rate=2), PLAIN, "is not the rate of index 4"),
        (table([4], [0]).assign(rate_set="nr-mcs-64qam"), PLAIN, "is not lte-cqi"),
        (pd.DataFrame({"MCS": [4], "SNR": [0]}), PLAIN, "holds no indices of lte-cqi"),
    ],
)
def test_a_table_is_not_taken_for_what_it_is_not(mine, fields, complaint):
    with pytest.raises(harqopt.InputError, match=complaint):
        harqopt.assess(mine, **fields)


def test_the_command_fails_until_the_thresholds_are_safe(cli):
    table([0, 4, 7, 9], [-20, -3, 2, 999]).to_csv("mine.csv", index=False)
    printed = cli("assess", "mine.csv", *FLAGS)
    assert (printed.status, "assess_axis" in printed.out) == (1, False)
    assert "broken in 2 of 2 rows" in printed.err
    assert cli("assess", "mine.csv", *FLAGS, "-o", "a.xlsx").status == 1
    assert cli("assess", "a.xlsx", *FLAGS, "--snr-column", "safe_snr_db").status == 0
    assert cli("assess", "mine.csv", *FLAGS, "-o", "mine.csv").status == 2


def test_a_table_is_assessed_for_what_its_columns_state():
    mine = table([4, 7], [0, 4]).assign(rounds=1, rate_set="lte-cqi", outage_target=0.3)
    found = harqopt.assess(mine)
    rate = np.array([0.6015625, 1.4765625])
    rayleigh = -np.expm1(-(2**rate - 1) / 10 ** (mine["min_snr_db"] / 10))
    np.testing.assert_allclose(found["outage"], rayleigh, rtol=1e-4)
    assert "rounds = 1" in found.attrs["notes"][0]
    assert (harqopt.assess(mine, rounds=4, rho=0.5)["outage"] < 0.02).all()


def test_a_column_that_changes_within_a_table_is_named():
    with pytest.warns(harqopt.HarqoptWarning, match="column rounds: not read"):
        harqopt.assess(table([4, 7], [0, 4]).assign(rounds=[1, 2], M=[4, 16]), **PLAIN)


def test_a_policy_brings_its_own_scenario(cli):
    fields = PLAIN | {"modem": "nr", "prbs": 20, "rounds": 2, "source_power_db": "0 3"}
    policy = harqopt.build_policy(snr_db="5:6:1", max_rate_index=4, **fields)
    policy.save("p.json")
    found = harqopt.assess("p.json")
    np.testing.assert_allclose(found["outage"], policy.to_frame()["outage"], rtol=0.01)
    assert "From p.json" in found.attrs["notes"][0]
    assert cli("assess", "p.json", "--doppler-hz", 1, "--rtt-ms", 4).status == 1


@pytest.mark.parametrize("labels", [{"vendor": [*"AABB"]}, {"m": [1, 1, 3, 3]}])
def test_tables_are_told_apart_although_their_thresholds_ascend(labels):
    found = harqopt.assess(table([2, 4, 2, 4], [-3, 1, 2, 9]).assign(**labels), **PLAIN)
    assert found["max_snr_db"].isna().tolist() == [False, True, False, True]


def test_one_table_whose_index_comes_again_stays_one():
    mine = table([2, 4, 7, 4], [-3, 1, 5, 9]).assign(modulation=["QPSK", "QPSK", "16QAM", "QPSK"])
    assert harqopt.assess(mine, **PLAIN)["max_snr_db"].tolist()[:3] == [1, 5, 9]


def test_a_policy_is_not_assessed_at_the_default_of_a_field_that_it_covers():
    policy = harqopt.build_policy(snr_db="0:3:1", m=[2, 3], cover="m", **PLAIN)
    np.testing.assert_allclose(harqopt.assess(policy)["outage"], policy.to_frame()["outage"], 1e-5)
    assert harqopt.assess(policy, m=[2, 3], cover="m")["meets_limits"].all()


def test_a_stated_round_trip_is_no_call_for_a_speed():
    assert harqopt.assess(table([4], [5]).assign(rtt_ms=4), **PLAIN)["meets_limits"].all()


@pytest.mark.parametrize(
    ("name", "flags", "rtol"),
    [
        ("mean", "--m 2,6 --rho 0.3 --gain-sr-db 2 --gain-rd-db -20 --outage-target 0.02", 1e-4),
        (
            "reports",
            "--snr-db 10 --report-age-ms 8 --doppler-hz 10,76 --cover doppler_hz --rtt-ms 4 "
            "--rice-k-db 6 --rounds 2 --outage-target 0.1",
            0.05,
        ),
    ],
)
def test_the_output_is_the_stored_one(cli, data, name, flags, rtol):
    table([0, 4, 7, 9, 12, 15], [-9, -1, 6, 5.05, 11, "off"]).to_csv("mine.csv", index=False)
    done = cli("assess", "mine.csv", "--rate-set", "lte-cqi", *flags.split(), "-o", "a.csv")
    found, stored = pd.read_csv("a.csv"), pd.read_csv(data / "assessed" / f"{name}.csv")
    assert done.status == int(not stored["meets_limits"].all())
    np.testing.assert_allclose(found.pop("safe_snr_db"), stored.pop("safe_snr_db"), atol=5 * rtol)
    pd.testing.assert_frame_equal(found, stored, rtol=rtol, atol=0)


def test_the_best_rate_need_not_be_the_highest_that_keeps_the_limits():
    fields = PLAIN | {"rounds": 1, "outage_target": 1}
    found, best = harqopt.assess(table([2], [8]), **fields), harqopt.optimize(snr_db=8, **fields)
    assert found["best_rate_index"][0] == best["rate_index"][0] < 15


def test_a_margin_reaches_above_a_rows_end():
    weak = {"rho": 0.3, "m": 6, "gain_sr_db": 2, "gain_rd_db": -20, "rate_set": "nr-mcs-64qam"}
    lost = harqopt.outage(snr_db=[11.2, 11.6, 11.9], rate_index=28, **weak)["outage"]
    assert lost.idxmax() == 2
    fields = weak | {"outage_target": (lost[:2].max() * lost[2]) ** 0.5, "max_rate_index": 28}
    mine = table([28, -1], [11.5, 11.6])
    assert harqopt.assess(mine, **fields)["meets_limits"][0]
    found = harqopt.assess(mine, margin_db=0.3, **fields).iloc[0]
    assert (found.meets_limits, found.outage) == (False, pytest.approx(lost[2], rel=1e-4))
