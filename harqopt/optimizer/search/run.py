"""Running a search at every point of its grid, on this machine's cores."""

import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.optimizer.parallel.processes import one_blas_thread, run_on_cores
from harqopt.optimizer.parallel.progress import watching_workers
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.strategy import GridPointResult, run_strategy, work_units
from harqopt.optimizer.search.study import SearchStudy
from harqopt.optimizer.search.trial_log import TrialLog
from harqopt.optimizer.search.vary import space_at
from harqopt.results.search.journal import Contents, Journal, quiet_optuna


def run_search(
    study: SearchStudy,
    journal_path: Path | None = None,
    jobs: int = 1,
    report: Callable[[int, int], None] = lambda done, total: None,
    say: Callable[[Note], None] = lambda message: None,
) -> list[GridPointResult]:
    """The outcome at each grid point, which does not depend on `jobs` or on interruptions.

    `report(done, total)` follows the progress, and `say` is told what a journal had.
    """
    count, each = len(study.scenarios), work_units(study.settings)
    journal = None
    if journal_path is not None:
        journal = Journal(journal_path, study.fingerprint, study.outdated_fingerprint)
    outcomes: dict[int, GridPointResult] = {}
    begun: dict[int, int] = {}  # the units done of each grid point that is under way
    turn = threading.Lock()

    def advance(number: int, share: float) -> None:
        """Hear of a grid point's progress. A worker's last word may come after its outcome."""
        with turn:
            if number in outcomes:
                begun.pop(number, None)
            else:
                begun[number] = min(round(share * each), each - 1)
            report(len(outcomes) * each + sum(begun.values()), count * each)

    def deliver(number: int, outcome: GridPointResult) -> None:
        with turn:
            outcomes[number] = outcome
            begun.pop(number, None)
        advance(number, 1.0)

    def task(number: int) -> Callable[[], GridPointResult]:
        own = file_of(number) if file_of else partial(advance, number)
        return partial(_search_at, study, number, journal, own)

    with quiet_optuna(), journal.claim() if journal else nullcontext(Contents()) as known:
        for note in _on_journal(study, journal_path, known):
            say(note)
        report(0, count * each)
        with watching_workers(advance) if min(jobs, count) > 1 else nullcontext() as file_of:
            run_on_cores(range(count), task, deliver, jobs)
    return [outcomes[number] for number in range(count)]


def _on_journal(study: SearchStudy, path: Path | None, known: Contents) -> Iterator[Note]:
    if known.reusable:
        yield Note.finding(f"Resuming from {path}, which has {counted(known.reusable, 'trial')}.")
    if known.outdated:
        yield Note.caveat(
            f"{path} has {counted(known.outdated, 'trial')} of harqopt 0.2.0 or earlier, "
            f"and {study.correction}. This search uses none of them, and makes its own. Do not use "
            "that version's result.",
            warns=True,
        )
    if known.foreign:
        yield Note.unused(
            f"{path}: passing over {counted(known.foreign, 'trial')} that harqopt did not make."
        )


def problem_at(study: SearchStudy, number: int) -> Problem:
    """The problem at grid point `number`."""
    scenario, settings = study.scenarios.batch(np.array([number])), study.settings
    return Problem(scenario, space_at(settings.varied, scenario), settings.bounds)


def _search_at(
    study: SearchStudy, number: int, journal: Journal | None, advance: Callable[[float], None]
) -> GridPointResult:
    problem, page, done = problem_at(study, number), None, 0

    def tick(units: int) -> None:
        nonlocal done
        done += units
        advance(done / work_units(study.settings))

    with one_blas_thread(), quiet_optuna():
        if journal:
            varied = {one.field for one in study.settings.varied}
            fields = study.scenarios.columns(np.array([number]))
            fixed = {name: cells.item() for name, cells in fields.items() if name not in varied}
            indices = [] if study.rate_set is None else study.rate_set.index.tolist()
            page = journal.page(number, study.settings.objectives, fixed, indices)
        log = TrialLog(problem.space, page, tick)
        return run_strategy(problem, study.settings, log, study.keeps_rate_up)
