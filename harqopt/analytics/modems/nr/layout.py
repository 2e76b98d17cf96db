"""What the `nr` model knows of a transport: which bits are sent alike, and its traits."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.f32x16 import Singles
from harqopt.analytics.nr_link.peeling import SETS, unsolved_shares
from harqopt.analytics.nr_link.transport import MODULATION_ORDERS, Transport, redundancy_versions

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
TELLING_SETS = np.array([0b1110, 0b0110, 0b0100, 0b0001])


class Layout(NamedTuple):
    """The circular buffer, cut into classes of bits that are always sent alike."""

    shares: Singles  # the bits of each class, over those of the code block
    group_starts: IntArray  # each group's first class, and the number of classes
    core_groups: int  # how many groups hold the block's own bits and the first parity
    send_starts: IntArray  # where each version starts in the next two, and where the last ends
    send_classes: IntArray  # the class of each sending
    send_levels: IntArray  # the level of the symbol that carries it
    sufficient: IntArray  # the smallest sets of versions that decode without noise


def describe(transport: Transport, *, chase: bool) -> tuple[Layout, Singles]:
    """The layout of a code block, and its traits after each round, in the shape (16, traits)."""
    symbols = round(transport.symbols / transport.code_blocks)
    unsolved = unsolved_shares(transport, symbols)
    own = np.tile(_traits(transport, symbols), (MAX_ROUNDS, 1))
    rounds, heard = _round_traits(chase=chase)
    left = unsolved[heard[:, None] & TELLING_SETS]
    traits = np.concatenate([own, rounds, left == 0, left], axis=1, dtype=np.float32)
    return _layout(transport, symbols, unsolved), traits


def _layout(transport: Transport, symbols: int, unsolved: FloatArray) -> Layout:
    graph, size, levels = transport.graph, transport.buffer_bits, transport.levels
    columns = GROUP_STARTS[graph.number]
    groups = [transport.buffer_index(column * transport.lifting) for column in columns]
    run = symbols * transport.modulation_order // levels
    runs = [[transport.start(v) + level * run for level in range(levels + 1)] for v in range(4)]
    cuts = np.array(sorted({*groups, size, *(end % size for ends in runs for end in ends)}))
    # How often the buffer has passed each class when each run starts, and so is sent in the run.
    passes = -((cuts[:-1] - np.array(runs)[..., None]) // size)
    times = passes[:, 1:] - passes[:, :-1]
    sendings = np.repeat(np.arange(times.size), times.ravel())
    version_and_level, send_classes = np.divmod(sendings, len(cuts) - 1)
    decodes = [s for s in range(SETS) if not unsolved[s]]
    smallest = [s for s in decodes if not any(s & other == other != s for other in decodes)]
    return Layout(
        shares=((cuts[1:] - cuts[:-1]) / transport.code_block_bits).astype(np.float32),
        group_starts=cuts.searchsorted([*groups, size]),
        core_groups=sum(column < graph.core_columns for column in columns),
        send_starts=version_and_level.searchsorted(levels * np.arange(5)),
        send_classes=send_classes,
        send_levels=version_and_level % levels,
        sufficient=np.array(smallest, np.int64),
    )


def _traits(transport: Transport, symbols: int) -> list[float]:
    """Numbers of the order of 1 that tell transports apart. The first is the size."""
    bits, lifting = transport.code_block_bits, transport.lifting
    sent = symbols * transport.modulation_order
    parity_columns = (sent - bits) / lifting + 2  # that round 1 reaches
    return [
        math.log(bits / 1000) / 2,
        15 / math.sqrt(bits) - 1,
        2 * transport.filler_bits / bits,
        4 * bits / sent - 2,
        math.log(2 * bits / sent),
        min(max(6 - parity_columns, 0), 4) / 2,
        4 * min(sent / transport.buffer_bits, 1) - 2,
        transport.levels / 2 - 1,
        *(transport.levels == levels for levels in range(1, max(MODULATION_ORDERS) // 2)),
    ]


@functools.cache
def _round_traits(*, chase: bool) -> tuple[FloatArray, IntArray]:
    """After each round: traits that tell rounds apart, and the set of versions heard."""
    heard = np.bitwise_or.accumulate(1 << np.array(redundancy_versions(MAX_ROUNDS, chase=chase)))
    count = np.bitwise_count(heard)
    repeats = np.log(np.arange(1, MAX_ROUNDS + 1) / count)
    return np.column_stack([count > 1, count > 2, count > 3, repeats, repeats > 0]), heard
