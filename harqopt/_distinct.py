"""The distinct rows of long columns, in a fraction of the memory that `numpy.unique` takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import IntArray


def narrowed(values: IntArray) -> IntArray:
    """Whole numbers in 16 or 32 bits if they fit. A product of them needs a cast first."""
    largest = np.abs(values).max(initial=0)
    kinds = (np.int16, np.int32, np.int64)
    return values.astype(next(kind for kind in kinds if largest <= np.iinfo(kind).max))


def distinct_rows(columns: Sequence[NDArray[Any]]) -> tuple[IntArray, IntArray]:
    """Where each distinct row first occurs, and the number of each row among those.

    The distinct rows are in ascending order, column by column. All NaNs count as one value.

    >>> first, number = distinct_rows([np.array([7, 2, 7, 7]), np.array([np.nan, 5, 1, np.nan])])
    >>> first.tolist(), number.tolist()
    ([1, 2, 0], [2, 0, 1, 2])
    """
    number = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values = np.unique(column)
        if len(values) > 1:
            number *= len(values)
            number += np.searchsorted(values, column)
            number = np.searchsorted(np.unique(number), number)
    first = np.full(number.max() + 1, len(number))
    np.minimum.at(first, number, np.arange(len(number)))
    return first, narrowed(number)
