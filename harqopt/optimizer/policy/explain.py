"""Why a table has the rate that it has at one SNR, for `lookup --explain`.

A policy stores only the winner of each cell. So every candidate is evaluated again here, and is
given the first reason that accounts for the table's choice.
"""

import math
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.errors import InputError
from harqopt.optimizer.policy.average.explain import reasons_on_average
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.remarks import unresolved_text
from harqopt.optimizer.policy.snr_grid import DECIMALS
from harqopt.optimizer.policy.table_evaluator import Metrics, TableEvaluator
from harqopt.results.policy import NO_RATE, Policy, PolicyTable
from harqopt.results.policy.carrier import candidates_at
from harqopt.results.policy.table import STEPS_PER_DB, choice_text
from harqopt.scenarios.fields import MAX_LINK_DB, MIN_LINK_DB

# Sampled LTATs that differ by less than this share may come out in either order.
TIE = 0.02

_INDICES_ASCEND = "the indices must ascend"
_RANKS_ASCEND = "the layers and the rates must ascend"


@dataclass(frozen=True, eq=False)
class Explanation:
    """For each candidate: the worst scenario's values, and the mean LTAT.

    `rate` is that of one layer. `layers` is None unless the table chooses them, and
    `mean_power` unless the table is searched.
    """

    rate_index: IntArray
    rate: FloatArray
    layers: IntArray | None
    outage: FloatArray
    first_outage: FloatArray
    mean_rounds: FloatArray
    ltat: FloatArray
    reasons: list[str]
    summary: str
    mean_power: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class _Comparison:
    """The candidates in the cell of 0.1 dB that holds an SNR. Arrays are (candidates,).

    Attributes:
        start_db: the start of the cell, where the table ranks the candidates.
        window: the SNRs over which the cell's rate must be safe, in words.
        winner: the table's choice, if it has a rate.
        winner_name: that choice in words.
        ltat: the LTAT at the SNR.
        start_ltat: the LTAT at the start of the cell.
        broken: the limits that each candidate breaks at the SNR, in words.
        fits: whether its round fits the carrier.
        safe: whether it keeps the limits over the whole window.
        tie: the share within which two LTATs count as equal.
        ascent: what a monotone table asks of its rows, in words.
        outside: why the SNR is outside the table, or nothing if it is inside.
    """

    start_db: float
    window: str
    winner: int | None
    winner_name: str
    ltat: FloatArray
    start_ltat: FloatArray
    broken: list[str]
    fits: BoolArray
    safe: BoolArray
    tie: float
    ascent: str
    outside: str


def explain(policy: Policy, table: PolicyTable, snr_db: float) -> Explanation:
    """Each candidate's outage and LTAT at `snr_db` on the policy's axis, and why it won or lost."""
    if not MIN_LINK_DB <= snr_db <= MAX_LINK_DB:
        raise InputError(
            f"{snr_db:g} dB is outside the model's {MIN_LINK_DB:g} to {MAX_LINK_DB:g} dB, so "
            "there is nothing to explain. Leave out --explain."
        )
    start_db = math.floor(snr_db * STEPS_PER_DB) / STEPS_PER_DB
    end_db = start_db + 1 / STEPS_PER_DB
    low_db = round(start_db - policy.margin_db, DECIMALS)
    high_db = round(end_db + policy.margin_db, DECIMALS)
    winner = int(candidates_at(table, policy.rate_set, np.array([snr_db]))[0])

    evaluator = TableEvaluator(Cover(table.scenarios, policy.rate_set), policy.margin_db)
    rates = evaluator.cover.candidates
    layers = rates.layers if table.chooses_layers else None
    candidates = np.arange(len(rates))
    at_snr, at_start, at_end = (np.full(len(rates), one) for one in (snr_db, start_db, end_db))
    metrics = _recorded(evaluator, at_snr, candidates)
    if table.averages:
        reasons, summary = reasons_on_average(policy, table, evaluator, metrics, winner)
        values = metrics.outage, metrics.first_outage, metrics.mean_rounds, metrics.ltat
        return Explanation(rates.index, rates.rate, layers, *values, reasons, summary)
    cell = _Comparison(
        start_db=start_db,
        window=f"{low_db:g} to {high_db:g} dB",
        winner=None if winner == NO_RATE else winner,
        winner_name=choice_text(rates.index[winner], None if layers is None else layers[winner]),
        ltat=metrics.ltat,
        start_ltat=_recorded(evaluator, at_start, candidates).ltat,
        broken=[", ".join(names) for names in evaluator.broken_limits(at_snr, candidates)],
        fits=evaluator.fits(candidates),
        safe=evaluator.holds(at_start, at_end, candidates),
        tie=TIE if table.estimated else 0.0,
        ascent=_RANKS_ASCEND if table.chooses_layers else _INDICES_ASCEND,
        outside=_outside(table, snr_db),
    )

    reasons = [_reason(policy, cell, candidate) for candidate in range(len(rates))]
    summary = _summary(policy, cell, snr_db)
    if policy.on_reports:
        summary += " These SNRs are reports of the instantaneous SNR, and not its mean."
    if text := unresolved_text(table, metrics.outage):
        summary += f" {text}"
    return Explanation(
        rates.index,
        rates.rate,
        layers,
        metrics.outage,
        metrics.first_outage,
        metrics.mean_rounds,
        metrics.ltat,
        reasons,
        summary,
    )


