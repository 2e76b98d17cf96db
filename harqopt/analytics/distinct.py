"""Finding equal rows in a table of columns, so that each is computed once."""

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import BoolArray, IntArray


def distinct_rows(columns: ArrayLike) -> tuple[IntArray, IntArray]:
    """One index of each distinct row, sorted by the last column first; and which each row is.

    >>> [part.tolist() for part in distinct_rows([np.array([7, 7, 5, 7])])]
    [[2, 0], [1, 1, 0, 1]]
    """
    table = np.asarray(columns)
    fresh, run = runs_of_equals(table)  # equals that are neighbours need no sorting
    firsts = fresh.nonzero()[0]
    if len(firsts) < 2:
        return firsts, run
    order = np.lexsort(table.take(firsts, axis=1))
    which = np.empty(len(order), dtype=np.int64)
    fresh, which[order] = runs_of_equals(table.take(firsts[order], axis=1))
    return firsts[order[fresh]], which[run]


def runs_of_equals(columns: ArrayLike) -> tuple[BoolArray, IntArray]:
    """Which rows differ from the one before, and the number of each row's run of equal ones."""
    table = np.asarray(columns)
    fresh = np.ones(table.shape[1], dtype=bool)
    np.logical_or.reduce(table[:, 1:] != table[:, :-1], out=fresh[1:])
    return fresh, fresh.cumsum() - 1
