"""The check on an argument that is given by scenario, such as a rate."""

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray
from harqopt.errors import InputError


def checked_positive(name: str, value: ArrayLike, scenarios: int) -> FloatArray:
    """`value` as an array, if it is a scalar, (n,) or (n, k) of finite numbers above 0."""
    value = np.asarray(value, dtype=float)
    fits_the_scenarios = value.ndim == 0 or len(value) in (1, scenarios)
    if value.ndim > 2 or not fits_the_scenarios:
        raise InputError(
            f"{name} has the shape {value.shape}, for {scenarios} scenarios. "
            "Give one value, one per scenario, or a row of values per scenario."
        )
    bad = ~((value > 0) & np.isfinite(value))
    if bad.any():
        raise InputError(f"{name} is {value[bad][0]:g}; it must be a number above 0.")
    return value
