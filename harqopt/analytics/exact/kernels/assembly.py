"""The kernel of `SharedTerms.outage`, for channels with a relay.

It computes what `Terms.outage` does, straight from the terms that channels share:

    P(K) = q_{K-1} d_K + Σ_{r<K} (q_{r-1} - q_r) e_{r,K}.
"""

from typing import TypeAlias

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f64x8 import WIDTH, F64x8, absolute, broadcast, load, store

# A term at eight points is its `value`, `upper` and `error`, as in `Terms`.
Term: TypeAlias = tuple[F64x8, F64x8, F64x8]


@compiled
def assemble(
    value: FloatArray, upper: FloatArray, error: FloatArray, which: IntArray, out: FloatArray
) -> None:
    """Fill `out` with the arrays of an `Outage`.

    Args:
        value, upper, error: (distinct terms, points), with 8 points or more.
        which: (terms, rows), which of those each channel has, in the order of `TermOrder`.
        out: (2 or 4, rounds, rows, points), for the probability and its error, and then for the
            direct link's outage and the relay's.
    """
    arrays, rounds, rows, points = out.shape
    first_relay_term = rounds * (rounds + 1) // 2
    array_size = rounds * rows * points
    for row in range(rows):
        for start in range(0, points, WIDTH):
            # The last vector overlaps the one before it, so that it ends at the last point.
            point = min(start, points - WIDTH)
            for k in range(rounds):
                probability = own_error = relay_error = broadcast(0.0)
                first_term = k * (k + 1) // 2
                # With K = k + 1, step r starts with `relay` = q_r and `destination` = e_{r+1,K}.
                relay = broadcast(0.0), broadcast(1.0), broadcast(0.0)
                destination = _term(value, upper, error, which[first_term, row] * points + point)
                for r in range(k):
                    relay_at = which[first_relay_term + r, row] * points + point
                    destination_at = which[first_term + r + 1, row] * points + point
                    next_relay = _term(value, upper, error, relay_at)
                    next_destination = _term(value, upper, error, destination_at)
                    takeover = _difference(relay, next_relay)
                    probability = probability + takeover * _probability(destination)
                    own_error = own_error + absolute(takeover) * _error(destination)
                    step = absolute(_difference(next_destination, destination))
                    sensitivity = step + _error(next_destination) + _error(destination)
                    relay_error = relay_error + sensitivity * _error(next_relay)
                    relay, destination = next_relay, next_destination
                # The loop ends at q_{K-1} and d_K, for the packets that the source sends alone.
                relay_outage = _probability(relay)
                direct = _probability(destination)
                own_error = own_error + absolute(relay_outage) * _error(destination)
                at = (k * rows + row) * points + point
                store(out, at, probability + relay_outage * direct)
                store(out, array_size + at, own_error + relay_error)
                if arrays > 2:
                    store(out, 2 * array_size + at, direct)
                    # q_{K-1} belongs to the round before. The last round repeats it.
                    if k:
                        store(out, 3 * array_size + at - rows * points, relay_outage)
                    if k == rounds - 1:
                        store(out, 3 * array_size + at, relay_outage)


@compiled(inline=True)
def _term(value: FloatArray, upper: FloatArray, error: FloatArray, at: int) -> Term:
    return load(value, at), load(upper, at), load(error, at)


@compiled(inline=True)
def _probability(term: Term) -> F64x8:
    return term[0] + term[1]


@compiled(inline=True)
def _error(term: Term) -> F64x8:
    return term[2]


@compiled(inline=True)
def _difference(one: Term, other: Term) -> F64x8:
    """One probability minus another, without the cancellation of two that are nearly 1."""
    return (one[0] - other[0]) + (one[1] - other[1])
