"""The conditional outages that the protocol's outage is made of, and their assembly.

With q_r the relay's outage after r rounds (q_0 = 1) and e_{r,K} the destination's outage on r
rounds from the source and K - r from the relay (e_{K,K} = d_K),

    P(K) = q_{K-1} d_K + Σ_{r<K} (q_{r-1} - q_r) e_{r,K}.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._numba.long_work import kernels_pay
from harqopt.analytics.metrics import Outage

SD, SR, RD = range(3)
# Values of terms that NumPy assembles at once: what fits a core's own cache.
TERMS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class TermOrder:
    """The order of the terms: e_{r,K} by K and then r, followed by q_1 to q_{M-1}.

    Term i hears `first[i]` rounds on the link `link[i]`, then `second[i]` from the relay.
    """

    rounds: int
    relay: bool
    link: IntArray
    first: IntArray
    second: IntArray
    closed: IntArray  # the terms of one round, which have a closed form
    spectral: IntArray  # the others

    def after(self, rounds: int) -> slice:
        """The destination's terms after so many rounds."""
        stop = rounds * (rounds + 1) // 2 if self.relay else rounds
        return slice(stop - (rounds if self.relay else 1), stop)

    @property
    def listening(self) -> slice:
        """The relay's terms."""
        return slice(self.after(self.rounds).stop, None)


@cache
def layout_of(rounds: int, relay: bool) -> TermOrder:
    counts = range(1, rounds + 1)
    terms = [(SD, r, k - r) for k in counts for r in range(1 if relay else k, k + 1)]
    terms += [(SR, r, 0) for r in counts[:-1] if relay]
    link, first, second = np.array(terms).T
    single = first + second == 1
    closed, spectral = np.flatnonzero(single), np.flatnonzero(~single)
    return TermOrder(rounds, relay, link, first, second, closed, spectral)


@dataclass(frozen=True, eq=False)
class Terms:
    """Every term's best estimate so far, in the shape (terms, rows, points).

    Where `upper` is set, `value` is the probability minus 1, which keeps an upper tail's digits.
    """

    layout: TermOrder
    value: FloatArray
    upper: BoolArray
    error: FloatArray

    def take(self, rows: IntArray) -> "Terms":
        return Terms(self.layout, self.value[:, rows], self.upper[:, rows], self.error[:, rows])

    def put(self, rows: IntArray, new: "Terms") -> None:
        self.value[:, rows] = new.value
        self.upper[:, rows] = new.upper
        self.error[:, rows] = new.error

    def least_above(self, point: int) -> FloatArray:
        """A lower bound (rows, rounds) on the outage at every x from that of `point` upward.

        Each term rises with x and the relay takes over ever later. So the outage rises too, once
        e_{r,K} is replaced by the least e_{r',K} with r' ≥ r.
        """
        layout, at = self.layout, (..., point)
        least = np.clip(self.value[at] + self.upper[at] - self.error[at], 0, 1)
        deaf = np.concatenate([np.ones_like(least[:1]), least[layout.listening]])
        bound = np.empty((least.shape[1], layout.rounds))
        for index in range(layout.rounds):
            rising = np.minimum.accumulate(least[layout.after(index + 1)][::-1])[::-1]
            bound[:, index] = rising[0] + (deaf[1 : len(rising)] * (rising[1:] - rising[:-1])).sum(
                0
            )
        return bound

    def outage(self) -> Outage:
        """The protocol's outage after each round, with the terms' errors carried through."""
        layout = self.layout
        of_terms = self.value + self.upper
        direct = of_terms[[layout.after(k + 1).stop - 1 for k in range(layout.rounds)]]
        if not layout.relay:
            return _rounds_last(direct, self.error.copy(), direct, np.ones_like(direct))
        probability, error = np.empty_like(direct), np.empty_like(direct)
        for index, (part, weight, leverage) in enumerate(self._rounds()):
            np.einsum("i...,i...->...", weight, of_terms[part], out=probability[index])
            np.einsum("i...,i...->...", np.abs(weight), self.error[part], out=error[index])
            error[index] += np.einsum("i...,i...->...", leverage, self._relay_error[:index])
        relay = of_terms[layout.listening]
        return _rounds_last(probability, error, direct, np.concatenate([relay, relay[-1:]]))

    def blame(self, allowed: FloatArray) -> FloatArray:
        """Each term's largest share of an `allowed` error (rows, points, rounds) of the outage."""
        allowed = np.moveaxis(allowed, -1, 0)
        if not self.layout.relay:
            return self.error / allowed
        influence = np.zeros_like(self.error)
        relay = influence[self.layout.listening]
        for index, (part, weight, leverage) in enumerate(self._rounds()):
            influence[part] = np.abs(weight) / allowed[index]
            np.maximum(relay[:index], leverage / allowed[index], out=relay[:index])
        return influence * self.error

    @property
    def _relay_error(self) -> FloatArray:
        return self.error[self.layout.listening]

    def _rounds(self) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
        """For each K: its terms, their weights, and a bound on |∂P(K) / ∂q_r| for r < K."""
        listening = self.layout.listening
        value, upper = self.value[listening], self.upper[listening]
        step = _differences(self.value, self.upper)
        takeover = np.concatenate([~upper[:1] - value[:1], -step[listening]])
        deaf = np.concatenate([np.ones_like(value[:1]), value + upper])
        leverage = np.abs(step, out=step)
        leverage += self.error[1:]
        leverage += self.error[:-1]
        for index in range(self.layout.rounds):
            part = self.layout.after(index + 1)
            weight = np.concatenate([takeover[:index], deaf[index : index + 1]])
            yield part, weight, leverage[part.start : part.stop - 1]


