"""Building and applying policies, each as a ratio to a baseline in the same run.

python -m benchmarks.policy
"""

import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import harqopt
from benchmarks.timing import baseline_seconds, time_command

STUDY = [
    *("--snr-db=-10:40:1", "--m=1,2,3,6", "--rho=0.1,0.5,0.8", "--outage-target=0.1,1e-3,1e-5"),
    *("--rate-set=nr-mcs-256qam", "--jobs=1"),
]
VARIANTS = {"no relay": [], "with a relay": ["--gain-sr-db=3", "--gain-rd-db=3"]}
# The targets: in scenarios of the baseline, and in times numpy.searchsorted.
MAX_SCENARIOS, MAX_LOOKUP_RATIO = 300, 3
SNRS = 1_000_000


def least_seconds(call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, number=1, repeat=15))


def main() -> int:
    scenario_seconds = baseline_seconds()
    met = True
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "policy.json"
        for name, flags in VARIANTS.items():
            seconds = time_command("policy", *STUDY, *flags, "-o", path).seconds
            scenarios = seconds / scenario_seconds
            met &= scenarios < MAX_SCENARIOS
            print(
                f"36 tables, {name}: {seconds:.2f} s, as long as {scenarios:.0f} baseline "
                f"scenarios (target: under {MAX_SCENARIOS})"
            )
        policy = harqopt.load_policy(path)

    table = policy.tables[0]
    snr_db = np.random.default_rng(0).uniform(-10, 40, SNRS)
    ours = least_seconds(partial(policy.lookup, snr_db, **table.fields))
    bare = least_seconds(partial(np.searchsorted, table.thresholds_db, snr_db, side="right"))
    met &= ours < MAX_LOOKUP_RATIO * bare
    print(
        f"Lookup of {SNRS:,} SNRs: {ours * 1e3:.1f} ms, {ours / bare:.2f} times "
        f"numpy.searchsorted (target: under {MAX_LOOKUP_RATIO})"
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
