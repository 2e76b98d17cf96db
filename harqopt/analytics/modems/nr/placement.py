"""Where in the band each code block lies.

A packet fills the layers first and then the subcarriers, and wraps round the band once for each
OFDM symbol. Its code blocks follow one another. So a block meets all layers alike, but some
subcarriers more often than others. The SINR at a point stands for its whole part of the band.
"""

from typing import NamedTuple

import numpy as np

from harqopt._arrays import IntArray
from harqopt._numba.f32x16 import Singles
from harqopt.analytics.nr_link.transport import Transport


class Placement(NamedTuple):
    """The share that each cell has in each code block, as a sparse matrix.

    Blocks that cover the same elements are listed once. A *stretch* is a run of cells that no
    block tells apart, so that their sum is all that is needed.

    Attributes:
        stretch_starts: each stretch's first cell, and then the number of cells.
        copies: how many code blocks each listed block stands for.
        term_starts: each listed block's first term, and then the number of terms.
        term_stretches, term_shares: the stretch of each term, and the share of the block's symbols
            that one cell of that stretch carries.
    """

    stretch_starts: IntArray
    copies: IntArray
    term_starts: IntArray
    term_stretches: IntArray
    term_shares: Singles


def place(transport: Transport, subcarriers: int, points: int) -> Placement:
    """The placement on a band that is known at the centres of `points` equal parts.

    With no `subcarriers`, every block meets all points alike.

    >>> placement = place(Transport.of(20_000, 3.0, 6, symbols=7200), 1600, points=2)
    >>> placement.copies.tolist(), (3 * placement.term_shares).round().tolist()
    ([1, 2], [1.0, 2.0, 2.0, 1.0])
    """
    layers = transport.layers
    if subcarriers:
        covered = _coverage(transport.block_edges // layers, subcarriers, points)
    else:
        covered = np.ones((transport.code_blocks, points), np.int64)
    shares = covered / (layers * covered.sum(axis=1, keepdims=True))
    shares, copies = np.unique(shares, axis=0, return_counts=True)
    starts = np.flatnonzero(np.r_[True, np.diff(shares, axis=1).any(axis=0)])
    blocks, stretches = np.nonzero(shares[:, starts])
    return Placement(
        stretch_starts=layers * np.r_[starts, points],
        copies=copies,
        term_starts=blocks.searchsorted(np.arange(len(copies) + 1)),
        term_stretches=np.ascontiguousarray(stretches),
        term_shares=shares[blocks, starts[stretches]].astype(np.float32),
    )


def _coverage(edges: IntArray, subcarriers: int, points: int) -> IntArray:
    """How much of each point's part each block covers, (blocks, points), in elements · `points`."""
    wraps, position = np.divmod(edges[:, None], subcarriers)
    in_last_wrap = np.clip(position * points - np.arange(points) * subcarriers, 0, subcarriers)
    return np.asarray(np.diff(wraps * subcarriers + in_last_wrap, axis=0))