@dataclass(frozen=True, eq=False)
class SharedTerms:
    """As `Terms`, but each distinct one is held once, in the shape (distinct terms, points)."""

    layout: TermOrder
    value: FloatArray
    upper: BoolArray
    error: FloatArray
    which: IntArray  # (terms, rows)

    def take(self, rows: IntArray | slice) -> Terms:
        which = self.which[:, rows]
        return Terms(self.layout, *(array.take(which, axis=0) for array in self._arrays))

    def least_above(self, point: int) -> FloatArray:
        at_point = (array[:, point].take(self.which)[..., None] for array in self._arrays)
        return Terms(self.layout, *at_point).least_above(0)

    def outage(self, with_terms: bool) -> Outage:
        """Unless `with_terms`, its `direct` and `relay` are NaN, which takes less time."""
        (terms, rows), points = self.which.shape, self.value.shape[1]
        arrays = np.empty((4 if with_terms else 2, self.layout.rounds, rows, points))
        if self.layout.relay and kernels_pay():
            from harqopt.analytics.exact.kernels.assembly import assemble

            assemble(self.value, self.upper.astype(float), self.error, self.which, arrays)
        else:
            step = max(TERMS_AT_ONCE // (terms * points), 1)
            for start in range(0, rows, step):
                some = slice(start, start + step)
                for array, values in zip(arrays, self.take(some).outage().arrays, strict=False):
                    array[:, some] = values.transpose(2, 0, 1)
        missing = [np.broadcast_to(np.nan, arrays.shape[1:])] * (4 - len(arrays))
        return _rounds_last(*arrays, *missing)

    @property
    def _arrays(self) -> tuple[Any, ...]:
        return self.value, self.upper, self.error


def _differences(value: FloatArray, upper: BoolArray) -> FloatArray:
    """Each term minus the one before, without the cancellation of two that are nearly 1."""
    difference = value[1:] - value[:-1]
    difference += upper[1:].view(np.int8) - upper[:-1].view(np.int8)
    return difference


def _rounds_last(*arrays: FloatArray) -> Outage:
    # Views: the rounds stay outermost in memory, where NumPy sums over them fastest.
    return Outage(*(array.transpose(1, 2, 0) for array in arrays))
