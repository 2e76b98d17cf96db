"""Building a controller, and its calls in C. Exits with 1 on a missed target.

python -m benchmarks.controller
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import baseline_seconds, time_command

# Building may take as long as the baseline does for this many scenarios.
MAX_SCENARIOS = 1500
MAX_MEGABYTES = 1000
MAX_NANOSECONDS = 200
FLAGS = ("--modem=nr", "--rate-set=nr-mcs-256qam", "--outage-target=1e-3")
TIMING = ("--rtt-ms=4", "--report-age-ms=8")
PROGRAM = Path(__file__).with_suffix(".c")


def time_calls(folder: Path) -> tuple[float, int]:
    """The nanoseconds of a report, a choice and its feedback, and the bytes of a state."""
    program = folder / "calls"
    subprocess.run(
        ["cc", "-O2", "-std=c99", "-I", folder, PROGRAM, "-o", program, "-lm"], check=True
    )
    nanoseconds, state_bytes, _ = subprocess.check_output([program], text=True).split()
    return float(nanoseconds), int(state_bytes)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        header = Path(folder, "cell.h")
        run = time_command("policy", "--adaptive", *FLAGS, *TIMING, "--jobs=1", "-o", header)
        nanoseconds, state_bytes = time_calls(Path(folder))
    scenarios = run.seconds / baseline_seconds()
    print(
        f"policy --adaptive: {scenarios:,.0f} baseline scenarios (target: {MAX_SCENARIOS:,}), "
        f"{run.seconds:.1f} s in {run.peak_megabytes:.0f} MB"
    )
    print(
        f"a report, a choice and its feedback: {nanoseconds:.0f} ns (target: {MAX_NANOSECONDS}), "
        f"on a state of {state_bytes} bytes"
    )
    is_built_in_time = scenarios < MAX_SCENARIOS and run.peak_megabytes < MAX_MEGABYTES
    return 0 if is_built_in_time and nanoseconds < MAX_NANOSECONDS else 1


if __name__ == "__main__":
    sys.exit(main())
