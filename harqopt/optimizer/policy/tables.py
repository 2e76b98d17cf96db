"""From a plan to its table: choose the members, merge them, and record what they achieve."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from harqopt._arrays import IntArray
from harqopt.optimizer.policy.choose import Chooser, chosen, prime
from harqopt.optimizer.policy.feasibility import FeasibilityMap
from harqopt.optimizer.policy.outage_cache import OutageCache
from harqopt.optimizer.policy.plan import TablePlan
from harqopt.optimizer.policy.prover import LimitProver
from harqopt.optimizer.policy.sampled_prover import prover_for
from harqopt.optimizer.policy.snr_grid import DECIMALS, SnrGrid, runs
from harqopt.optimizer.policy.worst import worst_outage
from harqopt.results.policy import NO_RATE, Interval, MonotoneLoss, PolicyTable
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios import RateSet
from harqopt.scenarios.radio import ModemKind

# Of recorded values: beyond the accuracy promise, but too few to show a machine's rounding.
DIGITS = 7


def build_tables(
    plans: Sequence[TablePlan],
    rate_set: RateSet,
    margin_db: float,
    monotone: bool,
    advance: Callable[[float], None] | None = None,
) -> list[PolicyTable]:
    """The tables of plans that differ only in their limits.

    `advance` is told what share of a slow table is done.
    """
    grid = SnrGrid.over(plans[0].span_db, margin_db)
    curves = {OutageCache.key(one): OutageCache(one, rate_set) for one in plans[0].scenarios}
    choosers = [
        Chooser(
            [
                FeasibilityMap(prover_for(one, curves[OutageCache.key(one)]), grid)
                for one in plan.scenarios
            ],
            advance,
        )
        for plan in plans
    ]
    prime(choosers)
    return [_table(*pair, monotone) for pair in zip(plans, choosers, strict=True)]


def _table(plan: TablePlan, chooser: Chooser, monotone: bool) -> PolicyTable:
    grid, provers = chooser.grid, [feasibility.prover for feasibility in chooser.maps]
    choice, given_up = chooser.choose(monotone=False), None
    accurate = not chooser.doubtful(choice)
    if monotone:
        free, choice = choice, chooser.choose(monotone=True)
        ltat = chooser.ltat(grid.span)
        best, kept = (chosen(ltat, cells[: grid.span]) for cells in (free, choice))
        cell = (best - kept).argmax()
        snr_db = float(grid.knots_db[grid.start[cell]])
        given_up = MonotoneLoss(_rounded(best[cell] - kept[cell]), _rounded(best[cell]), snr_db)
    intervals, resolved = _intervals(provers, grid, choice)
    doubts = dict.fromkeys(
        prover.curves.model.modem.doubt(prover.curves.schemes[member], one.propagation.rounds)
        for prover, one in zip(provers, plan.scenarios, strict=True)
        for member in np.unique(choice[choice != NO_RATE])
    )
    return PolicyTable(
        plan.fields,
        plan.scenarios,
        plan.span_db,
        intervals,
        given_up,
        accurate and resolved,
        tuple(filter(None, doubts)),
    )


def _intervals(
    provers: list[LimitProver], grid: SnrGrid, choice: IntArray
) -> tuple[tuple[Interval, ...], bool]:
    """Equal neighbours merged, and whether their values keep the accuracy promise."""
    rates, (first, last) = provers[0].rate_set, runs(choice)
    bottom = round(grid.knots_db[grid.start[0]] * STEPS_PER_DB)
    start_db = (bottom + first) / STEPS_PER_DB
    intervals = [Interval(snr_db) for snr_db in start_db.tolist()]
    used = np.flatnonzero(choice[first] != NO_RATE)
    if not len(used):
        return tuple(intervals), True

    member, low_db = choice[first[used]], grid.knots_db[grid.low[first[used]]]
    high_db = np.where(used == len(first) - 1, np.inf, grid.knots_db[grid.high[last[used]]])
    at_start = [prover.recorded(start_db[used], member) for prover in provers]
    ltat = np.mean(
        [p.ltat(member, o.probability) for p, o in zip(provers, at_start, strict=True)], axis=0
    )
    # The first round's outage falls as the mean SNR or the report rises.
    bler = np.max([prover.recorded(low_db, member).probability[:, 0] for prover in provers], axis=0)
    worst, where_db = np.stack([worst_outage(t, low_db, high_db, member) for t in provers], axis=1)
    for column, (row, scenario) in enumerate(zip(used, worst.argmax(axis=0), strict=True)):
        own = member[column]
        intervals[row] = Interval(
            intervals[row].min_snr_db,
            int(rates.index[own]),
            float(rates.rate[own]),
            _rounded(ltat[column]),
            _rounded(worst[scenario, column]),
            round(float(where_db[scenario, column]), DECIMALS),
            _rounded(bler[column]),
        )
        if provers[0].scenario.propagation.modem is not ModemKind.IDEAL:
            intervals[row] = replace(
                intervals[row],
                block_bits=max(prover.curves.schemes[own].block_bits for prover in provers),
                allowance_db=round(max(float(p.curves.allowances_db[own]) for p in provers), 3),
            )
    kept = (p.curves.model.promise.kept(o).all() for p, o in zip(provers, at_start, strict=True))
    return tuple(intervals), all(kept)


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")
