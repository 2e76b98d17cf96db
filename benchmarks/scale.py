"""How sweeps scale with their size and with workers: `make scale`, on an idle machine.

It exits with 1 if a goal is missed. `--shrink 20` is a quick trial, in which start-up dominates.
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import WORKLOADS, Run, time_command
from harqopt.scenarios import load_scenarios

GRID = WORKLOADS / "grid.toml"
SIZES = (100_000, 1_000_000, 10_000_000)
TABLE_ROWS = 1_000_000
# A shared machine's speed drifts from minute to minute, so the median of a few turns counts.
PARALLEL_SECONDS, TURNS = 60, 3

MAX_MEGABYTES = 1000
# Room for the machine's noise between two runs that cost the same per scenario.
MAX_GROWTH = 1.1
MIN_EFFICIENCY = {"two workers": 0.9, "two Dask workers": 0.8}

ROWS_PER_RHO = len(load_scenarios(GRID, {"rho": 0.5}))


def rhos(rows: float) -> list[float]:
    """An axis that gives the benchmark grid about `rows` rows, with links shared as before."""
    return np.linspace(0.1, 0.8, max(2, round(rows / ROWS_PER_RHO))).round(6).tolist()


def sweep(axis: list[float], output: Path, *options: object) -> Run:
    return time_command("optimize", GRID, "--rho", ",".join(map(str, axis)), "-o", output, *options)


def report(name: str, rows: int, run: Run) -> float:
    each = run.seconds / rows
    print(f"{name:<6} {rows:>11,} rows {each * 1e6:7.1f} µs each {run.peak_megabytes:6.0f} MB")
    return each


def misses(folder: Path, shrink: float) -> Iterator[str]:
    each = np.inf
    for size in SIZES:
        axis = rhos(size / shrink)
        run = sweep(axis, folder / "grid.parquet", "--jobs", 1)
        before = each
        each = report("grid", len(axis) * ROWS_PER_RHO, run)
        if each > MAX_GROWTH * before:
            yield f"the time per scenario grew {each / before:.2f} times at {size:,} rows"
        if run.peak_megabytes > MAX_MEGABYTES:
            yield f"{size:,} rows took {run.peak_megabytes:.0f} MB"

    rows = round(TABLE_ROWS / shrink)
    write_sites(folder / "sites.csv", rows)
    run = time_command("optimize", folder / "sites.csv", "-o", folder / "table.csv", "--jobs", 1)
    report("table", rows, run)
    if run.peak_megabytes > MAX_MEGABYTES:
        yield f"the table took {run.peak_megabytes:.0f} MB"

    axis = rhos(2 * PARALLEL_SECONDS / shrink / each)
    # The axis gets an even length, so that two commands can take half each.
    axis = axis[len(axis) % 2 :]
    turns = [efficiencies(axis, folder) for _ in range(TURNS)]
    for name, least in MIN_EFFICIENCY.items():
        shares = sorted(turn[name] for turn in turns)
        print(f"{name}: {', '.join(map('{:.0%}'.format, shares))} of two commands side by side")
        if statistics.median(shares) < least:
            yield f"{name} reached less than {least:.0%}"


def efficiencies(axis: list[float], folder: Path) -> dict[str, float]:
    alone = side_by_side(axis, folder)
    return {name: alone / seconds for name, seconds in two_workers(axis, folder)}


def write_sites(path: Path, rows: int) -> None:
    """Rows of the grid in a random order, each with a name."""
    scenarios = load_scenarios(GRID, {"rho": rhos(rows + ROWS_PER_RHO)})
    sites = scenarios.frame(np.random.default_rng(0).permutation(len(scenarios))[:rows])
    sites.insert(0, "site", "S" + pd.RangeIndex(rows).astype(str))
    sites.to_csv(path, index=False)


def side_by_side(axis: list[float], folder: Path) -> float:
    """Seconds for two one-worker commands, each with half of the sweep."""

    def half(first: int) -> Run:
        return sweep(axis[first::2], folder / f"half{first}.parquet", "--jobs", 1)

    start = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(half, [0, 1]))
    return time.perf_counter() - start


def two_workers(axis: list[float], folder: Path) -> Iterator[tuple[str, float]]:
    from distributed import LocalCluster

    yield "two workers", sweep(axis, folder / "local.parquet", "--jobs", 2).seconds
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        run = sweep(axis, folder / "dask.parquet", "--scheduler", cluster.scheduler_address)
    yield "two Dask workers", run.seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shrink", type=float, default=1, help="divide every size by this")
    with tempfile.TemporaryDirectory() as folder:
        missed = list(misses(Path(folder), parser.parse_args().shrink))
    sys.exit(f"Missed: {'; '.join(missed)}." if missed else 0)


if __name__ == "__main__":
    main()
