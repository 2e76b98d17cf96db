"""From a batch of scenarios to its result columns. This is all that a worker does."""

from dataclasses import dataclass, field, replace

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt._numba.long_work import long_work
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.errors import MACHINE_FAULTS, MachineError
from harqopt.optimizer.approximate import Method
from harqopt.optimizer.channels import Group, groups
from harqopt.optimizer.parallel.processes import one_blas_thread
from harqopt.optimizer.rates.candidates import best_candidate
from harqopt.optimizer.rates.choice import Choice
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.optimizer.sweep.carrier import note_candidates_left_out, note_given_candidates
from harqopt.results.columns import Columns, Status, metric_columns
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import Purpose
from harqopt.scenarios.radio import FadingKind, LinkOptions, ModemKind
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.result_columns import detail_names, metric_names, result_column

# Raise it with any change to the numbers that a scenario gets, so that old parts are not reused.
METHOD_VERSION = 1
# Raise it with any change to the model of the real modems. Work that is half done is then redone.
MODEM_VERSION = 2

_FROM_SPEED = "rho comes from the speed, and a constant correlation only approximates motion."
_SAMPLED = {
    ModemKind.IDEAL: "Sampled; outage_error is the sampling error.",
    ModemKind.NR: "By the model of the nr modem; outage_error is the sampling error alone.",
    ModemKind.CURVES: "By the user's BLER curves; outage_error is the sampling error alone.",
}
_NO_RATE_GIVEN = "The input has no rate here, so nothing is sent."
_NO_SNR_GIVEN = "The input has neither an SNR nor a rate here."
_NO_RATE = "No rate meets the limits."
_NO_MEMBER = "No rate of the set meets the limits."
_WITHOUT_KERNELS = "Rows were computed with NumPy alone, which is slower and as accurate."
_UNCERTAIN = "The estimated error is above the accuracy promise; see outage_error."
_UNCERTAIN_CHOICE = "The outage could not be computed closely enough to be sure of the best rate."


@dataclass(frozen=True, eq=False)
class SweepRequest:
    """What is asked about every scenario of a sweep."""

    purpose: Purpose
    most_rounds: int
    method: Method = field(default_factory=Method)
    radio: LinkOptions = field(default_factory=LinkOptions)
    details: bool = False
    long: bool = False  # worth compiled kernels, which differ from NumPy only by rounding

    @property
    def rate_set(self) -> RateSet | None:
        return self.radio.rate_set

    def columns(self, batch: Batch) -> list[str]:
        """The result columns before `status` and `message`, the same for any of its batches."""
        names = metric_names(self.most_rounds)
        if batch.gives_mbps:
            names.insert(1, "throughput_mbps")
        if self.purpose is not Purpose.OUTAGE:
            names = ["rate", *(["rate_index"] if self.rate_set else []), *names, "binding"]
        elif self.rate_set:
            names = ["rate", *names]
        if self.rate_set and self.rate_set.calibrated:
            names = ["snr_gap_db_used", *names]
        if self.radio.real:
            names = ["block_bits_used", *names]
        extra = detail_names(self.most_rounds) if self.details else []
        return [*names, *self.method.columns, *extra]

    def describe(self, modem_version: int = MODEM_VERSION) -> dict[str, object]:
        """All that results depend on, apart from the scenarios, for JSON."""
        rates = self.rate_set
        described = {
            "command": self.purpose,
            "method": self.method.describe(),
            "method_version": METHOD_VERSION,
        }
        if self.radio.real and modem_version > 1:  # the first version was not recorded
            described["modem_version"] = modem_version
        return (
            described
            | ({"rate_set": rates.describe(orders=self.radio.real)} if rates else {})
            | ({"details": True} if self.details else {})
        )


@dataclass(frozen=True, eq=False)
class ChunkResult:
    """The derived and the result columns of some scenarios, and what the user must be told."""

    columns: Columns
    warnings: tuple[str, ...] = ()


def solve(batch: Batch, request: SweepRequest) -> ChunkResult:
    """Answer `request` for each scenario. One that raises gets the status `failed`.

    A fault of the machine is no scenario's, and is raised. But where kernels only save time,
    NumPy takes over from a broken Numba.

    >>> batch = Batch(1, {"snr_db": np.zeros(1), "rounds": np.ones(1), "rate": np.ones(1)})
    >>> columns = solve(batch, SweepRequest(Purpose.OUTAGE, most_rounds=1)).columns
    >>> round(float(columns["outage"][0]), 6), columns["status"][0]  # 1 - 1/e
    (0.632121, 'ok')
    """
    try:
        return _solve(batch, request)
    except MachineError as fault:
        if not request.long:
            raise
        answer = _solve(batch, replace(request, long=False))
        return replace(answer, warnings=(*answer.warnings, f"{_WITHOUT_KERNELS} {fault}"))


def _solve(batch: Batch, request: SweepRequest) -> ChunkResult:
    columns: Columns = dict(batch.used)
    for name in request.columns(batch):
        columns[name] = np.full(len(batch), result_column(name).blank)
    columns["status"], columns["message"] = np.empty((2, len(batch)), dtype=object)
    columns["status"][:], columns["message"][:] = Status.INFEASIBLE.value, _NO_RATE_GIVEN
    columns["message"][unmeasured := np.isnan(batch.snr_db)] = _NO_SNR_GIVEN
    columns["ltat"][:] = np.where(unmeasured, np.nan, 0.0)
    warnings: dict[str, None] = {}

    asked = ~np.isnan(batch.rate) | (request.purpose is not Purpose.OUTAGE)
    pending = [np.flatnonzero(asked)]
    with one_blas_thread(), long_work(request.long):
        while pending:
            rows = pending.pop()
            try:
                some = batch if len(rows) == len(batch) else batch.take(rows)
                answers = [(rows[group.rows], _answer(group, request)) for group in groups(some)]
            except Exception as error:
                fewer_may_fit = isinstance(error, MemoryError) and len(rows) > 1
                if isinstance(error, MACHINE_FAULTS) and not fewer_may_fit:
                    raise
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
        from harqopt.optimizer.sweep.details import details

        mcs = _given_mcs(group)
        answer.columns.update(details(group.channel.weakened(mcs.gap_db), mcs.rate))
    return answer


