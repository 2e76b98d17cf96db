"""Running the searches of all cases, pass by pass, on the cores or on a cluster.

Each task plays one pass in one scenario, so a cover is shared out as a list of sites is. What a
pass plays follows from the earlier ones alone, so a run resumes from the scores of its tasks.
"""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from harqopt._arrow import as_table, to_floats
from harqopt._text import counted
from harqopt._version import __version__
from harqopt.analytics.closed_loop.engine import no_progress
from harqopt.optimizer.parallel.processes import one_blas_thread, run_on_cores
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.tune.measured import Measured
from harqopt.optimizer.tune.plan import Case, TuningPlan
from harqopt.optimizer.tune.plays import measure, measure_stack
from harqopt.optimizer.tune.search import Curve, Series, choose, passes
from harqopt.optimizer.tune.settings import Setting
from harqopt.optimizer.tune.stacks.loop import StackLoop
from harqopt.results.checkpoint import Checkpoint

# The progress of a run is reported in this many steps.
_PROGRESS_STEPS = 10_000

Report = Callable[[int, int], None]


@dataclass(frozen=True, eq=False)
class Tuned:
    """What the search of one case found.

    Attributes:
        curves: those of the passes before the last.
        settings: those of the last pass, of which the default is the last.
        measured: their scores, and after them those of the lowest MCS.
        best: the position of the setting that was chosen.
    """

    case: Case
    curves: list[Curve]
    settings: list[Setting]
    measured: Measured
    best: int

    @property
    def default(self) -> int:
        """The position of the default setting."""
        return len(self.settings) - 1


class FinishedTasks:
    """The scores of the tasks that are done, in a checkpoint."""

    def __init__(self, parts: Checkpoint, tasks: int) -> None:
        self._parts = parts
        self.numbers, _ = parts.valid_parts(range(tasks))

    def load(self, number: int) -> Measured:
        part = self._parts.load(number)
        return Measured(**{name: to_floats(part[name]) for name in part.column_names})

    def save(self, number: int, measured: Measured) -> None:
        self._parts.save(number, as_table(measured.columns()))


@contextmanager
def kept_tasks(
    plan: TuningPlan, output: Path, *, restart: bool, say: Callable[[str], None]
) -> Iterator[FinishedTasks]:
    """The checkpoint beside `output`. It is deleted if no error occurs."""
    about = {"command": "tune", "harqopt_version": __version__, **plan.describe()}
    parts = Checkpoint(output, hashlib.sha256(json.dumps(about).encode()).hexdigest(), 1)
    tasks = plan.scenario_count * (len(passes(shape=plan.request.shape)) + 1)
    with parts.claim(about, restart=restart):
        finished = FinishedTasks(parts, tasks)
        if finished.numbers:
            reused = f"{len(finished.numbers):,} of {counted(tasks, 'task')}"
            say(f"Resuming: reused {reused} from {parts.folder}.")
        with parts.explaining_resume("Finished tasks are", restart=restart):
            yield finished
        parts.discard()


def run(
    plan: TuningPlan,
    workers: Workers,
    report: Report = lambda done, total: None,
    finished: FinishedTasks | None = None,
) -> list[Tuned]:
    """Tune each case. `report` is called with the number of steps done and their total."""
    early_passes = passes(shape=plan.request.shape)
    curves: list[list[Curve]] = [[] for _ in plan.cases]
    with one_blas_thread(), workers.cluster() as run_on_cluster:
        weights = [*(1.0 for _ in early_passes), plan.cases[0].sources[0].effort.last_pass]
        runner = _PassRunner(plan, workers, run_on_cluster, report, finished, weights)
        for number, next_pass in enumerate(early_passes):
            series = [next_pass(case.search, curves[at]) for at, case in enumerate(plan.cases)]
            scores = runner.run(number, [_settings_of(of_case) for of_case in series])
            for at, measured in enumerate(scores):
                curves[at] += _curves_of(series[at], measured)

        finalists = []
        for case, of_case in zip(plan.cases, curves, strict=True):
            finalists.append([*case.search.last_pass(of_case).settings, plan.default])
        scores = runner.run(len(early_passes), finalists)
    return [_chosen(*found) for found in zip(plan.cases, curves, finalists, scores, strict=True)]


def _settings_of(series: Sequence[Series]) -> list[Setting]:
    return [setting for each in series for setting in each.settings]


def _curves_of(series: Sequence[Series], measured: Measured) -> Iterator[Curve]:
    begin = 0
    for each in series:
        end = begin + len(each.settings)
        yield Curve(each, measured.part(begin, end))
        begin = end


def _chosen(case: Case, curves: list[Curve], settings: list[Setting], measured: Measured) -> Tuned:
    """Choose among the last pass's settings. The default competes if the stack accepts it."""
    default = len(settings) - 1
    if case.search.accepted.takes(settings[default]):
        best = choose(measured.part(0, default + 1), case.search.limits, default)
    else:
        best = choose(measured.part(0, default), case.search.limits, None)
    return Tuned(case, curves, settings, measured, best)


@dataclass(frozen=True, eq=False)
class _PassRunner:
    """Runs one pass for all cases. `weights` has the share of the progress that each pass takes."""

    plan: TuningPlan
    workers: Workers
    run_on_cluster: Callable[..., None] | None
    report: Report
    finished: FinishedTasks | None
    weights: list[float]

    def run(self, pass_number: int, settings: Sequence[Sequence[Setting]]) -> list[Measured]:
        """For each case, the scores of its `settings` over all its scenarios."""
        cases, finished = self.plan.cases, self.finished
        pairs = [(at, source) for at, case in enumerate(cases) for source in case.sources]
        tasks = dict(enumerate(pairs, start=pass_number * len(pairs)))
        scores = {}
        if finished:
            scores = {number: finished.load(number) for number in finished.numbers & tasks.keys()}
        pending = [number for number in tasks if number not in scores]
        is_local = self.run_on_cluster is None and min(self.workers.cores, len(pending)) == 1

        def advance(share_of_task: float) -> None:
            share_of_pass = (len(scores) + share_of_task) / len(tasks)
            done = sum(self.weights[:pass_number]) + self.weights[pass_number] * share_of_pass
            self.report(round(_PROGRESS_STEPS * done / sum(self.weights)), _PROGRESS_STEPS)

        def task_of(number: int) -> Callable[[], Measured]:
            at, source = tasks[number]
            is_last = pass_number == len(self.weights) - 1
            # Only a task in this process can move the bar before it ends.
            progress = advance if is_local else no_progress
            if isinstance(loop := self.plan.loop, StackLoop):
                return partial(measure_stack, source, loop, settings[at], is_last, progress)
            link = cases[at].capped_links[source]
            loops = [self.plan.loop_of(cases[at], setting, link) for setting in settings[at]]
            return partial(measure, source, loops, is_last, progress)

        def deliver(number: int, measured: Measured) -> None:
            if finished:
                finished.save(number, measured)
            scores[number] = measured
            advance(0)

        advance(0)
        if self.run_on_cluster:
            self.run_on_cluster(pending, task_of, deliver)
        else:
            run_on_cores(pending, task_of, deliver, self.workers.cores)

        by_case: list[list[Measured]] = [[] for _ in cases]
        for number, (at, _) in tasks.items():
            by_case[at].append(scores[number])
        return [Measured.covering(of_case) for of_case in by_case]
