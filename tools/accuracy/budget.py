"""Check `budget` against dense scans of `optimize` and `outage`; exit with 1 on a fault.

An exact budget must be met at its SNR and at every scanned SNR above, and missed 0.01 dB below. The
scan shares the evaluator with the budget, but neither its search nor its proof.

A sampled budget must lie above the true one, by no more than its stated error. The truth is that of
the exact model, on a link whose line of sight is too faint to count but brings in the sampler.
"""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import harqopt
from tools.accuracy.harness import conclude, log_uniform, mapped, parser_for

# This is the accuracy that is promised under the exact model.
PROMISE_DB = 0.01
# A scan tries these distances above the required SNR. They are densest where a relay takes over.
ABOVE_DB = np.r_[np.arange(0, 0.2, 0.005), np.arange(0.2, 12, 0.04), np.arange(12, 40, 0.5)]
# It tries these distances below, to count the cases that have an earlier crossing.
BELOW_DB = np.r_[PROMISE_DB, np.arange(0.25, 15, 0.25)]
# No link may exceed this mean SNR.
MAX_LINK_DB = 80
# A line of sight this faint moves a required SNR by far less than 0.001 dB.
FAINT_K_DB = -40
# There is one sampled case for this many exact ones.
EXACT_PER_SAMPLED = 6
# A stated error is itself an estimate, so this share of the sampled cases may exceed it.
MAX_SHARE_OUTSIDE = 0.05
_LIMITED = {
    "outage_target": "outage",
    "first_outage_target": "outage_1",
    "max_mean_rounds": "mean_rounds",
}


@dataclass
class Scanned:
    """What the scan of one exact case found."""

    feasible: bool
    crosses_earlier: bool = False
    faults: list[str] = field(default_factory=list)


def draw(seed: int, number: int) -> dict[str, Any]:
    """A case. A third have no relay, a third any relay, and a third one that can do harm."""
    rng = np.random.default_rng([seed, number])
    case: dict[str, Any] = {
        "m": log_uniform(rng, 0.5, 12),
        "rho": round(rng.uniform(0, 0.95), 2),
        "rounds": int(rng.integers(2, 6)),
        "outage_target": log_uniform(rng, 1e-6, 0.2),
        "gain_sd_db": round(rng.uniform(-10, 0), 1),
        "combining": str(rng.choice(["ir", "ir", "chase"])),
    }
    if number % 3 == 1:
        case |= {f"gain_{link}_db": round(rng.uniform(-10, 5), 1) for link in ("sr", "rd")}
    if number % 3 == 2:
        # The relay begins to decode just where the direct link begins to meet the target.
        case |= {
            "m": log_uniform(rng, 3, 30),
            "m_sr": log_uniform(rng, 5, 50),
            "outage_target": log_uniform(rng, 1e-3, 0.1),
            "gain_sr_db": round(case["gain_sd_db"] + rng.uniform(-5, 1), 1),
            "gain_rd_db": round(rng.uniform(-35, -20), 1),
        }
    extras = {
        "first_outage_target": log_uniform(rng, 0.02, 0.9),
        "max_mean_rounds": round(rng.uniform(1.05, case["rounds"]), 2),
        "nack_error": log_uniform(rng, 1e-4, 0.02),
        "max_rate": log_uniform(rng, 2, 8),
        "snr_gap_db": round(rng.uniform(0, 4), 1),
    }
    case |= {name: value for name, value in extras.items() if rng.random() < 0.15}
    demands: list[dict[str, Any]] = [
        {"min_ltat": log_uniform(rng, 0.1, 6)},
        {"min_ltat": log_uniform(rng, 0.1, 4), "rate_set": "nr-mcs-64qam"},
        {"rate": log_uniform(rng, 0.5, 6)},
        {"rate_index": int(rng.integers(1, 16)), "rate_set": "lte-cqi"},
    ]
    return case | demands[number % len(demands)]


