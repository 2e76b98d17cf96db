"""From a plan to its searched table: the plain table first, then the options, then the rows.

`build_searched_table` is the work of one task of `build.PolicyJob`, and may run in a worker.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from harqopt._arrays import IntArray
from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.average.draft import SampleDraft
from harqopt.optimizer.policy.choose import Chooser
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.feasibility import FeasibilityMap
from harqopt.optimizer.policy.plan import TablePlan
from harqopt.optimizer.policy.searched.choose import OptionChooser
from harqopt.optimizer.policy.searched.options import Option
from harqopt.optimizer.policy.searched.proposals import Proposer
from harqopt.optimizer.policy.searched.table_space import TableSpace
from harqopt.optimizer.policy.snr_grid import SnrGrid, runs
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.optimizer.policy.tables import Doubts, rounded, sending_intervals
from harqopt.results.policy import NO_RATE, Interval, MonotoneLoss, PolicyTable
from harqopt.results.policy.terms.search_gain import SearchGain

# For the progress bar, the plain table takes about this share of the work.
PLAIN_SHARE = 0.1
# The choice of the options takes about this share of the rest, and the rows' values what is left.
CHOICE_SHARE = 0.9


def build_searched_table(
    plan: TablePlan,
    table: TableSpace,
    margin_db: float,
    monotone: bool,
    advance: Callable[[float], None] | None = None,
    draft: SampleDraft | None = None,
) -> PolicyTable:
    """The table of one plan. `advance` is told what share of the work is done."""
    grid = SnrGrid.over(plan.span_db, margin_db)
    progress = Progress(advance)
    plain_scenarios = table.scenarios_at(table.space.start)
    plain_cover = Cover(plain_scenarios, table.rate_set, progress.part(PLAIN_SHARE))
    plain = Chooser(FeasibilityMap(plain_cover, grid)).choose(monotone=monotone)
    plain_cover.progress = Progress()

    proposer = Proposer(table, grid, draft)
    chooser = OptionChooser(table, grid, proposer, plain, plain_cover, progress.part(CHOICE_SHARE))
    choice = chooser.choose(monotone=monotone)
    given_up = _monotone_loss(chooser, grid, choice) if monotone else None
    gain = SearchGain(
        ltat=rounded(chooser.ltat_of(choice).mean()),
        plain_ltat=rounded(chooser.ltat_of(chooser.plain).mean()),
        plain_fields=table.fields_at(table.space.start),
        plain_keeps_limits=chooser.plain_keeps_the_limits,
    )

    doubts = Doubts()
    intervals = []
    first, last = runs(choice)
    for run in progress.steps(len(first), 1.0):
        if choice[first[run]] == NO_RATE:
            intervals.append(Interval(grid.start_db(first[run])))
            continue
        is_endless = run == len(first) - 1
        high_db = np.inf if is_endless else float(grid.knots_db[grid.high[last[run]]])
        intervals.append(_row(chooser.options[choice[first[run]]], first[run], high_db, doubts))
    warnings = doubts.texts()
    return PolicyTable(
        plan.fields,
        plan.scenarios,
        plan.span_db,
        tuple(intervals),
        given_up,
        accurate=not warnings,
        doubts=warnings,
        search=table.search,
        gain=gain,
    )


def _row(option: Option, cell: int, high_db: float, doubts: Doubts) -> Interval:
    """The row from `cell` to the true SNR `high_db`. Any doubt of its values joins `doubts`."""
    grid = option.grid
    evaluator = TableEvaluator(option.cover)
    low_db = float(grid.knots_db[grid.low[cell]])
    candidate = np.array([option.candidate])
    (row,), rough = sending_intervals(
        evaluator,
        np.array([grid.start_db(cell)]),
        np.array([low_db]),
        np.array([high_db]),
        candidate,
    )
    doubts.add(evaluator, candidate, rough)
    mean_power = rounded(option.highest_mean_power(low_db, high_db))
    return replace(row, fields=option.table.fields_at(option.point), mean_power=mean_power)


def _monotone_loss(chooser: OptionChooser, grid: SnrGrid, ascending: IntArray) -> MonotoneLoss:
    """The most LTAT that the `ascending` choice gives up in any cell of the span."""
    free = chooser.choose(monotone=False)
    best = chooser.ltat_of(free)
    loss = np.maximum(best - chooser.ltat_of(ascending), 0)
    cell = int(loss.argmax())
    return MonotoneLoss(rounded(loss[cell]), rounded(best[cell]), grid.start_db(cell))
