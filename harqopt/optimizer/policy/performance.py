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
from harqopt.optimizer.policy.long_run import SeenReports, outer_reports_db
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.results.policy import NO_RATE, Policy, PolicyScenario, PolicyTable
from harqopt.results.policy.carrier import candidates_at, mbps_per_ltat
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
_WORST = ("outage", "outage_1", "mean_rounds")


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
    drawn_db = np.unique(np.r_[evenly_db, thresholds, thresholds[1:] - STEP_DB])
    # The long run counts the reports beyond the ends of the plots too.
    reports = [SeenReports.of(one) for one in table.scenarios if policy.on_reports]
    snr_db = np.union1d(drawn_db, outer_reports_db(reports, low, high))
    is_drawn = np.isin(snr_db, drawn_db)

    progress = Progress(advance)
    has_optimum = not (
        table.search or all(one.propagation.needs_sampling for one in table.scenarios)
    )
    curves = _curves(policy, table, snr_db, progress.part(POLICY_SHARE if has_optimum else 1.0))
    ltat = curves["ltat"].mean(axis=0)[is_drawn]
    worst = {name: curves[name].max(axis=0)[is_drawn] for name in _WORST}
    rounds = np.nan_to_num(curves["mean_rounds"], nan=1.0)
    long_runs = [
        seen.long_run(table, snr_db, curves["ltat"][at], curves["mbps"][at], rounds[at])
        for at, seen in enumerate(reports)
    ]

    best_snr_db = np.linspace(low, high, OPTIMUM_POINTS)
    # For a searched table, an optimum to compare with would take a search of its own at each SNR.
    best = np.full(OPTIMUM_POINTS, np.nan)
    if has_optimum:
        steps = progress.steps(len(table.scenarios), share=1.0)
        best = np.mean([_best_ltat(table.scenarios[at], best_snr_db) for at in steps], axis=0)
    return Performance(table, drawn_db, ltat, worst, best_snr_db, best, long_runs)


def _curves(
    policy: Policy, table: PolicyTable, snr_db: FloatArray, progress: Progress
) -> dict[str, FloatArray]:
    """Each result, (scenarios, points). Without a rate it is NaN, but a throughput is 0."""
    candidate = candidates_at(table, policy.rate_set, snr_db)

    def outage_of(sent: IntArray, prover: LimitProver) -> Outage:
        lowest = prover.scenario.limits["outage_target"] * DEEPEST_MARGIN
        if isinstance(prover, WidebandCheck):
            return prover.drawn(snr_db[sent], candidate[sent], lowest)
        if table.estimated:
            return prover.outage(snr_db[sent], candidate[sent])
        # Without noise, a curve is drawn down to the bottom of the plot.
        return prover.outage(snr_db[sent], candidate[sent], lowest / BELOW_PLOT_FACTOR)

    shape = len(table.scenarios), len(snr_db)
    curves = {name: np.full(shape, np.nan) for name in _WORST}
    curves |= {"ltat": np.zeros(shape), "mbps": np.zeros(shape)}
    parts = list(_sent_alike(table, snr_db))
    for done, (scenarios, sent) in enumerate(parts):
        for at in progress.steps(len(scenarios), share=1 / (len(parts) - done)):
            cover = Cover([scenarios[at]], policy.rate_set, single_pass=True)
            metrics = TableEvaluator(cover).metrics(candidate[sent], partial(outage_of, sent))
            curves["ltat"][at, sent] = metrics.ltat
            curves["outage"][at, sent] = metrics.outage
            curves["outage_1"][at, sent] = metrics.first_outage
            curves["mean_rounds"][at, sent] = metrics.mean_rounds
            # Only the long run needs Mbit/s. It is of a table on reports, whose layers are fixed.
            factors = mbps_per_ltat(scenarios[at], policy.rate_set) if policy.on_reports else None
            factor = np.nan if factors is None else factors[candidate[sent]]
            curves["mbps"][at, sent] = metrics.ltat * factor
    return curves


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
