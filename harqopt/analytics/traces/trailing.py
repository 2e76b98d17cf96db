"""What a receiver can know from the samples so far: their mean power, and a lagging SNR.

`lookup` uses these on a log: the trailing mean chooses a policy's table, and the lagging SNR gives
the choice its hysteresis. Every array has one entry for each sample, except for `bounds`.

The samples come in runs, such as one for each terminal. Run k has the samples from `bounds[k]` up
to `bounds[k + 1]`, and no result looks back beyond the start of its run.
"""

import numpy as np

from harqopt._arrays import FloatArray, IntArray

# A sample that is one window old, to within this share of the window, has left it. Without the
# tolerance, rounding would decide: 0.3 − 0.1 is less than 0.2.
WINDOW_EDGE = 1e-6
# Results in dB are rounded to this many decimals, which removes only floating-point error.
_DECIMALS = 10
# A long log is worked through in pieces of this many samples. Longer ones take more memory.
_PIECE_SAMPLES = 2**17


def starts_by_rows(rows: int, bounds: IntArray) -> IntArray:
    """The first sample of each sample's window of `rows` samples, itself included.

    >>> starts_by_rows(2, np.array([0, 3, 5])).tolist()
    [0, 0, 1, 3, 3]
    """
    run_start = np.repeat(bounds[:-1], np.diff(bounds))
    samples = len(run_start)
    # Capping `rows` changes no window, and keeps a huge value from overflowing.
    return np.maximum(np.arange(samples) - min(rows, samples) + 1, run_start)


def starts_by_time(time_s: FloatArray, window_s: float, bounds: IntArray) -> IntArray:
    """As `starts_by_rows`, for the samples less than `window_s` old. In a run, times never fall.

    >>> starts_by_time(np.array([0.1, 0.2, 0.3, 0.0]), 0.2, np.array([0, 3, 4])).tolist()
    [0, 0, 1, 3]
    """
    starts = np.empty(len(time_s), np.int64)
    for first, stop in zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True):
        if first == stop:
            continue
        times = time_s[first:stop] - time_s[first]
        for begin in range(0, len(times), _PIECE_SAMPLES):
            piece = slice(begin, begin + _PIECE_SAMPLES)
            oldest_s = times[piece] - window_s * (1 - WINDOW_EDGE)
            starts[first:stop][piece] = first + np.searchsorted(times, oldest_s)
    return starts


def trailing_mean_db(snr_db: FloatArray, starts: IntArray) -> FloatArray:
    """For each sample, the mean power from sample `starts[i]` up to itself, in dB.

    Samples of NaN are passed over; a window of nothing else gives NaN. Each sum is put together
    from blocks of 1, 2, 4, … samples. A difference of running sums would be quicker, but after
    one very strong sample the later ones would be lost to rounding.

    >>> trailing_mean_db(np.array([0.0, 20.0, np.nan]), np.array([0, 0, 1])).round(2).tolist()
    [0.0, 17.03, 20.0]
    """
    mean_db = np.empty(len(snr_db))
    first = 0
    while first < len(snr_db):
        # A piece is no shorter than the window before it, which it has to sum again.
        stop = first + max(_PIECE_SAMPLES, first - int(starts[first]))
        oldest = int(starts[first:stop].min())
        mean_db[first:stop] = _last_means_db(snr_db[oldest:stop], starts[first:stop] - oldest)
        first = stop
    return mean_db


def _last_means_db(snr_db: FloatArray, starts: IntArray) -> FloatArray:
    """`trailing_mean_db` of the last samples, which are as many as the `starts`."""
    ends = np.arange(len(snr_db) - len(starts), len(snr_db)) + 1
    known = ~np.isnan(snr_db)
    known_before = np.concatenate([[0], np.cumsum(known)])
    count = known_before[ends] - known_before[starts]
    length = ends - starts

    # At each level, `blocks[i]` is the power of the `size` samples from sample i on. A window takes
    # one such block if its length has that binary digit.
    blocks = np.where(known, np.exp(snr_db * (np.log(10) / 10)), 0.0)
    total = np.zeros(len(starts))
    next_sample = starts.copy()
    for level in range(int(length.max(initial=0)).bit_length()):
        size = 1 << level
        if level:
            half = size // 2
            blocks = blocks[:-half] + blocks[half:]
        # Each window takes either `size` samples at this level, or none.
        taken = length & size
        np.add(total, blocks.take(next_sample, mode="clip"), out=total, where=taken > 0)
        next_sample += taken
    with np.errstate(invalid="ignore", divide="ignore"):
        return to_rounded_db(total / count)


def to_rounded_db(power: FloatArray) -> FloatArray:
    """`power` in dB, in place. It is rounded, so that a steady SNR on a threshold stays on it."""
    np.log10(power, out=power)
    power *= 10
    return power.round(_DECIMALS, out=power)


def lagging_db(snr_db: FloatArray, lag_db: float, bounds: IntArray) -> FloatArray:
    """An SNR that falls with `snr_db` at once, but rises only when it is `lag_db` behind.

        result[i] = clip(result[i - 1], snr_db[i] - lag_db, snr_db[i])

    Two clips in a row are again a clip. So, in place of a loop over the samples, each pass joins a
    sample's range [low, high] with the one `distance` samples earlier, and doubles `distance`. Once
    a range has shrunk to one value, that is the result.

    >>> lagging_db(np.array([5.0, 5.5, 8, 7.5, 4, 4.5]), 1, np.array([0, 5, 6])).tolist()
    [5.0, 5.0, 7.0, 7.0, 4.0, 4.5]
    """
    starts_run = np.zeros(len(snr_db), bool)
    starts_run[bounds[:-1][np.diff(bounds) > 0]] = True
    result_db = snr_db.copy()
    for first in range(0, len(snr_db), _PIECE_SAMPLES):
        # A later piece begins with the last result of the one before.
        piece = slice(max(first - 1, 0), first + _PIECE_SAMPLES)
        high = result_db[piece]
        # The first sample of a run has no earlier result, so its range is the sample itself.
        low = np.where(starts_run[piece], high, np.round(high - lag_db, _DECIMALS))
        low[0] = high[0]
        _join_ranges(low, high)
    return result_db


def _join_ranges(low: FloatArray, high: FloatArray) -> None:
    """Shrink each range of `lagging_db` to its result, in place."""
    distance = 1
    while (low < high).any():
        new_low = np.clip(low[:-distance], low[distance:], high[distance:])
        new_high = np.clip(high[:-distance], low[distance:], high[distance:])
        low[distance:], high[distance:] = new_low, new_high
        distance *= 2
