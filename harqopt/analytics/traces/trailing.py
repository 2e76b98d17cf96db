"""What a receiver can know from the samples so far: their mean power, and a lagging SNR."""

import numpy as np

from harqopt._arrays import FloatArray, IntArray

# A sample that is one window old, to this share of the window, has left it: 0.3 − 0.1 < 0.2.
WINDOW_EDGE = 1e-6


def starts_by_rows(rows: int, bounds: IntArray) -> IntArray:
    """The first sample of each sample's window of `rows` samples, itself included.

    Run k has the samples from `bounds[k]` up to `bounds[k + 1]`, and no window spans two runs.

    >>> starts_by_rows(2, np.array([0, 3, 5])).tolist()
    [0, 0, 1, 3, 3]
    """
    first = np.repeat(bounds[:-1], np.diff(bounds))
    return np.maximum(np.arange(len(first)) - min(rows, len(first)) + 1, first)


def starts_by_time(time_s: FloatArray, window_s: float, bounds: IntArray) -> IntArray:
    """As `starts_by_rows`, for the samples less than `window_s` old. In a run, times never fall.

    >>> starts_by_time(np.array([0.1, 0.2, 0.3, 0.0]), 0.2, np.array([0, 3, 4])).tolist()
    [0, 0, 1, 3]
    """
    starts = np.empty(len(time_s), np.int64)
    for first, stop in zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True):
        times = time_s[first:stop] - time_s[first : min(first + 1, stop)]
        starts[first:stop] = first + np.searchsorted(times, times - window_s * (1 - WINDOW_EDGE))
    return starts


def trailing_mean_db(snr_db: FloatArray, starts: IntArray) -> FloatArray:
    """For each sample, the mean power from sample `starts[i]` up to itself, in dB.

    Samples of NaN are passed over; a window of nothing else gives NaN. Each sum is put together
    from blocks of 1, 2, 4, … samples. A difference of running sums would be quicker, but one
    strong sample would drown every later one.

    >>> trailing_mean_db(np.array([0.0, 20.0, np.nan]), np.array([0, 0, 1])).round(2).tolist()
    [0.0, 17.03, 20.0]
    """
    known, stops = ~np.isnan(snr_db), np.arange(1, len(snr_db) + 1)
    seen = np.concatenate([[0], np.cumsum(known)])
    count, length = seen[1:] - seen[starts], stops - starts
    blocks = np.where(known, np.exp(snr_db * (np.log(10) / 10)), 0.0)
    total, at = np.zeros(len(snr_db)), starts.copy()
    for level in range(int(length.max(initial=0)).bit_length()):
        size = 1 << level
        if level:
            blocks = blocks[: -size // 2] + blocks[size // 2 :]  # of `size` samples from each on
        taken = length & size
        np.add(total, blocks.take(at, mode="clip"), out=total, where=taken > 0)
        at += taken
    with np.errstate(invalid="ignore", divide="ignore"):
        return to_rounded_db(total / count)


def to_rounded_db(power: FloatArray) -> FloatArray:
    """`power` in dB, in place. It is rounded, so that a steady SNR on a threshold stays on it."""
    np.log10(power, out=power)
    power *= 10
    return power.round(10, out=power)


def lagging_db(snr_db: FloatArray, lag_db: float, bounds: IntArray) -> FloatArray:
    """An SNR that falls with `snr_db` at once, but rises only when it is `lag_db` behind.

    Each sample clips the last result to the range from `lag_db` below it up to itself. Two clips
    in a row are again a clip, so each pass doubles the samples that a range stands for.

    >>> lagging_db(np.array([5.0, 5.5, 8, 7.5, 4, 4.5]), 1, np.array([0, 5, 6])).tolist()
    [5.0, 5.0, 7.0, 7.0, 4.0, 4.5]
    """
    low, high = np.round(snr_db - lag_db, 10), snr_db.copy()
    firsts = bounds[:-1][np.diff(bounds) > 0]
    low[firsts] = high[firsts]
    reach = 1
    while (low < high).any():
        ends = low[reach:], high[reach:]
        low[reach:], high[reach:] = np.clip(low[:-reach], *ends), np.clip(high[:-reach], *ends)
        reach *= 2
    return high
