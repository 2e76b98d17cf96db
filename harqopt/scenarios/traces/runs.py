"""Where the clock of a log starts again: a counter wraps, or another run was appended.

Sorting such a log by time would shuffle its runs into each other. Sorting is right for rows that
are merely out of order, so this module tells the two apart.
"""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harqopt._arrays import FloatArray, IntArray

# A clock starts again only with a step back of more than this many usual steps. No step in a
# shuffled log is over four times the usual one.
_RESTART_STEPS = 6
# The medians of this many times on either side must differ too, which a stray row cannot cause.
_ROWS_COMPARED = 5
# Runs overlap if sorting them would switch between them more often than this for each restart.
# Blocks of one run that were written out of order switch less often.
_SWITCHES_PER_RESTART = 4


def run_numbers(time_s: FloatArray, group: IntArray) -> IntArray | None:
    """The run of each row, from 0 in each group; or None if no clock starts again.

    The rows are in order of `group`, and within a group as they were logged. No time is NaN.

    >>> run_numbers(np.arange(24.0) % 12, np.zeros(24, int))[10:14].tolist()
    [0, 0, 1, 1]
    >>> run_numbers(np.arange(24.0)[::-1], np.zeros(24, int)) is None
    True
    """
    runs = np.zeros(len(time_s), np.int64)
    bounds = np.r_[0, np.flatnonzero(np.diff(group)) + 1, len(group)]
    for start, stop in pairwise(bounds.tolist()):
        runs[start:stop] = _runs_of_one_link(time_s[start:stop])
    return runs if runs.any() else None


def _runs_of_one_link(time_s: FloatArray) -> IntArray | int:
    """The run of each row, or 0 for all."""
    steps = np.diff(time_s)
    if not (steps < 0).any():
        return 0
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        # The log has the newest row first.
        return _runs_of_rising_times(time_s[::-1])[::-1]
    return _runs_of_rising_times(time_s)


def _runs_of_rising_times(time_s: FloatArray) -> IntArray:
    steps = np.diff(time_s)
    least_fall = _RESTART_STEPS * np.median(np.abs(steps[steps != 0]))
    starts = 1 + np.flatnonzero(steps < -least_fall)

    # Window k holds the times just before row k. Mirroring the ends keeps a stray row there alone.
    windows = sliding_window_view(np.pad(time_s, _ROWS_COMPARED, "reflect"), _ROWS_COMPARED)
    before = np.median(windows[starts], axis=1)
    after = np.median(windows[starts + _ROWS_COMPARED], axis=1)
    starts = starts[before - after > least_fall / 2]

    runs = np.zeros(len(time_s), np.int64)
    if not len(starts):
        return runs
    runs[starts] = 1
    runs = runs.cumsum()
    switches = np.count_nonzero(np.diff(runs[np.argsort(time_s, kind="stable")]))
    if switches <= _SWITCHES_PER_RESTART * len(starts):
        runs[:] = 0
    return runs
