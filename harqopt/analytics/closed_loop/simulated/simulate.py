"""From a channel and some conditions to an episode, block by block."""

import math
from dataclasses import dataclass, replace

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.closed_loop.engine import Progress, no_progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.packets import Packets
from harqopt.analytics.closed_loop.simulated.amplitudes import ConstantRho, Motion
from harqopt.analytics.closed_loop.simulated.burst import FADE_WAVELENGTHS, shadowed_packets
from harqopt.analytics.closed_loop.simulated.conditions import Conditions
from harqopt.analytics.closed_loop.simulated.heard import Fading, Heard
from harqopt.analytics.closed_loop.simulated.levels import Shadowing, levels_in
from harqopt.analytics.closed_loop.simulated.schedule import TICKS_PER_S, Schedule, ticks_of
from harqopt.analytics.harq import PERFECT_FEEDBACK, Harq

# An SNR of exactly 0 is given this linear value, so that it is finite in dB.
_LEAST_SNR = 1e-30
# Times count as equal within this share of the time between packets or rounds, for their rounding.
_SLACK_SHARE = 1e-3


@dataclass(frozen=True)
class SimulatedChannel:
    """A scenario's channel and timing, before any conditions.

    Attributes:
        mean_snr_db: without the rounds' powers and the gap, which the link holds.
        report_age_ms: a report is known this long after it was measured.
    """

    mean_snr_db: float
    fading: Fading
    correlation: Motion | ConstantRho
    rtt_ms: float
    report_age_ms: float
    harq: Harq = PERFECT_FEEDBACK


def simulate(
    channel: SimulatedChannel,
    link: PacketLink,
    conditions: Conditions,
    packets: int,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Episode:
    """An episode of so many packets. Only on a wideband link are they decoded already.

    The fading, the shadowing, the interference, the reports' noise and the packets each have their
    own draws. So under one seed, conditions that keep the timing and the speed meet the same fades.

    Raises:
        ValueError: if no packet would be scored.
    """
    for_schedule, for_fading, for_shadowing, for_levels, for_reports, for_packets = rng.spawn(6)
    schedule = Schedule.drawn(
        conditions, packets, link.rounds, channel.rtt_ms, channel.report_age_ms, for_schedule
    )
    time_s = schedule.start_ticks / TICKS_PER_S
    first_scored = int(time_s.searchsorted(conditions.scored_from_s))
    if first_scored >= packets:
        raise ValueError(f"{packets} packets end before scored_from_s, {conditions.scored_from_s}")

    correlation = channel.correlation
    if isinstance(correlation, Motion):
        correlation = Motion(correlation.doppler_hz * conditions.speed_factor, conditions.phases)
    shadowing = None
    if conditions.shadowing_db:
        shadowing = Shadowing.drawn(schedule, conditions.shadowing_time_s, for_shadowing)
    decode_draw = for_packets.random(packets)

    whole = None
    for block in schedule.blocks(channel.fading.block_packets(link.rounds)):
        levels = levels_in(block, channel.mean_snr_db, conditions, shadowing, for_levels)
        draw = decode_draw[block.packets]
        heard = channel.fading.hear(block, correlation, levels, link, draw, for_fading)
        whole = whole or _empty_like(heard, schedule)
        whole.snr[:, block.packets] = heard.snr
        whole.report_snr[block.reports] = heard.report_snr
        if whole.failed_rounds is not None and heard.failed_rounds is not None:
            whole.failed_rounds[block.packets] = heard.failed_rounds
        progress(block.packets.stop / packets)
    assert whole is not None

    lost_nack_round = channel.harq.draw_lost_nack_round(link.rounds, packets, for_packets)
    return Episode(
        link=link,
        packets=Packets(
            # These have the type of a trace's, so that both share their compiled kernels.
            start=np.arange(packets, dtype=np.int32),
            report=schedule.report.astype(np.int32),
            snr=whole.snr,
            decode_draw=decode_draw,
            lost_nack_round=lost_nack_round.astype(np.uint8),
            failed_rounds=whole.failed_rounds,
        ),
        time_s=time_s,
        snr_db=_in_db(whole.snr[0]),
        report_time_s=schedule.report_ticks / TICKS_PER_S,
        report_db=_reported_db(whole.report_snr, conditions, for_reports),
        stretch_bounds=np.array([0, packets]),
        rtt_ms=1e3 * ticks_of(channel.rtt_ms) / TICKS_PER_S,
        slack_s=min(channel.rtt_ms, conditions.packet_interval_ms or math.inf) / 1e3 * _SLACK_SHARE,
        burst=_burst(
            replace(channel, correlation=correlation), link, conditions, whole.snr, time_s
        ),
        connection_starts=np.arange(0, packets, conditions.connection_packets or packets),
        first_scored=first_scored,
    )


def _empty_like(heard: Heard, schedule: Schedule) -> Heard:
    """Room for what is heard in a whole episode, given that of one block."""
    packets, failed_rounds = len(schedule.start_ticks), heard.failed_rounds
    if failed_rounds is not None:
        failed_rounds = np.empty((packets, failed_rounds.shape[1]), np.uint8)
    report_snr = np.empty(len(schedule.report_ticks))
    return Heard(np.empty((len(heard.snr), packets)), report_snr, failed_rounds)


def _in_db(snr: FloatArray) -> FloatArray:
    return np.asarray(10 * np.log10(np.maximum(snr, _LEAST_SNR)))


def _reported_db(snr: FloatArray, conditions: Conditions, rng: np.random.Generator) -> FloatArray:
    """The reports of some measured SNRs: biased, noisy and then rounded."""
    report_db = _in_db(snr) + conditions.report_bias_db
    if conditions.report_noise_db:
        report_db += rng.normal(0, conditions.report_noise_db, len(snr))
    if conditions.report_step_db:
        report_db = (report_db / conditions.report_step_db).round() * conditions.report_step_db
    return report_db


def _burst(
    channel: SimulatedChannel,
    link: PacketLink,
    conditions: Conditions,
    snr: FloatArray,
    time_s: FloatArray,
) -> float:
    """The packets that one cause may destroy: the most of those that each cause gives."""
    interval_s = (conditions.packet_interval_ms or channel.rtt_ms) / 1e3
    # Packets whose rounds overlap in time, or that go by one report, may fail together.
    spans_s = [link.rounds * channel.rtt_ms / 1e3, (conditions.report_period_ms or 0) / 1e3]
    if conditions.has_interference:
        spans_s.append(conditions.interference_burst_ms / 1e3)
    if channel.fading.fades and isinstance(channel.correlation, Motion):
        slowest = min((phase.speed_factor for phase in conditions.phases), default=1)
        doppler_hz = channel.correlation.doppler_hz * slowest
        block_s = channel.fading.block_packets(link.rounds) * interval_s
        spans_s.append(min(FADE_WAVELENGTHS / doppler_hz, block_s) if doppler_hz else block_s)
    burst = max(max(spans_s) / interval_s, 1.0)

    if conditions.shadowing_db:
        burst = max(burst, shadowed_packets(snr.mean(axis=0), time_s, conditions.shadowing_time_s))
    return burst
