"""Play packets over the bit-level link: which SNR each symbol meets, and which blocks are sent.

`code_blocks` sends and decodes them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.nr_link import qam
from harqopt.analytics.nr_link.transport import Transport, redundancy_versions

# Code blocks are played in batches of about this many bits: more saves calls, and costs memory.
BATCH_BITS = 1 << 21
# No noise matters beyond this SNR, and single precision still holds its squares.
CLEAN_SNR = 1e12


def play(
    transport: Transport, snr: NDArray[np.floating[Any]], rng: np.random.Generator, *, chase: bool
) -> IntArray:
    """Send packets until they are decoded, or the rounds run out.

    A packet is decoded once all bits of each of its code blocks have been right. A block that is
    decoded stays so.

    Args:
        transport: The code and the modulation.
        snr: Linear Es/N0, known to the receiver. In the shape (rounds, packets), all symbols of a
            round share it. In the shape (rounds, subcarriers, layers, packets), the code blocks
            follow one another through the layers first and then through the subcarriers, and wrap
            round the band once for each OFDM symbol.
        rng: The source of the noise and the scrambling.
        chase: Repeat redundancy version 0, instead of sending 0, 2, 3 and 1 in turn.

    Returns:
        For each packet, the number of rounds after which it was still undecoded: 0 if round 1
        was enough, and `rounds` if it was lost.

    Raises:
        ValueError: `snr` has neither shape, or holds a negative number or NaN.
    """
    versions = redundancy_versions(len(snr), chase=chase)
    if np.ndim(snr) == 4:
        return _play_over_band(transport, _checked_sinr(snr, transport.layers), versions, rng)
    return _play_flat(transport, checked_snr(snr), versions, rng)


def checked_snr(snr: NDArray[np.floating[Any]]) -> FloatArray:
    """SNRs as a contiguous array of the shape (rounds, packets), or a ValueError."""
    snr = np.ascontiguousarray(snr, dtype=np.float64)
    if snr.ndim != 2:
        raise ValueError(f"snr must have the shape (rounds, packets), not {snr.shape}")
    if not snr.min(initial=0.0) >= 0:
        raise ValueError(f"snr is linear, so it must be 0 or more, not {snr.min()}")
    return snr


def _checked_sinr(sinr: NDArray[np.floating[Any]], layers: int) -> FloatArray:
    """SINRs as (rounds, elements, packets), with the elements in the order of filling."""
    rounds, subcarriers, given_layers, packets = sinr.shape
    if given_layers != layers or not subcarriers:
        raise ValueError(
            f"snr must have the shape (rounds, subcarriers, {layers}, packets), not {sinr.shape}"
        )
    elements = subcarriers * layers
    return checked_snr(sinr.reshape(rounds * elements, packets)).reshape(rounds, elements, packets)


def _play_flat(
    transport: Transport, snr: FloatArray, versions: tuple[int, ...], rng: np.random.Generator
) -> IntArray:
    from harqopt.analytics.nr_link.code_blocks import failed_rounds

    spacing = _spacing(transport, snr)[:, :, None]
    failures = np.zeros(snr.shape[1], np.int64)
    for symbols, count in transport.block_symbols:
        blocks, batch = count * len(failures), _batch_size(transport, symbols)
        for first in range(0, blocks, batch):
            packet = np.arange(first, min(first + batch, blocks)) // count
            failed = failed_rounds(transport, symbols, versions, spacing[:, packet], rng)
            np.maximum.at(failures, packet, failed)
    return failures


def _play_over_band(
    transport: Transport, sinr: FloatArray, versions: tuple[int, ...], rng: np.random.Generator
) -> IntArray:
    """Play each packet's weakest code block, and then the others unless the packet is lost.

    The others need only be tried in the rounds that the packet has not already failed. The order
    saves time, and changes no probability.
    """
    from harqopt.analytics.nr_link.code_blocks import failed_rounds

    rounds, elements, packets = sinr.shape
    spacing = np.ascontiguousarray(_spacing(transport, sinr).transpose(0, 2, 1))
    starts, sizes = transport.block_edges[:-1], np.diff(transport.block_edges)
    is_weakest = _weakest_block(transport, sinr)[:, None] == np.arange(transport.code_blocks)
    failures = np.zeros(packets, np.int64)
    for is_due in (is_weakest, ~is_weakest):
        for symbols, _ in transport.block_symbols:
            pairs = np.argwhere(is_due & (sizes == symbols) & (failures < rounds)[:, None])
            batch = _batch_size(transport, symbols)
            for first in range(0, len(pairs), batch):
                packet, block = pairs[first : first + batch].T
                element = (starts[block, None] + np.arange(symbols)) % elements
                met = spacing.reshape(rounds, -1).take(packet[:, None] * elements + element, axis=1)
                failed = failed_rounds(transport, symbols, versions, met, rng, failures[packet])
                np.maximum.at(failures, packet, failed)
    return failures


def _weakest_block(transport: Transport, sinr: FloatArray) -> IntArray:
    """For each packet, the code block whose symbols have the least capacity over all rounds."""
    capacity = np.log1p(np.minimum(sinr, 2.0**transport.modulation_order)).sum(axis=0)
    below = np.cumsum(capacity, axis=0) - capacity
    wraps, element = np.divmod(transport.block_edges, len(capacity))
    before_edge = wraps[:, None] * capacity.sum(axis=0) + below[element]
    return np.asarray(np.diff(before_edge, axis=0).argmin(axis=0))


def _spacing(transport: Transport, snr: FloatArray) -> NDArray[np.float32]:
    """The distance between neighbouring points, in deviations of the noise."""
    spacing = qam.spacing(transport.modulation_order) * np.sqrt(np.minimum(snr, CLEAN_SNR))
    return np.asarray(spacing, dtype=np.float32)


def _batch_size(transport: Transport, symbols: int) -> int:
    """How many code blocks of `symbols` are played at once."""
    return max(BATCH_BITS // max(symbols * transport.modulation_order, transport.buffer_bits), 1)
