"""A policy on reports, in lookups and exports. Each says which SNR it takes."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from harqopt import InputError
from harqopt.cli.commands.policy import _show

BOTH_KINDS = "(?=.*averaged over the fading)(?=.*instantaneous SNR)"


@pytest.fixture(autouse=True)
def _saved(tmp_path, saved, on_reports):
    on_reports.save(tmp_path / "r.json")


def test_the_mean_selects_the_table(cli, tmp_path, on_reports):
    report_db = np.array([2.0, 4.0])
    weak, strong = (table.lookup(report_db)[0].tolist() for table in on_reports.tables)
    expected = [weak[0], strong[1]]
    assert on_reports.lookup([5, 15], report_snr_db=report_db).rate_index.tolist() == expected
    (tmp_path / "log.csv").write_text("snr_db,report_snr_db\n5,2\n15,4\n")
    for arguments, indices in [
        (["log.csv"], expected),
        (["--report-snr-db", "2,4", "--snr-db", 15], strong),
        (["--report-snr-db", "2,4", "--snr-db", 9, "--safer"], np.minimum(weak, strong).tolist()),
    ]:
        said = cli("lookup", "r.json", *arguments, "-o", "out.csv").err
        assert ("Warning" in said) == ("--safer" in arguments)
        out = pd.read_csv(tmp_path / "out.csv")
        assert (out.report_snr_db.tolist(), out.rate_index.tolist()) == ([2, 4], indices)


@pytest.mark.filterwarnings("ignore:Took the lowest rate")
def test_a_trailing_mean_selects_the_table_and_leaves_the_report(on_reports):
    report_db = np.tile([10.0, 3.0], 20)
    found = on_reports.lookup(report_snr_db=report_db, window_rows=20, safer=True)
    between = on_reports.lookup(report_snr_db=report_db, snr_db=8, safer=True)
    assert found.rate_index.equals(between.rate_index)
    with pytest.raises(InputError, match="Leave out the window"):
        on_reports.lookup(report_snr_db=report_db, snr_db=5, window_rows=20)


def test_the_wrong_kind_of_snr_is_refused_in_python(on_reports, single):
    with pytest.raises(InputError, match=BOTH_KINDS):
        on_reports.lookup(5)
    with pytest.raises(InputError, match=BOTH_KINDS):
        single.lookup(report_snr_db=5)


@pytest.mark.parametrize(
    "arguments",
    [
        "r.json --snr-db 5",
        "r.json means.csv",
        "p.json --report-snr-db 5",
        "p.json reports.csv",
        "p.json reports.csv --snr-column report_snr_db",
    ],
)
def test_the_wrong_kind_of_snr_is_refused(cli, tmp_path, arguments):
    (tmp_path / "means.csv").write_text("snr_db\n5\n")
    (tmp_path / "reports.csv").write_text("report_snr_db\n5\n")
    done = cli("lookup", *arguments.split())
    assert done.status == 2
    assert "averaged over the fading" in done.err
    assert "instantaneous SNR" in done.err


def test_explain(cli, on_reports):
    out = cli("lookup", "r.json", "--report-snr-db", 13, "--snr-db", 15, "--explain").out
    assert f"Index {on_reports.lookup(15, report_snr_db=13).rate_index[0]} meets the limits" in out
    assert "breaks max_rate_index" in out
    assert "reports of the instantaneous SNR" in out


def test_every_export_says_what_it_is_for(tmp_path, on_reports):
    for suffix in ("csv", "mat", "h"):
        on_reports.save(tmp_path / f"r.{suffix}")
    rows = pd.read_csv(tmp_path / "r.csv").dropna(subset="rate")
    first = next(row for row in on_reports.tables[0].intervals if row.rate)
    expected = {"min_report_snr_db": first.min_snr_db, "outage_1": first.outage_1}
    expected |= {"block_bits": first.block_bits, "allowance_db": first.allowance_db}
    expected |= {"outage_target": 0.05, "rate_set": "nr-mcs-64qam", "modem": "nr"}
    assert rows.iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    packets_per_slot = rows.ltat / rows.rate
    carried_mbps = packets_per_slot * rows.block_bits * 2000 / 1e6
    np.testing.assert_allclose(rows.throughput_mbps, carried_mbps, rtol=1e-6)

    mat = loadmat(tmp_path / "r.mat", squeeze_me=True)
    for name, column in on_reports.to_frame().items():
        np.testing.assert_array_equal(mat[name], column.to_numpy())
    assert set(mat["table_number"]) == {1, 2}
    assert json.loads(mat["harqopt"])["axis"] == "report_snr_db"

    header = (tmp_path / "r.h").read_text()
    assert "r_lookup_report(int32_t table, int32_t report_snr_tenths_db)" in header
    assert "r_lookup(" not in header
    for fact in ("modem = nr", f"outage_1 {first.outage_1:.3e}, {first.block_bits} bits, allow"):
        assert fact in header


def test_the_printed_table_states_its_constants_once(on_reports, capsys):
    _show(on_reports)
    above, _, header = capsys.readouterr().out.splitlines()[:3]
    assert "modem = nr" in above
    assert {"min_report_snr_db", "outage_1", "throughput_mbps"} <= set(header.split())
    assert not {"modem", "rate_set", "outage_target"} & set(header.split())
