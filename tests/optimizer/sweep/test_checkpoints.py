"""Resuming, damage, shards and failing scenarios, within one process."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.analytics.exact.model import ExactModel
from harqopt.optimizer.approximate import Method
from harqopt.optimizer.sweep import chunks, resumable, solve
from harqopt.optimizer.sweep.sweep import Sweep
from harqopt.scenarios import load_scenarios


@pytest.fixture
def run(bench, cli):
    return lambda *more: cli(*bench.arguments, "--jobs", 1, *more)


def test_damaged_parts_are_recomputed(bench, run, monkeypatch):
    monkeypatch.setattr(chunks, "LONGEST_SECONDS", 0.5)  # so that some parts stay whole
    run("--shard", "0/1")
    cut, flipped, emptied, swapped, source, *_ = bench.parts
    cut.write_bytes(cut.read_bytes()[:-100])
    data = bytearray(flipped.read_bytes())
    data[len(data) // 2] ^= 1
    flipped.write_bytes(data)
    emptied.write_bytes(b"")
    shutil.copy(source, swapped)
    (cut.parent / "manifest.json").write_text("{")
    assert "Recomputing 4 damaged parts" in run().err
    bench.assert_complete()


def test_a_part_lost_during_the_run_is_recomputed(bench, run, monkeypatch):
    merge = resumable.write_blocks

    def lose_a_part_first(*arguments, **options):
        monkeypatch.setattr(resumable, "write_blocks", merge)
        bench.parts[2].unlink()
        merge(*arguments, **options)

    monkeypatch.setattr(resumable, "write_blocks", lose_a_part_first)
    assert run().status == 0
    bench.assert_complete()


@pytest.mark.parametrize("change", [("--gain-sd-db", 1), ("--details",), ("--method", "imm")])
def test_another_sweep_is_refused_until_restarted(bench, run, change):
    run("--shard", "99/100", *change)
    refused = run()
    assert (refused.status, "--restart" in refused.err) == (2, True)
    assert run("--restart").status == 0
    bench.assert_complete()


def test_parts_of_another_method_version_are_refused(run, monkeypatch):
    run("--shard", "0/3")
    monkeypatch.setattr(solve, "METHOD_VERSION", solve.METHOD_VERSION + 1)
    assert run().status == 2


def test_shards_divide_the_work_even_when_each_restarts(bench, run):
    run("--shard", "0/9", "--gain-sd-db", 1)
    for shard in ("0/3", "1/3", "2/3"):
        result = run("--shard", shard, "--restart")
        assert (result.status, "Resuming" in result.err) == (0, False)
    assert not bench.output.exists()
    assert "reused 16,008 of 16,008" in run().err
    bench.assert_complete()


def test_the_users_own_files_in_the_folder_are_spared(bench, run):
    (folder := Path("out.parquet.parts")).mkdir()
    (folder / "notes.txt").write_text("mine")
    assert run("--restart").status == 0
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]


def test_a_scenario_that_raises_fails_alone(bench, run, monkeypatch):
    evaluate = ExactModel.outage

    def fragile(model, channel, mcs, accuracy):
        if ((channel.sd.snr[:, 0] == 10) & (channel.sd.m == 2) & (mcs.rate == 3)).any():
            raise FloatingPointError("no luck")
        return evaluate(model, channel, mcs, accuracy)

    monkeypatch.setattr(ExactModel, "outage", fragile)
    assert run("--shard", "0/1").status == 1
    result = run()
    assert result.status == 1
    assert "reused 16,008 of 16,008" in result.err
    assert "1 of 16,008 rows failed: FloatingPointError: no luck" in result.err
    table = pd.read_parquet(bench.output)
    failed = table["status"] == "failed"
    assert table.loc[failed, ["snr_db", "m", "rate"]].to_numpy().tolist() == [[10, 2, 3]]
    assert table.loc[failed, ["ltat", "outage"]].isna().all(axis=None)
    np.testing.assert_allclose(table["outage"][~failed], bench.expected["outage"][~failed], 1e-12)
    with pytest.warns(harqopt.HarqoptWarning, match="1 of 1 row failed"):
        harqopt.outage(snr_db=10, m=2, rate=3, rounds=1)


def test_chunks_keep_shared_links_together_whatever_the_order_of_the_axes():
    axes = {"rate": "0.1:10:0.1", "snr_db": "0:29:1", "m": "1,2,3,6", "rho": "0.1,0.5,0.8"}
    for fields in (axes, dict(reversed(axes.items()))):
        scenarios = load_scenarios(None, fields, "outage")
        plan = Sweep.of_outages(scenarios, Method(), details=False).plan
        rows = (scenarios.work_rows(*plan.span(number)) for number in range(plan.chunks))
        links = (scenarios.frame(some)[["snr_db", "m", "rho"]].drop_duplicates() for some in rows)
        assert plan.chunks > 2
        assert sum(map(len, links)) < 30 * 4 * 3 + plan.chunks


def test_the_stored_checkpoint_is_resumed_in_its_own_chunks(data, tmp_path, cli, monkeypatch):
    folder = shutil.copytree(data / "formats" / "checkpoint-1", tmp_path / "out.csv.parts")
    manifest = json.loads((folder / "manifest.json").read_text())
    monkeypatch.setattr(solve, "METHOD_VERSION", manifest["method_version"])
    done = cli("outage", "--snr-db", "0,10,20", "--rounds", 1, "--rate", 1, "-o", "out.csv")
    assert done.status == 0
    assert "reused 2 of 3 scenarios" in done.err
    outage = pd.read_csv(tmp_path / "out.csv")["outage"]
    np.testing.assert_allclose(outage, -np.expm1([-1, -0.1, -0.01]), rtol=1e-9)


def test_a_dry_run_estimates_and_writes_nothing(bench, run):
    bench.output = bench.folder / "out.csv"
    out = run("--dry-run").out
    assert not list(bench.folder.glob("*out*"))
    assert "16,008" in out
    assert "on one core" in out
    run()
    size, unit = out.split("Disk space: about ")[1].split()[:2]
    estimate = float(size.replace(",", "")) * {"kB": 1e3, "MB": 1e6}[unit]
    assert estimate == pytest.approx(bench.output.stat().st_size, rel=0.25)
