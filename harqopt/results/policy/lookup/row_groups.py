"""Grouping the rows of a lookup by the tables that their fields lead to."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from harqopt._arrays import BoolArray, IntArray
from harqopt.errors import InputError
from harqopt.results.policy.selection import numbers_of
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.fields import POWER_FIELDS, Field
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.text.cells import allowed, is_list

Rows: TypeAlias = IntArray | slice
# A value so close to a table's, as a share, is left for the selection to judge.
_CLOSE = 1e-10


def alike_rows(
    tables: Sequence[PolicyTable], columns: Mapping[str, Any], used: BoolArray
) -> Iterator[tuple[IntArray, dict[str, object]]]:
    """The `used` rows in groups that select alike, each with the values of its first row."""
    if not columns:
        return
    import pandas as pd

    kind, coded = np.zeros(len(used), dtype=np.int64), {}
    for name, column in columns.items():
        check_length(name, column, len(used))
        if name in POWER_FIELDS:
            column = [tuple(cell) if is_list(cell) else cell for cell in column]
        codes, distinct = pd.factorize(pd.Series(column))
        coded[name] = codes, distinct.to_numpy()
        classes = np.append(_classes(tables, find_field(name), coded[name][1]) + 1, 0)
        kind = pd.factorize(kind * (classes.max() + 1) + classes[codes])[0]
    order = np.flatnonzero(used)
    order = order[np.argsort(kind[order], kind="stable")]
    for rows in filter(len, np.split(order, np.flatnonzero(np.diff(kind[order])) + 1)):
        # Taken one by one, a float32 keeps its type, by which 0.1 is still read as 0.1.
        first = {name: (codes[rows[0]], values) for name, (codes, values) in coded.items()}
        yield rows, {name: None if at < 0 else values[at] for name, (at, values) in first.items()}


def check_length(name: str, column: Any, rows: int) -> None:
    if len(column) != rows:
        raise InputError(
            f"{name} has {len(column):,} values for {rows:,} SNRs. Give one, or one for each."
        )


def _classes(tables: Sequence[PolicyTable], field: Field, distinct: Any) -> IntArray:
    """A number for each value, which those between the same two tables share.

    So a column of measured values makes a few groups, and not one for each row.
    """
    own = np.arange(len(distinct))
    if distinct.dtype.kind != "f" or not len(held := np.array(numbers_of(tables, field))):
        return own
    values, share = distinct.astype(float), max(_CLOSE, float(np.finfo(distinct.dtype).eps))
    gap = np.searchsorted(held, values)
    apart = allowed(field, values)
    for near in held.take(gap - 1, mode="clip"), held.take(gap, mode="clip"):
        apart &= ~np.isclose(values, near, rtol=share, atol=0)
    return np.where(apart, len(distinct) + gap, own)
