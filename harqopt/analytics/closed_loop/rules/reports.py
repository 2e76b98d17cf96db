"""What rules derive from all of an episode's reports at once: whole steps, periods and means."""

from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._numba.compiled import compiled
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.packets import Integers
from harqopt.analytics.traces.trailing import WINDOW_EDGE, to_rounded_db

# An SNR this little below a step counts as on it, since 10 × 8.2 may fall short of 82.
ON_STEP = 1e-9


@compiled
def steps_above(snr_db: FloatArray, lowest: int, highest: int, steps_per_db: int) -> Integers:
    """Each SNR in whole steps, rounded down, held from `lowest` to `highest`, less `lowest`."""
    steps = np.empty(len(snr_db), np.int32)
    for sample, value_db in enumerate(snr_db):
        above_lowest = value_db * steps_per_db + (ON_STEP - lowest)
        steps[sample] = min(max(above_lowest, 0), highest - lowest)
    return steps


def with_reports_held(episode: Episode, period_ms: float) -> Episode:
    """The episode in which the first report of each period, or of a stretch, holds to the next."""
    measured_s = episode.report_time_s + episode.slack_s
    period = np.floor(measured_s / (period_ms / 1e3))
    stretch = np.searchsorted(
        episode.time_s[episode.stretch_bounds[1:-1] - 1], episode.report_time_s
    )
    is_sent = np.append(True, (np.diff(period) != 0) | (np.diff(stretch) != 0))
    return replace(episode, report_db=episode.report_db[is_sent][np.cumsum(is_sent) - 1])


def trailing_db(time_s: FloatArray, snr_db: FloatArray, window_s: float) -> FloatArray:
    """For each sample, the mean power of the samples less than `window_s` old, in dB.

    This is `traces.trailing.trailing_mean_db`, which `lookup` uses, in one pass. A gap does not
    erase the samples before it.
    """
    power = snr_db * (np.log(10) / 10)
    np.exp(power, out=power)
    mean = np.empty(len(power))
    _trailing_power(time_s, power, window_s * (1 - WINDOW_EDGE), mean)
    return to_rounded_db(mean)


@compiled
def _trailing_power(
    time_s: FloatArray, power: FloatArray, max_age_s: float, mean: FloatArray
) -> None:
    """Fill in the `mean` power of the samples up to `max_age_s` old. This overwrites `power`.

    A running sum would subtract each sample as it leaves, and the rounding error of a strong one
    would swamp the later ones. So a window is summed in two parts. Before `split`, `power` holds
    the sum from each sample up to `split`. The samples from `split` on are summed in `newer_sum`.
    Once the older part has left the window, the whole window becomes the older part.
    """
    origin_s = time_s[0]
    oldest = split = 0
    newer_sum = 0.0
    for sample in range(len(time_s)):
        newer_sum += power[sample]
        while time_s[oldest] - origin_s < time_s[sample] - origin_s - max_age_s:
            oldest += 1
        if oldest >= split:
            for earlier in range(sample - 1, oldest - 1, -1):
                power[earlier] += power[earlier + 1]
            split = sample + 1
            newer_sum = 0.0
        mean[sample] = (power[oldest] + newer_sum) / (sample + 1 - oldest)
