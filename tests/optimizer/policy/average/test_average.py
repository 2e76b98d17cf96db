"""Tables on average: building them, and all that then takes one."""

import json
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammainc

import harqopt
from harqopt.optimizer.policy.average.prices import Problem, best_mix
from harqopt.optimizer.policy.average.splices import spliced
from harqopt.optimizer.policy.average.tables import build_average_tables
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.optimizer.policy.explain import explain
from harqopt.optimizer.policy.plan import TablePlan
from harqopt.optimizer.policy.remarks import remarks
from harqopt.optimizer.policy.reports.distribution import distribution_of
from harqopt.results.policy.document import json_text
from tools.accuracy.average import Case, faults, outcome

LINK = {
    "report_snr_db": [0, 20],
    "snr_db": 12,
    "m": 2,
    "doppler_hz": 15,
    "report_age_ms": 8,
    "rtt_ms": 4,
    "rounds": 2,
    "outage_target": 0.01,
    "rate_set": "lte-cqi",
}


def build(**changes):
    return harqopt.build_policy(jobs=1, **{"promise": "average", **LINK, **changes})


def with_table(policy, **changes):
    return replace(policy, tables=(replace(policy.table(), **changes),))


def bolder(policy):
    rows = [replace(row, min_snr_db=row.min_snr_db - 2) for row in policy.table().intervals]
    return with_table(policy, intervals=tuple(rows))


@pytest.fixture(scope="module")
def policy():
    return build(report_noise_db=1, monotone=True, margin_db=1)


def test_a_cover_keeps_its_limits_on_a_trace_and_is_near_the_best_table():
    fields = {"doppler_hz": [15, 100], "cover": "doppler_hz", "m": 2, "rounds": 2}
    fields |= {"outage_target": 0.02, "first_outage_target": 0.3, "nack_error": 0.01}
    fields |= {"rate_set": "lte-cqi", "report_noise_db": 1, "margin_db": 0.5}
    found = pd.DataFrame([outcome(Case("quick", fields, 640_000), seed=0)])
    assert not list(faults(found))
    for broken in ({"share of best": 0.97}, {"least use of a limit": 1.01}, {"recorded ltat": 2}):
        assert list(faults(found.assign(**broken)))


def test_under_a_real_modem_a_table_is_near_the_best_and_the_allowance_costs_a_little():
    fields = {"doppler_hz": 15, "m": 2, "modem": "nr", "rounds": 1, "outage_target": 0.1}
    found = outcome(Case("nr", fields | {"rate_set": "lte-cqi"}, 160_000), seed=0)
    assert not list(faults(pd.DataFrame([found])))
    assert 0.9 < found["share of best, no allowance"] < found["share of best"]


def test_a_table_that_no_limit_binds_counts_the_rounds_that_it_spends():
    fields = {"doppler_hz": 15, "snr_db": 6, "outage_target": 0.5, "rate_set": "lte-cqi"}
    assert not list(faults(pd.DataFrame([outcome(Case("free", fields, 160_000), seed=0)])))


@pytest.mark.parametrize("monotone", [False, True])
def test_the_search_comes_near_the_best_of_all_small_tables(monotone):
    gain = np.random.default_rng(1).uniform(0.5, 1.5, (8, 1)) * np.array([1.0, 2.0, 2.6]) / 16
    use = (np.geomspace(1, 0.1, 8)[:, None] * np.array([0.02, 0.2, 0.7]))[..., None]
    problem = Problem(gain, use, monotone)
    lowest = np.zeros(8, dtype=np.int64)
    found = spliced(problem, best_mix(problem, [lowest]), lowest)
    tables = [np.array(one) for one in product(range(3), repeat=8)]
    tables = [one for one in tables if not monotone or (np.diff(one) >= 0).all()]
    best = max(problem.value_of(one) for one in tables if problem.use_of(one) <= 1)
    assert problem.use_of(found) <= 1
    assert not monotone or (np.diff(found) >= 0).all()
    assert problem.value_of(found) > 0.97 * best


def test_it_always_sends_and_every_file_says_what_it_promises(policy, tmp_path):
    table = policy.table()
    indices = [row.rate_index for row in table.intervals]
    assert indices == sorted(set(indices))
    assert table.lookup(np.array([-300.0, 300.0]))[0].tolist() == [indices[0], indices[-1]]
    assert sum(row.share for row in table.intervals) == pytest.approx(1, abs=1e-4)
    assert "on average" in policy.lookup(report_snr_db=[5]).attrs["notes"][0]
    for suffix in ("json", "csv", "h"):
        policy.save(tmp_path / f"p.{suffix}")
    assert harqopt.load_policy(tmp_path / "p.json").table() == table
    rows = pd.read_csv(tmp_path / "p.csv")
    assert (set(rows.promise), set(rows.report_noise_db)) == ({"average"}, {1})
    header = (tmp_path / "p.h").read_text()
    assert "Promise: average." in header
    assert "index = rows[first_row[0]][1];" in header


