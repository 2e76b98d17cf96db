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


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_megabytes: float


def time_command(*arguments: object) -> Run:
    """Run `harqopt ARGUMENTS` with one BLAS thread, start-up and file writing included."""
    command = [sys.executable, "-m", "harqopt", *map(str, arguments)]
    start = time.perf_counter()
    process = subprocess.Popen(command, env=os.environ | ONE_THREAD, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Run(seconds, usage.ru_maxrss / 1024)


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
