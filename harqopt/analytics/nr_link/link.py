"""Play packets over the bit-level link.

Scrambling makes the bits on the air uniform whatever the code word is, and the decoder treats all
code words alike. So the link draws the points that are sent, and decodes the word of zeros: its
errors have exactly the law that they would have with an encoder.

The scrambler's seed holds no slot number (TS 38.211 §6.3.1.1 and §7.3.1.1). So a round that repeats
a redundancy version repeats its points, and a bit that sat close to a decision boundary sits there
again. Points are therefore drawn once for each version, and only the noise is new.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.nr_link import qam
from harqopt.analytics.nr_link.graphs import CORE_ROWS
from harqopt.analytics.nr_link.transport import Transport, redundancy_versions

if TYPE_CHECKING:
    from harqopt.analytics.nr_link.decoder import Checks

# Code blocks are played in batches of about this many bits: more saves calls, and costs memory.
BATCH_BITS = 1 << 21
# No noise matters beyond this SNR, and single precision still holds its squares.
CLEAN_SNR = 1e12


def play(
    transport: Transport, snr: FloatArray, rng: np.random.Generator, *, chase: bool
) -> IntArray:
    """Send packets until they are decoded, or the rounds run out.

    A packet is decoded once all bits of each of its code blocks have been right. The blocks share
    a round's SNR, and one that is decoded stays so.

    Args:
        transport: The code and the modulation.
        snr: Linear Es/N0, known to the receiver, in the shape (rounds, packets).
        rng: The source of the noise and the scrambling.
        chase: Repeat redundancy version 0, instead of sending 0, 2, 3 and 1 in turn.

    Returns:
        For each packet, the number of rounds after which it was still undecoded: 0 if round 1
        was enough, and `rounds` if it was lost.

    Raises:
        ValueError: `snr` has not two axes, or holds a negative number or NaN.
    """
    snr = checked_snr(snr)
    versions = redundancy_versions(len(snr), chase=chase)
    spacing = qam.spacing(transport.modulation_order) * np.sqrt(np.minimum(snr, CLEAN_SNR))
    failures = np.zeros(snr.shape[1], np.int64)
    for symbols, count in transport.block_symbols:
        bits = max(symbols * transport.modulation_order, transport.buffer_bits)
        blocks = count * len(failures)
        batch = max(BATCH_BITS // bits, 1)
        for first in range(0, blocks, batch):
            packet = np.arange(first, min(first + batch, blocks)) // count
            failed = _play_blocks(transport, symbols, versions, spacing[:, packet], rng)
            np.maximum.at(failures, packet, failed)
    return failures


def checked_snr(snr: FloatArray) -> FloatArray:
    """SNRs as a contiguous array of the shape (rounds, packets), or a ValueError."""
    snr = np.ascontiguousarray(snr, dtype=np.float64)
    if snr.ndim != 2:
        raise ValueError(f"snr must have the shape (rounds, packets), not {snr.shape}")
    if not snr.min(initial=0.0) >= 0:
        raise ValueError(f"snr is linear, so it must be 0 or more, not {snr.min()}")
    return snr


def _play_blocks(
    transport: Transport,
    symbols: int,
    versions: tuple[int, ...],
    spacing: FloatArray,
    rng: np.random.Generator,
) -> IntArray:
    """The failed rounds of code blocks that get `symbols` in each round.

    `spacing` is the distance between neighbouring points in deviations of the noise, in the shape
    (rounds, code blocks). Each round is heard into the blocks' soft buffers, and then decoded.
    """
    from harqopt._numba.f32x16 import WIDTH, aligned, padded
    from harqopt.analytics.nr_link.decoder import Memory, decode, might_decode
    from harqopt.analytics.nr_link.demapper import receive

    graph, lifting, count = transport.graph, transport.lifting, spacing.shape[1]
    labels = qam.labels(transport.levels).astype(np.float32)
    odds = np.ones((count, padded(graph.columns * lifting)), np.float32)
    decoded = np.zeros(count, np.bool_)
    failures = np.zeros(count, np.int64)
    is_sent = np.zeros(graph.columns, np.bool_)
    stride = padded(lifting) + WIDTH
    # These are the points of each version that has been sent, in the shape (code blocks, axes).
    points: dict[int, NDArray[np.uint8]] = {}
    is_overconfident = False
    for version, distance in zip(versions, spacing, strict=True):
        blocks = np.flatnonzero(~decoded)
        if not blocks.size:
            break
        positions = transport.positions(version, symbols)
        shape = len(blocks), padded(positions.shape[1])
        if version in points:
            # The LLRs of a repeated QAM symbol are not independent, yet the receiver adds them.
            is_overconfident = transport.levels > 1
        else:
            points[version] = np.zeros((count, shape[1]), np.uint8)
            points[version][blocks] = rng.integers(labels.shape[1], size=shape, dtype=np.uint8)
        noise = rng.standard_normal(shape, dtype=np.float32)
        receive(odds, blocks, distance[blocks], positions, labels, points[version][blocks], noise)

        is_sent[positions // lifting] = True
        checks = _checks(transport, is_sent.tobytes())
        columns = max(graph.core_columns, int(checks.parities[-1]) + 1)
        memory = Memory(
            channel=aligned(columns, stride),
            beliefs=aligned(columns, stride),
            messages=aligned(len(checks.columns), stride),
            stack=aligned(graph.core_columns, 4 * WIDTH),
        )
        sizes = transport.code_block_bits, transport.filler_bits, lifting
        tried = blocks[might_decode(odds, blocks, transport.code_block_bits, is_overconfident)]
        decode(odds, tried, *sizes, checks, memory, decoded)
        failures += ~decoded
    return failures


@functools.lru_cache(maxsize=256)
def _checks(transport: Transport, is_sent: bytes) -> Checks:
    """The graph without what changes no message: unsent parity's rows, and columns of filler.

    `is_sent` has a byte for each column, so that it can be a key of the cache.
    """
    from harqopt.analytics.nr_link.decoder import Checks

    graph = transport.graph
    row, column, shift = graph.edges(transport.lifting)
    parity = row + graph.information_columns
    is_useful = (row < CORE_ROWS) | np.frombuffer(is_sent, np.bool_)[parity]
    is_filler = column * transport.lifting >= transport.code_block_bits
    is_filler &= column < graph.information_columns
    is_used_edge = is_useful & ~is_filler & (column < graph.core_columns)
    rows, starts = np.unique(row[is_used_edge], return_index=True)
    by_column = np.argsort(column[is_used_edge], kind="stable")
    return Checks(
        row_starts=np.append(starts, is_used_edge.sum()),
        parities=np.where(rows < CORE_ROWS, -1, rows + graph.information_columns),
        columns=column[is_used_edge],
        shifts=shift[is_used_edge],
        column_starts=np.searchsorted(
            column[is_used_edge][by_column], np.arange(graph.core_columns + 1)
        ),
        by_column=by_column,
    )
