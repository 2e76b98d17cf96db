"""From a batch of scenarios to its result columns, for `optimize` and `outage`.

`solve` splits the batch into groups that share a channel's shape and a model. Each group is
evaluated at its given rates, or handed to an optimiser of `optimizer.rates`, or else to a method of
`optimizer.approximate`. Each row ends with a status and a message.
"""

from dataclasses import dataclass, field

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.optimizer.approximate import Method
from harqopt.optimizer.channels import Group, groups
from harqopt.optimizer.rates.candidates import best_candidate
from harqopt.optimizer.rates.choice import Choice
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.optimizer.sweep.carrier import note_candidates_left_out, note_given_candidates
from harqopt.optimizer.sweep.question import ChunkResult, answer_rows, mark
from harqopt.optimizer.sweep.verdicts import note_undecided
from harqopt.results.columns import Columns, Status, metric_columns
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import Purpose
from harqopt.scenarios.link.options import FadingKind, LinkOptions, ModemKind
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.result_columns import LAYERS_USED, detail_names, metric_names, result_column
from harqopt.scenarios.result_tables import CHANNEL_MESSAGE

# Raise this with any change to the numbers that a scenario gets, so that old parts are not reused.
METHOD_VERSION = 1
# Raise this with any change to the model of the real modems. Half-done work is then redone.
MODEM_VERSION = 2

# These are the texts of the column `message`, and of warnings.
_FROM_SPEED = "rho comes from the speed, and a constant correlation only approximates motion."
SAMPLED_MESSAGES = {
    ModemKind.IDEAL: "Sampled; outage_error is the sampling error.",
    ModemKind.NR: "By the model of the nr modem; outage_error is the sampling error alone.",
    ModemKind.SRSRAN: "By the model of the srsran modem; outage_error is the sampling error alone.",
    ModemKind.CURVES: "By the user's BLER curves; outage_error is the sampling error alone.",
}
_NO_RATE_GIVEN = "The input has no rate here, so nothing is sent."
_NO_SNR_GIVEN = "The input has neither an SNR nor a rate here."
_NO_RATE = "No rate meets the limits."
_NO_CANDIDATE = "No rate of the set meets the limits."
_UNCERTAIN = "The estimated error is above the accuracy promise; see outage_error."
_UNCERTAIN_CHOICE = "The outage could not be computed closely enough to be sure of the best rate."


@dataclass(frozen=True, eq=False)
class SweepRequest:
    """What is asked about every scenario of a sweep.

    Attributes:
        purpose: whether the best rate is wanted, or the outage at a given rate.
        most_rounds: of any scenario, which sets the number of outage columns.
        method: how the outage is computed.
        link_options: the modem, the fading and the rate set.
        details: whether to add the columns of `details`.
        long: whether the sweep is worth compiled kernels, which differ from NumPy only by rounding.
    """

    purpose: Purpose
    most_rounds: int
    method: Method = field(default_factory=Method)
    link_options: LinkOptions = field(default_factory=LinkOptions)
    details: bool = False
    long: bool = False

    @property
    def rate_set(self) -> RateSet | None:
        return self.link_options.rate_set

    def columns(self, batch: Batch) -> list[str]:
        """The result columns before `status` and `message`, the same for any of its batches."""
        names = []
        if self.link_options.real:
            names.append("block_bits_used")
        if self.rate_set and self.rate_set.calibrated:
            names.append("snr_gap_db_used")
        chooses_rate = self.purpose is not Purpose.OUTAGE
        if chooses_rate or self.rate_set:
            names.append("rate")
        if chooses_rate and self.rate_set:
            names.append("rate_index")
        if chooses_rate and "max_layers" in batch.given:
            names.append(LAYERS_USED)

        metrics = metric_names(self.most_rounds)
        if batch.gives_mbps:
            # The throughput in Mbit/s follows `ltat`, which is the first metric.
            metrics.insert(1, "throughput_mbps")
        names += metrics
        if chooses_rate:
            names.append("binding")
        names += self.method.columns
        if self.details:
            names += detail_names(self.most_rounds)
        return names

    def describe(self, modem_version: int = MODEM_VERSION) -> dict[str, object]:
        """All that results depend on, apart from the scenarios, for JSON."""
        described: dict[str, object] = {
            "command": self.purpose,
            "method": self.method.describe(),
            "method_version": METHOD_VERSION,
        }
        # The first version of the modems was not recorded.
        if self.link_options.real and modem_version > 1:
            described["modem_version"] = modem_version
        if self.rate_set:
            described["rate_set"] = self.rate_set.describe(orders=self.link_options.real)
        if self.details:
            described["details"] = True
        return described


