"""`harqopt search` as a user runs it."""

import pandas as pd
import pytest

import harqopt
from harqopt.results.search.reading import read_search

RESULTS = ["ltat", "outage", "mean_rounds", "mean_power", "energy_efficiency"]
ROUNDS = """
objective = "ltat"
vary.rounds = [1, 2]
vary.source_power_db = { low = -10, high = 10 }
limits.mean_power = 1
"""


def test_it_ends_with_the_best_beside_the_start(cli, study):
    ended = cli("search", study(), "--trials", 2)
    start = harqopt.optimize(study('objective = "ltat"')).ltat.item()
    assert ended.status == 0
    assert ended.out.split()[:3] == ["equal-power", "start", "best"]
    assert ended.out.splitlines()[-1].startswith(f"Gain: ltat from {start:.4f} to ")


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "json"])
def test_every_format_reproduces_in_outage_and_keeps_the_progress(cli, study, suffix):
    assert cli("search", study(ROUNDS), "--trials", 1, "-o", f"best.{suffix}").status == 0
    found = read_search(f"best.{suffix}")
    assert cli("outage", f"best.{suffix}", "-o", "again.csv").status == 0
    again = pd.read_csv("again.csv")
    pd.testing.assert_frame_equal(found.best[RESULTS], again[RESULTS], rtol=1e-12, atol=0)
    assert found.progress.ltat.tolist()[0] == pytest.approx(
        found.best.search_start.item(), rel=1e-5
    )
    assert found.progress.ltat.tolist()[-1] == pytest.approx(again.ltat.item(), rel=1e-5)


def test_with_nothing_feasible_it_shows_the_nearest_miss(cli, study):
    search = 'objective = "ltat"\nvary.source_power_db = { low = -3, high = 3 }\nfloors.ltat = 9'
    ended = cli("search", study(search), "--trials", 2, "-o", "best.csv")
    (row,) = pd.read_csv("best.csv").itertuples()
    assert ended.status == 1
    assert "nearest miss" in ended.out and "below the floor of 9" in ended.err
    assert (row.status, row.ltat, row.source_power_db) == ("infeasible", 0, "3 3")
    assert pd.isna(row.rate) and read_search("best.csv").best.empty
    with pytest.warns(harqopt.HarqoptWarning, match="No feasible point"):
        assert harqopt.search(study(search), trials=2).status.item() == "infeasible"


def test_an_infeasible_start_is_no_obstacle(cli, study):
    ended = cli("search", study(rate=1.8), "--trials", 1)
    assert ended.status == 0 and "start is infeasible" in ended.out


def test_a_grid_is_searched_at_each_point_alike_on_any_number_of_jobs(cli, cli_process, study):
    path = study(snr_db=[5, 10], rounds=[1, 2])
    ended = cli_process(
        "search", path, "--trials", 2, "--jobs", 2, "-o", "two.csv", "--journal", "j"
    )
    assert ended.status == 0 and "gain" in ended.out
    cli("search", path, "--trials", 2, "--jobs", 1, "-o", "one.csv")
    assert (path.parent / "one.csv").read_bytes() == (path.parent / "two.csv").read_bytes()
    table = pd.read_csv("two.csv")
    assert [len(cell.split()) for cell in table.source_power_db] == [1, 2, 1, 2]
    alone = harqopt.search(path, trials=2, snr_db=10, rounds=2)
    assert table.ltat.iloc[-1] == pytest.approx(alone.ltat.item(), rel=1e-12)
    assert read_search("j").best.ltat.tolist() == pytest.approx(table.ltat.tolist(), rel=1e-6)


def test_a_relay_variable_is_left_empty_without_a_relay(study):
    path = study('objective = "ltat"\nvary.relay_position = [0.3, 0.5]', relay=[False, True])
    table = harqopt.search(path, jobs=1)
    assert table.relay_position.isna().tolist() == [True, False]
    assert harqopt.outage(table).ltat.tolist() == pytest.approx(table.ltat.tolist(), rel=1e-12)
