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
from harqopt.analytics.closed_loop.simulated.flat import most_block_packets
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
# The modem gets about this many SINRs in a call. Fewer would stay in the CPU's cache, but not
# outweigh the cost of the call.
_SINRS_PER_CALL = 2**20
# Most packets need few rounds, so the modem is first given only some. The next candidate gets one
# more if over this share of the packets had to be decoded again with all.
_REDONE_SHARE = 0.1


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
        return min(_BLOCK_AMPLITUDES // per_packet, most_block_packets(rounds))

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
        # Packets with a like first round need a like number of rounds.
        order = first_snr.argsort()
        failed_rounds = self._failed_rounds(amplitudes, levels.of_rounds, link, decode_draw, order)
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
        self,
        amplitudes: Amplitudes,
        level: FloatArray,
        link: PacketLink,
        decode_draw: FloatArray,
        order: IntArray,
    ) -> Integers:
        """The failed rounds (packets, candidates). Packets are decoded together in this `order`."""
        # Candidates with the same points and gains share the equaliser's work.
        alike = defaultdict(list)
        for candidate in sorted(link.allowed.tolist(), key=lambda one: link.formats[one].rate):
            points = _rounded_up(points_for_packets(self.law, link.formats[candidate]))
            gains = tuple(link.gains[candidate, :, 0])
            alike[min(points, self.law.band.subcarriers), gains].append(candidate)
        most_points = max(points for points, _ in alike)

        failed_rounds = np.full((len(order), len(link.formats)), UNKNOWN, np.uint8)
        for chunk in _chunks(len(order), link.rounds * most_points * self.layers):
            packets = order[chunk]
            places, draw = amplitudes.of_rounds[:, packets], decode_draw[packets]
            of_rounds = _amplitudes_at(amplitudes.values, places, level[:, packets])
            likely_rounds = 1
            for (points, gains), candidates in alike.items():
                modes = eigenmodes_of(self.law, self.layers, points)
                sinr = sinr_of(modes, of_rounds, np.array(gains), range(of_rounds.shape[-1]))
                for candidate in candidates:
                    failed = _decode(link, candidate, sinr, draw, likely_rounds)
                    failed_rounds[packets, candidate] = failed
                    if np.count_nonzero(failed >= likely_rounds) > _REDONE_SHARE * len(packets):
                        likely_rounds = min(likely_rounds + 1, link.rounds)
        return failed_rounds


def _decode(
    link: PacketLink, candidate: int, sinr: Singles, draw: FloatArray, likely_rounds: int
) -> IntArray:
    """Each packet's failed rounds. Only one that fails the `likely_rounds` is decoded with all."""

    def count(sinr: Singles, draw: FloatArray) -> IntArray:
        undecoded = link.modem.undecoded_over_band(sinr, link.formats[candidate], link.combining)
        return np.asarray((undecoded[:, : len(draw)] > draw).sum(axis=0))

    failed = count(sinr[:likely_rounds], draw)
    redone = np.flatnonzero(failed == likely_rounds)
    if len(redone) and likely_rounds < link.rounds:
        failed[redone] = count(sinr.take(redone, axis=-1), draw[redone])
    return failed


def _rounded_up(points: int) -> int:
    """The next power of two, or three quarters of it, so that more candidates share their points.

    >>> [_rounded_up(points) for points in (1, 8, 40, 56, 72)]
    [1, 8, 48, 64, 96]
    """
    power = 1 << (points - 1).bit_length()
    return 3 * power // 4 if 4 * points <= 3 * power else power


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
