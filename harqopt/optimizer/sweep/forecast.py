"""The time and the disk space that a sweep will take, estimated by running a sample of it."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from harqopt.optimizer.sweep.chunks import row_costs
from harqopt.optimizer.sweep.resumable import as_part, with_inputs
from harqopt.optimizer.sweep.solve import solve
from harqopt.optimizer.sweep.sweep import Sweep
from harqopt.results.checkpoint import encode_part
from harqopt.results.writers.tables import scratch_bytes, write_blocks

# Stretches of the work order that are run, and the model's time for each: more is surer.
STRETCHES, STRETCH_SECONDS = 6, 0.25
# No further stretch is begun after this long, in case the model is far off.
PATIENCE_SECONDS = 5.0
# Rows that are written to learn the size and the speed of the output's format.
WRITTEN_ROWS = 5000


@dataclass(frozen=True)
class Forecast:
    sampled: int
    compute_seconds: float
    write_seconds: float
    part_bytes: float
    output_bytes: float
    scratch_bytes: float

    def seconds(self, cores: int) -> float:
        return self.compute_seconds / cores + self.write_seconds

    @property
    def peak_bytes(self) -> float:
        """The parts, at most as much again to sort them, the output and its writer's scratch."""
        return 2 * self.part_bytes + self.output_bytes + self.scratch_bytes


def forecast(sweep: Sweep, output: Path | None) -> Forecast:
    """Nothing is written beside `output`. Without one, the sizes are those of Parquet."""
    scenarios, request, plan = sweep.scenarios, sweep.request_at_length, sweep.plan
    solve(scenarios.batch(scenarios.work_rows(0, 1)), request)  # the first call loads libraries

    parts, seconds, per_row = [], 0.0, []
    for number in np.random.default_rng(0).permutation(plan.chunks)[:STRETCHES].tolist():
        rows = scenarios.work_rows(*plan.span(number))
        # A stretch shares fewer links than its chunk does, and the model says by how much.
        modelled = np.cumsum(row_costs(scenarios.batch(rows), request))
        count = max(1, int(np.searchsorted(modelled, STRETCH_SECONDS)))
        start = time.perf_counter()
        parts.append(as_part(rows[:count], solve(scenarios.batch(rows[:count]), request)))
        taken = time.perf_counter() - start
        per_row.append((taken * modelled[-1] / modelled[count - 1], len(rows)))
        if (seconds := seconds + taken) > PATIENCE_SECONDS:
            break
    chunk_seconds, chunk_rows = np.sum(per_row, axis=0)

    sample = pa.concat_tables(parts)
    written = pa.concat_tables(part[: WRITTEN_ROWS // len(parts)] for part in parts)
    with tempfile.TemporaryDirectory(prefix="harqopt-") as folder:
        path = Path(folder, f"sample{output.suffix if output else '.parquet'}")
        first, whole = (_cost_to_write(sweep, rows, path) for rows in (written[:1], written))
    scale = plan.rows / len(written)
    return Forecast(
        sampled=len(sample),
        compute_seconds=plan.rows * chunk_seconds / chunk_rows,
        write_seconds=scale * whole[0],
        part_bytes=plan.rows * len(encode_part(sample)) / len(sample),
        output_bytes=first[1] + scale * (whole[1] - first[1]),
        scratch_bytes=first[2] + scale * (whole[2] - first[2]),
    )


def _cost_to_write(sweep: Sweep, rows: pa.Table, path: Path) -> tuple[float, int, int]:
    """Seconds of processor time, the file's bytes, and those of scratch."""
    start = time.process_time()
    write_blocks(path, [with_inputs(sweep, rows, path)], sweep.describe())
    return time.process_time() - start, path.stat().st_size, scratch_bytes(path)
