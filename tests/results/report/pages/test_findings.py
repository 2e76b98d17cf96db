"""What the pages of result tables and policies say, and what their images say alone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import harqopt
from harqopt.results.writers.tables import write_table

SITES = "Site,snr_db,m,rho\nNorth,6.5,3,0.5\nSouth,2.5,2,0.3\nRidge,9,1,0.6\nTunnel,-14,1,0.8\n"
MOVING = ("--snr-db", 10, "--doppler-hz", 10, "--rtt-ms", 4, "--report-age-ms", 8, "--rounds", 2)


@pytest.fixture
def sites(cli):
    def run(output="r.xlsx", *more):
        Path("sites.csv").write_text(SITES)
        limits = ("--outage-target", "1%", "--rate-set", "nr-mcs-64qam", *more)
        assert cli("optimize", "sites.csv", *limits, "-o", output).status == 0
        return output

    return run


def ticks(axes):
    return [text.get_text() for text in axes.get_yticklabels()]


def test_a_site_list_opens_with_its_finding_and_its_ranking(sites, page, drawn):
    shown = page(sites())
    carried = "The link carries from 0.939 bit/s/Hz at South to 1.76 bit/s/Hz at North."
    limited, caution, title = shown.texts[shown.texts.index(carried) + 1 :][:3]
    assert limited.endswith("in every row that has one; no rate meets them at Tunnel.")
    assert caution.startswith("The first round fails up to 100%")
    assert (title, "nr-mcs-64qam" in shown.texts) == ("Ranked by throughput", True)
    axes = drawn("r.xlsx")
    assert ticks(axes) == ["North", "Ridge", "South", "Tunnel"]
    expected = pd.read_excel("r.xlsx")["ltat"].sort_values(ascending=False)
    assert_allclose([bar.get_width() for bar in axes.patches], expected)


@pytest.mark.parametrize("plot", ["ranking", "ltat", "rate", "outage", "bler"])
def test_an_image_of_sites_stands_alone(sites, image, plot):
    more = ("--first-outage-target", 0.3, "--max-mean-rounds", 2, "--max-rate-index", 20)
    text = image(sites("r.parquet", *more, "--max-rate", 4), "--plot", plot)
    limits = "residual BLER ≤ 0.01, first-round BLER ≤ 0.3, mean rounds ≤ 2, rate ≤ 4, index ≤ 20"
    for words in ("1 of 4 rows has no rate.", limits, "nr-mcs-64qam", "North", "South", "Ridge"):
        assert words in text


def test_many_sites_name_the_best_the_weakest_and_those_without_a_rate(cli, drawn):
    ltat = np.maximum(np.arange(10_000.0) - 2999, 0)
    frame = pd.DataFrame({"site": [f"s{n}" for n in range(10_000)], "snr_db": np.arange(1e4) / 1e3})
    sent = np.where(ltat > 0, 1, np.nan)
    frame = frame.assign(rate=sent, ltat=ltat, outage=sent / 100, binding=True, status="ok")
    write_table(Path("r.parquet"), frame.sample(frac=1, random_state=0))
    named = ticks(drawn("r.parquet").figure.axes[1])
    ranks = [*range(9999, 9995, -1), *range(3005, 2999, -1), *range(5, -1, -1)]
    assert named == [f"s{n}" for n in ranks]


def test_the_outage_of_rows_that_all_lack_a_rate_has_a_page(cli, page):
    Path("l.csv").write_text("snr_db,rate_index,rate\n-9,-1,\n-8,-1,\n")
    cli("outage", "l.csv", "--rho", 0.5, "-o", "o.csv")
    assert "None of 2 rows has a residual BLER: they lack a rate." in page("o.csv").texts


def test_columns_that_only_look_like_fields_pass_through(cli, built):
    Path("s.csv").write_text("Site,snr_db,Doppler,prbs\nA,5,fast,many\nB,9,slow,few\n")
    cli("optimize", "s.csv", "--rho", 0.5, "--outage-target", 0.01, "-o", "r.csv")
    assert built("r.csv").finding[0].endswith("at B.")


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_rows_of_the_nr_modem_never_claim_an_ideal_code(cli, page, suffix):
    link = ("--modem", "nr", "--prbs", 10, "--scs-khz", 30, "--rounds", 1, "--snr-db", "10,20")
    rates = ("--rate-set", "nr-mcs-64qam", "--rate-index", 4, "--jobs", 1)
    assert cli("outage", *link, *rates, "-o", f"o.{suffix}").status == 0
    shown = page(f"o.{suffix}")
    text = " ".join(shown.texts)
    assert "5G NR LDPC link" in text
    assert not any(claim in text for claim in ("ideal code", "achieve capacity"))
    table = pd.read_csv("o.csv") if suffix == "csv" else pd.read_excel("o.xlsx")
    assert f"{table['throughput_mbps'].max():.3g} Mbit/s (" in text
    assert "mbps" in shown.plots


def test_a_modem_that_the_rows_do_not_name_is_not_guessed(cli, built):
    rows = {"snr_db": [1, 2], "block_bits_used": 40, "ltat": 1.0, "outage": 0.1}
    write_table(Path("o.csv"), pd.DataFrame(rows).assign(status="inaccurate", message="Beware."))
    assert "does not say which modem" in built("o.csv").assumptions[0]


def test_reports_and_indices_are_axes_and_a_sampled_zero_is_a_bound(cli, built, drawn):
    rates = ("--rate-set", "nr-mcs-64qam", "--rate-index", "0,10", "--jobs", 1)
    cli("outage", *MOVING, "--report-snr-db", "0:20:5", *rates, "-o", "o.csv")
    assert built("o.csv").finding[1].startswith("The residual BLER runs from below 1e-13 at")
    axes = drawn("o.csv")
    assert axes.get_xlabel() == "Reported instantaneous SNR (dB)"
    assert [line.get_label() for line in axes.get_lines()] == ["rate_index = 0", "rate_index = 10"]
    assert axes.get_ylim()[0] > 1e-14
    assert drawn("o.csv", report_snr_db="0").get_xlabel() == "MCS or CQI"


def test_a_policy_names_the_limit_that_holds_it_back_and_every_image_states_all(cli, built, image):
    limits = {"outage_target": 0.01, "first_outage_target": 0.1}
    study = harqopt.grid(snr_db=[0, 8], m=3, rho=0.5, rounds=3, **limits)
    (policy := harqopt.build_policy(study, rate_set="lte-cqi")).save("q.json")
    report, rows = built("q.json"), policy.tables[0].intervals
    assert report.finding[-1].startswith("The CQI is held back by the first-round BLER.")
    listing = report.listings[0]
    column = listing.headers.index("worst first-round BLER")
    assert_allclose([float(row[column]) for row in listing.rows], [r.outage_1 for r in rows], 5e-3)
    for chart in report.charts:
        text = image("q.json", "--plot", chart.name)
        assert "residual BLER ≤ 0.01, first-round BLER ≤ 0.1. With lte-cqi; an ideal code" in text


def test_a_policy_on_reports_says_so_and_has_no_optimum(cli, built, drawn):
    options = ("--modem", "nr", "--rate-set", "nr-mcs-64qam", "--max-rate-index", 1, "--jobs", 1)
    span = ("--report-snr-db", "4,6", "--first-outage-target", 0.1)
    assert cli("policy", *MOVING, *span, *options, "-o", "p.json").status == 0
    report, axes = built("p.json"), drawn("p.json", "ltat")
    assert "the nr modem, packets of 1,000 bits, an allowance of 0." in report.conditions
    assert report.conditions.startswith("Limits: first-round BLER ≤ 0.1, index ≤ 1.")
    assert "reports 8 ms old, at a mean SNR of 10 dB" in report.conditions
    assert report.listings[0].headers[0] == "min_report_snr_db"
    assert (axes.get_xlabel(), len(axes.get_lines())) == ("Reported instantaneous SNR (dB)", 1)
