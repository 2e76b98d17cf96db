"""srsRAN's outer loops as rules: the uplink's moves an SINR in dB, and the downlink's a CQI.

An ACK of any round raises the offset by δ, and a NACK lowers it by δ·(1 − p) / p. So the offset
balances where the share p of all rounds fails, and not of the first ones as in `outer_loop`.
The offset has single precision, as in the stack, where that rounds the smallest steps.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt.analytics.closed_loop.engine import NOT_SENT, Choices, Progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.events import Events, events_of, run_events
from harqopt.analytics.closed_loop.packets import Integers, Packets
from harqopt.analytics.closed_loop.rules.reports import ON_STEP
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds

# The uplink's loop ignores a round below this SINR, which is the default of `olla_min_pusch_snr`.
MIN_PUSCH_SNR_DB = -10.0
_HIGHEST_CQI = 15

# A long trace computes its SNRs on demand, which takes longer than a play. So this is kept.
_TOO_WEAK: WeakKeyDictionary[Packets, BoolArray] = WeakKeyDictionary()


class Olla(NamedTuple):
    """The three settings of either loop. The last two are in dB, or in CQIs in the downlink."""

    target: float
    rise: float
    bound: float


@dataclass(frozen=True, eq=False)
class SrsranUplink:
    """Send what the report plus the offset looks up, held within the link's range of MCSs.

    The candidates that the link allows must be consecutive MCSs, here and in the downlink.
    """

    olla: Olla
    thresholds: Thresholds

    def choose(self, episode: Episode, progress: Progress) -> Choices:
        lowest, highest = episode.link.allowed[[0, -1]].tolist()
        settings = _Uplink(
            steps=_steps(self.olla, lowest, highest),
            candidates=self.thresholds.candidates.clip(lowest, highest),
            thresholds_db=self.thresholds.from_db,
            is_too_weak=_too_weak(episode.packets),
        )
        candidate = np.empty(len(episode.packets), np.int16)
        return Choices(candidate, _run_uplink(events_of(episode), settings, candidate))


@dataclass(frozen=True, eq=False)
class SrsranDownlink:
    """Interpolate the MCS at the CQI plus the offset, and round it down. CQI 0 sends nothing.

    Play it on an episode that `with_cancelled_rounds` has made.

    Attributes:
        cqi_from_db: (15,), the least report of each CQI from 1.
        mcs_of_cqi: (15,), the candidate of each CQI from 1.
    """

    olla: Olla
    cqi_from_db: FloatArray
    mcs_of_cqi: IntArray

    def choose(self, episode: Episode, progress: Progress) -> Choices:
        link, packets = episode.link, episode.packets
        lowest, highest = link.allowed[[0, -1]].tolist()
        # The offset also stops rising at the MCS of the highest CQI.
        top = min(highest, int(self.mcs_of_cqi[-1]))
        assert packets.failed_rounds is not None
        settings = _Downlink(
            steps=_steps(self.olla, lowest, top),
            cqi_from_db=self.cqi_from_db,
            mcs_of_cqi=self.mcs_of_cqi.astype(np.float32),
            highest=highest,
            failed_rounds=packets.failed_rounds,
            last_round=_last_rounds(episode, self.cqi_from_db[0]),
        )
        candidate = np.empty(len(packets), np.int16)
        return Choices(candidate, _run_downlink(events_of(episode), settings, candidate))


def with_cancelled_rounds(episode: Episode, cqi_1_db: float) -> Episode:
    """The episode in which a report below `cqi_1_db` cancels all rounds that are yet to be sent.

    The stack does so at CQI 0, whatever its settings. A packet then ends as if its NACK were lost.
    """
    packets = episode.packets
    ends = np.minimum(packets.lost_nack_round, _last_rounds(episode, cqi_1_db))
    return replace(episode, packets=replace(packets, lost_nack_round=ends))


def _too_weak(packets: Packets) -> BoolArray:
    """(rounds, packets), which rounds the uplink's loop ignores."""
    if packets not in _TOO_WEAK:
        least = 10 ** ((MIN_PUSCH_SNR_DB - ON_STEP) / 10)
        _TOO_WEAK[packets] = np.array([packets.snr[k] < least for k in range(len(packets.snr))])
    return _TOO_WEAK[packets]


def _last_rounds(episode: Episode, cqi_1_db: float) -> Integers:
    """(packets,), the rounds that are sent before the next CQI of 0 is known; at most rounds + 1.

    A report is known from the start of the first packet that goes by it.
    """
    packets = episode.packets
    start_s = episode.time_s[packets.start]
    is_out_of_range = episode.report_db[packets.report] < cqi_1_db
    next_s = np.minimum.accumulate(np.where(is_out_of_range, start_s, np.inf)[::-1])[::-1]
    rounds = np.ceil((next_s - start_s - episode.slack_s) / (episode.rtt_ms / 1e3))
    return np.asarray(rounds.clip(1, episode.link.rounds + 1), packets.lost_nack_round.dtype)


