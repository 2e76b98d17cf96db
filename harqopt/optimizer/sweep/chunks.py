"""Cutting a sweep into chunks, by a rough model of what its scenarios cost.

The cut depends on the scenarios and the question alone, never on the machine or the workers, so
that a resumed run and every shard find the same chunks.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.distinct import runs_of_equals
from harqopt.optimizer.sweep.solve import SweepRequest
from harqopt.optimizer.sweep.wideband_cost import new_curves
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.scenarios import Scenarios

# The model of cost is in seconds on one core at four rounds. Only its order of magnitude matters.
SECONDS_PER_ROW = 30e-6
# Equal links are computed once, so only each distinct link costs this.
SECONDS_PER_LINK = 400e-6
# A row by a fitted series costs this much more.
SECONDS_PER_APPROXIMATION = 10e-3
# A row by simulation costs this for each packet.
SECONDS_PER_PACKET = 2e-6
# Each receiver that is sampled costs this, and a relay adds one receiver for each round.
SECONDS_PER_RECEIVER = 30e-3
# A curve of the wideband sampler costs this.
SECONDS_PER_CURVE = 0.3
# Reading a row off those curves costs this.
SECONDS_PER_WIDEBAND_ROW = 2e-3
# Beyond this many rounds, the cost grows as the rounds to the power `ROUNDS_EXPONENT`.
BASE_ROUNDS = 4
ROUNDS_EXPONENT = 1.5
# A link whose power correlation is above this is slow to compute.
HIGH_RHO = 0.98
# Such a link costs about this many times as much as another.
HIGH_RHO_COST = 4.0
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
# Links count as equal if their values are equal when multiplied by this and rounded.
_HASH_SCALE = 1e6
# This large prime mixes the columns into one hash. A collision only makes a cost too low.
_HASH_PRIME = 1_000_000_007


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


def plan_chunks(scenarios: Scenarios, request: SweepRequest) -> ChunkPlan:
    """Choose the size of a sweep's chunks, from the modelled cost of a few windows of its rows."""
    rows = len(scenarios)
    if rows == 1 and not scenarios.batch().needs_wideband.any():
        return ChunkPlan(1, 1, 0.0)
    window = min(rows, MAX_ROWS, MAX_ROW_ROUNDS // request.most_rounds)
    starts = np.linspace(0, rows - window, min(WINDOWS, math.ceil(rows / window))).astype(int)
    running_costs = []
    needs_sampling = False
    curves = 0.0
    for start in starts:
        batch = scenarios.batch(scenarios.work_rows(start, start + window))
        running_costs.append(np.cumsum(row_costs(batch, request)))
        if start == 0:
            starts_new_fading = runs_of_equals([*batch.m.T, *batch.rho.T])[0]
            fading_changes = np.flatnonzero(starts_new_fading)
        needs_sampling |= bool(batch.needs_sampling.any())
        if batch.needs_wideband.any():
            curves += rows / window / len(starts) * float(new_curves(batch, request).sum())
    seconds = rows / window * float(np.mean([costs[-1] for costs in running_costs]))

    long = request.method.exact and not needs_sampling and seconds > WORTH_KERNELS_SECONDS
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


def row_costs(batch: Batch, request: SweepRequest) -> FloatArray:
    """The model's seconds for each row, when the rows before it are in the same chunk."""
    method = request.method
    costs = np.full(len(batch), SECONDS_PER_ROW)
    if method.packets is not None:
        costs += SECONDS_PER_PACKET * method.packets
    elif not method.exact:
        costs += SECONDS_PER_APPROXIMATION
    sampling = SECONDS_PER_RECEIVER * batch.needs_sampling * (1 + batch.relay * batch.rounds)
    if batch.needs_wideband.any():
        wideband = SECONDS_PER_WIDEBAND_ROW + SECONDS_PER_CURVE * new_curves(batch, request)
        sampling = np.where(batch.needs_wideband, wideband, sampling)
    costs += sampling

    # The links are source to destination, source to relay, and relay to destination.
    for link in range(3 if batch.relay.any() else 1):
        power_db = batch.relay_power_db if link == 2 else batch.source_power_db
        level_db = batch.link_snr_db[:, link] - batch.snr_gap_db
        first = _first_of_each(
            [level_db, batch.m[:, link], batch.rho[:, link], batch.rounds, *power_db.T]
        )
        factor = np.where(batch.rho[first, link] > HIGH_RHO, HIGH_RHO_COST, 1)
        costs[first] += SECONDS_PER_LINK * factor
    return np.asarray(costs * np.maximum(batch.rounds / BASE_ROUNDS, 1) ** ROUNDS_EXPONENT)


def _first_of_each(columns: list[Any]) -> IntArray:
    """The first row with each combination of values, told apart by a hash of six decimals."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    # A column of zeros tells no rows apart, so it is skipped.
    for column in filter(np.any, columns):
        key = key * _HASH_PRIME + np.rint(np.nan_to_num(column) * _HASH_SCALE).astype(np.int64)
    _, first_rows = np.unique(key, return_index=True)
    return first_rows
