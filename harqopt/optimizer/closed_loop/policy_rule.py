"""A policy as a rule: it looks up each packet's rate from the report and a trailing mean.

A table on the mean goes by the trailing mean of the reports' power, and a single table on reports
by the report. Among several tables on reports, the trailing mean picks the two around it.
"""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.engine import Choices, Progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.packets import Integers
from harqopt.analytics.closed_loop.rules.reports import steps_above, trailing_db
from harqopt.optimizer.closed_loop.setup import ReplaySetup, mean_of
from harqopt.results.policy import PolicyTable
from harqopt.results.policy.lookup.rows import needed_snr
from harqopt.results.policy.table import NO_RATE, STEPS_PER_DB

# A mean SNR counts as far from those of the tables on reports if it is beyond them by this much.
_FAR_DB = 3.0
# A far mean, or a window that is not full, is mentioned if it holds for more than this share.
_NOTABLE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class PolicyRule:
    """The tables of `setup`, with a trailing mean over `window_s` where they need one."""

    setup: ReplaySetup
    window_s: float

    def choose(self, episode: Episode, progress: Progress) -> Choices:
        setup, packets = self.setup, episode.packets
        # The trace is the SINR after combining, whereas a table's mean SNR is that at one antenna.
        gain_db = setup.report_gain_db
        if not setup.needs_mean:
            by_sample = _look_up(setup, setup.tables[0], episode.report_db)
            overall_mean_db = 10 * np.log10([packets.snr[0, : len(packets)].mean()])
            notes = [] if gain_db is None else _warn_of_far_means(setup, overall_mean_db - gain_db)
            return Choices(by_sample[packets.report], notes=tuple(notes))

        assert gain_db is not None
        mean_db = _known_mean_db(episode, self.window_s)
        mean_db -= gain_db
        mean_text = f"the mean power over the {self.window_s:g} s up to the report (--window-s)"
        if setup.policy.axis == "snr_db":
            candidate = _look_up(setup, setup.tables[0], mean_db)
            notes = [Note.assumption(f"The policy goes by {mean_text}.")]
        else:
            candidate = _look_up_between_tables(setup, episode.report_db[packets.report], mean_db)
            text = (
                f"Of the two tables around {mean_text}, the policy takes the rate that needs "
                "the lower SNR. Beyond the last table, it takes that one."
            )
            notes = [Note.assumption(text), *_warn_of_far_means(setup, mean_db)]
        unfilled = _share_unfilled(episode, self.window_s)
        if unfilled > _NOTABLE_SHARE:
            text = (
                f"For {unfilled:.0%} of the time that window is not yet full, after a start or gap."
            )
            notes.append(Note.caveat(text))
        return Choices(candidate, notes=tuple(notes))


def _known_mean_db(episode: Episode, window_s: float) -> FloatArray:
    """The trailing mean that is known at each packet's start; -inf if its window is empty."""
    packets, time_s = episode.packets, episode.report_time_s
    by_report_db = trailing_db(time_s, episode.report_db, window_s)
    mean_db = by_report_db[packets.report]
    # A report of the age 0 is the packet's own sample, which its mean must not hold.
    with_age_zero = np.flatnonzero(time_s[packets.report] >= episode.time_s[packets.start])
    if len(with_age_zero):
        start, report = packets.start[with_age_zero], packets.report[with_age_zero]
        pause_s = time_s[report] - time_s[report - 1]
        follows_long_gap = np.isin(start, episode.stretch_bounds) & (pause_s >= window_s)
        is_empty = (report == 0) | follows_long_gap
        mean_db[with_age_zero] = np.where(is_empty, -np.inf, by_report_db[report - 1])
    return mean_db


def _share_unfilled(episode: Episode, window_s: float) -> float:
    """The share of the time in which the window reaches back to the start, or into a long gap."""
    first_s = episode.time_s[episode.stretch_bounds[:-1]]
    last_s = episode.time_s[episode.stretch_bounds[1:] - 1]
    # The window fills anew in the first stretch, and after a gap of over half its length.
    fills_anew = np.append(True, first_s[1:] - last_s[:-1] > window_s / 2)
    full_from_s = np.maximum.accumulate(np.where(fills_anew, first_s, -np.inf)) + window_s
    unfilled_s = (np.minimum(last_s, full_from_s) - first_s).clip(0).sum()
    total_s = (last_s - first_s).sum()
    if not total_s:
        return 0.0
    return float(unfilled_s / total_s)


def _look_up(setup: ReplaySetup, table: PolicyTable, snr_db: FloatArray) -> Integers:
    """The candidate that `table.lookup` gives for each SNR, or -1 for no rate.

    It is quicker to look up each step of 0.1 dB once, from one step below the lowest threshold.
    """
    lowest, highest = np.round(table.thresholds_db[[0, -1]] * STEPS_PER_DB).astype(np.int64)
    index_by_step, _ = table.lookup(np.arange(lowest - 1, highest + 1) / STEPS_PER_DB)
    candidate_by_step = setup.policy.rate_set.candidate_of(index_by_step).astype(np.int16)
    return np.asarray(candidate_by_step[steps_above(snr_db, lowest - 1, highest, STEPS_PER_DB)])


def _look_up_between_tables(
    setup: ReplaySetup, report_db: FloatArray, mean_db: FloatArray
) -> Integers:
    """Of the tables on either side of each mean, the candidate that needs the lower SNR.

    Neither table is always the safer: a lower mean pulls the channel down, but lets it stray less.
    Nor need their choice be safe in between. A replay promises nothing, and counts the losses. So
    beyond the tables it takes the nearest, where `lookup` gives no rate.
    """
    table_means_db = [mean_of(table) for table in setup.tables]
    # The last entry is that of no rate, whose candidate is -1.
    need = needed_snr(setup.policy, np.append(setup.policy.rate_set.index, NO_RATE))
    candidate = np.empty(len(mean_db), np.int32)
    least_need = np.full(len(mean_db), np.inf)
    for at, table in enumerate(setup.tables):
        # A table serves the means that lie strictly between those of its neighbours.
        is_served = np.ones(len(mean_db), bool)
        if at > 0:
            is_served &= mean_db > table_means_db[at - 1]
        if at + 1 < len(setup.tables):
            is_served &= mean_db < table_means_db[at + 1]
        served = np.flatnonzero(is_served)
        offered = _look_up(setup, table, report_db[served])
        needs_less = need[offered] < least_need[served]
        candidate[served[needs_less]] = offered[needs_less]
        least_need[served[needs_less]] = need[offered[needs_less]]
    return candidate


def _warn_of_far_means(setup: ReplaySetup, mean_db: FloatArray) -> list[Note]:
    """A warning if the policy was built for other means than the trace's, or each packet's."""
    built_db = [scenario.propagation.snr_db or 0.0 for scenario in setup.scenarios]
    low_db, high_db = min(built_db), max(built_db)
    is_far = (mean_db < low_db - _FAR_DB) | (mean_db > high_db + _FAR_DB)
    far_share = is_far.mean()
    if far_share <= _NOTABLE_SHARE:
        return []
    built = f"{low_db:g} dB" if low_db == high_db else f"{low_db:g} to {high_db:g} dB"
    if len(mean_db) > 1:
        trace_mean = f"beyond that for {far_share:.0%} of the packets"
    else:
        trace_mean = f"{mean_db[0]:.1f} dB"
    text = (
        f"The policy was built for a mean SNR of {built}, and the trace's is {trace_mean}. "
        "Build it for that --snr-db too."
    )
    return [Note.caveat(text, warns=True)]
