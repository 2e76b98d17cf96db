"""Simulate, fit, write the model's file, and print its errors on cases that were not fitted."""

import argparse
import dataclasses
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from harqopt._arrays import FloatArray
from harqopt.analytics.modems import nr_calibration
from harqopt.analytics.modems.nr_calibration import Calibration
from harqopt.analytics.modems.nr_layout import GROUP_STARTS
from harqopt.analytics.nr_link.transport import MODULATION_ORDERS
from tools.calibration.fit import fit
from tools.calibration.packets import played_setups
from tools.calibration.samples import samples_of
from tools.calibration.strengths import strength_table
from tools.calibration.trials import Trial, run_trial

CACHE = Path(__file__).parents[2] / ".audit_cache" / "calibration"
SHIPPED = Path(nr_calibration.__file__).with_name(nr_calibration.FILE_NAME)

# The allowance is set at these sizes of a code block, from the trials within a factor of each.
ALLOWANCE_SIZES, ALLOWANCE_REACH = (64, 250, 1000, 4000), 2.5
COVERED = 0.99  # the share of those trials whose optimism it makes up for
RESOLVED_DB = 0.15  # a trial with a larger standard error is counted, but not judged

KINDS: dict[str, Callable[[Trial], bool]] = {
    "all": lambda trial: True,
    "under 150 bits": lambda trial: trial.setup.block_bits < 150,
    "150 to 499 bits": lambda trial: 150 <= trial.setup.block_bits < 500,
    "500 bits and up": lambda trial: trial.setup.block_bits >= 500,
    "several code blocks": lambda trial: trial.setup.transport.code_blocks > 1,
    "BPSK": lambda trial: trial.setup.order == 1,
    "1024QAM": lambda trial: trial.setup.order == 10,
    "Chase combining": lambda trial: trial.setup.chase,
    "over 8 rounds": lambda trial: trial.setup.rounds > 8,
    "outage under 1e-4": lambda trial: trial.target < 1e-4,
    "no fading": lambda trial: trial.m == np.inf,
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the calibration. It takes about 20 minutes of one core, most of which is cached."""
    parser = argparse.ArgumentParser(prog="python -m tools.calibration", description=__doc__)
    parser.add_argument("--setups", type=int, default=4500, help="to simulate and fit")
    parser.add_argument("--trials", type=int, default=1000, help="to set and test the allowance")
    parser.add_argument("--output", type=Path, default=SHIPPED)
    options = parser.parse_args(arguments)

    with threadpool_limits(1):
        calibration = fitted(options.setups)
        _say(f"Playing {options.trials} trials")
        trials = [run_trial(seed, calibration) for seed in range(options.trials)]
    # The fit has seen no trial. The allowance sees two in three, and is judged on the others.
    allowances = allowances_of([trial for k, trial in enumerate(trials) if k % 3])
    dataclasses.replace(calibration, allowances=allowances).write(options.output)
    _say(f"Wrote {options.output}")
    report(trials)
    report_allowance(trials[::3], allowances)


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
        networks[graph] = fit(samples_of(own, strengths), np.random.default_rng(graph))
    return Calibration(strengths, networks, allowances=np.empty((2, 0)))


def allowances_of(trials: Sequence[Trial]) -> FloatArray:
    """Sizes, and the SNR at each that covers the model's optimism. It never grows with the size."""
    sizes, errors_db = _sizes_and_errors(trials)
    near = [abs(np.log(sizes / size)) <= np.log(ALLOWANCE_REACH) for size in ALLOWANCE_SIZES]
    needs_db = [max(np.quantile(-errors_db[each], COVERED), 0.0) for each in near]
    allowances_db = np.ceil(100 * np.maximum.accumulate(needs_db[::-1])[::-1]) / 100
    return np.array([ALLOWANCE_SIZES, allowances_db])


def report(trials: Sequence[Trial]) -> None:
    """Print the errors of each kind of trial, and the worst trials."""
    print(f"\n{'Error in dB':22}trials  unresolved  median size   least    most")
    for name, belongs in KINDS.items():
        own = list(filter(belongs, trials))
        errors = _sizes_and_errors(own)[1]
        if errors.size:
            print(
                f"{name:22}{len(own):6}{len(own) - errors.size:12}{np.median(abs(errors)):13.3f}"
                f"{errors.min():+8.2f}{errors.max():+8.2f}"
            )
    print("\nThe largest errors, the unresolved included:")
    for trial in sorted(trials, key=lambda trial: 2 * trial.noise_db - abs(trial.error_db))[:8]:
        setup = trial.setup
        print(
            f"{trial.error_db:+.2f} ± {trial.noise_db:.2f} dB: {setup.block_bits} bits, order "
            f"{setup.order}, code rate {setup.code_rate:.3f}, {setup.rounds} rounds"
            f"{' (Chase)' * setup.chase}, m {trial.m:.2g}, outage {trial.target:.1e}"
        )


def report_allowance(trials: Sequence[Trial], allowances: FloatArray) -> None:
    """Print the allowance, and the errors with it."""
    sizes, errors_db = _sizes_and_errors(trials)
    errors_db += np.interp(np.log(sizes), np.log(allowances[0]), allowances[1])
    print("\nAllowance:", ", ".join(f"{db:.2f} dB at {size:.0f} bits" for size, db in allowances.T))
    print(
        f"With it, {(errors_db < 0).sum()} of {len(sizes)} other trials are optimistic. "
        f"Their errors run from {errors_db.min():+.2f} to {errors_db.max():+.2f} dB."
    )


def _sizes_and_errors(trials: Sequence[Trial]) -> tuple[FloatArray, FloatArray]:
    resolved = [trial for trial in trials if trial.noise_db <= RESOLVED_DB]
    sizes = np.array([trial.setup.transport.code_block_bits for trial in resolved], float)
    return sizes, np.array([trial.error_db for trial in resolved])


def _say(message: str) -> None:
    print(f"{time.process_time():5.0f} s  {message}", flush=True)


if __name__ == "__main__":
    main()
