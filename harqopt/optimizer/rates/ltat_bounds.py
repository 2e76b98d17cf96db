"""What is known of each candidate before it is evaluated, from the model's `least_outage`.

`ranking` skips the candidates that cannot win by these bounds, and takes the others in their order.
"""

from collections.abc import Callable

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Mcs, OutageModel
from harqopt.analytics.scanner import band_of
from harqopt.optimizer.limits import Limits

# This gives the MCS of each pair of a scenario and a candidate, from the positions of the two.
McsAt = Callable[[IntArray, IntArray], Mcs]

# Under another modulation, a rate must be this many times as high to count as no safer. Where two
# modulations meet in a set, the slightly higher rate can be the safer one.
OTHER_MODULATION_FACTOR = 1.2


class LtatBounds:
    """Bounds on all candidates of n scenarios. Arrays have the shape (n, candidates).

    Attributes:
        max_ltat: an upper bound on the LTAT.
        priority: the order of evaluation, in which equals are taken together.
        ruled_out: whether a candidate is infeasible, which only a sampled model tests.
    """

    def __init__(
        self,
        model: OutageModel,
        channel: Channel,
        limits: Limits,
        mcs_at: McsAt,
        allowed: BoolArray,
    ) -> None:
        self.model, self.channel, self.limits = model, channel, limits
        self.mcs_at, self.allowed = mcs_at, allowed
        self.max_ltat, self.priority = np.full((2, *allowed.shape), -np.inf)
        self.ruled_out = np.zeros(allowed.shape, dtype=bool)
        self._start()

    def tighten(self, waiting: BoolArray) -> bool:
        """Improve the bounds of the `waiting` candidates, and say whether any was left to do."""
        return False

    def _start(self) -> None:
        rows = np.arange(len(self.channel))
        for column in range(self.allowed.shape[1]):
            mcs = self.mcs_at(rows, np.full_like(rows, column))
            min_outage = self.model.least_outage(self.channel, mcs)
            self.max_ltat[:, column] = self.limits.harq.throughput(mcs.total_rate, min_outage)
            if self.model.sampled:
                # Each candidate costs a sample, so they are taken singly, the best bound first.
                self.priority[:, column] = self.max_ltat[:, column]
                may_meet = self.limits.met(mcs.rate, _without_error(min_outage))
                self.ruled_out[:, column] = ~(may_meet & self.allowed[:, column])
            else:
                # The exact model shares its work within an octave of rates.
                self.priority[:, column] = band_of(mcs.rate * np.log(2))


class BoundsOnDemand(LtatBounds):
    """The same for a wideband link, where even `least_outage` takes draws.

    On as many layers and with no smaller gap, a higher rate fails no less often. So one candidate's
    least outage holds for those above it, and few need their own. These bounds only ever skip a
    candidate: whatever is chosen has been evaluated.
    """

    def _start(self) -> None:
        shape = self.allowed.shape
        rows, columns = np.indices(shape).reshape(2, -1)
        mcs = self.mcs_at(rows, columns)
        self._rate, self._gap_db = mcs.rate.reshape(shape), mcs.gap_db.reshape(shape)
        self._layers, self._order = mcs.layers.reshape(shape), mcs.modulation_order.reshape(shape)
        self._min_outage = np.zeros((*shape, self.channel.rounds))
        self._has_own_bound = np.zeros(shape, dtype=bool)
        self._update()

    def tighten(self, waiting: BoolArray) -> bool:
        """Where a scenario's leading candidate lacks its own bound, bound one at or below it."""
        max_ltat = np.where(waiting, self.max_ltat, -np.inf)
        leader = max_ltat.argmax(axis=1)
        every_row = np.arange(len(leader))
        rows = np.flatnonzero((waiting & ~self._has_own_bound)[every_row, leader])
        if not len(rows):
            return False
        columns = np.array(
            [self._next_to_bound(row, leader[row], max_ltat[row]) for row in rows.tolist()]
        )
        found = self.model.least_outage(self.channel.take(rows), self.mcs_at(rows, columns))

        def own(values: FloatArray | IntArray) -> FloatArray | IntArray:
            return np.asarray(values[rows, columns][:, None])

        factor = np.where(self._order[rows] == own(self._order), 1, OTHER_MODULATION_FACTOR)
        is_no_safer = (
            (self._layers[rows] == own(self._layers))
            & (self._gap_db[rows] >= own(self._gap_db))
            & (self._rate[rows] >= factor * own(self._rate))
        )
        inherited = np.where(is_no_safer[..., None], found[:, None], 0)
        self._min_outage[rows] = np.maximum(self._min_outage[rows], inherited)
        self._has_own_bound[rows, columns] = True
        self._update()
        return True

    def _next_to_bound(self, row: int, leader: int, max_ltat: FloatArray) -> int:
        """Bisect: the median rate of those up to the leader's, at its rank, that may yet lead."""
        has_own_bound = self._has_own_bound[row]
        to_beat = max_ltat[has_own_bound].max(initial=0.0)
        rivals = np.flatnonzero(
            ~has_own_bound
            & (max_ltat >= to_beat)
            & (self._layers[row] == self._layers[row, leader])
            & (self._rate[row] <= self._rate[row, leader])
        )
        by_rate = rivals[np.argsort(self._rate[row, rivals], kind="stable")]
        return int(by_rate[len(by_rate) // 2])

    def _update(self) -> None:
        self.max_ltat = self.limits.harq.throughput(self._rate * self._layers, self._min_outage)
        self.priority = self.max_ltat
        may_meet = self.limits.met(self._rate, _without_error(self._min_outage))
        self.ruled_out = ~(may_meet & self.allowed)


def _without_error(probability: FloatArray) -> Outage:
    return Outage(probability, np.zeros_like(probability), probability, probability)
