"""Why a demand is infeasible, in words for the column `message`.

`ruled_out` has what no SNR can change, and spares those scenarios the search. `short_at_the_top`
has what is still amiss at the highest SNR that the model covers.
"""

from collections.abc import Iterator

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.model import Accuracy
from harqopt.optimizer.budget.service import Service
from harqopt.optimizer.sweep.solve import given_mcs
from harqopt.scenarios.fields import MAX_LINK_DB, MIN_LINK_DB
from harqopt.scenarios.link.options import FadingKind

_NO_RATE_GIVEN = "The input has no rate here, so no SNR is sought."
_NO_RATE = "no rate meets the limits"
_WIDE_GAINS = (
    f"The gains and powers span more than the model's range, {MIN_LINK_DB:g} to {MAX_LINK_DB:g} "
    "dB. Bring them closer together."
)
_ONE_ROUND = (
    "max_mean_rounds = 1 allows no retransmission, but under fading some packets need one at any "
    "SNR. Raise it, or give rounds = 1."
)
_NO_FIT = (
    "a round needs more resource elements than a slot has. Give a smaller block_bits or fewer "
    "prbs, or a wider carrier."
)


def ruled_out(service: Service) -> dict[int, str]:
    """The scenarios whose demand cannot be met whatever the SNR, each with the first reason."""
    reasons: dict[int, str] = {}
    for rows, reason in _fixed_reasons(service):
        reasons = dict.fromkeys(np.flatnonzero(rows).tolist(), reason) | reasons
    return _beyond_the_top_rate(service) | reasons


def _fades(service: Service) -> BoolArray:
    """The scenarios in which a first round may fail at any SNR. A fresh report may prevent that."""
    group = service.group
    return ~group.batch.has("report_snr_db") & (group.setup.fading is not FadingKind.NONE)


def _fixed_reasons(service: Service) -> Iterator[tuple[BoolArray, str]]:
    group, batch = service.group, service.group.batch
    has_rate_set = batch.link_options.rate_set is not None
    if service.rate_is_given:
        yield np.isnan(batch.rate), _NO_RATE_GIVEN
        yield batch.rate > group.limits.rate, "The rate is above max_rate. Change one of the two."
    if service.rate_is_given and has_rate_set:
        is_above = batch.value("rate_index") > batch.value("max_rate_index")
        yield is_above, "The rate_index is above max_rate_index. Change one of the two."
        fits = group.eligibility.fitting[np.arange(len(batch)), batch.candidate]
        yield ~fits, f"The rate does not fit the carrier: {_NO_FIT}"
    elif has_rate_set:
        fits = np.asarray(group.eligibility.fitting.any(axis=1))
        yield ~fits, f"No rate of the set fits the carrier: {_NO_FIT}"
        yield (
            ~np.asarray(group.eligibility.allowed.any(axis=1)),
            "max_rate or max_rate_index allows no rate of the set that can be sent. Raise it.",
        )
    least_db, most_db = service.range_db
    yield least_db > most_db, _WIDE_GAINS
    yield (group.limits.mean_rounds <= 1) & (batch.rounds > 1) & _fades(service), _ONE_ROUND


def _beyond_the_top_rate(service: Service) -> dict[int, str]:
    """The scenarios that demand more than their highest rate carries, even if no round fails."""
    group, batch = service.group, service.group.batch
    rows = np.arange(len(service))
    if service.rate_is_given:
        mcs = given_mcs(group)
        top_rate, demand = mcs.total_rate, service.demand(rows, mcs)
        what, remedy = "the given rate", "give a higher rate"
    elif service.rate_is_free:
        top_rate, demand = group.limits.rate * batch.most_layers, service.demand(rows)
        what, remedy = "max_rate", "raise max_rate"
    else:
        highest = np.where(group.eligibility.allowed, group.candidates.total_rate, 0).argmax(axis=1)
        mcs = group.mcs(rows, highest)
        top_rate, demand = mcs.total_rate, service.demand(rows, mcs)
        what, remedy = "the highest rate allowed", "allow higher rates or more layers"
    is_beyond = (demand > top_rate) | ((demand == top_rate) & _fades(service))
    return {
        row: f"The demand is {_amount(service, row, demand, demand[row])}, but {what} carries "
        f"{_amount(service, row, demand, top_rate[row])} even if no round fails. Lower the demand, "
        f"or {remedy}."
        for row in np.flatnonzero(is_beyond).tolist()
    }


def _amount(service: Service, row: int, demand: FloatArray, ltat: float) -> str:
    """A throughput in the unit of the row's demand, or of the higher of its two."""
    batch = service.group.batch
    if batch.value("min_ltat")[row] == demand[row]:
        return f"{ltat:.5g} bit/s/Hz"
    return f"{batch.value('min_throughput_mbps')[row] * ltat / demand[row]:.5g} Mbit/s"


def short_at_the_top(service: Service, rows: IntArray) -> dict[int, str]:
    """What each of the scenarios `rows` lacks at the top of its range."""
    if not len(rows):
        return {}
    most_db = service.range_db[1][rows]
    trial = service.best(rows, most_db)
    faults = [
        f"the throughput is {1 / share:.2%} of the demand" if share > 1 else _NO_RATE
        for share in trial.demand_share
    ]
    if service.rate_is_given:
        for position, fault in _broken_limits(service, rows, most_db):
            faults[position] = fault
    return {
        row: f"Even at {snr_db:g} dB, where the model's range ends, {fault}. Relax the demand or "
        "the limits, or allow more rounds."
        for row, snr_db, fault in zip(rows.tolist(), most_db, faults, strict=True)
    }


def _broken_limits(
    service: Service, rows: IntArray, snr_db: FloatArray
) -> Iterator[tuple[int, str]]:
    """The positions in `rows` at which the given rate may break a limit, and which one."""
    group = service.at(rows, snr_db)
    outage = group.model.outage(group.channel, given_mcs(group), Accuracy())
    highest, limits = outage.probability + outage.error, group.limits
    for name, values, limit in (
        ("max_mean_rounds", limits.harq.mean_rounds(highest), limits.mean_rounds),
        ("first_outage_target", highest[:, 0], limits.first_outage),
        ("outage_target", limits.harq.loss(highest), limits.outage),
    ):
        for position in np.flatnonzero(values > limit).tolist():
            yield (
                position,
                f"{name} = {limit[position]:g} is missed, with up to {values[position]:.4g}",
            )
