"""Work that release 0.1.0 left half done is resumed, and none of it is repeated."""

import json
import shutil

import pandas as pd
import pytest

from harqopt.optimizer.search.problem import Problem

SWEEPS = {
    "members.csv": (
        "optimize sites.csv --rounds 8 --outage-target 0.1,0.01 --rate-set lte-cqi",
        "reused 124 of 140 scenarios",
    ),
    "simulated.csv": (
        "outage --rate 1,2 --snr-db 0,5,10 --m 1,2 --rho 0.5 --method simulate --packets 60000 "
        "--seed 3",
        "reused 4 of 12 scenarios",
    ),
}


@pytest.fixture(autouse=True)
def half_done(data, tmp_path):
    shutil.copytree(data / "half-done", tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize("output", SWEEPS)
def test_a_checkpoint_resumes_to_the_table_of_a_fresh_run(cli, output):
    command, reused = SWEEPS[output]
    assert reused in cli(*command.split(), "--jobs", 1, "-o", output).err
    assert cli(*command.split(), "--jobs", 1, "-o", "fresh.csv").status == 0
    resumed, fresh = (pd.read_csv(n).drop(columns="outage_error") for n in (output, "fresh.csv"))
    pd.testing.assert_frame_equal(resumed, fresh, rtol=1e-5, atol=1e-17)


def test_a_journal_resumes_with_the_steps_that_it_lacks(cli, tmp_path, monkeypatch):
    def steps():
        lines = map(json.loads, (tmp_path / "search.journal").read_text().splitlines())
        return [line["user_attrs"]["step"] for line in lines if "user_attrs" in line]

    solved, solve = [], Problem.solve

    def counting(self, points, objectives):
        solved.extend(points)
        return solve(self, points, objectives)

    monkeypatch.setattr(Problem, "solve", counting)
    before = steps()
    assert before[-1] == "polish e06e1b54"
    resumed = cli("search", "search.toml", "--journal", "search.journal", "--jobs", 1)
    assert "which has 10 trials" in resumed.err
    assert steps()[: len(before) + 1] == [*before, "polish 5e00b62a"]

    with_journal = len(solved)
    solved.clear()
    cli("search", "search.toml", "--jobs", 1)
    assert len(solved) - with_journal == len(before)