class _Steps(NamedTuple):
    """An `Olla` as kernels take it. No NACK counts at the `lowest`, and no ACK from `top` on."""

    rise: np.float32
    fall: np.float32
    bound: np.float32
    lowest: int
    top: int


def _steps(olla: Olla, lowest: int, top: int) -> _Steps:
    target, rise, bound = map(np.float32, olla)
    return _Steps(rise, (np.float32(1) - target) * rise / target, bound, lowest, top)


class _Uplink(NamedTuple):
    steps: _Steps
    candidates: IntArray
    thresholds_db: FloatArray
    is_too_weak: BoolArray


class _Downlink(NamedTuple):
    steps: _Steps
    cqi_from_db: FloatArray
    mcs_of_cqi: NDArray[np.float32]
    highest: int
    failed_rounds: Integers
    last_round: Integers


class _State(NamedTuple):
    report: np.float32  # the latest SINR in dB, or CQI
    offset: np.float32
    next_packet: IntArray  # (1,), which is the ticket of the next choice


@compiled(inline=True)
def _restart(settings: _Uplink | _Downlink, state: _State) -> _State:
    return _State(state.report, np.float32(0), state.next_packet)


@compiled(inline=True)
def _moved(steps: _Steps, state: _State, candidate: int, ack: bool) -> _State:
    offset = state.offset
    if ack and candidate < steps.top:
        offset = min(offset + steps.rise, steps.bound)
    elif not ack and candidate > steps.lowest:
        offset = max(offset - steps.fall, -steps.bound)
    return _State(state.report, offset, state.next_packet)


@compiled(inline=True)
def _next_ticket(state: _State) -> int:
    state.next_packet[0] += 1
    return int(state.next_packet[0] - 1)


@compiled(inline=True)
def _report_sinr(settings: _Uplink, state: _State, time_s: float, snr_db: float) -> _State:
    return _State(np.float32(snr_db), state.offset, state.next_packet)


@compiled(inline=True)
def _hear_crc(
    settings: _Uplink, state: _State, candidate: int, packet: int, round_: int, ack: bool
) -> _State:
    # A wideband episode keeps the SINR of the first round alone, which then stands for all.
    if settings.is_too_weak[min(round_, len(settings.is_too_weak)) - 1, packet]:
        return state
    return _moved(settings.steps, state, candidate, ack)


@compiled(inline=True)
def _choose_uplink(settings: _Uplink, state: _State, time_s: float) -> tuple[int, float, int]:
    estimate_db = state.report + state.offset
    position = 0
    for lower in range(len(settings.thresholds_db) - 1):
        position += settings.thresholds_db[lower + 1] <= estimate_db
    return settings.candidates[position], float(state.offset), _next_ticket(state)


@compiled
def _run_uplink(events: Events, settings: _Uplink, candidate: Integers) -> float:
    """Fill in each packet's `candidate`, and return the mean offset."""
    state = _State(np.float32(0), np.float32(0), np.zeros(1, np.int64))
    return run_events(
        events, settings, state, _restart, _report_sinr, _hear_crc, _choose_uplink, candidate
    )


@compiled(inline=True)
def _report_cqi(settings: _Downlink, state: _State, time_s: float, snr_db: float) -> _State:
    cqi = 0
    for from_db in settings.cqi_from_db:
        cqi += from_db <= snr_db
    return _State(np.float32(cqi), state.offset, state.next_packet)


@compiled(inline=True)
def _hear_ack(
    settings: _Downlink, state: _State, candidate: int, packet: int, round_: int, ack: bool
) -> _State:
    if round_ == settings.last_round[packet]:
        # The engine ends a cancelled packet with an ACK, but the stack hears the true answer.
        ack = settings.failed_rounds[packet, candidate] < round_
    return _moved(settings.steps, state, candidate, ack)


@compiled(inline=True)
def _choose_downlink(settings: _Downlink, state: _State, time_s: float) -> tuple[int, float, int]:
    candidate = NOT_SENT
    if state.report > 0:
        cqi = min(max(state.report + state.offset, np.float32(1)), np.float32(_HIGHEST_CQI))
        below, above = np.floor(cqi), np.ceil(cqi)
        share = cqi - below
        mcs = settings.mcs_of_cqi[int(below) - 1] * (np.float32(1) - share)
        mcs += settings.mcs_of_cqi[int(above) - 1] * share
        candidate = min(max(int(mcs), settings.steps.lowest), settings.highest)
    return candidate, float(state.offset), _next_ticket(state)


@compiled
def _run_downlink(events: Events, settings: _Downlink, candidate: Integers) -> float:
    """Fill in each packet's `candidate`, and return the mean offset."""
    state = _State(np.float32(0), np.float32(0), np.zeros(1, np.int64))
    return run_events(
        events, settings, state, _restart, _report_cqi, _hear_ack, _choose_downlink, candidate
    )
