"""OpenAirInterface's array of thresholds, which `stacks` makes a header of.

Its scheduler scans down from MCS 28 to the first element that the SINR reaches, and else gives 0.
So an index that the table does not use gets a threshold that is out of reach.
"""

from collections.abc import Iterator

from harqopt._notes import Note
from harqopt.results.policy.exports.c_comments import comment, row_texts
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.table import STEPS_PER_DB, PolicyTable
from harqopt.scenarios.link.direction import Direction

# OAI has the array for this rate set only.
RATE_SETS = ("nr-mcs-64qam",)
# The array has an element for each MCS from 0 to 28.
SIZE = 29
# No SINR reaches this, and the offset that OAI adds for several layers cannot overflow it.
UNUSED = 32767
# OAI adds this to every threshold, by the number of layers.
_LAYER_OFFSETS_DB = {2: 4, 4: 7}

_ARRAY = """\
{comment}
#ifdef __GNUC__
__attribute__((unused))
#endif
static const int SINRx10_MCS_mapping[{count}] = {{
{rows}
}};
"""


def arrays(
    policy: PolicyRecord, table: PolicyTable, direction: Direction | None
) -> tuple[str, list[Note]]:
    """The C source for an ascending table, and notes on its use."""
    used = table.first_intervals()
    texts = row_texts(policy, table)
    lines = []
    for index in range(SIZE):
        row = used.get(index)
        tenths = round(row.min_snr_db * STEPS_PER_DB) if row else UNUSED
        remark = texts[row] if row else "unused"
        lines.append(f"    {tenths:5}, /* MCS {index:2}: {remark} */")
    kind = "reported SINR" if policy.on_reports else "mean SINR"
    layers = {scenario.propagation.layers for scenario in table.scenarios}
    is_for = "is for one layer:" if layers == {1} else "allows for its layers, yet"
    about = (
        f"For gNB_scheduler_primitives.c: the least {kind} of each MCS, inclusive, in tenths of a "
        f"dB; {UNUSED} disables an index. The table {is_for} OAI adds 4 dB for two and "
        "7 dB for four."
    )
    notes = list(_on_the_snr(policy, table))
    for count in sorted(layers.intersection(_LAYER_OFFSETS_DB)):
        notes.append(
            Note.caveat(
                f"These thresholds allow for {count} layers already, but get_mcs_from_SINRx10 adds "
                f"{_LAYER_OFFSETS_DB[count]} dB for them. Remove that offset, or every MCS starts "
                "so much later.",
                warns=True,
            )
        )
    rounds = min(scenario.propagation.rounds for scenario in table.scenarios)
    if rounds > 1:
        notes.append(
            Note.caveat(
                f"The table counts on {rounds} rounds, but OAI's uplink uses this array only with "
                "HARQ off: for that, build it with --rounds 1. In the downlink it caps the MCS "
                "after a SINR report."
            )
        )
    return _ARRAY.format(comment=comment([about]), count=SIZE, rows="\n".join(lines)), notes


def _on_the_snr(policy: PolicyRecord, table: PolicyTable) -> Iterator[Note]:
    """A warning where a report is not what OAI's uplink measures: the power over the noise.

    Both are summed over the antennas and the band, so that is the linear average at one antenna.
    """
    if not policy.on_reports:
        return
    models = [scenario.propagation for scenario in table.scenarios]
    if any(model.rx_antennas > 1 for model in models):
        if any(model.layers > 1 or model.report_average != "linear" for model in models):
            effect = "That can be higher, and then breaks the limits."
        else:
            effect = "That is lower by the gain of the antennas, which costs throughput."
        yield Note.caveat(
            "The thresholds are on the SINR after the equaliser, but OAI's uplink looks up the SNR "
            f"at one antenna, before it. {effect} Feed the array that SINR, or build a table on "
            "the mean, whose SNR is per antenna.",
            warns=True,
        )
    elif all(model.averages_its_report and model.report_average != "linear" for model in models):
        yield Note.caveat(
            f"The thresholds are on the {models[0].report_average} average of the SINR, but OAI's "
            "uplink looks up the linear one. That is higher, and can break the limits. Build with "
            "--report-average linear.",
            warns=True,
        )
