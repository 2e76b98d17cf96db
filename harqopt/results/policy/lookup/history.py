"""What a lookup makes of a terminal's earlier rows: a trailing mean, and a hysteresis.

The arithmetic is in `analytics.traces.trailing`, which takes each terminal's samples side by side
and in order of time. `History` brings a log's rows into that order, and the results back into the
log's, for `rows.look_up`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.analytics.traces.trailing import (
    lagging_db,
    starts_by_rows,
    starts_by_time,
    trailing_mean_db,
)
from harqopt.errors import InputError
from harqopt.scenarios.text.problems import shown
from harqopt.scenarios.traces.runs import run_numbers

# A mean of fewer samples than this gets a warning. Even with this many independent Rayleigh fades,
# the mean has a standard deviation of 1.4 dB.
_FEW_SAMPLES = 10


@dataclass(frozen=True)
class Smoothing:
    """The options of `Policy.lookup` that make a row depend on earlier ones."""

    window_s: float | None = None
    window_rows: float | None = None
    hysteresis_db: float = 0.0

    def __post_init__(self) -> None:
        if self.window_s is not None and self.window_rows is not None:
            raise InputError("The mean has one window: give window_s or window_rows, not both.")
        if self.window_s is not None and not _finite(self.window_s) > 0:
            raise InputError(f"window_s: {shown(self.window_s)} is not a time above 0 seconds.")
        rows = _finite(self.window_rows)
        if self.window_rows is not None and not (rows >= 1 and rows.is_integer()):
            raise InputError(f"window_rows: {shown(self.window_rows)} is not a count of 1 or more.")
        if not _finite(self.hysteresis_db) >= 0:
            raise InputError(f"hysteresis_db: {shown(self.hysteresis_db)} is not 0 dB or more.")

    @property
    def averages(self) -> bool:
        """Whether there is a window for a trailing mean."""
        return self.window_s is not None or self.window_rows is not None

    @property
    def looks_back(self) -> bool:
        """Whether there is a window or a hysteresis, so that the order of the rows matters."""
        return self.averages or self.hysteresis_db > 0

    def describe(self) -> dict[str, float | None]:
        """The options under the keys with which a lookup's output records them."""
        return {
            "window_s": self.window_s,
            "window_rows": self.window_rows,
            "hysteresis_db": self.hysteresis_db,
        }


def _finite(value: object) -> float:
    """`value` if it is a finite number, and else NaN, which fails every comparison."""
    return float(value) if isinstance(value, Real) and math.isfinite(value) else math.nan


