"""The conditional outages that the protocol's outage is made of, and their assembly.

With q_r the relay's outage after r rounds (q_0 = 1) and e_{r,K} the destination's outage on r
rounds from the source and K - r from the relay (e_{K,K} = d_K),

    P(K) = q_{K-1} d_K + Σ_{r<K} (q_{r-1} - q_r) e_{r,K}.

The q and the e are the *terms* (see "The model" in docs/method.md). `TermOrder` numbers them.
`Terms` holds their values and errors for some channels, and gives P(K) with its error.
`SharedTerms` does so on a grid, where many channels have terms in common.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._numba.long_work import kernels_pay
from harqopt.analytics.metrics import Outage

# A link has one of three roles: source to destination, source to relay, or relay to destination.
SD, SR, RD = range(3)
# NumPy assembles this many values of terms at once, so that they fit a core's own cache.
TERMS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class TermOrder:
    """The order of the terms: e_{r,K} by K and then r, followed by q_1 to q_{M-1}.

    Term i covers `first[i]` rounds on the link in the role `link[i]`, and then `second[i]` rounds
    from the relay. Without a relay, the terms are d_1 to d_M.
    """

    rounds: int
    relay: bool
    link: IntArray
    first: IntArray
    second: IntArray
    closed_form: IntArray  # the terms of one round, which have a closed form
    spectral: IntArray  # the others

    def destination_terms(self, rounds: int) -> slice:
        """The destination's terms after K = `rounds` rounds. The last of them is d_K."""
        if not self.relay:
            return slice(rounds - 1, rounds)
        stop = rounds * (rounds + 1) // 2
        return slice(stop - rounds, stop)

    @property
    def relay_terms(self) -> slice:
        """The relay's terms, q_1 to q_{M-1}."""
        return slice(self.destination_terms(self.rounds).stop, None)


