"""What a policy's table delivers along SNR, beside the continuous optimum, for its report."""

from collections.abc import Callable

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.channels import channel_of
from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.bounds.prover import LimitProver, limits_of
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.results.policy import NO_RATE, Policy, PolicyScenario, PolicyTable
from harqopt.results.report.pages.policy_plots import DEEPEST_MARGIN, Performance

# SNRs at which the policy is drawn, besides both sides of each threshold, and the smoother optimum.
POLICY_POINTS, OPTIMUM_POINTS = 161, 61
# The plots go this far beyond a threshold above the span, and a step is drawn over this little.
BEYOND_DB, STEP_DB = 1.0, 1e-6
# The share of the work that the policy's curves take, roughly, if an optimum is drawn beside them.
POLICY_SHARE = 0.3


def performance(
    policy: Policy, table: PolicyTable, advance: Callable[[float], None] = lambda share: None
) -> Performance:
    """The curves of one table. `advance` hears what share of the work is done."""
    thresholds = table.thresholds_db
    low = min([table.span_db[0], *thresholds[:1]])
    high = max([table.span_db[1], low + BEYOND_DB, *(thresholds[-1:] + BEYOND_DB)])
    snr_db = np.unique(
        np.r_[np.linspace(low, high, POLICY_POINTS), thresholds, thresholds[1:] - STEP_DB]
    )
    index, _ = table.lookup(snr_db)
    sent = index != NO_RATE
    candidate = np.searchsorted(policy.rate_set.index, index[sent])

    def outage_of(prover: LimitProver) -> Outage:
        if table.estimated:
            return prover.outage(snr_db[sent], candidate)
        # Without noise, a curve is drawn down to the bottom of the plot.
        negligible = prover.scenario.limits["outage_target"] * DEEPEST_MARGIN / 100
        return prover.outage(snr_db[sent], candidate, negligible)

    progress = Progress(advance)
    ltat = np.zeros(len(snr_db))
    worst = {name: np.full(len(snr_db), np.nan) for name in ("outage", "outage_1", "mean_rounds")}
    if sent.any():
        cover = Cover(table.scenarios, policy.rate_set, progress, single_pass=True)
        has_optimum = not all(one.propagation.needs_sampling for one in table.scenarios)
        share = POLICY_SHARE if has_optimum else 1.0
        metrics = TableEvaluator(cover).metrics(candidate, outage_of, share)
        ltat[sent] = metrics.ltat
        worst["outage"][sent] = metrics.outage
        worst["outage_1"][sent] = metrics.first_outage
        worst["mean_rounds"][sent] = metrics.mean_rounds

    best_snr_db, best = np.linspace(low, high, OPTIMUM_POINTS), np.zeros(OPTIMUM_POINTS)
    for number in progress.steps(len(table.scenarios), share=1.0):
        best += _best_ltat(table.scenarios[number], best_snr_db) / len(table.scenarios)
    return Performance(table, snr_db, ltat, worst, best_snr_db, best)


def _best_ltat(scenario: PolicyScenario, snr_db: FloatArray) -> FloatArray:
    """0 where no rate meets the limits, and NaN, a gap in the plot, where it is in doubt."""
    if scenario.propagation.needs_sampling:
        return np.full(len(snr_db), np.nan)
    channel = channel_of(scenario.propagation.setup(snr_db))
    limits = limits_of(scenario, len(snr_db))
    choice = best_rate(channel, limits, gap_db=scenario.propagation.snr_gap_db)
    ltat = np.nan_to_num(limits.harq.throughput(choice.rate, choice.outage.probability))
    return np.where(choice.certain, ltat, np.nan)
