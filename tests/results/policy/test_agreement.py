"""One policy gives one rate: in Python, on the command line, in a replay and in every export."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import harqopt
from harqopt import HarqoptWarning
from harqopt.optimizer.closed_loop.readings import read, readings_of
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.results.policy import Interval
from tests.compilers import require
from tests.results.policy.exports.test_stacks import OAI, SRSRAN, TENTHS, run

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

ON_REPORTS = {"report_age_ms": 8, "doppler_hz": 30, "rtt_ms": 4, "rounds": 1}
C_PROGRAM = """
#include <stdio.h>
#include "p.h"
int main(void) {
    int table, tenths;
    while (scanf("%d %d", &table, &tenths) == 2) printf("%d ", (int)LOOKUP(table, tenths));
    return 0;
}
"""


@pytest.fixture(scope="module")
def with_gain():
    """Tables on reports for `snr_db` 0, 10 and 20, which are received 10 dB higher."""
    return harqopt.build_policy(
        snr_db=[0, 10, 20],
        gain_sd_db=10,
        report_snr_db=[5, 25],
        outage_target=0.05,
        rate_set="nr-mcs-64qam",
        jobs=1,
        **ON_REPORTS,
    )


def with_random_rows(policy, rng, *, ascending=False):
    """The policy's tables with random thresholds. Unless ascending, indices fall and have holes."""
    rates, tables = policy.rate_set, []
    for table in policy.tables:
        tenths = np.sort(rng.choice(np.arange(-150, 300), 12, replace=False))
        candidates = rng.choice(np.arange(-1, len(rates)), 12, replace=False)
        intervals = tuple(
            Interval(start / 10)
            if at < 0
            else Interval(start / 10, int(rates.index[at]), float(rates.rate[at]), 1, 0.1, 0, 0.1)
            for start, at in zip(
                tenths.tolist(), np.sort(candidates) if ascending else candidates, strict=True
            )
        )
        tables.append(replace(table, intervals=intervals, given_up=None))
    return replace(policy, tables=tuple(tables), monotone=ascending)


def around_the_thresholds(policy, rng):
    """A shuffled log with each table's fields, and SNRs on, beside and between its thresholds."""
    parts = []
    for number, table in enumerate(policy.tables):
        near = (table.thresholds_db[:, None] + [-0.1, -1e-9, 0, 1e-9, 0.05]).round(9)
        snr_db = np.r_[near.ravel(), rng.uniform(-20, 40, 20).round(3)]
        parts.append(pd.DataFrame({"table": number, **table.fields, policy.axis: snr_db}))
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=rng)


def by_the_rows(rows, policy, log):
    """The rule of the docs on an export: the last row of the table whose threshold is reached."""
    found = []
    for wanted in log.to_dict("records"):
        own = rows[f"min_{policy.axis}"] <= wanted[policy.axis]
        for name in policy.selectors:
            own &= rows[name] == wanted[name]
        found.append(int(rows["rate_index"][own][-1]) if own.any() else -1)
    return found


def exported_rows(path):
    if path.suffix == ".mat":
        return loadmat(path, squeeze_me=True)
    if path.suffix == ".json":
        tables = json.loads(path.read_text())["tables"]
        frame = pd.DataFrame([one["fields"] | row for one in tables for row in one["intervals"]])
    else:
        readers = {".csv": pd.read_csv, ".parquet": pd.read_parquet, ".xlsx": pd.read_excel}
        frame = readers[path.suffix](path)
    return {name: column.to_numpy() for name, column in frame.items()}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["several", "with_gain"])
