"""From a trace to an episode, with a check that its samples are close enough for the rounds."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.packets import Packets, Placement, place_packets, to_power
from harqopt.analytics.harq import Harq
from harqopt.errors import InputError
from harqopt.optimizer.fit.logging_faults import warnings_of_replay
from harqopt.scenarios.traces.trace import Trace

# Two times count as equal if they differ by no more than this slack.
_SLACK_S = 1e-6
# In a fast trace the slack is less: it is at most this share of the time between samples.
_SLACK_SHARE = 1e-3
# A trace counts as slow if more than this share of the repeats has the sample of the round before.
_SLOW_SHARE = 0.2
# A slow trace is refused if its samples are more rounds apart than this.
_MAX_ROUNDS_APART = 10
# It is also refused if adjacent samples correlate less than this.
_MIN_CORRELATION = 0.9
# No packet spans a pause of more than this many rounds, in which a round would lack a sample.
_PAUSE_ROUNDS = 2
# In a trace that is quick enough as a whole, a pause must also exceed this many usual spacings.
_PAUSE_SPACINGS = 8
# Rounds and reports get a note if they miss their time by more than this share.
_TIMING_TOLERANCE = 0.05
# A correlation is estimated from about this many pairs of samples, which is good to about 0.02.
_PAIRS = 8192
# In a correlation, this share of the samples at either end is capped, so that no odd sample
# dominates it. A larger share would shorten the bursts of a sound trace.
_WINSORIZED_SHARE = 0.01
# Each lag that is tried for the length of a burst is this much longer than the one before.
_LAG_GROWTH = 1.2


def episode_of(
    trace: Trace,
    link: PacketLink,
    harq: Harq,
    rng: np.random.Generator,
    *,
    rtt_ms: float,
    report_age_ms: float,
    report_noise_db: float = 0.0,
) -> tuple[Episode, list[Note]]:
    """The episode of a trace with one group, and notes on its timing.

    The reports are the trace's own, or else its SNRs. Each gets a Gaussian error with the deviation
    `report_noise_db`. A packet starts at each sample that has a report before it and its rounds
    after it.

    Raises:
        InputError: if there is no such sample, or the trace is too slow for the rounds.
    """
    rounds = link.rounds
    rtt_s, age_s = rtt_ms / 1e3, report_age_ms / 1e3
    slack_s = min(_SLACK_S, _SLACK_SHARE * trace.step_s)
    correlation, coherence_lag = _smoothness(to_power(trace.snr_db))

    def place(stretch_bounds: IntArray) -> Placement:
        time_s, snr_db = trace.time_s, trace.snr_db
        return place_packets(time_s, snr_db, stretch_bounds, rounds, rtt_s, age_s, slack_s)

    placed, pause_notes = _between_pauses(trace, place, rtt_ms, correlation)
    report_time_s, report_db = trace.time_s, trace.snr_db
    if trace.report_db is not None:
        has_report = ~np.isnan(trace.report_db)
        report_time_s, report_db = trace.time_s[has_report], trace.report_db[has_report]
        placed = _with_own_reports(placed, trace.time_s, has_report)
    if not len(placed.start):
        raise InputError(
            f"{trace.name}: no stretch of the trace holds a report and the rounds of a packet, "
            f"which take {1e3 * (age_s + (rounds - 1) * rtt_s):g} ms. Give a longer trace, or "
            "check the unit of its times."
        )

    notes = [
        *pause_notes,
        *_check_rounds(trace, placed, rtt_ms, correlation),
        *_check_reports(trace, placed, report_age_ms),
    ]
    packets = Packets.drawn(placed, harq, rng)
    if report_noise_db:
        # The noise is drawn last, so that the packets' draws are the same with and without it.
        report_db = report_db + rng.normal(0, report_noise_db, len(report_db))
    episode = Episode(
        link=link,
        packets=packets,
        time_s=trace.time_s,
        snr_db=trace.snr_db,
        report_time_s=report_time_s,
        report_db=report_db,
        stretch_bounds=trace.stretch_bounds,
        rtt_ms=rtt_ms,
        slack_s=slack_s,
        burst=float(max(coherence_lag, rounds)),
    )
    return episode, notes


def logging_faults(trace: Trace) -> list[Note]:
    """Warnings of samples that may decide a replay, and look like faults of the log."""
    return [Note.suspect(text, warns=True).at(trace.name) for text in warnings_of_replay(trace)]


def _between_pauses(
    trace: Trace, place: Callable[[IntArray], Placement], rtt_ms: float, correlation: float
) -> tuple[Placement, list[Note]]:
    """The packets that meet no pause, and a note on the others. `place` fills given stretches.

    A trace that is slow throughout has no packet between its pauses. All its packets are then
    kept, for `_check_rounds` to judge.
    """
    everywhere = place(trace.stretch_bounds)
    pause_s = _PAUSE_ROUNDS * rtt_ms / 1e3
    if not _is_too_slow(trace, everywhere, rtt_ms, correlation):
        pause_s = max(pause_s, _PAUSE_SPACINGS * trace.step_s)
    after_pauses = 1 + np.flatnonzero(np.diff(trace.time_s) > pause_s + _SLACK_S)
    after_pauses = np.setdiff1d(after_pauses, trace.stretch_bounds)
    if not len(after_pauses):
        return everywhere, []
    between = place(np.union1d(trace.stretch_bounds, after_pauses))
    left_out = len(everywhere.start) - len(between.start)
    if not len(between.start) or not left_out:
        return everywhere, []
    text = (
        f"{trace.name}: the trace has {counted(len(after_pauses), 'pause')} of over "
        f"{1e3 * pause_s:.3g} ms. Left out the {left_out:,} of {len(everywhere.start):,} packets "
        "whose report or rounds meet one."
    )
    return between, [Note.unused(text, warns=left_out > len(between.start))]


def _reused_share(placed: Placement) -> float:
    """The share of the repeats that have the sample of the round before."""
    return placed.shared_rounds / max(len(placed.start) * (len(placed.snr) - 1), 1)


def _is_too_slow(trace: Trace, placed: Placement, rtt_ms: float, correlation: float) -> bool:
    """Whether many repeats lack a sample, and the nearest one cannot stand in for it."""
    is_far_apart = 1e3 * trace.step_s > _MAX_ROUNDS_APART * rtt_ms
    return _reused_share(placed) > _SLOW_SHARE and (is_far_apart or correlation < _MIN_CORRELATION)


def _with_own_reports(placed: Placement, time_s: FloatArray, has_report: BoolArray) -> Placement:
    """The packets, if only some samples have a report. Those before the first are left out."""
    report = (np.cumsum(has_report, dtype=np.int32) - 1)[placed.report]
    first = int(np.searchsorted(report, 0))
    start, report = placed.start[first:], report[first:]
    # The sums over the rounds keep their means.
    kept_share = len(start) / max(len(placed.start), 1)
    return Placement(
        start=start,
        report=report,
        snr=replace(placed.snr, start=start),
        shared_rounds=round(placed.shared_rounds * kept_share),
        summed_miss_s=placed.summed_miss_s * kept_share,
        summed_age_s=float((time_s[start] - time_s[has_report][report]).sum()),
    )


def _smoothness(power: FloatArray) -> tuple[float, int]:
    """The correlation of adjacent samples, and the lag at which the correlation has halved."""
    usual_range = _usual_range(power)
    return _correlation(power, 1, usual_range), _coherence_lag(power, usual_range)


def _check_rounds(trace: Trace, placed: Placement, rtt_ms: float, correlation: float) -> list[Note]:
    """Notes on repeats that lack a sample of their own. `correlation` is that of adjacent samples.

    Raises:
        InputError: if the trace is too slow to show what the repeats meet.
    """
    # A packet of one round counts as having one repeat, to avoid dividing by 0.
    repeats = len(placed.start) * max(len(placed.snr) - 1, 1)
    reused_share = _reused_share(placed)
    miss_ms = 1e3 * placed.summed_miss_s / repeats
    step_ms = 1e3 * trace.step_s
    rounded_step_ms = float(f"{step_ms:.3g}")
    spacing = f"{trace.name}: samples are {rounded_step_ms:g} ms apart, and rounds {rtt_ms:g} ms."
    if _is_too_slow(trace, placed, rtt_ms, correlation):
        raise InputError(
            f"{spacing} The trace cannot show what the channel does between them. Log the "
            f"SNR at least every {rtt_ms:g} ms, or replay slower rounds with --rtt-ms "
            f"{rounded_step_ms:g}."
        )
    if reused_share > _SLOW_SHARE:
        text = (
            f"{spacing} Each round takes the nearest sample, so {reused_share:.0%} of the "
            "repeats meet the same SNR again, and fades between samples go unseen."
        )
        return [Note.caveat(text, warns=True)]
    if miss_ms > _TIMING_TOLERANCE * rtt_ms:
        text = f"{spacing} A repeat takes the nearest, {miss_ms:.2g} ms off on average."
        return [Note.assumption(text)]
    return []


def _check_reports(trace: Trace, placed: Placement, report_age_ms: float) -> list[Note]:
    """A note if the reports are older than was asked for, or a warning if over twice as old."""
    age_ms = 1e3 * placed.summed_age_s / len(placed.start)
    if age_ms - report_age_ms <= _TIMING_TOLERANCE * age_ms + 1e3 * _SLACK_S:
        return []
    latest = "sample" if trace.report_db is None else "one"
    text = (
        f"{trace.name}: a report is the last {latest} that is old enough, so reports are "
        f"{age_ms:.4g} ms old on average, not {report_age_ms:g}."
    )
    return [Note.caveat(text, warns=age_ms > 2 * report_age_ms)]


def _usual_range(power: FloatArray) -> tuple[float, float]:
    """The least and the most power without the extremes: at least one sample at each end."""
    stride = max(len(power) // _PAIRS, 1)
    ordered = np.sort(power[::stride])
    extremes = min(math.ceil(_WINSORIZED_SHARE * len(ordered)), (len(ordered) - 1) // 2)
    return float(ordered[extremes]), float(ordered[-1 - extremes])


def _correlation(power: FloatArray, lag: int, usual_range: tuple[float, float]) -> float:
    """The correlation of samples `lag` apart, each held within `usual_range`; 1 for a steady SNR.

    The few pairs across gaps count too.
    """
    stride = max(len(power) // _PAIRS, 1)
    early = power[:-lag:stride].clip(*usual_range)
    late = power[lag::stride].clip(*usual_range)
    if not len(early) or np.ptp(early) == 0 or np.ptp(late) == 0:
        return 1.0
    return float(np.corrcoef(early, late)[0, 1])


def _coherence_lag(power: FloatArray, usual_range: tuple[float, float]) -> int:
    """The samples over which the correlation of power halves; 1 for a steady SNR."""
    lowest, highest = usual_range
    if lowest == highest:
        return 1
    lag = 1
    while lag < len(power) / 2 and _correlation(power, lag, usual_range) > 0.5:
        lag = math.ceil(_LAG_GROWTH * lag)
    return lag
