"""From a plan to its table: choose the members, merge them, and record what they achieve."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from harqopt._arrays import IntArray
from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.optimizer.policy.choose import Chooser, chosen, prime
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.feasibility import PASS_SHARE, FeasibilityMap, Knowledge
from harqopt.optimizer.policy.plan import TablePlan
from harqopt.optimizer.policy.snr_grid import DECIMALS, SnrGrid, runs
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.results.policy import NO_RATE, Interval, MonotoneLoss, PolicyTable
from harqopt.results.policy.doubts import ROUGH, doubt_text
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios import RateSet
from harqopt.scenarios.radio import ModemKind

# Of recorded values: beyond the accuracy promise, but too few to show a machine's rounding.
DIGITS = 7
# The share of the work that is left which the search for the rows' worst values takes, roughly.
WORST_SHARE = 0.6


class Draft(Protocol):
    """Where unfinished tables keep what is known of them, in case the run is stopped."""

    def load(self) -> list[Knowledge] | None: ...

    def save(self, knowledge: Sequence[Knowledge]) -> None: ...


def build_tables(
    plans: Sequence[TablePlan],
    rate_set: RateSet,
    margin_db: float,
    monotone: bool,
    advance: Callable[[float], None] | None = None,
    draft: Draft | None = None,
) -> list[PolicyTable]:
    """The tables of plans that differ only in their limits.

    `advance` is told what share of the work is done.
    """
    grid, progress = SnrGrid.over(plans[0].span_db, margin_db), Progress(advance)
    curves: dict[Hashable, OutageCache] = {}
    covers = [Cover(plan.scenarios, rate_set, progress, curves) for plan in plans]
    earlier = draft.load() if draft else None
    knowledge: list[Knowledge] = []

    def keep() -> None:
        if draft:
            draft.save(knowledge)

    maps = [
        FeasibilityMap(cover, grid, earlier[number] if earlier else None, keep)
        for number, cover in enumerate(covers)
    ]
    knowledge += [feasibility.knowledge for feasibility in maps]
    choosers = [Chooser(feasibility) for feasibility in maps]
    prime(choosers)
    return [_table(*pair, monotone) for pair in zip(plans, choosers, strict=True)]


def _table(plan: TablePlan, chooser: Chooser, monotone: bool) -> PolicyTable:
    # The windows of the grid already have the margin in them.
    grid, evaluator = chooser.grid, TableEvaluator(chooser.cover)
    choice, given_up = chooser.choose(monotone=False), None
    passed_over = chooser.doubtful(choice)
    if monotone:
        free, choice = choice, chooser.choose(monotone=True)
        ltat = chooser.ltat(grid.span)
        best, kept = (chosen(ltat, cells[: grid.span]) for cells in (free, choice))
        cell = (best - kept).argmax()
        snr_db = float(grid.knots_db[grid.start[cell]])
        given_up = MonotoneLoss(_rounded(best[cell] - kept[cell]), _rounded(best[cell]), snr_db)
    intervals, unresolved = _intervals(evaluator, grid, choice)
    # The last cell of a choice stands for all above it.
    rough = np.r_[unresolved, choice[np.minimum(passed_over, len(choice) - 1)]]
    doubts = _doubts(evaluator, np.unique(choice[choice != NO_RATE]), rough)
    return PolicyTable(
        plan.fields, plan.scenarios, plan.span_db, intervals, given_up, not doubts, doubts
    )


def _doubts(evaluator: TableEvaluator, used: IntArray, rough: IntArray) -> tuple[str, ...]:
    """The modem's warnings of the `used` candidates, and then one of the `rough` ones."""
    # The last place stands for no rate.
    index = np.append(evaluator.cover.rate_set.index, NO_RATE)
    concerned: dict[str, set[int]] = {}
    for candidate, reason in evaluator.modem_warnings(used):
        concerned.setdefault(reason, set()).add(int(index[candidate]))
    if len(rough):
        concerned[ROUGH] = set(index[rough].tolist())
    return tuple(doubt_text(reason, indices) for reason, indices in concerned.items())


def _intervals(
    evaluator: TableEvaluator, grid: SnrGrid, choice: IntArray
) -> tuple[tuple[Interval, ...], IntArray]:
    """Equal neighbours merged, and the members whose values miss the accuracy promise."""
    rates = evaluator.cover.rate_set
    first, last = runs(choice)
    bottom = round(grid.knots_db[grid.start[0]] * STEPS_PER_DB)
    start_db = (bottom + first) / STEPS_PER_DB
    intervals = [Interval(snr_db) for snr_db in start_db.tolist()]
    used = np.flatnonzero(choice[first] != NO_RATE)
    if not len(used):
        return tuple(intervals), np.zeros(0, dtype=np.int64)

    candidate, low_db = choice[first[used]], grid.knots_db[grid.low[first[used]]]
    high_db = np.where(used == len(first) - 1, np.inf, grid.knots_db[grid.high[last[used]]])
    ltat, accurate = evaluator.throughput(start_db[used], candidate, PASS_SHARE)
    worst = evaluator.worst(low_db, high_db, candidate, WORST_SHARE)
    for column, row in enumerate(used):
        intervals[row] = Interval(
            intervals[row].min_snr_db,
            int(rates.index[candidate[column]]),
            float(rates.rate[candidate[column]]),
            _rounded(ltat[column]),
            _rounded(worst.outage[column]),
            round(float(worst.snr_db[column]), DECIMALS),
            _rounded(worst.first_outage[column]),
        )
    if evaluator.cover.scenarios[0].propagation.modem is not ModemKind.IDEAL:
        block_bits, allowance_db = (
            evaluator.block_bits(candidate),
            evaluator.allowance_db(candidate),
        )
        for column, row in enumerate(used):
            intervals[row] = replace(
                intervals[row],
                block_bits=int(block_bits[column]),
                allowance_db=round(float(allowance_db[column]), 3),
            )
    return tuple(intervals), candidate[~(accurate & worst.accurate)]


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")
