"""The fading of a simulated channel with taps or antennas, whose packets are decoded at once.

The SINRs of all subcarriers are too many to keep, so each block's packets are decoded as every
candidate. The eigenmodes, the equaliser and the points of the band are those of the sampler.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harqopt._arrays import FloatArray, IntArray, Singles
from harqopt._numba.f32x16 import WIDTH
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.packets import UNKNOWN, Integers
from harqopt.analytics.closed_loop.simulated.amplitudes import Amplitudes, Correlation
from harqopt.analytics.closed_loop.simulated.flat import BLOCK_PACKETS
from harqopt.analytics.closed_loop.simulated.heard import Heard
from harqopt.analytics.closed_loop.simulated.levels import Levels
from harqopt.analytics.closed_loop.simulated.schedule import Block
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.receivers.report_average import ReportAverage
from harqopt.analytics.wideband.eigenmodes import Eigenmodes, eigenmodes_of
from harqopt.analytics.wideband.equaliser import sinr_of
from harqopt.analytics.wideband.resolution import points_for_packets, points_for_reports

# A block holds at most about this many complex amplitudes, of 8 bytes each.
_BLOCK_AMPLITUDES = 2**23
# The modem gets about this many SINRs in a call. They stay in the CPU's cache, and outweigh the
# cost of the call.
_SINRS_PER_CALL = 2**18


@dataclass(frozen=True)
class WidebandFading:
    """The taps, the band and the antennas of `law`. Its own correlation in time is not read."""

    law: Tdl
    layers: int
    average: ReportAverage

    @property
    def fades(self) -> bool:
        return True

    @cached_property
    def _report_modes(self) -> Eigenmodes:
        points = points_for_reports(self.law, self.layers, self.average)
        return eigenmodes_of(self.law, self.layers, points)

    def block_packets(self, rounds: int) -> int:
        per_packet = len(self._report_modes.variances) * (rounds + 1)
        return min(_BLOCK_AMPLITUDES // per_packet, BLOCK_PACKETS)

    def hear(
        self,
        block: Block,
        correlation: Correlation,
        levels: Levels,
        link: PacketLink,
        decode_draw: FloatArray,
        rng: np.random.Generator,
    ) -> Heard:
        amplitudes = self._draw(block, correlation, rng)
        first_snr = self._averages(amplitudes.values, amplitudes.of_rounds[0], levels.of_rounds[0])
        report_snr = self._averages(amplitudes.values, amplitudes.of_reports, levels.of_reports)
        failed_rounds = self._failed_rounds(amplitudes, levels.of_rounds, link, decode_draw)
        return Heard(first_snr[None], report_snr, failed_rounds)

    def _draw(self, block: Block, correlation: Correlation, rng: np.random.Generator) -> Amplitudes:
        """The amplitude of each eigenmode, with its part of the line of sight."""
        modes, profile = self._report_modes, self.law.profile
        amplitudes = correlation.draw(block, len(modes.variances), rng)
        values = amplitudes.values
        values *= np.sqrt(modes.variances).astype(np.float32)[:, None, None]
        if profile.line_of_sight:
            angle = 2 * np.pi * profile.line_of_sight_doppler * amplitudes.wavelengths
            parts = np.sqrt(profile.line_of_sight) * np.array([np.cos(angle), np.sin(angle)])
            for of_mode, share in zip(values, modes.line_of_sight, strict=True):
                of_mode += share * parts
        return amplitudes

    def _averages(self, values: Singles, places: IntArray, level: FloatArray) -> FloatArray:
        """What a report measures at each of some places, whose mean SNRs are `level`."""
        modes = self._report_modes
        averages = []
        for chunk in _chunks(len(places), len(modes.frequency) * self.layers):
            at_places = _amplitudes_at(values, places[None, chunk], level[None, chunk])
            sinr = sinr_of(modes, at_places, np.ones(1), range(at_places.shape[-1]))
            averages.append(self.average.of(sinr[0])[: chunk.stop - chunk.start])
        return np.concatenate(averages)

    def _failed_rounds(
        self, amplitudes: Amplitudes, level: FloatArray, link: PacketLink, decode_draw: FloatArray
    ) -> Integers:
        """The failed rounds (packets, candidates). Like candidates share the equaliser's work."""
        alike = defaultdict(list)
        for candidate in link.allowed.tolist():
            points = points_for_packets(self.law, link.formats[candidate])
            alike[points, tuple(link.gains[candidate, :, 0])].append(candidate)
        most_points = max(points for points, _ in alike)

        failed_rounds = np.full((len(decode_draw), len(link.formats)), UNKNOWN, np.uint8)
        for chunk in _chunks(len(decode_draw), link.rounds * most_points * self.layers):
            draw = decode_draw[chunk]
            places = amplitudes.of_rounds[:, chunk]
            of_rounds = _amplitudes_at(amplitudes.values, places, level[:, chunk])
            for (points, gains), candidates in alike.items():
                modes = eigenmodes_of(self.law, self.layers, points)
                sinr = sinr_of(modes, of_rounds, np.array(gains), range(of_rounds.shape[-1]))
                for candidate in candidates:
                    transport_format = link.formats[candidate]
                    undecoded = link.modem.undecoded_over_band(
                        sinr, transport_format, link.combining
                    )
                    failed_rounds[chunk, candidate] = (undecoded[:, : len(draw)] > draw).sum(axis=0)
        return failed_rounds


def _chunks(draws: int, sinrs_per_draw: int) -> list[slice]:
    # An odd number of vectors keeps the rows from falling on the same lines of the cache.
    size = WIDTH * (_SINRS_PER_CALL // (sinrs_per_draw * WIDTH) | 1)
    return [slice(first, min(first + size, draws)) for first in range(0, draws, size)]


def _amplitudes_at(values: Singles, places: IntArray, level: FloatArray) -> Singles:
    """The amplitudes (instants, modes, 2, draws) at `places` (instants, draws), at their `level`.

    Zeros fill the draws up to a multiple of `WIDTH`, as the equaliser needs.
    """
    instants, draws = places.shape
    at_places = np.zeros((instants, *values.shape[:2], draws + -draws % WIDTH), np.float32)
    for instant in range(instants):
        scale = np.sqrt(level[instant]).astype(np.float32)
        np.multiply(
            values.take(places[instant], axis=2), scale, out=at_places[instant, ..., :draws]
        )
    return at_places
