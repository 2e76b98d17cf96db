"""Samples that fading does not explain: spikes, dropouts, steps in the level and stuck values.

The amplitude of a fading channel changes at a Gaussian rate that does not depend on its level
(Rice), so a deep fade is entered no more abruptly than any other level. Changes are therefore
judged in amplitude, against the usual change nearby. A value that is logged several times in a row
counts once, so neither rounding nor a log that is quicker than its measurements hides that scale.

`odd_runs` is the entry point. `fit` leaves out what it finds, but for steps and common dropouts,
and both `fit` and `replay` warn of it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.traces.estimators.samples import NEPERS_PER_DB

# Single precision halves the time of the passes over a long trace.
_Singles: TypeAlias = NDArray[np.float32]

# The usual change is the upper quartile of a block of this many changes, or that of a neighbouring
# block if it is larger. Longer blocks steady it, and shorter ones follow shadowing better.
_BLOCK = 32
# A jump is this many usual changes. Independent samples at m = 0.3, the roughest fading, then
# gave no false alarm in ten million samples.
_JUMP = 8.0
# The way back from a jump may be smaller than a jump: this many usual changes.
_RETURN = 4.0
# An averaged trace leaps whenever a deep fade or a peak enters or leaves the average. So it has
# changes that fall just short of a jump: at least this many for each jump.
_NEAR_JUMPS = 8
# Those changes are also at least this share of all. Sound traces have a quarter of that at most.
_NEAR_SHARE = 1e-3
# A step of an averaged trace is this many usual changes, which averages at m = 0.5 stay under.
_AVERAGED_JUMP = 16.0
# A change of this many dB is a step there too. More would spare the largest leaps of short
# averages, but miss true steps.
_AVERAGED_STEP_DB = 9.0
# A jump is also at least this many dB.
_MIN_JUMP_DB = 1.0
# A jump is also at least this many of the steps to which the SNRs are rounded.
_MIN_JUMP_STEPS = 2.5
# Jumps up to this many values apart enclose a spike or a dropout. Those further apart are steps.
_LONGEST_SPIKE = 8
# A trace with fewer values in a row than this shows no usual change, and counts as steady.
_MIN_VALUES = 16
# In a steady trace, only a spike or a dropout of at least this many dB is odd.
_STEADY_JUMP_DB = 3.0
# A step is also where a plateau of this many values in a row lies above the values beside it. That
# finds the edges of a noisy fault, whose own changes hide them.
_HIGH_VALUES = 8
# The whole plateau lies at least this far above them. Less would find deep fades too.
_PLATEAU_DB = 12.0
# This many values in a row beside the plateau must be that low.
_LOW_VALUES = 32
# This many low values are enough if they reach an end of their stretch. Fewer may be a fade.
_LOW_VALUES_AT_END = 12
# A value is stuck if it lasts this many times the usual length. Less would find shorter faults, but
# also the chance repeats of a rounded SNR.
_STUCK_FACTOR = 8
# The usual length is the one that this share of the values do not exceed.
_USUAL_SHARE = 0.99
# Unless it begins or ends with a jump, it may be the flat top of a slow, rounded fade. It must then
# last this many times as long as is usual, and as a value beside it. A quartic's top reaches 10.
_FLAT_TOP_FACTOR = 20
# A trace is clipped, and not stuck, if it rests at its highest or lowest value this many times.
_CLIPPED_RUNS = 3
# It must also come to that value mostly by a change of under this many dB.
_CLIPPED_CHANGE_DB = 3.0


class Oddity(Enum):
    """What is odd about some samples."""

    SPIKE = "spike"
    DROPOUT = "dropout"
    STUCK = "stuck"
    STEP = "step"


@dataclass(frozen=True)
class OddRun:
    """The samples from `start` up to `stop`. Those of a step are the two on either side of it."""

    kind: Oddity
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start


def odd_runs(time_s: FloatArray, snr_db: FloatArray, bounds: IntArray) -> list[OddRun]:
    """What is odd in a trace, in order of time. Stretch k starts at the sample `bounds[k]`.

    >>> snr_db = 10 + 5 * np.sin(np.arange(500) / 9)
    >>> snr_db[70], snr_db[300:400] = 30, snr_db[300]
    >>> runs = odd_runs(np.arange(500.0), snr_db, np.array([0, 500]))
    >>> [(run.kind.value, run.start, run.stop) for run in runs]
    [('spike', 70, 71), ('stuck', 300, 400)]
    """
    if len(snr_db) < _MIN_VALUES:
        return []
    edges = _value_edges(snr_db, bounds)
    if len(edges) <= _MIN_VALUES:
        # The trace is steady, so every sample counts as a value of its own.
        all_samples = _Values(time_s, snr_db, bounds, np.arange(len(snr_db) + 1))
        return [run for run in all_samples.jumps(_STEADY_JUMP_DB) if run.kind is not Oddity.STEP]

    values = _Values(time_s, snr_db, bounds, edges)
    stuck = {run.start: run for run in values.stuck()}
    jumps = {*values.jumps(), *values.plateau_edges()}
    # A value that is stuck does not also count as a spike or a dropout.
    runs = [run for run in jumps if run.kind is not Oddity.STEP and run.start not in stuck]
    runs += stuck.values()
    # The way into or out of a spike, a dropout or a stuck value is no step of its own.
    run_edges = {run.start for run in runs} | {run.stop for run in runs}
    runs += [run for run in jumps if run.kind is Oddity.STEP and run.stop - 1 not in run_edges]
    return _joined(sorted(runs, key=lambda run: (run.start, run.kind.value)))


def _value_edges(snr_db: FloatArray, bounds: IntArray) -> IntArray:
    """The samples at which a new value or a new stretch begins, and then the number of samples."""
    is_new = np.ones(len(snr_db) + 1, dtype=bool)
    np.not_equal(snr_db[1:], snr_db[:-1], out=is_new[1:-1])
    is_new[bounds] = True
    return np.flatnonzero(is_new)


def _step_before(sample: int) -> OddRun:
    return OddRun(Oddity.STEP, sample - 1, sample + 1)


def _joined(runs: list[OddRun]) -> list[OddRun]:
    """The runs, with those of one kind that touch joined into one."""
    joined: list[OddRun] = []
    for run in runs:
        if joined and joined[-1].kind is run.kind and joined[-1].stop >= run.start:
            joined[-1] = OddRun(run.kind, joined[-1].start, run.stop)
        else:
            joined.append(run)
    return joined


class _Values:
    """The successive values of a trace. Value k is held from sample `edges[k]` up to the next edge.

    Change k is the size of the change from value k to value k + 1, and is 0 across a gap. The
    attribute `bounds` counts values, and not samples.
    """

    def __init__(
        self, time_s: FloatArray, snr_db: FloatArray, bounds: IntArray, edges: IntArray
    ) -> None:
        self.time_s, self.edges = time_s, edges
        self.bounds = np.searchsorted(edges, bounds)
        self.level_db: _Singles = snr_db.astype(np.float32)[edges[:-1]]
        self.amplitude: _Singles = np.exp(self.level_db * np.float32(NEPERS_PER_DB / 2))
        self.change: _Singles = np.diff(self.amplitude)
        self.change_db: _Singles = np.diff(self.level_db)
        for change in (self.change, self.change_db):
            np.abs(change, out=change)
            change[self.bounds[1:-1] - 1] = 0

    @cached_property
    def resolution_db(self) -> float:
        """The least change, which is the step to which the SNRs are rounded, if they are."""
        return float(self.change_db.min(where=self.change_db > 0, initial=np.inf))

    def stuck(self) -> Iterator[OddRun]:
        """The values that last far longer than the others do."""
        lengths = np.diff(self.edges)
        if lengths.max() < _STUCK_FACTOR:
            return
        usual = np.quantile(lengths, _USUAL_SHARE, method="lower")
        is_long = lengths >= _STUCK_FACTOR * usual
        for extreme_db in (self.level_db.min(), self.level_db.max()):
            is_long &= ~self._is_clipped_at(extreme_db, lengths)

        for value in np.flatnonzero(is_long).tolist():
            before = max(value - 1, 0)
            is_jump = self.change_db[before : value + 1] >= _MIN_JUMP_STEPS * self.resolution_db
            length_beside = max(lengths[before : value + 2].min(), usual)
            if is_jump.any() or lengths[value] >= _FLAT_TOP_FACTOR * length_beside:
                yield self._run(Oddity.STUCK, value)

    def _is_clipped_at(self, extreme_db: float, lengths: IntArray) -> BoolArray:
        """Which values owe their length to a receiver that clips at `extreme_db`, (values,)."""
        at_extreme = 1 + np.flatnonzero(self.level_db[1:] == extreme_db)
        receiver_clips = (
            len(at_extreme) >= _CLIPPED_RUNS
            and np.median(self.change_db[at_extreme - 1]) < _CLIPPED_CHANGE_DB
        )
        if not receiver_clips:
            return np.zeros(len(lengths), dtype=bool)
        clipped_length = np.sort(lengths[at_extreme])[-_CLIPPED_RUNS]
        is_explained = lengths <= _FLAT_TOP_FACTOR * clipped_length
        return np.asarray((self.level_db == extreme_db) & is_explained)

    def plateau_edges(self) -> Iterator[OddRun]:
        """The steps between values that are all high and values that are all low.

        From each large change, both sides are followed outward, a value at a time. The change is
        dropped once the lowest value of its high side comes near the highest of its low side.
        """
        high, low, direction, low_values_left = self._plateau_sides()
        high_db, low_db = self.level_db[high], self.level_db[low]
        for reach in range(1, _LOW_VALUES):
            if not len(high):
                return
            low_db = np.maximum(
                low_db, self.level_db[low - direction * np.minimum(reach, low_values_left)]
            )
            if reach < _HIGH_VALUES:
                high_db = np.minimum(high_db, self.level_db[high + direction * reach])
            apart = high_db - low_db >= _PLATEAU_DB
            high, low, direction, low_values_left = (
                high[apart],
                low[apart],
                direction[apart],
                low_values_left[apart],
            )
            high_db, low_db = high_db[apart], low_db[apart]
        for sample in self.edges[np.maximum(high, low)].tolist():
            yield _step_before(sample)

    def _plateau_sides(self) -> tuple[IntArray, IntArray, IntArray, IntArray]:
        """The sides of each change that is large enough for a plateau, and has enough values.

        Returns:
            Four arrays in the shape (changes,): the value on the high side; the value on the low
            side; the direction from low to high, 1 or -1; and the number of further values that
            the stretch has on the low side.
        """
        changes = np.flatnonzero(self.change_db >= _PLATEAU_DB)
        rises = self.level_db[changes + 1] > self.level_db[changes]
        high = np.where(rises, changes + 1, changes)
        low = np.where(rises, changes, changes + 1)
        direction = np.where(rises, 1, -1)

        stretch = np.searchsorted(self.bounds, changes, side="right") - 1
        begin, end = self.bounds[stretch], self.bounds[stretch + 1]
        high_end = high + direction * (_HIGH_VALUES - 1)
        low_end = low - direction * (_LOW_VALUES_AT_END - 1)
        inside = (np.minimum(high_end, low_end) >= begin) & (np.maximum(high_end, low_end) < end)
        low_values_left = np.where(rises, low - begin, end - 1 - low)
        return high[inside], low[inside], direction[inside], low_values_left[inside]

    def jumps(self, min_jump_db: float | None = None) -> Iterator[OddRun]:
        """The spikes, dropouts and steps. The least jump in dB follows the rounding by default."""
        changes, usual = self._large_changes()
        jump_count = int(np.count_nonzero(self.change[changes] > _JUMP * usual))
        if not jump_count:
            return
        near_jumps = len(changes) - jump_count
        is_averaged = near_jumps >= max(_NEAR_JUMPS * jump_count, _NEAR_SHARE * len(self.change))
        if min_jump_db is None:
            min_jump_db = max(_MIN_JUMP_DB, _MIN_JUMP_STEPS * self.resolution_db)
        is_large = self.change_db[changes] >= min_jump_db
        changes, usual = changes[is_large], usual[is_large]
        stretch = np.searchsorted(self.bounds, changes, side="right") - 1
        # Large changes that lie close together form a cluster. Each one with a jump is examined.
        is_apart = (np.diff(changes) > _LONGEST_SPIKE) | (np.diff(stretch) > 0)
        cluster_edges = np.r_[0, 1 + np.flatnonzero(is_apart), len(changes)]
        jumps = np.flatnonzero(self.change[changes] > _JUMP * usual)
        for cluster in np.unique(np.searchsorted(cluster_edges, jumps, side="right")).tolist():
            in_cluster = slice(cluster_edges[cluster - 1], cluster_edges[cluster])
            yield from self._runs_of_cluster(
                changes[in_cluster],
                float(usual[in_cluster].max()),
                stretch[in_cluster.start],
                is_averaged,
            )

    def _large_changes(self) -> tuple[IntArray, _Singles]:
        """The changes that may belong to a jump, and the usual change around each."""
        size = min(_BLOCK, len(self.change))
        whole = len(self.change) // size * size
        ordered = np.sort(self.change[:whole].reshape(-1, size), axis=1)
        # The padding gives the first and the last block a neighbour on each side.
        quartile = np.pad(ordered[:, 3 * size // 4 - 1], 1, mode="edge")
        usual = np.maximum(np.maximum(quartile[:-2], quartile[2:]), quartile[1:-1])

        # Only the blocks with a large change are searched, and the changes after the last block.
        blocks = np.flatnonzero(ordered[:, -1] > _RETURN * usual)
        in_blocks = (size * blocks[:, None] + np.arange(size)).ravel()
        changes = np.concatenate([in_blocks, np.arange(whole, len(self.change))])
        usual = usual[np.minimum(changes // size, len(usual) - 1)]
        is_large = self.change[changes] > _RETURN * usual
        return changes[is_large], usual[is_large]

    def _runs_of_cluster(
        self, changes: IntArray, usual: float, stretch: int, is_averaged: bool
    ) -> list[OddRun]:
        """What some large changes, which lie close together in one stretch, amount to.

        The values between them are spikes or dropouts if they stand out from the values on both
        sides. If none does, the largest change is a step, unless averaging explains it.
        """
        begin, end = self.bounds[stretch], self.bounds[stretch + 1]
        before, after = int(changes[0]), int(changes[-1]) + 1
        # A short stretch may be far stronger than the others in its block.
        nearby = slice(max(before - _BLOCK // 2, begin), min(after + _BLOCK // 2, end - 1))
        usual = max(usual, 2 * float(np.median(self.change[nearby])))

        # The channel has longer to change where samples are missing.
        later = self.edges[changes + 1]
        first, last = self.edges[nearby.start], self.edges[nearby.stop]
        spacing_s = (self.time_s[last] - self.time_s[first]) / (last - first)
        spacings = np.maximum((self.time_s[later] - self.time_s[later - 1]) / spacing_s, 1)
        size = self.change[changes] / spacings
        if size.max() <= _JUMP * usual:
            return []

        # At either end of a stretch, a spike has no way there or no way back.
        returns = abs(self.amplitude[after] - self.amplitude[before]) <= _RETURN * usual
        if not returns and before - begin < _LONGEST_SPIKE:
            runs = self._beyond(range(begin, after), [after], usual)
        elif not returns and end - after <= _LONGEST_SPIKE:
            runs = self._beyond(range(before + 1, end), [before], usual)
        else:
            runs = self._beyond(range(before + 1, after), [before, after], usual)
        if runs:
            return runs

        is_small = self.change_db[changes].max() < _AVERAGED_STEP_DB
        if is_averaged and is_small and size.max() <= _AVERAGED_JUMP * usual:
            return []
        return [_step_before(int(later[size.argmax()]))]

    def _beyond(self, values: range, neighbours: list[int], usual: float) -> list[OddRun]:
        """Those of `values` that lie far above or below all the `neighbours`."""
        low = float(self.amplitude[neighbours].min()) - _RETURN * usual
        high = float(self.amplitude[neighbours].max()) + _RETURN * usual
        runs = []
        for value in values:
            if self.amplitude[value] > high:
                runs.append(self._run(Oddity.SPIKE, value))
            elif self.amplitude[value] < low:
                runs.append(self._run(Oddity.DROPOUT, value))
        return runs

    def _run(self, kind: Oddity, value: int) -> OddRun:
        return OddRun(kind, int(self.edges[value]), int(self.edges[value + 1]))
