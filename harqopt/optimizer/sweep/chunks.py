"""Cutting a sweep into chunks, by a rough model of what its scenarios cost.

The cut depends on the scenarios and the question alone, never on the machine or the workers, so
that a resumed run and every shard find the same chunks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.distinct import runs_of_equals
from harqopt.optimizer.sweep.solve import SweepRequest
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.scenarios import Scenarios

# The model, in seconds on one core at four rounds. Only its order of magnitude matters.
SECONDS_PER_ROW = 30e-6
SECONDS_PER_LINK = 400e-6  # for each distinct one, since equal links are computed once
SECONDS_PER_APPROXIMATION = 10e-3
SECONDS_PER_PACKET = 2e-6
SECONDS_PER_RECEIVER = 30e-3  # that is sampled; a relay adds one for each round
# Links whose power correlation is above this cost about so many times more.
HIGH_RHO, HIGH_RHO_COST = 0.98, 4.0
# Exact work of more seconds than this repays loading kernels, which make it so many times as fast.
WORTH_KERNELS_SECONDS, KERNEL_GAIN = 5.0, 3.0

# Longer chunks share more links; shorter ones lose less to a crash and spread more evenly. The
# two costs balance at the geometric mean of the shortest time and the whole sweep's.
SHORTEST_SECONDS, LONGEST_SECONDS = 0.25, 3.5
# A worker's memory grows with rows times rounds.
MAX_ROWS, MAX_ROW_ROUNDS = 2**17, 2**19
# Stretches of the work order that are looked at. Sharing may differ along a table.
WINDOWS = 3


@dataclass(frozen=True)
class ChunkPlan:
    """Chunks of `size` neighbours in the work order, and the model's time for them all.

    >>> plan = ChunkPlan(rows=10, size=4, seconds=1.0)
    >>> plan.chunks, plan.span(2)
    (3, (8, 10))
    """

    rows: int
    size: int
    seconds: float
    long: bool = False  # whether it is worth compiled kernels

    @property
    def chunks(self) -> int:
        return -(-self.rows // self.size)

    def span(self, number: int) -> tuple[int, int]:
        return number * self.size, min((number + 1) * self.size, self.rows)

    def length(self, number: int) -> int:
        start, stop = self.span(number)
        return stop - start


def plan_chunks(scenarios: Scenarios, request: SweepRequest) -> ChunkPlan:
    rows = len(scenarios)
    if rows == 1:
        return ChunkPlan(1, 1, 0.0)
    window = min(rows, MAX_ROWS, MAX_ROW_ROUNDS // request.most_rounds)
    starts = np.linspace(0, rows - window, min(WINDOWS, -(-rows // window))).astype(int)
    elapsed, sampled = [], False
    for start in starts:
        batch = scenarios.batch(scenarios.work_rows(start, start + window))
        elapsed.append(np.cumsum(row_costs(batch, request)))
        if not start:
            fading_changes = runs_of_equals([*batch.m.T, *batch.rho.T])[0].nonzero()[0]
        sampled |= bool(batch.needs_sampling.any())
    seconds = rows / window * float(np.mean([curve[-1] for curve in elapsed]))
    long = request.method.exact and not sampled and seconds > WORTH_KERNELS_SECONDS
    gain = KERNEL_GAIN if long else 1
    wanted = np.clip(np.sqrt(SHORTEST_SECONDS * seconds / gain), SHORTEST_SECONDS, LONGEST_SECONDS)
    size = min(int(np.searchsorted(curve, gain * wanted)) for curve in elapsed)
    # Links are shared only under one m and ρ, so a grid is best cut where those change.
    if size < rows and 2 * (whole := int(fading_changes[fading_changes <= size][-1])) > size:
        size = whole
    return ChunkPlan(rows, max(size, 1), seconds / gain, long)


def row_costs(batch: Batch, request: SweepRequest) -> FloatArray:
    """The model's seconds for each row, when the rows before it are in the same chunk."""
    method, costs = request.method, np.full(len(batch), SECONDS_PER_ROW)
    if method.packets is not None:
        costs += SECONDS_PER_PACKET * method.packets
    elif not method.exact:
        costs += SECONDS_PER_APPROXIMATION
    costs += SECONDS_PER_RECEIVER * batch.needs_sampling * (1 + batch.relay * batch.rounds)
    for link in range(3 if batch.relay.any() else 1):
        power_db = batch.relay_power_db if link == 2 else batch.source_power_db
        level_db = batch.link_snr_db[:, link] - batch.snr_gap_db
        first = _first_of_each(
            [level_db, batch.m[:, link], batch.rho[:, link], batch.rounds, *power_db.T]
        )
        costs[first] += SECONDS_PER_LINK * np.where(
            batch.rho[first, link] > HIGH_RHO, HIGH_RHO_COST, 1
        )
    return np.asarray(costs * np.maximum(batch.rounds / 4, 1) ** 1.5)


def _first_of_each(columns: list[Any]) -> IntArray:
    """The first row with each combination of values, told apart by a hash of six decimals."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for column in filter(np.any, columns):
        key = key * 1_000_000_007 + np.rint(np.nan_to_num(column) * 1e6).astype(np.int64)
    return np.unique(key, return_index=True)[1]