def test_a_file_whose_promise_was_edited_is_refused(policy, tmp_path):
    (tmp_path / "p.json").write_text(
        json.dumps(json.loads(json_text(policy)) | {"promise": "each"})
    )
    with pytest.raises(harqopt.InputError, match="averages exactly under"):
        harqopt.load_policy(tmp_path / "p.json")


def test_verify_checks_the_average_at_each_end_of_the_margin(policy):
    checks = harqopt.verify(policy, packets=3e5)
    assert checks.attrs["verdict"] == "passed"
    assert checks["simulated"].is_monotonic_increasing
    worst = checks.iloc[-1]
    assert worst["where"] == "average, reports +1 dB"
    assert worst["low"] < policy.table().averages.outage < worst["high"]
    with pytest.warns(harqopt.HarqoptWarning, match="On average"):
        assert harqopt.verify(bolder(policy), packets=3e4).attrs["verdict"] == "violation"


def test_the_link_shows_what_too_bold_a_table_loses_on_average(policy):
    bold = bolder(replace(policy, margin_db=0.0))
    with pytest.warns(harqopt.HarqoptWarning, match="--modem nr"):
        checks = harqopt.verify(bold, bit_level=True, block_bits=100, packets=400, jobs=1)
    assert checks["verdict"].tolist() == ["violation"]


def test_assess_judges_the_whole_table():
    policy = build(max_rate_index=5, outage_target=1e-3)
    rows = harqopt.assess(policy)
    assert rows["meets_limits"].all()
    assert rows["outage"].max() > 1e-3
    assert rows["average_outage"][0] == pytest.approx(policy.table().averages.outage, rel=0.05)
    with pytest.warns(harqopt.HarqoptWarning, match="on average"):
        assert not harqopt.assess(policy, snr_db=6)["meets_limits"].any()


def test_assess_takes_the_worst_loss_and_the_mean_throughput_of_a_cover():
    rows = pd.DataFrame({"min_report_snr_db": [-60, 9], "rate_index": [1, 4], "promise": "average"})
    link = {"doppler_hz": 15, "report_age_ms": 8, "rtt_ms": 4, "rounds": 1, "outage_target": 0.03}
    link |= {"rate_set": "lte-cqi", "max_rate_index": 4, "snr_db": [16, 0, 12]}
    with pytest.warns(harqopt.HarqoptWarning, match="1 of 3 cases"):
        apart = harqopt.assess(rows, **link)
    with pytest.warns(harqopt.HarqoptWarning, match="1 of 1 cases"):
        covered = harqopt.assess(rows, cover="snr_db", **link)
    assert covered["average_outage"][0] == apart["average_outage"].max()
    assert covered["average_ltat"][0] == pytest.approx(apart["average_ltat"].mean())


def test_assess_takes_the_promise_and_the_noise_from_an_export():
    stated = {"report_age_ms": 8, "report_noise_db": 3, "promise": "average"}
    rows = pd.DataFrame({"min_report_snr_db": [-60, 9], "rate_index": [1, 6], **stated})
    link = {"snr_db": 12, "doppler_hz": 15, "rtt_ms": 4, "rounds": 1, "outage_target": 0.5}
    link |= {"rate_set": "lte-cqi", "max_rate_index": 6}
    as_stated, noisy, exact = (
        harqopt.assess(rows, **link, **more)["average_outage"][0]
        for more in ({}, {"report_noise_db": 3}, {"report_noise_db": 0})
    )
    assert as_stated == noisy > exact


def test_a_hysteresis_warns_where_a_lower_mcs_is_not_proved_to_lose_less(policy):
    policy.lookup(report_snr_db=[0, 20], hysteresis_db=15)
    real = build(modem="nr", rounds=1, outage_target=0.01, max_rate_index=6)
    with pytest.warns(harqopt.HarqoptWarning, match="against the outage of the table's own MCS"):
        real.lookup(report_snr_db=[-10, 10], hysteresis_db=15)


def test_explain_weighs_throughput_against_the_limits(policy):
    reasons = explain(policy, policy.table(), 6.0).reasons
    assert reasons[0] == "less long-run throughput"
    assert reasons.count("chosen") == 1
    assert "more throughput, but uses more of outage_target" in reasons


def test_a_target_that_no_table_keeps_is_never_called_met(tmp_path):
    with pytest.warns(harqopt.HarqoptWarning, match="least loss"):
        policy = build(snr_db=0, m=1, rounds=1, outage_target=0.09, max_rate_index=4)
    averages = policy.table().averages
    least = gammainc(1, 2 ** policy.rate_set.rate.min() - 1)
    assert averages.unmet == ("outage_target",)
    assert averages.least_outage == pytest.approx(least, rel=0.03)
    assert averages.outage < 1.05 * least
    with pytest.warns(harqopt.HarqoptWarning):
        assert harqopt.verify(policy, packets=3000).attrs["verdict"] != "passed"
    with pytest.warns(harqopt.HarqoptWarning, match="not met"):
        policy.lookup(report_snr_db=3)
    with pytest.warns(harqopt.HarqoptWarning, match="not met"):
        replace(policy, remarks=()).save(tmp_path / "p.h")


