"""OpenAirInterface's array of thresholds, which `stacks` makes a header of.

Its scheduler scans down from MCS 28 to the first element that the SINR reaches, and else gives 0.
So an index that the table does not use gets a threshold that is out of reach. Both directions read
this one array, each with an SNR of its own, so a direction changes only the notes.
"""

from collections.abc import Iterator

from harqopt._notes import Note
from harqopt.results.policy.exports.arrays import ArrayRequest, Arrays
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
# The uplink's average gives the last PUSCH this weight.
_NEWEST_WEIGHT = 0.025

_ARRAY = """\
{comment}
#ifdef __GNUC__
__attribute__((unused))
#endif
static const int SINRx10_MCS_mapping[{count}] = {{
{rows}
}};
"""


def arrays(request: ArrayRequest) -> Arrays:
    """The C source of the array, with the notes for the direction that is asked for."""
    policy, table = request.policy, request.table
    source = _source(policy, table)
    if request.direction is Direction.DOWNLINK:
        return Arrays(source, (_on_the_downlink(), *_on_the_layers(table)))
    notes = (
        *_on_the_snr(policy, table),
        *_on_the_layers(table),
        *_on_the_rounds(table, request.direction),
    )
    if request.direction is Direction.UPLINK:
        return Arrays(source, (_on_the_average(policy), *notes))
    return Arrays(source, notes, (_on_the_average(policy),))


def _source(policy: PolicyRecord, table: PolicyTable) -> str:
    """The array, with a threshold in tenths of a dB for each MCS."""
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
    return _ARRAY.format(comment=comment([about]), count=SIZE, rows="\n".join(lines))


def _on_the_average(policy: PolicyRecord) -> Note:
    """What the uplink's average over time does to the table's promise."""
    fact = (
        "OAI's uplink looks up a slow average, in dB, of about the last "
        f"{1 / _NEWEST_WEIGHT:.0f} PUSCHs"
    )
    if policy.on_reports:
        return Note.caveat(
            f"This table is on reports, but {fact}. That hides the fades that the table counts on "
            "seeing, so the promise does not hold. Build a table on the mean, without "
            "--report-snr-db, or feed the array each PUSCH's own SNR.",
            warns=True,
        )
    return Note.caveat(
        f"{fact}, and not the last report, so a table on the mean suits it. Over many fades that "
        "average lies below the mean, which costs throughput; over few it can lie above, and the "
        "promise is not for that."
    )


def _on_the_downlink() -> Note:
    return Note.caveat(
        "OAI's downlink takes from this array only a cap on the MCS, when a terminal reports the "
        "SINR of an SSB. Its own loop chooses below that cap, so the promise is not for the MCS "
        "that is sent. An uplink with one round reads the same array.",
        warns=True,
    )


def _on_the_layers(table: PolicyTable) -> Iterator[Note]:
    """A warning for each number of layers for which OAI shifts the thresholds."""
    layers = {scenario.propagation.layers for scenario in table.scenarios}
    for count in sorted(layers.intersection(_LAYER_OFFSETS_DB)):
        yield Note.caveat(
            f"These thresholds allow for {count} layers already, but get_mcs_from_SINRx10 adds "
            f"{_LAYER_OFFSETS_DB[count]} dB for them. Remove that offset, or every MCS starts "
            "so much later.",
            warns=True,
        )


def _on_the_rounds(table: PolicyTable, direction: Direction | None) -> Iterator[Note]:
    """A note for a table with HARQ, under which the uplink does not read the array."""
    rounds = min(scenario.propagation.rounds for scenario in table.scenarios)
    if rounds > 1:
        yield Note.caveat(
            f"The table counts on {rounds} rounds, but OAI's uplink uses this array only with "
            "HARQ off: for that, build it with --rounds 1. In the downlink it caps the MCS "
            "after a SINR report.",
            warns=direction is Direction.UPLINK,
        )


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
