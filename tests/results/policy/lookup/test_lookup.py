"""Applying a policy, from Python and from the command line."""

import numpy as np
import pandas as pd
import pytest

import harqopt
from tests.optimizer.policy import brute

WEAK = ("several.json", "--m", 6, "--outage-target", "5%")


@pytest.mark.filterwarnings("ignore:.*above the span")
def test_thresholds_are_inclusive(single):
    rows = single.table().intervals
    snr_db, index = np.array([row.min_snr_db for row in rows]), [row.rate_index for row in rows]
    assert single.lookup(snr_db).rate_index.tolist() == index
    assert single.lookup(np.nextafter(snr_db, -np.inf)).rate_index.tolist() == [-1, *index[:-1]]


@pytest.mark.parametrize(
    "snr_db",
    [
        [5, None],
        np.array([5, np.nan], dtype=np.float32),
        np.ma.array([5, 5], mask=[False, True]),
        pd.Series([5, pd.NA], dtype="Int64"),
    ],
)
def test_a_missing_snr_has_an_empty_result(single, snr_db):
    found = single.lookup(snr_db)
    assert found.isna().to_numpy().tolist() == [[False] * 2, [True] * 2]
    assert found.rate[0] == single.rate_set.rate[found.rate_index[0]]


def test_fields_select_a_table_for_each_snr(several):
    log = pd.DataFrame({"snr": [11.0] * 3 + [np.nan], "m": [6, 2, 6, 99]}, index=list("wxyz"))
    found = several.lookup(log.snr, m=log.m, outage_target=0.1 - 0.05 + 1e-17, rho=0.3, rounds=4)
    six, two = (several.lookup(11, m=m, outage_target=0.05).rate_index[0] for m in (6, 2))
    assert six != two
    assert found.rate_index.to_dict() == {"w": six, "x": two, "y": six, "z": None}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, r"by m \(2, 6\) and outage_target \(0.05, 0.01\)"),
        ({"m": 3}, "m = 3 matches no table.* The choices are 2, 6"),
        ({"m": 2, "rho": 0.5}, "The choices are 0.3"),
        ({"m": [2, 3], "outage_target": 0.05}, "Position 1: m = 3"),
        ({"m": [2, 6, 2]}, "3 values for 2 SNRs"),
        ({"roh": 0.3}, "Did you mean rho"),
    ],
)
def test_a_selection_of_no_one_table_lists_the_choices(several, fields, message):
    with pytest.raises(harqopt.InputError, match=message):
        several.lookup([10, 11], **fields)


def test_every_kind_of_field_selects(cli, tmp_path):
    powers = [[0, 0], [0, 6]]
    fields = {"rounds": 2, "rho": 0, "outage_target": 0.1, "relay": [False, True]}
    policy = harqopt.build_policy(
        snr_db=8, combining=["ir", "chase"], source_power_db=powers, rate_set="lte-cqi", **fields
    )
    expected = [table.intervals[0].rate_index for table in policy.tables]
    assert len(set(expected)) > 2
    assert policy.table(combining="chase", source_power_db=[0, 6], relay=True) is policy.tables[-1]
    policy.save(tmp_path / "p.json")
    pd.DataFrame([t.fields | {"snr_db": 8} for t in policy.tables]).to_csv(tmp_path / "log.csv")
    assert cli("lookup", "p.json", "log.csv", "-o", "out.csv").status == 0
    assert pd.read_csv(tmp_path / "out.csv").rate_index.tolist() == expected