def _by_model(group: Group, request: SweepRequest) -> ChunkResult:
    batch, model, radio = group.batch, group.model, request.radio
    if request.purpose is Purpose.OUTAGE:
        mcs = _given_mcs(group)
        outage = model.outage(group.channel, mcs, Accuracy())
        columns, certain = _columns(group, mcs.rate, outage, mcs), model.promise.kept(outage)
    else:
        if radio.rate_set:
            chosen: Choice = (choice := best_candidate(group))
            mcs = group.mcs(np.arange(len(batch)), choice.candidate)
        else:
            chosen = best_rate(group.channel, group.limits, model=model, gap_db=batch.snr_gap_db)
            mcs = Mcs.free(chosen.rate)
        columns = _columns(group, chosen.rate, chosen.outage, mcs)
        columns["binding"], certain, outage = chosen.binding, chosen.certain, chosen.outage
    sent = ~np.isnan(columns["rate"])
    if not np.isfinite(columns["ltat"]).all():
        raise ArithmeticError("the outage is not a number.")
    _mark(columns, batch.approximate & sent, Status.APPROXIMATE, _FROM_SPEED)
    if model.sampled and (radio.real or radio.fading is not FadingKind.NONE):
        _mark(columns, sent, Status.APPROXIMATE, _SAMPLED[radio.modem])
        columns["message"][sent & batch.approximate] += f" {_FROM_SPEED}"
    _mark(columns, ~certain, Status.INACCURATE, _UNCERTAIN_CHOICE)
    _mark(columns, ~model.promise.kept(outage) & sent, Status.INACCURATE, _UNCERTAIN)
    for row, scheme in enumerate(mcs.schemes() if radio.real else ()):
        if sent[row] and (doubt := model.modem.doubt(scheme, group.channel.rounds)):
            _mark(columns, np.arange(len(sent)) == row, Status.INACCURATE, f"Beware: {doubt}.")
    if radio.real and request.purpose is Purpose.OUTAGE:
        return ChunkResult(columns, note_given_candidates(group, columns))
    if radio.real:
        note_candidates_left_out(group, columns)
    return ChunkResult(columns)


def _roughly(group: Group, request: SweepRequest) -> ChunkResult:
    from harqopt.optimizer.approximate.estimates import choose, estimate

    batch, channel, method = group.batch, group.channel, request.method
    doppler = np.where(batch.mobile, batch.doppler_delay[:, None], np.nan)[:, : len(channel.links)]
    if request.purpose is Purpose.OUTAGE:
        mcs = _given_mcs(group)
        channel = channel.weakened(mcs.gap_db)
        found = estimate(method, channel, mcs.rate, doppler=doppler, harq=group.limits.harq)
    else:
        rate_set, gap_db = request.rate_set, batch.snr_gap_db
        allowed = group.eligibility.allowed if rate_set else None
        found = choose(
            method,
            channel,
            group.limits,
            rate_set,
            allowed=allowed,
            doppler=doppler,
            snr_gap_db=gap_db,
        )
        mcs = (
            group.mcs(np.arange(len(batch)), found.candidate) if rate_set else Mcs.free(found.rate)
        )
    columns = _columns(group, found.rate, found.outage, mcs)
    columns |= {"binding": found.binding, **found.columns}
    columns["status"][~np.isnan(found.rate)] = Status.APPROXIMATE.value
    columns["message"][:] = found.messages
    return ChunkResult(columns, tuple(found.warnings))


def _given_mcs(group: Group) -> Mcs:
    batch = group.batch
    if batch.radio.rate_set:
        return group.mcs(np.arange(len(batch)), batch.candidate)
    return Mcs.free(batch.rate, batch.snr_gap_db)


def _columns(group: Group, rate: FloatArray, outage: Outage, mcs: Mcs) -> Columns:
    """The columns that every method has, with the status `ok` or `infeasible`."""
    batch, rate_set, unsent = group.batch, group.batch.radio.rate_set, np.isnan(rate)
    columns = {"rate": rate, **metric_columns(batch, group.limits.harq, rate, outage)}
    if batch.gives_mbps:
        columns["throughput_mbps"] = columns["ltat"] * batch.megasymbols * mcs.carried_share
    columns["status"], columns["message"] = np.empty((2, len(rate)), dtype=object)
    _mark(columns, ~unsent, Status.OK, "")
    _mark(columns, unsent, Status.INFEASIBLE, _NO_MEMBER if rate_set else _NO_RATE)
    if rate_set:
        columns["snr_gap_db_used"] = np.where(unsent, np.nan, mcs.gap_db)
        columns["block_bits_used"] = np.where(unsent, np.nan, mcs.block_bits)
        columns["rate_index"] = np.where(unsent, -1, rate_set.index[mcs.candidate])
    return columns


def _mark(columns: Columns, rows: BoolArray, status: Status, message: str) -> None:
    columns["status"][rows], columns["message"][rows] = status.value, message
