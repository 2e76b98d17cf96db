"""Running a search at every point of its grid, on this machine's cores or on a cluster.

The grid points are independent, so each is one task for `course.run_strategy`. This module adds
what they share: the store of their trials, and one count of their progress. `table` takes
the results.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.optimizer.parallel.processes import one_blas_thread, run_on_cores
from harqopt.optimizer.parallel.progress import watching_workers
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.strategy.course import GridPointResult, run_strategy, work_units
from harqopt.optimizer.search.strategy.trial_log import TrialLog
from harqopt.optimizer.search.study import SearchStudy
from harqopt.optimizer.search.vary import space_at
from harqopt.optimizer.sweep.solve import SAMPLED_MESSAGES
from harqopt.results.search.studies import About, Contents, TrialStore, quiet_optuna
from harqopt.scenarios.result_tables import CHANNEL_MESSAGE


def run_search(
    study: SearchStudy,
    store: TrialStore | None = None,
    jobs: int = 1,
    report: Callable[[int, int], None] = lambda done, total: None,
    say: Callable[[Note], None] = lambda message: None,
    cluster: Callable[..., None] | None = None,
) -> list[GridPointResult]:
    """The outcome at each grid point, which does not depend on `jobs` or on interruptions.

    `report(done, total)` follows the progress, and `say` is told what the `store` had. A `cluster`
    from `Workers.cluster` takes the place of the `jobs`, and reports only whole grid points.
    """
    count = len(study.scenarios)
    outcomes = _Outcomes(count, work_units(study.settings), report)
    with ExitStack() as stack:
        stack.enter_context(quiet_optuna())
        if store is not None:
            contents = stack.enter_context(store.claim())
            for note in _store_notes(study, store, contents):
                say(note)
            if not store.serves_workers:
                jobs = 1
        outcomes.report_progress()
        if cluster is not None:
            cluster(
                range(count), lambda number: partial(_search_at, study, number), outcomes.deliver
            )
            return outcomes.in_order()

        # A worker process cannot call back into this one, so it writes its progress to a file.
        progress_file_of = None
        if min(jobs, count) > 1:
            progress_file_of = stack.enter_context(watching_workers(outcomes.advance))

        def task(number: int) -> Callable[[], GridPointResult]:
            advance: Callable[[float], None] = partial(outcomes.advance, number)
            if progress_file_of:
                advance = progress_file_of(number)
            return partial(_search_at, study, number, store, advance)

        run_on_cores(range(count), task, outcomes.deliver, jobs)
    return outcomes.in_order()


class _Outcomes:
    """Collects the outcomes of `count` grid points, and reports their joint progress.

    The thread that watches the workers calls it too, so a lock guards its state.
    """

    def __init__(self, count: int, units_each: int, report: Callable[[int, int], None]) -> None:
        self.finished: dict[int, GridPointResult] = {}
        self._units_of_running: dict[int, int] = {}
        self._units_each = units_each
        self._total_units = count * units_each
        self._report = report
        self._lock = threading.Lock()

    def advance(self, number: int, share: float) -> None:
        """Note the `share` that is done of a grid point. Only its outcome completes it."""
        with self._lock:
            # A worker's last report may arrive after its outcome.
            if number not in self.finished:
                units = round(share * self._units_each)
                self._units_of_running[number] = min(units, self._units_each - 1)
            self.report_progress()

    def deliver(self, number: int, outcome: GridPointResult) -> None:
        with self._lock:
            self.finished[number] = outcome
            self._units_of_running.pop(number, None)
            self.report_progress()

    def in_order(self) -> list[GridPointResult]:
        return [self.finished[number] for number in sorted(self.finished)]

    def report_progress(self) -> None:
        done = len(self.finished) * self._units_each + sum(self._units_of_running.values())
        self._report(done, self._total_units)


def _store_notes(study: SearchStudy, store: TrialStore, contents: Contents) -> Iterator[Note]:
    """Notes on the trials in the store that are reused, and on those that are not."""
    if contents.reusable:
        yield Note.finding(
            f"Resuming from {store}, which has {counted(contents.reusable, 'trial')}."
        )
    if contents.outdated:
        yield Note.caveat(
            f"{store} has {counted(contents.outdated, 'trial')} of harqopt 0.2.0 or earlier, "
            f"and {study.correction}. This search uses none of them, and makes its own. Do not use "
            "that version's result.",
            warns=True,
        )
    if contents.foreign:
        yield Note.unused(
            f"{store}: passing over {counted(contents.foreign, 'trial')} that harqopt did not make."
        )


def problem_at(study: SearchStudy, number: int) -> Problem:
    """The problem at grid point `number`."""
    scenario = study.scenarios.batch(np.array([number]))
    settings = study.settings
    return Problem(scenario, space_at(settings.varied, scenario), settings.bounds)


def _search_at(
    study: SearchStudy,
    number: int,
    store: TrialStore | None = None,
    advance: Callable[[float], None] = lambda share: None,
) -> GridPointResult:
    """The task for one grid point. `advance` is told the share of its work that is done."""
    problem = problem_at(study, number)
    units_done = 0

    def on_work(units: int) -> None:
        nonlocal units_done
        units_done += units
        advance(units_done / work_units(study.settings))

    with one_blas_thread(), quiet_optuna():
        stored = store.open_study(number, _about(study, number, problem)) if store else None
        log = TrialLog(problem.space, stored, on_work)
        return run_strategy(problem, study.settings, log, study.keeps_rate_up)


def _about(study: SearchStudy, number: int, problem: Problem) -> About:
    """What a reader of a grid point's stored trials needs beside them."""
    varied = {one.field for one in study.settings.varied}
    fields = study.scenarios.columns(np.array([number]))
    fixed = {name: cells.item() for name, cells in fields.items() if name not in varied}
    link_options = study.scenarios.link_options
    if link_options.fading.is_tdl:
        # A report learns the modem and the channel from this, as it does from a table's messages.
        channel = CHANNEL_MESSAGE.format(link_options.fading)
        fixed["message"] = f"{SAMPLED_MESSAGES[link_options.modem]} {channel}"
    rate_indices = [] if study.rate_set is None else problem.candidates.index.tolist()
    return About(study.settings.objectives, fixed, rate_indices)