def solve(batch: Batch, request: SweepRequest) -> ChunkResult:
    """Answer `request` for each scenario. One that raises gets the status `failed`.

    >>> batch = Batch(1, {"snr_db": np.zeros(1), "rounds": np.ones(1), "rate": np.ones(1)})
    >>> columns = solve(batch, SweepRequest(Purpose.OUTAGE, most_rounds=1)).columns
    >>> round(float(columns["outage"][0]), 6), columns["status"][0]  # 1 - 1/e
    (0.632121, 'ok')
    """
    if request.purpose is Purpose.OUTAGE:
        rows = np.flatnonzero(~np.isnan(batch.rate))
    else:
        rows = np.arange(len(batch))

    def answer(subset: Batch) -> list[tuple[IntArray, ChunkResult]]:
        return [(group.rows, _answer(group, request)) for group in groups(subset)]

    return answer_rows(batch, rows, _unanswered_columns(batch, request), answer, long=request.long)


def _unanswered_columns(batch: Batch, request: SweepRequest) -> Columns:
    """All columns, as they stay for a row in which the input gives no rate to evaluate."""
    columns: Columns = dict(batch.used)
    for name in request.columns(batch):
        columns[name] = np.full(len(batch), result_column(name).blank)
    columns["status"], columns["message"] = np.empty((2, len(batch)), dtype=object)
    mark(columns, slice(None), Status.INFEASIBLE, _NO_RATE_GIVEN)
    lacks_snr = np.isnan(batch.snr_db)
    columns["message"][lacks_snr] = _NO_SNR_GIVEN
    columns["ltat"][:] = np.where(lacks_snr, np.nan, 0.0)
    return columns


def _answer(group: Group, request: SweepRequest) -> ChunkResult:
    """The result columns of one group."""
    if request.method.exact:
        answer = _by_model(group, request)
    else:
        answer = _by_approximation(group, request)
    if request.link_options.fading.is_tdl:
        answer.columns["message"] += f" {CHANNEL_MESSAGE.format(request.link_options.fading)}"
    if request.details:
        from harqopt.optimizer.sweep.details import details

        mcs = given_mcs(group)
        answer.columns.update(details(group.channel.weakened(mcs.gap_db), mcs.rate))
    return answer


def _by_model(group: Group, request: SweepRequest) -> ChunkResult:
    """Answer by the group's own outage model, which is exact or sampled."""
    if request.purpose is Purpose.OUTAGE:
        mcs = given_mcs(group)
        outage = group.model.outage(group.channel, mcs, Accuracy())
        columns = _columns(group, mcs.rate, outage, mcs)
        certain = group.model.promise.is_kept_by(outage)
    else:
        choice, mcs = best_mcs(group)
        outage = choice.outage
        columns = _columns(group, choice.rate, outage, mcs)
        columns["binding"] = choice.binding
        certain = choice.certain
    if not np.isfinite(columns["ltat"]).all():
        raise ArithmeticError("the outage is not a number.")
    _mark_accuracy(columns, group, request.link_options, mcs, outage, certain)

    if request.purpose is Purpose.OUTAGE:
        warnings = note_undecided(group, outage, columns)
        if request.link_options.real:
            warnings += note_given_candidates(group, columns)
        return ChunkResult(columns, warnings)
    if request.link_options.real:
        note_candidates_left_out(group, columns)
    return ChunkResult(columns)


def best_mcs(group: Group) -> tuple[Choice, Mcs]:
    """The best candidate of the rate set, or without one the best free rate, and how it is sent."""
    batch = group.batch
    if batch.link_options.rate_set:
        from_set = best_candidate(group)
        return from_set, group.mcs(np.arange(len(batch)), from_set.candidate)
    free = best_rate(
        group.channel,
        group.limits,
        model=group.model,
        gap_db=batch.snr_gap_db,
        ranks=group.setup.ranks,
    )
    return free, Mcs.free(free.rate, layers=free.layers)


