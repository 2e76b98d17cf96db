"""From a batch of scenarios to its result columns. This is all that a worker does."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.optimizer.approximate import Estimate, Method, choose, estimate
from harqopt.optimizer.channels import Group, groups
from harqopt.optimizer.parallel.processes import one_blas_thread
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.optimizer.rates.members import best_member
from harqopt.optimizer.sweep.details import detail_columns, details
from harqopt.results.columns import Columns, Status, metric_columns, metric_names
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import Purpose
from harqopt.scenarios.rates.rate_set import RateSet

# Raise it with any change to the numbers that a scenario gets, so that old parts are not reused.
METHOD_VERSION = 1

_FROM_SPEED = "rho comes from the speed, and a constant correlation only approximates motion."
_NO_RATE_GIVEN = "The input has no rate here, since none met the limits."
_NO_RATE = "No rate meets the limits."
_NO_MEMBER = "No rate of the set meets the limits."
_UNCERTAIN = "The estimated error is above the accuracy promise; see outage_error."
_UNCERTAIN_CHOICE = "The outage could not be computed closely enough to be sure of the best rate."

# What a column holds before a result arrives, where that is not NaN.
_BLANKS: dict[str, Any] = {"rate_index": -1, "binding": False}


@dataclass(frozen=True, eq=False)
class SweepRequest:
    """What is asked about every scenario of a sweep."""

    purpose: Purpose
    most_rounds: int
    method: Method = field(default_factory=Method)
    rate_set: RateSet | None = None
    details: bool = False

    @property
    def columns(self) -> list[str]:
        """The result columns before `status` and `message`."""
        names = metric_names(self.most_rounds)
        if self.purpose is not Purpose.OUTAGE:
            names = ["rate", *(["rate_index"] if self.rate_set else []), *names, "binding"]
        if self.rate_set and self.rate_set.calibrated:
            names = ["snr_gap_db_used", *names]
        extra = detail_columns(self.most_rounds) if self.details else []
        return [*names, *self.method.columns, *extra]

    def describe(self) -> dict[str, object]:
        """All that results depend on, apart from the scenarios, for JSON."""
        options = {key: value for key, value in asdict(self.method).items() if value is not None}
        described = {"command": self.purpose, "method": options, "method_version": METHOD_VERSION}
        return (
            described
            | ({"rate_set": self.rate_set.describe()} if self.rate_set else {})
            | ({"details": True} if self.details else {})
        )


@dataclass(frozen=True, eq=False)
class ChunkResult:
    """The derived and the result columns of some scenarios, and what the user must be told."""

    columns: Columns
    warnings: tuple[str, ...] = ()


def solve(batch: Batch, request: SweepRequest) -> ChunkResult:
    """Answer `request` for each scenario. One that raises gets the status `failed`.

    >>> batch = Batch(1, {"snr_db": np.zeros(1), "rounds": np.ones(1), "rate": np.ones(1)})
    >>> columns = solve(batch, SweepRequest(Purpose.OUTAGE, most_rounds=1)).columns
    >>> round(float(columns["outage"][0]), 6), columns["status"][0]  # 1 - 1/e
    (0.632121, 'ok')
    """
    columns: Columns = dict(batch.used)
    for name in request.columns:
        columns[name] = np.full(len(batch), _BLANKS.get(name, np.nan))
    columns["status"], columns["message"] = np.empty((2, len(batch)), dtype=object)
    columns["status"][:], columns["message"][:] = Status.INFEASIBLE.value, _NO_RATE_GIVEN
    columns["ltat"][:] = 0.0
    warnings: dict[str, None] = {}

    asked = ~np.isnan(batch.rate) | (request.purpose is not Purpose.OUTAGE)
    pending = [np.flatnonzero(asked)]
    with one_blas_thread():
        while pending:
            rows = pending.pop()
            try:
                some = batch if len(rows) == len(batch) else batch.take(rows)
                answers = [(rows[group.rows], _answer(group, request)) for group in groups(some)]
            except Exception as error:
                if len(rows) > 1:  # halve until the scenarios at fault stand alone
                    pending += np.array_split(rows, 2)
                else:
                    columns["status"][rows], columns["ltat"][rows] = Status.FAILED.value, np.nan
                    columns["message"][rows] = f"{type(error).__name__}: {error}"
                continue
            for answered, answer in answers:
                where = slice(None) if len(answered) == len(batch) else answered
                for name in answer.columns.keys() & columns.keys():
                    columns[name][where] = answer.columns[name]
                warnings |= dict.fromkeys(answer.warnings)
    return ChunkResult(columns, tuple(warnings))


def _answer(group: Group, request: SweepRequest) -> ChunkResult:
    answer = _by_model(group, request) if request.method.exact else _roughly(group, request)
    if request.details:
        answer.columns.update(
            details(group.channel.weakened(group.batch.snr_gap_db), group.batch.rate)
        )
    return answer


def _by_model(group: Group, request: SweepRequest) -> ChunkResult:
    batch, model, rate_set = group.batch, group.model, request.rate_set
    if request.purpose is Purpose.OUTAGE:
        outage = model.outage(group.channel, Mcs.free(batch.rate, batch.snr_gap_db), Accuracy())
        columns, certain = _columns(group, request, batch.rate, outage), model.promise.kept(outage)
    else:
        choice = best_member(group, rate_set) if rate_set else None
        chosen = choice or best_rate(
            group.channel, group.limits, model=model, gap_db=batch.snr_gap_db
        )
        member = choice.member if choice else None
        columns = _columns(group, request, chosen.rate, chosen.outage, member)
        columns["binding"], certain, outage = chosen.binding, chosen.certain, chosen.outage
    sent = ~np.isnan(columns["rate"])
    if not np.isfinite(columns["ltat"]).all():
        raise ArithmeticError("the outage is not a number.")
    _mark(columns, batch.approximate & sent, Status.APPROXIMATE, _FROM_SPEED)
    _mark(columns, ~certain, Status.INACCURATE, _UNCERTAIN_CHOICE)
    _mark(columns, ~model.promise.kept(outage) & sent, Status.INACCURATE, _UNCERTAIN)
    return ChunkResult(columns)


def _roughly(group: Group, request: SweepRequest) -> ChunkResult:
    batch, channel, method = group.batch, group.channel, request.method
    doppler = np.where(batch.mobile, batch.doppler_delay[:, None], np.nan)[:, : len(channel.links)]
    found: Estimate
    if request.purpose is Purpose.OUTAGE:
        found = estimate(method, channel.weakened(batch.snr_gap_db), batch.rate, doppler=doppler)
    else:
        found = choose(
            method,
            channel,
            group.limits,
            request.rate_set,
            doppler=doppler,
            snr_gap_db=batch.snr_gap_db,
        )
    columns = _columns(group, request, found.rate, found.outage, found.member)
    columns |= {"binding": found.binding, **found.columns}
    columns["status"][~np.isnan(found.rate)] = Status.APPROXIMATE.value
    columns["message"][:] = found.messages
    return ChunkResult(columns, tuple(found.warnings))


def _columns(
    group: Group, request: SweepRequest, rate: FloatArray, outage: Outage, member: Any = None
) -> Columns:
    """The columns that every method has, with the status `ok` or `infeasible`."""
    columns = {"rate": rate, **metric_columns(group.batch, rate, outage)}
    columns["status"], columns["message"] = np.empty((2, len(rate)), dtype=object)
    _mark(columns, ~np.isnan(rate), Status.OK, "")
    _mark(columns, np.isnan(rate), Status.INFEASIBLE, _NO_MEMBER if request.rate_set else _NO_RATE)
    if rate_set := request.rate_set:
        gap = rate_set.gap_of(member, group.batch.snr_gap_db)
        columns["snr_gap_db_used"] = np.where(member < 0, np.nan, gap)
        columns["rate_index"] = np.where(member < 0, -1, rate_set.index[member])
    return columns


def _mark(columns: Columns, rows: BoolArray, status: Status, message: str) -> None:
    columns["status"][rows], columns["message"][rows] = status.value, message
