"""srsRAN's map from CQI to MCS, of which a policy fills the row of its rate set.

The stack adds its outer loop's offset to the reported CQI, interpolates linearly between the two
entries around the sum, and rounds down. A report is a whole number, so with the loop off the MCS
is the entry itself. `cqi_scale` says which SNR a CQI stands for.
"""

from collections.abc import Iterator

import numpy as np

from harqopt._arrays import IntArray
from harqopt._notes import Note
from harqopt.results.policy.exports.c_comments import comment
from harqopt.results.policy.exports.cqi_scale import CqiScale
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.safe_sides import holds_at_higher_snrs
from harqopt.results.policy.table import NO_RATE, PolicyTable
from harqopt.results.policy.terms.promise import Promise
from harqopt.scenarios.rates.load import load_rate_set

# The array has a row for each of these rate sets, whose CQIs are from the table named.
DOWNLINK_ROWS = {
    "nr-mcs-64qam": "nr-cqi-64qam",
    "nr-mcs-256qam": "nr-cqi-256qam",
    "nr-mcs-64qam-lowse": "nr-cqi-64qam-lowse",
}
# At an MCS of more bits per symbol than this, the stack gives the PDCCH its fewest CCEs.
_QPSK_BITS = 2

_BESIDE_THE_UPLINK = """
{comment}
[[maybe_unused]] static const int cqi_to_mcs_table[3][16] = {{
{rows}
}};
"""
# The stack has one array for all MCS tables, so the headers of two of them have to share it.
_ALONE = """\
{comment}
#ifndef HARQOPT_CQI_TO_MCS_TABLE
#define HARQOPT_CQI_TO_MCS_TABLE
[[maybe_unused]] static constexpr int cqi_to_mcs_table[3][16] = {{
{rows}
}};
#else
/* The header of another MCS table came first. Its rows are kept, but for this policy's. */
static constexpr int harqopt_cqi_row_{row}[] = {own_cells};
[[maybe_unused]] static constexpr const int* harqopt_cqi_rows_{row}[] = {{
    {joined}}};
#undef cqi_to_mcs_table
#define cqi_to_mcs_table harqopt_cqi_rows_{row}
#endif

#ifdef HARQOPT_HAS_CQI_ROW_{row}
#error "Two headers give the downlink of {rate_set}. Include one of them."
#endif
#define HARQOPT_HAS_CQI_ROW_{row}
"""


def no_downlink(policy: PolicyRecord, table: PolicyTable) -> str | None:
    """Why a CQI cannot be looked up in the table, with the remedy; None if it can."""
    if policy.rate_set.name not in DOWNLINK_ROWS:
        return (
            f"There is no downlink array: {policy.rate_set.name} is for transform precoding, which "
            f"only the uplink has. Build the policy with --rate-set {' or '.join(DOWNLINK_ROWS)}."
        )
    if table.relayed:
        return (
            "There is no downlink array: a CQI gives only a least SNR, and with a relay an MCS "
            "can break the limits at a higher one. Build the policy without the relay."
        )
    if "harmonic" in table.report_averages:
        return (
            "There is no downlink array: a CQI gives a least value of the log average of the "
            "SINR, and the harmonic average can lie below that. For the downlink, build a "
            "policy with --report-average log."
        )
    return None


def source_alone(policy: PolicyRecord, table: PolicyTable, scale: CqiScale) -> str:
    """The array as a header of its own, which compiles beside those of the other MCS tables."""
    index = scale.indices(table)
    own_row = list(DOWNLINK_ROWS).index(policy.rate_set.name)
    joined = [f"cqi_to_mcs_table[{row}]" for row in range(len(DOWNLINK_ROWS))]
    joined[own_row] = f"harqopt_cqi_row_{own_row}"
    return _ALONE.format(
        comment=comment([f"For lib/scheduler/support/mcs_calculator.cpp. {_about(scale)}"]),
        rows=_rows(policy, index),
        row=own_row,
        own_cells=_cells(index),
        joined=", ".join(joined),
        rate_set=policy.rate_set.name,
    )


def source_beside_the_uplink(policy: PolicyRecord, table: PolicyTable, scale: CqiScale) -> str:
    """The array as the second part of a header for both directions."""
    rows = _rows(policy, scale.indices(table))
    return _BESIDE_THE_UPLINK.format(comment=comment([_about(scale)]), rows=rows)


def _about(scale: CqiScale) -> str:
    snrs = ", ".join(f"{snr_db:.1f}" for snr_db in scale.snr_db)
    return (
        "Downlink: the MCS for each CQI; CQI 0 gives none. A CQI stands for "
        f"{scale.meaning}. From CQI 1, in dB: {snrs}."
    )


