"""Grouping the rows of a lookup by the tables that their fields lead to.

Selecting a table takes Python, and a log can have millions of rows. So `rows` selects only once
for each group of rows that are sure to select alike, by the values of its first row.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from harqopt._arrays import BoolArray, IntArray
from harqopt.errors import InputError
from harqopt.results.policy.selection import numbers_of
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.fields import POWER_FIELDS, Field
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.text.cells import allowed, is_list

# These are the positions of some rows. A slice stands for all, which spares a copy of the SNRs.
Rows: TypeAlias = IntArray | slice
# A value within this relative distance of a table's may select that table, so it keeps a group of
# its own. The distance must exceed the rounding in `selection`; a larger one makes more groups.
_RELATIVE_TOLERANCE = 1e-10


class RowGroup(NamedTuple):
    """Rows, and the tables of which they take the lowest rate."""

    rows: Rows
    tables: list[PolicyTable]


def alike_rows(
    tables: Sequence[PolicyTable], columns: Mapping[str, Any], used: BoolArray
) -> Iterator[tuple[IntArray, dict[str, object]]]:
    """The `used` rows in groups that select alike, each with the values of its first row.

    Each column sorts the rows into classes. A group is the rows that agree in all their classes.
    """
    if not columns:
        return
    import pandas as pd

    group_of_row = np.zeros(len(used), dtype=np.int64)
    factorized = {}
    for name, column in columns.items():
        check_length(name, column, len(used))
        if name in POWER_FIELDS:
            column = [tuple(cell) if is_list(cell) else cell for cell in column]
        codes, uniques = pd.factorize(pd.Series(column))
        distinct = uniques.to_numpy()
        factorized[name] = codes, distinct
        # A missing value has the code -1, which picks the appended class 0.
        class_of_code = np.append(_classes(tables, find_field(name), distinct) + 1, 0)
        # Each pair of a group so far and a class gets a number, and makes a new group.
        pair_of_row = group_of_row * (class_of_code.max() + 1) + class_of_code[codes]
        group_of_row = pd.factorize(pair_of_row)[0]

    for rows in _split_by_group(np.flatnonzero(used), group_of_row):
        values = {}
        for name, (codes, distinct) in factorized.items():
            # Taken one by one, a float32 keeps its type, by which 0.1 is still read as 0.1.
            code = codes[rows[0]]
            values[name] = None if code < 0 else distinct[code]
        yield rows, values


def _split_by_group(rows: IntArray, group_of_row: IntArray) -> list[IntArray]:
    if not len(rows):
        return []
    rows = rows[np.argsort(group_of_row[rows], kind="stable")]
    later_starts = np.flatnonzero(np.diff(group_of_row[rows])) + 1
    return np.split(rows, later_starts)


def check_length(name: str, column: Any, rows: int) -> None:
    """Refuse a column that does not have a value for each of `rows` SNRs."""
    if len(column) != rows:
        raise InputError(
            f"{name} has {len(column):,} values for {rows:,} SNRs. Give one, or one for each."
        )


def _classes(tables: Sequence[PolicyTable], field: Field, distinct: Any) -> IntArray:
    """A class for each of a field's distinct values. Those between the same two tables share one.

    So a column of measured values makes a few groups, and not one for each row. A value that is
    invalid, or close to a table's, has a class of its own.
    """
    own_class = np.arange(len(distinct))
    if distinct.dtype.kind != "f":
        return own_class
    built_for = np.array(numbers_of(tables, field))
    if not len(built_for):
        return own_class

    values = distinct.astype(float)
    tolerance = max(_RELATIVE_TOLERANCE, float(np.finfo(distinct.dtype).eps))
    next_above = np.searchsorted(built_for, values)
    is_between = allowed(field, values)
    for neighbour in (next_above - 1, next_above):
        nearby = built_for.take(neighbour, mode="clip")
        is_between &= ~np.isclose(values, nearby, rtol=tolerance, atol=0)
    # The shared classes are numbered after all the classes of single values.
    return np.where(is_between, len(distinct) + next_above, own_class)
