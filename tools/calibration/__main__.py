"""Simulate, fit, write the model's file, and print its errors on cases that were not fitted."""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from harqopt.analytics.modems import nr_calibration
from harqopt.analytics.modems.nr_calibration import Calibration
from harqopt.analytics.modems.nr_layout import GROUP_STARTS
from harqopt.analytics.nr_link.transport import MODULATION_ORDERS
from tools.calibration.errors import report, report_allowance, with_allowances
from tools.calibration.fit import fit
from tools.calibration.packets import played_setups
from tools.calibration.samples import samples_of
from tools.calibration.strengths import strength_table
from tools.calibration.trials import gather_evidence

CACHE = Path(__file__).parents[2] / ".audit_cache" / "calibration"
SHIPPED = Path(nr_calibration.__file__).with_name(nr_calibration.FILE_NAME)
FEWEST = 100


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the calibration. It takes about 20 minutes of one core, or 7 once packets are cached."""
    parser = argparse.ArgumentParser(prog="python -m tools.calibration", description=__doc__)
    parser.add_argument("--setups", type=int, default=6250, help="to simulate and fit")
    parser.add_argument("--trials", type=int, default=400, help="to set and test the allowance")
    parser.add_argument("--output", type=Path, default=SHIPPED)
    options = parser.parse_args(arguments)
    if min(options.setups, options.trials) < FEWEST:
        parser.error(f"--setups and --trials must be at least {FEWEST}, to cover every kind")

    with threadpool_limits(1):
        calibration = fitted(options.setups)
        _say(f"Playing {options.trials} trials")
        evidence = (gather_evidence(seed, calibration) for seed in range(options.trials))
        trials = [each.judge(calibration) for each in evidence]
    # The fit has seen no trial. The allowance sees two in three, and is judged on the others.
    calibration = with_allowances(calibration, [trial for k, trial in enumerate(trials) if k % 3])
    calibration.write(options.output)
    _say(f"Wrote {options.output}")
    report(trials)
    report_allowance(trials[::3], calibration)


def fitted(setups: int) -> Calibration:
    """The model that fits so many setups, as yet without an allowance."""
    played = []
    for each in played_setups(setups, CACHE):
        played.append(each)
        if len(played) % 500 == 0:
            _say(f"Simulated {len(played)} of {setups} setups")
    strengths = {order: strength_table(order).astype(np.float32) for order in MODULATION_ORDERS}
    networks = {}
    for graph in GROUP_STARTS:
        own = [each for each in played if each.setup.transport.graph.number == graph]
        _say(f"Fitting graph {graph} to {sum(each.packets.sum() for each in own):,} packets")
        networks[graph] = fit(samples_of(own, strengths), np.random.default_rng(0))
    return Calibration(strengths, networks)


def _say(message: str) -> None:
    print(f"{time.process_time():5.0f} s  {message}", flush=True)


if __name__ == "__main__":
    main()
