"""The size of the packet that fills an allocation, by TS 38.214 §5.1.3.2, for one layer."""

import bisect
import math

# The standard counts no more resource elements than this in a resource block.
MAX_DATA_RES = 156

# Table 5.1.3.2-1: the payloads of small transport blocks.
SMALL_PAYLOADS = (
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 768, 32),
    768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352,
    1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408,
    2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip


def allocated_bits(prbs: int, data_res: int, rate: float, modulation_order: int) -> int:
    """The transport block size with its CRC, which is `block_bits`.

    Args:
        prbs: The resource blocks of the allocation.
        data_res: The resource elements that carry data in each. At most 156 count.
        rate: Bit per symbol.
        modulation_order: Bits in a symbol.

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
    bits = prbs * min(data_res, MAX_DATA_RES) * rate
    if bits <= SMALL_PAYLOADS[-1]:
        step = 1 << max(3, int(bits).bit_length() - 7)
        return SMALL_PAYLOADS[bisect.bisect_left(SMALL_PAYLOADS, bits // step * step)] + 16
    step = 1 << (int(bits - 24).bit_length() - 6)
    with_crc = max(3840, step * math.floor((bits - 24) / step + 0.5)) + 24
    if rate / modulation_order <= 0.25:
        blocks = math.ceil(with_crc / 3816)
    else:
        blocks = math.ceil(with_crc / 8424) if with_crc > 8448 else 1
    return 8 * blocks * math.ceil(with_crc / (8 * blocks))
