"""A sweep to a file: compute the chunks that the checkpoint lacks, then merge them all.

Each finished chunk is saved as a *part* in a `results.checkpoint.Checkpoint`. So a run that was
stopped resumes where it was, and shards on several machines can fill one checkpoint.
"""

import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa

from harqopt._arrays import IntArray
from harqopt._arrow import as_table, to_arrow, to_floats
from harqopt._notes import Note
from harqopt._text import counted
from harqopt._version import __version__
from harqopt.errors import HarqoptWarning
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.sweep.question import ChunkResult
from harqopt.optimizer.sweep.sweep import Progress, Runner, Sweep
from harqopt.optimizer.sweep.verdicts import JUDGED_COLUMNS, meets_limits
from harqopt.results.checkpoint import Checkpoint, DamagedPartError, Shard
from harqopt.results.columns import Status, Tally
from harqopt.results.ordering import ROW, in_input_order, row_numbers
from harqopt.results.writers.tables import write_blocks
from harqopt.scenarios.result_columns import MEETS_LIMITS

# This key of a part's metadata holds its warnings, which the merging run must show too.
_WARNINGS = b"warnings"
# This key holds the release that computed a part. Releases without it stored a machine's
# faults as failed rows.
_RELEASE = b"harqopt_version"


def write_sweep(
    sweep: Sweep,
    workers: Workers,
    output: Path,
    shard: Shard | None,
    *,
    restart: bool,
    say: Callable[[str], None],
    progress: Callable[[str], AbstractContextManager[Progress]],
) -> Tally:
    """Write the sweep's table to `output`; or, as a shard, only its share of the parts.

    The caller has passed `output` through `check_sweep_output`. `say` prints a line for the user,
    and `progress` opens a progress bar with a title. The result counts the rows by their status.
    """
    checkpoint = Checkpoint(output, sweep.fingerprint, sweep.plan.size)
    if checkpoint.chunk_rows != sweep.plan.size:
        sweep = replace(sweep, chunk_rows=checkpoint.chunk_rows)
    about = {"harqopt_version": __version__, **sweep.describe()}
    numbers = (shard or Shard(0, 1)).chunks(sweep.plan.chunks)
    old_model_note = None if restart else note_on_old_model(sweep, checkpoint)
    if old_model_note:
        say(str(old_model_note))
    claim = checkpoint.claim(about, shard, restart=restart or old_model_note is not None)
    with sweep.runner(workers) as runner, claim:
        run = _Run(sweep, checkpoint, numbers, runner, say, progress)
        with checkpoint.explaining_resume("Finished work is", restart=restart):
            run.compute()
            if shard is not None:
                return run.count()
            threads = workers.cores if sweep.plan.chunks > 1 else 1
            try:
                tally = run.merge(threads)
            except DamagedPartError:
                # A part was damaged after it had been checked, so it is computed again.
                run.compute()
                tally = run.merge(threads)
        checkpoint.discard()
    return tally


def note_on_old_model(sweep: Sweep, checkpoint: Checkpoint) -> Note | None:
    """What to tell the user if this very sweep was begun under an earlier model of its modem."""
    if not any(map(checkpoint.holds, sweep.outdated_fingerprints)):
        return None
    return Note.finding(
        f"{checkpoint.folder} was begun by harqopt {checkpoint.begun_by}, whose model of the "
        "modem has since been corrected. All its scenarios are computed again."
    )


def as_part(rows: IntArray, answer: ChunkResult) -> pa.Table:
    """A chunk's results as the checkpoint stores them, beside their `rows` in the input."""
    table = as_table({ROW: rows, **answer.columns})
    metadata = {_WARNINGS: json.dumps(answer.warnings), _RELEASE: __version__}
    return table.replace_schema_metadata(metadata)


