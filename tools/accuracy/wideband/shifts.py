"""The model as users call it, and the shift along the SNR at which it has a given outage.

A shift is applied through `snr_gap_db`. That moves the SNR of every round, and leaves a report and
its mean as they are.
"""

import math
from collections.abc import Callable

import pandas as pd

import harqopt
from tools.accuracy.wideband.link import Fields

# A crossing is bracketed in steps of this size. Longer ones overshoot into costly tails.
STEP_DB = 2.0
# It is then narrowed to this width, over which a logarithm of the outage is nearly straight.
WIDTH_DB = 0.25
# No shift is larger than this, which keeps every scenario within the fields' ranges.
MAX_SHIFT_DB = 44.0
# The model gives 0 below what it resolves. This stands for it in a logarithm.
LEAST_OUTAGE = 1e-12


def modelled(fields: Fields, shift_db: float = 0.0) -> pd.Series:
    """The row of `harqopt.outage`, with every round's SNR raised by `shift_db`."""
    gap_db = fields.get("snr_gap_db", 0) - shift_db
    return harqopt.outage(modem="nr", **fields | {"snr_gap_db": gap_db}, jobs=1).iloc[0]


def shift_to_outage(fields: Fields, outage: float) -> tuple[float, float]:
    """The shift at which the model has `outage`, and the fall of its logarithm per dB there."""

    def log_excess(shift_db: float) -> float:
        return math.log(max(modelled(fields, shift_db).outage, LEAST_OUTAGE) / outage)

    return crossing(log_excess)


def crossing(falling: Callable[[float], float]) -> tuple[float, float]:
    """The shift at which a function falls through 0, and its fall per dB there.

    The search starts at 0. If it finds no crossing, it gives its last shift and a fall of 0.

    >>> round(crossing(lambda shift_db: 6.2 - 2 * shift_db)[0], 6)
    3.1
    """
    values = {0.0: falling(0.0)}
    step_db = STEP_DB if values[0.0] > 0 else -STEP_DB
    near_db = 0.0
    while True:
        far_db = near_db + step_db
        if abs(far_db) > MAX_SHIFT_DB:
            return near_db, 0.0
        values[far_db] = falling(far_db)
        if (values[far_db] > 0) != (values[near_db] > 0):
            break
        near_db = far_db

    low_db, high_db = sorted((near_db, far_db))
    while high_db - low_db > WIDTH_DB:
        middle_db = (low_db + high_db) / 2
        values[middle_db] = falling(middle_db)
        if values[middle_db] > 0:
            low_db = middle_db
        else:
            high_db = middle_db
    slope = (values[low_db] - values[high_db]) / (high_db - low_db)
    return low_db + values[low_db] / slope, slope
