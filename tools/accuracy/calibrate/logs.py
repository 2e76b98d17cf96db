"""Receivers that do not share the form of the fitted model, and the logs that they write."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.logged.reference import nr_bler
from harqopt.analytics.modems.srsran.modem import SrsranModem
from harqopt.optimizer.calibrate.sizes import transport_format
from harqopt.scenarios import load_rate_set

RATES = load_rate_set("nr-mcs-64qam")
DATA_RES = 132
GRID_DB = np.arange(-25, 50, 0.02)
# The scheduler adds one of these offsets to its SINR, as a slow outer loop would.
OFFSETS_DB = np.arange(-15, 6, 0.1)

# This gives a packet's BLER at some true SNRs in dB.
Receiver = Callable[[TransportFormat, FloatArray], FloatArray]


@cache
def nr_threshold_db(packet: TransportFormat) -> float:
    return crossing_db(nr_bler(packet, GRID_DB), 0.1)


def crossing_db(bler: FloatArray, level: float) -> float:
    """Where a curve on `GRID_DB` falls to `level`; NaN if it never does."""
    return float(np.interp(-np.log(level), -np.log(bler + 1e-300), GRID_DB, right=np.nan))


def srsran(packet: TransportFormat, snr_db: FloatArray) -> FloatArray:
    return SrsranModem().undecoded(10 ** (snr_db[None] / 10), packet, Combining.IR)[0]


def logistic(rng: np.random.Generator) -> Receiver:
    """Logistic waterfalls of one steepness, whose loss is a line and a wave over the index."""
    level_db, rise_db, phase = rng.uniform(0.5, 3), rng.uniform(-0.5, 1.5), rng.uniform(0, 7)
    scale_db = rng.uniform(0.12, 0.35)

    def bler(packet: TransportFormat, snr_db: FloatArray) -> FloatArray:
        place = packet.candidate / len(RATES)
        loss_db = level_db + rise_db * place + 0.25 * np.sin(6 * place + phase)
        return expit((nr_threshold_db(packet) + loss_db - snr_db) / scale_db - np.log(9))

    return bler


def distorted(rng: np.random.Generator) -> Receiver:
    """The nr model behind a transmitter's EVM, with a loss of its own for each modulation."""
    distortion = 10 ** (-rng.uniform(25, 32) / 10)
    losses_db = dict(zip((2, 4, 6), rng.normal(1, 0.2, 3), strict=True))

    def bler(packet: TransportFormat, snr_db: FloatArray) -> FloatArray:
        heard_db = -10 * np.log10(10 ** (-snr_db / 10) + distortion)
        return nr_bler(packet, heard_db - losses_db[packet.modulation_order])

    return bler


def floored(rng: np.random.Generator) -> Receiver:
    """The srsran modem with a floor: the same for all MCSs, or one that rises from index 12 on."""
    floor, rises = rng.uniform(0.003, 0.02), rng.random() < 0.5

    def bler(packet: TransportFormat, snr_db: FloatArray) -> FloatArray:
        own = floor * np.clip((packet.candidate - 11) / 6, 0, None) if rises else floor
        return own + (1 - own) * srsran(packet, snr_db)

    return bler


RECEIVERS: dict[str, Callable[[np.random.Generator], Receiver]] = {
    "srsran": lambda rng: srsran,
    "logistic": logistic,
    "distorted": distorted,
    "floored": floored,
}


@dataclass(frozen=True)
class Cell:
    """How a log comes about.

    Attributes:
        target: the BLER at which the scheduler holds the waterfalls, floors aside.
        noise_db: the standard deviation of the true SNR about the logged SINR.
        prbs: the allocations, which are equally likely.
        mean_db: the range of the terminal's mean SINR.
        ageing_db: the standard deviation of a packet's SINR about the one that chose its MCS.
    """

    target: float = 0.1
    noise_db: float = 0.0
    prbs: tuple[int, ...] = (25,)
    mean_db: tuple[float, float] = (2.0, 18.0)
    ageing_db: float = 1.5


def true_curve(receiver: Receiver, packet: TransportFormat, noise_db: float) -> FloatArray:
    """The BLER at each logged SINR of `GRID_DB`."""
    bler = receiver(packet, GRID_DB)
    if not noise_db:
        return bler
    offsets_db = np.arange(-300, 301) * (GRID_DB[1] - GRID_DB[0])
    weights = np.exp(-((offsets_db / noise_db) ** 2) / 2)
    return np.convolve(np.pad(bler, 300, mode="edge"), weights / weights.sum(), "valid")


def schedule(
    receiver: Receiver, cell: Cell, packets: int, rng: np.random.Generator
) -> pd.DataFrame:
    """A log whose scheduler picks each MCS from an earlier SINR, and so keeps its target."""
    earlier_db = rng.uniform(*cell.mean_db, packets)
    sinr_db = np.round(earlier_db + rng.normal(0, cell.ageing_db, packets), 1)
    allocation = rng.integers(len(cell.prbs), size=packets)
    formats = [
        [transport_format(RATES, row, 0, prbs, DATA_RES) for prbs in cell.prbs]
        for row in range(len(RATES))
    ]
    curves = np.array([[receiver(one, GRID_DB) for one in row] for row in formats])
    thresholds_db = np.maximum.accumulate([nr_threshold_db(row[-1]) for row in formats])
    true_db = sinr_db + rng.normal(0, cell.noise_db, packets)
    at = np.searchsorted(GRID_DB, true_db - (GRID_DB[1] - GRID_DB[0]) / 2)

    def chosen(offset_db: float) -> np.ndarray:
        return np.maximum(np.searchsorted(thresholds_db, earlier_db + offset_db) - 1, 0)

    def is_above_target(offset_db: float) -> bool:
        own = chosen(offset_db), allocation
        return bool(np.mean(curves[*own, at] - curves[*own, -1]) > cell.target)

    index = chosen(OFFSETS_DB[bisect_left(OFFSETS_DB[:-1], True, key=is_above_target)])
    fails = rng.random(packets) < curves[index, allocation, at]
    return pd.DataFrame(
        {
            "MCS": index,
            "SINR (dB)": sinr_db,
            "CRC": np.where(fails, "KO", "OK"),
            "PRBs": np.take(cell.prbs, allocation),
        }
    )
