"""From a plan to its table: choose the members, merge them, and record what they achieve."""

from collections.abc import Sequence

import numpy as np

from harqopt._arrays import IntArray
from harqopt.analytics.exact.outage import NEGLIGIBLE
from harqopt.analytics.metrics import long_term_throughput
from harqopt.optimizer.policy.choose import Chooser, chosen, prime
from harqopt.optimizer.policy.curves import Curves
from harqopt.optimizer.policy.lattice import DECIMALS, Lattice, runs
from harqopt.optimizer.policy.plan import Plan
from harqopt.optimizer.policy.survey import Survey
from harqopt.optimizer.policy.trial import Trial
from harqopt.optimizer.policy.worst import worst_outage
from harqopt.results.policy import NO_RATE, Interval, Loss, PolicyTable
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios import RateSet

# Of recorded values: beyond the accuracy promise, but too few to show a machine's rounding.
DIGITS = 7


def build_tables(
    plans: Sequence[Plan], rate_set: RateSet, margin_db: float, monotone: bool
) -> list[PolicyTable]:
    """The tables of plans that differ only in their limits."""
    lattice = Lattice.over(plans[0].span_db, margin_db)
    curves = {Curves.key(one): Curves(one, rate_set) for one in plans[0].scenarios}
    choosers = [
        Chooser([Survey(Trial(one, curves[Curves.key(one)]), lattice) for one in plan.scenarios])
        for plan in plans
    ]
    prime(choosers)
    return [_table(*pair, monotone) for pair in zip(plans, choosers, strict=True)]


def _table(plan: Plan, chooser: Chooser, monotone: bool) -> PolicyTable:
    lattice, trials = chooser.lattice, [survey.trial for survey in chooser.surveys]
    choice, given_up = chooser.choose(monotone=False), None
    accurate = not chooser.doubtful(choice)
    if monotone:
        free, choice = choice, chooser.choose(monotone=True)
        ltat = chooser.ltat(lattice.span)
        best, kept = (chosen(ltat, cells[: lattice.span]) for cells in (free, choice))
        cell = (best - kept).argmax()
        snr_db = float(lattice.knots_db[lattice.start[cell]])
        given_up = Loss(_rounded(best[cell] - kept[cell]), _rounded(best[cell]), snr_db)
    intervals, resolved = _intervals(trials, lattice, choice)
    return PolicyTable(
        plan.fields, plan.scenarios, plan.span_db, intervals, given_up, accurate and resolved
    )


def _intervals(
    trials: list[Trial], lattice: Lattice, choice: IntArray
) -> tuple[tuple[Interval, ...], bool]:
    """Equal neighbours merged, and whether their values keep the accuracy promise."""
    rates, (first, last) = trials[0].rate_set, runs(choice)
    bottom = round(lattice.knots_db[lattice.start[0]] * STEPS_PER_DB)
    start_db = (bottom + first) / STEPS_PER_DB
    intervals = [Interval(snr_db) for snr_db in start_db.tolist()]
    used = np.flatnonzero(choice[first] != NO_RATE)
    if not len(used):
        return tuple(intervals), True

    member, low_db = choice[first[used]], lattice.knots_db[lattice.low[first[used]]]
    high_db = np.where(used == len(first) - 1, np.inf, lattice.knots_db[lattice.high[last[used]]])
    at_start = [trial.outage(start_db[used], member, NEGLIGIBLE) for trial in trials]
    ltat = np.mean(
        [long_term_throughput(rates.rate[member], o.probability) for o in at_start], axis=0
    )
    worst, where_db = np.stack([worst_outage(t, low_db, high_db, member) for t in trials], axis=1)
    for column, (row, scenario) in enumerate(zip(used, worst.argmax(axis=0), strict=True)):
        intervals[row] = Interval(
            intervals[row].min_snr_db,
            int(rates.index[member[column]]),
            float(rates.rate[member[column]]),
            _rounded(ltat[column]),
            _rounded(worst[scenario, column]),
            round(float(where_db[scenario, column]), DECIMALS),
        )
    return tuple(intervals), all(outage.accurate.all() for outage in at_start)


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")
