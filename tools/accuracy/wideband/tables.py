"""Wideband tables on the link. `nr.tables` examines and judges them, as it does flat ones."""

from collections.abc import Callable

from harqopt.analytics.sampling.bit_level.experiment import Reading
from harqopt.analytics.sampling.bit_level.taps.measure import MeasuredOutage
from tools.accuracy.nr import tables
from tools.accuracy.wideband.link import Fields

_COMMON = {"scs_khz": 30, "doppler_hz": 10, "rtt_ms": 4, "rate_set": "nr-cqi-256qam"}
TABLES: tuple[Fields, ...] = tuple(
    _COMMON | fields
    for fields in (
        {"fading": "tdlc300", "prbs": 24, "rx_antennas": 2, "rounds": 4, "outage_target": 1e-3},
        {"fading": "tdla30", "prbs": 4, "rounds": 3, "combining": "chase", "outage_target": 1e-2},
        {"fading": "tdlb100", "prbs": 8, "rx_antennas": 2, "max_layers": 2}
        | {"rounds": 2, "outage_target": 1e-4},
        {"fading": "tdl-d", "delay_spread_ns": 100, "prbs": 12, "rx_antennas": 4, "layers": 2}
        | {"antenna_correlation": "medium-a", "rounds": 1, "outage_target": 1e-5},
        {"fading": "tdlb100", "prbs": 8, "rx_antennas": 2, "rounds": 1, "outage_target": 1e-2}
        | {"rate_set": "nr-cqi-64qam", "report_age_ms": 4, "snr_db": 8},
    )
)
# So many thresholds of each table are played, to this relative standard error.
THRESHOLDS, PRECISION = 4, 1 / 16


def examine(
    measure: Callable[..., MeasuredOutage], fields: Fields, most: int = THRESHOLDS
) -> list[dict[str, object]]:
    """The rows of `nr.tables.examine`, from the wideband link."""

    def last_round(given: Fields, _precision: float) -> Reading:
        outage, error, packets = measure(given, PRECISION)
        return Reading(outage[-1], error[-1], error[-1], error[-1], packets)

    return tables.examine(last_round, fields, most)
