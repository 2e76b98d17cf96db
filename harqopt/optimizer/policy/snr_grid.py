"""The SNRs at which a table is built."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MAX_LINK_DB

# SNRs that agree to so many decimals are one, whatever sums they came from.
DECIMALS = 9


@dataclass(frozen=True, eq=False)
class SnrGrid:
    """Cells of 0.1 dB, from the bottom of the span to the top of the model's range.

    A cell's window is the cell widened by the margin: the true SNRs at which its rate must meet
    the limits. Knots are the starts of the cells and the ends of their windows. The stretch from
    one knot to the next is a piece, numbered as its lower knot.

    Attributes:
        knots_db: ascending.
        start, low, high: for each cell, the knots of its start and of its window's ends.
        span: how many cells the span has.

    >>> grid = SnrGrid.over((-0.13, 0.1), margin_db=0.05)
    >>> grid.span, grid.knots_db[[grid.low[0], grid.start[0], grid.high[0]]].tolist()
    (3, [-0.15, -0.1, 0.05])
    """

    knots_db: FloatArray
    start: IntArray
    low: IntArray
    high: IntArray
    span: int

    @classmethod
    def over(cls, span_db: tuple[float, float], margin_db: float) -> Self:
        bottom, top = (round(end * STEPS_PER_DB, DECIMALS - 1) for end in span_db)
        first = math.ceil(bottom)
        last = max(math.floor(top), first)
        edges = np.arange(first, max(last, MAX_LINK_DB * STEPS_PER_DB) + 2) / STEPS_PER_DB
        wanted = np.round([edges[:-1], edges[:-1] - margin_db, edges[1:] + margin_db], DECIMALS)
        knots_db = np.unique(wanted)
        start, low, high = np.searchsorted(knots_db, wanted)
        return cls(knots_db + 0.0, start, low, high, last - first + 1)

    def __len__(self) -> int:
        return len(self.start)

    def touched(self, pieces: BoolArray) -> BoolArray:
        """For each cell and member, whether its window has any of `pieces` (knots, members)."""
        before: IntArray = np.cumsum(pieces, axis=0) - pieces
        return np.asarray(before[self.high] > before[self.low])


def runs(values: IntArray) -> tuple[IntArray, IntArray]:
    """The first and the last position of each run of equal values.

    >>> [ends.tolist() for ends in runs(np.array([4, 4, 7, 4]))]
    [[0, 2, 3], [1, 2, 3]]
    """
    first = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return first, np.r_[first[1:], len(values)] - 1
