"""At how many points of the band a channel is evaluated.

Each point stands for an equal part of the band. With too few, a notch that falls on a point counts
as wider than it is, and the sampler finds just those channels: the outage is then too high by
whole dB. Narrow notches matter only at high code rates, and only where no spare antenna fills them.
`make audit` checks the rule against every subcarrier.
"""

import math
from functools import lru_cache

import numpy as np

from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.nr_link.graphs import GRAPH_1
from harqopt.analytics.receivers.report_average import ReportAverage
from harqopt.analytics.wideband.eigenmodes import frequency_modes

# At a fineness of 1, there are this many points for each mode that has MAJOR_POWER or more.
POINTS_PER_MODE = 8
MAJOR_POWER = 1e-3
# A wide band has more fades than the profile has taps. It gets this many points for each unit of
# its width times the RMS delay spread.
POINTS_PER_FADE = 10
# The fineness is this over (1 - code rate), within these bounds. It depends on whether the receiver
# has more antennas than layers.
FINENESS = 0.35, 0.5, 3.0
FINENESS_WITH_SPARE_ANTENNA = 0.15, 0.5, 1.25
# A mode of the receive antennas counts as an antenna from this power on.
USEFUL_ANTENNA_POWER = 0.3
# A code block dies once it has lost (1 - code rate) of its elements. Without a spare antenna, a
# notch of that width has at least this many points.
POINTS_PER_FATAL_NOTCH = 10
# A higher code rate counts as this one.
MAX_CODE_RATE = 0.95
# The ideal code and most reports average logarithms or powers, which notches move as little as they
# do a code of this rate. A harmonic mean is ruled by its notches.
SMOOTH_CODE_RATE = 0.6
HARMONIC_CODE_RATE = 0.9
# The points come in multiples of this, so that similar MCSs share their modes.
_MULTIPLE = 8


def points_for_packets(law: Tdl, transport_format: TransportFormat) -> int:
    """The points that resolve the outage of a transport format."""
    order, layers = transport_format.modulation_order, transport_format.layers
    if not (order and transport_format.symbols):
        return _points(law, layers, SMOOTH_CODE_RATE)
    code_rate = transport_format.block_bits / (transport_format.symbols * order)
    blocks = math.ceil(transport_format.block_bits / GRAPH_1.largest_block)
    share_of_band = transport_format.symbols / (blocks * layers * law.band.subcarriers)
    return _points(law, layers, min(code_rate, MAX_CODE_RATE), min(share_of_band, 1))


@lru_cache(maxsize=256)
def points_for_reports(law: Tdl, layers: int, average: ReportAverage) -> int:
    """The points that resolve a report."""
    is_harmonic = average is ReportAverage.HARMONIC
    return _points(law, layers, HARMONIC_CODE_RATE if is_harmonic else SMOOTH_CODE_RATE)


def _points(law: Tdl, layers: int, code_rate: float, share_of_band: float = 1.0) -> int:
    """The points for code blocks that each cover `share_of_band`."""
    profile, band = law.profile, law.band
    powers = frequency_modes(profile, band).powers
    if len(powers) == 1:
        return 1
    delays_ns = np.array(profile.delays_ns) - np.average(profile.delays_ns, weights=profile.powers)
    spread_ns = math.sqrt(np.dot(profile.powers, delays_ns**2))
    fades = 1e-6 * band.subcarriers * band.scs_khz * spread_ns
    major_modes = max(int(np.count_nonzero(powers >= MAJOR_POWER)), 2)
    points = max(POINTS_PER_MODE * major_modes, POINTS_PER_FADE * fades)

    antenna_powers = np.linalg.eigvalsh(law.antennas.receive_correlation())
    has_spare = np.count_nonzero(antenna_powers >= USEFUL_ANTENNA_POWER) > layers
    scale, least, most = FINENESS_WITH_SPARE_ANTENNA if has_spare else FINENESS
    points *= min(max(scale / (1 - code_rate), least), most)
    if not has_spare:
        points = max(points, POINTS_PER_FATAL_NOTCH / ((1 - code_rate) * share_of_band))
    return min(_MULTIPLE * math.ceil(points / _MULTIPLE), band.subcarriers)
