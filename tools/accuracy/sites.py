"""Check a search for each site against dense grids; exit with 1 if it loses more than 0.2%.

Each case draws its sites from the seed. Its reference is `optimize`, or `outage` at a fixed rate,
at every point of a dense grid and at every number of rounds. So it shares nothing with the way in
which the search picks its points.
"""

import argparse
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

import harqopt
from tools.accuracy.harness import conclude, mapped

MAX_LOSS = 0.002
# A local maximum counts as a peak if it is within this share of the highest.
RIVAL_PEAK = 0.05
# It must also stand out by this share, which is above the rate solver's own tolerance.
MIN_PROMINENCE = 3e-4


@dataclass(frozen=True)
class Case:
    """A study that varies `variable` over a range, and `rounds` too if it lists several."""

    name: str
    scenario: dict[str, Any] = field(default_factory=dict)
    rounds: tuple[int, ...] = (4,)
    variable: str = "relay_position"
    ends: tuple[float, float] = (0.05, 0.95)
    objective: str = "ltat"


CASES = (
    Case("free rate"),
    Case("no limit", {"outage_target": 1, "max_rate": 40}, rounds=(5,)),
    Case("rounds, latency", {"max_mean_rounds": 2.2}, rounds=(2, 3, 4, 5)),
    Case("chase", {"combining": "chase"}, rounds=(3,)),
    Case("lte-cqi", {"rate_set": "lte-cqi"}),
    Case("nr-mcs-256qam, rounds", {"rate_set": "nr-mcs-256qam"}, rounds=(2, 3, 4)),
    Case("lte-cqi, latency", {"rate_set": "lte-cqi", "max_mean_rounds": 1.9}, rounds=(3,)),
    Case("relay gain", {"gain_sr_db": 3}, variable="gain_rd_db", ends=(-15, 15), rounds=(3,)),
    Case("fixed rate", {"rate": 3, "outage_target": 1}, rounds=(3,), objective="outage"),
)


def draw_sites(case: Case, count: int, seed: int) -> pd.DataFrame:
    generator = np.random.default_rng([seed, zlib.crc32(case.name.encode())])
    sites = {
        "site": np.arange(count),
        "snr_db": generator.uniform(-10, 25 if case.objective == "ltat" else 10, count),
        "m": np.exp(generator.uniform(np.log(0.5), np.log(8), count)),
        "rho": generator.uniform(0, 0.9, count),
    }
    if case.variable == "relay_position":
        sites["path_loss_exponent"] = generator.uniform(2, 4, count)
    if "outage_target" not in case.scenario:
        sites["outage_target"] = 10 ** generator.uniform(-6, -1, count)
    return pd.DataFrame(sites)


def dense_scores(case: Case, sites: pd.DataFrame, points: int) -> np.ndarray:
    """The objective, or its inverse if that is minimised, as (sites, rounds, points)."""
    axes = {"rounds": list(case.rounds), case.variable: np.linspace(*case.ends, points).tolist()}
    if case.objective == "outage":
        scores = 1 / harqopt.outage(sites, jobs=1, **case.scenario, **axes)["outage"]
    else:
        scores = harqopt.optimize(sites, jobs=1, **case.scenario, **axes)["ltat"]
    return scores.to_numpy().reshape(len(sites), len(case.rounds), points)


def count_peaks(scores: np.ndarray) -> int:
    """The local maxima along a range that rival the highest, its ends included."""
    best = scores.max()
    peaks, _ = find_peaks(
        np.pad(scores, 1), (1 - RIVAL_PEAK) * best, prominence=MIN_PROMINENCE * best
    )
    return len(peaks)


def outcome(case: Case, count: int, points: int, seed: int) -> dict[str, object]:
    sites = draw_sites(case, count, seed)
    low, high = case.ends
    vary = {case.variable: {"low": low, "high": high}, "rounds": list(case.rounds)}
    study = {"scenario": case.scenario, "search": {"objective": case.objective, "vary": vary}}
    table = harqopt.search(study, sites=sites, jobs=1)
    found = table["ltat"] if case.objective == "ltat" else 1 / table["outage"]

    dense = dense_scores(case, sites, points)
    best = dense.max(axis=(1, 2))
    peaks = [count_peaks(envelope) for envelope in dense.max(axis=1)]
    is_solved = best > 0
    loss = 1 - found.to_numpy()[is_solved] / best[is_solved]
    return {
        "case": case.name,
        "sites": count,
        "feasible": int(is_solved.sum()),
        "several peaks": sum(count > 1 for count in peaks),
        "unsound": int((~table["status"].isin(["ok", "infeasible"])).sum()),
        "worst loss": loss.max(),
        "best gain": -loss.min(),
    }


def faults(outcomes: pd.DataFrame) -> Iterator[str]:
    for row in outcomes.to_dict("records"):
        if not row["worst loss"] <= MAX_LOSS:
            yield f"{row['case']}: a site is {row['worst loss']:.2%} below the dense grid"
        if row["unsound"]:
            yield f"{row['case']}: {row['unsound']} sites are inaccurate or failed"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.accuracy.sites", description=__doc__)
    parser.add_argument("--count", type=int, default=100, help="sites in each case (default: 100)")
    parser.add_argument("--points", type=int, default=301, help="of a dense grid (default: 301)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one per core)")
    options = parser.parse_args(arguments)
    calls = [(case, options.count, options.points, options.seed) for case in CASES]
    outcomes = pd.DataFrame(mapped(outcome, calls, options.jobs, "Searches of sites"))
    print(outcomes.to_string(index=False, float_format="{:.3%}".format))
    return conclude(faults(outcomes))


if __name__ == "__main__":
    sys.exit(main())
