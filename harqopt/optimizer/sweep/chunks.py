"""Cutting a sweep into chunks, by the question's rough model of what its scenarios cost.

The cut depends on the scenarios and the question alone, never on the machine or the workers, so
that a resumed run and every shard find the same chunks.
"""

import math
from dataclasses import dataclass

import numpy as np

from harqopt.analytics.distinct import runs_of_equals
from harqopt.optimizer.sweep.question import Question
from harqopt.scenarios.scenarios import Scenarios

# Exact work of more seconds than this repays the loading of compiled kernels.
WORTH_KERNELS_SECONDS = 5.0
# The kernels make that work about this many times as fast.
KERNEL_GAIN = 3.0

# A chunk takes between these times. Longer chunks share more links, and shorter ones lose less to a
# crash and spread more evenly. The two costs balance at the geometric mean of the shortest time and
# the whole sweep's.
SHORTEST_SECONDS = 0.25
LONGEST_SECONDS = 3.5
# A chunk has at most this many rows, which bounds a worker's memory.
MAX_ROWS = 2**17
# That memory grows with the rounds too, so this bounds a chunk's rows times its rounds.
MAX_ROW_ROUNDS = 2**19
# This many stretches of the work order are costed, since the sharing of links may differ along it.
WINDOWS = 3


@dataclass(frozen=True)
class ChunkPlan:
    """Chunks of `size` neighbours in the work order, and the model's time for them all.

    `long` says whether the sweep is worth compiled kernels. `curves` is the model's count of the
    wideband sampler's curves.

    >>> plan = ChunkPlan(rows=10, size=4, seconds=1.0)
    >>> plan.chunks, plan.span(2)
    (3, (8, 10))
    """

    rows: int
    size: int
    seconds: float
    long: bool = False
    curves: float = 0.0

    @property
    def chunks(self) -> int:
        return math.ceil(self.rows / self.size)

    def span(self, number: int) -> tuple[int, int]:
        """Where a chunk starts and stops in the work order."""
        return number * self.size, min((number + 1) * self.size, self.rows)

    def length(self, number: int) -> int:
        """The number of rows in a chunk."""
        start, stop = self.span(number)
        return stop - start


def plan_chunks(scenarios: Scenarios, question: Question) -> ChunkPlan:
    """Choose the size of a sweep's chunks, from the modelled cost of a few windows of its rows."""
    rows = len(scenarios)
    if rows == 1 and not scenarios.batch().needs_wideband.any():
        return ChunkPlan(1, 1, 0.0)
    window = min(rows, MAX_ROWS, MAX_ROW_ROUNDS // scenarios.most_rounds)
    starts = np.linspace(0, rows - window, min(WINDOWS, math.ceil(rows / window))).astype(int)
    running_costs = []
    needs_sampling = False
    curves = 0.0
    for start in starts:
        batch = scenarios.batch(scenarios.work_rows(start, start + window))
        running_costs.append(np.cumsum(question.row_costs(batch)))
        if start == 0:
            starts_new_fading = runs_of_equals([*batch.m.T, *batch.rho.T])[0]
            fading_changes = np.flatnonzero(starts_new_fading)
        needs_sampling |= bool(batch.needs_sampling.any())
        if batch.needs_wideband.any():
            curves += rows / window / len(starts) * float(question.new_curves(batch).sum())
    seconds = rows / window * float(np.mean([costs[-1] for costs in running_costs]))

    long = question.gains_from_kernels and not needs_sampling and seconds > WORTH_KERNELS_SECONDS
    gain = KERNEL_GAIN if long else 1
    balanced_seconds = np.sqrt(SHORTEST_SECONDS * seconds / gain)
    chunk_seconds = np.clip(balanced_seconds, SHORTEST_SECONDS, LONGEST_SECONDS)
    if curves:
        # Curves outlive their chunk, so a chunk's rows are counted at the whole sweep's mean cost.
        size = min(int(rows * chunk_seconds / seconds), window)
        return ChunkPlan(rows, max(size, 1), seconds, curves=curves)
    size = min(int(np.searchsorted(costs, gain * chunk_seconds)) for costs in running_costs)
    if size < rows:
        # Links are shared only under one m and ρ, so a grid is best cut where those change, unless
        # that would halve the chunks.
        last_change = int(fading_changes[fading_changes <= size][-1])
        if 2 * last_change > size:
            size = last_change
    return ChunkPlan(rows, max(size, 1), seconds / gain, long)
