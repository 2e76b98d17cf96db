"""Whole commands against the baseline, per scenario, on one core. Exits with 1 on a missed target.

    python -m benchmarks.speed [--quick]

`--quick` leaves out the grid of 1.4 million rows.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import harqopt
from benchmarks.timing import WORKLOADS, baseline_seconds, time_command

MAX_MEGABYTES = 1000
ONE = {"snr_db": 10, "gain_sd_db": -3, "relay": True, "m": 2, "rho": 0.5, "outage_target": 0.01}


def report(name: str, figure: str, target: str, met: bool) -> bool:
    print(f"| {name} | {figure} | {target} | {'met' if met else 'MISSED'} |", flush=True)
    return met


def run(name: str, source: Path, out: Path, least_ratio: float) -> bool:
    """Time `optimize` and the baseline on a sample of its rows."""
    timed = time_command("optimize", source, "-o", out, "--jobs", 1)
    rows = pd.read_parquet(out) if out.suffix == ".parquet" else pd.read_csv(out)
    each = timed.seconds / len(rows)
    baseline = baseline_seconds(rows)
    figure = (
        f"{baseline / each:,.0f}× ({each * 1e6:,.0f} µs a row against {baseline * 1e3:.0f} ms, "
        f"{timed.peak_megabytes:.0f} MB)"
    )
    met = baseline / each >= least_ratio and timed.peak_megabytes < MAX_MEGABYTES
    return report(name, figure, f"{least_ratio:,}×, 1 GB", met)


def longer_list() -> pd.DataFrame:
    """The list, and as many sites again that have its values in other combinations."""
    sites, random = pd.read_csv(WORKLOADS / "list.csv"), np.random.default_rng(0)
    others = pd.DataFrame({name: random.permutation(sites[name]) for name in sites})
    return pd.concat([sites, others.assign(site="T" + sites["site"])])


def variants_of_the_list(folder: Path) -> list[bool]:
    sites, random = pd.read_csv(WORKLOADS / "list.csv"), np.random.default_rng(0)
    variants: dict[str, tuple[dict[str, Any], int]] = {
        "The list, 10,000 rows": ({}, 80),
        "with ρ from 0.99 to 0.99999": ({"rho": 1 - 10 ** random.uniform(-5, -2, len(sites))}, 10),
        "with a different m in every row": ({"m": random.uniform(0.75, 6, len(sites))}, 25),
        "with 8 rounds": ({"rounds": 8}, 40),
    }
    met = []
    for name, (columns, least_ratio) in variants.items():
        sites.assign(**columns).to_csv(folder / "variant.csv", index=False)
        met.append(run(name, folder / "variant.csv", folder / "v.csv", least_ratio))
    return met


def one_scenario() -> list[bool]:
    """Rows of the site list, one call each, so that no call finds its links in any cache."""
    rows = pd.read_csv(WORKLOADS / "list.csv").drop(columns="site").sample(100, random_state=0)
    seconds = []
    with threadpool_limits(1):
        harqopt.optimize(harqopt.grid(**ONE))
        for row in rows.to_dict("records"):
            start = time.perf_counter()
            harqopt.optimize(harqopt.grid(**row))
            seconds.append(time.perf_counter() - start)
    warm = statistics.mean(seconds)
    share = warm / baseline_seconds(rows)
    flags: list[object] = []
    for name, value in ONE.items():
        flags += [f"--{name.replace('_', '-')}", value]
    cold = statistics.median(time_command("optimize", *flags).seconds for _ in range(5))
    helped = statistics.median(time_command("--help").seconds for _ in range(5))
    figure = f"{share:.2f} of the baseline's time ({warm * 1e3:.1f} ms)"
    return [
        report("One scenario from Python", figure, "0.25", share < 0.25),
        report("One scenario from the command line", f"{cold:.2f} s", "1.5 s", cold < 1.5),
        report("`--help`", f"{helped:.2f} s", "0.5 s", helped < 0.5),
    ]


def main() -> int:
    print("| Workload | Measured | Target | |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Kernels are compiled once for a machine, which no figure below should include.
        time_command("optimize", WORKLOADS / "list.csv", "-o", folder / "l.csv", "--jobs", 1)
        met = [run("The grid, 71,424 rows", WORKLOADS / "grid.toml", folder / "g.csv", 600)]
        if "--quick" not in sys.argv:
            title = "The grid in steps of 0.05 dB, 1.4 million rows"
            met.append(run(title, WORKLOADS / "fine-grid.toml", folder / "f.parquet", 2500))
        longer_list().to_csv(folder / "long.csv", index=False)
        met.append(run("The list, 20,000 rows", folder / "long.csv", folder / "l.csv", 100))
        met += [*variants_of_the_list(folder), *one_scenario()]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
