"""The question of `budget`, as a sweep asks it: from a batch of scenarios to its result columns.

Scenarios that differ only in `snr_db` have one answer, which is found once. The columns after the
budget's own are those that `optimize` or `outage` gives at the required SNR.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._notes import Note
from harqopt.analytics.distinct import distinct_rows
from harqopt.optimizer.budget.reasons import ruled_out, short_at_the_top
from harqopt.optimizer.budget.required import Requirement, required_snr
from harqopt.optimizer.budget.service import Service
from harqopt.optimizer.channels import groups
from harqopt.optimizer.sweep.question import ChunkResult, Question, answer_rows, mark
from harqopt.optimizer.sweep.rate_question import row_costs
from harqopt.optimizer.sweep.solve import SweepRequest, solve
from harqopt.optimizer.sweep.sweep import Sweep
from harqopt.results.columns import Columns, Status
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import RATE_FIELDS, Purpose
from harqopt.scenarios.result_columns import (
    REQUIRED_SNR,
    REQUIRED_SNR_ERROR,
    SNR_MARGIN,
    result_column,
)
from harqopt.scenarios.scenarios import Scenarios

# Raise this with any change to the SNR that a scenario gets, so that old parts are not reused.
BUDGET_VERSION = 1
# A budget costs about as much as choosing this many rates. Under sampling its error doubles that.
TRIALS_PER_ROW = 8
# A row that shares another's answer costs this many seconds.
SECONDS_PER_SHARED_ROW = 5e-6
# A margin is rounded to this many decimals, which only removes the noise of the subtraction.
_MARGIN_DECIMALS = 9

_UNCERTAIN = "The outage could not be computed closely enough to be sure of the required SNR."
_GIVEN_UP = (
    "The demand is met at required_snr_db, but proving it for every higher SNR took too long. "
    "Check those with optimize, or with outage for a given rate."
)
_AT_THE_BOTTOM = (
    "The demand is met at every SNR in the model's range, so the required SNR is the lower end of "
    "that range."
)
_REPORT_STAYS = (
    "report_snr_db stays as given, and required_snr_db is the mean SNR that is needed beside it. "
    "For the report that an MCS needs, use policy."
)
_HOLD_THE_MCS = (
    "Each row's MCS meets min_throughput_mbps from required_snr_db on. Just above that SNR, "
    "optimize may prefer an MCS with more ltat whose packets carry a few percent fewer Mbit/s."
)


def budget_sweep(scenarios: Scenarios) -> Sweep:
    """The sweep that answers scenarios which were loaded for `Purpose.BUDGET`."""
    notes = scenarios.notes
    if "report_snr_db" in scenarios.fields:
        notes += (Note.advice(_REPORT_STAYS),)
    chooses_mcs = not any(name in scenarios.fields for name in RATE_FIELDS)
    if chooses_mcs and scenarios.link_options.real and "min_throughput_mbps" in scenarios.fields:
        notes += (Note.caveat(_HOLD_THE_MCS),)
    return Sweep(replace(scenarios, notes=notes, snr_fastest=True), BudgetQuestion.of(scenarios))


@dataclass(frozen=True, eq=False)
class BudgetQuestion(Question):
    """The SNR that each scenario needs. `request` is what is then asked at that SNR."""

    request: SweepRequest

    @classmethod
    def of(cls, scenarios: Scenarios) -> Self:
        rate_is_given = any(name in scenarios.fields for name in RATE_FIELDS)
        purpose = Purpose.OUTAGE if rate_is_given else Purpose.OPTIMIZE
        return cls(
            SweepRequest(purpose, scenarios.most_rounds, link_options=scenarios.link_options)
        )

    def describe(self) -> dict[str, object]:
        return self.request.describe() | {"command": "budget", "budget_version": BUDGET_VERSION}

    def row_costs(self, batch: Batch) -> FloatArray:
        distinct, _ = _distinct_but_for_snr(batch)
        distinct.sort()
        # No two scenarios are tried at the same SNRs, so none shares the links of another.
        tried = batch.take(distinct).replace(snr_db=np.linspace(0, 1, len(distinct)))
        trials = TRIALS_PER_ROW * (1 + tried.needs_sampling)
        costs = np.full(len(batch), SECONDS_PER_SHARED_ROW)
        costs[distinct] = trials * row_costs(tried, self.request)
        return costs

    def solve(self, batch: Batch, *, long: bool) -> ChunkResult:
        distinct, kind = _distinct_but_for_snr(batch)
        at_zero = batch.take(distinct).replace(snr_db=0.0)
        answer = partial(self._answer, replace(self.request, long=long))
        rows = np.arange(len(distinct))
        answered = answer_rows(at_zero, rows, self._blank_columns(at_zero), answer, long=long)
        columns = {name: values[kind] for name, values in answered.columns.items()}
        if "snr_db" in batch.given:
            columns[SNR_MARGIN] = np.round(batch.snr_db - columns[REQUIRED_SNR], _MARGIN_DECIMALS)
        else:
            del columns[SNR_MARGIN]
        return ChunkResult(columns, answered.warnings)

    def _blank_columns(self, batch: Batch) -> Columns:
        columns: Columns = dict(batch.used)
        for name in (REQUIRED_SNR, REQUIRED_SNR_ERROR, SNR_MARGIN, *self.request.columns(batch)):
            columns[name] = np.full(len(batch), result_column(name).blank)
        columns["status"], columns["message"] = np.empty((2, len(batch)), dtype=object)
        return columns

    @staticmethod
    def _answer(request: SweepRequest, batch: Batch) -> Iterator[tuple[IntArray, ChunkResult]]:
        for group in groups(batch):
            service = Service(group, rate_is_given=request.purpose is Purpose.OUTAGE)
            reasons = ruled_out(service)
            sought = np.setdiff1d(np.arange(len(service)), np.array([*reasons], dtype=np.int64))
            required = required_snr(service, sought)
            is_met = np.isfinite(required.snr_db[sought])
            reasons |= short_at_the_top(service, sought[~is_met])
            if reasons:
                unmet = list(reasons)
                yield group.rows[unmet], _unmet(list(reasons.values()), required.certain[unmet])
            if is_met.any():
                met = sought[is_met]
                yield group.rows[met], _at_required_snr(group.batch, met, required, request)


def _distinct_but_for_snr(batch: Batch) -> tuple[IntArray, IntArray]:
    """One row of each kind of scenario, and each row's kind, if `snr_db` does not count."""
    columns = [np.zeros((1, len(batch)))]
    for name, values in batch.given.items():
        if name != "snr_db" and len(values) > 1:
            columns.append(np.nan_to_num(values, nan=np.inf).reshape(len(batch), -1).T)
    return distinct_rows(np.vstack(columns))


