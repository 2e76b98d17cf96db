"""What a sweep asks about each scenario: the seam between the sweep and the work of a command.

A `Sweep` cuts, spreads, saves and merges the work of any `Question`. `rate_question` holds that of
`optimize` and `outage`. Each question's `solve` passes its work through `answer_rows`, so that one
scenario that raises is one failed row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._numba.long_work import long_work
from harqopt.errors import MACHINE_FAULTS, MachineError
from harqopt.optimizer.parallel.processes import one_blas_thread
from harqopt.results.columns import Columns, Status
from harqopt.scenarios.batch import Batch

_WITHOUT_KERNELS = "Rows were computed with NumPy alone, which is slower and as accurate."


@dataclass(frozen=True, eq=False)
class ChunkResult:
    """The derived and the result columns of some scenarios, and what the user must be told."""

    columns: Columns
    warnings: tuple[str, ...] = ()


# This answers a batch in pieces. Each piece comes with the positions of its rows in that batch.
Answer: TypeAlias = Callable[[Batch], Iterable[tuple[IntArray, ChunkResult]]]


class Question(ABC):
    """One question about every scenario of a sweep. It is pickled, and sent with each chunk."""

    @abstractmethod
    def describe(self) -> dict[str, object]:
        """All that results depend on, apart from the scenarios, for JSON.

        It enters the sweep's fingerprint and the output's metadata, and has the key `command`.
        """

    @abstractmethod
    def row_costs(self, batch: Batch) -> FloatArray:
        """Rough seconds for each row (n,), when the rows before it are in the same chunk."""

    @abstractmethod
    def solve(self, batch: Batch, *, long: bool) -> ChunkResult:
        """The columns that follow the input's, with `status` and `message` among them.

        Their names, order and dtypes are the same for every batch of a sweep. `long` says whether
        the sweep is worth compiled kernels.
        """

    def new_curves(self, batch: Batch) -> FloatArray:
        """How many curves of the wideband sampler each row (n,) adds to those of earlier rows.

        A question that counts none has its wideband rows cut and forecast by `row_costs` alone.
        """
        return np.zeros(len(batch))

    def outdated_descriptions(self) -> list[dict[str, object]]:
        """What `describe` gave under earlier models, whose half-done work is to be done again."""
        return []

    @property
    def gains_from_kernels(self) -> bool:
        """Whether compiled kernels speed up the rows that are not sampled."""
        return True


def answer_rows(
    batch: Batch, rows: IntArray, columns: Columns, answer: Answer, *, long: bool
) -> ChunkResult:
    """Fill `rows` of the blank `columns` by `answer`. A row that raises gets the status `failed`.

    Only the names in `columns` are kept. A fault of the machine is raised, as no scenario is to
    blame. But where kernels only save time, NumPy takes over from a broken Numba.
    """
    try:
        with one_blas_thread(), long_work(long):
            return ChunkResult(columns, _fill(batch, rows, columns, answer))
    except MachineError as fault:
        if not long:
            raise
        result = answer_rows(batch, rows, columns, answer, long=False)
        return ChunkResult(columns, (*result.warnings, f"{_WITHOUT_KERNELS} {fault}"))


def mark(
    columns: Columns, rows: BoolArray | IntArray | slice, status: Status, message: str
) -> None:
    """Set the status and the message of `rows`."""
    columns["status"][rows] = status.value
    columns["message"][rows] = message


def _fill(batch: Batch, all_rows: IntArray, columns: Columns, answer: Answer) -> tuple[str, ...]:
    """Answer all rows at once, and return the warnings. After an error, bisect the rows."""
    # This dictionary serves as an ordered set.
    warnings: dict[str, None] = {}
    pending = [all_rows]
    while pending:
        rows = pending.pop()
        try:
            pieces = list(answer(batch if len(rows) == len(batch) else batch.take(rows)))
        except Exception as error:
            fewer_may_fit = isinstance(error, MemoryError) and len(rows) > 1
            if isinstance(error, MACHINE_FAULTS) and not fewer_may_fit:
                raise
            if len(rows) > 1:
                pending += np.array_split(rows, 2)
            else:
                mark(columns, rows, Status.FAILED, f"{type(error).__name__}: {error}")
                if "ltat" in columns:
                    columns["ltat"][rows] = np.nan
            continue
        for answered, piece in pieces:
            # A slice is copied faster than a list of all rows.
            where = slice(None) if len(answered) == len(batch) else rows[answered]
            for name in piece.columns.keys() & columns.keys():
                columns[name][where] = piece.columns[name]
            warnings |= dict.fromkeys(piece.warnings)
    return tuple(warnings)
