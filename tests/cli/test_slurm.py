"""The job script, run by bash with stand-ins for Slurm's commands and for harqopt."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from harqopt.results.checkpoint import Checkpoint

LINK = ("--rho", 0.5, "--outage-target", 1e-3)
LONG = ("optimize", "--snr-db", "0:30:0.001", *LINK, "-o", "a.parquet")


@pytest.fixture
def job(cli, tmp_path, monkeypatch):
    """Runs the script, and gives the calls that it made by program."""

    def stand_in(name, answer=""):
        path = tmp_path / name
        path.write_text(f'#!/bin/sh\necho "{name} $*" >> calls\necho "{answer}"\n')
        path.chmod(0o755)

    def run(*arguments, squeue="", sacct="", **environment):
        for name, answer in {"python": "", "sbatch": "", "squeue": squeue, "sacct": sacct}.items():
            stand_in(name, answer)
        Path("calls").write_text("")
        environment["PATH"] = f"{tmp_path}:/usr/bin:/bin"
        subprocess.run(["bash", "job.sh", *arguments], env=environment, capture_output=True)
        return dict(line.split(" ", 1) for line in Path("calls").read_text().splitlines())

    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", os.fspath(tmp_path / "python"))
        result = cli("slurm", "--shards", 2, "--", *LONG)
    assert "Warning" not in result.err
    Path("job.sh").write_text(result.out)
    return run


def test_a_task_starts_as_many_workers_as_it_has_cores(job):
    calls = job(SLURM_ARRAY_TASK_ID="1", SLURM_CPUS_PER_TASK="3")
    assert calls.keys() == {"python"}
    assert calls["python"].startswith("-P -m harqopt optimize --jobs 3 --shard 1/2 ")
    assert "--jobs" not in job()["python"]


def test_the_merge_job_is_queued_as_the_array_was(job):
    flags = job(
        squeue="30:00",
        SLURM_ARRAY_TASK_ID="0",
        SLURM_ARRAY_JOB_ID="77",
        SLURM_JOB_NAME="mine",
        SLURM_JOB_PARTITION="q",
        SLURM_JOB_ACCOUNT="radio",
    )["sbatch"].split()
    assert {"--job-name=mine", "--partition=q", "--account=radio", "--time=30:00"} < set(flags)
    assert {"--dependency=afterany:77", "--export=ALL,HARQOPT_ARRAY=77"} < set(flags)


@pytest.mark.parametrize(
    ("states", "merges"),
    [
        ({"squeue": "COMPLETED\nCANCELLED"}, False),
        ({"sacct": "CANCELLED+"}, False),
        ({"squeue": "COMPLETED\nTIMEOUT", "sacct": "FAILED"}, True),
    ],
)
def test_cancelling_the_array_ends_the_sweep(job, states, merges):
    assert ("python" in job("merge", HARQOPT_ARRAY="77", **states)) == merges


@pytest.mark.parametrize(
    ("command", "said"),
    [
        (("optimize", "nothere.toml", "-o", "x.csv"), "no such file"),
        (("outage", "--snr-db", 0, "--rate", 1, "--rho", 50, "-o", "x.csv"), "--rho"),
        ((*LONG, "-o", "nodir/x.csv"), "no folder"),
        ((*LONG, "-o", "x.txt"), ".txt is unknown"),
        ((*LONG, "--m", "1:50:1", "-o", "x.xlsx"), "an xlsx sheet holds"),
        ((*LONG, "--rate-set", "nr-mcs-63qam"), "nr-mcs-63qam"),
        ((*LONG, "--method", "guess"), "guess"),
    ],
)
def test_a_mistake_shows_now_and_not_in_the_queue(cli, command, said):
    result = cli("slurm", "--shards", 3, "--", *command)
    assert (result.status, result.out, list(Path().iterdir())) == (2, "", [])
    assert said in result.err


def test_so_do_the_parts_of_another_sweep(cli):
    with Checkpoint(Path("a.parquet"), "another", 1).claim({}):
        pass
    result = cli("slurm", "--shards", 3, "--", *LONG)
    assert result.status == 2
    assert "part of another sweep" in result.err


def test_too_many_shards_get_a_warning(cli):
    result = cli("slurm", "--shards", 1002, "--", *LONG)
    assert (result.status, list(Path().iterdir())) == (0, [])
    assert "nothing to do" in result.err
    assert "MaxArraySize" in result.err
