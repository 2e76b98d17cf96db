"""Check searched tables with `outage` and `search`; exit with 1 unless their promises hold.

Each row is evaluated by `outage` at closely spaced SNRs, with the row's own fields, and must keep
every limit there. No prover or bound is shared. At a few SNRs, the table must carry nearly what a
whole `search` finds for that SNR alone, and at every 0.1 dB at least what the plain table does.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import harqopt
from harqopt.results.policy import Interval, PolicyTable
from harqopt.results.policy.scenario import value_text
from harqopt.scenarios.limits import QUANTITY_LIMITS
from tools.accuracy.harness import conclude, mapped

# A row is evaluated this often under the exact model, and under a sampled one.
STEP_DB, SAMPLED_STEP_DB = 0.02, 0.25
# The last row is evaluated so far above its start, in steps that grow.
ABOVE_DB = (0, 0.1, 0.3, 0.6, 1, 1.5, 2, 3, 4, 6, 9, 13, 20, 40)
# A sampled mean power may exceed its limit by this share, which is the noise of the check itself.
POWER_NOISE = 0.005
# The table is compared with a search at so many SNRs. It must carry these shares of the search's
# throughput, on average and at the worst of them. A row has one point for all its SNRs, and a
# sampled table also gives up its errors.
SEARCHED_SNRS = 3
MIN_MEAN_SHARE, MIN_SHARE = 0.97, 0.94
MIN_SAMPLED_SHARE = 0.85
# Against the plain table, a sampled throughput may fall short by its noise.
SAMPLED_NOISE = 0.02

POWERS = {"source_power_db": {"low": -10, "high": 10}}
BASE = {"m": 2, "rho": 0.6, "rounds": 3, "outage_target": 1e-4, "rate_set": "lte-cqi"}
TWO_ROUNDS = {"m": 1, "rounds": 2, "outage_target": 1e-2}
REPORTS = {"snr_db": 10, "rho": None, "doppler_hz": 30, "rtt_ms": 4, "report_age_ms": 8}
TDL = {"fading": "tdl-a", "delay_spread_ns": 100, "prbs": 4, "scs_khz": 30, "doppler_hz": 50}


@dataclass(frozen=True)
class Case:
    """A study over `span_db`. Its `scenario` replaces fields of `BASE`, and None drops one."""

    name: str
    span_db: tuple[float, float]
    scenario: dict = field(default_factory=dict)
    vary: dict = field(default_factory=lambda: POWERS)
    limits: dict = field(default_factory=lambda: {"mean_power": 1.0})
    options: dict = field(default_factory=dict)

    @property
    def fields(self) -> dict:
        return {name: one for name, one in (BASE | self.scenario).items() if one is not None}

    @property
    def axis(self) -> str:
        return "report_snr_db" if "report_age_ms" in self.scenario else "snr_db"

    def study(self, snr_db: list[float]) -> dict:
        search = {"objective": "ltat", "vary": self.vary, "limits": self.limits}
        return {"scenario": self.fields | {self.axis: snr_db}, "search": search}


CASES = [
    Case("powers", (4, 12)),
    Case("a strong first round", (8, 12), {"m": 6, "rounds": 2, "outage_target": 0.1}),
    Case("choices", (5, 8), vary={"source_power_db": {"start": -6, "stop": 9, "step": 1.5}}),
    Case(
        "rounds",
        (5, 7),
        {"rounds": None, "nack_error": 1e-4, "outage_target": 1e-3},
        POWERS | {"rounds": [2, 3, 4]},
        {"mean_power": 1.0, "mean_rounds": 1.5, "outage_2": 0.03},
    ),
    Case(
        "relay",
        (0, 2),
        {"rounds": 2, "outage_target": 1e-3},
        POWERS
        | {"relay_power_db": {"low": -6, "high": 6}, "relay_position": {"low": 0.1, "high": 0.9}},
    ),
    Case("cover and margin", (6, 8), {"m": [2, 4]}, options={"cover": "m", "margin_db": 0.5}),
    Case("monotone", (4, 8), {"m": 1, "rounds": 4}, options={"monotone": True}),
    Case("nr", (8, 10), TWO_ROUNDS | {"modem": "nr"}),
    Case("reports", (8, 10), TWO_ROUNDS | REPORTS),
    Case("tdl", (8, 10), TWO_ROUNDS | TDL | {"m": None, "rho": None, "rtt_ms": 4}),
]


def evaluated(case: Case, row: Interval, snr_db: np.ndarray) -> pd.DataFrame:
    """What `outage` gives for a row at some SNRs, in every scenario."""
    fields = case.fields | {name: value_text(value) for name, value in row.fields.items()}
    return harqopt.outage(**fields, **{case.axis: snr_db}, rate_index=row.rate_index, jobs=1)


def use_of_limits(case: Case, table: PolicyTable) -> tuple[float, float]:
    """The highest ratio of an outage or the rounds to its limit; and that of the mean power."""
    limits = {
        limit.column: case.fields[name]
        for name, limit in QUANTITY_LIMITS.items()
        if name in case.fields
    } | case.limits
    margin_db = case.options.get("margin_db", 0.0)
    step_db = SAMPLED_STEP_DB if table.estimated else STEP_DB
    use = dict.fromkeys(limits, 0.0)
    ends_db = [*table.thresholds_db[1:], np.inf]
    for row, end_db in zip(table.intervals, ends_db, strict=True):
        if row.rate is None:
            continue
        low_db, high_db = row.min_snr_db - margin_db, end_db + margin_db
        snr_db = low_db + np.array(ABOVE_DB)
        if np.isfinite(end_db):
            snr_db = np.linspace(low_db, high_db, round((high_db - low_db) / step_db) + 2)
        results = evaluated(case, row, snr_db)
        # A limit counts as broken only where the check's own error leaves no doubt.
        results["outage"] -= results["outage_error"]
        for column, limit in limits.items():
            # After a row's last round, the outage stays what it was then.
            use[column] = max(use[column], results.get(column, results["outage"]).max() / limit)
    power_use = use.pop("mean_power")
    return max(use.values()), power_use


def carried(case: Case, table: PolicyTable, snr_db: np.ndarray) -> np.ndarray:
    """The LTAT of a table at each SNR, as a mean over its scenarios."""
    ltat = np.zeros(len(snr_db))
    position = np.searchsorted(table.thresholds_db, snr_db, side="right") - 1
    for number, row in enumerate(table.intervals):
        if row.rate is not None and (position == number).any():
            results = evaluated(case, row, snr_db[position == number])
            ltat[position == number] = results.groupby(case.axis)["ltat"].mean()
    return ltat


def outcome(case: Case) -> dict:
    span_db = list(case.span_db)
    started = time.process_time()
    table = harqopt.build_policy(case.study(span_db), search=True, jobs=1, **case.options).table()
    seconds = time.process_time() - started
    limit_use, power_use = use_of_limits(case, table)

    snr_db = np.arange(round(10 * span_db[0]), round(10 * span_db[1]) + 1) / 10
    ltat = carried(case, table, snr_db)
    over_plain = np.nan
    if table.gain.plain_keeps_limits and not {"mean_rounds"} & case.limits.keys():
        plain_fields = {name: value_text(one) for name, one in table.gain.plain_fields.items()}
        plain_case = Case("plain", case.span_db, case.scenario | plain_fields)
        scenario = plain_case.study(span_db)["scenario"]
        plain = harqopt.build_policy(**scenario, jobs=1, **case.options).table()
        plain_ltat = carried(plain_case, plain, snr_db)
        over_plain = (ltat[plain_ltat > 0] / plain_ltat[plain_ltat > 0]).min()

    # A search knows no cover, margin or order of the rows.
    shares = np.array([np.nan])
    if not case.options:
        at = np.linspace(0, len(snr_db) - 1, 2 * SEARCHED_SNRS + 1).astype(int)[1::2]
        at = at[[1]] if table.estimated else at
        trials = 16 if table.estimated else None
        best = harqopt.search(case.study(snr_db[at].tolist()), trials=trials, jobs=1)
        shares = ltat[at] / best["ltat"].to_numpy()
    return {
        "case": case.name,
        "sampled": table.estimated,
        "seconds": seconds,
        "rows": len(table.intervals),
        "use of limits": limit_use,
        "use of power": power_use,
        "gain": table.gain.ltat / table.gain.plain_ltat,
        "recorded ltat": table.gain.ltat / ltat.mean(),
        "least over plain": over_plain,
        "share of search": shares.mean(),
        "least share": shares.min(),
    }


def faults(outcomes: pd.DataFrame) -> Iterator[str]:
    for row in outcomes.to_dict("records"):
        name, sampled = row["case"], row["sampled"]
        if row["use of limits"] > 1 or row["use of power"] > (1 + POWER_NOISE if sampled else 1):
            yield f"{name}: a limit is broken"
        if row["least over plain"] < 1 - (SAMPLED_NOISE if sampled else 1e-6):
            yield f"{name}: a row carries {row['least over plain']:.1%} of the plain table's"
        if row["share of search"] < (MIN_SAMPLED_SHARE if sampled else MIN_MEAN_SHARE):
            yield f"{name}: the table carries {row['share of search']:.1%} of the searches'"
        if row["least share"] < (MIN_SAMPLED_SHARE if sampled else MIN_SHARE):
            yield f"{name}: at one SNR the table carries {row['least share']:.1%} of the search's"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.accuracy.searched", description=__doc__)
    parser.add_argument("--case", action="append", choices=[case.name for case in CASES])
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one per core)")
    options = parser.parse_args(arguments)
    calls = [(case,) for case in CASES if not options.case or case.name in options.case]
    outcomes = pd.DataFrame(mapped(outcome, calls, options.jobs, "Searched tables"))
    print(outcomes.to_string(index=False, float_format="{:.4f}".format))
    return conclude(faults(outcomes))


if __name__ == "__main__":
    sys.exit(main())
