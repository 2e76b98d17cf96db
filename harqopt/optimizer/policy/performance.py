"""What a policy's table delivers along SNR, beside the continuous optimum, for its report.

`optimizer.report` computes a `Performance` here for a table, and `pages.policy.plots` draws it.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.channels import channel_of
from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.bounds.prover import LimitProver, limits_of
from harqopt.optimizer.policy.bounds.wideband_check import WidebandCheck
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.results.policy import NO_RATE, Policy, PolicyScenario, PolicyTable
from harqopt.results.policy.carrier import candidates_at
from harqopt.results.policy.searched.scenarios import row_scenarios
from harqopt.results.report.pages.policy.plots import DEEPEST_MARGIN, Performance

# The policy is drawn at this many SNRs, and on both sides of each threshold.
POLICY_POINTS = 161
# The optimum is smoother and costs more for each SNR, so it is drawn at fewer.
OPTIMUM_POINTS = 61
# The plots go this far beyond the last threshold, so that its row can be seen.
BEYOND_DB = 1.0
# The step at a threshold is drawn over this width, so that it looks upright.
STEP_DB = 1e-6
# An exact outage is resolved to this many times below the bottom of the plot.
BELOW_PLOT_FACTOR = 100
# The policy's curves take about this share of the work, if an optimum is drawn beside them.
POLICY_SHARE = 0.3


def performance(
    policy: Policy, table: PolicyTable, advance: Callable[[float], None] = lambda share: None
) -> Performance:
    """The curves of one table. `advance` is told what share of the work is done."""
    thresholds = table.thresholds_db
    # A table without a rate has no thresholds, so these slices may be empty.
    if table.averages:
        # The first row has no lower end, and the plots start with the span.
        thresholds = np.r_[table.span_db[0], thresholds[1:]]
    low = min([table.span_db[0], *thresholds[:1]])
    high = max([table.span_db[1], low + BEYOND_DB, *(thresholds[-1:] + BEYOND_DB)])
    evenly_db = np.linspace(low, high, POLICY_POINTS)
    snr_db = np.unique(np.r_[evenly_db, thresholds, thresholds[1:] - STEP_DB])
    candidate = candidates_at(table, policy.rate_set, snr_db)

    def outage_of(sent: IntArray, prover: LimitProver) -> Outage:
        lowest = prover.scenario.limits["outage_target"] * DEEPEST_MARGIN
        if isinstance(prover, WidebandCheck):
            return prover.drawn(snr_db[sent], candidate[sent], lowest)
        if table.estimated:
            return prover.outage(snr_db[sent], candidate[sent])
        # Without noise, a curve is drawn down to the bottom of the plot.
        return prover.outage(snr_db[sent], candidate[sent], lowest / BELOW_PLOT_FACTOR)

    progress = Progress(advance)
    ltat = np.zeros(len(snr_db))
    worst = {name: np.full(len(snr_db), np.nan) for name in ("outage", "outage_1", "mean_rounds")}
    has_optimum = not (
        table.search or all(one.propagation.needs_sampling for one in table.scenarios)
    )
    parts = list(_sent_alike(table, snr_db))
    for done, (scenarios, sent) in enumerate(parts):
        cover = Cover(scenarios, policy.rate_set, progress, single_pass=True)
        share = POLICY_SHARE if has_optimum else 1 / (len(parts) - done)
        metrics = TableEvaluator(cover).metrics(candidate[sent], partial(outage_of, sent), share)
        ltat[sent] = metrics.ltat
        worst["outage"][sent] = metrics.outage
        worst["outage_1"][sent] = metrics.first_outage
        worst["mean_rounds"][sent] = metrics.mean_rounds

    best_snr_db = np.linspace(low, high, OPTIMUM_POINTS)
    if table.search:
        # An optimum to compare with would take a search of its own at each SNR.
        return Performance(table, snr_db, ltat, worst, best_snr_db, np.full(OPTIMUM_POINTS, np.nan))
    best = np.zeros(OPTIMUM_POINTS)
    for number in progress.steps(len(table.scenarios), share=1.0):
        best += _best_ltat(table.scenarios[number], best_snr_db) / len(table.scenarios)
    return Performance(table, snr_db, ltat, worst, best_snr_db, best)


def _sent_alike(
    table: PolicyTable, snr_db: FloatArray
) -> Iterator[tuple[tuple[PolicyScenario, ...], IntArray]]:
    """The positions of the SNRs that have a rate, in groups that have the same scenarios."""
    sent = np.flatnonzero(table.lookup(snr_db)[0] != NO_RATE)
    if table.search is None:
        if len(sent):
            yield table.scenarios, sent
        return
    row_of_snr = np.searchsorted(table.thresholds_db, snr_db[sent], side="right") - 1
    for row in np.unique(row_of_snr):
        yield row_scenarios(table, table.intervals[row]), sent[row_of_snr == row]


def _best_ltat(scenario: PolicyScenario, snr_db: FloatArray) -> FloatArray:
    """The LTAT of the best rate at each SNR, if any real number could be the rate.

    It is 0 where no rate meets the limits. It is NaN, which leaves a gap in the plot, where the
    optimum is uncertain or would need sampling.
    """
    if scenario.propagation.needs_sampling:
        return np.full(len(snr_db), np.nan)
    channel = channel_of(scenario.propagation.setup(snr_db))
    limits = limits_of(scenario, len(snr_db))
    choice = best_rate(channel, limits, gap_db=scenario.propagation.snr_gap_db)
    ltat = np.nan_to_num(limits.harq.throughput(choice.rate, choice.outage.probability))
    return np.where(choice.certain, ltat, np.nan)
