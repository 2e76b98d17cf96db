"""Why a table has the rate that it has at one SNR."""

import math
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.errors import InputError
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.snr_grid import DECIMALS
from harqopt.optimizer.policy.table_evaluator import Metrics, TableEvaluator
from harqopt.results.policy import Policy, PolicyTable
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MAX_LINK_DB, MIN_LINK_DB

# Sampled LTATs that differ by less than this share may come out in either order.
TIE = 0.02


@dataclass(frozen=True, eq=False)
class Explanation:
    """For each member of the rate set: the worst scenario's values, and the mean LTAT."""

    outage: FloatArray
    first_outage: FloatArray
    mean_rounds: FloatArray
    ltat: FloatArray
    reasons: list[str]
    summary: str


def explain(policy: Policy, table: PolicyTable, snr_db: float) -> Explanation:
    """Every member's outage and LTAT at `snr_db` on the policy's axis, and why it won or lost."""
    if not MIN_LINK_DB <= snr_db <= MAX_LINK_DB:
        raise InputError(
            f"{snr_db:g} dB is outside the model's {MIN_LINK_DB:g} to {MAX_LINK_DB:g} dB, so "
            "there is nothing to explain. Leave out --explain."
        )
    rates, start_db = policy.rate_set, math.floor(snr_db * STEPS_PER_DB) / STEPS_PER_DB
    end_db = start_db + 1 / STEPS_PER_DB
    low_db, high_db = start_db - policy.margin_db, end_db + policy.margin_db
    window = f"{round(low_db, DECIMALS):g} to {round(high_db, DECIMALS):g} dB"
    won = rates.index == table.lookup(np.array([snr_db]))[0]

    evaluator = TableEvaluator(Cover(table.scenarios, rates), policy.margin_db)
    candidates = np.arange(len(rates))
    here, start, end = (np.full(len(rates), one) for one in (snr_db, start_db, end_db))
    ltat, last, first, rounds = _recorded(evaluator, here, candidates)
    at_start = _recorded(evaluator, start, candidates).ltat
    broken = [", ".join(names) for names in evaluator.broken_limits(here, candidates)]
    fitting = evaluator.fits(candidates)
    unsafe = ~evaluator.holds(start, end, candidates)
    tie = TIE if table.estimated else 0.0
    outside = _outside(table, snr_db)

    def reason(candidate: int) -> str:
        if not fitting[candidate]:
            unfit = "does not fit the carrier"
            return f"chosen, yet {unfit}" if won[candidate] else unfit
        if won[candidate]:
            return f"chosen, yet breaks {broken[candidate]}" if broken[candidate] else "chosen"
        if broken[candidate]:
            return f"breaks {broken[candidate]}"
        if won.any() and ltat[candidate] <= ltat[won][0]:
            return "less LTAT" if ltat[candidate] < ltat[won][0] else "no more LTAT"
        if unsafe[candidate]:
            return f"more LTAT, but not safe from {window}"
        if won.any() and at_start[candidate] <= at_start[won][0]:
            return f"more LTAT, but not yet at {start_db:g} dB"
        if won.any() and at_start[candidate] <= at_start[won][0] * (1 + tie):
            return "no more LTAT, within the sampling error"
        if outside:
            return f"more LTAT, but {outside}"
        if policy.monotone:
            return "more LTAT, but the indices must ascend"
        return "more LTAT; was the file edited?"

    reasons = [reason(candidate) for candidate in range(len(rates))]
    if not won.any():
        if outside:
            why = outside
        elif policy.monotone and not unsafe.all():
            why = "the indices must ascend"
        else:
            why = f"no rate is safe from {window}"
        summary = f"At {snr_db:g} dB there is no rate: {why}."
    elif unsafe[won][0]:
        summary = f"Index {rates.index[won][0]} is not safe from {window}. Was the file edited?"
    else:
        summary = f"Index {rates.index[won][0]} meets the limits from {window}"
        if (~unsafe & (at_start > at_start[won][0] * (1 + tie))).any():
            summary += ". The table says why those with more LTAT were passed over."
        else:
            summary += f", and of the rates that do, it has the most LTAT at {start_db:g} dB."
    if policy.on_reports:
        summary += " These SNRs are reports of the instantaneous SNR, and not its mean."
    return Explanation(last, first, rounds, ltat, reasons, summary)


def _recorded(evaluator: TableEvaluator, snr_db: FloatArray, candidates: IntArray) -> Metrics:
    return evaluator.metrics(candidates, lambda prover: prover.recorded(snr_db, candidates))


def _outside(table: PolicyTable, snr_db: float) -> str:
    if snr_db < table.intervals[0].min_snr_db:
        return f"the table starts at {table.intervals[0].min_snr_db:g} dB"
    if snr_db > table.span_db[1] and snr_db >= table.intervals[-1].min_snr_db:
        return f"the span ends at {table.span_db[1]:g} dB"
    return ""
