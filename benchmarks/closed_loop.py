"""`tune` and `stress` on one core, as ratios to the baseline. Exits with 1 on a missed target.

python -m benchmarks.closed_loop
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.timing import baseline_seconds, time_command

LINK = [
    *("--modem=nr", "--rate-set=nr-mcs-256qam", "--outage-target=1e-3"),
    *("--rtt-ms=4", "--report-age-ms=8"),
]
CHANNEL = ["--snr-db=12", "--speed-kmh=10", "--carrier-ghz=3.5"]
ONE_CORE = "--jobs=1"
# Each command may take as long as the baseline does for this many scenarios.
MAX_TUNE_SCENARIOS = 200
MAX_STRESS_SCENARIOS = 500
MAX_MEGABYTES = 1000
# A short run has the kernels compiled before a job is timed.
WARM_UP = "--packets=20000"


def main() -> int:
    met = True
    with tempfile.TemporaryDirectory() as folder:
        table, controller = Path(folder, "table.json"), Path(folder, "controller.json")
        on_reports = ["--fading=jakes", "--report-snr-db=-10:30:1"]
        time_command("policy", *LINK, *CHANNEL, *on_reports, "-o", table)
        time_command("policy", "--adaptive", *LINK, "-o", controller)
        jobs = {
            "tune": (["tune", *LINK, *CHANNEL, "--fading=jakes"], MAX_TUNE_SCENARIOS),
            "stress of a table": (["stress", table], MAX_STRESS_SCENARIOS),
            "stress of a controller": (["stress", controller, *CHANNEL], MAX_STRESS_SCENARIOS),
        }
        scenario_seconds = baseline_seconds()
        for name, (arguments, max_scenarios) in jobs.items():
            time_command(*arguments, ONE_CORE, WARM_UP)
            run = time_command(*arguments, ONE_CORE)
            scenarios = run.seconds / scenario_seconds
            met &= scenarios < max_scenarios and run.peak_megabytes < MAX_MEGABYTES
            print(
                f"{name}: {run.seconds:.1f} s, or {scenarios:.0f} baseline scenarios "
                f"(target: under {max_scenarios}), in {run.peak_megabytes:.0f} MB "
                f"(target: under {MAX_MEGABYTES})"
            )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
