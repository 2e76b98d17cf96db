"""The time and the disk space that a sweep will take, estimated by running a sample of it.

`--dry-run` prints this forecast.
"""

import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from harqopt.optimizer.sweep.resumable import as_part, with_inputs
from harqopt.optimizer.sweep.sweep import Sweep
from harqopt.results.checkpoint import encode_part
from harqopt.results.writers.tables import scratch_bytes, write_blocks

# This many stretches of the work order are run. More give a surer forecast, and take longer.
STRETCHES = 6
# Each stretch takes about this long, by the question's model of cost.
STRETCH_SECONDS = 0.25
# No further stretch is begun after this long, in case the model is far off.
MAX_SAMPLE_SECONDS = 5.0
# On a wideband link, this many rows are timed once their curves exist. More even out the overhead.
REPEATED_ROWS = 48
# This many rows are written to learn the size and the speed of the output's format.
WRITTEN_ROWS = 5000


@dataclass(frozen=True)
class Forecast:
    """What a whole sweep will need.

    Attributes:
        sampled: the number of scenarios that were run to tell.
        compute_seconds: on one core.
        write_seconds: for the output.
        part_bytes: the size of the checkpoint's parts.
        output_bytes: the size of the output.
        scratch_bytes: the size of the writer's temporary files.
    """

    sampled: int
    compute_seconds: float
    write_seconds: float
    part_bytes: float
    output_bytes: float
    scratch_bytes: float

    def seconds(self, cores: int) -> float:
        """The time that the whole sweep takes on `cores` cores."""
        return self.compute_seconds / cores + self.write_seconds

    @property
    def peak_bytes(self) -> float:
        """The parts, at most as much again to sort them, the output and its writer's scratch."""
        return 2 * self.part_bytes + self.output_bytes + self.scratch_bytes


class _WritingCost(NamedTuple):
    processor_seconds: float
    file_bytes: int
    scratch_bytes: int


def forecast(sweep: Sweep, output: Path | None) -> Forecast:
    """Run a sample of the sweep, write it to a temporary folder, and scale up what that took.

    Nothing is written beside `output`. Without one, the sizes are those of Parquet.
    """
    parts, compute_seconds = (
        _run_wideband_sample(sweep) if sweep.plan.curves else _run_sample(sweep)
    )
    sample = pa.concat_tables(parts)
    written = pa.concat_tables(part[: WRITTEN_ROWS // len(parts)] for part in parts)
    suffix = output.suffix if output else ".parquet"
    with tempfile.TemporaryDirectory(prefix="harqopt-") as folder:
        path = Path(folder, f"sample{suffix}")
        # A file of one row shows the overhead, which does not grow with the rows.
        overhead = _cost_to_write(sweep, written[:1], path)
        cost = _cost_to_write(sweep, written, path)

    scale = sweep.plan.rows / len(written)
    return Forecast(
        sampled=len(sample),
        compute_seconds=compute_seconds,
        write_seconds=scale * cost.processor_seconds,
        part_bytes=sweep.plan.rows * len(encode_part(sample)) / len(sample),
        output_bytes=overhead.file_bytes + scale * (cost.file_bytes - overhead.file_bytes),
        scratch_bytes=(
            overhead.scratch_bytes + scale * (cost.scratch_bytes - overhead.scratch_bytes)
        ),
    )


def _run_sample(sweep: Sweep) -> tuple[list[pa.Table], float]:
    """Solve the start of some random chunks. Return those parts, and the whole sweep's seconds."""
    scenarios, question, plan = sweep.scenarios, sweep.question, sweep.plan
    solve = partial(question.solve, long=plan.long)
    # The first call loads libraries, so it is not timed.
    solve(scenarios.batch(scenarios.work_rows(0, 1)))

    parts = []
    elapsed = chunk_seconds = 0.0
    chunk_rows = 0
    for number in np.random.default_rng(0).permutation(plan.chunks)[:STRETCHES].tolist():
        rows = scenarios.work_rows(*plan.span(number))
        modelled = np.cumsum(question.row_costs(scenarios.batch(rows)))
        count = max(1, int(np.searchsorted(modelled, STRETCH_SECONDS)))
        start = time.perf_counter()
        parts.append(as_part(rows[:count], solve(scenarios.batch(rows[:count]))))
        stretch_seconds = time.perf_counter() - start

        # A stretch shares fewer links than its chunk does, and the model says by how much.
        chunk_seconds += stretch_seconds * modelled[-1] / modelled[count - 1]
        chunk_rows += len(rows)
        elapsed += stretch_seconds
        if elapsed > MAX_SAMPLE_SECONDS:
            break
    return parts, plan.rows * chunk_seconds / chunk_rows


def _run_wideband_sample(sweep: Sweep) -> tuple[list[pa.Table], float]:
    """As `_run_sample`, where curves take most of the time and rows share them.

    Some random rows are solved, and then again with their curves at hand. That tells the time of a
    row from the time of a curve.
    """
    scenarios, question, plan = sweep.scenarios, sweep.question, sweep.plan
    solve = partial(question.solve, long=plan.long)
    rows = np.random.default_rng(0).choice(plan.rows, min(plan.rows, STRETCHES), replace=False)
    parts, seconds = [], []
    for row in rows[:, None]:
        start = time.perf_counter()
        parts.append(as_part(row, solve(scenarios.batch(row))))
        seconds.append(time.perf_counter() - start)
        if sum(seconds[1:]) > MAX_SAMPLE_SECONDS:
            break
    rows = rows[: len(parts)]

    start = time.perf_counter()
    solve(scenarios.batch(np.resize(rows, REPEATED_ROWS)))
    seconds_per_row = (time.perf_counter() - start) / REPEATED_ROWS

    curves = question.new_curves(scenarios.batch(rows))
    # The first row loads libraries too, so it counts only if no other one needed a curve.
    counted = slice(1 if curves[1:].any() else 0, None)
    seconds_per_curve = sum(seconds[counted]) / max(curves[counted].sum(), 1)
    return parts, plan.rows * seconds_per_row + plan.curves * seconds_per_curve


def _cost_to_write(sweep: Sweep, rows: pa.Table, path: Path) -> _WritingCost:
    start = time.process_time()
    write_blocks(path, [with_inputs(sweep, rows, path)], sweep.describe())
    return _WritingCost(time.process_time() - start, path.stat().st_size, scratch_bytes(path))
