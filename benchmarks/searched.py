"""A table whose rows carry each round's power, as a ratio to the baseline in the same run.

python -m benchmarks.searched
"""

import sys
import tempfile
from pathlib import Path

import harqopt
from benchmarks.timing import baseline_seconds, time_command

STUDY = """
[scenario]
snr_db = "4:12:1"
m = 2
rho = 0.6
rounds = 3
outage_target = 1e-4

[search]
objective = "ltat"
rate_set = "lte-cqi"

[search.vary]
source_power_db = { low = -10, high = 10 }

[search.limits]
mean_power = 1.0
"""
# The targets: in scenarios of the baseline, and in megabytes.
MAX_SCENARIOS, MAX_MEGABYTES = 1000, 1000


def main() -> int:
    scenario_seconds = baseline_seconds()
    with tempfile.TemporaryDirectory() as folder:
        study, output = Path(folder, "power.toml"), Path(folder, "power.json")
        study.write_text(STUDY)
        run = time_command("policy", study, "--search", "--jobs=1", "-o", output)
        table = harqopt.load_policy(output).table()
    scenarios = run.seconds / scenario_seconds
    gain = table.gain.ltat / table.gain.plain_ltat - 1
    print(
        f"A searched table of {len(table.intervals)} rows: {run.seconds:.2f} s, as long as "
        f"{scenarios:.0f} baseline scenarios (target: under {MAX_SCENARIOS}), in "
        f"{run.peak_megabytes:.0f} MB. It carries {gain:.1%} "
        "more than the plain table."
    )
    return 0 if scenarios < MAX_SCENARIOS and run.peak_megabytes < MAX_MEGABYTES else 1


if __name__ == "__main__":
    sys.exit(main())
