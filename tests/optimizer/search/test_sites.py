"""A search for each site: its optimum, its result without the relay, its input and its sweep."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.errors import HarqoptWarning, InputError
from harqopt.optimizer.search.sites import points, question
from harqopt.optimizer.search.sites.bisection import Samples, even_grid, leaders, refine
from harqopt.optimizer.sweep import chunks

SCENARIO = {"m": 2, "rho": 0.5, "rounds": 2, "outage_target": 1e-3}
POSITION = {"relay_position": {"low": 0.05, "high": 0.95}}
DENSE = np.linspace(0.05, 0.95, 91).tolist()
RELAY = 'objective = "ltat"\nvary.relay_position = { low = 0.05, high = 0.95 }'


def search(sites, vary=POSITION, scenario=SCENARIO, objective="ltat", **keywords):
    study = {"scenario": scenario, "search": {"objective": objective, "vary": vary}}
    return harqopt.search(study, sites=pd.DataFrame(sites), jobs=1, **keywords)


def test_bisection_finds_a_narrow_peak_beside_a_broad_one():
    def evaluate(line, x):
        broad, narrow = -((x - 0.25) ** 2), 0.01 - np.abs(x - 0.8)
        return Samples(line, x, np.maximum(broad, narrow), np.full(len(x), -1.0))

    site = np.zeros(1, dtype=int)
    samples = refine(evaluate, evaluate(*even_grid(1, 9)), site, np.full(1, -np.inf), 1e-5)
    (best,) = leaders(site[samples.line], samples.log_score, samples.excess)
    assert samples.log_score[best] > 0.008
    assert len(samples.line) < 60


@pytest.mark.parametrize("rate_set", [None, "lte-cqi"])
def test_each_site_is_as_good_as_a_dense_grid_and_is_compared_without_its_relay(rate_set):
    sites = pd.DataFrame({"name": ["c", "a", "b"], "snr_db": [12, -3, 4], "m": [1, 3, 2]})
    fixed = {"rho": 0.5, "outage_target": 1e-3, "rate_set": rate_set, "jobs": 1}
    table = search(sites, POSITION | {"rounds": [2, 3]}, rate_set=rate_set)

    dense = harqopt.optimize(sites, rounds=[2, 3], relay_position=DENSE, **fixed)
    direct = harqopt.optimize(sites, rounds=[2, 3], **fixed)
    assert list(table["name"]) == ["c", "a", "b"]
    assert (table.ltat >= 0.998 * dense.groupby(level=0).ltat.max()).all()
    np.testing.assert_allclose(table.ltat_without_relay, direct.groupby(level=0).ltat.max(), 2e-4)
    again = harqopt.outage(table, rate_set=rate_set, jobs=1)
    np.testing.assert_allclose(again.ltat, table.ltat, rtol=1e-6)
    assert (again.outage <= 1e-3).all()


def test_an_mcs_that_is_feasible_only_between_the_first_points_is_found():
    link = {"snr_db": 3, "m": 2, "rho": 0.5, "rounds": 2, "rate_set": "lte-cqi"}
    curve = harqopt.outage(rate_index=7, relay_position=DENSE, jobs=1, **link)
    target = 1.0002 * curve.outage.min()
    first_points = np.linspace(0.05, 0.95, 9).tolist()
    coarse = harqopt.optimize(relay_position=first_points, outage_target=target, jobs=1, **link)
    assert coarse.rate_index.max() == 6

    table = search({"snr_db": [3], "outage_target": [target]}, rate_set="lte-cqi")
    assert table.rate_index.item() == 7


def test_several_ranges_give_what_a_search_of_that_site_alone_does():
    vary = {"source_power_db": {"low": -6, "high": 6}}
    settings = {"objective": "ltat", "vary": vary, "limits": {"mean_power": 1}, "trials": 4}
    study = {"scenario": SCENARIO, "search": settings}
    table = harqopt.search(study, sites={"snr_db": [10]}, jobs=1)
    alone = harqopt.search(study, snr_db=10, jobs=1)
    shared = ["source_power_db", "rate", "ltat", "search_start", "search_varied"]
    pd.testing.assert_frame_equal(table[shared], alone[shared])
    assert "ltat_without_relay" not in table


def test_a_demand_is_judged_with_and_without_the_relay():
    carrier = SCENARIO | {"scs_khz": 30, "bandwidth_mhz": 20}
    demands = {"min_ltat": [0.1, 0.8, 5, None], "min_throughput_mbps": [None, None, None, 12]}
    table = search({"snr_db": [5] * 4, **demands}, scenario=carrier)
    assert list(table.meets_demand) == [True, True, False, True]
    assert list(table.meets_demand_without_relay) == [True, False, False, False]
    # A site that falls short keeps its best result.
    np.testing.assert_allclose(table.ltat, table.ltat[0], rtol=1e-4)


def test_a_demand_is_the_floor_of_any_other_objective():
    vary = {"source_power_db": {"low": -20, "high": 20}}
    scenario = SCENARIO | {"rounds": 1}
    table = search({"snr_db": [10, 10], "min_ltat": [0.5, 1]}, vary, scenario, "mean_power")
    np.testing.assert_allclose(table.ltat, [0.5, 1], rtol=2e-3)
    assert table.meets_demand.all()


def test_the_least_power_of_a_real_modem_carries_its_demand_in_mbps():
    scenario = {"rounds": 1, "outage_target": 0.1, "prbs": 2, "scs_khz": 30}
    link = {"rate_set": "nr-cqi-64qam", "modem": "nr"}
    mbps = harqopt.outage(snr_db=40, rate_index=[2, 3], jobs=1, **scenario, **link).throughput_mbps
    # These small packets carry 19% and 10% more than their nominal rates. Index 2 meets the first
    # demand at the outage target, and index 3 just misses the second even without any outage.
    sites = {"snr_db": [10, 10], "min_throughput_mbps": [0.89 * mbps[0], 1.001 * mbps[1]]}
    vary = {"source_power_db": {"low": -20, "high": 20}}
    table = search(sites, vary, scenario, "mean_power", **link)
    assert table.meets_demand.all()
    assert list(table.rate_index) == [2, 4]


def test_infeasible_failed_and_very_strong_sites_are_rows(monkeypatch):
    groups = points.groups

    def failing(batch):
        if (batch.snr_db == 7).any():
            raise ValueError("no luck")
        return groups(batch)

    monkeypatch.setattr(points, "groups", failing)
    with pytest.warns(HarqoptWarning, match="1 of 4 rows failed"):
        table = search({"snr_db": [-40, 7, 8, 60]}, rate_set="lte-cqi")
    assert list(table.status) == ["infeasible", "failed", "ok", "ok"]
    assert "The nearest miss" in table.message[0]
    assert (table.ltat[0], table.ltat_without_relay[0], table.rate_index[0]) == (0, 0, -1)
    assert "searched from 0.216 to 0.784 only" in table.message[3]
    assert 0.216 <= table.relay_position[3] <= 0.784


def test_a_cell_comes_before_the_study_and_a_flag_before_both():
    sites = {"snr_db": [5, 5], "m": [1, None], "rho": [0.1, 0.2], "rounds": [9, 9], "rate": [1, 1]}
    table = search(sites, {"rounds": [2, 3]}, rho=0.7)
    expected = harqopt.optimize(snr_db=5, m=[1, 2], rho=0.7, rounds=3, outage_target=1e-3, jobs=1)
    np.testing.assert_allclose(table.ltat, expected.ltat, rtol=2e-4)
    assert list(table.m) == [1, 2]
    assert list(table.rounds_input) == [9, 9]
    assert list(table.rate_input) == [1, 1]


def test_an_empty_target_is_not_taken_for_no_limit():
    with pytest.raises(InputError, match="outage_target has no default"):
        search({"snr_db": [5, 6], "outage_target": [0.1, None]}, scenario={"rho": 0})


@pytest.mark.parametrize(
    ("search_table", "flags", "words"),
    [
        (RELAY, "--sites s.csv --journal j", "keeps only each site's result"),
        (RELAY, "--sites s.csv --storage sqlite:///t.db", "keeps only each site's result"),
        ('objective = ["ltat", "outage"]', "--sites s.csv", "hold outage under [search.limits]"),
        (RELAY, "--shard 0/2 -o out.csv", "--shard needs --sites"),
        (RELAY, "--min-ltat 1", "only a search with --sites judges"),
    ],
)
def test_what_does_not_go_together_is_refused(cli, study, search_table, flags, words):
    Path("s.csv").write_text("snr_db\n3\n")
    outcome = cli("search", study(search_table), *flags.split())
    assert outcome.status == 2
    assert words in " ".join(outcome.err.split())


def test_shards_merge_and_another_search_does_not_take_their_parts(cli, study, monkeypatch):
    monkeypatch.setattr(chunks, "LONGEST_SECONDS", 1e-3)
    Path("s.csv").write_text("name,SNR (dB)\n007,9\nb,1\n")
    command = ["search", study(RELAY), "--sites", "s.csv", "--jobs", 1, "-o", "out.csv"]
    assert "--shard" in cli("slurm", "--shards", 2, "--", *command).out
    for shard in ("0/2", "1/2"):
        assert cli(*command, "--shard", shard).status == 0

    study(RELAY.replace("0.95", "0.9"))
    assert cli(*command).status == 2
    study(RELAY)
    monkeypatch.setattr(question, "best_of_sites", pytest.fail)
    assert cli(*command).status == 0
    table = pd.read_csv("out.csv", dtype={"name": str})
    assert list(table["name"]) == ["007", "b"]
    assert table.ltat[0] > table.ltat[1] > table.ltat_without_relay[1]


def test_a_long_search_is_announced_before_any_work(cli, study):
    Path("s.csv").write_text("snr_db\n" + "".join(f"{snr}\n" for snr in np.linspace(0, 20, 300)))
    checked_only = ["slurm", "--shards", 1, "--", "search", "--sites", "s.csv", "-o", "out.csv"]
    powers = 'objective = "ltat"\nvary.source_power_db = { low = -6, high = 6 }'
    said = " ".join(cli(*checked_only, study(f"{powers}\nlimits.mean_power = 1")).err.split())
    assert "Warning: searching 300 rows may take about 15 min on one core" in said
    assert "each site needs a search of its own" in said
    assert "may take" not in cli(*checked_only, study(RELAY)).err


def test_a_narrow_table_compares_in_mbps_alone(cli, study, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    Path("s.csv").write_text("snr_db,prbs,scs_khz\n3,50,30\n")
    words = cli("search", study(RELAY), "--sites", "s.csv", "--jobs", 1).out.split()
    assert "throughput_mbps_without_relay" in words
    assert "ltat_without_relay" not in words


def test_a_cluster_searches_sites_and_grid_points():
    distributed = pytest.importorskip("distributed")
    study = {"scenario": SCENARIO, "search": {"objective": "ltat", "vary": {"rounds": [2, 3]}}}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        grid = harqopt.search(study, snr_db=[9, 1], scheduler=cluster)
        assert cluster.scheduler.n_tasks >= 2
        sites = harqopt.search(study, sites={"snr_db": [9, 1]}, scheduler=cluster)
    np.testing.assert_allclose(sites.ltat, grid.ltat, rtol=2e-4)
