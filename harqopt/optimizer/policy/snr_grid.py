"""The SNRs at which a table is built.

`choose` picks a candidate for each cell of this grid, and `feasibility` records what is known at
each knot and on each piece. `SnrGrid` defines those words.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MAX_LINK_DB

# SNRs that agree to this many decimals count as equal, whatever sums they came from.
DECIMALS = 9


@dataclass(frozen=True, eq=False)
class SnrGrid:
    """Cells of 0.1 dB, from the bottom of the span to the top of the model's range.

    A cell's window is the cell widened by the margin: the true SNRs at which its rate must meet
    the limits. Knots are the starts of the cells and the ends of their windows. The stretch from
    one knot to the next is a piece, numbered as its lower knot.

    Attributes:
        knots_db: ascending.
        start: for each cell, the knot at which it starts.
        low: for each cell, the knot at which its window starts.
        high: for each cell, the knot at which its window ends.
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
        """The grid for a span. Its first cell starts at the lowest multiple of 0.1 dB within it."""
        # These count steps of 0.1 dB, so they need one decimal fewer than an SNR in dB.
        bottom = round(span_db[0] * STEPS_PER_DB, DECIMALS - 1)
        top = round(span_db[1] * STEPS_PER_DB, DECIMALS - 1)
        first = math.ceil(bottom)
        last_of_span = max(math.floor(top), first)
        last = max(last_of_span, MAX_LINK_DB * STEPS_PER_DB)

        edges_db = np.arange(first, last + 2) / STEPS_PER_DB
        start_db, end_db = edges_db[:-1], edges_db[1:]
        wanted_db = np.round([start_db, start_db - margin_db, end_db + margin_db], DECIMALS)
        knots_db = np.unique(wanted_db)
        start, low, high = np.searchsorted(knots_db, wanted_db)
        # Adding 0.0 turns -0.0 into 0.0.
        return cls(knots_db + 0.0, start, low, high, span=last_of_span - first + 1)

    def __len__(self) -> int:
        return len(self.start)

    def start_db(self, cell: int) -> float:
        """The SNR at which a cell starts."""
        return float(self.knots_db[self.start[cell]])

    def touched(self, pieces: BoolArray) -> BoolArray:
        """Whether each cell's window has any of a candidate's `pieces`.

        `pieces` is (knots, candidates), and the result is (cells, candidates).
        """
        count_below: IntArray = np.cumsum(pieces, axis=0) - pieces
        return np.asarray(count_below[self.high] > count_below[self.low])


def runs(values: IntArray) -> tuple[IntArray, IntArray]:
    """The first and the last position of each run of equal values.

    >>> [ends.tolist() for ends in runs(np.array([4, 4, 7, 4]))]
    [[0, 2, 3], [1, 2, 3]]
    """
    first = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return first, np.r_[first[1:], len(values)] - 1
