"""Sampled rows beside their truth, and the promises that they must keep."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.stats import binom

import harqopt
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.optimizer.models import model_for
from harqopt.scenarios.link.options import ModemKind
from tools.accuracy.harness import ROOT
from tools.accuracy.sampler.cases import MIN_OUTAGE, Case, channel_of
from tools.accuracy.sampler.truths import delivered

MAX_OUTAGE_ERROR, MAX_LTAT_ERROR = 0.05, 0.01
# How often `outage_error` must cover the true error, and the probability of failing one that does.
COVERAGE, FALSE_ALARM = 0.99, 1e-3
# A simulated truth is given the benefit of so many of its standard errors.
BENEFIT = 3
# Rows may decline the promise, but no more than this share of them.
MAX_INACCURATE = 0.03
# The rounding of the LTAT in moving.csv, with its own sampling error.
STORED_LTAT_ERROR = 1e-3


def drawn_row(case_of: Callable[[int, int], Case], seed: int, number: int) -> dict[str, object]:
    case = case_of(seed, number)
    fields = case.scenario
    if isinstance(fields, dict):
        row = harqopt.outage(fading="jakes", rate=case.rate, jobs=1, **fields).iloc[0]
        found_outage, found_ltat = row.outage, row.ltat
        error = row.outage_error
        status = row.status
        nack_error = fields.get("nack_error", 0.0)
    else:
        # The commands take the exact evaluator here, but a real modem samples these laws.
        model = model_for(ModemKind.IDEAL, None, needs_sampling=True)
        outage = model.outage(channel_of(fields), Mcs.free(case.rate), Accuracy())
        nack_error = 0.0
        found_outage, found_ltat = delivered(case.rate, outage.probability[0], nack_error)
        error = outage.error[0, -1]
        status = "approximate" if model.promise.is_kept_by(outage)[0] else "inaccurate"
    lost, ltat = delivered(case.rate, case.outage, nack_error)
    noise = np.sqrt(case.outage * (1 - case.outage) / case.packets) if case.packets else 0
    return {
        "family": case.family,
        "case": f"case {number}, rate {case.rate}, {fields}",
        "status": status,
        "outage": found_outage,
        "error": error,
        "ltat": found_ltat,
        "true_outage": lost,
        "true_ltat": ltat,
        "outage_noise": np.sqrt(lost * (1 - lost) / case.packets) if case.packets else 0,
        "ltat_noise": ltat - delivered(case.rate, case.outage + noise, nack_error)[1],
    }


def stored_rows(count: int | None = None) -> pd.DataFrame:
    stored = pd.read_csv(ROOT / "tests/data/moving.csv")[:count]
    found = harqopt.outage(stored.drop(columns=stored.filter(like="ref_")), fading="jakes", jobs=1)
    return found[["status", "outage", "ltat"]].assign(
        family="moving.csv",
        case=[f"moving.csv, line {row + 2}" for row in stored.index],
        error=found.outage_error,
        true_outage=stored.ref_outage,
        true_ltat=stored.ref_ltat,
        outage_noise=stored.ref_outage_error,
        ltat_noise=stored.ref_ltat * STORED_LTAT_ERROR / BENEFIT,
    )


def judged(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows within the promise's range whose truth is known, with their errors."""
    rows = rows[(rows.true_outage >= MIN_OUTAGE) & (rows.true_ltat > 0)]
    apart = (rows.outage - rows.true_outage).abs()
    allowed = np.hypot(rows.error, BENEFIT * rows.outage_noise) + 1e-4 * rows.true_outage
    return rows.assign(
        inaccurate=rows.status == "inaccurate",
        outage_off=apart / rows.true_outage,
        ltat_off=(rows.ltat / rows.true_ltat - 1).abs(),
        covered=apart <= allowed,
    )


def faults(rows: pd.DataFrame) -> Iterator[str]:
    for row in rows[~rows.inaccurate].itertuples():
        if not row.outage_off <= MAX_OUTAGE_ERROR + BENEFIT * row.outage_noise / row.true_outage:
            yield f"outage {row.outage:.4g} ± {row.error:.2g} for {row.true_outage:.4g}: {row.case}"
        if not row.ltat_off <= MAX_LTAT_ERROR + BENEFIT * row.ltat_noise / row.true_ltat:
            yield f"LTAT {row.ltat:.4g} for {row.true_ltat:.4g}: {row.case}"
    if binom.cdf(rows.covered.sum(), len(rows), COVERAGE) < FALSE_ALARM:
        yield f"outage_error covers the true error in only {rows.covered.mean():.1%} of the rows"
    if binom.sf(rows.inaccurate.sum() - 1, len(rows), MAX_INACCURATE) < FALSE_ALARM:
        yield f"{rows.inaccurate.mean():.1%} of the rows are inaccurate"


def summary(rows: pd.DataFrame) -> str:
    """By family. The errors are those of the rows that claim the promise."""

    def figures(some: pd.DataFrame) -> dict[str, object]:
        claimed = some[~some.inaccurate]
        return {
            "rows": len(some),
            "inaccurate": some.inaccurate.sum(),
            "covered": some.covered.mean(),
            "median outage error": claimed.outage_off.median(),
            "worst": claimed.outage_off.max(),
            "worst LTAT error": claimed.ltat_off.max(),
        }

    groups = dict(iter(rows.groupby("family", sort=False)))
    groups |= {"all with an exact truth": rows[rows.outage_noise == 0], "all": rows}
    table = pd.DataFrame(map(figures, groups.values()), list(groups))
    return table.to_string(float_format="{:.2%}".format)
