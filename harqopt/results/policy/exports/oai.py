"""OpenAirInterface's array of thresholds, which `stacks` makes a header of.

Its scheduler scans down from MCS 28 to the first element that the SINR reaches, and else gives 0.
So an index that the table does not use gets a threshold that is out of reach.
"""

from harqopt._notes import Note
from harqopt.results.policy.exports.c_comments import comment, row_texts
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.table import STEPS_PER_DB, PolicyTable

# OAI has the array for this rate set only.
RATE_SETS = ("nr-mcs-64qam",)
# The array has an element for each MCS from 0 to 28.
SIZE = 29
# No SINR reaches this, and the offset that OAI adds for several layers cannot overflow it.
UNUSED = 32767

_ARRAY = """\
{comment}
#ifdef __GNUC__
__attribute__((unused))
#endif
static const int SINRx10_MCS_mapping[{count}] = {{
{rows}
}};
"""


def arrays(policy: PolicyRecord, table: PolicyTable) -> tuple[str, list[Note]]:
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
    about = (
        f"For gNB_scheduler_primitives.c: the least {kind} of each MCS, inclusive, in tenths of a "
        f"dB; {UNUSED} disables an index. The table is for one layer: OAI adds 4 dB for two and "
        "7 dB for four."
    )
    notes = []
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
