"""Building a policy: plan its tables, and share them out among the cores."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from threading import Lock
from typing import TYPE_CHECKING, Any, Self

from harqopt._notes import warn_of
from harqopt.errors import InputError
from harqopt.optimizer.parallel.processes import one_blas_thread, run_on_cores
from harqopt.optimizer.parallel.progress import watching_workers
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.policy.plan import (
    TablePlan,
    checked_margin,
    covered_fields,
    families_of,
    plan_tables,
)
from harqopt.optimizer.policy.remarks import remarks
from harqopt.optimizer.policy.tables import Draft, build_tables
from harqopt.results.policy import Policy, PolicyTable
from harqopt.scenarios import RateSet, Scenarios, load_scenarios
from harqopt.scenarios.radio import Choices, Named
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    from harqopt.scenarios import Source

# Up to so many scenarios are done sooner than worker processes would start.
FEW_SCENARIOS = 24
STEPS_PER_TABLE = 100


def build_policy(
    source: Source = None,
    rate_set: Named | RateSet = None,
    *,
    modem: Named = None,
    fading: str | None = None,
    monotone: bool = False,
    margin_db: float = 0.0,
    cover: str | Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    **fields: Any,
) -> Policy:
    """Tables from SNR to rate index, one for each combination of the other fields.

    The SNR is `report_snr_db` if that is given, and else the mean, `snr_db`. At every SNR of an
    interval its rate meets the limits, and at every multiple of 0.1 dB it has the most LTAT of the
    rates that meet them up to the next.

    Args:
        source: a study, a table, a DataFrame or a grid.
        rate_set: a bundled name, a file or a DataFrame.
        modem, fading: as in `optimize`.
        monotone: never let the index fall as the SNR rises.
        margin_db: keep the promise when the SNR estimate is off by this much either way.
        cover: make each table safe for all the given values of these fields, and no others.
        jobs: worker processes; by default one per core, if there are many tables.
        scheduler: the address of a Dask cluster to compute on.
        fields: scenario fields and options for reading a table, as in `optimize`.

    Returns:
        The policy. Its `notes` are what the command would print.

    Raises:
        InputError: for bad input, before any work.

    >>> policy = build_policy(snr_db="0:5:1", rho=0.5, outage_target=0.01, rate_set="lte-cqi")
    >>> [(row.min_snr_db, row.rate_index) for row in policy.table().intervals]
    [(0.0, 4), (1.7, 5), (3.2, 6), (4.3, 7)]
    """
    reading, choices = ReadOptions.taken_from(fields), Choices(modem, fading, rate_set)
    workers = Workers(jobs, scheduler)
    given = {"monotone": monotone, "margin_db": margin_db, "cover": cover}
    scenarios = load_scenarios(source, fields, options=reading, choices=choices, run_options=given)
    policy = PolicyJob.of(scenarios, monotone=monotone, margin_db=margin_db, cover=cover).run(
        workers
    )
    policy = replace(policy, remarks=(*scenarios.notes, *policy.remarks))
    warn_of(policy.remarks)
    return policy


@dataclass(frozen=True, eq=False)
class PolicyJob:
    """The tables to build, in families that are each the work of one task."""

    scenarios: Scenarios
    rate_set: RateSet
    monotone: bool
    margin_db: float
    cover: tuple[str, ...]
    plans: list[TablePlan]
    families: list[list[int]]

    @classmethod
    def of(
        cls, scenarios: Scenarios, *, monotone: bool, margin_db: float, cover: str | Sequence[str]
    ) -> Self:
        if (rate_set := scenarios.radio.rate_set) is None:
            raise InputError('A policy needs a rate_set: a file, or a name such as "nr-mcs-64qam".')
        margin_db, covered = checked_margin(margin_db), covered_fields(cover, scenarios)
        plans = plan_tables(scenarios, covered)
        return cls(
            scenarios, rate_set, bool(monotone), margin_db, covered, plans, families_of(plans)
        )

    @property
    def is_long(self) -> bool:
        """Whether it is worth worker processes and a checkpoint."""
        scenarios = [scenario for plan in self.plans for scenario in plan.scenarios]
        sampled = any(scenario.propagation.needs_sampling for scenario in scenarios)
        several = len(self.families) > 1 or self.has_covers
        return several and (sampled or len(scenarios) > FEW_SCENARIOS)

    @property
    def has_covers(self) -> bool:
        """Whether any table serves several scenarios, so that it may take long by itself."""
        return any(len(plan.scenarios) > 1 for plan in self.plans)

    def describe(self) -> dict[str, object]:
        """All that the tables depend on, apart from the scenarios, for JSON."""
        return {
            "monotone": self.monotone,
            "margin_db": self.margin_db,
            "cover": self.cover,
            "rate_set": self.rate_set.describe(orders=True),
        }

    def policy_of(self, tables: Sequence[PolicyTable]) -> Policy:
        return Policy(self.rate_set, tuple(tables), self.margin_db, self.monotone, self.cover)

    def run(
        self,
        workers: Workers,
        report: Callable[[int, int], None] = lambda done, total: None,
        finished: Mapping[int, list[PolicyTable]] | None = None,
        keep: Callable[[int, list[PolicyTable]], None] = lambda family, tables: None,
        draft_of: Callable[[int], Draft] | None = None,
    ) -> Policy:
        """Build the families that are not `finished`, and tell `keep` of each.

        `report` hears of the progress, in hundredths of a table. A cover that is built on this
        machine also tells of its steps, and keeps them in the draft of its family.
        """
        built = dict(finished or {})
        left = [family for family in range(len(self.families)) if family not in built]
        cores = workers.cores if self.is_long or workers.jobs else 1
        here = workers.scheduler is None and min(cores, len(left)) == 1
        local_covers = workers.scheduler is None and self.has_covers
        tally = _Tally(self.families, report)
        advance_of: Callable[[int], Callable[[float], None]] | None = None

        def task(family: int) -> Callable[[], list[PolicyTable]]:
            related = [self.plans[number] for number in self.families[family]]
            options = self.rate_set, self.margin_db, self.monotone
            advance = advance_of(family) if advance_of else None
            draft = draft_of(family) if draft_of and local_covers else None
            return partial(build_tables, related, *options, advance, draft)

        def deliver(family: int, tables: list[PolicyTable]) -> None:
            keep(family, tables)
            built[family] = tables
            tally.advance(family, 1.0)

        with one_blas_thread(), workers.cluster() as on_cluster, ExitStack() as watch:
            if here:
                advance_of = tally.advance_of
            elif local_covers:
                advance_of = watch.enter_context(watching_workers(tally.advance))
            tally.begin(built)
            (on_cluster or partial(run_on_cores, jobs=cores))(left, task, deliver)
            numbered = {
                number: table
                for family, tables in built.items()
                for number, table in zip(self.families[family], tables, strict=True)
            }
            policy = self.policy_of([numbered[number] for number in range(len(self.plans))])
            return replace(policy, remarks=tuple(remarks(policy)))


class _Tally:
    """Adds up the shares of the families that are done. Any thread may tell it of one."""

    def __init__(self, families: list[list[int]], report: Callable[[int, int], None]) -> None:
        self._steps = [STEPS_PER_TABLE * len(family) for family in families]
        self._done, self._total = [0] * len(families), sum(self._steps)
        self._report, self._lock = report, Lock()

    def begin(self, finished: Iterable[int]) -> None:
        for family in finished:
            self._done[family] = self._steps[family]
        self._report(sum(self._done), self._total)

    def advance(self, family: int, share: float) -> None:
        with self._lock:
            if (done := int(share * self._steps[family])) > self._done[family]:
                self._done[family] = done
                self._report(sum(self._done), self._total)

    def advance_of(self, family: int) -> Callable[[float], None]:
        return partial(self.advance, family)
