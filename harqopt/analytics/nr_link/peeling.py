"""Which redundancy versions can decode a code block when they are heard without noise.

The rest of the code word is erased, and sum-product decoding becomes peeling: a check with one
unknown bit solves it. A set of versions is a number with bit v set for version v. A bit of the
code word has one flag for each of the 16 sets, so all are peeled at once.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt.analytics.nr_link.decoder import ITERATIONS
from harqopt.analytics.nr_link.graphs import PUNCTURED_COLUMNS, BaseGraph
from harqopt.analytics.nr_link.transport import Transport

SETS = 16
# These are the flags of a bit that is unknown under every set.
_ALL_SETS = (1 << SETS) - 1
# For each version, the flags of the sets that do not hold it.
_WITHOUT = tuple(sum(1 << s for s in range(SETS) if not s >> v & 1) for v in range(4))


def unsolved_shares(transport: Transport, symbols: int) -> FloatArray:
    """For each set of versions, the share of a code block's bits that its rounds leave unknown."""
    graph, lifting, size = transport.graph, transport.lifting, transport.buffer_bits
    buffer = np.full(size, _ALL_SETS, np.uint16)
    for version, without in enumerate(_WITHOUT):
        start = transport.start(version)
        end = start + symbols * transport.modulation_order
        buffer[start:end] &= without
        # The buffer is circular, so a round that passes its end goes on at its start.
        buffer[: max(end - size, 0)] &= without
    punctured, bits = PUNCTURED_COLUMNS * lifting, transport.code_block_bits
    unknown = np.zeros(graph.columns * lifting, np.uint16)
    unknown[:punctured] = _ALL_SETS
    unknown[punctured:bits] = buffer[: bits - punctured]
    unknown[bits + transport.filler_bits :] = buffer[bits - punctured :]
    return _peel(unknown, bits, lifting, *_edges(graph, lifting)) / bits


@functools.cache
def _edges(graph: BaseGraph, lifting: int) -> tuple[IntArray, IntArray]:
    """Where each row's edges start, and each edge's place in columns of 2 Z bits."""
    row, column, shift = graph.edges(lifting)
    return np.searchsorted(row, np.arange(row[-1] + 2)), 2 * lifting * column + shift


@compiled
def _peel(
    unknown: NDArray[np.uint16], bits: int, lifting: int, row_starts: IntArray, places: IntArray
) -> IntArray:
    """For each set of versions, how many of the block's `bits` stay unknown.

    In each check, `one` has the flags of the sets with at least one unknown bit, and `two` those
    with at least two. A bit stays unknown only if all its checks have two.
    """
    # Each column is laid out twice, so that a cyclic shift is a plain one. Unsigned indices and
    # whole vectors of 16 flags let the inner loops run without remainders.
    padded_lifting = np.uintp((lifting + 15) // 16 * 16)
    before = np.zeros(2 * len(unknown) + 16, np.uint16)
    after = np.zeros(2 * len(unknown) + 16, np.uint16)
    one, two = np.zeros(padded_lifting, np.uint16), np.zeros(padded_lifting, np.uint16)
    for _ in range(ITERATIONS):
        for first in range(0, len(unknown), lifting):
            low, high = np.uintp(2 * first), np.uintp(2 * first + lifting)
            for z in range(np.uintp(lifting)):
                flags = unknown[np.uintp(first) + z]
                before[low + z] = before[high + z] = after[low + z] = after[high + z] = flags
        for row in range(len(row_starts) - 1):
            for z in range(padded_lifting):
                one[z] = 0
                two[z] = 0 if z < np.uintp(lifting) else _ALL_SETS
            for edge in range(row_starts[row], row_starts[row + 1]):
                at = np.uintp(places[edge])
                for z in range(padded_lifting):
                    two[z] |= one[z] & before[at + z]
                    one[z] |= before[at + z]
            for edge in range(row_starts[row], row_starts[row + 1]):
                at = np.uintp(places[edge])
                for z in range(padded_lifting):
                    after[at + z] &= two[z]
        solved = 0
        for first in range(0, len(unknown), lifting):
            low, high = np.uintp(2 * first), np.uintp(2 * first + lifting)
            for z in range(np.uintp(lifting)):
                flags = after[low + z] & after[high + z]
                solved |= unknown[np.uintp(first) + z] ^ flags
                unknown[np.uintp(first) + z] = flags
        if not solved:
            break
    counts = np.zeros(SETS, np.int64)
    for flag in range(SETS):
        count = 0
        for bit in range(bits):
            count += unknown[bit] >> flag & 1
        counts[flag] = count
    return counts