def _rows(policy: PolicyRecord, index: IntArray) -> str:
    """The lines of the array. `index` is the policy's choice for each CQI from 1."""
    lines = []
    for name in DOWNLINK_ROWS:
        if name == policy.rate_set.name:
            row = index
            source = "this policy"
        else:
            row = of_equal_rate(name)
            source = "by equal rate, as the stack has it; no promise"
        lines += [f"    /* {name}: {source} */", f"    {_cells(row)},"]
    return "\n".join(lines)


def _cells(index: IntArray) -> str:
    """One row in braces, from CQI 0, which alone may go without an MCS."""
    return "{" + ", ".join(f"{mcs:2}" for mcs in [NO_RATE, *_sent(index).tolist()]) + "}"


def _sent(index: IntArray) -> IntArray:
    """The MCS of each CQI from 1. One that has no rate gets MCS 0."""
    return np.maximum(index, 0)


def of_equal_rate(rate_set: str) -> IntArray:
    """For each CQI, the highest MCS whose rate is not above its own."""
    rates = load_rate_set(rate_set)
    fits = rates.rate <= load_rate_set(DOWNLINK_ROWS[rate_set]).rate[:, None]
    return np.asarray(np.where(fits, rates.index, NO_RATE).max(axis=1))


def on_the_lowest_cqis(table: PolicyTable, scale: CqiScale) -> Iterator[Note]:
    """A note on CQIs without a rate. It continues the last of `stacks._caveats`."""
    # The table ascends, so the CQIs without a rate are the lowest ones.
    if last_cqi := int(np.count_nonzero(scale.indices(table) == NO_RATE)):
        yield Note.caveat(
            f"Nor does it hold in the downlink up to CQI {last_cqi}, which gets MCS 0."
        )


def on_the_least_snr(policy: PolicyRecord, table: PolicyTable) -> Iterator[Note]:
    """What follows from looking up a CQI's least SNR, where the true one may be higher."""
    if not all(holds_at_higher_snrs(scenario, policy.rate_set) for scenario in table.scenarios):
        yield Note.caveat(
            "A CQI gives only a least SNR, so the downlink takes its MCS to stay safe at "
            "higher reports. That is not proved for this modem: check those MCSs with harqopt "
            "outage."
        )
    if policy.promise is Promise.AVERAGE:
        yield Note.caveat(
            "A CQI's least SNR is not one of the table's reports, so a downlink row takes a "
            "lower MCS, and the promise is not for it."
        )


def on_the_row(policy: PolicyRecord, table: PolicyTable, scale: CqiScale) -> Iterator[Note]:
    """How high the row reaches, and what else the stack makes of it."""
    sent = _sent(scale.indices(table))
    text = f"The downlink reaches MCS {sent[-1]}: CQI 15 stands for {scale.snr_db[-1]:.1f} dB"
    top = table.first_intervals()[table.intervals[-1].rate_index]
    if sent[-1] < top.rate_index:
        text += f", and the table's highest, MCS {top.rate_index}, needs {top.min_snr_db:g} dB."
        yield Note.finding(text)
    else:
        yield Note.reading(f"{text}, and the table has no higher MCS.")

    if widest_step := int(np.diff(sent).max()):
        yield Note.assumption(
            "With its outer loop off, srsRAN sends these very entries. With it on, it interpolates "
            f"between them and rounds down, so that an offset of {1 / widest_step:.2g} CQI already "
            "raises an MCS above the table's."
        )

    rates = policy.rate_set
    stock = _sent(of_equal_rate(rates.name))
    stock_is_qpsk = load_rate_set(rates.name).orders[stock] <= _QPSK_BITS
    if raised := (np.flatnonzero(stock_is_qpsk & (sent > stock)) + 1).tolist():
        yield Note.caveat(
            f"At CQI {', '.join(map(str, raised))} the row is above the stack's own. srsRAN picks "
            "the PDCCH's aggregation level by it too, so those grants may get fewer CCEs, and the "
            "promise does not count grants that are missed."
        )


def on_the_cap(table: PolicyTable, by_capacity: CqiScale) -> Iterator[Note]:
    """A warning if the row of a header for both directions stops below the table's highest MCS."""
    highest = table.intervals[-1].rate_index
    reached = _sent(by_capacity.indices(table))[-1]
    if reached < highest:
        yield Note.caveat(
            f"This header caps the downlink at MCS {reached}, though the table goes up to MCS "
            f"{highest}: it takes each CQI for the capacity SNR of its rate. Export it with "
            "--direction downlink, which reads CQIs by the modem or by --cqi-thresholds, or with "
            "--direction uplink, which leaves the downlink as it is.",
            warns=True,
        )
