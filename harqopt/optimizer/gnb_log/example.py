"""The made-up log of `harqopt example gnb-log`, in the layout of srsRAN's PHY log.

One walking terminal has a full buffer, and gets every uplink slot of a TDD cell. The scheduler
chooses the MCS by an earlier SINR and an outer loop, and the `srsran` modem decides each CRC. As in
srsRAN's default uplink, a packet has up to five rounds, all with RV 0.
"""

import bisect
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.srsran.loss import MEASURED_DATA_RES
from harqopt.analytics.modems.srsran.modem import SrsranModem
from harqopt.analytics.nr_link.allocation import allocated_bits
from harqopt.analytics.traces.jakes_trace import jakes_trace
from harqopt.optimizer.gnb_log.grants import without_crc
from harqopt.scenarios.rates.load import load_rate_set
from harqopt.scenarios.rates.rate_set import RateSet

RATE_SET = "nr-mcs-64qam"
PRBS = 25
ROUNDS = 5
# This is the Doppler shift of 3 km/h at 3.5 GHz.
_DOPPLER_HZ = 9.73
_MEAN_DB = 12
# At 30 kHz, srsRAN's default pattern has ten slots, of which the last three are uplink.
_SLOT_US = 500
_PERIOD_SLOTS = 10
_UPLINK_SLOTS = (7, 8, 9)
_FRAME_SLOTS = 20
_FRAMES = 1024
_PROCESSES = 16
# These periods last a minute, and hold over 30,000 first transmissions.
_PERIODS = 12_000
# The scheduler's thresholds lie this far above each rate's capacity SNR, before its offset.
_THRESHOLD_GAP_DB = 3
# The outer loop aims at this first-round BLER, and its offset rises by this step at an ACK.
_LOOP_TARGET = 0.1
_LOOP_STEP_DB = 0.01
# A first round's BLER is interpolated between SNRs this far apart. A finer grid costs time.
_GRID_STEP_DB = 0.02
# A CQI comes on the PUCCH once in this many slots. On its one PRB, the SINR is this much higher.
_CSI_SLOTS = 40
_PUCCH_GAIN_DB = 9
_SEED = 0
_START = datetime(2026, 3, 1, 10)
_MODULATIONS = {2: "QPSK", 4: "16QAM", 6: "64QAM"}


class Transmission(NamedTuple):
    """One PUSCH. Its `round` counts from 0."""

    slot: int
    process: int
    mcs: int
    round: int
    decoded: bool
    sinr_db: float


@dataclass(frozen=True, eq=False)
class _Receiver:
    """The `srsran` modem on a channel, with one draw for the packet that each slot may start.

    Attributes:
        formats: those of each MCS.
        snr: the linear SNR of each uplink slot, (periods, slots).
        draws: a packet stays undecoded while its draw is below the modem's probability of that.
        first_bler: that probability for one round, (MCSs, periods, slots).
    """

    modem: SrsranModem
    formats: list[TransportFormat]
    snr: FloatArray
    draws: FloatArray
    first_bler: FloatArray

    def failed_rounds(self, mcs: int, period: int, slot: int) -> int:
        """How many rounds of a packet fail. Each comes one period after the last."""
        draw = self.draws[period, slot]
        if draw >= self.first_bler[mcs, period, slot]:
            return 0
        heard = self.snr[period : period + ROUNDS, slot, None]
        later = self.modem.undecoded(heard, self.formats[mcs], Combining.CHASE)[1:]
        return 1 + int((draw < later).sum())


def example_log(periods: int = _PERIODS) -> str:
    """The log's text, under a line that says what it is."""
    formats = transport_formats(load_rate_set(RATE_SET))
    lines = [
        _line(
            0,
            "GNB",
            f"Simulated and not measured, with Rayleigh fading at {_DOPPLER_HZ} Hz, the table "
            f"{RATE_SET} and the srsran modem",
        )
    ]
    for sent in transmissions(periods):
        lines += _lines_of(sent, formats[sent.mcs])
    return "".join(lines)


def transport_formats(rates: RateSet) -> list[TransportFormat]:
    """The packet with which each MCS fills the allocation."""
    return [
        TransportFormat(
            rate,
            modulation_order=order,
            block_bits=allocated_bits(PRBS, MEASURED_DATA_RES, rate, order),
            symbols=PRBS * MEASURED_DATA_RES,
        )
        for rate, order in zip(rates.rate.tolist(), rates.orders.tolist(), strict=True)
    ]


