"""One command's output as the next one's input, and outputs that would land on an input."""

from pathlib import Path

import pandas as pd
import pytest

LINK = ("--snr-db", 10, "--outage-target", 0.01)
NR = ("--rate-set", "lte-cqi", "--modem", "nr")
CURVES = "index,snr_db,bler\n4,-1,0.9\n4,0,0.1\n4,1,0.001\n"
FIT = (
    "snr_db,m,rho,doppler_hz,rtt_ms,m_low,m_high,fit_window_s,fit_samples,status,fit_curves\n"
    "12,1.2,0.97,9.5,4,1.1,1.3,2.6,65536,approximate,tail\n"
)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_results_of_a_real_modem_are_not_checked_with_the_ideal_code_in_silence(cli, suffix):
    cli("optimize", *LINK, "--rho", 0.5, *NR, "-o", f"r{suffix}")
    ideal = cli("outage", f"r{suffix}")
    assert "Warning" in ideal.err
    assert "the same --modem" in ideal.err
    assert "block_bits_used" not in ideal.out
    assert "Warning" not in cli("outage", f"r{suffix}", *NR).err


def test_nor_are_results_under_jakes_fading_checked_with_a_constant_rho(cli):
    cli("optimize", *LINK, "--doppler-hz", 30, "--rtt-ms", 4, "--fading", "jakes", "-o", "r.csv")
    assert "give --fading jakes again" in cli("outage", "r.csv").err
    assert "Warning" not in cli("outage", "r.csv", "--fading", "jakes").err


def test_a_fit_is_a_quiet_input(cli):
    Path("fit.csv").write_text(FIT)
    done = cli("optimize", "fit.csv", "--outage-target", 0.01)
    assert not {"fit_window_s", "m_low"} & {*done.out.split()}
    assert "speed_kmh" not in done.err
    other_rounds = ("optimize", "fit.csv", "--outage-target", 0.01, "--rtt-ms", 8)
    assert "Add --fading jakes" in cli(*other_rounds).err
    assert "m = 1.2 is taken as 1." in cli(*other_rounds, "--fading", "jakes").err


def test_a_row_without_an_snr_has_no_throughput(cli):
    Path("l.csv").write_text("time,snr_db,rate_index,rate\n0,-14,-1,\n1,,,\n2,5,4,0.6\n")
    assert cli("outage", "l.csv", "--rho", 0.5, "-o", "o.csv").status == 0
    found = pd.read_csv("o.csv")
    assert found["ltat"][0] == 0
    assert found["ltat"].isna().tolist() == [False, True, False]
    assert "neither an SNR" in found["message"][1]


@pytest.mark.parametrize("command", [["optimize"], ["policy"], ["assess", "mine.csv"]])
@pytest.mark.parametrize(
    ("choices", "output"),
    [
        ('rate_set = "set.csv"', "set.csv"),
        ('rate_set = "lte-cqi"\nmodem = "curves/a.csv"', "curves/a.csv"),
        ('rate_set = "lte-cqi"\nmodem = "curves"', "curves/a.csv"),
    ],
)
def test_no_output_lands_on_a_file_that_a_study_names(cli, command, choices, output):
    Path("curves").mkdir()
    Path("curves/a.csv").write_text(CURVES)
    Path("set.csv").write_text("index,rate\n4,0.6\n")
    Path("mine.csv").write_text("index,min_snr_db\n4,5\n")
    Path("s.toml").write_text(f"[scenario]\n{choices}\nsnr_db = 9\nrho = 0\noutage_target = 0.1")
    before = Path(output).read_text()
    done = cli(*command, "s.toml", "-o", output)
    assert (done.status, Path(output).read_text()) == (2, before)
    assert "Choose an" in done.err


@pytest.mark.parametrize(
    ("header", "cell", "status"), [("NACK error (%)", 20, 0), ("nack_error", 0.2, 2)]
)
def test_a_bad_cell_stops_a_run_only_under_the_very_name_of_its_field(cli, header, cell, status):
    Path("sites.csv").write_text(f"site,rho,{header}\nQuay,0.5,{cell}\n")
    done = cli("optimize", "sites.csv", *LINK)
    assert done.status == status
    assert "0.2 is outside 0 to 0.1" in done.err


def test_a_report_is_not_dropped_for_an_age_in_seconds(cli):
    Path("sites.csv").write_text("doppler_hz,rtt_ms,report_snr_db,Report age (s)\n30,4,8,0.008\n")
    done = cli("optimize", "sites.csv", *LINK)
    assert (done.status, "report_age_ms is in ms" in done.err) == (2, True)


def test_a_count_may_name_what_it_counts_as_its_unit(cli):
    Path("sites.csv").write_text("rho,gain_sd_db,block_bits\n-,dB,bit\n0.5,0,600\n")
    assert "block_bits_used = 600" in cli("optimize", "sites.csv", *LINK, *NR).out


def test_a_gap_that_every_rate_replaces_is_named(cli):
    done = cli("optimize", *LINK, "--rho", 0.5, "--rate-set", "dvb-s2", "--snr-gap-db", 2)
    assert "snr_gap_db has no effect" in done.err


@pytest.mark.parametrize(
    ("flags", "helps"), [(["--rho", 0.5], True), (["--rho", 0.9], False), (["--rtt-ms", 4], False)]
)
def test_safer_is_advised_only_where_it_helps(cli, flags, helps):
    cli("policy", *LINK, "--rho", "0.2,0.8", "--rate-set", "lte-cqi", "-o", "p.json")
    refused = cli("lookup", "p.json", "--snr-db", 10, *flags)
    assert (refused.status, "--safer" in refused.err) == (2, helps)


def test_a_site_list_with_both_m_and_a_rice_factor_still_runs(cli):
    Path("sites.csv").write_text("m,rho,Rice K (dB)\n2,0.5,6\n")
    done = cli("optimize", "sites.csv", *LINK)
    assert (done.status, done.out.split()[-1]) == (0, "ok")
    assert "needs m = 1 on the direct link. So the column is not read" in done.err
