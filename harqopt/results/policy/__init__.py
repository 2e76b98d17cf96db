"""Policies: tables from SNR to rate index, their lookup and their file formats.

`optimizer.policy` builds a policy, and this package holds it. A table's *promise* is that its rates
keep the limits, in each of the table's scenarios: at every SNR, or on average over the reports.

- `scenario`, `terms`, `table` and `record` are the data. `policy` adds the users' methods.
- `from_batch` makes the records of scenarios. `document` writes the JSON, and `stored` loads it.
- `searched` serves rows that give fields beside their MCS, and `classes` tables for a range.
- `selection` finds the table for some field values, and `safe_sides` says when another may serve.
- `doubts`, `outdated` and `unmet` say where a promise may not hold. `carrier` gives Mbit/s.
- `channel_text` words the channel, the antennas and the layers that a table is for.
- `cqi` says which CQI table goes with a rate set, and which SNR each CQI stands for.
- `lookup` applies a policy to SNRs, and `exports` writes it in the other formats.
- `adaptive` is the other kind of policy: a controller, which has no tables of this sort.
"""

from harqopt.results.policy.adaptive.policy import AdaptivePolicy
from harqopt.results.policy.policy import Policy
from harqopt.results.policy.scenario import LinkRecord, PolicyScenario, Propagation
from harqopt.results.policy.stored.reading import load_policy, table_policy
from harqopt.results.policy.table import NO_RATE, Interval, MonotoneLoss, PolicyTable
from harqopt.results.policy.terms.promise import Averages, Promise
from harqopt.results.policy.terms.row_search import RowSearch

__all__ = [
    "NO_RATE",
    "AdaptivePolicy",
    "Averages",
    "Interval",
    "LinkRecord",
    "MonotoneLoss",
    "Policy",
    "PolicyScenario",
    "PolicyTable",
    "Promise",
    "Propagation",
    "RowSearch",
    "load_policy",
    "table_policy",
]
