"""From an NR carrier to symbols per second (TS 38.101-1 and 38.101-2, Table 5.3.2-1)."""

from collections.abc import Callable

import numpy as np

from harqopt._arrays import BoolArray, FloatArray

SPACINGS_KHZ = (15, 30, 60, 120, 240, 480, 960)
_FR1_MHZ = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100)
_FR1 = {
    15: (25, 52, 79, 106, 133, 160, 188, 216, 242, 270),
    30: (11, 24, 38, 51, 65, 78, 92, 106, 119, 133, 162, 189, 217, 245, 273),
    60: (0, 11, 18, 24, 31, 38, 44, 51, 58, 65, 79, 93, 107, 121, 135),
}
# By spacing in kHz and bandwidth in MHz. 50 and 100 MHz at 60 kHz are FR1's; FR2 has 66 and 132.
PRBS = {
    (scs, mhz): prbs
    for scs, row in _FR1.items()
    for mhz, prbs in zip(_FR1_MHZ, row, strict=False)
    if prbs
} | {(60, 200): 264, (120, 50): 32, (120, 100): 66, (120, 200): 132, (120, 400): 264}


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
        rate: nominal rates in bit per symbol, (n, k) or (k,).
        value: gives a field by its name, as (n,), with its default or NaN where it is not given.

    Returns:
        The shape (n, k).

    >>> given = dict(block_bits=272, prbs=np.nan, data_res=24, scs_khz=30, bandwidth_mhz=5)
    >>> fits_carrier(np.array([0.1, 1.1]), lambda name: np.array([given[name]], float)).tolist()
    [[False, True]]
    """
    available = carrier_prbs(value("scs_khz"), value("bandwidth_mhz"))[:, None]
    prbs, data_res, block_bits = (
        value(name)[:, None] for name in ("prbs", "data_res", "block_bits")
    )
    needed = np.where(np.isnan(prbs), np.round(block_bits / rate) / data_res, prbs)
    return np.asarray(~(needed > available))


def megasymbols_per_second(
    prbs: FloatArray, data_res: FloatArray, scs_khz: FloatArray
) -> FloatArray:
    """For one layer with every slot used. A slot lasts 1 ms at 15 kHz."""
    return np.where(np.isin(scs_khz, SPACINGS_KHZ), prbs * data_res * (scs_khz / 15) / 1000, np.nan)