def _unmet(reasons: list[str], certain: BoolArray) -> ChunkResult:
    """The columns of scenarios whose demand no SNR is known to meet."""
    status = np.full(len(reasons), Status.INFEASIBLE.value, dtype=object)
    columns: Columns = {"status": status, "message": np.array(reasons, dtype=object)}
    mark(columns, ~certain, Status.INACCURATE, _UNCERTAIN)
    return ChunkResult(columns)


def _at_required_snr(
    batch: Batch, rows: IntArray, required: Requirement, request: SweepRequest
) -> ChunkResult:
    """All columns of the scenarios `rows`, whose demand is met from some SNR on."""
    at_snr = batch.take(rows).replace(snr_db=required.snr_db[rows])
    result = solve(at_snr, request)
    columns = result.columns
    columns[REQUIRED_SNR], columns[REQUIRED_SNR_ERROR] = at_snr.snr_db, required.error_db[rows]

    for row in np.flatnonzero(np.isnan(columns[REQUIRED_SNR_ERROR])):
        columns["message"][row] = f"{_AT_THE_BOTTOM} {columns['message'][row]}".strip()
    mark(columns, required.given_up[rows], Status.INACCURATE, _GIVEN_UP)
    is_doubtful = ~required.certain[rows] | (columns["ltat"] < at_snr.value("min_ltat"))
    mark(columns, is_doubtful, Status.INACCURATE, _UNCERTAIN)
    return result
