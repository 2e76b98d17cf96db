"""The pages of what uses a wideband policy state its channel, and show its layers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import harqopt
from harqopt.optimizer.policy.performance import performance
from harqopt.results.policy.channel_text import channel_text, states_wideband
from harqopt.results.report.pages.policy.page import policy_report
from harqopt.results.report.pages.policy.plots import Performance
from harqopt.results.report.wording import MIN_SAMPLED
from tests.wideband_policies import PLAIN_ROWS, RANK_ROWS, RATES, policy, rank_policy, table

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")


def test_a_rank_policy_has_its_layers_below_its_staircase():
    ranked = policy(table(RANK_ROWS, max_layers=2))
    snr_db = np.array([-4.0, 0.0, 5.0, 9.0, 20.0])
    worst = dict.fromkeys(("outage", "outage_1", "mean_rounds"), np.full(5, 0.05))
    shown = Performance(ranked.table(), snr_db, np.ones(5), worst, snr_db, np.full(5, np.nan))
    report = policy_report(ranked, [shown])

    assert "TDL-C with a delay spread of 300 ns" in report.conditions
    assert "1 layer at -2 dB, 2 layers at 8 dB" in report.finding[-2]
    listing = report.listings[0]
    assert [row[listing.headers.index("layers")] for row in listing.rows] == list("11222")
    assert shown.outage_text(1e-10) == "below 1e-08"
    figure = Figure()
    report.chart("staircase").draw(figure.add_subplot())
    _, layers = figure.axes
    np.testing.assert_equal(layers.lines[0].get_ydata(), [np.nan, 1, 1, 2, 2])
    assert "one antenna" in layers.get_xlabel()


def test_a_lookup_counts_all_layers(cli, tmp_path, built, drawn):
    rank_policy().save(tmp_path / "p.json")
    (tmp_path / "log.csv").write_text("time_s,snr_db\n0,0\n1,9\n2,9\n")
    cli("lookup", "p.json", "log.csv", "--antenna-correlation", "low", "-o", "out.parquet")
    report = built("out.parquet")
    mean_rate = RATES.rate[4] * 5 / 3
    assert f"MCS 4 on 1 to 2 layers, and {mean_rate:.3g} bit/s/Hz" in report.finding[0]
    assert "changes in 50% of the rows" in report.finding[1]
    assert "the nr modem; TDL-C" in report.conditions
    assert "low correlation; up to 2 layers" in report.conditions
    assert drawn("out.parquet", "time").figure.axes[-1].get_ylabel() == "Layers"
    widths = [bars[0].get_width() for bars in drawn("out.parquet", "shares").containers]
    assert widths == pytest.approx([1 / 3, 2 / 3])


def test_a_replay_says_that_it_was_flat(cli, tmp_path, built):
    policy(table(PLAIN_ROWS, mean_db=10.0)).save(tmp_path / "p.json")
    pd.DataFrame({"time_ms": range(0, 400, 4), "snr_db": 12.0}).to_csv(tmp_path / "t.csv")
    cli("replay", "p.json", "t.csv", "-o", "out.csv")
    conditions = built("out.csv").conditions
    assert "TDL-C" in conditions
    assert "played as flat" in conditions


def test_an_assessment_states_its_antennas(tmp_path, built, drawn):
    thresholds = pd.DataFrame({"rate_index": [2, 8], "min_snr_db": [0, 6]})
    study = {"rho": 0.5, "outage_target": 0.01, "rate_set": "nr-mcs-64qam"}
    assert "assess_channel" not in harqopt.assess(thresholds, **study)
    harqopt.assess(thresholds, rx_antennas=2, **study).to_csv(tmp_path / "a.csv", index=False)
    assert "flat fading; 2 receive antennas" in built(tmp_path / "a.csv").conditions
    assert "one antenna" in drawn(tmp_path / "a.csv", "ltat").get_xlabel()


def test_a_verification_states_its_antennas(cli, tmp_path, built, drawn):
    study = {"snr_db": [5, 6], "rho": 0.5, "outage_target": 0.1, "rate_set": "lte-cqi"}
    assert "verify_channel" not in harqopt.verify(harqopt.build_policy(**study), packets=100)
    harqopt.build_policy(rx_antennas=2, **study).save(tmp_path / "p.json")
    assert "verify_channel" not in cli("verify", "p.json", "--packets", 100).out
    cli("verify", "p.json", "--packets", 100, "-o", "v.csv")
    assert "flat fading; 2 receive antennas" in built("v.csv").conditions
    assert "one antenna" in drawn("v.csv", "checks").figure.axes[-1].get_xlabel()


@pytest.mark.parametrize("on_reports", [False, True])
def test_an_outage_far_below_the_target_is_drawn_as_it_is(on_reports):
    cell = {"fading": "tdl-a", "delay_spread_ns": 100, "prbs": 4, "scs_khz": 30, "rx_antennas": 2}
    cell |= {"doppler_hz": 20, "rtt_ms": 4, "rounds": 2, "jobs": 1}
    axis, at_db = "snr_db", 9.0
    if on_reports:
        cell |= {"snr_db": 5, "report_age_ms": 4}
        axis, at_db = "report_snr_db", 4.8
    rates = pd.DataFrame({"index": [1], "rate": [1.0]})
    span = {axis: [at_db, at_db + 0.5]}
    one_rate = harqopt.build_policy(outage_target=0.01, rate_set=rates, **cell | span)
    shown = performance(one_rate, one_rate.table())
    (expected,) = harqopt.outage(rate=1.0, **cell | {axis: at_db})["outage"]
    assert 1e-7 < expected < 1e-4
    assert expected / 2 < shown.worst["outage"][0] < 2 * expected


@pytest.mark.parametrize(
    ("antennas", "resolved"),
    [
        ({}, MIN_SAMPLED),
        ({"layers": 2}, 1e-8),
        ({"antenna_correlation": "high"}, 1e-8),
        ({"rice_k_db": 3}, 1e-8),
    ],
)
def test_only_antennas_that_the_wideband_sampler_solves_have_its_floor(
    tmp_path, built, antennas, resolved
):
    link = {"snr_db": 60, "rho": 0.5, "rounds": 2, "rate": 1, "rx_antennas": 2, **antennas}
    row = harqopt.outage(snr_db=60, rho=0.5, rounds=2, rate=1).assign(**link)
    row = row[list(dict.fromkeys([*link, *row]))]
    row = row.assign(outage=1e-20, status="approximate", message="Sampled; the sampling error.")
    row.to_csv(tmp_path / "o.csv", index=False)
    assert f"below {resolved:g}" in " ".join(built(tmp_path / "o.csv").finding)


@pytest.mark.parametrize("laws", [(), (("rice_k_db", 3.0),)])
@pytest.mark.parametrize(
    "antennas", [{}, {"rx_antennas": 1}, {"max_layers": 2}, {"antenna_correlation": "medium-a"}]
)
@pytest.mark.parametrize("flat", [False, True])
def test_a_channel_in_words_tells_whether_it_is_wideband(flat, antennas, laws):
    (scenario,) = table(PLAIN_ROWS, flat=flat, **antennas).scenarios
    propagation = replace(scenario.propagation, law_parameters=laws)
    assert states_wideband(channel_text(propagation)) == propagation.needs_wideband


def test_a_safe_rank_table_is_assessed_at_the_rank_with_the_most_rows(tmp_path, built):
    thresholds = pd.DataFrame({"rate_index": [0, 2, 4, 6], "min_snr_db": [20, 21, 22, 23]})
    study = {"rho": 0.5, "outage_target": 0.01, "rate_set": "nr-mcs-64qam", "rx_antennas": 2}
    rows = harqopt.assess(thresholds, **study)
    rows.insert(0, "layers", [1, 2, 2, 2])
    rows.to_csv(tmp_path / "a.csv", index=False)
    assert "the most rows, of 2 cases: layers = 2" in built(tmp_path / "a.csv").charts[0].scope
    rows.assign(meets_limits=[False, True, True, True]).to_csv(tmp_path / "a.csv", index=False)
    assert "the worst of 2 cases: layers = 1" in built(tmp_path / "a.csv").charts[0].scope

    rare = rows.assign(outage=1e-10, status="approximate")
    for channel, is_bound in ((rows.assess_channel[0], False), ("flat fading; 2 layers", True)):
        rare.assign(assess_channel=channel).to_csv(tmp_path / "a.csv", index=False)
        assert ("below 1e-08" in str(built(tmp_path / "a.csv").listings[0].rows)) == is_bound
