"""A warning of tables that send less as the report rises.

A report that is old enough says little of the channel, or even the opposite: past the first zero of
the Jakes correlation, a peak beside a line of sight foretells a fade. The table then keeps its
limits, but only at that very age and speed. `policy.remarks` passes the warning on.
"""

from collections.abc import Iterator

import numpy as np

from harqopt._notes import Note
from harqopt.results.policy import Interval, Policy, PolicyTable
from harqopt.results.policy.scenario import fields_text
from harqopt.results.policy.table import choice_text
from harqopt.scenarios.fields import MAX_LINK_DB

# A lower rate counts as a fall if it carries less than this share of the LTAT. With HARQ, a table
# may well step down to a rate that carries as much in fewer rounds.
MAX_LTAT_SHARE = 0.95
# A fall must last this long. Sampling noise makes shorter ones beside a threshold.
MIN_FALL_DB = 1.0


def on_falling_tables(policy: Policy) -> Iterator[Note]:
    """A warning that names the first table on reports that falls, if any does."""
    if policy.axis != "report_snr_db":
        return
    falls = [(table, fall) for table in policy.tables if (fall := _fall_of(table))]
    if not falls:
        return
    table, (peak, bottom) = falls[0]
    which = f"The table for {fields_text(table.fields)}" if table.fields else "The table"
    others = f" Of the other tables, {len(falls) - 1:,} fall too." if len(falls) > 1 else ""
    yield Note.caveat(
        f"{which} falls as the report rises, from {_row_text(peak)} to {_row_text(bottom)}."
        f"{others} Reports that are too old for the speed say little of the link, or even the "
        "opposite, and such a table holds only at that very age and speed. Check report_age_ms, "
        "--cover several speeds, or build a table on the mean SNR.",
        warns=True,
    )


def _fall_of(table: PolicyTable) -> tuple[Interval, Interval] | None:
    """The rows at the top and at the bottom of a table's first lasting fall."""
    # A row from the end of the model's range on has a warning of its own.
    rows = [row for row in table.intervals if row.min_snr_db < MAX_LINK_DB]
    if not rows:
        return None
    widths_db = np.diff([*(row.min_snr_db for row in rows), np.inf])
    peak = rows[0]
    fallen: list[Interval] = []
    fallen_db = 0.0
    for row, width_db in zip(rows, widths_db, strict=True):
        if (row.rate or 0) < (peak.rate or 0) and row.ltat < MAX_LTAT_SHARE * peak.ltat:
            fallen.append(row)
            fallen_db += width_db
        elif fallen_db >= MIN_FALL_DB:
            break
        else:
            fallen, fallen_db = [], 0.0
            peak = max(peak, row, key=lambda one: one.ltat)
    if fallen_db < MIN_FALL_DB:
        return None
    return peak, min(fallen, key=lambda one: one.ltat)


def _row_text(row: Interval) -> str:
    choice = "no rate" if row.rate is None else choice_text(row.rate_index, row.layers)
    return f"{choice} at {row.min_snr_db:g} dB"
