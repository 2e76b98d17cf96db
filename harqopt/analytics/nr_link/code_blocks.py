"""Send a batch of code blocks round by round, and decode them. Importing this loads Numba.

Scrambling makes the bits on the air uniform whatever the code word is, and the decoder treats all
code words alike. So the link draws the points that are sent, and decodes the word of zeros: its
errors have exactly the law that they would have with an encoder.

The scrambler's seed holds no slot number (TS 38.211 §6.3.1.1 and §7.3.1.1). So a round that repeats
a redundancy version repeats its points, and a bit that sat close to a decision boundary sits there
again. Points are therefore drawn once for each version, and only the noise is new.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import BoolArray, IntArray
from harqopt._numba.f32x16 import WIDTH, Singles, aligned, padded
from harqopt.analytics.nr_link import qam
from harqopt.analytics.nr_link.decoder import Checks, Memory, decode, might_decode
from harqopt.analytics.nr_link.demapper import receive
from harqopt.analytics.nr_link.graphs import CORE_ROWS
from harqopt.analytics.nr_link.transport import Transport


def failed_rounds(
    transport: Transport,
    symbols: int,
    versions: tuple[int, ...],
    spacing: Singles,
    rng: np.random.Generator,
    at_least: IntArray | int = 0,
) -> IntArray:
    """The rounds that each code block fails, or `at_least` if that is more.

    A block is not tried in its first `at_least` rounds. Only if it fails in the next are those
    tried after all, since a block that was decoded in one of them would have stayed so.

    Args:
        transport: The code and the modulation.
        symbols: Those of each block in a round.
        versions: The redundancy version of each round.
        spacing: The distance between neighbouring points in deviations of the noise, in the shape
            (rounds, code blocks, symbols). The last axis may have the length 1.
        rng: The source of the noise and the scrambling.
        at_least: For each block, the rounds that its packet is already known to fail.
    """
    graph, lifting, count = transport.graph, transport.lifting, spacing.shape[1]
    labels = qam.labels(transport.levels).astype(np.float32)
    odds = np.ones((count, padded(graph.columns * lifting)), np.float32)
    decoded = np.zeros(count, np.bool_)
    first_tried = np.zeros(count, np.int64) + at_least
    failures = np.zeros(count, np.int64)
    is_sent = np.zeros(graph.columns, np.bool_)
    # These are the points of each version that has been sent, in the shape (code blocks, axes).
    points: dict[int, NDArray[np.uint8]] = {}
    is_overconfident = False
    # Each of these decodes the soft buffers as they were after a round that some blocks skipped.
    skipped: list[functools.partial[None]] = []
    for index, version in enumerate(versions):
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
        by_axis = _by_axis(spacing[index, blocks], positions.shape[1])
        receive(odds, blocks, by_axis, positions, labels, points[version][blocks], noise)

        is_sent[positions // lifting] = True
        checks = _checks(transport, is_sent.tobytes())
        attempt = functools.partial(_attempt, transport, checks, is_overconfident, decoded)
        attempt(odds, blocks[first_tried[blocks] <= index])
        for earlier_attempt in skipped:
            earlier_attempt(np.flatnonzero(~decoded & (first_tried == index)))
        if (first_tried > index).any():
            skipped.append(functools.partial(attempt, odds.copy()))
        failures += ~decoded
    return failures


def _by_axis(spacing: Singles, axes: int) -> Singles:
    """The spacing of each block's symbols, laid out as the demapper reads it."""
    blocks, symbols = spacing.shape
    if symbols == 1:
        return spacing.repeat(WIDTH, axis=1)
    by_axis = np.zeros((blocks, padded(axes)), np.float32)
    for first in range(0, axes, symbols):
        by_axis[:, first : first + symbols] = spacing
    return by_axis


def _attempt(
    transport: Transport,
    checks: Checks,
    is_overconfident: bool,
    decoded: BoolArray,
    odds: Singles,
    blocks: IntArray,
) -> None:
    """Decode the rows `blocks` of the soft buffers `odds`, and mark the successes in `decoded`."""
    if not blocks.size:
        return
    graph, bits = transport.graph, transport.code_block_bits
    stride = padded(transport.lifting) + WIDTH
    columns = max(graph.core_columns, int(checks.parities[-1]) + 1)
    memory = Memory(
        channel=aligned(columns, stride),
        beliefs=aligned(columns, stride),
        messages=aligned(len(checks.columns), stride),
        stack=aligned(graph.core_columns, 4 * WIDTH),
    )
    tried = blocks[might_decode(odds, blocks, bits, is_overconfident)]
    decode(odds, tried, bits, transport.filler_bits, transport.lifting, checks, memory, decoded)


@functools.lru_cache(maxsize=256)
def _checks(transport: Transport, is_sent: bytes) -> Checks:
    """The graph without what changes no message: unsent parity's rows, and columns of filler.

    `is_sent` has a byte for each column, so that it can be a key of the cache.
    """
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
