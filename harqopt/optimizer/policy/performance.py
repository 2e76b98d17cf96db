"""What a policy's table delivers along SNR, beside the continuous optimum, for its report."""

from collections.abc import Callable

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.optimizer.channels import channel_of
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.optimizer.policy.bounds.prover import limits_of
from harqopt.optimizer.policy.cover import prover_for
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.results.policy import NO_RATE, Policy, PolicyScenario, PolicyTable
from harqopt.results.report.pages.policy_plots import DEEPEST_MARGIN, Performance

# SNRs at which the policy is drawn, besides both sides of each threshold, and the smoother optimum.
POLICY_POINTS, OPTIMUM_POINTS = 161, 61
# The plots go this far beyond a threshold above the span, and a step is drawn over this little.
BEYOND_DB, STEP_DB = 1.0, 1e-6


def performance(
    policy: Policy, table: PolicyTable, advance: Callable[[float], None] = lambda share: None
) -> Performance:
    """The curves of one table. `advance` hears what share of its scenarios is done."""
    thresholds = table.thresholds_db
    low = min([table.span_db[0], *thresholds[:1]])
    high = max([table.span_db[1], low + BEYOND_DB, *(thresholds[-1:] + BEYOND_DB)])
    snr_db = np.unique(
        np.r_[np.linspace(low, high, POLICY_POINTS), thresholds, thresholds[1:] - STEP_DB]
    )
    index, _ = table.lookup(snr_db)
    sent = index != NO_RATE
    candidate = np.searchsorted(policy.rate_set.index, index[sent])

    ltat = np.zeros(len(snr_db))
    worst = {name: np.where(sent, 0.0, np.nan) for name in ("outage", "outage_1", "mean_rounds")}
    best_snr_db, best = np.linspace(low, high, OPTIMUM_POINTS), np.zeros(OPTIMUM_POINTS)
    for done, scenario in enumerate(table.scenarios, 1):
        if sent.any():
            prover = prover_for(scenario, OutageCache(scenario, policy.rate_set))
            deepest = scenario.limits["outage_target"] * DEEPEST_MARGIN / 100
            probabilities = [
                side.outage(snr_db[sent], candidate, 0.0 if table.sampled else deepest).probability
                for side in (prover, *prover.other_sides)
            ]
            ltat[sent] += prover.ltat(candidate, probabilities[0]) / len(table.scenarios)
            for probability in probabilities:
                rounds = scenario.harq.mean_rounds(probability)
                values = prover.lost(probability), probability[:, 0], rounds
                for most, own in zip(worst.values(), values, strict=True):
                    most[sent] = np.maximum(most[sent], own)
        best += _best_ltat(scenario, best_snr_db) / len(table.scenarios)
        advance(done / len(table.scenarios))
    return Performance(table, snr_db, ltat, worst, best_snr_db, best)


def _best_ltat(scenario: PolicyScenario, snr_db: FloatArray) -> FloatArray:
    """0 where no rate meets the limits, and NaN, a gap in the plot, where it is in doubt."""
    if scenario.propagation.needs_sampling:
        return np.full(len(snr_db), np.nan)
    channel, limits = (
        channel_of(scenario.propagation.setup(snr_db)),
        limits_of(scenario, len(snr_db)),
    )
    choice = best_rate(channel, limits, gap_db=scenario.propagation.snr_gap_db)
    ltat = np.nan_to_num(limits.harq.throughput(choice.rate, choice.outage.probability))
    return np.where(choice.certain, ltat, np.nan)
