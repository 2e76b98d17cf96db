"""What the rate optimisers maximise.

A sweep maximises the long-term average throughput (LTAT). A search may bring another `Goal`, such
as the least power, which `optimizer.search.goal` defines.
"""

from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.limits import Limits

# The layers that some rates are sent on: one number, or an array that broadcasts to their shape.
Layers: TypeAlias = IntArray | int


class Goal(Protocol):
    """A score and further limits, both smooth in the rate.

    `rows` (p,) index the scenarios, `rate` is (p, k) and `outage` is (p, k, rounds). A rate is
    that of one layer.
    """

    @property
    def ranked_down_to(self) -> float | None:
        """The `Accuracy.negligible` that ranking needs; None if the usual limits set all needs."""

    def score(
        self, rows: IntArray, rate: FloatArray, outage: Outage, layers: Layers = 1
    ) -> FloatArray:
        """The positive quantity to maximise, (p, k)."""

    def excess(
        self, rows: IntArray, rate: FloatArray, outage: Outage, layers: Layers = 1
    ) -> FloatArray:
        """The largest ln(value / limit) of any further limits, (p, k); -inf without any."""

    def least_ltat(self, rows: IntArray, score: FloatArray) -> FloatArray:
        """An LTAT (p,) below which no rate is both feasible and better than `score`."""


@dataclass(frozen=True)
class MostThroughput:
    """The usual goal: the highest LTAT, with no limits beyond those of the scenario."""

    limits: Limits
    ranked_down_to: None = None

    def score(
        self, rows: IntArray, rate: FloatArray, outage: Outage, layers: Layers = 1
    ) -> FloatArray:
        return self.limits.harq.take(rows).throughput(rate * layers, outage.probability)

    def excess(
        self, rows: IntArray, rate: FloatArray, outage: Outage, layers: Layers = 1
    ) -> FloatArray:
        return np.full(rate.shape, -np.inf)

    def least_ltat(self, rows: IntArray, score: FloatArray) -> FloatArray:
        return score
