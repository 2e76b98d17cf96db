"""Commands on long traces, as ratios to `pandas.read_csv`. Exits with 1 on a missed target.

python -m benchmarks.traces
"""

import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import time_command
from harqopt.analytics.traces.jakes_trace import jakes_trace
from harqopt.results.writers.tables import write_table

# The shortest trace measures the start-up, which is taken off the others.
START_UP, MILLION, LONGEST = 2000, 1_000_000, 10_000_000
STEP_S, DOPPLER_HZ, MEAN_DB = 1e-3, 30, 15
# The targets: times read_csv, and memory, at a million samples. Timings scatter by the last factor.
MAX_RATIO, MAX_MEGABYTES, SCATTER = 10, 1024, 1.1
REPEATS = 3


def write_trace(path: Path, samples: int) -> Path:
    gain = jakes_trace(samples, DOPPLER_HZ * STEP_S, 1, np.random.default_rng(0))
    time_s, snr_db = np.arange(samples) * STEP_S, MEAN_DB + 10 * np.log10(gain)
    write_table(path, {"time_s": time_s.round(3), "snr_db": snr_db.round(2)})
    return path


def meets_targets(traces: dict[int, Path], before: list[object], after: list[object]) -> bool:
    """Time `harqopt BEFORE TRACE AFTER` on each of `traces`, which are by their lengths."""
    runs = {
        samples: [time_command(*before, path, *after) for _ in range(REPEATS)]
        for samples, path in traces.items()
    }
    start_up = min(run.seconds for run in runs.pop(START_UP))
    met = True
    each = {}
    for samples, repeated in runs.items():
        seconds = min(run.seconds for run in repeated) - start_up
        megabytes = max(run.peak_megabytes for run in repeated)
        bare = min(timeit.repeat(partial(pd.read_csv, traces[samples]), number=1, repeat=REPEATS))
        each[samples] = seconds / samples
        if samples == MILLION:
            met = seconds < MAX_RATIO * bare and megabytes < MAX_MEGABYTES
        print(
            f"{before[0]}, {samples:,} samples: {each[samples] * 1e9:.0f} ns each, "
            f"{seconds / bare:.1f} times read_csv (target: {MAX_RATIO}), {megabytes:.0f} MB"
        )
    return met and each[LONGEST] <= SCATTER * each[MILLION]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        traces = {n: write_trace(Path(folder, f"{n}.csv"), n) for n in (START_UP, MILLION, LONGEST)}
        met = meets_targets(traces, ["fit"], ["--rtt-ms=4"])
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
