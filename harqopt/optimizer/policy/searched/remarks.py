"""What to tell the user of searched tables. `policy.remarks` adds these to the usual notes."""

from collections.abc import Iterator

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.results.policy import Policy, PolicyTable
from harqopt.results.policy.scenario import fields_text

# The gains of up to this many tables get a note each. Of more, the least and the most do.
MAX_GAIN_NOTES = 4


def on_the_search(policy: Policy) -> Iterator[Note]:
    """What each table gains over the plain one."""
    tables = [table for table in policy.tables if table.gain and table.gain.ltat > 0]
    if len(tables) > MAX_GAIN_NOTES:
        yield Note.finding(
            f"Of {counted(len(tables), 'table')}, these gain the least and the most:"
        )
        tables = [min(tables, key=_ratio), max(tables, key=_ratio)]
    for table in tables:
        yield Note.finding(_gain_text(table))


def _ratio(table: PolicyTable) -> float:
    """The plain table's LTAT is put above, since it may be 0. The sign restores the order."""
    assert table.gain is not None
    return -table.gain.plain_ltat / table.gain.ltat


def _gain_text(table: PolicyTable) -> str:
    gain = table.gain
    assert gain is not None
    which = f" ({fields_text(table.fields)})" if table.fields else ""
    low_db, high_db = table.span_db
    carried = (
        f"From {low_db:g} to {high_db:g} dB the table{which} carries {gain.ltat:.4g} bit/s/Hz on "
        "average"
    )
    plain = f"the plain table with {fields_text(gain.plain_fields)}"
    if gain.plain_ltat == 0:
        return f"{carried}, where {plain} has no rate."
    share = gain.ltat / gain.plain_ltat - 1
    compared = f"{abs(share):.1%} {'more' if share >= 0 else 'less'} than"
    if share == 0:
        compared = "as much as"
    text = f"{carried}, {compared} {plain} ({gain.plain_ltat:.4g})."
    if not gain.plain_keeps_limits:
        text += " That table does not keep the study's further limits."
    return text