def with_inputs(sweep: Sweep, results: pa.Table, output: Path) -> pa.Table:
    """Rows of parts as they are written: after the input's own columns."""
    verbatim = output.suffix.lower() == ".csv"
    inputs = sweep.scenarios.columns(row_numbers(results), verbatim=verbatim)
    return as_table(inputs | {name: results[name] for name in results.column_names if name != ROW})


@dataclass(frozen=True)
class _Run:
    """One run's work on the chunks `numbers`: all of the sweep's, or those of a shard."""

    sweep: Sweep
    checkpoint: Checkpoint
    numbers: Sequence[int]
    runner: Runner
    say: Callable[[str], None]
    progress: Callable[[str], AbstractContextManager[Progress]]

    def compute(self) -> None:
        """Compute and save each chunk that has no reusable part."""
        plan = self.sweep.plan
        reusable = self._reusable_parts()
        done = sum(map(plan.length, reusable))
        total = sum(map(plan.length, self.numbers))
        if reusable:
            self.say(
                f"Resuming: reused {done:,} of {counted(total, 'scenario')} ({len(reusable):,} of "
                f"{counted(len(self.numbers), 'chunk')}) from {self.checkpoint.folder}."
            )

        with self.progress("Computing") as report:

            def save(number: int, answer: ChunkResult) -> None:
                nonlocal done
                rows = self.sweep.scenarios.work_rows(*plan.span(number))
                self.checkpoint.save(number, as_part(rows, answer))
                done += len(rows)
                report(done, total)

            if len(self.numbers) > 1:
                report(done, total)
            self.runner([number for number in self.numbers if number not in reusable], save)

    def count(self) -> Tally:
        """Count the rows of the parts by their status, without writing the output."""
        tally = Tally()
        for part in self._parts():
            tally.add(part)
        return tally

    def merge(self, threads: int) -> Tally:
        """Write all parts to the output in the input's order, and count their rows by status."""
        tally = Tally()
        output = self.checkpoint.output
        total = len(self.sweep.scenarios)

        def blocks(report: Progress) -> Iterator[pa.Table]:
            for block in in_input_order(self._parts(), self.checkpoint.folder):
                tally.add(block)
                report(tally.rows, total)
                yield with_inputs(self.sweep, block, output)

        with self.progress("Writing") as report:
            write_blocks(output, blocks(report), self.sweep.describe(), threads=threads)
        return tally

    def _reusable_parts(self) -> set[int]:
        """The chunks whose parts can be trusted. The user is told of any that cannot."""
        intact, damaged = self.checkpoint.valid_parts(self.numbers)
        if damaged:
            self.say(f"Recomputing {counted(damaged, 'damaged part')}.")
        suspect = set(filter(self._may_hold_a_machines_fault, intact))
        if suspect:
            self.say(
                f"Recomputing {counted(len(suspect), 'part')} with failed rows from an earlier "
                "release, which may be a fault of the machine that computed them."
            )
            for number in suspect:
                self.checkpoint.drop(number)
        return intact - suspect

    def _may_hold_a_machines_fault(self, number: int) -> bool:
        if _RELEASE in self.checkpoint.metadata(number):
            return False
        return Status.FAILED in self.checkpoint.load(number)["status"].to_pylist()

    def _parts(self) -> Iterator[pa.Table]:
        """Load each part in turn, and show the warnings that were saved with it."""
        for number in self.numbers:
            part = self.checkpoint.load(number)
            for caveat in json.loads(part.schema.metadata[_WARNINGS]):
                warnings.warn(caveat, HarqoptWarning, stacklevel=1)
            yield self._with_verdicts(part)

    def _with_verdicts(self, part: pa.Table) -> pa.Table:
        """The part, with any `meets_limits` in its place before the status."""
        if not self.sweep.judges_limits:
            return part
        batch = self.sweep.scenarios.batch(row_numbers(part))
        meets = meets_limits(batch, {name: to_floats(part[name]) for name in JUDGED_COLUMNS})
        return part.add_column(part.column_names.index("status"), MEETS_LIMITS, to_arrow(meets))
