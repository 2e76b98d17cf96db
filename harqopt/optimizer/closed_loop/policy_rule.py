"""A policy as a rule: it looks up each packet's rate from the report and a trailing mean.

A table on the mean goes by the trailing mean of the reports' power, and a single table on reports
by the report. Among several tables on reports, the trailing mean picks the two around it.
"""

from dataclasses import dataclass, replace

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.engine import NOT_SENT, Choices, Progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.rules.outer_loop import OuterLoop
from harqopt.analytics.closed_loop.rules.reports import trailing_db
from harqopt.analytics.closed_loop.rules.table_loop import TableReadings, choose_with_loop
from harqopt.optimizer.closed_loop.readings import read, readings_of
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.optimizer.closed_loop.verdicts import lowest_candidate
from harqopt.results.loop_rules import WITH_LOOP, RuleKind

# A mean SNR counts as far from those of the tables on reports if it is beyond them by this much.
_FAR_DB = 3.0
# A far mean, or a window that is not full, is mentioned if it holds for more than this share.
_NOTABLE_SHARE = 0.05
# The times of this many packets are compared at once. More take memory.
_PIECE_PACKETS = 2**16


@dataclass(frozen=True, eq=False)
class PolicyRule:
    """The tables of `setup`, with a trailing mean over `window_s` where they need one.

    Attributes:
        always_sends: whether the lowest MCS is sent where a table has no rate, as in a stack.
        loop: an outer loop, whose offset is added to the SNR that a table is read at. The
            table then always sends.
        report_gain_db: by how much the reports' mean exceeds the tables' mean SNR, where the
            setup does not know that.
    """

    setup: ReplaySetup
    window_s: float
    always_sends: bool = False
    loop: OuterLoop | None = None
    report_gain_db: float | None = None

    def choose(self, episode: Episode, progress: Progress) -> Choices:
        readings, notes = self._readings(episode)
        if self.loop is None:
            candidate = read(readings)
            if self.always_sends and (has_no_rate := candidate == NOT_SENT).any():
                candidate[has_no_rate] = lowest_candidate(episode.link)
                text = (
                    f"The {self.setup.kind.noun} has no rate for {100 * has_no_rate.mean():.3g}% "
                    "of the packets, which take the lowest MCS."
                )
                notes.append(Note.finding(text))
            return Choices(candidate, notes=tuple(notes))

        readings.candidates[readings.candidates == NOT_SENT] = lowest_candidate(episode.link)
        note = Note.assumption(
            f"In {WITH_LOOP}, the outer loop's offset is added to the SNR that the table is read "
            "at. It always sends, or else the loop would hear nothing and never recover."
        )
        return replace(choose_with_loop(episode, readings, self.loop), notes=(note,))

    def _readings(self, episode: Episode) -> tuple[TableReadings, list[Note]]:
        """Where each packet reads the tables, and notes on the mean that this takes."""
        setup, packets = self.setup, episode.packets
        # The trace is the SINR after combining, whereas a table's mean SNR is that at one antenna.
        gain_db = setup.report_gain_db if self.report_gain_db is None else self.report_gain_db
        if not setup.needs_mean:
            notes = []
            if gain_db is not None and setup.kind is RuleKind.POLICY:
                overall_mean_db = 10 * np.log10([packets.snr[0].mean()])
                notes = _warn_of_far_means(setup, overall_mean_db - gain_db)
            return readings_of(setup, episode.report_db[packets.report]), notes

        assert gain_db is not None
        mean_db = _known_mean_db(episode, self.window_s)
        mean_db -= gain_db
        mean_text = f"the mean power over the {self.window_s:g} s up to the report (--window-s)"
        if setup.axis == "snr_db":
            readings = readings_of(setup, mean_db)
            notes = [Note.assumption(f"The {setup.kind.noun} goes by {mean_text}.")]
        else:
            readings = readings_of(setup, episode.report_db[packets.report], mean_db)
            text = (
                f"Of the two tables around {mean_text}, the policy takes the rate that needs "
                "the lower SNR. Beyond the last table, it takes that one."
            )
            if setup.has_classes_of_means:
                text = f"The policy takes the class of {mean_text}, and has no rate outside them."
            notes = [Note.assumption(text), *_warn_of_far_means(setup, mean_db)]
        unfilled = _share_unfilled(episode, self.window_s)
        if unfilled > _NOTABLE_SHARE:
            text = (
                f"For {unfilled:.0%} of the time that window is not yet full, after a start or gap."
            )
            notes.append(Note.caveat(text))
        return readings, notes


def _known_mean_db(episode: Episode, window_s: float) -> FloatArray:
    """The trailing mean that is known at each packet's start; -inf if its window is empty."""
    packets, time_s = episode.packets, episode.report_time_s
    by_report_db = trailing_db(time_s, episode.report_db, window_s)
    mean_db = by_report_db[packets.report]
    # A report of the age 0 is the packet's own sample, which its mean must not hold.
    has_age_zero = np.empty(len(packets), bool)
    for first in range(0, len(packets), _PIECE_PACKETS):
        piece = slice(first, first + _PIECE_PACKETS)
        has_age_zero[piece] = time_s[packets.report[piece]] >= episode.time_s[packets.start[piece]]
    with_age_zero = np.flatnonzero(has_age_zero)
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