@cache
def layout_of(rounds: int, relay: bool) -> TermOrder:
    """The order of the terms for M = `rounds`."""
    if relay:
        terms = [(SD, r, k - r) for k in range(1, rounds + 1) for r in range(1, k + 1)]
        terms += [(SR, r, 0) for r in range(1, rounds)]
    else:
        terms = [(SD, k, 0) for k in range(1, rounds + 1)]
    link, first, second = np.array(terms).T
    single = first + second == 1
    closed_form, spectral = np.flatnonzero(single), np.flatnonzero(~single)
    return TermOrder(rounds, relay, link, first, second, closed_form, spectral)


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

    def takeover_loss(self) -> FloatArray:
        """An upper bound on max(e_{r,K} - e_{r+1,K}, 0), (rows, r, K), at the first point."""
        layout = self.layout
        probability, error = (self.value + self.upper)[..., 0], self.error[..., 0]
        loss = np.zeros((probability.shape[1], layout.rounds - 1, layout.rounds))
        for index in range(layout.rounds):
            part = layout.destination_terms(index + 1)
            rise = (probability + error)[part][:-1] - (probability - error)[part][1:]
            loss[:, : len(rise), index] = np.maximum(rise, 0).T
        return loss

    def least_above(self, point: int) -> FloatArray:
        """A lower bound (rows, rounds) on the outage at every x from that of `point` upward.

        Each term rises with x and the relay takes over ever later. So the outage rises too, once
        e_{r,K} is replaced by the least e_{r',K} with r' ≥ r. With those terms ê, summation by
        parts gives the bound ê_{1,K} + Σ_{r<K} q_r (ê_{r+1,K} - ê_{r,K}).
        """
        layout = self.layout
        at_point = (..., point)
        least = np.clip(self.value[at_point] + self.upper[at_point] - self.error[at_point], 0, 1)
        relay_outage = least[layout.relay_terms]
        bound = np.empty((least.shape[1], layout.rounds))
        for index in range(layout.rounds):
            destination = least[layout.destination_terms(index + 1)]
            # These are the ê: a running minimum, taken from the last r backward.
            rising = np.minimum.accumulate(destination[::-1])[::-1]
            increments = rising[1:] - rising[:-1]
            bound[:, index] = rising[0] + (relay_outage[: len(increments)] * increments).sum(axis=0)
        return bound

    def outage(self) -> Outage:
        """P(K) in the shape (rows, points, rounds), with the terms' errors carried through.

        Its error is Σ |∂P(K) / ∂term| · error, over the destination's terms and the relay's.
        """
        layout = self.layout
        term_probability = self.value + self.upper
        direct = term_probability[
            [layout.destination_terms(k + 1).stop - 1 for k in range(layout.rounds)]
        ]
        if not layout.relay:
            return _rounds_last(direct, self.error.copy(), direct, np.ones_like(direct))
        probability, error = np.empty_like(direct), np.empty_like(direct)
        for index, (part, weight, sensitivity) in enumerate(self._weights_by_round()):
            # Each einsum multiplies two arrays and sums over the terms, with no array in between.
            np.einsum("i...,i...->...", weight, term_probability[part], out=probability[index])
            np.einsum("i...,i...->...", np.abs(weight), self.error[part], out=error[index])
            error[index] += np.einsum("i...,i...->...", sensitivity, self._relay_error[:index])
        relay = term_probability[layout.relay_terms]
        # There is no term q_M, so q_{M-1} is repeated in the last round.
        return _rounds_last(probability, error, direct, np.concatenate([relay, relay[-1:]]))

    def error_shares(self, allowed: FloatArray) -> FloatArray:
        """The largest share that each term's error takes of the error allowed in any P(K).

        `allowed` has the shape (rows, points, rounds), and the result (terms, rows, points).
        """
        allowed = np.moveaxis(allowed, -1, 0)
        if not self.layout.relay:
            return self.error / allowed
        influence = np.zeros_like(self.error)
        relay = influence[self.layout.relay_terms]
        for index, (part, weight, sensitivity) in enumerate(self._weights_by_round()):
            influence[part] = np.abs(weight) / allowed[index]
            np.maximum(relay[:index], sensitivity / allowed[index], out=relay[:index])
        return influence * self.error

    @property
    def _relay_error(self) -> FloatArray:
        return self.error[self.layout.relay_terms]

    def _weights_by_round(self) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
        """For each K: the slice of its e_{r,K}, their weights in P(K), and its sensitivity to q.

        The weights are q_{r-1} - q_r for r < K, and then q_{K-1}. The sensitivity bounds
        |∂P(K) / ∂q_r| = |e_{r+1,K} - e_{r,K}| for r < K, allowing for the errors of both terms.
        """
        relay_terms = self.layout.relay_terms
        value, upper = self.value[relay_terms], self.upper[relay_terms]
        step = _differences(self.value, self.upper)
        # The relay takes over after round r with the probability q_{r-1} - q_r. For r = 1 that is
        # 1 - q_1, which is just -value where `upper` is set.
        takeover = np.concatenate([~upper[:1] - value[:1], -step[relay_terms]])
        relay_outage = np.concatenate([np.ones_like(value[:1]), value + upper])
        sensitivity = np.abs(step, out=step)
        sensitivity += self.error[1:]
        sensitivity += self.error[:-1]
        for index in range(self.layout.rounds):
            part = self.layout.destination_terms(index + 1)
            weight = np.concatenate([takeover[:index], relay_outage[index : index + 1]])
            yield part, weight, sensitivity[part.start : part.stop - 1]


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
        """As `Terms.outage`. Unless `with_terms`, `direct` and `relay` are NaN, to save time."""
        terms, rows = self.which.shape
        points = self.value.shape[1]
        # These are the outage's `probability` and `error`, and then its `direct` and `relay`.
        arrays = np.empty((4 if with_terms else 2, self.layout.rounds, rows, points))
        if self.layout.relay and kernels_pay():
            from harqopt.analytics.exact.kernels.assembly import assemble

            assemble(self.value, self.upper.astype(float), self.error, self.which, arrays)
        else:
            step = max(TERMS_AT_ONCE // (terms * points), 1)
            for start in range(0, rows, step):
                chunk = slice(start, start + step)
                for array, values in zip(arrays, self.take(chunk).outage().arrays, strict=False):
                    array[:, chunk] = values.transpose(2, 0, 1)
        if with_terms:
            return _rounds_last(*arrays)
        missing = np.broadcast_to(np.nan, arrays.shape[1:])
        return _rounds_last(*arrays, missing, missing)

    @property
    def _arrays(self) -> tuple[Any, ...]:
        return self.value, self.upper, self.error


def _differences(value: FloatArray, upper: BoolArray) -> FloatArray:
    """Each term minus the one before, without the cancellation of two that are nearly 1."""
    difference = value[1:] - value[:-1]
    # NumPy cannot subtract booleans, so they are viewed as integers.
    difference += upper[1:].view(np.int8) - upper[:-1].view(np.int8)
    return difference


def _rounds_last(*arrays: FloatArray) -> Outage:
    """An `Outage` of arrays (rounds, rows, points), as views with the rounds last.

    The rounds stay outermost in memory, where NumPy sums over them fastest.
    """
    return Outage(*(array.transpose(1, 2, 0) for array in arrays))
