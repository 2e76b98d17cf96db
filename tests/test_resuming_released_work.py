"""Work that releases 0.1.0 and 0.2.0 left half done is resumed. Only doubtful work is repeated."""

import json
import shlex
import shutil

import numpy as np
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


CHASE = shlex.split(
    "outage --modem nr --rate-set nr-mcs-64qam --rate-index 24 --fading none --rounds 2 "
    "--combining chase --snr-db 11:14:0.25 --jobs 1"
)


@pytest.mark.parametrize("shards", [(), ("1/2", "0/2")])
def test_rows_of_the_old_model_of_a_modem_are_computed_again(cli, shards):
    runs = [cli(*CHASE, "-o", "chase.csv", "--shard", shard) for shard in shards]
    first, *later = runs = [*runs, cli(*CHASE, "-o", "chase.csv")]
    assert "begun by harqopt 0.2.0" in first.err
    assert "Resuming" not in first.err
    assert not any("begun by" in run.err for run in later)
    assert ("reused 13 of 13" in runs[-1].err) == bool(shards)
    assert cli(*CHASE, "-o", "fresh.csv").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("chase.csv"), pd.read_csv("fresh.csv"))


def test_slurm_writes_a_script_for_a_sweep_of_the_old_model_and_for_no_other(cli):
    slurm = ("slurm", "--shards", 2, "--", *CHASE[:-2], "-o", "chase.csv")
    written = cli(*slurm)
    assert (written.status, "begun by harqopt 0.2.0" in written.err) == (0, True)
    assert "#SBATCH" in written.out
    refused = cli(*slurm, "--block-bits", 2000)
    assert (refused.status, "another sweep" in refused.err) == (2, True)


def test_another_sweep_under_the_old_model_is_still_refused(cli, tmp_path):
    refused = cli(*CHASE, "--block-bits", 2000, "-o", "chase.csv")
    assert (refused.status, "--restart" in refused.err) == (2, True)
    assert list(tmp_path.glob("chase.csv.parts/*.parquet"))


def test_rows_that_failed_by_a_broken_numba_are_computed_again(cli, tmp_path):
    command = ("outage", "--snr-db", "0,10,20,30", "--rounds", 1, "--rate", 1, "-o", "failed.csv")
    result = cli(*command, "--shard", "0/1")
    assert result.status == 0
    assert "Recomputing 1 part with failed rows" in result.err
    assert "reused 2 of 4 scenarios" in result.err
    assert len(list(tmp_path.glob("failed.csv.parts/*.parquet"))) == 2
    assert "reused 4 of 4 scenarios" in cli(*command).err
    expected = -np.expm1([-1, -0.1, -0.01, -0.001])
    np.testing.assert_allclose(pd.read_csv("failed.csv")["outage"], expected, rtol=1e-9)
