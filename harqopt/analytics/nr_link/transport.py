"""How a packet is carried: segmentation, lifting and rate matching by TS 38.212."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import IntArray
from harqopt.analytics.nr_link.graphs import (
    GRAPH_1,
    GRAPH_2,
    PUNCTURED_COLUMNS,
    SHIFT_SETS,
    BaseGraph,
)

MODULATION_ORDERS = (1, 2, 4, 6, 8, 10)
# The smallest transport block has this many bits with its CRC.
MIN_BLOCK_BITS = 40
# Each code block of a segmented packet has a CRC of its own.
BLOCK_CRC_BITS = 24
# A payload of up to this many bits has the short CRC, and a longer one the long CRC (§7.2.1).
MAX_SMALL_PAYLOAD = 3824
SHORT_CRC_BITS = 16
LONG_CRC_BITS = 24
# A payload of up to this many bits takes base graph 2 at any code rate (§7.2.2).
MAX_TINY_PAYLOAD = 292
# Successive rounds send these redundancy versions, and then repeat them.
VERSION_ORDER = (0, 2, 3, 1)
VERSIONS = len(VERSION_ORDER)


@dataclass(frozen=True)
class Transport:
    """The code and the modulation of a packet. Make one with `Transport.of`.

    Attributes:
        block_bits: The bits of the packet, its CRC included.
        modulation_order: Bits in a symbol: 1 is BPSK, 2 is QPSK, and 10 is 1024QAM.
        symbols: The symbols of one round, for all code blocks together.
        graph: The LDPC base graph.
        code_blocks: How many code blocks the packet is cut into.
        code_block_bits: The bits of each, with its own CRC if there are several.
        lifting: The lifting size Z.
        layers: The spatial layers. `block_bits` and `symbols` count all of them.

    >>> transport = Transport.of(20_000, rate=3.0, modulation_order=6)
    >>> transport.graph.number, transport.code_blocks, transport.lifting, transport.filler_bits
    (1, 3, 320, 349)
    """

    block_bits: int
    modulation_order: int
    symbols: int
    graph: BaseGraph
    code_blocks: int
    code_block_bits: int
    lifting: int
    layers: int = 1

    @classmethod
    def of(
        cls,
        block_bits: int,
        rate: float,
        modulation_order: int,
        symbols: int | None = None,
        layers: int = 1,
    ) -> Transport:
        """The transport of a packet of `block_bits` under an MCS of `rate` bit per symbol.

        The base graph follows from the payload and the MCS's nominal code rate (§7.2.2). Rate
        matching then fills the allocation's `symbols` (§5.4.2.1), whatever code rate the CRC and
        the rounded size make of that. Without an allocation, a round has block_bits / rate symbols,
        rounded so that each of the `layers` has the same number.

        Raises:
            ValueError: The modulation is not NR's, the packet is smaller than NR's smallest, the
                rate is not above 0 and at most the modulation order, the layers cannot share the
                symbols equally, or a code block has no symbol on a layer.
        """
        if modulation_order not in MODULATION_ORDERS:
            raise ValueError(
                f"NR has the modulation orders 1, 2, 4, 6, 8 and 10, not {modulation_order}"
            )
        if not (block_bits >= MIN_BLOCK_BITS and float(block_bits).is_integer()):
            raise ValueError(
                f"block_bits must be a whole number from {MIN_BLOCK_BITS} up, not {block_bits}"
            )
        if not 0 < rate <= modulation_order:
            raise ValueError(
                f"the rate must be above 0 and at most the modulation order, {modulation_order} "
                f"bit per symbol, not {rate}"
            )
        bits = int(block_bits)
        graph = _base_graph(payload_bits(bits), rate / modulation_order)
        blocks, bits_per_block = 1, bits
        if bits > graph.largest_block:
            blocks = math.ceil(bits / (graph.largest_block - BLOCK_CRC_BITS))
            bits_per_block = math.ceil(bits / blocks) + BLOCK_CRC_BITS
        columns = _columns_filled(graph, bits)
        lifting = min(size for size in SHIFT_SETS if columns * size >= bits_per_block)
        if symbols is None:
            symbols = layers * round(bits / (rate * layers))
        if symbols % layers:
            raise ValueError(f"{layers} layers cannot share {symbols} symbols equally")
        if symbols // layers < blocks:
            raise ValueError(
                f"{blocks} code blocks need at least as many symbols, not {symbols // layers}"
            )
        order = int(modulation_order)
        return cls(bits, order, int(symbols), graph, blocks, bits_per_block, lifting, int(layers))

    @property
    def filler_bits(self) -> int:
        """The known bits that pad a code block. They are not sent."""
        return self.graph.information_columns * self.lifting - self.code_block_bits

    @property
    def buffer_bits(self) -> int:
        """The bits of a code block that can be sent."""
        return (self.graph.columns - PUNCTURED_COLUMNS) * self.lifting - self.filler_bits

    @property
    def code_rate(self) -> float:
        """The share of round 1's bits that the code blocks' own bits take."""
        return self.code_blocks * self.code_block_bits / (self.symbols * self.modulation_order)

    @property
    def levels(self) -> int:
        """The bits on each axis of a symbol, from the sign bit to the weakest."""
        return max(self.modulation_order // 2, 1)

    @property
    def block_symbols(self) -> tuple[tuple[int, int], ...]:
        """Pairs of (symbols in a round, code blocks with that number). There are one or two.

        A block has the same number of symbols on each layer, and the longer blocks come last
        (§5.4.2.1).

        >>> Transport.of(20_000, 3.0, 6, symbols=6_664, layers=2).block_symbols
        ((2220, 1), (2222, 2))
        """
        per_layer, longer_blocks = divmod(self.symbols // self.layers, self.code_blocks)
        pairs = ((per_layer, self.code_blocks - longer_blocks), (per_layer + 1, longer_blocks))
        return tuple((symbols * self.layers, blocks) for symbols, blocks in pairs if blocks)

    @property
    def block_edges(self) -> IntArray:
        """The first symbol of each code block within the packet, and then the packet's symbols."""
        symbols, blocks = zip(*self.block_symbols, strict=True)
        return np.cumsum([0, *np.repeat(symbols, blocks)], dtype=np.int64)

    def buffer_index(self, position: int) -> int:
        """How many bits of the circular buffer come before a position in the code word."""
        filler_before = min(max(position - self.code_block_bits, 0), self.filler_bits)
        return position - PUNCTURED_COLUMNS * self.lifting - filler_before

    def start(self, version: int) -> int:
        """The index in the circular buffer at which a redundancy version starts."""
        column = PUNCTURED_COLUMNS + self.graph.version_starts[version]
        return self.buffer_index(column * self.lifting)

    def positions(self, version: int, symbols: int) -> IntArray:
        """Where in the code word the bits of one code block's round come from.

        Returns:
            A row for each level: the interleaver gives the first run of bits to the sign bits,
            and the last to the weakest. A column is one axis of one symbol: first the in-phase
            axes of all the symbols, and then their quadrature axes.
        """
        index = self.start(version) + np.arange(symbols * self.modulation_order, dtype=np.int64)
        position = index % self.buffer_bits + PUNCTURED_COLUMNS * self.lifting
        position[position >= self.code_block_bits] += self.filler_bits
        return position.reshape(self.levels, -1)


