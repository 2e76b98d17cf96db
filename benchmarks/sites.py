"""A search for each of 300 sites, as a whole command on one core, against the baseline.

    python -m benchmarks.sites

It exits with 1 if a target is missed.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.timing import WORKLOADS, baseline_seconds, time_command
from harqopt.scenarios.study import example_text

SITES, BASELINE_SCENARIOS, MAX_MEGABYTES = 300, 600, 1024
# These bundled studies vary the relay's position alone, and together with the rounds.
STUDIES = ("site-relays", "relay-placement")


def main() -> int:
    links = pd.read_csv(WORKLOADS / "list.csv").sample(SITES, random_state=0)
    each = baseline_seconds()
    print(f"| Study, on {SITES} sites | Time | Baseline scenarios | Memory | Target |")
    print("|---|---|---|---|---|")
    met = True
    with tempfile.TemporaryDirectory() as folder:
        sites, output = Path(folder, "sites.csv"), Path(folder, "plan.csv")
        links[["snr_db", "m", "rho"]].to_csv(sites, index=False)
        for name in STUDIES:
            study = Path(folder, f"{name}.toml")
            study.write_text(example_text(name))
            run = time_command("search", study, "--sites", sites, "--jobs", 1, "-o", output)
            scenarios = run.seconds / each
            good = scenarios < BASELINE_SCENARIOS and run.peak_megabytes < MAX_MEGABYTES
            met &= good
            print(
                f"| {name} | {run.seconds:.1f} s | {scenarios:.0f} | {run.peak_megabytes:.0f} MB "
                f"| under {BASELINE_SCENARIOS}: {'met' if good else 'MISSED'} |",
                flush=True,
            )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