def test_every_route_gives_the_same_index(cli, tmp_path, request, kind, seed):
    rng = np.random.default_rng(seed)
    policy = request.getfixturevalue(kind)
    if seed:
        policy = with_random_rows(policy, rng)
    log = around_the_thresholds(policy, rng)
    expected = policy.lookup(**log.drop(columns="table")).rate_index.tolist()
    assert len(set(expected)) > 3

    policy.save(tmp_path / "master.json")
    log.to_csv(tmp_path / "log.csv", index=False)
    assert cli("lookup", "master.json", "log.csv", "-o", "out.csv").status == 0
    assert pd.read_csv(tmp_path / "out.csv").rate_index.tolist() == expected
    for suffix in ("json", "csv", "parquet", "xlsx", "mat"):
        assert cli("export", "master.json", "-o", f"p.{suffix}").status == 0
        assert by_the_rows(exported_rows(tmp_path / f"p.{suffix}"), policy, log) == expected

    require("cc")
    cli("export", "master.json", "-o", "p.h")
    (tmp_path / "main.c").write_text(C_PROGRAM)
    name = "p_lookup_report" if policy.on_reports else "p_lookup"
    subprocess.run(["cc", f"-DLOOKUP={name}", "main.c", "-o", "main"], cwd=tmp_path, check=True)
    tenths = np.floor((log[policy.axis] * 10).round(9)).astype(int)
    asked = " ".join(f"{table} {snr}" for table, snr in zip(log.table, tenths, strict=True))
    answer = subprocess.check_output([tmp_path / "main"], input=asked, text=True)
    assert list(map(int, answer.split())) == expected


@pytest.mark.parametrize("seed", range(2))
def test_the_stacks_choose_as_a_lookup_does(cli, tmp_path, with_gain, seed):
    policy = with_random_rows(with_gain, np.random.default_rng(seed), ascending=True)
    policy.save(tmp_path / "p.json")
    found = policy.lookup(10, report_snr_db=TENTHS / 10).rate_index.clip(lower=0).tolist()
    cli("export", "p.json", "--snr-db", 10, "--stack", "oai", "-o", "t.h")
    assert run(tmp_path, OAI, "c99").tolist() == found
    cli("export", "p.json", "--snr-db", 10, "--stack", "srsran", "-o", "t.h")
    assert run(tmp_path, SRSRAN, "c++17", "-DARRAY=ul_snr_mcs_table", "-DSIZE=29").tolist() == found


def test_a_window_selects_the_table_for_the_mean_as_received(with_gain):
    found = with_gain.lookup(report_snr_db=[20.0] * 12, window_rows=12, safer=True)
    own, other = (with_gain.lookup(mean, report_snr_db=20).rate_index[0] for mean in (10, 20))
    assert own != other
    assert set(found.rate_index) == {own}
    scenario = {"snr_db": 10, "gain_sd_db": 10, "report_snr_db": 20, **ON_REPORTS}
    assert harqopt.outage(rate=found.rate[0], **scenario).outage[0] <= 0.05


def test_an_snr_that_could_be_meant_on_either_side_of_the_gain_is_warned_of(with_gain):
    with pytest.warns(HarqoptWarning, match="before the policy's gain_sd_db"):
        with_gain.lookup(10, report_snr_db=20)
    assert not with_gain.lookup(10, report_snr_db=20, gain_sd_db=10).attrs["notes"]
    study = {"snr_db": 5, "gain_sd_db": [0, 3], "rounds": 1, "outage_target": 0.1}
    with pytest.warns(HarqoptWarning, match="gain_sd_db only selects a table"):
        harqopt.build_policy(rate_set="lte-cqi", **study).lookup(8, gain_sd_db=3)


@pytest.mark.parametrize("seed", range(3))
def test_a_window_on_reports_chooses_as_the_command_and_a_replay_do(cli, tmp_path, with_gain, seed):
    rng = np.random.default_rng(seed)
    policy = with_random_rows(with_gain, rng)
    report_db = (np.linspace(5, 30, 600) + rng.uniform(-8, 5, 600)).round(1)
    found = policy.lookup(report_snr_db=report_db, window_rows=20, safer=True)
    within = found.snr_db_used.between(10, 30).to_numpy()
    assert found.rate_index.notna().tolist() == within.tolist()

    policy.save(tmp_path / "p.json")
    pd.DataFrame({"report_snr_db": report_db}).to_csv(tmp_path / "log.csv", index=False)
    cli("lookup", "p.json", "log.csv", "--window-rows", 20, "--safer", "-o", "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").rate_index.astype("Int64").equals(found.rate_index)

    # In this rate set an MCS's position is its index.
    mean_db, index = found.snr_db_used.to_numpy(), found.rate_index[within].tolist()
    replayed = read(readings_of(ReplaySetup.of(policy, {}), report_db, mean_db))
    assert replayed[within].tolist() == index
    each = np.array([table.lookup(report_db)[0] for table in policy.tables])[:, within]
    upper, rows = np.where(mean_db[within] < 20, 1, 2), np.arange(within.sum())
    for neighbour in (each[upper - 1, rows], each[upper, rows]):
        assert (neighbour != index).any(), "Neither neighbour is always the lower one."


