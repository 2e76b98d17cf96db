"""`budget` against `optimize` on the same 10,000 sites with a relay, as whole commands on one core.

    python -m benchmarks.budget

It exits with 1 on a missed target.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.speed import MAX_MEGABYTES, report
from benchmarks.timing import WORKLOADS, time_command

MAX_RATIO = 8
# Each workload has the flags of both commands, and then those of the demand.
DEMANDS = {
    "2 bit/s/Hz at a free rate": ([], ["--min-ltat", 2]),
    "2 bit/s/Hz from nr-mcs-64qam": (["--rate-set", "nr-mcs-64qam"], ["--min-ltat", 2]),
    "A given rate of 4 bit/s/Hz": ([], ["--rate", 4]),
}


def main() -> int:
    print("| Workload | Measured | Target | |\n|---|---|---|---|")
    met = []
    with tempfile.TemporaryDirectory() as folder:
        shared = [WORKLOADS / "list.csv", "-o", Path(folder) / "sites.csv", "--jobs", 1]
        # Kernels are compiled once for a machine, which no figure below should include.
        time_command("budget", *shared, "--min-ltat", 2)
        for name, (flags, demand) in DEMANDS.items():
            optimized = time_command("optimize", *shared, *flags)
            budgeted = time_command("budget", *shared, *flags, *demand)
            ratio = budgeted.seconds / optimized.seconds
            figure = (
                f"{ratio:.1f} times optimize ({budgeted.seconds:.1f} s against "
                f"{optimized.seconds:.1f} s, {budgeted.peak_megabytes:.0f} MB)"
            )
            is_met = ratio <= MAX_RATIO and budgeted.peak_megabytes < MAX_MEGABYTES
            met.append(report(name, figure, f"{MAX_RATIO} times, 1 GB", is_met))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
