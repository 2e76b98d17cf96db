"""Reports of a million results and lookups, from Parquet and CSV. A missed target exits with 1.

python -m benchmarks.report
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import harqopt
from benchmarks.scale import rhos, sweep
from benchmarks.timing import time_command
from harqopt.results.writers.tables import write_table

ROWS, MAX_SECONDS, MAX_MEGABYTES = 1_000_000, 30, 5


def main() -> int:
    met = True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sweep(rhos(ROWS), folder / "results.parquet")
        write_table(folder / "results.csv", pq.read_table(folder / "results.parquet"))
        _looked_up(folder)
        for source in sorted([*folder.glob("results.*"), *folder.glob("lookup.*")]):
            page = folder / "page.html"
            run = time_command("report", source, "-o", page)
            megabytes = page.stat().st_size / 1e6
            met &= run.seconds < MAX_SECONDS and megabytes < MAX_MEGABYTES
            print(
                f"{ROWS:,} rows of {source.name}: {run.seconds:.1f} s, a page of "
                f"{megabytes:.2f} MB, {run.peak_megabytes:.0f} MB of memory"
            )
    return 0 if met else 1


def _looked_up(folder: Path) -> None:
    """Write the rates for a log of a Rayleigh channel, as lookup.parquet and lookup.csv."""
    power = np.random.default_rng(0).exponential(10, ROWS)
    log, policy = folder / "log.parquet", folder / "policy.json"
    write_table(log, {"time_ms": np.arange(ROWS), "snr_db": 10 * np.log10(power)})
    study = harqopt.grid(snr_db=[-5, 25], rho=0.5, outage_target=0.01)
    harqopt.build_policy(study, rate_set="lte-cqi").save(policy)
    for output in ("lookup.parquet", "lookup.csv"):
        time_command("lookup", policy, log, "--window-rows", 4, "-o", folder / output)


if __name__ == "__main__":
    sys.exit(main())
