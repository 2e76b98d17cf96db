"""What an outage model returns, and the accuracy that it keeps.

`harq` turns these outages into a loss, a throughput and a power.
"""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class AccuracySpec:
    """The accuracy that a model keeps.

    Attributes:
        relative: the error that an outage may have, as a share of that outage.
        absolute: an error up to this is allowed however small the outage is.
        at_limit: the error that a limited quantity may have at its limit, as a share of the limit.
        per_distance: away from the limit, that error may grow by this share of the distance.
        undecided: within this share of a limit, a rate may count as meeting or as breaking it.
        for_ltat: the absolute error that any outage may have while the LTAT stays accurate.
    """

    relative: float = 1e-5
    absolute: float = 1e-17
    at_limit: float = 3e-6
    per_distance: float = 1e-3
    undecided: float = 1e-5
    for_ltat: float = 3e-6

    def is_kept_by(self, outage: "Outage") -> BoolArray:
        """Whether the error of every round is within this accuracy, in the shape of the rates."""
        allowed = np.maximum(self.relative * outage.probability, self.absolute)
        return np.asarray((outage.error <= allowed).all(axis=-1))


EXACT_PROMISE = AccuracySpec()
# The sampler of links with taps or layers stops at this outage, and only extrapolates below.
MIN_WIDEBAND = 1e-8


@dataclass(frozen=True, eq=False)
class Outage:
    """Probabilities after each round: every array has the rates' shape plus an axis of rounds.

    Attributes:
        probability: P(K), that the destination has not decoded after K rounds.
        error: the estimated absolute error of `probability`; NaN where a method has none.
        direct: d_K, the destination's outage on K rounds from the source alone.
        relay: q_K, that the relay has not decoded after K rounds. It is 1 without a relay, and
            its last entry, which affects nothing, repeats the one before.
    """

    probability: FloatArray
    error: FloatArray
    direct: FloatArray
    relay: FloatArray

    @property
    def arrays(self) -> tuple[FloatArray, ...]:
        """The four attributes, in their order."""
        return self.probability, self.error, self.direct, self.relay

    def take(self, rows: IntArray) -> "Outage":
        """The scenarios `rows`."""
        # The rounds are moved to the front for the copy, and back afterwards. So they lie outermost
        # in memory, where NumPy sums over them fastest.
        last = self.probability.ndim - 1
        rounds_first = (last, *range(last))
        rounds_last = (*range(1, last + 1), 0)
        copies = (array.transpose(rounds_first).take(rows, axis=1) for array in self.arrays)
        return Outage(*(copy.transpose(rounds_last) for copy in copies))

    def followed_by(self, other: "Outage") -> "Outage":
        """These scenarios and then the other's."""
        joined = []
        for first, second in zip(self.arrays, other.arrays, strict=True):
            # As in `take`, the rounds stay outermost in memory.
            by_round = np.concatenate([np.moveaxis(first, -1, 0), np.moveaxis(second, -1, 0)], 1)
            joined.append(np.moveaxis(by_round, 0, -1))
        return Outage(*joined)

    def put(self, rows: IntArray | slice, new: "Outage") -> None:
        """Overwrite the scenarios `rows`."""
        for array, values in zip(self.arrays, new.arrays, strict=True):
            array[rows] = values

    @property
    def accurate(self) -> BoolArray:
        """Whether every round keeps the exact model's promise, in the shape of the rates."""
        return EXACT_PROMISE.is_kept_by(self)
