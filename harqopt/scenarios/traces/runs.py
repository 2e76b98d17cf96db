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
# Sorted rows are one run if the SNR changes, where they switch, by less than this share of its
# change over `_LATER_ROWS` rows. Between separate runs the share is 1 or more.
_SMOOTH_SHARE = 0.7
_LATER_ROWS = 8
# With fewer switches than this, chance could give so low a share.
_MIN_SWITCHES = 100


def run_numbers(
    time_s: FloatArray, group: IntArray, snr_db: FloatArray | None = None
) -> IntArray | None:
    """The run of each row, from 0 in each group; or None if no clock starts again.

    The rows are in order of `group`, and within a group as they were logged. No value is NaN.
    With `snr_db`, blocks that overlap in time are one run if the SNR goes on smoothly.

    >>> run_numbers(np.arange(24.0) % 12, np.zeros(24, int))[10:14].tolist()
    [0, 0, 1, 1]
    >>> run_numbers(np.arange(24.0)[::-1], np.zeros(24, int)) is None
    True
    """
    runs = np.zeros(len(time_s), np.int64)
    bounds = np.r_[0, np.flatnonzero(np.diff(group)) + 1, len(group)]
    for start, stop in pairwise(bounds.tolist()):
        link = slice(start, stop)
        runs[link] = _runs_of_one_link(time_s[link])
        if snr_db is not None and _sort_into_one_run(time_s[link], snr_db[link], runs[link]):
            runs[link] = 0
    return runs if runs.any() else None


def _sort_into_one_run(time_s: FloatArray, snr_db: FloatArray, runs: IntArray) -> bool:
    """Whether the SNR goes on smoothly from one seeming run to another, once the rows are sorted.

    It does if several threads wrote the log, if its parts overlap, or if it was sorted by another
    column.
    """
    if not runs.any():
        return False
    order = np.argsort(time_s, kind="stable")
    snr_db = snr_db[order]
    switches = np.flatnonzero(np.diff(runs[order][:-_LATER_ROWS]))
    if len(switches) < _MIN_SWITCHES:
        return False
    next_db = np.abs(snr_db[switches + 1] - snr_db[switches]).mean()
    later_db = np.abs(snr_db[switches + _LATER_ROWS] - snr_db[switches]).mean()
    return bool(next_db < _SMOOTH_SHARE * later_db)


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
