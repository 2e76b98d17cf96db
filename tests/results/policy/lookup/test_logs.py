"""An ordinary log is accepted, and nothing of it is lost."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import harqopt

pytestmark = pytest.mark.usefixtures("saved")


@pytest.mark.parametrize(
    ("text", "column", "snr_db", "said"),
    [
        ("snr_db\n8\n2147483647\n-999\n-Inf\n#NUM!\n3", None, [8, *[None] * 4, 3], "in 4 rows"),
        ("time\tsnr_db\n0\t8\ntime\tsnr_db\n0\t3", None, [8, 3], "repeated header"),
        ("snr_db,PCI,PCI\n8,101,205\n3,101,317", None, [8, 3], "PCI (2)"),
        ("t,CINR (lin)\n0,2\n1,10", "CINR (lin)", [3.01, 10], "linear"),
        ("t,snr_db\n0,99\n1,255", None, [99, 255], "column snr_db: 2 values outside"),
        ("id a | snr b\n7 1 | 2.5 0\n-----|-----\n7 1 | 6.5 0", "snr", [2.5, 6.5], "skipped"),
        ("0.0 2.5\n0.5 6.5", "2", [2.5, 6.5], "by number"),
        ('{"ues": [{"link": {"ul": 2.5}}, {"link": {"ul": 6.5}}]}', "ul", [2.5, 6.5], "each"),
        ("snr_db,PRBs,Doppler (Hz),rate_index\n8,20,5,3", None, [8], "rate_index_input"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*above the span")
def test_logs_as_tools_write_them(cli, tmp_path, by_rho, text, column, snr_db, said):
    (tmp_path / "log.txt").write_text(text + "\n")
    flags = ("--snr-column", column) if column else ()
    done = cli("lookup", "p.json", "log.txt", *flags, "-o", "out.parquet")
    assert said in done.err
    assert ("Warning" in done.err) == (99 in snr_db)
    found = pd.read_parquet(tmp_path / "out.parquet").rate_index.astype("Int64")
    assert found.equals(by_rho.lookup(snr_db, rho=0.2).rate_index)


@pytest.mark.parametrize("header", ["RSSI (dBm)", "CQI", "Eb/N0 (dB)", "C/N0 (dBHz)", "RSRQ"])
def test_only_an_snr_is_looked_up(cli, tmp_path, header):
    (tmp_path / "log.csv").write_text(f"time,{header}\n0,7\n")
    done = cli("lookup", "p.json", "log.csv", "--snr-column", header)
    assert done.status == 2
    assert f"column {header}: this seems to hold" in done.err


@pytest.mark.parametrize(
    ("header", "cells"), [("SINR", ["8", "#NUM!", "-999"]), ("SINR (lin)", ["2", "10", "4"])]
)
def test_cells_that_say_more_than_their_snr_survive(cli, tmp_path, header, cells):
    pd.DataFrame({"t": [1, 2, 3], header: cells}).to_csv(tmp_path / "log.csv", index=False)
    cli("lookup", "p.json", "log.csv", "--snr-column", header, "-o", "out.json")
    assert pd.read_json(tmp_path / "out.json", dtype=False)[header].tolist() == cells


def test_a_measured_field_needs_safer(cli, tmp_path):
    (tmp_path / "log.csv").write_text("snr_db,rho\n8,0.2\n8,0.43\n")
    assert "give --safer" in cli("lookup", "two.json", "log.csv").err
    assert cli("lookup", "two.json", "log.csv", "--safer", "-o", "out.csv").status == 0
    assert pd.read_csv(tmp_path / "out.csv").rate_index.tolist() == [28, 20]
    why = cli("lookup", "two.json", "--snr-db", 8, "--rho", 0.43, "--safer", "--explain").out
    assert "Index 20" in why
    assert "rho = 0.8" in why


def test_a_workbook_keeps_its_sheets_and_dates(cli, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["surveyed", "snr_db"])
    book.active.append([datetime.date(2025, 6, 30), 8])
    book.create_sheet("Costs").append([5])
    book.save(tmp_path / "plan.xlsx")
    before = (tmp_path / "plan.xlsx").read_bytes()
    assert cli("lookup", "p.json", "plan.xlsx", "-o", "plan.xlsx").status == 2
    assert (tmp_path / "plan.xlsx").read_bytes() == before
    cli("lookup", "p.json", "plan.xlsx", "-o", "d.csv")
    assert (tmp_path / "d.csv").read_text().splitlines()[1].startswith("2025-06-30,8,")


def test_a_logs_own_last_columns_are_not_taken_for_a_lookup(cli, tmp_path):
    (tmp_path / "log.csv").write_text("snr_db,rate_index,rate\n8,17,41.5\n")
    cli("lookup", "p.json", "log.csv", "-o", "log.csv")
    assert pd.read_csv(tmp_path / "log.csv").iloc[0].tolist() == [8, 17, 41.5, 28, 5.5546875]


def test_a_calibrated_rate_takes_its_gap_along(cli, tmp_path):
    rates = pd.DataFrame({"index": [0], "rate": [1.0], "awgn_snr_db": [6.0]})
    policy = harqopt.build_policy(snr_db=[0, 15], rho=0.5, outage_target=0.01, rate_set=rates)
    policy.save(tmp_path / "c.json")
    cli("lookup", "c.json", "--snr-db", "0,15", "-o", "out.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").snr_gap_db_used, [np.nan, 6])


def test_among_several_tables_a_rate_has_the_size_of_the_one_that_gave_it(cli, tmp_path):
    study = {"snr_db": [4, 8], "rounds": 1, "outage_target": 0.1, "max_rate_index": 2}
    link_options = {"rate_set": "nr-mcs-64qam", "modem": "nr", "prbs": [2, 20], "scs_khz": 30}
    policy = harqopt.build_policy(jobs=1, **study, **link_options)
    policy.save(tmp_path / "sizes.json")
    narrow, wide = (table.first_intervals() for table in policy.tables)
    # Just below each of its thresholds, the narrow allocation alone still has the lower index.
    snrs_db = [narrow[index].min_snr_db - 0.05 for index in (1, 2)]
    assert wide[1].min_snr_db < snrs_db[0]
    assert wide[2].min_snr_db < snrs_db[1]
    pd.DataFrame({"snr_db": snrs_db}).to_csv(tmp_path / "log.csv", index=False)

    for hysteresis_db, indices in ((0, [0, 1]), (3, [0, 0])):
        options = ("--safer", "--hysteresis-db", hysteresis_db)
        cli("lookup", "sizes.json", "log.csv", *options, "-o", "out.csv")
        found = pd.read_csv(tmp_path / "out.csv")
        assert found.rate_index.tolist() == indices
        assert found.block_bits_used.tolist() == [narrow[index].block_bits for index in indices]
