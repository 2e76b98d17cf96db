"""The size of the packet that fills an allocation, by TS 38.214 §5.1.3.2."""

import bisect
import math

from harqopt.analytics.nr_link.graphs import GRAPH_1, GRAPH_2
from harqopt.analytics.nr_link.transport import (
    BLOCK_CRC_BITS,
    LONG_CRC_BITS,
    MAX_SMALL_PAYLOAD,
    SHORT_CRC_BITS,
)

# The standard counts no more resource elements than this in a resource block.
MAX_DATA_RES = 156

# Table 5.1.3.2-1: the payloads of small transport blocks.
SMALL_PAYLOADS = (
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 768, 32),
    768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352,
    1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408,
    2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip


def allocated_bits(
    prbs: int, data_res: int, rate: float, modulation_order: int, layers: int = 1
) -> int:
    """The transport block size with its CRC, which is `block_bits`.

    Args:
        prbs: The resource blocks of the allocation.
        data_res: The resource elements that carry data in each. At most 156 count.
        rate: Bit per symbol.
        modulation_order: Bits in a symbol.
        layers: The symbols that each resource element carries.

    Raises:
        ValueError: An argument is not positive.

    >>> allocated_bits(273, 144, rate=8 * 948 / 1024, modulation_order=8) - 24
    295176
    """
    if not all(value > 0 for value in (prbs, data_res, rate, modulation_order)):
        raise ValueError(
            "prbs, data_res, the rate and the modulation order must be positive, "
            f"not {prbs}, {data_res}, {rate} and {modulation_order}"
        )
    nominal_bits = prbs * min(data_res, MAX_DATA_RES) * rate * layers
    if nominal_bits <= MAX_SMALL_PAYLOAD:
        return _small_payload(nominal_bits) + SHORT_CRC_BITS
    return _large_block(nominal_bits, rate / modulation_order)


def _small_payload(nominal_bits: float) -> int:
    """Step 3 of the standard: round down to seven binary digits, and then up to the table."""
    step = 1 << max(3, int(nominal_bits).bit_length() - 7)
    return SMALL_PAYLOADS[bisect.bisect_left(SMALL_PAYLOADS, nominal_bits // step * step)]


def _large_block(nominal_bits: float, code_rate: float) -> int:
    """Step 4, with the CRC: round to six binary digits, then up to whole bytes a code block."""
    payload = nominal_bits - LONG_CRC_BITS
    step = 1 << (int(payload).bit_length() - 6)
    # The standard sets the least payload of 3,840 bits, and the code rate of 1/4 for graph 2.
    with_crc = max(3840, step * math.floor(payload / step + 0.5)) + LONG_CRC_BITS
    if code_rate <= 0.25:
        blocks = math.ceil(with_crc / (GRAPH_2.largest_block - BLOCK_CRC_BITS))
    elif with_crc > GRAPH_1.largest_block:
        blocks = math.ceil(with_crc / (GRAPH_1.largest_block - BLOCK_CRC_BITS))
    else:
        blocks = 1
    return 8 * blocks * math.ceil(with_crc / (8 * blocks))
