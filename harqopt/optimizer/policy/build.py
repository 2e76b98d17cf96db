"""Building a policy: for each plan, choose the members and record what they achieve."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from harqopt._arrays import IntArray
from harqopt._text import counted
from harqopt.analytics.exact.outage import NEGLIGIBLE
from harqopt.analytics.metrics import long_term_throughput
from harqopt.errors import HarqoptWarning, InputError
from harqopt.optimizer.policy.choose import Chooser, chosen
from harqopt.optimizer.policy.lattice import DECIMALS, Lattice, runs
from harqopt.optimizer.policy.plan import Plan, covered_fields, plan_tables
from harqopt.optimizer.policy.survey import Survey
from harqopt.optimizer.policy.trial import Trial
from harqopt.optimizer.policy.worst import worst_outage
from harqopt.optimizer.runners import one_blas_thread, run_on_cores
from harqopt.optimizer.sweep import Workers
from harqopt.results.policy import NO_RATE, Interval, Loss, Policy, PolicyTable
from harqopt.results.policy.document import APPROXIMATE
from harqopt.results.policy.scenario import fields_text
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios import RateSet, Scenarios, load_rate_set, load_scenarios
from harqopt.scenarios.fields import MOST_LINK_DB
from harqopt.scenarios.options import OPTION_HELP, ReadOptions
from harqopt.scenarios.problems import shown

if TYPE_CHECKING:
    import pandas as pd

    from harqopt.scenarios import Source

# Far above any estimator's error, and keeps every link within what the evaluator takes.
MOST_MARGIN_DB = 40.0
# Up to so many scenarios are done sooner than worker processes would start.
FEW_SCENARIOS = 16
# Of recorded values: beyond the accuracy promise, but too few to show a machine's rounding.
DIGITS = 7


def build_policy(
    source: Source = None,
    rate_set: str | os.PathLike[str] | pd.DataFrame | RateSet | None = None,
    *,
    monotone: bool = False,
    margin_db: float = 0.0,
    cover: str | Sequence[str] = (),
    jobs: int | None = None,
    **fields: Any,
) -> Policy:
    """Tables from SNR to rate index, one for each combination of the fields but `snr_db`.

    At every SNR of an interval its rate meets the limits, and at every multiple of 0.1 dB it has
    the most LTAT of the rates that meet them up to the next.

    Args:
        source: a study, a table, a DataFrame or a grid.
        rate_set: a bundled name, a file or a DataFrame.
        monotone: never let the index fall as the SNR rises.
        margin_db: keep the promise when the SNR estimate is off by this much either way.
        cover: make each table safe for all the given values of these fields.
        jobs: worker processes; by default one per core, if there are many tables.
        fields: scenario fields and options for reading a table, as in `optimize`.

    >>> policy = build_policy(snr_db="0:3:1", rho=0.5, outage_target=0.01, rate_set="lte-cqi")
    >>> [(row.min_snr_db, row.rate_index) for row in policy.table().intervals]
    [(0.0, 4), (0.7, 5), (2.5, 6)]
    """
    if rate_set is None:
        raise InputError('A policy needs a rate_set: a file, or a name such as "nr-mcs-64qam".')
    reading = ReadOptions(**{name: fields.pop(name) for name in OPTION_HELP if name in fields})
    rates = load_rate_set(rate_set, reading)
    scenarios = load_scenarios(source, fields, options=reading)
    return policy_for(
        scenarios, rates, monotone=monotone, margin_db=margin_db, cover=cover, jobs=jobs
    )


def policy_for(
    scenarios: Scenarios,
    rate_set: RateSet,
    *,
    monotone: bool,
    margin_db: float,
    cover: str | Sequence[str],
    jobs: int | None,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> Policy:
    """As `build_policy`, for inputs that are loaded. `report` hears of each finished table."""
    if not (isinstance(margin_db, Real) and 0 <= margin_db <= MOST_MARGIN_DB):
        raise InputError(
            f"The margin is {shown(margin_db)} dB, outside 0 to {MOST_MARGIN_DB:g}. Give the most "
            "by which the SNR estimate may be off, either way."
        )
    cover = covered_fields(cover, scenarios)
    margin_db, plans, built = float(margin_db) + 0.0, plan_tables(scenarios, cover), {}
    cores = Workers(jobs).cores
    if jobs is None and sum(len(plan.scenarios) for plan in plans) <= FEW_SCENARIOS:
        cores = 1

    def deliver(number: int, table: PolicyTable) -> None:
        built[number] = table
        report(len(built), len(plans))

    def task(number: int) -> Callable[[], PolicyTable]:
        return partial(build_table, plans[number], rate_set, margin_db, monotone)

    report(0, len(plans))
    with one_blas_thread():
        run_on_cores(range(len(plans)), task, deliver, cores)
    tables = tuple(built[number] for number in range(len(plans)))
    policy = Policy(rate_set, tables, margin_db, bool(monotone), cover)
    for caveat in _caveats(policy):
        warnings.warn(caveat, HarqoptWarning, stacklevel=3)
    return policy


def build_table(plan: Plan, rate_set: RateSet, margin_db: float, monotone: bool) -> PolicyTable:
    lattice = Lattice.over(plan.span_db, margin_db)
    trials = [Trial(scenario, rate_set) for scenario in plan.scenarios]
    chooser = Chooser([Survey(trial, lattice) for trial in trials])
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


def _caveats(policy: Policy) -> Iterator[str]:
    def among(tables: list[PolicyTable]) -> str:
        if not policy.selectors:
            return "the table"
        return f"{counted(len(tables), 'table')} (the first: {fields_text(tables[0].fields)})"

    if policy.approximate:
        yield APPROXIMATE
    if tables := [table for table in policy.tables if not table.accurate]:
        yield (
            f"In {among(tables)} the evaluator could not keep its accuracy promise. The limits "
            "hold with its error added, but a better rate may have been passed over."
        )
    if tables := [table for table in policy.tables if table.intervals[-1].rate is None]:
        yield (
            f"No rate is sure to keep the limits from {MOST_LINK_DB:g} dB on, where the model's "
            f"range ends, so the last row is {NO_RATE} in {among(tables)}."
        )
