"""Finding equal rows in a table of columns, so that each is computed once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import BoolArray, IntArray


def distinct_rows(columns: Sequence[NDArray[Any]]) -> tuple[IntArray, IntArray]:
    """One index of each distinct row, sorted by the last column first; and which each row is.

    >>> [part.tolist() for part in distinct_rows([np.array([7, 7, 5, 7])])]
    [[2, 0], [1, 1, 0, 1]]
    """
    fresh, run = runs_of_equals(columns)  # equals that are neighbours need no sorting
    firsts = fresh.nonzero()[0]
    table = [column[firsts] for column in columns]
    order = np.lexsort(table)
    which = np.empty(len(order), dtype=np.int64)
    fresh, which[order] = runs_of_equals([column[order] for column in table])
    return firsts[order[fresh]], which[run]


def runs_of_equals(columns: Sequence[NDArray[Any]]) -> tuple[BoolArray, IntArray]:
    """Which rows differ from the one before, and the number of each row's run of equal ones."""
    fresh = np.zeros(len(columns[0]), dtype=bool)
    fresh[:1] = True
    for column in columns:
        fresh[1:] |= column[1:] != column[:-1]
    return fresh, fresh.cumsum() - 1
