"""Building a policy: plan its tables, and share them out among the cores."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

from harqopt._text import counted
from harqopt.errors import HarqoptWarning, InputError
from harqopt.optimizer.parallel.processes import one_blas_thread, run_on_cores
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.policy.plan import covered_fields, families_of, plan_tables
from harqopt.optimizer.policy.tables import build_tables
from harqopt.results.policy import NO_RATE, Policy, PolicyTable
from harqopt.results.policy.document import APPROXIMATE
from harqopt.results.policy.scenario import fields_text
from harqopt.scenarios import RateSet, Scenarios, load_rate_set, load_scenarios
from harqopt.scenarios.fields import MOST_LINK_DB
from harqopt.scenarios.problems import shown
from harqopt.scenarios.readers.options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    from harqopt.scenarios import Source

# Far above any estimator's error, and keeps every link within what the evaluator takes.
MOST_MARGIN_DB = 40.0
# Up to so many scenarios are done sooner than worker processes would start.
FEW_SCENARIOS = 24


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

    >>> policy = build_policy(snr_db="0:5:1", rho=0.5, outage_target=0.01, rate_set="lte-cqi")
    >>> [(row.min_snr_db, row.rate_index) for row in policy.table().intervals]
    [(0.0, 4), (1.7, 5), (3.2, 6), (4.3, 7)]
    """
    if rate_set is None:
        raise InputError('A policy needs a rate_set: a file, or a name such as "nr-mcs-64qam".')
    reading = ReadOptions.taken_from(fields)
    scenarios = load_scenarios(source, fields, options=reading)
    rates = load_rate_set(rate_set, reading, beside_table=scenarios.sites is not None)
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
    margin_db, plans = float(margin_db) + 0.0, plan_tables(scenarios, cover)
    families, cores = families_of(plans), Workers(jobs).cores
    built: dict[int, PolicyTable] = {}
    if jobs is None and sum(len(plan.scenarios) for plan in plans) <= FEW_SCENARIOS:
        cores = 1

    def task(family: int) -> Callable[[], list[PolicyTable]]:
        related = [plans[number] for number in families[family]]
        return partial(build_tables, related, rate_set, margin_db, monotone)

    def deliver(family: int, tables: list[PolicyTable]) -> None:
        built.update(zip(families[family], tables, strict=True))
        report(len(built), len(plans))

    report(0, len(plans))
    with one_blas_thread():
        run_on_cores(range(len(families)), task, deliver, cores)
    tables = tuple(built[number] for number in range(len(plans)))
    policy = Policy(rate_set, tables, margin_db, bool(monotone), cover)
    for caveat in _caveats(policy):
        warnings.warn(caveat, HarqoptWarning, stacklevel=3)
    return policy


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
    ending_empty = [table for table in policy.tables if table.intervals[-1].rate is None]
    if tables := [table for table in ending_empty if len(table.intervals) == 1]:
        yield f"No rate meets the limits at any SNR up to {MOST_LINK_DB:g} dB in {among(tables)}."
    if tables := [table for table in ending_empty if len(table.intervals) > 1]:
        yield (
            f"No rate is sure to keep the limits from {MOST_LINK_DB:g} dB on, where the model's "
            f"range ends, so the last row is {NO_RATE} in {among(tables)}."
        )