def is_met(case: dict[str, Any], snr_db: Any) -> np.ndarray:
    """Whether `optimize`, or `outage` for a given rate, meets the case's demand at each SNR."""
    fields = {name: value for name, value in case.items() if name != "min_ltat"}
    if "min_ltat" in case:
        return (
            harqopt.optimize(snr_db=snr_db, jobs=1, **fields).ltat >= case["min_ltat"]
        ).to_numpy()
    table = harqopt.outage(snr_db=snr_db, jobs=1, **fields)
    met = table.rate <= case.get("max_rate", np.inf)
    for name, column in _LIMITED.items():
        met &= table[column] <= case.get(name, np.inf)
    return met.to_numpy()


def scan(case: dict[str, Any]) -> Scanned:
    row = harqopt.budget(jobs=1, **case).iloc[0]
    most_db = MAX_LINK_DB - max(value for name, value in case.items() if name.startswith("gain"))
    if row.status == "infeasible":
        faults = []
        if is_met(case, [most_db - PROMISE_DB])[0]:
            faults.append(f"{case} is called infeasible, but is met at {most_db:g} dB")
        return Scanned(feasible=False, faults=faults)

    above_db = row.required_snr_db + ABOVE_DB
    above_db = above_db[above_db <= most_db]
    above, below = is_met(case, above_db), is_met(case, row.required_snr_db - BELOW_DB)
    found = Scanned(feasible=True, crosses_earlier=bool(below.any()))
    stated = f"{case} needs {row.required_snr_db} dB"
    if row.status != "ok":
        found.faults.append(f"{stated}, and is {row.status}: {row.message}")
    if not above.all():
        found.faults.append(f"{stated}, but is not met at {above_db[~above].max():.3f} dB")
    # The last stretch in which the demand is missed may be narrower than the promise.
    if below[0] and is_met(case, row.required_snr_db - np.arange(1, 10) * PROMISE_DB / 10).all():
        found.faults.append(f"{stated}, but is met throughout the {PROMISE_DB} dB below")
    return found


def sample(case: dict[str, Any]) -> dict[str, float]:
    """How far a sampled budget lies above the exact one, and the error that it states."""
    relay_orders = {"m_sr": case["m"], "m_rd": case["m"]} if "gain_sr_db" in case else {}
    rayleigh = relay_orders | case | {"m": 1, "rounds": min(case["rounds"], 3)}
    exact = harqopt.budget(jobs=1, **rayleigh).iloc[0]
    sampled = harqopt.budget(jobs=1, rice_k_db=FAINT_K_DB, **rayleigh).iloc[0]
    return {
        "above_db": sampled.required_snr_db - exact.required_snr_db,
        "stated_db": sampled.required_snr_error_db,
        "agrees": (sampled.status == "infeasible") == (exact.status == "infeasible"),
    }


def judge_sampled(rows: pd.DataFrame) -> list[str]:
    faults = []
    if not rows.agrees.all():
        faults.append("a sampled and an exact budget disagree on whether there is one")
    rows = rows.dropna()
    outside = (rows.above_db < -PROMISE_DB) | (rows.above_db > rows.stated_db)
    print(
        f"Sampled: {len(rows)} budgets lie {rows.above_db.min():+.3f} to "
        f"{rows.above_db.max():+.3f} dB from the exact ones, and state "
        f"{rows.stated_db.median():.3f} dB in the median and "
        f"{rows.stated_db.max():.3f} dB at most. {outside.sum()} are outside their error."
    )
    if outside.mean() > MAX_SHARE_OUTSIDE:
        faults.append(f"{outside.sum()} of {len(rows)} sampled budgets are outside their error")
    return faults


def main(arguments: list[str] | None = None) -> int:
    options = parser_for("tools.accuracy.budget", __doc__, count=180).parse_args(arguments)
    cases = [(draw(options.seed, number),) for number in range(options.count)]
    scans = mapped(scan, cases, options.jobs, "Scanning")
    print(
        f"Exact: {len(scans)} cases, of which {sum(not one.feasible for one in scans)} are "
        f"infeasible and {sum(one.crosses_earlier for one in scans)} have an earlier crossing."
    )
    faults = [fault for one in scans for fault in one.faults]
    if some := cases[: options.count // EXACT_PER_SAMPLED]:
        faults += judge_sampled(pd.DataFrame(mapped(sample, some, options.jobs, "Sampling")))
    return conclude(faults)


if __name__ == "__main__":
    sys.exit(main())