def _reason(policy: Policy, cell: _Comparison, candidate: int) -> str:
    """Why one candidate won or lost."""
    winner = cell.winner
    fault = ""
    if not cell.fits[candidate]:
        fault = "does not fit the carrier"
    elif cell.broken[candidate]:
        fault = f"breaks {cell.broken[candidate]}"
    if candidate == winner:
        return f"chosen, yet {fault}" if fault else "chosen"
    if fault:
        return fault

    if winner is not None:
        if cell.ltat[candidate] < cell.ltat[winner]:
            return "less LTAT"
        if cell.ltat[candidate] == cell.ltat[winner]:
            return "no more LTAT"
    if not cell.safe[candidate]:
        return f"more LTAT, but not safe from {cell.window}"
    if winner is not None:
        if cell.start_ltat[candidate] <= cell.start_ltat[winner]:
            return f"more LTAT, but not yet at {cell.start_db:g} dB"
        if cell.start_ltat[candidate] <= cell.start_ltat[winner] * (1 + cell.tie):
            return "no more LTAT, within the sampling error"
    if cell.outside:
        return f"more LTAT, but {cell.outside}"
    if policy.monotone:
        return f"more LTAT, but {cell.ascent}"
    return "more LTAT; was the file edited?"


def _summary(policy: Policy, cell: _Comparison, snr_db: float) -> str:
    """Why the table has its rate, or why it has none."""
    if cell.winner is None:
        if cell.outside:
            why = cell.outside
        elif policy.monotone and cell.safe.any():
            why = cell.ascent
        else:
            why = f"no rate is safe from {cell.window}"
        return f"At {snr_db:g} dB there is no rate: {why}."

    name = cell.winner_name.capitalize()
    if not cell.safe[cell.winner]:
        return f"{name} is not safe from {cell.window}. Was the file edited?"
    meets = f"{name} meets the limits from {cell.window}"
    better = cell.start_ltat > cell.start_ltat[cell.winner] * (1 + cell.tie)
    if (cell.safe & better).any():
        return f"{meets}. The table says why those with more LTAT were passed over."
    return f"{meets}, and of the rates that do, it has the most LTAT at {cell.start_db:g} dB."


def _recorded(evaluator: TableEvaluator, snr_db: FloatArray, candidates: IntArray) -> Metrics:
    return evaluator.metrics(candidates, lambda prover: prover.recorded(snr_db, candidates))


def _outside(table: PolicyTable, snr_db: float) -> str:
    """Why an SNR lies outside the part of the table that was optimised, or else nothing."""
    if snr_db < table.intervals[0].min_snr_db:
        return f"the table starts at {table.intervals[0].min_snr_db:g} dB"
    if snr_db > table.span_db[1] and snr_db >= table.intervals[-1].min_snr_db:
        return f"the span ends at {table.span_db[1]:g} dB"
    return ""