def transmissions(periods: int = _PERIODS) -> Iterator[Transmission]:
    """What the terminal sends in each uplink slot."""
    rates = load_rate_set(RATE_SET)
    receiver = _receiver(transport_formats(rates), periods)
    thresholds_db = np.maximum.accumulate(rates.capacity_snr_db + _THRESHOLD_GAP_DB).tolist()
    sinr_db = 10 * np.log10(receiver.snr)
    idle = deque(range(_PROCESSES))
    # Each uplink slot of the pattern has the rounds that its packet still needs.
    pending: list[deque[tuple[int, int, int, bool]]] = [deque() for _ in _UPLINK_SLOTS]
    offset_db = 0.0
    for period in range(periods):
        # The scheduler knows the SINRs and the CRCs up to one period ago.
        known_offset_db = offset_db
        for slot, rounds in enumerate(pending):
            if not rounds:
                report_db = sinr_db[period - 1, slot] if period else -np.inf
                mcs = max(bisect.bisect(thresholds_db, report_db + known_offset_db) - 1, 0)
                failed = receiver.failed_rounds(mcs, period, slot)
                process = idle.popleft()
                rounds += [(process, mcs, k, k == failed) for k in range(min(failed + 1, ROUNDS))]
                offset_db += _LOOP_STEP_DB * (1 - 1 / _LOOP_TARGET if failed else 1)
            sent = rounds.popleft()
            if not rounds:
                idle.append(sent[0])
            slot_number = period * _PERIOD_SLOTS + _UPLINK_SLOTS[slot]
            yield Transmission(slot_number, *sent, float(sinr_db[period, slot]))


def _receiver(formats: list[TransportFormat], periods: int) -> _Receiver:
    rng = np.random.default_rng(_SEED)
    slots = (periods + ROUNDS) * _PERIOD_SLOTS
    gains = jakes_trace(slots, doppler=_DOPPLER_HZ * _SLOT_US / 1e6, m=1, rng=rng)
    snr = 10 ** (_MEAN_DB / 10) * gains.reshape(-1, _PERIOD_SLOTS)[:, _UPLINK_SLOTS]
    modem = SrsranModem()
    snr_db = 10 * np.log10(snr)
    grid_db = np.arange(snr_db.min(), snr_db.max() + _GRID_STEP_DB, _GRID_STEP_DB)
    first_bler = []
    for packet in formats:
        on_grid = modem.undecoded(10 ** (grid_db[None] / 10), packet, Combining.CHASE)[0]
        first_bler.append(np.interp(snr_db, grid_db, on_grid))
    return _Receiver(modem, formats, snr, rng.random(snr.shape), np.array(first_bler))


def _lines_of(sent: Transmission, packet: TransportFormat) -> Iterator[str]:
    """The line of a PUSCH, and any of a PUCCH or of the terminal's buffer in its slot."""
    yield _line(
        sent.slot,
        "PHY",
        f"PUSCH: rnti=0x4601 harq_id={sent.process} prb=[3, {3 + PRBS}) symb=[0, 14) "
        f"mod={_MODULATIONS[packet.modulation_order]} rv=0 "
        f"tbs={without_crc(packet.block_bits) // 8} crc={'OK' if sent.decoded else 'KO'} "
        f"iter={2 if sent.decoded else 6:.1f} sinr={sent.sinr_db:.1f}dB t=160.0us",
    )
    if sent.slot % _CSI_SLOTS == _UPLINK_SLOTS[1]:
        yield _line(
            sent.slot,
            "PHY",
            "PUCCH: rnti=0x4601 format=2 prb=[1, 2) prb2=na symb=[0, 2) csi1=1001 "
            f"sinr={sent.sinr_db + _PUCCH_GAIN_DB:.1f}dB t=30.0us",
        )
    if sent.slot % _FRAME_SLOTS == _FRAME_SLOTS - 1:
        yield _line(sent.slot, "MAC", "UL rnti=0x4601 ue=0 subPDUs: [SBSR: lcg=2 bs=31]")


def _line(slot: int, layer: str, message: str) -> str:
    time = _START + timedelta(microseconds=slot * _SLOT_US)
    frame, slot_in_frame = divmod(slot, _FRAME_SLOTS)
    counter = f"{frame % _FRAMES}.{slot_in_frame}"
    return f"{time.isoformat(timespec='microseconds')} [{layer:<8}] [I] [{counter:>8}] {message}\n"
