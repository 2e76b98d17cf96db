"""What the cells of a band leave unknown of each level of their symbols.

A bit's *doubt* is z (1 - bend + bend z), with the z of `features`. At the `BEND` of that module it
is 1 less the bit's information. A code block has the mean doubt of its cells. Doubts are summed,
not informations, since single precision then still resolves a block that is nearly certain.

A repeated redundancy version meets the same cells again. So the rule of `features` for repeats
is applied in each cell, before the mean: z = max(Π z(γ_k), z(Σ γ_k)).

This is the hot loop of a wideband link. A vector holds all levels of one cell of one packet, so
that one row of a table serves them all.
"""

import functools

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba import f32x8
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x8 import F32x8, fma, load, maximum, store
from harqopt._numba.f32x16 import Singles, aligned
from harqopt.analytics.modems.nr.calibration import shipped
from harqopt.analytics.modems.nr.features import (
    FIRST_OCTAVE,
    LAST_OCTAVE,
    TOP_SNR,
    tabulated_snrs,
)

# The nr model takes this bend. It is a little above that of information, since the decoder does
# worse on a mix of clean and erased bits than on evenly noisy ones. A larger one is safer in deep
# notches, and pessimistic elsewhere. One that grows with the code rate did no better.
# `python -m tools.accuracy.nr.band` compares bends.
BAND_BEND = 0.5

# Each packet has this many places for its levels. Those beyond its modulation's are not read.
LEVEL_SLOTS = f32x8.WIDTH
# So many packets are summed together. More read the SINRs in longer runs, but need more cache.
BATCH = 64
# A cell's z is at least this, so that the product of two is no subnormal number, which is slow.
MIN_CELL_Z = 1e-18

# The table has 2**STEP_BITS rows in each octave of the SINR. More are more exact, and need more
# cache. A float's leading bits, which are its exponent and the top of its mantissa, give its row.
STEP_BITS = 5
_DROPPED_BITS = np.finfo(np.float32).nmant - STEP_BITS
_FIRST_ROW_BITS = int(np.float32(2.0**FIRST_OCTAVE).view(np.int32)) >> _DROPPED_BITS


def row_sinrs() -> FloatArray:
    """The SINR at which each row of `z_table` starts. The first is 0."""
    rows = np.arange(((LAST_OCTAVE - FIRST_OCTAVE) << STEP_BITS) + 1, dtype=np.int32)
    sinrs = ((rows + _FIRST_ROW_BITS) << _DROPPED_BITS).view(np.float32).astype(float)
    sinrs[0] = 0
    return sinrs


def z_at_rows(modulation_order: int) -> FloatArray:
    """Each level's z at `row_sinrs`, in the shape (rows, levels)."""
    strengths = [
        np.interp(row_sinrs(), tabulated_snrs(), level)
        for level in shipped().strengths[modulation_order]
    ]
    return np.asarray(np.maximum(np.exp(-np.column_stack(strengths)), MIN_CELL_Z))


@functools.cache
def z_table(modulation_order: int) -> Singles:
    """Each level's z as a line in the SINR: (rows, intercept and slope, `LEVEL_SLOTS`)."""
    sinrs, z = row_sinrs()[:, None], z_at_rows(modulation_order)
    slopes = np.zeros_like(z)
    slopes[:-1] = np.diff(z, axis=0) / np.diff(sinrs, axis=0)
    table = aligned(len(z), 2, LEVEL_SLOTS)
    table[:, 0, : z.shape[1]] = z - slopes * sinrs
    table[:, 1, : z.shape[1]] = slopes
    return table


@compiled
def sum_doubts(
    cells: Singles,
    first: int,
    period: int,
    stretch_starts: IntArray,
    table: Singles,
    bend: float,
    sums: Singles,
) -> None:
    """Sum the doubts of up to `BATCH` packets over each stretch of cells.

    A round's doubt is that of its redundancy version, from all rounds so far that sent it.

    Args:
        cells: SINRs in the shape (rounds, cells, packets).
        first: the first packet of the batch.
        period: after so many rounds a version is sent again.
        stretch_starts: each stretch's first cell, and then the number of cells.
        table: the `z_table` of the modulation.
        bend: that of the doubt.
        sums: the result, in the shape (rounds, stretches, `BATCH`, `LEVEL_SLOTS`).
    """
    rounds, stretches = sums.shape[:2]
    start, count = np.uintp(first), np.uintp(min(BATCH, cells.shape[2] - first))
    summed_sinrs = np.empty(BATCH, np.float32)
    products = np.empty(BATCH * LEVEL_SLOTS, np.float32)
    sums.fill(0)
    for first_round in range(min(period, rounds)):
        for stretch in range(stretches):
            for cell in range(stretch_starts[stretch], stretch_starts[stretch + 1]):
                for k in range(first_round, rounds, period):
                    row = (k * stretches + stretch) * BATCH * LEVEL_SLOTS
                    for packet in range(count):
                        at = np.intp(packet) * LEVEL_SLOTS
                        sinr = cells[k, cell, start + packet]
                        z = product = _z(table, sinr)
                        if k > first_round:
                            sinr += summed_sinrs[packet]
                            product = maximum(load(products, at) * z, MIN_CELL_Z)
                            z = maximum(product, _z(table, sinr))
                        if k + period < rounds:
                            summed_sinrs[packet] = sinr
                            store(products, at, product)
                        store(sums, row + at, fma(z, fma(z, bend, 1 - bend), load(sums, row + at)))


@compiled(inline=True)
def _z(table: Singles, sinr: np.float32) -> F32x8:
    """The z of every level at one SINR."""
    sinr = min(sinr, np.float32(TOP_SNR))
    bits = int(np.float32(sinr).view(np.int32))
    row = max((bits >> _DROPPED_BITS) - _FIRST_ROW_BITS, 0)
    at = row * 2 * LEVEL_SLOTS
    return fma(load(table, at + LEVEL_SLOTS), sinr, load(table, at))
