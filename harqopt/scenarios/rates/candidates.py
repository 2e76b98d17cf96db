"""What a scheduler chooses from: each row of a rate set, on each number of layers that it may use.

`eligibility` says which of these may be sent, and `results.modem.mcs_of` how each is sent.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.scenarios.rates.rate_set import RateSet


@dataclass(frozen=True, eq=False)
class Candidates:
    """The k rows of `rate_set` at each of the ascending `ranks`. Arrays are (k · ranks,).

    All rows at the lowest rank come first. So at a single rank a candidate is its row, and the
    first of equally good candidates has the fewest layers.

    >>> from harqopt.scenarios import load_rate_set
    >>> candidates = Candidates(load_rate_set("lte-cqi"), ranks=(1, 2))
    >>> len(candidates), int(candidates.index[15]), int(candidates.layers[15])
    (30, 1, 2)
    >>> float(candidates.rate[15]), float(candidates.total_rate[15])
    (0.15234375, 0.3046875)
    >>> candidates.position(np.array([0, 0, 0, -1]), np.array([1, 2, 3, 2])).tolist()
    [0, 15, -1, -1]
    """

    rate_set: RateSet
    ranks: tuple[int, ...] = (1,)

    def __len__(self) -> int:
        return len(self.rate_set) * len(self.ranks)

    @cached_property
    def row(self) -> IntArray:
        """The position in the rate set."""
        return np.tile(np.arange(len(self.rate_set)), len(self.ranks))

    @cached_property
    def layers(self) -> IntArray:
        return np.repeat(self.ranks, len(self.rate_set))

    @cached_property
    def index(self) -> IntArray:
        """The number that a scheduler knows the MCS by."""
        return self.rate_set.index[self.row]

    @cached_property
    def rate(self) -> FloatArray:
        """The bits per symbol of one layer."""
        return self.rate_set.rate[self.row]

    @cached_property
    def total_rate(self) -> FloatArray:
        """The bits per resource element, on all layers together."""
        return self.rate * self.layers

    def position(self, row: IntArray, layers: IntArray | int) -> IntArray:
        """The candidate that sends each `row` on `layers`; -1 where there is none."""
        is_candidate = (row >= 0) & np.isin(layers, self.ranks)
        first_of_rank = np.searchsorted(self.ranks, layers) * len(self.rate_set)
        return np.where(is_candidate, first_of_rank + row, -1)
