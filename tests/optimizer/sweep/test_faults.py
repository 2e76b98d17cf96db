"""Whatever befalls the processes of a sweep, its table ends as an undisturbed run's."""

import os
import shutil
import signal

import psutil
import pytest


def gone(process: psutil.Process) -> bool:
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_sigkill_leaves_no_workers_and_resumes_with_other_jobs(bench, cli):
    bench.output.write_text("the old table")
    process = bench.start_and_get_going("--jobs", "2")
    workers = bench.workers(process)
    process.kill()
    bench.wait_until(lambda: all(map(gone, workers)))
    assert len(workers) == 2
    assert bench.output.read_text() == "the old table"

    kept = len(bench.parts)
    resumed = cli(*bench.arguments, "--jobs", 1)
    assert resumed.status == 0
    assert f"({kept} of " in resumed.err
    bench.assert_complete()


def test_sigkill_during_the_merge(bench, cli):
    bench.output = bench.folder / "out.csv"
    bench.hold("with_inputs")
    process = bench.start("--jobs", "1")
    # The draft is no sign of the merge: the check of the output makes one too, before any work.
    bench.wait_until((bench.folder / "waiting").exists)
    assert any(bench.folder.glob(".out.csv.*.draft"))
    process.kill()
    assert bench.finish(process)[0] == -signal.SIGKILL
    assert not bench.output.exists()

    assert "reused 16,008 of 16,008" in cli(*bench.arguments).err
    bench.assert_complete()


@pytest.mark.parametrize(
    ("number", "send", "jobs"),
    [
        (signal.SIGINT, os.killpg, "2"),
        (signal.SIGTERM, os.kill, "2"),
        (signal.SIGINT, os.kill, "1"),
    ],
    ids=["ctrl-c", "sigterm", "ctrl-c without workers"],
)
def test_a_signal_stops_the_work_and_says_how_to_resume(bench, cli, number, send, jobs):
    process = bench.start_and_get_going("--jobs", jobs)
    workers = bench.workers(process)
    send(process.pid, number)
    status, err = bench.finish(process)
    assert status == 128 + number
    assert err.endswith("out.parquet.parts; run the same command to resume.\n")
    assert all(map(gone, workers))
    assert not bench.output.exists()

    assert "Resuming" in cli(*bench.arguments, "--jobs", 1).err
    bench.assert_complete()


def test_ctrl_c_while_the_workers_start_is_quiet(bench):
    process = bench.start("--jobs", "2")
    bench.wait_until(lambda: len(bench.workers(process)) == 2)
    for worker in bench.workers(process):
        bench.wait_until(lambda worker=worker: worker.cpu_times().user > 0.05)  # importing
    os.killpg(process.pid, signal.SIGINT)
    assert bench.finish(process)[0] == 128 + signal.SIGINT


def test_the_sweep_outlives_a_killed_worker(bench):
    process = bench.start_and_get_going("--jobs", "2")
    bench.workers(process)[0].kill()
    bench.hold("")
    status, err = bench.finish(process)
    assert status == 0
    assert "A worker process died" in err
    bench.assert_complete()


def test_a_full_disk_loses_nothing(bench, cli):
    """A limit on the size of files fails a write halfway, as a full disk does."""
    bench.hold("")
    bench.output.write_text("the old table")
    for room, where in ((20_000, "part-000000"), (400_000, "Error: out.parquet could not")):
        status, err = bench.finish(bench.start("--jobs", "1", largest_file=room))
        assert status == 1
        assert where in err
        assert "to resume" in err
        assert bench.output.read_text() == "the old table"
        assert not list(bench.folder.rglob("*.draft"))

    assert "reused 16,008 of 16,008" in cli(*bench.arguments).err
    bench.assert_complete()


def test_the_same_command_started_twice(bench, cli):
    first = bench.start_and_get_going("--jobs", "1")
    for more in ([], ["--restart"], ["--shard", "0/2"]):
        second = cli(*bench.arguments, *more)
        assert second.status == 1
        assert "already running" in second.err
    bench.hold("")
    assert bench.finish(first)[0] == 0
    bench.assert_complete()


def test_the_users_own_python_files_are_never_imported(bench):
    for name in ("signal", "numpy", "joblib"):
        (bench.folder / f"{name}.py").write_text("open('imported', 'w')\nraise SystemExit(9)")
    process = bench.start_and_get_going("--jobs", "2")
    assert len(bench.workers(process)) == 2
    bench.hold("")
    assert bench.finish(process)[0] == 0
    assert not (bench.folder / "imported").exists()
    bench.assert_complete()


def test_a_slurm_script_shards_side_by_side_and_merges(bench, cli):
    bench.output = bench.folder / "it's $(touch pwned); out {x}.parquet"
    (bench.folder / "job.sh").write_text(
        cli("slurm", "--shards", 3, "--", "harqopt", *bench.arguments, "--jobs", 1).out
    )
    bench.hold("")
    sbatch = bench.folder / "sbatch"
    sbatch.write_text('#!/bin/sh\necho "$@" >> submitted\n')
    sbatch.chmod(0o755)
    (bench.folder / "squeue").symlink_to(shutil.which("true"))
    slurm = {"PATH": f"{bench.folder}:{os.environ['PATH']}", "SLURM_ARRAY_JOB_ID": "77"}

    tasks = [bench.spawn("bash", "job.sh", SLURM_ARRAY_TASK_ID=i, **slurm) for i in "01"]
    assert [bench.finish(task)[0] for task in tasks] == [0, 0]
    assert not bench.output.exists()
    submitted = (bench.folder / "submitted").read_text()
    assert submitted.count("--dependency=afterany:77 ") == 1
    assert submitted.endswith(" job.sh merge\n")

    # The third task never ran, so the merge job does its share.
    shared = len(bench.parts)
    merge = bench.spawn("bash", "job.sh", "merge", SLURM_ARRAY_TASK_ID="0", **slurm)
    status, err = bench.finish(merge)
    assert status == 0
    assert f"({shared} of " in err
    assert not (bench.folder / "pwned").exists()
    bench.assert_complete()
