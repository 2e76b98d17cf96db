import numpy as np
import pytest

from harqopt.analytics.nr_link import Transport, allocated_bits
from harqopt.analytics.nr_link.allocation import SMALL_PAYLOADS
from harqopt.analytics.nr_link.graphs import GRAPH_1, GRAPH_2, SHIFT_SETS


@pytest.mark.parametrize(
    ("bits", "code_rate", "graph", "blocks", "lifting"),
    [
        (40, 0.5, 2, 1, 7),
        (192, 0.9, 2, 1, 32),
        (193, 0.9, 2, 1, 26),
        (292 + 16, 0.9, 2, 1, 40),
        (293 + 16, 0.9, 1, 1, 15),
        (561, 0.5, 2, 1, 64),
        (641, 0.5, 2, 1, 72),
        (3824 + 16, 0.67, 2, 1, 384),
        (3824 + 16, 0.68, 1, 1, 176),
        (3841, 0.5, 1, 1, 176),
        (3840 + 24, 0.5, 1, 1, 176),
        (3840, 0.25, 2, 1, 384),
        (3841, 0.25, 2, 2, 208),
        (8448, 0.5, 1, 1, 384),
        (8449, 0.5, 1, 2, 208),
        (1_277_992 + 24, 0.9, 1, 152, 384),
    ],
)
def test_graph_segmentation_and_lifting(bits, code_rate, graph, blocks, lifting):
    transport = Transport.of(bits, 2 * code_rate, 2)
    assert transport.graph.number == graph
    assert (transport.code_blocks, transport.lifting) == (blocks, lifting)
    assert sum(symbols * count for symbols, count in transport.block_symbols) == transport.symbols
    assert sum(count for _, count in transport.block_symbols) == blocks


def test_an_allocation_is_filled_and_the_nominal_rate_chooses_the_graph():
    smallest = Transport.of(40, 2 * 30 / 1024, 2, symbols=144)
    assert smallest.symbols == 144
    assert smallest.positions(0, 144).size == 288
    # The CRC and the rounded size take the code rate above 0.67, but the MCS has 0.663.
    rounded_up = Transport.of(allocated_bits(2, 144, 2 * 679 / 1024, 2), 2 * 679 / 1024, 2, 288)
    assert rounded_up.code_rate > 0.67
    assert rounded_up.graph is GRAPH_2


def test_the_graphs_have_the_standards_sizes():
    assert len(SHIFT_SETS) == 51
    assert [len(graph.edges(384)[0]) for graph in (GRAPH_1, GRAPH_2)] == [316, 197]


@pytest.mark.parametrize(("bits", "rate"), [(1000, 5.5), (300, 4.5), (100, 0.3), (5000, 3.0)])
@pytest.mark.parametrize("version", range(4))
def test_rate_matching_walks_the_circular_buffer_and_skips_the_filler(bits, rate, version):
    transport = Transport.of(bits, rate, 6)
    graph, lifting = transport.graph, transport.lifting
    buffer = range(2 * lifting, graph.columns * lifting)
    filler = range(bits, graph.information_columns * lifting)
    sent, k = [], graph.version_starts[version] * lifting
    while len(sent) < 6 * transport.symbols:
        if buffer[k % len(buffer)] not in filler:
            sent.append(buffer[k % len(buffer)])
        k += 1
    assert np.array_equal(
        transport.positions(version, transport.symbols), np.reshape(sent, (3, -1))
    )


@pytest.mark.parametrize(
    ("arguments", "rule"),
    [
        ((1000, 1.0, 3), "modulation orders"),
        ((39, 1.0, 2), "from 40 up"),
        ((100.5, 1.0, 2), "whole number"),
        ((1000, 0.0, 2), "above 0"),
        ((1000, 2.1, 2), "at most the modulation order"),
        ((1000, float("nan"), 2), "above 0"),
        ((20_000, 1.0, 2, 2), "3 code blocks need"),
    ],
)
def test_what_nr_cannot_carry_is_refused(arguments, rule):
    with pytest.raises(ValueError, match=rule):
        Transport.of(*arguments)


@pytest.mark.parametrize(
    ("prbs", "res", "order", "code_rate_x1024", "payload"),
    [
        (1, 12, 2, 30, 24),  # the least
        (10, 144, 2, 120, 336),  # 337.5 bits round down to 336, which is in the table
        (10, 144, 4, 434, 2472),  # 2441.25 round down to 2432, and up to the table
        (10, 168, 4, 434, 2664),  # only 156 elements count
        (106, 144, 2, 193, 5768),  # 5760 + 24 bits in two blocks of graph 2 are 2 * 8 * 362
        (20, 144, 6, 466, 7808),  # one block of graph 1
        (273, 156, 8, 948, 319_784),  # a full 100 MHz carrier
    ],
)
def test_transport_block_sizes(prbs, res, order, code_rate_x1024, payload):
    crc = 16 if payload <= 3824 else 24
    assert allocated_bits(prbs, res, order * code_rate_x1024 / 1024, order) == payload + crc


def test_the_table_of_small_payloads_is_whole():
    assert len(set(SMALL_PAYLOADS)) == 93


def test_an_empty_allocation_is_refused():
    with pytest.raises(ValueError, match="must be positive"):
        allocated_bits(0, 144, 1.0, 2)
