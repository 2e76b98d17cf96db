"""`replay` against `lookup`, `outage` and `policy`, which give the same quantities."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.analytics.closed_loop.engine import no_progress
from harqopt.analytics.traces.jakes_trace import jakes_trace
from harqopt.optimizer.closed_loop.policy_rule import PolicyRule
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from tests.optimizer.closed_loop.episodes import episode_under

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
TIMES = {"rtt_ms": 4, "report_age_ms": 8}
# Index 2 has the lower rate, and yet needs the higher SNR.
UNEVEN_SET = "index,rate,awgn_snr_db\n0,0.5,-3\n1,1.5,3\n2,1.4,5\n3,3,9\n4,4,12\n"
UNEVEN_ROWS = (
    {"min_snr_db": 0, "rate_index": 1, "rate": 1.5},
    {"min_snr_db": 0, "rate_index": 2, "rate": 1.4},
)


def faded(rng, samples, doppler_hz, m=1, mean_db=10):
    gain = jakes_trace(samples, doppler_hz * 2e-3, m, rng)
    return pd.DataFrame(
        {"time_s": np.arange(samples) * 2e-3, "snr_db": mean_db + 10 * np.log10(gain)}
    )


def drive(rng, low_db, high_db):
    """A log whose mean wanders between two SNRs, with lost rows and gaps short and long."""
    log = faded(rng, 3000, 30, mean_db=0)
    log["snr_db"] += low_db + (high_db - low_db) * np.sin(log["time_s"]) ** 2
    log["time_s"] += 0.05 * (log.index >= 400) + 3 * (log.index >= 2000)
    return log.round({"snr_db": 1})[rng.random(3000) > 0.02].reset_index(drop=True)


def replayed_indices(policy, log, window_s, **fields):
    """The row of each packet's report, and the index that the policy's rule sends."""
    setup = ReplaySetup.of(policy, TIMES | fields)
    episode = episode_under(setup, log)
    candidate = PolicyRule(setup, window_s).choose(episode, no_progress).candidate
    return episode.packets.report, np.append(policy.rate_set.index, -1)[candidate]


@pytest.mark.parametrize("seed", range(6))
def test_on_the_mean_it_sends_what_lookup_gives(seed):
    rng = np.random.default_rng(seed)
    caps = [{}, {"max_rate": 2.5}, {"max_rate_index": 7}][seed % 3]
    fields = {"gain_sd_db": rng.integers(-6, 7), "snr_gap_db": rng.integers(0, 4), **caps}
    policy = harqopt.build_policy(
        snr_db="-5:25:5", m=[1, 3], rho=0.5, outage_target=0.02, rate_set="lte-cqi", **fields
    )
    log, window_s, m = drive(rng, -12, 30), rng.uniform(0.02, 1), rng.choice([1, 3])
    report, index = replayed_indices(policy, log, window_s, m=m)
    found = policy.lookup(log["snr_db"], time_s=log["time_s"], window_s=window_s, m=m)
    np.testing.assert_array_equal(index, found["rate_index"].to_numpy(int)[report])
    assert len(set(index)) > 4


@pytest.mark.parametrize(
    "fields", [{"max_rate_index": 6}, {"gain_sd_db": 10, "max_rate": 1.5}, {"rate_set": "set.csv"}]
)
def test_on_reports_it_sends_what_lookup_gives_between_two_tables(fields, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "set.csv").write_text(UNEVEN_SET)
    means_db = np.array([0, 15]) - fields.get("gain_sd_db", 0)
    link = {"rate_set": "lte-cqi", "doppler_hz": 25, "rounds": 1, "outage_target": 0.2, **TIMES}
    policy = harqopt.build_policy(snr_db=means_db, report_snr_db="0:16:2", **link | fields)
    log = drive(np.random.default_rng(0), 3, 12)
    report, index = replayed_indices(policy, log, 0.4)
    found = policy.lookup(
        report_snr_db=log["snr_db"], time_s=log["time_s"], window_s=0.4, safer=True
    )
    expected = found["rate_index"].to_numpy(float, na_value=np.nan)[report]
    between = ~np.isnan(expected)
    assert between.mean() > 0.9
    np.testing.assert_array_equal(index[between], expected[between])
    low, high = (table.lookup(log["snr_db"])[0][report] for table in policy.tables)
    assert (low != high)[between].mean() > 0.05


def test_two_tables_are_compared_by_the_snr_that_an_index_needs(tmp_path):
    (tmp_path / "set.csv").write_text(UNEVEN_SET)
    link = {"doppler_hz": 25, "rounds": 1, "outage_target": 0.2, **TIMES}
    policy = harqopt.build_policy(
        snr_db=[0, 15], report_snr_db=16, rate_set=tmp_path / "set.csv", **link
    )
    tables = [
        dataclasses.replace(table, intervals=(dataclasses.replace(table.intervals[0], **row),))
        for table, row in zip(policy.tables, UNEVEN_ROWS, strict=True)
    ]
    policy = dataclasses.replace(policy, tables=tuple(tables))
    log = pd.DataFrame({"time_s": np.arange(100) * 2e-3, "snr_db": 7.0})
    assert set(replayed_indices(policy, log, 1)[1]) == {1}
    assert policy.lookup(report_snr_db=7, snr_db=7, safer=True)["rate_index"].tolist() == [1]


def test_beyond_the_tables_on_reports_it_takes_the_nearest():
    link = {"rate_set": "lte-cqi", "doppler_hz": 25, "rounds": 1, "outage_target": 0.2, **TIMES}
    policy = harqopt.build_policy(snr_db=[5, 12], report_snr_db="0:16:4", max_rate_index=7, **link)
    for mean_db, table in zip((-1, 20), policy.tables, strict=True):
        log = faded(np.random.default_rng(0), 2000, 30, mean_db=mean_db)
        report, index = replayed_indices(policy, log, 1)
        np.testing.assert_array_equal(index[500:], table.lookup(log["snr_db"])[0][report[500:]])


@pytest.mark.parametrize("seed", range(6))
def test_one_rate_on_a_long_trace_fares_as_outage_says(seed):
    rng = np.random.default_rng(seed)
    rounds, doppler_hz, m = int(rng.integers(2, 5)), rng.uniform(20, 60), rng.choice([0.5, 1, 2])
    link = {
        "rate_set": "nr-cqi-64qam",
        "modem": "nr" if seed == 5 else "ideal",
        "combining": ["ir", "chase"][seed % 2],
        "nack_error": [0, 0, 0.05][seed % 3],
        "rounds": rounds,
        "source_power_db": " ".join(map(str, rng.integers(-2, 3, rounds))),
        "snr_gap_db": rng.integers(1, 4),
    }
    policy = harqopt.build_policy(
        snr_db=30, fading="none", max_rate_index=10, **link, outage_target=0.5
    )
    (table,) = policy.tables
    always = dataclasses.replace(table.intervals[-1], min_snr_db=-99)
    policy = dataclasses.replace(policy, tables=(dataclasses.replace(table, intervals=(always,)),))
    mean_db = 9 if link["combining"] == "chase" else 4
    found = harqopt.replay(policy, faded(rng, 150_000, doppler_hz, m, mean_db), **TIMES).iloc[0]
    channel = {"snr_db": mean_db, "m": m, "fading": "jakes", "doppler_hz": doppler_hz, "rtt_ms": 4}
    expected = harqopt.outage(rate_index=10, **channel, **link).iloc[0]
    # The whole width of the 95% limits is about four standard errors.
    width = found["outage_high"] - found["outage_low"]
    assert abs(found["outage"] - expected["outage"]) < width < 0.2 * expected["outage"]
    names = ["ltat", "outage_1", "mean_rounds"]
    assert found[names].tolist() == pytest.approx(expected[names].tolist(), rel=0.03)


def test_a_table_on_reports_loses_what_its_rows_say():
    link = {"rate_set": "lte-cqi", "snr_db": 10, "doppler_hz": 20, "rounds": 2, **TIMES}
    policy = harqopt.build_policy(report_snr_db="-10:20:2", outage_target=0.05, max_rate=3, **link)
    log = faded(np.random.default_rng(0), 200_000, 20)
    found = harqopt.replay(policy, log).iloc[0]
    # Each of these reports stands for an equal share of the packets.
    reports_db = np.quantile(log["snr_db"], (np.arange(150) + 0.5) / 150)
    index = policy.lookup(report_snr_db=reports_db)["rate_index"].to_numpy(int)
    sent = pd.DataFrame({"report_snr_db": reports_db, "rate_index": index})[index >= 0]
    rows = harqopt.outage(sent, **link)
    ltat = (rows["ltat"] * rows["mean_rounds"]).sum() / (rows["mean_rounds"].sum() + sum(index < 0))
    assert found["outage"] == pytest.approx(rows["outage"].mean(), rel=0.1, abs=0)
    assert found["ltat"] == pytest.approx(ltat, rel=0.02)
    assert found["outage_high"] < 0.05
