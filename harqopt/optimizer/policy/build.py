"""Building a policy: plan its tables, and share them out among the cores.

`build_policy` is the Python interface. It and `harqopt policy` both make a `PolicyJob` from the
user's scenarios and run it. Each task of the job is one call of `tables.build_tables`, or of
`build_average_tables`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from threading import Lock
from typing import TYPE_CHECKING, Literal, Protocol, Self, Unpack, overload

from harqopt._notes import warn_of
from harqopt._progress import progress_bar
from harqopt.errors import InputError
from harqopt.optimizer.parallel.processes import one_blas_thread, run_on_cores
from harqopt.optimizer.parallel.progress import watching_workers
from harqopt.optimizer.parallel.workers import Scheduler, Workers
from harqopt.optimizer.policy.average.conditions import refuse_too_large_a_cover
from harqopt.optimizer.policy.average.draft import SampleDraft
from harqopt.optimizer.policy.average.tables import build_average_tables
from harqopt.optimizer.policy.classes.build import build_class_tables
from harqopt.optimizer.policy.classes.check import AverageCheck, Check, RowCheck
from harqopt.optimizer.policy.classes.plan import classed_field, plan_classes
from harqopt.optimizer.policy.plan import (
    TABLE_LOOP_FIELDS,
    TablePlan,
    checked_margin,
    checked_promise,
    covered_fields,
    families_of,
    plan_tables,
    refuse_tables_that_cannot_send,
)
from harqopt.optimizer.policy.remarks import remarks
from harqopt.optimizer.policy.tables import Draft, build_tables
from harqopt.results.policy import AdaptivePolicy, Policy, PolicyTable, Promise
from harqopt.scenarios import RateSet, Scenarios, load_scenarios
from harqopt.scenarios.keywords import FieldsAndReading
from harqopt.scenarios.link.options import Choices, Named
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    from harqopt.optimizer.policy.searched.study import TableSearch
    from harqopt.scenarios import Source

# Up to this many scenarios are done sooner than worker processes would start.
FEW_SCENARIOS = 24
# Likewise for this many tables of classes, each of which is checked in dozens of scenarios.
FEW_CLASSES = 3
# Progress is reported in this many steps for each table.
STEPS_PER_TABLE = 100

# Given a family's number, this returns the function that is told what share of it is done.
_AdvanceOf = Callable[[int], Callable[[float], None]]


class AnyDraft(Draft, SampleDraft, Protocol):
    """Where an unfinished table of either promise keeps its work."""


class _Options(FieldsAndReading, total=False):
    """The keywords of `build_policy` that do not decide the type of its result."""

    modem: Named
    fading: str | None
    search: bool
    promise: str
    monotone: bool
    margin_db: float
    cover: str | Sequence[str]
    classes: str | None
    jobs: int | None
    scheduler: Scheduler
    progress: bool


@overload
def build_policy(
    source: Source = None,
    rate_set: Named | RateSet = None,
    *,
    adaptive: Literal[False] = False,
    **options: Unpack[_Options],
) -> Policy: ...


@overload
def build_policy(
    source: Source = None,
    rate_set: Named | RateSet = None,
    *,
    adaptive: Literal[True],
    **options: Unpack[_Options],
) -> AdaptivePolicy: ...


def build_policy(
    source: Source = None,
    rate_set: Named | RateSet = None,
    *,
    modem: Named = None,
    fading: str | None = None,
    adaptive: bool = False,
    search: bool = False,
    promise: str = "each",
    monotone: bool = False,
    margin_db: float = 0.0,
    cover: str | Sequence[str] = (),
    classes: str | None = None,
    jobs: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    **fields: Unpack[FieldsAndReading],
) -> Policy | AdaptivePolicy:
    """Tables from SNR to rate index, one for each combination of the other fields.

    The SNR is `report_snr_db` if that is given, and else the mean, `snr_db`. At every SNR of an
    interval its rate meets the limits, and at every multiple of 0.1 dB it has the most LTAT of the
    rates that meet them up to the next.

    Args:
        source: a study, a table, a DataFrame or a grid.
        rate_set: a bundled name, a file or a DataFrame.
        modem, fading: as in `optimize`.
        adaptive: build a controller for unknown channels instead. It needs only a rate set, limits,
            `rtt_ms` and `report_age_ms`; ranges of `snr_db`, `m` and the speed narrow it.
        search: let each row carry the fields of the study's [search.vary] too, such as the power of
            each round, within its [search.limits]. The study is a .toml file or a dict.
        promise: "each", as above; or, on reports, "average": the table that always sends and has
            the most long-run throughput, with limits that hold on average over the reports.
        monotone: never let the index fall as the SNR rises.
        margin_db: keep the promise when the SNR estimate is off by this much either way. On
            average that is a steady bias, and the field `report_noise_db` is a random error.
        cover: make each table safe for all the given values of these fields, and no others.
        classes: a numeric field whose values are the edges of classes. Each class gets a table that
            is safe throughout it. An inner edge belongs to the class above, the top to the last.
        jobs: worker processes; by default one per core, if there are many tables.
        scheduler: a Dask `Client`, cluster or address to compute on. It stays open.
        progress: show a progress bar, in a terminal or a notebook.
        fields: scenario fields and options for reading a table, as in `optimize`.

    Returns:
        The policy. Its `notes` are what the command would print.

    Raises:
        InputError: for bad input, before any work.

    >>> policy = build_policy(snr_db="0:5:1", rho=0.5, outage_target=0.01, rate_set="lte-cqi")
    >>> [(row.min_snr_db, row.rate_index) for row in policy.table().intervals]
    [(0.0, 4), (1.7, 5), (3.2, 6), (4.3, 7)]
    """
    given = dict(fields)
    reading = ReadOptions.taken_from(given)
    choices = Choices(modem, fading, rate_set)
    workers = Workers(jobs, scheduler)
    table_options = {"monotone": monotone, "margin_db": margin_db, "cover": cover}
    if adaptive and search:
        raise InputError("A controller has no rows to search. Leave out adaptive or search.")
    if adaptive:
        from harqopt.optimizer.policy.adaptive.build import ControllerJob

        controller = ControllerJob.of(
            source,
            given,
            reading,
            choices,
            table_options | {"promise": promise, "classes": classes},
        )
        with progress_bar("Building the controller", progress, percent=True) as report:
            built = controller.run(workers, report)
        built = replace(built, remarks=(*controller.notes, *built.remarks))
        warn_of(built.remarks)
        return built
    table_search = None
    if search:
        from harqopt.optimizer.policy.searched.study import load_table_search

        scenarios, table_search = load_table_search(source, given, reading, choices)
    else:
        scenarios = load_scenarios(
            source,
            given,
            options=reading,
            choices=choices,
            run_options=table_options,
            loop_fields=TABLE_LOOP_FIELDS,
        )
    job = PolicyJob.of(
        scenarios,
        monotone=monotone,
        margin_db=margin_db,
        cover=cover,
        promise=promise,
        search=table_search,
        classes=classes,
    )
    with progress_bar("Building tables", progress, percent=True) as report:
        policy = job.run(workers, report)
    policy = replace(policy, remarks=(*scenarios.notes, *policy.remarks))
    warn_of(policy.remarks)
    return policy


@dataclass(frozen=True, eq=False)
class PolicyJob:
    """The tables to build, and the options that they share.

    Attributes:
        cover: the fields whose values each table must serve at once.
        plans: one for each table, in the policy's order.
        families: the positions in `plans` of tables that share their outages. Each family is the
            work of one task.
        search: what the rows carry beside their MCS, if anything.
        classes: the field of which each table serves a whole range, if any.
    """

    scenarios: Scenarios
    rate_set: RateSet
    monotone: bool
    margin_db: float
    cover: tuple[str, ...]
    plans: list[TablePlan]
    families: list[list[int]]
    promise: Promise = Promise.EACH
    search: TableSearch | None = None
    classes: str | None = None

    @classmethod
    def of(
        cls,
        scenarios: Scenarios,
        *,
        monotone: bool,
        margin_db: float,
        cover: str | Sequence[str],
        promise: str = "each",
        search: TableSearch | None = None,
        classes: str | None = None,
    ) -> Self:
        """Check the options and plan the tables. Nothing is computed yet."""
        rate_set = scenarios.link_options.rate_set
        if rate_set is None:
            raise InputError('A policy needs a rate_set: a file, or a name such as "nr-mcs-64qam".')
        margin_db = checked_margin(margin_db)
        covered = covered_fields(cover, scenarios)
        classed = classed_field(classes, scenarios, covered)
        if classed is None:
            plans = plan_tables(scenarios, covered)
        elif search and classed in search.record.fields:
            raise InputError(
                f"classes: {classed} is searched, so each row gives its own. Name another field, "
                "or take it out of [search.vary]."
            )
        else:
            plans = plan_classes(scenarios, covered, classed)
        kind = checked_promise(promise, scenarios)
        families = families_of(plans)
        if search:
            if kind is Promise.AVERAGE:
                raise InputError(
                    "promise: average does not go with a search, whose limits hold in each row. "
                    "Leave one of the two out."
                )
            plans = search.planned(plans, (*covered, classed) if classed else covered)
            families = [[number] for number in range(len(plans))]
        if kind is Promise.AVERAGE:
            refuse_tables_that_cannot_send(plans, rate_set)
            for plan in plans:
                refuse_too_large_a_cover(plan.scenarios, rate_set)
            families = [[number] for number in range(len(plans))]
        return cls(
            scenarios,
            rate_set,
            bool(monotone),
            margin_db,
            covered,
            plans,
            families,
            kind,
            search,
            classed,
        )

    @property
    def is_long(self) -> bool:
        """Whether it is worth worker processes and a checkpoint."""
        if self.search or (self.classes and len(self.plans) > FEW_CLASSES):
            return True
        scenarios = [scenario for plan in self.plans for scenario in plan.scenarios]
        sampled = any(scenario.propagation.needs_sampling for scenario in scenarios)
        has_parts_to_keep = len(self.families) > 1 or self.has_slow_tables
        return has_parts_to_keep and (sampled or len(scenarios) > FEW_SCENARIOS)

    @property
    def has_slow_tables(self) -> bool:
        """Whether a table may take long by itself: it is searched, or serves several scenarios."""
        return self.search is not None or any(len(plan.scenarios) > 1 for plan in self.plans)

    def describe(self) -> dict[str, object]:
        """All that the tables depend on, apart from the scenarios, for JSON."""
        described: dict[str, object] = {
            "monotone": self.monotone,
            "margin_db": self.margin_db,
            "cover": self.cover,
            "rate_set": self.rate_set.describe(orders=True),
        }
        # The usual promise is left out, so that the checkpoints of earlier releases still resume.
        if self.promise is not Promise.EACH:
            described["promise"] = self.promise.value
        if self.search:
            described["search"] = self.search.describe()
        if self.classes:
            described["classes"] = self.classes
        return described

    def policy_of(self, tables: Sequence[PolicyTable]) -> Policy:
        """A policy of these tables, with the job's options and no remarks."""
        return Policy(self.rate_set, tuple(tables), self.margin_db, self.monotone, self.cover)

    def run(
        self,
        workers: Workers,
        report: Callable[[int, int], None] = lambda done, total: None,
        finished: Mapping[int, list[PolicyTable]] | None = None,
        keep: Callable[[int, list[PolicyTable]], None] = lambda family, tables: None,
        draft_of: Callable[[int], AnyDraft] | None = None,
    ) -> Policy:
        """The whole policy, with its remarks. The arguments are those of `build`."""
        built = self.build(range(len(self.families)), workers, report, finished, keep, draft_of)
        policy = self.policy_of(self._in_planned_order(built))
        with one_blas_thread():
            return replace(policy, remarks=tuple(remarks(policy)))

    def build(
        self,
        families: Sequence[int],
        workers: Workers,
        report: Callable[[int, int], None],
        finished: Mapping[int, list[PolicyTable]] | None,
        keep: Callable[[int, list[PolicyTable]], None],
        draft_of: Callable[[int], AnyDraft] | None,
    ) -> dict[int, list[PolicyTable]]:
        """The tables of some `families`. Those not `finished` are built, and given to `keep`.

        `report` is told the progress, in hundredths of a table. A cover that is built on this
        machine also tells of its steps, and keeps them in the draft of its family.
        """
        built = dict(finished or {})
        unbuilt = [family for family in families if family not in built]
        cores = 1
        if self.is_long or workers.jobs:
            cores = workers.cores
        if workers.scheduler is not None or not self.has_slow_tables:
            # A cluster's workers may not see this disk, and a table without a cover is quick.
            draft_of = None
        tally = _ProgressTally({family: self.families[family] for family in families}, report)

        def deliver(family: int, tables: list[PolicyTable]) -> None:
            keep(family, tables)
            built[family] = tables
            tally.advance(family, 1.0)

        with (
            one_blas_thread(),
            workers.cluster() as run_on_cluster,
            self._following_tasks(workers, min(cores, len(unbuilt)), tally) as advance_of,
        ):
            tally.begin(built)
            task_of = partial(self._task, advance_of, draft_of)
            if run_on_cluster:
                run_on_cluster(unbuilt, task_of, deliver)
            else:
                run_on_cores(unbuilt, task_of, deliver, jobs=cores)
        return built

    def _following_tasks(
        self, workers: Workers, processes: int, tally: _ProgressTally
    ) -> AbstractContextManager[_AdvanceOf | None]:
        """The way in which unfinished tasks tell `tally` of their progress, if they do.

        A single process is this one, so its tasks call the tally directly. Worker processes need a
        channel, which only covers are slow enough to be worth. Tasks on a cluster have none.
        """
        if workers.scheduler is not None:
            return nullcontext(None)
        if processes == 1:
            return nullcontext(tally.advance_of)
        if self.has_slow_tables:
            return watching_workers(tally.advance)
        return nullcontext(None)

    def _task(
        self, advance_of: _AdvanceOf | None, draft_of: Callable[[int], AnyDraft] | None, family: int
    ) -> Callable[[], list[PolicyTable]]:
        """The call that builds one family. It can be sent to another process."""
        plans = [self.plans[number] for number in self.families[family]]
        advance = advance_of(family) if advance_of else None
        draft = draft_of(family) if draft_of else None
        build: Callable[..., list[PolicyTable]] = build_tables
        if self.search:
            build = self.search.build_tables
        elif self.promise is Promise.AVERAGE:
            build = build_average_tables
        if self.classes:
            build = partial(build_class_tables, build, self._check_of_classes())
        return partial(build, plans, self.rate_set, self.margin_db, self.monotone, advance, draft)

    def _check_of_classes(self) -> Check:
        if self.promise is Promise.AVERAGE:
            return AverageCheck(self.rate_set, self.margin_db)
        return RowCheck(self.rate_set, self.margin_db, self.search.record if self.search else None)

    def _in_planned_order(self, built: Mapping[int, list[PolicyTable]]) -> list[PolicyTable]:
        """The tables of all the families, in the order of `plans`."""
        by_number: dict[int, PolicyTable] = {}
        for family, tables in built.items():
            by_number.update(zip(self.families[family], tables, strict=True))
        return [by_number[number] for number in range(len(self.plans))]


class _ProgressTally:
    """Adds up the shares of the families that are done. Any thread may tell it of one."""

    def __init__(
        self, families: Mapping[int, list[int]], report: Callable[[int, int], None]
    ) -> None:
        self._steps = {family: STEPS_PER_TABLE * len(own) for family, own in families.items()}
        self._done = dict.fromkeys(families, 0)
        self._total = sum(self._steps.values())
        self._report = report
        self._lock = Lock()

    def begin(self, finished: Iterable[int]) -> None:
        """Make the first report, with the families that an earlier run `finished`."""
        for family in finished:
            self._done[family] = self._steps[family]
        self._report(sum(self._done.values()), self._total)

    def advance(self, family: int, share: float) -> None:
        """Report that `share` of a family is done, unless as much was reported before."""
        done = int(share * self._steps[family])
        with self._lock:
            if done > self._done[family]:
                self._done[family] = done
                self._report(sum(self._done.values()), self._total)

    def advance_of(self, family: int) -> Callable[[float], None]:
        return partial(self.advance, family)
