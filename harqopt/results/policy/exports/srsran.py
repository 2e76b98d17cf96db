"""The arrays of srsRAN and OCUDU: uplink thresholds, and the downlink's map from CQI to MCS.

The uplink's lookup gives MCS 0 at or below element 0, and else the last element that the SINR
reaches, by a binary search. So an unused index takes the threshold of the next one in use.
The downlink knows only a CQI, which gets the table's MCS at the least SNR that the CQI can mean.
`stacks` makes a header of both arrays.
"""

from collections.abc import Iterator

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.results.policy.exports.c_comments import comment, row_texts
from harqopt.results.policy.promise import Promise
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.safe_sides import holds_at_higher_snrs
from harqopt.results.policy.table import NO_RATE, STEPS_PER_DB, PolicyTable
from harqopt.scenarios.link.direction import Direction
from harqopt.scenarios.rates.load import load_rate_set

# Each rate set has an array of this name and size. Transform precoding takes the first 28 elements.
UPLINK_ARRAYS = {
    "nr-mcs-64qam": ("ul_snr_mcs_table", 29),
    "nr-mcs-256qam": ("ul_snr_256qam_mcs_table", 28),
    "nr-mcs-64qam-lowse": ("ul_snr_qam64_lowse_mcs_table", 29),
    "nr-mcs-tp-64qam": ("ul_snr_mcs_table", 29),
    "nr-mcs-tp-64qam-lowse": ("ul_snr_qam64_lowse_mcs_table", 29),
}
# The downlink's array has a row for each of these rate sets, whose CQIs are from the table named.
DOWNLINK_ROWS = {
    "nr-mcs-64qam": "nr-cqi-64qam",
    "nr-mcs-256qam": "nr-cqi-256qam",
    "nr-mcs-64qam-lowse": "nr-cqi-64qam-lowse",
}
# The indices above the last one in use get this threshold, which no SINR reaches.
NEVER_DB = 1e9

_UPLINK = """\
#include <array>

{comment}
[[maybe_unused]] static const std::array<double, {size}> {name} = {{{{
{rows}
}}}};
"""
_DOWNLINK = """
{comment}
[[maybe_unused]] static const int cqi_to_mcs_table[3][16] = {{
{rows}
}};
"""


def arrays(
    policy: PolicyRecord, table: PolicyTable, direction: Direction | None
) -> tuple[str, list[Note]]:
    """The C++ source for an ascending table, and notes on its use."""
    rounds = max(scenario.propagation.rounds for scenario in table.scenarios)
    notes = [
        Note.caveat(
            "Turn srsRAN's outer loops off: they add up to 5 dB or 4 CQI steps, which voids the "
            f"promise. Allow at least {counted(rounds - 1, 'retransmission')}."
        ),
        *_on_the_sinr(policy, table),
    ]
    if policy.rate_set.name not in DOWNLINK_ROWS:
        notes.append(
            Note.caveat(
                "The array also serves terminals without transform precoding, whose MCS table "
                "differs: it suits a cell that uses transform precoding throughout."
            )
        )
        return _uplink(policy, table), notes
    if direction is Direction.UPLINK:
        return _uplink(policy, table), notes
    if table.relayed:
        notes.append(
            Note.finding(
                "There is no downlink array: a CQI gives only a least SNR, and with a relay an MCS "
                "can break the limits at a higher one. Build the policy without the relay."
            )
        )
        return _uplink(policy, table), notes
    if "harmonic" in _report_averages(table):
        notes.append(
            Note.finding(
                "There is no downlink array: a CQI gives a least value of the log average of the "
                "SINR, and the harmonic average can lie below that. For the downlink, build a "
                "policy with --report-average log."
            )
        )
        return _uplink(policy, table), notes
    if not all(holds_at_higher_snrs(scenario, policy.rate_set) for scenario in table.scenarios):
        notes.append(
            Note.caveat(
                "A CQI gives only a least SNR, so the downlink takes its MCS to stay safe at "
                "higher reports. That is not proved for this modem: check those MCSs with harqopt "
                "outage."
            )
        )
    if policy.promise is Promise.AVERAGE:
        notes.append(
            Note.caveat(
                "A CQI's least SNR is not one of the table's reports, so a downlink row takes a "
                "lower MCS, and the promise is not for it."
            )
        )
    index, _ = table.lookup(cqi_snr_db(policy.rate_set.name))
    # The table ascends, so the CQIs without a rate are the lowest ones.
    if last_cqi := int(np.count_nonzero(index == NO_RATE)):
        text = f"Nor does it hold in the downlink up to CQI {last_cqi}, which gets MCS 0."
        # This text continues the last note of `stacks._caveats`, so it must come right after it.
        notes.insert(0, Note.caveat(text))
    if direction is Direction.DOWNLINK:
        return _downlink(policy, index), notes
    return _uplink(policy, table) + _downlink(policy, index), notes


