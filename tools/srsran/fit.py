"""Fit a `Loss` to the rows that are not held out, by least squares on their errors in dB."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear

from harqopt._arrays import FloatArray
from harqopt.analytics.modems.nr.doubt import BAND_BEND
from harqopt.analytics.modems.srsran.loss import Loss
from tools.srsran.errors import PROFILES, Case, cases_of, errors_db

# The flat rows fit these constants. Their first values only need to have the right order.
FLAT_START = {
    "low_rate_db": 1.0,
    "high_rate_db": 0.3,
    "graph_1_size_db": 0.3,
    "graph_2_size_db": 0.3,
    "qam_db": 0.1,
    "combined_db": 1.2,
    "narrow_noise": 0.1,
    "weak_noise": 0.04,
    "weak_narrow_noise": 0.1,
}
# Slopes are taken over this share of each first value. Less shows the sampler's noise.
SLOPE_STEP = 0.5
# The errors are nearly linear in the constants, so the slopes are taken once, for so many steps.
STEPS = 4


def fitted(rows: pd.DataFrame) -> Loss:
    """The best constants, with the allowance that covers every fitted row."""
    rows = rows[~rows.held_out]
    has_taps = rows.family.isin(PROFILES)
    loss, flat_db = least_squares(cases_of(rows[~has_taps]), Loss(**FLAT_START), FLAT_START)
    # The bend has no effect on a flat channel.
    loss, tdl_db = least_squares(cases_of(rows[has_taps]), loss, {"band_bend": BAND_BEND})
    most_optimistic_db = -min(flat_db.min(), tdl_db.min())
    return replace(loss, allowance_db=math.ceil(100 * most_optimistic_db) / 100)


def least_squares(
    cases: list[Case], loss: Loss, start: dict[str, float]
) -> tuple[Loss, FloatArray]:
    """The loss with the constants of `start` fitted, none below 0, and the errors that remain."""
    errors = errors_db(cases, loss)
    slopes = []
    for name, value in start.items():
        moved = replace(loss, **{name: value * (1 + SLOPE_STEP)})
        slopes.append((errors_db(cases, moved) - errors) / (value * SLOPE_STEP))
    jacobian = np.column_stack(slopes)

    constants = np.array(list(start.values()))
    for _ in range(STEPS):
        constants = lsq_linear(jacobian, jacobian @ constants - errors, bounds=(0, np.inf)).x
        loss = replace(loss, **dict(zip(start, constants.round(4).tolist(), strict=True)))
        errors = errors_db(cases, loss)
    return loss, errors
