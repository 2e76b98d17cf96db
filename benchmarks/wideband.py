"""Wideband tables on one core, as a ratio to the baseline in the same run, and their memory.

python -m benchmarks.wideband
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.timing import baseline_seconds, time_command

CELL = [
    *("--modem=nr", "--fading=tdl-c", "--delay-spread-ns=300", "--scs-khz=30"),
    *("--doppler-hz=10", "--rtt-ms=4", "--rate-set=nr-mcs-256qam", "--jobs=1"),
]
TABLE = ["--snr-db=-10:35:5", "--outage-target=1e-3"]
# Each job has its flags, and any target in scenarios of the baseline.
JOBS = {
    "51 PRBs, 2 antennas": (["--prbs=51", "--rx-antennas=2"], 400),
    "273 PRBs, 4 antennas, 4 layers": (["--prbs=273", "--rx-antennas=4", "--layers=4"], None),
}
MAX_MEGABYTES = 1000
# This row has the kernels compiled before any job is timed.
WARM_UP = ["--prbs=4", "--rx-antennas=2", "--snr-db=5", "--rate-index=10"]


def main() -> int:
    time_command("outage", *CELL, *WARM_UP)
    scenario_seconds = baseline_seconds()
    met = True
    with tempfile.TemporaryDirectory() as folder:
        for name, (flags, max_scenarios) in JOBS.items():
            run = time_command("policy", *CELL, *TABLE, *flags, "-o", Path(folder) / "policy.json")
            scenarios = run.seconds / scenario_seconds
            line = f"A table on {name}: {run.seconds:.1f} s, or {scenarios:.0f} baseline scenarios"
            if max_scenarios:
                met &= scenarios < max_scenarios
                line += f" (target: under {max_scenarios})"
            met &= run.peak_megabytes < MAX_MEGABYTES
            print(f"{line}, in {run.peak_megabytes:.0f} MB (target: under {MAX_MEGABYTES})")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
