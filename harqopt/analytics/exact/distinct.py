"""Finding equal rows, so that each is computed once."""

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray


def distinct_rows(table: FloatArray | IntArray) -> tuple[IntArray, IntArray]:
    """One index of each distinct row, in sorted order, and for every row which of those it is."""
    varying = table[:, (table != table[:1]).any(axis=0)]
    order = np.lexsort(varying.T) if varying.size else np.arange(len(table))
    which = np.empty(len(table), dtype=np.int64)
    fresh, which[order] = runs_of_equals(varying[order])
    return order[fresh], which


def runs_of_equals(ordered: FloatArray | IntArray) -> tuple[BoolArray, IntArray]:
    """Which rows differ from the one before, and the number of each row's run of equal ones."""
    differs = ordered[1:] != ordered[:-1]
    fresh = np.ones(len(ordered), dtype=bool)
    fresh[1:] = differs.any(axis=1) if ordered.ndim > 1 else differs
    return fresh, fresh.cumsum() - 1
