"""The sampler's number of points in the band, against many more, where notches are narrowest.

Both sides are the same sampler and modem, so the difference is that of the points alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from harqopt.analytics.modems.nr.modem import NrModem
from harqopt.analytics.wideband.curve import FIRST_TAIL_EFFORT, Curve
from harqopt.analytics.wideband.eigenmodes import Eigenmodes, eigenmodes_of
from harqopt.analytics.wideband.packet import Packet
from harqopt.analytics.wideband.resolution import points_for_packets
from tools.accuracy.wideband.cases import capacity_snr_db
from tools.accuracy.wideband.link import Fields, case_of
from tools.accuracy.wideband.shifts import LEAST_OUTAGE, crossing

_COMMON = {"scs_khz": 30, "doppler_hz": 10, "rtt_ms": 4, "rounds": 1, "rate_set": "nr-mcs-256qam"}
CASES: tuple[Fields, ...] = tuple(
    _COMMON | fields
    for fields in (
        {"fading": "tdlc300", "prbs": 51, "rate_index": 27},
        {"fading": "tdla30", "prbs": 273, "rate_index": 25},
        {"fading": "tdl-b", "delay_spread_ns": 1000, "prbs": 106, "scs_khz": 15, "rate_index": 10},
        {"fading": "tdlb100", "prbs": 24, "rx_antennas": 2, "layers": 2, "rate_index": 26},
        {"fading": "tdlc300", "prbs": 106, "rx_antennas": 2, "rate_index": 27},
        {"fading": "tdlc300", "prbs": 24, "rounds": 2, "combining": "chase", "rate_index": 19},
    )
)
# The fine sampler has so many times the points, or every subcarrier if that is fewer.
FINER = 4
# Each side takes so many runs of its tail, down to this outage.
RUNS, OUTAGE = 3, 1e-4
# The points may cost this much of the promise, and a case has the benefit of two standard errors.
MAX_DB, BENEFIT = 0.2, 2


@dataclass(frozen=True)
class _PacketAtPoints(Packet):
    points: int

    @cached_property
    def modes(self) -> Eigenmodes:
        return eigenmodes_of(self.law, self.transport_format.layers, self.points)


def compared(fields: Fields, points: int | None = None) -> dict[str, object]:
    """How much more SNR the rule's points need, or `points` of them, than the fine sampler."""
    case = case_of(fields | {"snr_db": 0})
    ruled = points_for_packets(case.law, case.transport_format)
    points, fine = points or ruled, min(FINER * ruled, case.law.band.subcarriers)
    (snr_db, noise_db), (fine_db, fine_noise_db) = (_needed_db(fields, n) for n in (points, fine))
    return {
        "case": str(fields),
        "points": points,
        "fine": fine,
        "error_db": snr_db - fine_db,
        "noise_db": math.hypot(noise_db, fine_noise_db),
    }


def _needed_db(fields: Fields, points: int) -> tuple[float, float]:
    """The SNR for `OUTAGE` with so many points, and its standard error."""
    case, rounds = case_of(fields | {"snr_db": capacity_snr_db(fields)}), fields["rounds"]
    offsets_db = (0.0,) * rounds
    curve = Curve(
        _PacketAtPoints(
            case.law, NrModem(), case.transport_format, case.combining, offsets_db, points
        )
    )
    start_db, effort = curve.tail_start_db(rounds), FIRST_TAIL_EFFORT + RUNS - 1

    def log_excess(shift_db: float) -> float:
        outage, _, _ = curve.estimate(rounds, start_db + shift_db, effort, OUTAGE / 10)
        return math.log(max(outage, LEAST_OUTAGE) / OUTAGE)

    shift_db, slope = crossing(log_excess)
    outage, error, _ = curve.estimate(rounds, start_db + shift_db, effort, OUTAGE / 10)
    # The stated error is of three standard errors.
    return start_db + shift_db, math.log1p(error / outage) / 3 / slope


def faults(rows: pd.DataFrame) -> Iterator[str]:
    for row in rows.itertuples():
        if not abs(row.error_db) <= MAX_DB + BENEFIT * row.noise_db:
            yield f"{row.points} points need {row.error_db:+.2f} dB beside {row.fine}: {row.case}"


def summary(rows: pd.DataFrame) -> str:
    table = rows.drop(columns="case").to_string(index=False, float_format="{:.2f}".format)
    return (
        f"The SNR for an outage of {OUTAGE:g} at the sampler's points, less that at more:\n{table}"
    )
