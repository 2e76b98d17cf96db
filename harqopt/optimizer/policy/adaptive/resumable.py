"""Keeping the finished parts of a controller's design in a checkpoint, until its policy is written.

`harqopt policy --adaptive` wraps its job in `kept_parts`, and hands what that yields to
`ControllerJob.run`.
"""

import hashlib
import io
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

from harqopt._text import counted
from harqopt._version import __version__
from harqopt.analytics.closed_loop.controller.tables import OrderTables
from harqopt.optimizer.policy.adaptive.build import ControllerJob
from harqopt.results.checkpoint import Checkpoint
from harqopt.results.policy.adaptive.document import describe_link


@contextmanager
def kept_parts(
    job: ControllerJob, output: Path, *, restart: bool, say: Callable[[str], None]
) -> Iterator[tuple[dict[int, OrderTables], Callable[[int, OrderTables], None]]]:
    """The parts that an earlier run finished, by their numbers, and a way to keep more.

    The checkpoint is deleted if no error occurs.
    """
    about = {"command": "policy --adaptive", "harqopt_version": __version__}
    about |= describe_link(job.link)
    checkpoint = Checkpoint(output, hashlib.sha256(json.dumps(about).encode()).hexdigest(), 1)

    def keep(number: int, part: OrderTables) -> None:
        checkpoint.save(number, _as_table(part))

    with checkpoint.claim(about, restart=restart):
        numbers, _ = checkpoint.valid_parts(range(len(job)))
        finished = {number: _as_part(checkpoint.load(number)) for number in numbers}
        if finished:
            planned = counted(len(job), "part")
            say(f"Resuming: reused {len(finished):,} of {planned} from {checkpoint.folder}.")
        with checkpoint.explaining_resume("Finished parts are", restart=restart):
            yield finished, keep
        checkpoint.discard()


def _as_table(part: OrderTables) -> pa.Table:
    """One row, with each array in NumPy's own format, which keeps its shape and its type."""
    cells = {}
    for name, array in part._asdict().items():
        file = io.BytesIO()
        np.save(file, array, allow_pickle=False)
        cells[name] = pa.array([file.getvalue()], pa.binary())
    return pa.table(cells)


def _as_part(table: pa.Table) -> OrderTables:
    (cells,) = table.to_pylist()
    arrays = {name: np.load(io.BytesIO(data), allow_pickle=False) for name, data in cells.items()}
    return OrderTables(**arrays)
