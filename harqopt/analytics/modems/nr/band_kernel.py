"""The kernel of the `nr` model over a band: from the cells' SINRs to a probability.

Each level of a code block has the mean doubt of the block's cells. From there on the block is one
of a flat channel, as in `kernel`. `model` prepares the arguments.
"""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x16 import (
    WIDTH,
    F32x16,
    Singles,
    any_less,
    broadcast,
    fma,
    gather,
    if_less,
    load,
    log,
    maximum,
    minimum,
    sqrt,
    store,
)
from harqopt.analytics.modems.nr.doubt import BATCH, LEVEL_SLOTS, sum_doubts
from harqopt.analytics.modems.nr.features import (
    SoftBuffer,
    clear,
    raise_strength,
    update_features,
)
from harqopt.analytics.modems.nr.kernel import any_of, block_failure
from harqopt.analytics.modems.nr.layout import Layout
from harqopt.analytics.modems.nr.modes import MODES, Modes
from harqopt.analytics.modems.nr.placement import Placement

# A mean doubt above this is 1 but for rounding, and counts as nothing heard.
MAX_DOUBT = 1 - 1e-6


@compiled
def fill_undecoded_over_band(
    cells: Singles,
    versions: IntArray,
    placement: Placement,
    layout: Layout,
    table: Singles,
    bend: float,
    modes: Modes,
    buffer: SoftBuffer,
    sums: Singles,
    out: FloatArray,
) -> None:
    """Write the probability of no decoding yet into `out`.

    Args:
        cells: SINRs in the shape (rounds, cells, packets).
        versions: the redundancy versions that the rounds send in turn, each listed once.
        placement, layout: where the blocks lie in the band, and how a block's bits are sent.
        table, bend: the `z_table` of the modulation, and the bend of the doubt.
        modes: with a row for each round. Rounds beyond the last row use that one.
        buffer, sums: working memory, for `features` and for `sum_doubts`.
        out: in the shape (rounds, packets).
    """
    rounds, _, packets = cells.shape
    levels = len(buffer.level_factors)
    margins = np.empty(MODES * WIDTH, np.float32)
    doubts = np.empty(WIDTH * LEVEL_SLOTS, np.float32)
    undecoded = np.empty((rounds, WIDTH), np.float32)
    slot_starts = load((np.arange(WIDTH) * LEVEL_SLOTS).astype(np.float32), 0)
    for first in range(0, packets, WIDTH):
        if first % BATCH == 0:
            sum_doubts(cells, first, len(versions), placement.stretch_starts, table, bend, sums)
        undecoded.fill(0)
        for block, copies in enumerate(placement.copies):
            clear(buffer)
            failure = broadcast(1.0)
            for k in range(rounds):
                version = versions[k % len(versions)]
                _average(sums, k, first % BATCH, placement, block, doubts)
                for level in range(levels):
                    strength = _strength_of(gather(doubts, level, slot_starts), bend)
                    earlier = load(buffer.strengths, (version * levels + level) * WIDTH)
                    raise_strength(buffer, version, level, maximum(strength, earlier))
                update_features(buffer, version, layout)
                row = min(k, len(modes.softness) - 1)
                failure = minimum(failure, block_failure(buffer.features, modes, row, margins))
                if not any_less(0.0, failure):
                    break
                others = load(undecoded, k * WIDTH)
                store(undecoded, k * WIDTH, fma(any_of(failure, copies), 1.0 - others, others))
        for lane in range(min(WIDTH, packets - first)):
            # The running minimum only takes out rounding, since no block's failure rises.
            least = np.float32(1)
            for k in range(rounds):
                least = min(least, undecoded[k, lane])
                out[k, first + lane] = least


@compiled(inline=True)
def _average(
    sums: Singles, k: int, first: int, placement: Placement, block: int, doubts: Singles
) -> None:
    """Set `doubts` (`WIDTH`, `LEVEL_SLOTS`) to a block's means in round k, from packet `first`."""
    _, _, term_starts, term_stretches, term_shares = placement
    for at in range(0, WIDTH * LEVEL_SLOTS, WIDTH):
        store(doubts, at, broadcast(0.0))
    for term in range(np.uintp(term_starts[block]), np.uintp(term_starts[block + 1])):
        start = ((k * sums.shape[1] + term_stretches[term]) * BATCH + first) * LEVEL_SLOTS
        share = term_shares[term]
        for at in range(0, WIDTH * LEVEL_SLOTS, WIDTH):
            store(doubts, at, fma(load(sums, start + at), share, load(doubts, at)))


@compiled(inline=True)
def _strength_of(doubt: F32x16, bend: float) -> F32x16:
    """-ln z, where z solves doubt = z (1 - bend + bend z)."""
    z = 2.0 * doubt / (sqrt(fma(doubt, 4 * bend, (1 - bend) ** 2)) + (1 - bend))
    return if_less(doubt, MAX_DOUBT, 0.0 - log(z), 0.0)
