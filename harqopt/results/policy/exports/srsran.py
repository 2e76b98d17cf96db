"""The arrays of srsRAN and OCUDU: the uplink's thresholds, and which arrays a header gets.

The uplink's lookup gives MCS 0 at or below element 0, and else the last element that the SINR
reaches, by a binary search. So an unused index takes the threshold of the next one in use.
`srsran_downlink` has the map from CQI to MCS, and `stacks` makes a header of either or both.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.results.policy.exports import srsran_downlink as downlink
from harqopt.results.policy.exports.arrays import ArrayRequest, Arrays
from harqopt.results.policy.exports.c_comments import comment, row_texts
from harqopt.results.policy.exports.cqi_scale import CqiScale
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.table import STEPS_PER_DB, PolicyTable
from harqopt.scenarios.link.direction import Direction
from harqopt.scenarios.tables.dicts import TableSource

# Each rate set has an array of this name and size. Transform precoding takes the first 28 elements.
UPLINK_ARRAYS = {
    "nr-mcs-64qam": ("ul_snr_mcs_table", 29),
    "nr-mcs-256qam": ("ul_snr_256qam_mcs_table", 28),
    "nr-mcs-64qam-lowse": ("ul_snr_qam64_lowse_mcs_table", 29),
    "nr-mcs-tp-64qam": ("ul_snr_mcs_table", 29),
    "nr-mcs-tp-64qam-lowse": ("ul_snr_qam64_lowse_mcs_table", 29),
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


def arrays(request: ArrayRequest) -> Arrays:
    """The C++ source of the arrays that are asked for.

    Raises:
        InputError: for the downlink of a table in which a CQI cannot be looked up.
    """
    policy, table = request.policy, request.table
    if request.direction is Direction.UPLINK:
        return Arrays(_uplink(policy, table), tuple(_on_the_uplink(policy, table)))
    if request.direction is Direction.DOWNLINK:
        return _downlink_alone(policy, table, request.cqi_thresholds)
    return _both_directions(policy, table)


def _downlink_alone(
    policy: PolicyRecord, table: PolicyTable, cqi_thresholds: TableSource | None
) -> Arrays:
    """The downlink's array, with each CQI read by the user's thresholds or else by the modem."""
    if reason := downlink.no_downlink(policy, table):
        raise InputError(reason)
    if cqi_thresholds is None:
        scale = CqiScale.by_modem(policy, table)
    else:
        scale = CqiScale.given(cqi_thresholds)
    notes = (
        *downlink.on_the_lowest_cqis(table, scale),
        *scale.notes,
        *downlink.on_the_row(policy, table, scale),
        *downlink.on_the_least_snr(policy, table),
        *_on_the_antennas(policy, table),
    )
    return Arrays(downlink.source_alone(policy, table, scale), notes, scale.file_notes)


def _both_directions(policy: PolicyRecord, table: PolicyTable) -> Arrays:
    """The uplink's array, and the downlink's by capacity if the table can fill it."""
    rounds = max(scenario.propagation.rounds for scenario in table.scenarios)
    notes = (
        Note.caveat(
            "Turn srsRAN's outer loops off: they add up to 5 dB or 4 CQI steps, which voids the "
            f"promise. Allow at least {counted(rounds - 1, 'retransmission')}."
        ),
        *_on_the_uplink(policy, table),
    )
    source = _uplink(policy, table)
    if policy.rate_set.name not in downlink.DOWNLINK_ROWS:
        return Arrays(source, notes)
    if reason := downlink.no_downlink(policy, table):
        return Arrays(source, (*notes, Note.finding(reason)))
    scale = CqiScale.by_capacity(policy)
    return Arrays(
        source + downlink.source_beside_the_uplink(policy, table, scale),
        (
            *downlink.on_the_lowest_cqis(table, scale),
            *notes,
            *downlink.on_the_least_snr(policy, table),
        ),
        tuple(downlink.on_the_cap(table, scale)),
    )


def _on_the_antennas(policy: PolicyRecord, table: PolicyTable) -> Iterator[Note]:
    """A warning where the table's axis is the SNR before the equaliser."""
    antennas = max(scenario.propagation.rx_antennas for scenario in table.scenarios)
    if not policy.on_reports and antennas > 1:
        yield Note.caveat(
            "The thresholds are on the SNR at one antenna, but srsRAN's SINR and the CQI are those "
            f"after the equaliser. With {antennas} antennas they are up to "
            f"{10 * np.log10(antennas):.1f} dB higher, so even their average can break the limits.",
            warns=True,
        )


def _on_the_uplink(policy: PolicyRecord, table: PolicyTable) -> Iterator[Note]:
    """Where the uplink looks up another SINR than the table's, or serves other terminals."""
    yield from _on_the_antennas(policy, table)
    averages = table.report_averages
    if averages and "harmonic" not in averages:
        yield Note.caveat(
            f"The thresholds are on the {' or '.join(sorted(averages))} average of the SINR, but "
            "srsRAN's uplink looks up the harmonic one. That is lower, which costs throughput, and "
            "the promise is not for it. For the uplink, build with --report-average harmonic.",
            warns=True,
        )
    if policy.rate_set.name not in downlink.DOWNLINK_ROWS:
        yield Note.caveat(
            "The array also serves terminals without transform precoding, whose MCS table "
            "differs: it suits a cell that uses transform precoding throughout."
        )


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