def _mark_accuracy(
    columns: Columns,
    group: Group,
    link_options: LinkOptions,
    mcs: Mcs,
    outage: Outage,
    certain: BoolArray,
) -> None:
    """Mark the rows that are approximate or inaccurate. Each mark replaces any earlier one."""
    model = group.model
    sent = ~np.isnan(columns["rate"])
    rho_from_speed = sent & group.batch.approximate
    mark(columns, rho_from_speed, Status.APPROXIMATE, _FROM_SPEED)
    if model.sampled and (link_options.real or link_options.fading is not FadingKind.NONE):
        mark(columns, sent, Status.APPROXIMATE, SAMPLED_MESSAGES[link_options.modem])
        columns["message"][rho_from_speed] += f" {_FROM_SPEED}"
    mark(columns, ~certain, Status.INACCURATE, _UNCERTAIN_CHOICE)
    mark(columns, sent & ~model.promise.is_kept_by(outage), Status.INACCURATE, _UNCERTAIN)
    if not link_options.real:
        return
    for row, transport_format in enumerate(mcs.transport_formats()):
        if sent[row]:
            warning = model.modem.channel_warning(group.channel, row, transport_format)
            if not warning:
                warning = model.modem.accuracy_warning(transport_format, group.channel.rounds)
            if warning:
                mark(columns, np.array([row]), Status.INACCURATE, f"Beware: {warning}.")


def _by_approximation(group: Group, request: SweepRequest) -> ChunkResult:
    """Answer by a `--method` other than the exact one."""
    from harqopt.optimizer.approximate.estimates import choose, estimate

    batch, channel, method = group.batch, group.channel, request.method
    doppler = np.where(batch.mobile, batch.doppler_delay[:, None], np.nan)[:, : len(channel.links)]
    if request.purpose is Purpose.OUTAGE:
        mcs = given_mcs(group)
        channel = channel.weakened(mcs.gap_db)
        estimated = estimate(method, channel, mcs.rate, doppler=doppler, harq=group.limits.harq)
    else:
        estimated = choose(
            method,
            channel,
            group.limits,
            request.rate_set,
            allowed=group.eligibility.allowed if request.rate_set else None,
            doppler=doppler,
            snr_gap_db=batch.snr_gap_db,
        )
        if request.rate_set:
            mcs = group.mcs(np.arange(len(batch)), estimated.candidate)
        else:
            mcs = Mcs.free(estimated.rate)
    columns = _columns(group, estimated.rate, estimated.outage, mcs)
    columns |= {"binding": estimated.binding, **estimated.columns}
    columns["status"][~np.isnan(estimated.rate)] = Status.APPROXIMATE.value
    columns["message"][:] = estimated.messages
    return ChunkResult(columns, tuple(estimated.warnings))


def given_mcs(group: Group) -> Mcs:
    """The candidate or the free rate that the input gives for each scenario."""
    batch = group.batch
    if batch.link_options.rate_set:
        return group.mcs(np.arange(len(batch)), batch.candidate)
    (layers,) = group.setup.ranks
    return Mcs.free(batch.rate, batch.snr_gap_db, layers)


def _columns(group: Group, rate: FloatArray, outage: Outage, mcs: Mcs) -> Columns:
    """The columns that every method has, with the status `ok` or `infeasible`."""
    batch = group.batch
    rate_set = batch.link_options.rate_set
    unsent = np.isnan(rate)
    columns = {"rate": rate, **metric_columns(batch, group.limits.harq, rate * mcs.layers, outage)}
    columns[LAYERS_USED] = np.where(unsent, 0, mcs.layers)
    if batch.gives_mbps:
        columns["throughput_mbps"] = columns["ltat"] * batch.megasymbols * mcs.carried_share
    columns["status"], columns["message"] = np.empty((2, len(rate)), dtype=object)
    mark(columns, ~unsent, Status.OK, "")
    mark(columns, unsent, Status.INFEASIBLE, _NO_CANDIDATE if rate_set else _NO_RATE)
    if rate_set:
        columns["snr_gap_db_used"] = np.where(unsent, np.nan, mcs.gap_db)
        columns["block_bits_used"] = np.where(unsent, np.nan, mcs.block_bits)
        columns["rate_index"] = np.where(unsent, -1, rate_set.index[mcs.candidate])
    return columns
