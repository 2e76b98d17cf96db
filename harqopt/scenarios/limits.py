"""The limits that a chosen rate must meet, each declared once.

A limit is a field of `fields` that bounds a result from above. Policies, checks, replays and
reports take their lists of limits from here; `optimizer.limits` does the arithmetic.

This module imports no numpy, so that `--help` can use it.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto


class LimitKind(Enum):
    """What a limit bounds, which decides how it is checked."""

    # The limit bounds a mean over packets, which takes a model or a simulation to know.
    MEASURED = auto()
    # The limit bounds the rate itself, whether that is free or from a rate set.
    RATE_CAP = auto()
    # The limit bounds the index in a rate set.
    INDEX_CAP = auto()


@dataclass(frozen=True)
class Limit:
    """An upper limit on one result.

    Attributes:
        name: the field that gives its value.
        column: the result column that it bounds.
        label: that result in the words of a report.
        floor: the least that the result can be, from which the margin to the limit is counted.
        ceiling: the most that the result can be. A limit of that value is no limit.
    """

    name: str
    column: str
    label: str
    kind: LimitKind
    floor: float = 0.0
    ceiling: float = math.inf


_DECLARED = (
    Limit("outage_target", "outage", "outage", LimitKind.MEASURED, ceiling=1.0),
    Limit("first_outage_target", "outage_1", "first-round BLER", LimitKind.MEASURED, ceiling=1.0),
    Limit("max_mean_rounds", "mean_rounds", "mean rounds", LimitKind.MEASURED, floor=1.0),
    Limit("max_rate", "rate", "rate", LimitKind.RATE_CAP),
    Limit("max_rate_index", "rate_index", "index", LimitKind.INDEX_CAP),
)


def _of_kind(*kinds: LimitKind) -> dict[str, Limit]:
    return {limit.name: limit for limit in _DECLARED if limit.kind in kinds}


# This has every limit by its name, in the order in which files and reports list them.
LIMITS = _of_kind(*LimitKind)
# These limits bound a mean over packets.
MEASURED_LIMITS = _of_kind(LimitKind.MEASURED)
# These limits rule out a candidate of a rate set at every SNR.
CAPS = _of_kind(LimitKind.RATE_CAP, LimitKind.INDEX_CAP)
# These limits bound a quantity, so they hold for a free rate too and can be missed by a ratio. An
# index only names a candidate, so its cap is not among them.
QUANTITY_LIMITS = _of_kind(LimitKind.MEASURED, LimitKind.RATE_CAP)
