"""What the bit-level link does in a wideband scenario.

The fields are resolved here, and not by the optimizer, so that a fault in that step shows too. The
model only guides which packets are played, so a new model leaves these values good.
"""

from typing import Any, TypeAlias

import numpy as np

from harqopt.analytics.channel import Combining
from harqopt.analytics.fading.tdl.antennas import Antennas
from harqopt.analytics.fading.tdl.law import Band, SinrReport, Tdl
from harqopt.analytics.fading.tdl.profiles import tdl_profile
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.nr_link.allocation import allocated_bits
from harqopt.analytics.receivers.report_average import ReportAverage
from harqopt.analytics.sampling.bit_level.taps.measure import (
    MeasuredOutage,
    WidebandCase,
    outage_on_the_link,
)
from harqopt.scenarios import load_rate_set

# The keywords of `harqopt.outage`, but for `modem`.
Fields: TypeAlias = dict[str, Any]

# A change to any of these files sets the cached readings of the link aside.
SOURCES = (
    "harqopt/_numba/f32x16.py",
    "harqopt/_numba/vectors.py",
    "harqopt/analytics/nr_link/*.py",
    "harqopt/analytics/nr_link/*.csv",
    "harqopt/analytics/fading/tdl/*.py",
    "harqopt/analytics/fading/tdl/*.csv",
    "harqopt/analytics/receivers/*.py",
    "harqopt/analytics/sampling/bit_level/*.py",
    "harqopt/analytics/sampling/bit_level/taps/*.py",
    "tools/accuracy/wideband/link.py",
)
# A reading takes packets up to about so many bits in all, and within these bounds.
MAX_BITS, PACKETS = 5_000_000, (48, 2000)
SUBCARRIERS_PER_PRB = 12
DEFAULTS = {
    "rx_antennas": 1,
    "layers": 1,
    "antenna_correlation": "low",
    "data_res": 144,
    "combining": "ir",
    "source_power_db": 0,
    "snr_gap_db": 0,
    "report_average": "linear",
}


def measure(fields: Fields, precision: float, effort: int = 1) -> MeasuredOutage:
    """The outage after each round. The last has the relative standard error `precision`.

    A reading may end short of that, once it has `effort` times the usual number of packets.
    """
    case = case_of(fields)
    rng = np.random.default_rng(list(repr(sorted(fields.items())).encode()))
    packets = effort * int(np.clip(MAX_BITS / case.transport_format.block_bits, *PACKETS))
    return outage_on_the_link(case, rng, relative_error=precision, max_packets=packets)


def case_of(fields: Fields) -> WidebandCase:
    fields = DEFAULTS | fields
    snr_db = np.full(fields["rounds"], fields["snr_db"] - fields["snr_gap_db"], dtype=float)
    snr = 10 ** ((snr_db + fields["source_power_db"]) / 10)
    combining = Combining[fields["combining"].upper()]
    return WidebandCase(law_of(fields), snr, transport_format_of(fields), combining)


def law_of(fields: Fields) -> Tdl:
    fields = DEFAULTS | fields
    cycles_per_ms = fields["doppler_hz"] / 1000
    report = None
    if "report_snr_db" in fields:
        report = SinrReport(
            fields["report_snr_db"],
            fields["snr_db"],
            cycles_per_ms * fields["report_age_ms"],
            ReportAverage(fields["report_average"]),
        )
    return Tdl(
        tdl_profile(fields["fading"], fields.get("delay_spread_ns")),
        Band(SUBCARRIERS_PER_PRB * fields["prbs"], fields["scs_khz"]),
        Antennas(fields["rx_antennas"], fields["antenna_correlation"]),
        fields["rounds"],
        doppler=cycles_per_ms * fields["rtt_ms"],
        report=report,
    )


def transport_format_of(fields: Fields) -> TransportFormat:
    fields = DEFAULTS | fields
    rate_set = load_rate_set(fields["rate_set"])
    row = rate_set.index.tolist().index(fields["rate_index"])
    rate, order = float(rate_set.rate[row]), int(rate_set.orders[row])
    prbs, data_res, layers = fields["prbs"], fields["data_res"], fields["layers"]
    block_bits = allocated_bits(prbs, data_res, rate, order, layers)
    symbols, subcarriers = prbs * data_res * layers, SUBCARRIERS_PER_PRB * prbs
    return TransportFormat(rate, row, order, block_bits, symbols, layers, subcarriers)
