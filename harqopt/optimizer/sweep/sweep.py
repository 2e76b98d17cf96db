"""A sweep: one question about many scenarios, answered chunk by chunk wherever there are cores.

`Sweep` knows its chunks, the task that solves each, and the fingerprint under which they are saved.
`optimizer.api` calls `Sweep.collect`, and the commands hand the sweep to `resumable.write_sweep`.
"""

import hashlib
import json
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, TypeAlias

import numpy as np

from harqopt._arrays import IntArray
from harqopt._notes import Note
from harqopt.errors import HarqoptWarning
from harqopt.optimizer.approximate import Method
from harqopt.optimizer.parallel.processes import Deliver, run_on_cores
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.sweep.chunks import ChunkPlan, plan_chunks
from harqopt.optimizer.sweep.question import ChunkResult, Question
from harqopt.optimizer.sweep.rate_question import RateQuestion, check_request
from harqopt.optimizer.sweep.solve import SweepRequest
from harqopt.optimizer.sweep.verdicts import meets_limits
from harqopt.results.assumptions import assumptions, with_routine_notes
from harqopt.results.columns import Columns
from harqopt.scenarios.fields import Purpose
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.result_columns import MEETS_LIMITS
from harqopt.scenarios.scenarios import Scenarios

# This is told the number of scenarios that are done, and their total.
Progress: TypeAlias = Callable[[int, int], None]
# This computes the chunks with the given numbers, and delivers each result.
Runner: TypeAlias = Callable[[Sequence[int], Deliver[ChunkResult]], None]

# Less work than this stays in this process, since starting workers would take longer.
WORTH_WORKERS_SECONDS = 2.5


@dataclass(frozen=True, eq=False)
class Sweep:
    """Scenarios and what is asked about them.

    `chunk_rows` is set where a checkpoint has cut the sweep already, and then replaces the plan's.
    With `judges_limits`, the results get the column `meets_limits` as they are put together.
    """

    scenarios: Scenarios
    question: Question
    chunk_rows: int | None = None
    judges_limits: bool = False

    @classmethod
    def of_best_rates(cls, scenarios: Scenarios, method: Method) -> Self:
        rounds, link_options = scenarios.most_rounds, scenarios.link_options
        request = SweepRequest(Purpose.OPTIMIZE, rounds, method, link_options)
        check_request(scenarios, request)
        return cls(scenarios, RateQuestion(request))

    @classmethod
    def of_outages(cls, scenarios: Scenarios, method: Method, *, details: bool) -> Self:
        rounds, link_options = scenarios.most_rounds, scenarios.link_options
        request = SweepRequest(Purpose.OUTAGE, rounds, method, link_options, details)
        check_request(scenarios, request)
        has_limits = any(name in scenarios.fields for name in QUANTITY_LIMITS)
        return cls(scenarios, RateQuestion(request), judges_limits=has_limits)

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the readers assumed, such as the defaults applied."""
        return self.scenarios.notes

    @cached_property
    def plan(self) -> ChunkPlan:
        plan = plan_chunks(self.scenarios, self.question)
        return replace(plan, size=self.chunk_rows or plan.size)

    def describe(self) -> dict[str, object]:
        """What an output records about how it was made, for JSON."""
        link_options = self.scenarios.link_options
        sentences = assumptions(link_options.modem, link_options.fading, self.scenarios.fields)
        return {
            "assumptions": with_routine_notes(sentences, self.notes),
            **self.question.describe(),
            "study": self.scenarios.describe(),
        }

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that the results depend on."""
        return self._fingerprint_of(self.question.describe())

    @property
    def outdated_fingerprints(self) -> list[str]:
        """The fingerprints that this sweep had under earlier models of its modem."""
        return list(map(self._fingerprint_of, self.question.outdated_descriptions()))

    def _fingerprint_of(self, description: dict[str, object]) -> str:
        facts = [self.scenarios.fingerprint, description]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()

    def task(self, number: int) -> Callable[[], ChunkResult]:
        """A chunk's picklable work. It holds a grid unexpanded, or only its rows of a table."""
        span, long = self.plan.span(number), self.plan.long
        if self.scenarios.sites is None:
            grid = replace(self.scenarios, notes=())
            return partial(_solve_span, grid, self.question, *span, long=long)
        batch = self.scenarios.batch(self.scenarios.work_rows(*span))
        return partial(self.question.solve, batch, long=long)

    @contextmanager
    def runner(self, workers: Workers) -> Iterator[Runner]:
        """A way to compute chunks. A cluster that will not do is refused here, before any work."""
        with workers.cluster() as on_cluster:
            if on_cluster is None:
                yield partial(self._run_here, workers)
            else:
                yield lambda numbers, deliver: on_cluster(numbers, self.task, deliver)

    def collect(self, workers: Workers, report: Progress = lambda done, total: None) -> Columns:
        """The derived and the result columns of all scenarios, in the input's order."""
        total = len(self.scenarios)
        done = 0
        columns: Columns = {}
        # This dictionary serves as an ordered set.
        caveats: dict[str, None] = {}

        def place(number: int, answer: ChunkResult) -> None:
            nonlocal done
            rows = self.scenarios.work_rows(*self.plan.span(number))
            for name, values in self._with_verdicts(rows, answer.columns).items():
                if name not in columns:
                    columns[name] = np.empty(total, values.dtype)
                columns[name][rows] = values
            caveats.update(dict.fromkeys(answer.warnings))
            done += len(rows)
            report(done, total)

        with self.runner(workers) as run:
            if self.plan.chunks > 1:
                report(0, total)
            run(range(self.plan.chunks), place)
        for caveat in caveats:
            warnings.warn(caveat, HarqoptWarning, stacklevel=4)
        return columns

    def _with_verdicts(self, rows: IntArray, results: Columns) -> Columns:
        """The `results` of these rows, with any `meets_limits` in its place before the status."""
        if not self.judges_limits:
            return results
        columns = dict(results)
        last = {name: columns.pop(name) for name in ("status", "message")}
        return {**columns, MEETS_LIMITS: meets_limits(self.scenarios.batch(rows), results), **last}

    def _run_here(
        self, workers: Workers, numbers: Sequence[int], deliver: Deliver[ChunkResult]
    ) -> None:
        """Work in this process until what is left, by the model or the clock, is worth workers."""
        seconds_each = self.plan.seconds / self.plan.chunks
        start = time.perf_counter()
        for done, number in enumerate(numbers):
            left = len(numbers) - done
            if left > 1 and left * seconds_each > WORTH_WORKERS_SECONDS and workers.cores > 1:
                run_on_cores(numbers[done:], self.task, deliver, workers.cores)
                return
            deliver(number, self.task(number)())
            seconds_each = (time.perf_counter() - start) / (done + 1)


def _solve_span(
    scenarios: Scenarios, question: Question, start: int, stop: int, *, long: bool
) -> ChunkResult:
    """Expand a stretch of a grid's work order where it is to be computed, and solve it."""
    return question.solve(scenarios.batch(scenarios.work_rows(start, stop)), long=long)
