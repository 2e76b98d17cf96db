"""How many outage curves the wideband rows of a sweep need, which is nearly all that they cost.

The wideband sampler makes a whole curve at a time, and keeps it. So the first row on a channel is
dear, and one that differs only in its SNR or its limits is nearly free. `chunks` cuts a sweep by
this count, and `forecast` scales its sample by it.
"""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.optimizer.sweep.solve import SweepRequest
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import Purpose
from harqopt.scenarios.limits import LIMITS

# These fields change no curve.
_JUDGING_FIELDS = {*LIMITS, "nack_error"}
# These fields only move a row along a curve over the SNR.
_LEVEL_FIELDS = {"snr_db", "gain_sd_db", "snr_gap_db"}
# Choosing a row's rate takes about this many curves at each rank, unless earlier rows made them.
CURVES_PER_CHOICE = 3
# Over a wide range of SNRs, the search for a free rate makes about this many at each rank.
FREE_RATE_CURVES = 300


def new_curves(batch: Batch, request: SweepRequest) -> FloatArray:
    """About how many curves each row needs beyond those of the rows before it, (n,)."""
    rate_set = request.rate_set
    is_reported = "report_snr_db" in batch.given
    # What a report implies depends on the mean SNR, so its rows share less.
    ignored = _JUDGING_FIELDS if is_reported else _JUDGING_FIELDS | _LEVEL_FIELDS
    earlier_rows = _earlier_alike(batch, ignored)
    if request.purpose is Purpose.OUTAGE:
        return np.where(batch.needs_wideband & (earlier_rows == 0), 1.0, 0.0)

    # Each row adds its curves, until the channel has all that there are.
    most_curves = len(rate_set) if rate_set else FREE_RATE_CURVES
    per_rank = np.clip(most_curves - CURVES_PER_CHOICE * earlier_rows, 0, CURVES_PER_CHOICE)
    return np.where(batch.needs_wideband, per_rank * batch.value("max_layers", 1.0), 0.0)


def _earlier_alike(batch: Batch, ignored: set[str]) -> IntArray:
    """For each row, the number of rows before it that agree with it in all other fields."""
    columns = [np.zeros((len(batch), 1))]
    for name, values in batch.given.items():
        if name not in ignored and len(values) > 1:
            columns.append(np.nan_to_num(values, nan=np.inf).reshape(len(batch), -1))
    _, kind = np.unique(np.hstack(columns), axis=0, return_inverse=True)
    order = np.argsort(kind.ravel(), kind="stable")
    sorted_kinds = kind.ravel()[order]
    earlier = np.empty(len(batch), dtype=np.int64)
    earlier[order] = np.arange(len(batch)) - np.searchsorted(sorted_kinds, sorted_kinds)
    return earlier