def test_a_drive_test_log_keeps_its_columns(cli, tmp_path, files, several):
    log = "Drive test\nCell;SINR (dB);m;rate\n007;11,0;6;1\nNA;;2;2\nZürich;−3;2;3\nx;n/a;6;4\n"
    (tmp_path / "log.csv").write_text(log, "utf-16")
    options = ("--snr-column", "SINR (dB)", "--outage-target", 0.05)
    done = cli("lookup", "several.json", "log.csv", *options, "-o", "out.csv")
    assert done.status == 0
    assert "missing in 2 rows" in done.err
    out = pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False)
    assert list(out) == ["Cell", "SINR (dB)", "m", "rate_input", "rate_index", "rate"]
    assert out.Cell.tolist() == ["007", "NA", "Zürich", "x"]
    assert out.rate_index.tolist() == ["15", "", "-1", ""]
    assert out.rate.tolist() == ["5.5546875", "", "", ""]
    assert cli("lookup", "several.json", "out.csv", *options, "-o", "again.csv").status == 0
    assert (tmp_path / "again.csv").read_bytes() == (tmp_path / "out.csv").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "either in a TABLE"),
        (("log.csv",), "--snr-column"),
        (("log.csv", "--snr-column", "sinr", "--outage-target", 0.05), "row 3: m = 4"),
        (("capital.csv",), "rounds or the fading order"),
        (("--snr-db", 9, "--m", "2,6"), "several values"),
        (("--snr-db", "9,10", *WEAK[1:], "--explain"), "one SNR"),
        (("--snr-db", 9, *WEAK[1:], "-o", "several.json"), "the output and the policy"),
    ],
)
def test_bad_lookups_are_refused(cli, tmp_path, files, arguments, message):
    (tmp_path / "log.csv").write_text("sinr,m\n9,2\n9,4\n")
    (tmp_path / "capital.csv").write_text("SNR (dB),M\n9,2\n")
    done = cli("lookup", "several.json", *arguments)
    assert done.status == 2
    assert message in done.err


def test_explain_shows_every_rate_and_the_reason(cli, tmp_path, files, several):
    done = cli("lookup", *WEAK, "--snr-db", 12.55, "--explain", "-o", "why.csv")
    why = pd.read_csv(tmp_path / "why.csv")
    fields = dict(several.table(m=6, outage_target=0.05).scenarios[0].given)
    every = brute.scan(fields, several.rate_set, [12.55], negligible=1e-60)
    np.testing.assert_allclose(why.outage, every.outage[0], rtol=1e-5, atol=0)
    np.testing.assert_allclose(why.ltat, every.ltat[0], rtol=1e-5)
    assert ((why.why == "breaks outage_target") == (why.outage > 0.05)).all()
    (winner,) = why.rate_index[why.why == "chosen"]
    assert winner == several.lookup(12.55, m=6, outage_target=0.05).rate_index[0]
    assert f"Index {winner} meets the limits from 12.5 to 12.6 dB" in done.out
    assert "the table starts at 8 dB" in cli("lookup", *WEAK, "--snr-db", 7, "--explain").out


def test_the_help_warns_against_instantaneous_snrs(cli):
    assert "averaged over the fading" in " ".join(cli("lookup", "--help").out.split())


def test_policy_says_what_it_folded_and_what_ascending_costs(cli):
    study = ["--snr-db=5:15:5", "--gain-sd-db=-3", "--m=6", "--rho=0.3", "--outage-target=0.1"]
    done = cli("policy", *study, "--rate-set", "nr-mcs-64qam", "--monotone")
    assert done.out.split()[:7] == [
        "min_snr_db",
        "rate_index",
        "rate",
        "ltat",
        "outage",
        "outage_1",
        "2",
    ]
    assert "gain_sd_db is folded" in done.err
    assert "gives up at most" in done.err
    assert "Unused indices: 0 1" in done.err


@pytest.mark.parametrize(
    ("header", "cells", "warning"),
    [
        ("rho", ["0.5", "0.99"], "rho = 0.99 matches no table"),
        ("Outage Target", ["2%", "1e-6"], "outage_target = 1e-06 matches no table"),
        ("combining", ["", "chase"], "matches no table"),
        ("source_power_db", ["0", "0 -3 -3 -3"], "matches no table"),
        ("gain_sd_db", ["0", "-10"], "gain is not applied"),
        ("rate_set", ["lte-cqi", "lte-cqi"], "lte-cqi"),
        ("gain_sd_db", ["0", ""], None),
        ("rho", ["50%", "n/a"], None),
        ("rounds", ["4", "many"], None),
        ("source_power_db", ["0", "0 0 0 0"], None),
        ("rho", [], None),
    ],
)
def test_a_log_that_contradicts_the_policy_is_warned_of(
    cli, tmp_path, files, header, cells, warning
):
    rows = "".join(f"5,{cell}\n" for cell in cells) or "5,\n"
    (tmp_path / "log.csv").write_text(f"snr_db,{header}\n{rows}")
    done = cli("lookup", "single.json", "log.csv")
    assert done.status == 0
    assert warning in done.err if warning else "Warning" not in done.err
    assert "Warning" not in cli("lookup", "single.json", "log.csv", "--keep", header).err
