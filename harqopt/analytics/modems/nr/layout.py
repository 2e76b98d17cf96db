"""What the `nr` model knows of a transport before any round is heard.

The circular buffer is cut into *classes* of bits that every redundancy version sends alike, on the
same levels of its symbols. Neighbouring classes form *groups*, whose information `features` sums.
The *traits* are the numbers from which the network of `modes` tells transports and rounds apart.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.f32x16 import Singles
from harqopt.analytics.nr_link.peeling import SETS, unsolved_shares
from harqopt.analytics.nr_link.transport import (
    MODULATION_ORDERS,
    VERSIONS,
    Transport,
    redundancy_versions,
)

# The model is fitted for up to this many rounds.
MAX_ROUNDS = 16

# The columns at which groups start, for each base graph. Columns of a group are worth about the
# same to the decoder. More groups are more exact and slower.
GROUP_STARTS = {
    1: (2, 7, 13, 19, 22, 26, 30, 35, 40, 46, 52, 58),
    2: (2, 4, 7, 10, 12, 15, 19, 23, 27, 32, 38, 45),
}
GROUPS = 12
# At a high mean SNR, a packet is lost when the versions that could decode it have faded. So it is
# a trait how far decoding gets with only those heard so far of these sets: all but 0, all but 0
# and 3, 2 alone, and 0 alone.
PROBED_SETS = np.array([0b1110, 0b0110, 0b0100, 0b0001])


class Layout(NamedTuple):
    """The circular buffer, cut into classes of bits that are always sent alike.

    A *sending* is one pass of one version over one class. A low code rate has several for a class.

    Attributes:
        shares: the bits of each class, over those of the code block.
        group_starts: each group's first class, and then the number of classes.
        core_groups: how many groups hold the block's own bits and the first parity.
        send_starts: each version's first sending, and then the number of sendings.
        send_classes, send_levels: the class of each sending, and the level that carries it.
        sufficient: the smallest sets of versions that decode without noise, as `peeling` has them.
    """

    shares: Singles
    group_starts: IntArray
    core_groups: int
    send_starts: IntArray
    send_classes: IntArray
    send_levels: IntArray
    sufficient: IntArray


def describe(transport: Transport, *, chase: bool) -> tuple[Layout, Singles]:
    """The layout of a code block, and its traits after each round, in the shape (16, traits)."""
    symbols = round(transport.symbols / transport.code_blocks)
    unsolved = unsolved_shares(transport, symbols)
    of_transport = np.tile(_traits(transport, symbols), (MAX_ROUNDS, 1))
    of_round, versions_heard = _round_traits(chase=chase)
    left_unsolved = unsolved[versions_heard[:, None] & PROBED_SETS]
    parts = [of_transport, of_round, left_unsolved == 0, left_unsolved]
    return _layout(transport, symbols, unsolved), np.concatenate(parts, axis=1, dtype=np.float32)


def _layout(transport: Transport, symbols: int, unsolved: FloatArray) -> Layout:
    graph, size, levels = transport.graph, transport.buffer_bits, transport.levels
    columns = GROUP_STARTS[graph.number]
    group_edges = [transport.buffer_index(column * transport.lifting) for column in columns]

    # The interleaver gives each level one run of the buffer. Its ends are (versions, levels + 1).
    run_bits = symbols * transport.modulation_order // levels
    starts = np.array([transport.start(version) for version in range(VERSIONS)])
    run_ends = starts[:, None] + run_bits * np.arange(levels + 1)
    cuts = np.unique(np.r_[group_edges, size, run_ends.ravel() % size])

    # A run sends a class as often as the walk round the buffer passes its start during that run.
    passes_so_far = -((cuts[:-1] - run_ends[..., None]) // size)
    times_sent = passes_so_far[:, 1:] - passes_so_far[:, :-1]
    sendings = np.repeat(np.arange(times_sent.size), times_sent.ravel())
    version_and_level, send_classes = np.divmod(sendings, len(cuts) - 1)
    return Layout(
        shares=((cuts[1:] - cuts[:-1]) / transport.code_block_bits).astype(np.float32),
        group_starts=cuts.searchsorted([*group_edges, size]),
        core_groups=sum(column < graph.core_columns for column in columns),
        send_starts=version_and_level.searchsorted(levels * np.arange(VERSIONS + 1)),
        send_classes=send_classes,
        send_levels=version_and_level % levels,
        sufficient=_smallest_decoding_sets(unsolved),
    )


def _smallest_decoding_sets(unsolved: FloatArray) -> IntArray:
    """The sets of versions that decode, and of which no part does."""
    decoding = [versions for versions in range(SETS) if not unsolved[versions]]
    smallest = []
    for versions in decoding:
        parts = [other for other in decoding if other & versions == other]
        if parts == [versions]:
            smallest.append(versions)
    return np.array(smallest, np.int64)


def _traits(transport: Transport, symbols: int) -> list[float]:
    """What tells transports apart, each scaled to the order of 1. `modes` reads the first."""
    bits, lifting = transport.code_block_bits, transport.lifting
    sent = symbols * transport.modulation_order
    parity_columns_sent = (sent - bits) / lifting + 2

    of_size = [math.log(bits / 1000) / 2, 15 / math.sqrt(bits) - 1]
    of_filler = 2 * transport.filler_bits / bits
    of_code_rate = [4 * bits / sent - 2, math.log(2 * bits / sent)]
    # Decoding becomes hard when round 1 reaches fewer than about six columns of parity.
    of_short_parity = min(max(6 - parity_columns_sent, 0), 4) / 2
    of_buffer_sent = 4 * min(sent / transport.buffer_bits, 1) - 2
    of_modulation = [transport.levels / 2 - 1]
    for levels in range(1, max(MODULATION_ORDERS) // 2):
        of_modulation.append(float(transport.levels == levels))
    return [*of_size, of_filler, *of_code_rate, of_short_parity, of_buffer_sent, *of_modulation]


@functools.cache
def _round_traits(*, chase: bool) -> tuple[FloatArray, IntArray]:
    """After each round: traits that tell rounds apart, and the set of versions heard."""
    heard = np.bitwise_or.accumulate(1 << np.array(redundancy_versions(MAX_ROUNDS, chase=chase)))
    count = np.bitwise_count(heard)
    repeats = np.log(np.arange(1, MAX_ROUNDS + 1) / count)
    return np.column_stack([count > 1, count > 2, count > 3, repeats, repeats > 0]), heard