def payload_bits(block_bits: int) -> int:
    """The transport block size: a packet's bits without its CRC.

    >>> payload_bits(40), payload_bits(3840), payload_bits(3864)
    (24, 3824, 3840)
    """
    if block_bits <= MAX_SMALL_PAYLOAD + SHORT_CRC_BITS:
        return block_bits - SHORT_CRC_BITS
    # No packet of NR has 3,841 to 3,848 bits. These count as the least payload with the long CRC.
    return max(block_bits - LONG_CRC_BITS, MAX_SMALL_PAYLOAD + 1)


def _base_graph(payload: int, nominal_code_rate: float) -> BaseGraph:
    """The choice of TS 38.212 §7.2.2."""
    if payload <= MAX_TINY_PAYLOAD or nominal_code_rate <= 0.25:
        return GRAPH_2
    if payload <= MAX_SMALL_PAYLOAD and nominal_code_rate <= 0.67:
        return GRAPH_2
    return GRAPH_1


def _columns_filled(graph: BaseGraph, block_bits: int) -> int:
    """K_b of TS 38.212 §5.2.2: short blocks fill fewer columns, and so get a larger lifting."""
    if graph == GRAPH_1 or block_bits > 640:
        return graph.information_columns
    if block_bits > 560:
        return 9
    return 8 if block_bits > 192 else 6


def redundancy_versions(rounds: int, *, chase: bool) -> tuple[int, ...]:
    """The redundancy version of each round. Chase combining repeats version 0.

    >>> redundancy_versions(6, chase=False)
    (0, 2, 3, 1, 0, 2)
    """
    return tuple(0 if chase else VERSION_ORDER[k % len(VERSION_ORDER)] for k in range(rounds))