def test_a_replay_beyond_the_tables_or_on_one_takes_that_table_alone(with_gain):
    policy, report_db = with_random_rows(with_gain, np.random.default_rng(0)), TENTHS / 10
    for mean_db, at in ((-np.inf, 0), (5, 0), (10, 0), (20, 1), (30, 2), (45, 2)):
        means_db = np.full(len(TENTHS), mean_db)
        chosen = read(readings_of(ReplaySetup.of(policy, {}), report_db, means_db))
        assert chosen.tolist() == policy.tables[at].lookup(report_db)[0].tolist()


def test_outage_on_a_lookup_is_within_what_the_policy_records(cli, tmp_path, files, several):
    log = around_the_thresholds(several, np.random.default_rng(0)).query("8 <= snr_db <= 14")
    log.to_csv(tmp_path / "log.csv", index=False)
    cli("lookup", "several.json", "log.csv", "-o", "rates.csv")
    scenario = ("--rho", 0.3, "--gain-sr-db", 2, "--gain-rd-db", -20)
    assert "Warning" not in cli("outage", "rates.csv", *scenario, "-o", "lost.csv").err
    lost = pd.read_csv(tmp_path / "lost.csv").dropna(subset="rate")
    assert len(lost) > 50
    for row in lost.itertuples():
        table = several.tables[row.table]
        interval = table.intervals[np.searchsorted(table.thresholds_db, row.snr_db, "right") - 1]
        assert row.rate_index == interval.rate_index
        assert row.outage <= min(interval.outage * (1 + 1e-3), row.outage_target)


def test_outage_on_the_lookup_of_a_real_modem_needs_that_modem(cli, tmp_path, on_reports):
    on_reports.save(tmp_path / "r.json")
    rows = on_reports.to_frame().query("snr_db == 15 and rate_index >= 0").tail(3)
    log = rows[["snr_db"]].assign(report_snr_db=rows.min_report_snr_db, report_age_ms=8)
    log.to_csv(tmp_path / "log.csv", index=False)
    cli("lookup", "r.json", "log.csv", "-o", "rates.csv")
    scenario = {"doppler_hz": 10, "rtt_ms": 4, "rounds": 2, "prbs": 4, "scs_khz": 30}
    in_python = log.join(on_reports.lookup(**log))
    rates = pd.read_csv(tmp_path / "rates.csv")
    assert rates.block_bits_used.tolist() == rows.block_bits.tolist()
    with pytest.warns(HarqoptWarning, match="this run assumes an ideal code"):
        harqopt.outage(rates, **scenario)

    real = harqopt.outage(in_python, modem="nr", rate_set="nr-mcs-64qam", **scenario)
    assert (real.outage <= 0.05).all()
    assert real.block_bits_used.tolist() == rows.block_bits.tolist()
    factors = [(one.throughput_mbps / one.ltat).to_numpy() for one in (real, rows)]
    np.testing.assert_allclose(*factors, rtol=1e-6)


def test_a_real_modem_leaves_the_index_where_scripts_count_on_it(cli, tmp_path, on_reports):
    assert list(on_reports.lookup(report_snr_db=20, snr_db=15)) == ["rate_index", "rate"]
    on_reports.save(tmp_path / "r.json")
    printed = cli("lookup", "r.json", "--report-snr-db", 20, "--snr-db", 15).out
    assert printed.splitlines()[0].split() == ["report_snr_db", "rate_index", "rate"]
