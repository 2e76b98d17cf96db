"""The flat SNR that is worth as much as a band, for a code of which nothing else is known.

The cells' information is averaged over the whole band and all layers, and turned back into an SNR.
That is the information of the modulation's bits if it is one of NR's, and else capacity.
Importing this module loads Numba.
"""

import functools

import numpy as np

from harqopt._arrays import FloatArray, Singles
from harqopt._numba.f32x16 import aligned
from harqopt.analytics.modems.capacity import mean_capacity
from harqopt.analytics.modems.nr.doubt import (
    BATCH,
    LEVEL_SLOTS,
    row_sinrs,
    sum_doubts,
    z_at_rows,
    z_table,
)
from harqopt.analytics.modems.nr.features import BEND
from harqopt.analytics.nr_link.transport import MODULATION_ORDERS


def effective_snr(cells: Singles, modulation_order: int) -> FloatArray:
    """The effective SNR (rounds, packets) of each cell's SINRs, summed up to each round.

    Args:
        cells: SINRs in the shape (rounds, cells, packets).
        modulation_order: the bits in a symbol.

    >>> effective_snr(np.array([[[0.0], [8.0]]], np.float32), modulation_order=3).round(3)
    array([[2.]])
    """
    summed = cells.copy()
    for later in range(1, len(summed)):
        summed[later] += summed[later - 1]
    if modulation_order in MODULATION_ORDERS:
        doubts, sinrs = _doubt_curve(modulation_order)
        effective = np.interp(_mean_doubt(summed, modulation_order), doubts, sinrs)
    else:
        effective = np.expm1(mean_capacity(summed, summed=False))
    # It lies between the cells' extremes. That still holds where their doubt is too small to tell.
    return np.asarray(np.clip(effective, summed.min(axis=1), summed.max(axis=1)))


def _mean_doubt(cells: Singles, modulation_order: int) -> FloatArray:
    """The doubt of all levels together, averaged over the cells, as (rounds, packets)."""
    rounds, count, packets = cells.shape
    whole_band, table = np.array([0, count]), z_table(modulation_order)
    sums, doubt = aligned(rounds, 1, BATCH, LEVEL_SLOTS), np.empty((rounds, packets))
    levels = max(modulation_order // 2, 1)
    for first in range(0, packets, BATCH):
        sum_doubts(cells, first, rounds, whole_band, table, BEND, sums)
        doubt[:, first : first + BATCH] = sums[:, 0, : packets - first, :levels].sum(axis=-1)
    return np.asarray(doubt / count)


@functools.cache
def _doubt_curve(modulation_order: int) -> tuple[FloatArray, FloatArray]:
    """The doubts of all levels together, ascending, and the least SNR that gives each."""
    z = z_at_rows(modulation_order)
    doubts, rows = np.unique((z * (1 - BEND + BEND * z)).sum(axis=1), return_index=True)
    return doubts, row_sinrs()[rows]
