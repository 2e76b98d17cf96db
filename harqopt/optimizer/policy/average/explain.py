"""Why a table on average has the MCS that it has at one report, for `lookup --explain`.

In the long run a packet is worth its bits, less what the table would deliver in its rounds. So the
best MCS need not have the most LTAT at the report itself.
"""

import numpy as np

from harqopt.optimizer.policy.table_evaluator import Metrics, TableEvaluator
from harqopt.results.policy import Policy, PolicyTable


def reasons_on_average(
    policy: Policy, table: PolicyTable, evaluator: TableEvaluator, metrics: Metrics, winner: int
) -> tuple[list[str], str]:
    """Why each candidate won or lost, given its `metrics` at the report; and a summary."""
    averages = table.averages
    assert averages is not None
    worth = (metrics.ltat - averages.ltat) * metrics.mean_rounds
    allowed = np.all([prover.eligibility.allowed for prover in evaluator.cover.provers()], axis=0)
    costs = {
        "outage_target": metrics.outage,
        "first_outage_target": metrics.first_outage,
        "max_mean_rounds": metrics.mean_rounds,
    }
    limited = {name for one in table.scenarios for name in one.limits}

    def reason(candidate: int) -> str:
        if candidate == winner:
            return "chosen"
        if not allowed[candidate]:
            return "is above a cap, or does not fit the carrier"
        if worth[candidate] <= worth[winner]:
            return "less long-run throughput"
        spent = [
            name
            for name, cost in costs.items()
            if name in limited and cost[candidate] > cost[winner]
        ]
        if spent:
            return f"more throughput, but uses more of {' and '.join(spent)}"
        if policy.monotone:
            return "more throughput, but the indices must ascend"
        return "more throughput, but too little for a row of its own"

    summary = (
        f"In a table on average, an MCS is worth its bits less {averages.ltat:.4g} bit/s/Hz for "
        "each of its rounds, and the limits are spent where they buy most. On average the table "
        f"has {averages.text}."
    )
    return [reason(candidate) for candidate in range(len(worth))], summary