def _report_averages(table: PolicyTable) -> set[str]:
    """How the table's reports average over the band and the layers; empty if they do not."""
    models = (scenario.propagation for scenario in table.scenarios)
    return {model.report_average for model in models if model.averages_its_report}


def _on_the_sinr(policy: PolicyRecord, table: PolicyTable) -> Iterator[Note]:
    """Warnings where the table's axis is not the harmonic average after the equaliser."""
    antennas = max(scenario.propagation.rx_antennas for scenario in table.scenarios)
    if not policy.on_reports and antennas > 1:
        yield Note.caveat(
            "The thresholds are on the SNR at one antenna, but srsRAN's SINR and the CQI are those "
            f"after the equaliser. With {antennas} antennas they are up to "
            f"{10 * np.log10(antennas):.1f} dB higher, so even their average can break the limits.",
            warns=True,
        )
    averages = _report_averages(table)
    if averages and "harmonic" not in averages:
        yield Note.caveat(
            f"The thresholds are on the {' or '.join(sorted(averages))} average of the SINR, but "
            "srsRAN's uplink looks up the harmonic one. That is lower, which costs throughput, and "
            "the promise is not for it. For the uplink, build with --report-average harmonic.",
            warns=True,
        )


def cqi_snr_db(rate_set: str) -> FloatArray:
    """The least SNR behind each CQI from 1: that at which capacity equals the CQI's rate.

    A terminal reports a CQI only if it would decode that rate, which no receiver does below this
    SNR. How much more it needs is up to its maker, so any higher figure could break the promise.
    """
    rate = load_rate_set(DOWNLINK_ROWS[rate_set]).rate
    return np.asarray(10 * np.log10(np.expm1(np.log(2) * rate)))


def _uplink(policy: PolicyRecord, table: PolicyTable) -> str:
    """The source of the uplink's array, with a threshold in dB for each MCS."""
    name, size = UPLINK_ARRAYS[policy.rate_set.name]
    used = table.first_intervals()
    texts = row_texts(policy, table)
    lines = []
    for index in range(size):
        from_here_db = [row.min_snr_db for row in used.values() if row.rate_index >= index]
        least_db = min(from_here_db, default=NEVER_DB)
        remark = texts[used[index]] if index in used else "unused"
        if index == 0 and index not in used:
            # Element 0 must lie below the first threshold, or that SINR itself would give MCS 0.
            least_db -= 1 / STEPS_PER_DB
            remark = "only for want of a rate"
        number = "1e9" if least_db == NEVER_DB else f"{least_db:.1f}"
        lines.append(f"    {number:>5}, /* MCS {index:2}: {remark} */")
    kind = "reported SINR" if policy.on_reports else "mean SINR"
    about = (
        f"For lib/scheduler/support/mcs_calculator.cpp. Uplink: the least {kind} of each MCS in "
        "dB, inclusive. Of equal values the highest index wins, and no SINR reaches 1e9."
    )
    return _UPLINK.format(comment=comment([about]), size=size, name=name, rows="\n".join(lines))


def _downlink(policy: PolicyRecord, index: IntArray) -> str:
    """The source of the downlink's array. `index` is the policy's choice for each CQI from 1."""
    lines = []
    for name, cqis in DOWNLINK_ROWS.items():
        if name == policy.rate_set.name:
            row = index
            source = "this policy"
        else:
            row = _of_equal_rate(name, cqis)
            source = "by equal rate, as the stack has it; no promise"
        # Only CQI 0 may go without an MCS. Any other that has no rate gets MCS 0.
        mcs_by_cqi = [NO_RATE, *np.maximum(row, 0).tolist()]
        cells = ", ".join(f"{mcs:2}" for mcs in mcs_by_cqi)
        lines += [f"    /* {name}: {source} */", f"    {{{cells}}},"]
    snrs = ", ".join(f"{snr_db:.1f}" for snr_db in cqi_snr_db(policy.rate_set.name))
    about = (
        "Downlink: the MCS for each CQI; CQI 0 gives none. A CQI stands for the least SNR at which "
        f"any receiver could decode its rate, by capacity. From CQI 1, in dB: {snrs}."
    )
    return _DOWNLINK.format(comment=comment([about]), rows="\n".join(lines))


def _of_equal_rate(rate_set: str, cqis: str) -> IntArray:
    """For each CQI, the highest MCS whose rate is not above its own."""
    rates = load_rate_set(rate_set)
    fits = rates.rate <= load_rate_set(cqis).rate[:, None]
    return np.asarray(np.where(fits, rates.index, NO_RATE).max(axis=1))