@dataclass(frozen=True, eq=False)
class History:
    """A log's SNRs, with each row's time and the number of its terminal where they are known.

    Rows without an SNR or a time take no part, and results are NaN there.
    """

    snr_db: FloatArray
    time_s: FloatArray | None = None
    terminal: IntArray | None = None

    @cached_property
    def _runs(self) -> IntArray | None:
        """The run of each row within its terminal, or None if no clock starts again."""
        if self.time_s is None or (self.time_s[1:] >= self.time_s[:-1]).all():
            return None
        terminal = np.zeros(len(self.time_s), np.int64) if self.terminal is None else self.terminal
        rows = np.flatnonzero(np.isfinite(self.snr_db + self.time_s))
        rows = rows[np.argsort(terminal[rows], kind="stable")]
        runs = run_numbers(self.time_s[rows], terminal[rows], self.snr_db[rows])
        if runs is None:
            return None
        run_of_row = np.zeros(len(self.time_s), np.int64)
        run_of_row[rows] = runs
        return run_of_row

    @cached_property
    def _order(self) -> tuple[IntArray, IntArray]:
        """The usable rows, terminal by terminal and in order of time, and the terminals' bounds.

        The k-th terminal has `rows[bounds[k] : bounds[k + 1]]`. Where its clock starts again, each
        run counts as a terminal.
        """
        if self.time_s is None:
            rows = np.flatnonzero(np.isfinite(self.snr_db))
        else:
            # The sum is finite only where both the SNR and the time are.
            rows = np.flatnonzero(np.isfinite(self.snr_db + self.time_s))
            rows = rows[np.argsort(self.time_s[rows], kind="stable")]
        terminal = self.terminal
        if self._runs is not None:
            terminal = self._runs + (0 if terminal is None else terminal * (self._runs.max() + 1))
        # The rows are kept to the end of a lookup, in the least signed type that holds them.
        rows = rows.astype(np.min_scalar_type(-len(self.snr_db)))
        if terminal is None:
            return rows, np.array([0, len(rows)])
        rows = rows[np.argsort(terminal[rows], kind="stable")]
        later_starts = np.flatnonzero(np.diff(terminal[rows])) + 1
        return rows, np.r_[0, later_starts, len(rows)]

    def notes(self) -> list[Note]:
        """Notes on times that are missing or out of order."""
        if self.time_s is None:
            return []
        rows, bounds = self._order
        notes = []
        if count := np.count_nonzero(~np.isnan(self.snr_db)) - len(rows):
            notes.append(
                Note.unused(
                    f"The time is missing in {counted(int(count), 'row')}, where the result is "
                    "empty."
                )
            )
        if self._runs is not None:
            notes.append(
                Note.guess(
                    "The time starts again in places, as where a counter wraps or a run was "
                    "appended. The mean and the hysteresis start anew there."
                )
            )
        # A step from one terminal's last row to the next one's first says nothing about time.
        steps_between_terminals = bounds[1:-1] - 1
        steps_back = np.delete(rows[1:] < rows[:-1], steps_between_terminals)
        if steps_back.any():
            notes.append(
                Note.suspect(
                    "The time runs backwards in places, so the rows count in order of time. "
                    "If the log joins several runs, tell them apart with --by.",
                    warns=True,
                )
            )
        return notes

    def mean(self, smoothing: Smoothing) -> tuple[FloatArray, list[Note]]:
        """Each row's trailing mean of power in dB, and notes on how rough it is."""
        rows, bounds = self._order
        if smoothing.window_s is None:
            # Without any window, each row is its own mean.
            starts = starts_by_rows(int(smoothing.window_rows or 1), bounds)
        elif self.time_s is None:
            raise InputError("window_s needs the time of each SNR. Give it, or use window_rows.")
        else:
            starts = starts_by_time(self.time_s[rows], smoothing.window_s, bounds)
        notes = [_note_on_windows(np.arange(1, len(rows) + 1) - starts)] if len(rows) else []
        mean_db = trailing_mean_db(self.snr_db[rows], starts)
        del starts
        return self._in_rows(mean_db), notes

    def lagging(self, snr_db: FloatArray, lag_db: float) -> FloatArray:
        """`snr_db`, the SNRs or their means, with each rise held back by up to `lag_db`."""
        rows, bounds = self._order
        return self._in_rows(lagging_db(snr_db[rows], lag_db, bounds))

    def _in_rows(self, values: FloatArray) -> FloatArray:
        """Values of the usable rows, moved from the order of `_order` back into the log's."""
        rows, _ = self._order
        in_log_order = np.full(len(self.snr_db), np.nan)
        in_log_order[rows] = values
        return in_log_order


def _note_on_windows(samples: IntArray) -> Note:
    """How rough the trailing mean is, from the number of samples in each row's window."""
    median_samples = int(np.median(samples, overwrite_input=True))
    text = f"The trailing mean is usually of {counted(median_samples, 'sample')}."
    if median_samples < _FEW_SAMPLES:
        text += " That is too few to average out fading: widen the window."
        return Note.caveat(text, warns=True)
    if rough_rows := np.count_nonzero(samples < median_samples / 2):
        text += (
            f" In {counted(int(rough_rows), 'row')}, at a start or after a gap, it has under half "
            "as many and is rough."
        )
    return Note.finding(text)
