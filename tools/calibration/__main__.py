"""Simulate, fit, write the model's file, and print its errors on cases that were not fitted."""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from harqopt.analytics.modems.nr import calibration as nr_calibration
from harqopt.analytics.modems.nr.calibration import Calibration
from harqopt.analytics.modems.nr.layout import GROUP_STARTS
from harqopt.analytics.nr_link.transport import MODULATION_ORDERS
from tools.accuracy.harness import cache_folder
from tools.calibration.errors import report, report_allowance, with_allowances
from tools.calibration.fit import fit
from tools.calibration.packets import ALL_SETUPS, SOURCES, played_setups
from tools.calibration.samples import samples_of
from tools.calibration.strengths import strength_table
from tools.calibration.trials import Trial, gather_evidence

SHIPPED = Path(nr_calibration.__file__).with_name(nr_calibration.FILE_NAME)
TRIALS = 600
FEWEST = 100
_STARTED = time.monotonic()


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the calibration. Packets are cached until the link's source changes."""
    parser = argparse.ArgumentParser(prog="python -m tools.calibration", description=__doc__)
    parser.add_argument("--setups", type=int, default=ALL_SETUPS, help="to simulate and fit")
    parser.add_argument("--trials", type=int, default=TRIALS, help="to set and test the allowance")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one per core)")
    parser.add_argument("--output", type=Path, default=SHIPPED)
    options = parser.parse_args(arguments)
    if min(options.setups, options.trials) < FEWEST:
        parser.error(f"--setups and --trials must be at least {FEWEST}, to cover every kind")

    with threadpool_limits(1), parallel_config("loky", inner_max_num_threads=1):
        calibration = fitted(options.setups, options.jobs)
        _say(f"Playing {options.trials} trials")
        trials = Parallel(options.jobs)(
            delayed(_trial)(seed, calibration) for seed in range(options.trials)
        )
    # The fit has seen no trial. The allowance sees two in three, and is judged on the others.
    for_allowance = [trial for number, trial in enumerate(trials) if number % 3 != 0]
    calibration = with_allowances(calibration, for_allowance)
    calibration.write(options.output)
    _say(f"Wrote {options.output}")
    report(trials)
    report_allowance(trials[::3], calibration)


def fitted(setups: int, jobs: int) -> Calibration:
    """The model that fits so many setups, as yet without an allowance."""
    played = []
    for each in played_setups(setups, cache_folder(*SOURCES), jobs):
        played.append(each)
        if len(played) % 500 == 0:
            _say(f"Simulated {len(played)} of {setups} setups")
    strengths = {order: strength_table(order).astype(np.float32) for order in MODULATION_ORDERS}
    fits = []
    for graph in GROUP_STARTS:
        own = [each for each in played if each.setup.transport.graph.number == graph]
        _say(f"Fitting graph {graph} to {sum(each.packets.sum() for each in own):,} packets")
        fits.append(delayed(fit)(samples_of(own, strengths), np.random.default_rng(0)))
    networks = Parallel(jobs, max_nbytes=None)(fits)
    return Calibration(strengths, dict(zip(GROUP_STARTS, networks, strict=True)))


def _trial(seed: int, calibration: Calibration) -> Trial:
    return gather_evidence(seed, calibration).judge(calibration)


def _say(message: str) -> None:
    print(f"{time.monotonic() - _STARTED:5.0f} s  {message}", flush=True)


if __name__ == "__main__":
    main()
