"""The pages of fit, replay, assess, verify and lookup."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import harqopt
from harqopt.results.fit_curves import FitCurves
from harqopt.results.writers.tables import write_table

LINK = {"m": 2, "rho": 0.5, "rounds": 2, "outage_target": 0.01, "first_outage_target": 0.2}
LIMITS = "Limits: residual BLER ≤ 0.01, first-round BLER ≤ 0.2."
STRESSED = ("--snr-db", 8, "--doppler-hz", 30, "--rtt-ms", 4)
MARKUP = "<b>$x$"


@pytest.fixture(scope="module")
def policy(tmp_path_factory) -> Path:
    path = tmp_path_factory.mktemp("policy") / "policy.json"
    harqopt.build_policy(harqopt.grid(snr_db=[0, 12], **LINK), rate_set="lte-cqi").save(path)
    return path


@pytest.fixture
def trace(cli) -> pd.DataFrame:
    power = np.random.default_rng(0).gamma(2, 5, 4000)
    frame = pd.DataFrame({"time_ms": range(4000), "snr_db": 10 * np.log10(power)})
    frame.assign(ue=np.repeat([MARKUP, "b"], 2000)).to_csv("trace.csv", index=False)
    return frame


def lines(axes) -> dict:
    return {line.get_label(): line.get_xydata() for line in axes.get_lines()}


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx", "parquet"])
def test_fit_draws_the_measured_tail_in_every_format(cli, trace, built, drawn, suffix):
    for name in ("fit.csv", f"fit.{suffix}"):
        cli("fit", "trace.csv", "--rtt-ms", 4, "-o", name)
    row = pd.read_csv("fit.csv").iloc[0]
    tail = FitCurves.from_text(row["fit_curves"], "").tail
    assert_allclose(lines(drawn(name))["measured"], tail[tail[:, 1] >= row["fit_tail_depth"], :2])
    assert f"Nakagami m = {row['m']:.3g}" in built(name).finding[0]


def test_fit_states_the_doppler_shift(cli, trace, built):
    cli("fit", "trace.csv", "--rtt-ms", 4, "-o", "fit.csv")
    pd.read_csv("fit.csv").assign(doppler_hz=9.57).to_csv("fit.csv", index=False)
    assert "Its Doppler shift is 9.57 Hz." in built("fit.csv").finding[0]


def test_fit_names_its_groups_as_text_and_explains_a_refusal(cli, trace, page):
    cli("fit", "trace.csv", "--rtt-ms", 4, "--by", "ue", "-o", "fit.csv")
    shown = page("fit.csv")
    assert (shown.plots, MARKUP in shown.texts) == (["tail", "correlation", "m"], True)
    assert "b" not in {tag for tag, _ in shown.tags}
    trace.assign(time_ms=trace["time_ms"] * 1000).to_csv("slow.csv", index=False)
    cli("fit", "slow.csv", "--rtt-ms", 4, "-o", "fit.csv")
    shown = page("fit.csv")
    assert not shown.plots
    assert any(text.startswith("The trace is too slow") for text in shown.texts)


def test_replay_sets_the_rules_side_by_side(cli, policy, trace, built, drawn, image):
    cli("replay", policy, "trace.csv", "--rtt-ms", 4, "--report-age-ms", 4, "-o", "replay.csv")
    table = pd.read_csv("replay.csv")
    own, loop, _ = table["ltat"]
    than = f"{abs(own / loop - 1):.1%} {'more' if own > loop else 'less'} than the outer loop"
    assert than in built("replay.csv").finding[2]
    assert_allclose([bar.get_width() for bar in drawn("replay.csv").patches], table["ltat"])
    assert set(lines(drawn("replay.csv", "time").figure.axes[1])) == set(table["rule"])
    assert LIMITS in image("replay.csv", "--plot", "time")


def test_a_replays_finding_agrees_with_its_table(cli, policy, trace, built):
    cli("replay", policy, "trace.csv", "--rtt-ms", 4, "-o", "replay.csv")
    table = pd.read_csv("replay.csv").assign(outage_low=0.001, verdict="not resolved")

    def finding(outage, outage_high, outage_1=0.1):
        scores = {"outage": outage, "outage_high": outage_high, "outage_1": outage_1}
        meets = outage <= 0.01 and outage_1 <= 0.2
        table.assign(**scores, meets_limits=meets).to_csv("edited.csv", index=False)
        return built("edited.csv").finding[1]

    assert "why meets_limits is true. But the upper limit is not" in finding(0.005, 0.02)
    assert "above its target of 1%, so meets_limits is false" in finding(0.015, 0.02)
    assert "too short to confirm them, so the verdict is not resolved" in finding(0.005, 0.008)
    exceeding = finding(0.005, 0.02, outage_1=0.3)
    assert "exceeds a further limit: first-round BLER 0.3" in exceeding
    assert "meets_limits is true" not in exceeding


def test_a_passed_check_that_reaches_past_its_limit_is_explained(cli, policy, built):
    cli("verify", policy, "--packets", 1000, "--jobs", 1, "-o", "v.csv")
    table = pd.read_csv("v.csv")
    for share, is_explained in ((1.2, True), (0.9, False)):
        table.assign(verdict="passed", high=share * table["promised"]).to_csv("v.csv", index=False)
        assert ("reaches past the limit" in built("v.csv").finding[1]) == is_explained


def test_stress_names_the_worst_departures(cli, policy, built):
    cli("stress", policy, *STRESSED, "--packets", 1000, "--jobs", 1, "-o", "s.csv")
    own = pd.read_csv("s.csv").query("rule == 'policy'").set_index("change")
    planned, least, worst = built("s.csv").finding[1].split(". ")
    assert f"carries {own['ltat']['as planned']:.3g} bit/s/Hz" in planned
    assert f"{own['ltat'].min():.3g} bit/s/Hz, in the case “{own['ltat'].idxmin()}”" in least
    assert f"{100 * own['outage'].max():.3g}%, in the case “{own['outage'].idxmax()}”" in worst


def test_replay_shows_any_rules_that_it_can_tell_apart(cli, policy, trace, built, drawn):
    cli("replay", policy, "trace.csv", "--rtt-ms", 4, "-o", "replay.csv")
    table = pd.read_csv("replay.csv")

    def with_rules(*names):
        added = [table.iloc[[1]].assign(rule=name) for name in names]
        pd.concat([table, *added]).to_csv("more.csv", index=False)
        return "more.csv"

    assert "than the tuned loop" in built(with_rules("tuned-loop")).finding[2]
    assert len(drawn("more.csv").patches) == 4
    assert "tuned-loop" in lines(drawn("more.csv", "time").figure.axes[1])
    for names, complaint in ((["policy"], "one row"), ([""], "one row"), ("abcde", "8 rules")):
        with pytest.raises(harqopt.InputError, match=complaint):
            built(with_rules(*names))


def test_assess_shows_which_thresholds_to_raise(cli, built, drawn, image):
    Path("mine.csv").write_text("rate_index,min_snr_db\n2,4\n7,5\n")
    flags = [
        text for name, value in LINK.items() for text in (f"--{name.replace('_', '-')}", value)
    ]
    cli("assess", "mine.csv", "--rate-set", "lte-cqi", *flags, "-o", "a.parquet")
    safe_db = pd.read_parquet("a.parquet")["safe_snr_db"]
    verdict, worst = built("a.parquet").finding
    assert verdict.endswith(f"rows, with CQI 7. Raise their thresholds by {safe_db[1] - 5:.3g} dB.")
    assert worst.startswith("The worst is CQI 7, whose residual BLER")
    marks = lines(drawn("a.parquet"))
    assert marks["given, keeps the limits"].tolist() == [[4, 2]]
    assert marks["given, breaks a limit"].tolist() == [[5, 7]]
    assert_allclose(marks["safe from here"][:, 0], safe_db)
    assert all(LIMITS in image("a.parquet", "--plot", plot) for plot in ("outage", "ltat"))


def test_verify_never_calls_a_doubt_or_a_violation_a_pass(cli, policy, built, drawn, image):
    cli("verify", policy, "--packets", 1000, "--jobs", 1, "-o", "v.csv")
    table = pd.read_csv("v.csv")
    unresolved = (table["verdict"] == "not resolved").sum()
    counts = f"passed {len(table) - unresolved} of {len(table)} checks, and left {unresolved} not"
    assert counts in built("v.csv").finding[0]
    table.assign(verdict="not resolved").to_csv("none.csv", index=False)
    assert f"showed nothing: it resolved 0 of {len(table)} checks" in built("none.csv").finding[0]
    assert LIMITS in image("v.csv")
    table.loc[0, ["simulated", "low", "high", "verdict"]] = 0.05, 0.04, 0.06, "violation"
    table.to_csv("v.csv", index=False)
    verdict, worst = built("v.csv").finding
    assert verdict == f"The policy breaks its promise in 1 of {len(table)} checks."
    assert worst.endswith(
        "residual BLER 0.05 (confidence interval 0.04 to 0.06), against a limit of 0.01."
    )
    assert lines(drawn("v.csv"))["violation"].tolist() == [[table["snr_db"][0], 0.05]]


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_lookup_follows_the_recorded_column_and_terminals(cli, policy, built, drawn, image, suffix):
    Path("log.csv").write_text("ue,snr_db,sinr\na,0,12\nb,0,-9\na,0,12\nb,0,\na,0,6\n")
    reading = ("--snr-column", "sinr", "--by", "UE", "--hysteresis-db", 0.1)
    cli("lookup", policy, "log.csv", *reading, "-o", name := f"l.{suffix}")
    carried, steady = built(name).finding
    assert carried.startswith("The policy has a rate for 75% of 4 SNRs")
    assert steady.endswith("the CQI changes in 50% of the rows.")
    assert_array_equal(drawn(name).get_lines()[-1].get_ydata(), [12, 12, 6])
    assert f"1 of 5 rows has no rate. 1 of 5 rows has no SNR. {LIMITS} With lte-cqi" in image(name)


def test_a_lookup_of_mixed_terminals_counts_no_changes(cli, policy, trace, built):
    cli("lookup", policy, "trace.csv", "-o", "l.csv")
    report = built("l.csv")
    assert "changes" not in report.finding[1]
    assert [chart.name for chart in report.charts] == ["staircase", "shares"]


def test_a_long_lookup_keeps_its_deepest_fade_on_a_small_page(cli, page, drawn):
    snr_db = np.random.default_rng(0).normal(10, 3, 100_000)
    snr_db[54_321] = -40
    index = np.clip(snr_db // 2, -1, 15).astype(int)
    write_table(Path("l.parquet"), {"snr_db": snr_db, "rate_index": index, "rate": index / 3})
    assert drawn("l.parquet").dataLim.ymin == -40
    assert len(page("l.parquet").source) < 400_000


def test_a_table_that_lost_a_column_is_refused(cli, trace):
    cli("fit", "trace.csv", "--rtt-ms", 4, "-o", "fit.csv")
    pd.read_csv("fit.csv").drop(columns="m_low").to_csv("cut.csv", index=False)
    outcome = cli("report", "cut.csv", "-o", "out.html")
    assert (outcome.status, "has no column m_low" in outcome.err) == (2, True)


def test_a_replay_of_several_links_shows_the_worst(cli, policy, trace, built, drawn):
    blocked = trace.assign(ue="b", snr_db=trace["snr_db"] - 15 * (trace.index % 400 < 20))
    pd.concat([trace.assign(ue="a"), blocked, trace.assign(ue="c")]).to_csv("ues.csv", index=False)
    cli("replay", policy, "ues.csv", "--rtt-ms", 4, "--by", "ue", "-o", "replay.csv")
    table, report = pd.read_csv("replay.csv"), built("replay.csv")
    assert "Of 3 links, the policy loses most on ue b" in report.finding[0]
    assert_allclose([bar.get_width() for bar in drawn("replay.csv").patches], table["ltat"][3:6])
    assert [row[0] for row in report.listings[0].rows] == list("aaabbbccc")


@pytest.mark.parametrize("is_one_run", [True, False])
def test_a_lookup_is_drawn_over_time_unless_its_clock_starts_again(cli, policy, drawn, is_one_run):
    time_ms = np.r_[0:1000:2, 1:1000:2]
    snr_db = 8 + 4 * np.sin((time_ms if is_one_run else np.arange(1000)) / 20)
    pd.DataFrame({"time_ms": time_ms, "sinr": snr_db}).to_csv("log.csv", index=False)
    outcome = cli("lookup", policy, "log.csv", "--window-s", 0.05, "-o", "rates.csv")
    assert ("starts again" not in outcome.err) == is_one_run
    labels = [axes.get_xlabel().lower() for axes in drawn("rates.csv", "time").figure.axes]
    assert any("row" in label for label in labels) != is_one_run


def test_a_replay_of_several_links_hides_no_link(cli, policy, trace, built):
    links = [trace.assign(ue="a"), trace.assign(ue="b"), trace[:2].assign(ue="short")]
    pd.concat(links).to_csv("ues.csv", index=False)
    cli("replay", policy, "ues.csv", "--rtt-ms", 4, "--by", "ue", "-o", "replay.csv")
    assert "Left out 1 link of 3" in " ".join(built("replay.csv").notes)

    def findings(outage, outage_1):
        table = pd.read_csv("replay.csv")
        table.loc[table["rule"] == "policy", ["outage", "outage_1"]] = np.c_[outage, outage_1]
        table.to_csv("edited.csv", index=False)
        return " ".join(built("edited.csv").finding)

    assert "a limit on 1 other link, first on ue b" in findings([0.005, 0], [0.1, 0.3])
    without_loss = findings([0, 0], [0.1, 0.15])
    assert "loses no packet. It fails most first rounds on ue b" in without_loss
    assert "other link" not in without_loss
