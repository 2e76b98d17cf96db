"""The capacity of a band, averaged over its cells. Importing this module loads Numba."""

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x16 import (
    WIDTH,
    F32x16,
    Singles,
    aligned,
    broadcast,
    fma,
    if_less,
    load,
    log,
    padded,
    store,
)

# Below this, a series gives ln(1 + x) more exactly than the rounded sum 1 + x does.
SERIES_BELOW = 0.02


def mean_capacity(cells: Singles, *, summed: bool) -> FloatArray:
    """The mean of ln(1 + γ) over the cells, in the shape (rounds, packets).

    Args:
        cells: SINRs in the shape (rounds, cells, packets).
        summed: Take for γ the sum of a cell's SINRs up to each round, not that round's own.

    >>> mean_capacity(np.array([[[0.0], [np.e**2 - 1]]], np.float32), summed=False).round(4)
    array([[1.]])
    """
    rounds, count, packets = cells.shape
    totals = aligned(rounds, padded(packets))
    _add_capacities(cells, summed, totals)
    return np.asarray(totals[:, :packets].astype(float) / count)


@compiled
def _add_capacities(cells: Singles, summed: bool, totals: Singles) -> None:
    """Add each cell's capacity to `totals`, whose rows are padded to whole vectors."""
    rounds, count, packets = cells.shape
    last_lanes = np.zeros(WIDTH, np.float32)
    for cell in range(count):
        for first in range(0, packets, WIDTH):
            sinr = broadcast(0.0)
            for k in range(rounds):
                if first + WIDTH <= packets:
                    heard = load(cells, (k * count + cell) * packets + first)
                else:
                    for lane in range(packets - first):
                        last_lanes[lane] = cells[k, cell, first + lane]
                    heard = load(last_lanes, 0)
                sinr = sinr + heard if summed else heard
                at = k * totals.shape[1] + first
                store(totals, at, load(totals, at) + _log1p(sinr))


@compiled(inline=True)
def _log1p(x: F32x16) -> F32x16:
    series = fma(fma(x, 1 / 3, -1 / 2), x, 1.0) * x
    return if_less(x, SERIES_BELOW, series, log(x + 1.0))
