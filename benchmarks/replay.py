"""`replay` on long traces, as ratios to `pandas.read_csv`. Exits with 1 on a missed target.

python -m benchmarks.replay
"""

import sys
import tempfile
import timeit
from pathlib import Path

import pandas as pd

import harqopt
from benchmarks.timing import time_command
from benchmarks.traces import (
    DOPPLER_HZ,
    LONGEST,
    MAX_MEGABYTES,
    MAX_RATIO,
    MEAN_DB,
    MILLION,
    REPEATS,
    SCATTER,
    START_UP,
    write_trace,
)

MAX_RATIO_WITH_NR = 50
ON_REPORTS = {"snr_db": MEAN_DB, "report_snr_db": "-10:30:1", "report_age_ms": 8}
# Each policy's fields, its modem and its target.
CASES = {
    "on reports": (ON_REPORTS, "ideal", MAX_RATIO),
    "on the mean": ({"snr_db": "0:30:1"}, "ideal", MAX_RATIO),
    "on reports, nr": (ON_REPORTS, "nr", MAX_RATIO_WITH_NR),
}


def cost(policy: Path, trace: Path) -> tuple[float, float]:
    """The least seconds of a few replays, and the most megabytes."""
    runs = [time_command("replay", policy, trace, "--report-age-ms=8") for _ in range(REPEATS)]
    return min(run.seconds for run in runs), max(run.peak_megabytes for run in runs)


def main() -> int:
    met = True
    with tempfile.TemporaryDirectory() as folder:
        traces = [write_trace(Path(folder, f"{n}.csv"), n) for n in (START_UP, MILLION, LONGEST)]
        bare = min(timeit.repeat(lambda: pd.read_csv(traces[1]), number=1, repeat=REPEATS))
        for name, (fields, modem, most_ratio) in CASES.items():
            study = harqopt.grid(doppler_hz=DOPPLER_HZ, rtt_ms=4, outage_target=1e-3, **fields)
            policy = harqopt.build_policy(study, "nr-mcs-64qam", modem=modem, fading="jakes")
            path = Path(folder, "policy.json")
            policy.save(path)
            start_up, _ = cost(path, traces[0])
            seconds, megabytes = cost(path, traces[1])
            longest, _ = cost(path, traces[2])
            if seconds <= start_up:
                sys.exit(f"replay {name}: the start-up alone took longer. Use an idle machine.")
            ratio = (seconds - start_up) / bare
            growth = (longest - start_up) / (seconds - start_up) * MILLION / LONGEST
            print(
                f"replay {name}: {ratio:.1f} times read_csv (target: {most_ratio}) in "
                f"{megabytes:.0f} MB; each of {LONGEST:,} samples takes {growth:.2f} times as long"
            )
            met &= ratio < most_ratio and megabytes < MAX_MEGABYTES and growth <= SCATTER
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
