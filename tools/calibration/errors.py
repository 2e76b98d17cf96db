"""From the trials' errors to the allowance, and to a report."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from harqopt.analytics.modems.nr.calibration import Calibration
from harqopt.analytics.modems.nr.model import accuracy_warning, allowance_db, is_fragile
from tools.calibration.trials import Trial

# The allowance is set at these sizes of a code block, from the trials within a factor of each.
ALLOWANCE_SIZES, ALLOWANCE_REACH = (64, 250, 1000, 4000), 2.5
COVERED = 0.99  # the share of trials whose optimism it makes up for, within the next limit
# A table has some thirty thresholds, so one of them may well be worse than that share of the
# trials. This much is added for it.
GUARD_DB = 0.1
MAX_ALLOWANCE_DB = 0.6  # more would put many thresholds over 1 dB too high
RESOLVED_DB = 0.25  # a trial with a larger standard error is counted, but not judged

KINDS: dict[str, Callable[[Trial], bool]] = {
    "all": lambda trial: True,
    "under 150 bits": lambda trial: trial.setup.block_bits < 150,
    "150 to 499 bits": lambda trial: 150 <= trial.setup.block_bits < 500,
    "500 bits and up": lambda trial: trial.setup.block_bits >= 500,
    "several code blocks": lambda trial: trial.setup.transport.code_blocks > 1,
    "BPSK": lambda trial: trial.setup.order == 1,
    "1024QAM": lambda trial: trial.setup.order == 10,
    "Chase combining": lambda trial: trial.setup.chase,
    "repeated QAM symbols": lambda trial: trial.setup.repeats_qam,
    "small allocations": lambda trial: trial.setup.symbols > 0,
    "over 8 rounds": lambda trial: trial.setup.rounds > 8,
    "outage under 1e-4": lambda trial: trial.target < 1e-4,
    "no fading": lambda trial: trial.m == np.inf,
}


def with_allowances(calibration: Calibration, trials: Sequence[Trial]) -> Calibration:
    """The calibration with allowances that cover the trials. They never grow with the size."""
    trials = _resolved(trials)
    optimism_db = np.array([-trial.error_db for trial in trials])
    sizes = np.array([trial.setup.transport.code_block_bits for trial in trials])
    fragile = np.array([is_fragile(trial.setup.transport) for trial in trials])
    near = [abs(np.log(sizes / size)) <= np.log(ALLOWANCE_REACH) for size in ALLOWANCE_SIZES]
    needs_db = [np.quantile(optimism_db[fragile], COVERED)]
    needs_db += [np.quantile(optimism_db[each & ~fragile], COVERED) for each in near]
    falling_db = np.maximum.accumulate(needs_db[::-1])[::-1] + GUARD_DB
    allowances_db = np.ceil(100 * falling_db.clip(0, MAX_ALLOWANCE_DB)) / 100
    return dataclasses.replace(
        calibration,
        allowances=np.array([ALLOWANCE_SIZES, allowances_db[1:]]),
        fragile_allowance_db=float(allowances_db[0]),
    )


def report(trials: Sequence[Trial]) -> None:
    """Print the errors of each kind of trial, and the worst trials."""
    trusted = [trial for trial in trials if not _is_doubted(trial)]
    groups = {name: list(filter(belongs, trusted)) for name, belongs in KINDS.items()}
    groups["doubted, not above"] = list(filter(_is_doubted, trials))
    print(f"\n{'Error in dB':22}trials  unresolved  median size   least    most")
    for name, own in groups.items():
        errors = np.array([trial.error_db for trial in _resolved(own)])
        if errors.size:
            print(
                f"{name:22}{len(own):6}{len(own) - errors.size:12}{np.median(abs(errors)):13.3f}"
                f"{errors.min():+8.2f}{errors.max():+8.2f}"
            )
    print("\nThe largest errors, the unresolved included:")
    for trial in sorted(trials, key=lambda trial: 2 * trial.noise_db - abs(trial.error_db))[:8]:
        setup = trial.setup
        combining = "Chase" if setup.chase else "IR"
        verdict = "doubted" if _is_doubted(trial) else "trusted"
        print(
            f"{trial.error_db:+.2f} ± {trial.noise_db:.2f} dB: {setup.block_bits} bits, order "
            f"{setup.order}, code rate {setup.transport.code_rate:.3f}, {setup.rounds} rounds of "
            f"{combining}, m {trial.m:.2g}, outage {trial.target:.1e}, {verdict}"
        )


def report_allowance(trials: Sequence[Trial], calibration: Calibration) -> None:
    """Print the allowances, and the errors with them."""
    sized = ", ".join(f"{db:.2f} dB at {size:.0f} bits" for size, db in calibration.allowances.T)
    print(f"\nAllowance: {sized}; {calibration.fragile_allowance_db:.2f} dB for fragile blocks")
    trials = [trial for trial in _resolved(trials) if not _is_doubted(trial)]
    errors_db = np.array(
        [t.error_db + allowance_db(t.setup.transport, calibration) for t in trials]
    )
    print(
        f"With it, {(errors_db < 0).sum()} of {len(trials)} other trials without a doubt are "
        f"optimistic. Their errors run from {errors_db.min():+.2f} to {errors_db.max():+.2f} dB."
    )


def _resolved(trials: Sequence[Trial]) -> list[Trial]:
    return [trial for trial in trials if trial.noise_db <= RESOLVED_DB]


def _is_doubted(trial: Trial) -> bool:
    return accuracy_warning(trial.setup.transport, trial.setup.rounds) is not None
