"""The slow part of a simulated channel: its mean SNR, with phases, shadowing and interference."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.closed_loop.simulated.conditions import Conditions
from harqopt.analytics.closed_loop.simulated.schedule import TICKS_PER_S, Block, Schedule, phase_at

# Shadowing is a sum of Gaussian bells of random heights, with this many in its time constant. With
# fewer, its variance would ripple by more than 0.02%.
_BELLS_PER_TIME_CONSTANT = 2
# These are the bells that count at a time, from the last before it. The rest add under 1e-6.
_NEAR_BELLS = np.arange(-3, 5)


class Levels(NamedTuple):
    """Linear mean SNRs: (rounds, packets) without the rounds' powers and the gap; (reports,)."""

    of_rounds: FloatArray
    of_reports: FloatArray


@dataclass(frozen=True, eq=False)
class Shadowing:
    """A Gaussian process of unit variance, with the correlation exp(−(Δt / T)²).

    It is c · Σ_k z_k exp(−2 ((t − t_k) / T)²), with normal z_k. Only the bells k that lie near a
    round or a report are drawn, so pauses cost nothing.
    """

    bells_per_tick: float
    bells: IntArray
    heights: FloatArray

    @classmethod
    def drawn(cls, schedule: Schedule, time_constant_s: float, rng: np.random.Generator) -> Self:
        bells_per_tick = _BELLS_PER_TIME_CONSTANT / (time_constant_s * TICKS_PER_S)

        def bells_before(ticks: IntArray) -> IntArray:
            before = np.floor(ticks * bells_per_tick).astype(np.int64)
            return np.asarray(before[np.append(True, before[1:] > before[:-1])])

        before = [bells_before(schedule.start_ticks + later) for later in schedule.round_ticks]
        before.append(bells_before(schedule.report_ticks))
        bells = np.unique(np.unique(np.concatenate(before))[:, None] + _NEAR_BELLS)
        return cls(bells_per_tick, bells, rng.standard_normal(len(bells)))

    def at(self, ticks: IntArray) -> FloatArray:
        position = ticks * self.bells_per_tick
        before = np.floor(position)
        place = self.bells.searchsorted(before.astype(np.int64))
        total = np.zeros(len(ticks))
        for near in _NEAR_BELLS:
            distance = (position - before - near) / _BELLS_PER_TIME_CONSTANT
            total += self.heights[place + near] * np.exp(-2 * distance**2)
        return total / math.sqrt(_BELLS_PER_TIME_CONSTANT * math.sqrt(math.pi) / 2)


def levels_in(
    block: Block,
    mean_snr_db: float,
    conditions: Conditions,
    shadowing: Shadowing | None,
    rng: np.random.Generator,
) -> Levels:
    """The mean SNR that each round and each report of a block meets."""
    level_db = np.full(len(block.ticks), mean_snr_db + conditions.mean_offset_db, float)
    if conditions.phases:
        offsets_db = np.array([phase.mean_offset_db for phase in conditions.phases])
        level_db += offsets_db[phase_at(conditions.phases, block.ticks / TICKS_PER_S)]
    if shadowing:
        level_db += conditions.shadowing_db * shadowing.at(block.ticks)

    reported = received = np.exp(level_db * (math.log(10) / 10))
    if conditions.has_interference:
        is_hit = _interference(block.ticks, conditions, rng)
        received = np.where(is_hit, received * 10 ** (-conditions.interference_db / 10), received)
        if conditions.reports_see_interference:
            reported = received
    received = received * 10 ** (-conditions.receiver_loss_db / 10)
    return Levels(received[block.of_rounds], reported[block.of_reports])


def _interference(ticks: IntArray, conditions: Conditions, rng: np.random.Generator) -> BoolArray:
    """The instants with interference, which is a Markov process of two states.

    Its state is drawn anew at the rate 1 / (b · (1 − share)), so that a burst lasts b on average.
    """
    share = conditions.interference_share
    is_hit = rng.random(len(ticks)) < share
    memory_ticks = conditions.interference_burst_ms / 1e3 * (1 - share) * TICKS_PER_S
    if not memory_ticks:
        return is_hit
    is_anew = np.append(True, rng.exponential(memory_ticks, len(ticks) - 1) < np.diff(ticks))
    return np.asarray(is_hit[np.flatnonzero(is_anew)[is_anew.cumsum() - 1]])
