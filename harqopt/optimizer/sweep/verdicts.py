"""The column `meets_limits` of `outage`: whether each row's results keep that row's limits.

It follows from a row's own cells. So a checkpoint does not store it, and parts that earlier
releases saved get it as any others do.
"""

from collections.abc import Mapping

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.channels import Group
from harqopt.results.columns import Columns
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.limits import MEASURED_LIMITS, QUANTITY_LIMITS

# These are the results that `meets_limits` reads.
JUDGED_COLUMNS = tuple(limit.column for limit in MEASURED_LIMITS.values())
_UNDECIDED = "It is within its sampling error of a limit, so meets_limits may be wrong."
_SOME_UNDECIDED = (
    "Some rows are within their sampling error of a limit, where meets_limits goes by the estimate "
    "and may be wrong. In a file, the column message says which."
)


def meets_limits(batch: Batch, results: Mapping[str, FloatArray]) -> BoolArray:
    """Whether each row's values are at most its limits. A row without results meets none.

    >>> batch = Batch(3, {"rate": np.ones(1), "outage_target": np.array([0.1, 0.01, np.nan])})
    >>> meets_limits(batch, dict.fromkeys(JUDGED_COLUMNS, np.full(3, 0.1))).tolist()
    [True, False, True]
    """
    values = {**results, "rate": batch.rate}
    meets = np.ones(len(batch), dtype=bool)
    for name, limit in QUANTITY_LIMITS.items():
        given = batch.value(name, np.inf)
        # A limit at its ceiling is no limit. NaN is below nothing, not even infinity.
        meets &= values[limit.column] <= np.where(given < limit.ceiling, given, np.inf)
    return meets


def note_undecided(group: Group, outage: Outage, columns: Columns) -> tuple[str, ...]:
    """Tell the sampled rows that may lie on either side of a limit, and return a warning of any."""
    if not group.model.sampled:
        return ()
    lowest = np.maximum(outage.probability - outage.error, 0)
    at_best = Outage(lowest, np.zeros_like(lowest), outage.direct, outage.relay)
    rate = columns["rate"]
    undecided = group.limits.met(rate, at_best) & ~group.limits.met(rate, outage)
    columns["message"][undecided] += f" {_UNDECIDED}"
    return (_SOME_UNDECIDED,) if undecided.any() else ()
