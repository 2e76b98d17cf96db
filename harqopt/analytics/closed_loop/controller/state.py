"""What a controller knows of one terminal, and the arithmetic that its two texts share.

Every value is a 64-bit integer, and all zeros are a cold start. No kernel divides a negative
number, since C and Python round that differently.
"""

from typing import Any, TypeAlias

import numpy as np

from harqopt._numba.compiled import compiled
from harqopt.analytics.closed_loop.controller import tuning
from harqopt.analytics.closed_loop.controller.spec import (
    MAX_ARRAY_SIZE,
    MAX_TABLE_BYTES,
    ONE,
    STATE_MEMBERS,
    TICKS,
    Arrays,
    ControllerSpec,
)

STATE_DTYPE = np.dtype([(name, np.int64) for name in STATE_MEMBERS])
# This is one element of an array of STATE_DTYPE. Kernels change it in place.
State: TypeAlias = Any

# The kernels take a spec's `Arrays` as one record with room for any. Separate arrays would make
# Numba count references at every call, which takes ten times as long as the call's own work.
TABLES_DTYPE = np.dtype(
    [(name, np.int32, (MAX_ARRAY_SIZE,)) for name in Arrays._fields if name != "entries"]
    + [("entries", np.uint8, (MAX_TABLE_BYTES,))]
)
Tables: TypeAlias = Any

TIME_MASK = 2**32 - 1


def new_states(count: int = 1) -> Any:
    """An array of cold states. Its view as int64 has the members in their order."""
    return np.zeros(count, STATE_DTYPE)


def tables_of(spec: ControllerSpec) -> Any:
    """An array whose only element is the `Tables` of a spec."""
    tables = np.zeros(1, TABLES_DTYPE)
    for name, values in spec.arrays._asdict().items():
        tables[name][0, : len(values)] = values
    return tables


@compiled(inline=True)
def divided(value: int, by: int) -> int:
    """value / by, rounded toward 0 as in C."""
    return value // by if value >= 0 else -(-value // by)


@compiled(inline=True)
def times(value: int, share: int) -> int:
    return divided(value * share, ONE)


@compiled(inline=True)
def within(value: int, least: int, most: int) -> int:
    return min(max(value, least), most)


@compiled(inline=True)
def averaged(mean: int, value: int, count: int) -> int:
    """A running mean after one more value, which has the weight 1 / count."""
    return mean + divided(value - mean, count)


@compiled(inline=True)
def is_earlier(time_us: int, than_us: int) -> bool:
    return 0 < (than_us - time_us) & TIME_MASK <= tuning.MAX_EARLIER_US


@compiled(inline=True)
def ticks_between(earlier_us: int, later_us: int, step_us: int) -> int:
    """The time that has passed, on a clock that wraps at 2³²."""
    if is_earlier(later_us, earlier_us):
        return 0
    return min(((later_us - earlier_us) & TIME_MASK) * TICKS // step_us, tuning.MAX_TICKS)
