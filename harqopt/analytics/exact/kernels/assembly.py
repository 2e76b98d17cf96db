"""`Terms.outage` with a relay, straight from the terms that channels share."""

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f64x8 import WIDTH, F64x8, absolute, broadcast, load, store


@compiled
def assemble(
    value: FloatArray, upper: FloatArray, error: FloatArray, which: IntArray, out: FloatArray
) -> None:
    """Into `out` (arrays, rounds, rows, 8 or more points): an `Outage`'s first two, or all."""
    arrays, rounds, rows, points = out.shape
    listening = rounds * (rounds + 1) // 2
    for row in range(rows):
        for start in range(0, points, WIDTH):
            point = min(start, points - WIDTH)
            for k in range(rounds):
                probability = own_error = relay_error = broadcast(0.0)
                # The relay's outage before this round, and the destination's term, as in `Terms`.
                deaf, term = (broadcast(0.0), broadcast(1.0), broadcast(0.0)), k * (k + 1) // 2
                failed = _term(value, upper, error, which[term, row] * points + point)
                for r in range(k):
                    still = _term(value, upper, error, which[listening + r, row] * points + point)
                    later = _term(value, upper, error, which[term + r + 1, row] * points + point)
                    takeover = _difference(deaf, still)
                    probability = probability + takeover * (failed[0] + failed[1])
                    own_error = own_error + absolute(takeover) * failed[2]
                    leverage = absolute(_difference(later, failed)) + later[2] + failed[2]
                    relay_error = relay_error + leverage * still[2]
                    deaf, failed = still, later
                unheard, direct = deaf[0] + deaf[1], failed[0] + failed[1]
                at, plane = (k * rows + row) * points + point, rounds * rows * points
                store(out, at, probability + unheard * direct)
                store(out, plane + at, own_error + absolute(unheard) * failed[2] + relay_error)
                if arrays > 2:
                    store(out, 2 * plane + at, direct)
                    if k:
                        store(out, 3 * plane + at - rows * points, unheard)
                    if k == rounds - 1:
                        store(out, 3 * plane + at, unheard)


@compiled(inline=True)
def _term(
    value: FloatArray, upper: FloatArray, error: FloatArray, at: int
) -> tuple[F64x8, F64x8, F64x8]:
    return load(value, at), load(upper, at), load(error, at)


@compiled(inline=True)
def _difference(one: tuple[F64x8, F64x8, F64x8], other: tuple[F64x8, F64x8, F64x8]) -> F64x8:
    return (one[0] - other[0]) + (one[1] - other[1])