def test_bad_input_is_refused_with_its_remedy():
    with pytest.raises(harqopt.InputError, match="--report-snr-db"):
        harqopt.build_policy(
            snr_db=[0, 5], rho=0, outage_target=0.1, rate_set="lte-cqi", promise="average"
        )
    with pytest.raises(harqopt.InputError, match="Give each"):
        build(promise="mean")
    with pytest.raises(harqopt.InputError, match="always sends"):
        build(max_rate=0.01)
    with pytest.raises(harqopt.InputError, match=r"200 would take over 1 GB.*can cover 178"):
        build(snr_db=np.linspace(5, 25, 200), cover="snr_db", rate_set="nr-mcs-256qam", rounds=4)


def test_a_resumed_table_samples_nothing_again(monkeypatch):
    class Draft:
        columns = None

        def load_columns(self):
            return self.columns and self.columns()

        def save_columns(self, columns):
            self.columns = columns

    policy = build(report_noise_db=1, max_rate_index=8)
    table, draft = policy.table(), Draft()
    arguments = [TablePlan({}, table.scenarios, table.span_db)], policy.rate_set, 0.0, False
    assert build_average_tables(*arguments, draft=draft) == [table]
    monkeypatch.setattr(OutageCache, "evaluate", None)
    assert build_average_tables(*arguments, draft=draft) == [table]


def test_sampled_reports_have_the_law_of_two_antennas_far_into_the_tail(policy):
    scenario = policy.table().scenarios[0]
    link = replace(scenario.propagation.links[0], m=1.0)
    # So weak a line of sight changes nothing, but the link is then sampled as a wideband one.
    model = replace(
        scenario.propagation, links=(link,), rx_antennas=2, law_parameters=(("rice_k_db", -40),)
    )
    reports = distribution_of(replace(scenario, propagation=model))
    assert len(reports.runs) > 1
    for report_db in (-5, 3, 15):
        below = reports.probability[reports.centres_db < report_db].sum()
        assert below == pytest.approx(gammainc(2, 10 ** ((report_db - 12) / 10)), rel=0.15)


def test_a_row_behind_a_noisy_report_loses_what_it_records():
    fields = {"promise": "each", "rounds": 1, "outage_target": 0.1, "max_rate_index": 6}
    policy = build(report_noise_db=3, **fields)
    row = policy.table().intervals[-1]
    rng = np.random.default_rng(0)
    first, new = rng.standard_normal((2, 4, 1_000_000))
    correlation = 0.8628  # J0(2π · 15 Hz · 8 ms)
    later = correlation * first + np.sqrt(1 - correlation**2) * new
    report, snr = (10**1.2 * (one**2).mean(axis=0) for one in (first, later))
    seen_db = 10 * np.log10(report) + 3 * rng.standard_normal(len(report))
    near = np.abs(seen_db - row.min_snr_db) < 0.3
    assert np.mean(snr[near] < 2**row.rate - 1) == pytest.approx(row.outage, rel=0.08)
    last_row = with_table(policy, intervals=(row,))
    edge = harqopt.verify(last_row, packets=2e4).iloc[0]
    assert edge["low"] < row.outage < edge["high"]


def test_a_monotone_table_says_what_it_gives_up(tmp_path):
    # The highest rate has the lowest index, so an ascending table cannot follow the report.
    rates = pd.DataFrame({"index": [1, 2, 3], "rate": [4.0, 1.0, 2.0]})
    free, ascending = build(rate_set=rates), build(rate_set=rates, monotone=True)
    loss = ascending.table().given_up
    assert loss.ltat > 0.03 * loss.best_ltat
    assert loss.best_ltat == pytest.approx(free.table().averages.ltat, rel=0.01)
    assert loss.best_ltat - loss.ltat == pytest.approx(ascending.table().averages.ltat, rel=0.01)
    ascending.save(tmp_path / "p.json")
    assert harqopt.load_policy(tmp_path / "p.json").table().given_up == loss
    assert f"({loss.ltat / loss.best_ltat:.2%}) on average" in str(list(remarks(ascending)))


def test_only_a_stack_with_a_map_of_cqis_gets_the_caveat_on_them(tmp_path):
    ascending = build(rate_set="nr-mcs-64qam", max_rate_index=3, monotone=True)
    for stack, has_cqis in (("srsran", True), ("oai", False)):
        with warnings.catch_warnings(action="ignore", category=harqopt.HarqoptWarning):
            ascending.save(tmp_path / "p.h", stack=stack)
        assert ("a downlink row" in " ".join((tmp_path / "p.h").read_text().split())) == has_cqis
