"""What every benchmark shares: timing a whole command, and the baseline in the same run."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import baseline

WORKLOADS = Path(__file__).parent / "workloads"
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
# A process inherits its parent's peak memory, so a small one stands between it and the benchmark.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_megabytes: float


def time_command(*arguments: object, statuses: tuple[int, ...] = (0,)) -> Run:
    """Run `harqopt ARGUMENTS` with one BLAS thread, start-up and file writing included.

    An exit status that is not among `statuses` ends the benchmark.
    """
    command = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "harqopt"]
    command += map(str, arguments)
    environment = os.environ | ONE_THREAD
    # An installed package has its bytecode, so a checkout must be allowed to keep its own.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode not in statuses:
        sys.exit(done.stderr)
    seconds, kilobytes = map(float, done.stdout.split())
    return Run(seconds, kilobytes / 1024)


def baseline_seconds(rows: pd.DataFrame | None = None, sample: int = 100) -> float:
    """The baseline's time per scenario on a seeded sample of `rows` (default: the site list)."""
    if rows is None:
        rows = pd.read_csv(WORKLOADS / "list.csv")
    chosen = rows.sample(sample, random_state=0).to_dict("records")
    with threadpool_limits(1):
        start = time.perf_counter()
        for row in chosen:
            sd, sr, rd = (row["snr_db"] + row[f"gain_{link}_db"] for link in ("sd", "sr", "rd"))
            baseline.optimum(row["m"], row["rho"], sd, sr, rd, row["rounds"], row["outage_target"])
        return (time.perf_counter() - start) / sample
