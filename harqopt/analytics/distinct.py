"""Finding equal rows in a table of columns, so that each is computed once.

The scenarios of a grid share most of their links, and the exact model evaluates each link once.
"""

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import BoolArray, IntArray


def distinct_rows(columns: ArrayLike) -> tuple[IntArray, IntArray]:
    """The distinct rows of a table in the shape (columns, rows).

    Returns:
        The index of one row of each kind, sorted by the last column first. And for every row, the
        position of its kind among those.

    >>> [part.tolist() for part in distinct_rows([np.array([7, 7, 5, 7])])]
    [[2, 0], [1, 1, 0, 1]]
    """
    table = np.asarray(columns)
    # Equal rows are mostly neighbours, and only the first of each run needs sorting.
    starts_run, run = runs_of_equals(table)
    firsts = starts_run.nonzero()[0]
    if len(firsts) < 2:
        return firsts, run
    order = np.lexsort(table.take(firsts, axis=1))
    starts_kind, sorted_kind = runs_of_equals(table.take(firsts[order], axis=1))
    kind_of_run = np.empty(len(order), dtype=np.int64)
    kind_of_run[order] = sorted_kind
    return firsts[order[starts_kind]], kind_of_run[run]


def runs_of_equals(columns: ArrayLike) -> tuple[BoolArray, IntArray]:
    """Which rows differ from the one before, and the number of each row's run of equal ones."""
    table = np.asarray(columns)
    starts_run = np.ones(table.shape[1], dtype=bool)
    np.logical_or.reduce(table[:, 1:] != table[:, :-1], out=starts_run[1:])
    return starts_run, starts_run.cumsum() - 1
