"""From a plan to its table on average: choose the candidates, and record what they achieve.

`build_average_tables` is the work of one task of `build.PolicyJob`, and may run in a worker.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.average.choose import AverageChooser
from harqopt.optimizer.policy.average.conditions import FIRST, LOSS, REPEATS, Conditions, Rows
from harqopt.optimizer.policy.average.draft import SampleDraft, keeper_of
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.plan import TablePlan
from harqopt.optimizer.policy.snr_grid import SnrGrid
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.optimizer.policy.tables import accuracy_warnings, rounded, with_modem_values
from harqopt.results.policy import Interval, PolicyTable
from harqopt.results.policy.table import MonotoneLoss, on_grid
from harqopt.scenarios import RateSet
from harqopt.scenarios.fields import MIN_LINK_DB

# A row with a smaller share of a scenario's reports than this is not measured in that scenario.
MIN_SHARE = 1e-12


def build_average_tables(
    plans: Sequence[TablePlan],
    rate_set: RateSet,
    margin_db: float,
    monotone: bool,
    advance: Callable[[float], None] | None = None,
    draft: SampleDraft | None = None,
) -> list[PolicyTable]:
    """The table of a family's one plan. `advance` is told what share of the work is done."""
    (plan,) = plans
    conditions = Conditions(plan.scenarios, rate_set, margin_db)
    grid = SnrGrid.over(plan.span_db, margin_db=0.0)
    starts_db = grid.knots_db[grid.start[: grid.span]]
    keep = keeper_of(conditions, draft)
    progress = Progress(advance)
    chooser = AverageChooser(conditions, starts_db, monotone, progress, keep)
    rows = chooser.rows(chooser.choose())

    averages = conditions.averages(rows)
    if "outage_target" in averages.unmet:
        averages = replace(averages, least_outage=rounded(min(chooser.least_loss(), 1)))
    evaluator = TableEvaluator(Cover(plan.scenarios, rate_set, single_pass=True))
    intervals = with_modem_values(evaluator, _intervals(conditions, rows), rows.candidate)
    doubts = accuracy_warnings(evaluator, np.unique(rows.candidate), rough=rows.candidate[:0])
    table = PolicyTable(plan.fields, plan.scenarios, plan.span_db, tuple(intervals))
    if monotone and not averages.unmet:
        # This comes last, so that its further samples change nothing that the table records.
        free = AverageChooser(conditions, starts_db, False, progress, keep)
        table = replace(table, given_up=_monotone_loss(free, rows))
    return [replace(table, accurate=not doubts, doubts=doubts, averages=averages)]


def _monotone_loss(free: AverageChooser, ascending: Rows) -> MonotoneLoss:
    """The long-run LTAT that a table gives up against the one whose index may fall."""
    best = free.conditions.averages(free.rows(free.choose()))
    ltat = rounded(free.conditions.ltat(ascending))
    best_ltat = ltat if best.unmet else max(best.ltat, ltat)
    return MonotoneLoss(rounded(best_ltat - ltat), best_ltat, snr_db=None)


def _intervals(conditions: Conditions, rows: Rows) -> list[Interval]:
    """The rows, each with its share of the reports and its averages over those."""
    count = len(rows.candidate)
    share, bits, rounds = np.zeros((3, count))
    worst = np.zeros((count, 3))
    for condition in conditions.nominal:
        reports = condition.reports
        weight = reports.seen_in_rows(rows.thresholds_db).T * reports.probability[:, None]
        own_bits, costs, errors = condition.by_pair((slice(None), rows.candidate))
        own_share = weight.sum(axis=0)
        bounds = np.einsum("cr,crk->rk", weight, costs + errors)
        worst = np.maximum(worst, bounds / np.maximum(own_share, MIN_SHARE)[:, None])
        share += own_share / len(conditions.nominal)
        bits += (weight * own_bits).sum(axis=0)
        rounds += (weight * (1 + costs[..., REPEATS])).sum(axis=0)

    candidates = conditions.nominal[0].cache.candidates
    # The first row has no lower end. Formats that need one get the lowest SNR that a field takes.
    starts_db = [MIN_LINK_DB, *rows.thresholds_db.tolist()]
    return [
        Interval(
            on_grid(starts_db[row]),
            int(candidates.index[candidate]),
            float(candidates.rate[candidate]),
            ltat=rounded(bits[row] / max(rounds[row], MIN_SHARE)),
            outage=rounded(min(worst[row, LOSS], 1)),
            outage_1=rounded(min(worst[row, FIRST], 1)),
            share=rounded(min(share[row], 1)),
        )
        for row, candidate in enumerate(rows.candidate.tolist())
    ]
