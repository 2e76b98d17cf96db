"""From an NR carrier to symbols per second (TS 38.101-1 and 38.101-2, Table 5.3.2-1).

`Batch` uses this for the column `throughput_mbps`, and `rates.eligibility` to rule out an MCS whose
round does not fit a slot. A PRB is a physical resource block.
"""

from collections.abc import Callable

import numpy as np

from harqopt._arrays import BoolArray, FloatArray

SPACINGS_KHZ = (15, 30, 60, 120, 240, 480, 960)
_FR1_MHZ = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100)
# For each spacing in frequency range 1, these are the PRBs at the bandwidths of `_FR1_MHZ`. A zero,
# or the early end of a row, means that NR has no such carrier.
_FR1_PRBS = {
    15: (25, 52, 79, 106, 133, 160, 188, 216, 242, 270),
    30: (11, 24, 38, 51, 65, 78, 92, 106, 119, 133, 162, 189, 217, 245, 273),
    60: (0, 11, 18, 24, 31, 38, 44, 51, 58, 65, 79, 93, 107, 121, 135),
}
# Both ranges have 50 and 100 MHz at 60 kHz. Those of FR1 are used, and FR2's 66 and 132 left out.
_FR2_PRBS = {(60, 200): 264, (120, 50): 32, (120, 100): 66, (120, 200): 132, (120, 400): 264}


def _prbs_by_carrier() -> dict[tuple[int, int], int]:
    carriers = {}
    for scs, row in _FR1_PRBS.items():
        for mhz, prbs in zip(_FR1_MHZ, row, strict=False):
            if prbs:
                carriers[scs, mhz] = prbs
    return carriers | _FR2_PRBS


# This gives a carrier's PRBs by its spacing in kHz and its bandwidth in MHz.
PRBS = _prbs_by_carrier()


def carrier_prbs(scs_khz: FloatArray, bandwidth_mhz: FloatArray) -> FloatArray:
    """The PRBs of each carrier; NaN where NR has no such one.

    >>> carrier_prbs(np.array([30.0, 15.0]), np.array([100.0, 100.0])).tolist()
    [273.0, nan]
    """
    prbs = np.full(len(scs_khz), np.nan)
    for (scs, mhz), count in PRBS.items():
        prbs[(scs_khz == scs) & (bandwidth_mhz == mhz)] = count
    return prbs


def fits_carrier(rate: FloatArray, value: Callable[[str], FloatArray]) -> BoolArray:
    """Whether one round of a real modem's packet fits one slot of its carrier.

    A round takes `prbs` resource blocks or else block_bits / rate resource elements, of which a
    block has `data_res`. Where no NR carrier is given, everything fits.

    Args:
        rate: nominal bits per resource element, on all layers together, (n, k) or (k,).
        value: gives a field by its name, as (n,), with its default or NaN where it is not given.

    Returns:
        The shape (n, k).

    >>> given = dict(block_bits=272, prbs=np.nan, data_res=24, scs_khz=30, bandwidth_mhz=5)
    >>> fits_carrier(np.array([0.1, 1.1]), lambda name: np.array([given[name]], float)).tolist()
    [[False, True]]
    """
    available = carrier_prbs(value("scs_khz"), value("bandwidth_mhz"))[:, None]
    prbs = value("prbs")[:, None]
    symbols = np.round(value("block_bits")[:, None] / rate)
    needed = np.where(np.isnan(prbs), symbols / value("data_res")[:, None], prbs)
    # Without a carrier `available` is NaN, which nothing exceeds.
    return np.asarray(~(needed > available))


def slots_per_ms(scs_khz: FloatArray) -> FloatArray:
    """A slot lasts 1 ms at 15 kHz, and half as long at twice the spacing."""
    return scs_khz / 15


def filled_share(
    processes: FloatArray | float, rtt_ms: FloatArray, scs_khz: FloatArray
) -> FloatArray:
    """The share of all slots that HARQ processes can fill; 1 where an argument is NaN.

    Each process sends in one slot, and then waits for the rest of the round trip:

        share = min(1, processes / (rtt_ms · slots per ms))

    >>> filled_share(16, np.array([4.0, 32.0, np.nan]), np.array([30.0])).tolist()
    [1.0, 0.25, 1.0]
    """
    return np.asarray(np.fmin(1.0, processes / (rtt_ms * slots_per_ms(scs_khz))))


def cyclic_prefix_ns(scs_khz: FloatArray) -> FloatArray:
    """The normal cyclic prefix, which is 144/2048 of a symbol (TS 38.211 §5.3.1).

    >>> cyclic_prefix_ns(np.array([15.0, 30.0])).tolist()
    [4687.5, 2343.75]
    """
    return 144 / 2048 * 1e6 / scs_khz


def megasymbols_per_second(
    prbs: FloatArray, data_res: FloatArray, scs_khz: FloatArray
) -> FloatArray:
    """The data symbols of one layer with every slot used; NaN where NR has no such spacing."""
    megasymbols = prbs * data_res * slots_per_ms(scs_khz) / 1000
    return np.where(np.isin(scs_khz, SPACINGS_KHZ), megasymbols, np.nan)
