"""What a lookup needs beyond a rate index, where a policy's rows give searched fields.

Such a lookup has one table for each group of rows, even with --safer. The index and the fields are
read from it at the same SNR, so they are always those of one interval.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.results.policy.lookup.row_groups import RowGroup
from harqopt.results.policy.searched.carrying_over import may_be_held
from harqopt.results.policy.searched.columns import field_columns
from harqopt.results.policy.table import Interval
from harqopt.results.policy.terms.row_search import RowSearch
from harqopt.scenarios.fields import FIELDS, Kind

# This stands for the SNRs below a table, and for the rows that have no SNR or no table.
_NO_INTERVAL = Interval(-np.inf)


def fields_at(search: RowSearch, groups: Sequence[RowGroup], snr_db: FloatArray) -> dict[str, Any]:
    """A column for each searched field, which is empty where there is no rate."""
    intervals = [_NO_INTERVAL]
    for _, (table,) in groups:
        intervals += table.intervals
    position = _positions(groups, snr_db)
    columns = {}
    for name, values in field_columns(search, intervals).items():
        if FIELDS[name].kind is Kind.INTEGER:
            whole = np.ma.array(np.nan_to_num(values).astype(np.int64), mask=np.isnan(values))
            columns[name] = whole[position]
        else:
            columns[name] = values[position]
    return columns


def delayed_rows(
    groups: Sequence[RowGroup], snr_db: FloatArray, lagging_db: FloatArray, notes: list[Note]
) -> BoolArray:
    """The rows in which the hysteresis holds the interval of `lagging_db`. Adds to `notes`.

    Any change to a higher interval with a rate is a step up, even if only the fields change.
    """
    has_rate, can_be_held = [False], [True]
    for _, (table,) in groups:
        has_rate += [row.rate is not None for row in table.intervals]
        can_be_held += [may_be_held(table, row) for row in table.intervals]
    own, held = _positions(groups, snr_db), _positions(groups, lagging_db)
    is_step_up = (held < own) & np.array(has_rate)[own]
    is_delayed: BoolArray = is_step_up & np.array(can_be_held)[held]

    delayed = int(np.count_nonzero(is_delayed))
    notes.append(Note.finding(f"The hysteresis delays a step up in {counted(delayed, 'row')}."))
    if unsafe := int(np.count_nonzero(is_step_up)) - delayed:
        text = (
            f"The hysteresis is not applied in {counted(unsafe, 'row')}, where the lower MCS and "
            "its fields are not proved to keep every limit above their own interval. A wider "
            "window steadies the choice too."
        )
        notes.append(Note.unused(text, warns=True))
    return is_delayed


def _positions(groups: Sequence[RowGroup], snr_db: FloatArray) -> IntArray:
    """Each row's interval, counted from 1 through the tables of all groups; 0 if it has none."""
    position = np.zeros(len(snr_db), dtype=np.int64)
    earlier_intervals = 0
    for rows, (table,) in groups:
        step = np.searchsorted(table.thresholds_db, snr_db[rows], side="right")
        has_interval = (step > 0) & ~np.isnan(snr_db[rows])
        position[rows] = np.where(has_interval, earlier_intervals + step, 0)
        earlier_intervals += len(table.intervals)
    return position
