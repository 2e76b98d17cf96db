"""The taps of a `Tdl`, as a linear function of independent Gaussian coordinates.

The coordinates are the principal components of the taps over time, frequency and the antennas. All
are kept, but for those that have no power to speak of. With a report, the first `reported` of them
make up the channel at its instant, line of sight included, and the others what is new since.
"""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray, Singles
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.receivers.mmse import mmse_sinr
from harqopt.analytics.sampling.bit_level.taps.quick_mmse import quick_sinr

# Coordinates have the shape (dimensions, channels).
Coordinates: TypeAlias = NDArray[np.complex64]

# A component with less than this share of the strongest one's power is left out. That is 80 dB.
MIN_POWER_SHARE = 1e-8
# A component of frequency counts toward the points below if it has this share of the power.
STRONG_POWER_SHARE = 1e-3
# The surrogate sees so many points of the band for each such component, and at most so many in
# all. Fewer cost less, and leave more for the packets on the link to correct.
POINTS_PER_COMPONENT = 6
MAX_POINTS = 128
# Channels are equalised in pieces of about this many entries, which stay in the CPU's cache.
PIECE_ENTRIES = 1 << 16
# A piece has at least this many channels, since they lie along the fastest axis.
MIN_PIECE = 32


class Channels:
    """The channels of one law and one number of layers.

    Attributes:
        dimensions: the coordinates of a channel.
        reported: how many of those describe the report's instant; 0 without a report.
        powers: the share of the scattered power at that instant that each of them has.
        of_full_rank: which of them make up the strongest matrix that carries all layers.
        line_of_sight: the mean of each of them.
        strong_components: those of frequency that matter.
        points: those of the band that the surrogate sees.
    """

    def __init__(self, law: Tdl, layers: int) -> None:
        self.law, self.layers = law, layers
        subcarriers, amplitudes = law.band.subcarriers, np.sqrt(law.profile.powers)
        over_band = law.steering(subcarriers) * amplitudes
        band_powers, axes = _components(over_band.conj().T @ over_band / subcarriers)
        self._over_band = cache(partial(_over_band, law, amplitudes[:, None] * axes))
        receive = law.antennas.receive_correlation()
        transmit = law.antennas.transmit_correlation(layers)
        antennas = np.kron(receive, transmit)
        path_powers, axes = _components(antennas)
        self._over_paths = (axes * np.sqrt(path_powers)).astype(np.float32)
        self._are_paths_correlated = not np.array_equal(antennas, np.eye(len(antennas)))
        self._over_time, self._offset = _over_time(law)

        self._shape = len(band_powers), len(path_powers)
        self.powers = np.outer(band_powers, path_powers).ravel() / len(antennas)
        weakest_path = np.linalg.eigvalsh(receive)[-layers] * np.linalg.eigvalsh(transmit)[0]
        is_needed = (path_powers > weakest_path) | np.isclose(path_powers, weakest_path)
        self.of_full_rank = np.outer(band_powers == band_powers.max(), is_needed).ravel()
        self.dimensions = self._over_time.shape[1] * len(self.powers)
        self.reported = len(self.powers) if law.report else 0
        # The line of sight is alike on all subcarriers and paths.
        of_band = self._over_band(subcarriers).conj().mean(axis=0) / band_powers
        of_paths = axes.sum(axis=0) / np.sqrt(path_powers)
        self.line_of_sight = law.line_of_sight()[0] * np.outer(of_band, of_paths).ravel()
        self.strong_components = int((band_powers > STRONG_POWER_SHARE * band_powers.sum()).sum())
        self.points = min(POINTS_PER_COMPONENT * self.strong_components, MAX_POINTS, subcarriers)

    def sinr(self, coordinates: Coordinates, snr: FloatArray, *, in_full: bool = False) -> Singles:
        """The SINRs (rounds, points, layers, channels), at the linear mean `snr` of each round.

        The points are the surrogate's. `in_full` takes every subcarrier, and the plain equaliser.
        """
        points = self.law.band.subcarriers if in_full else self.points
        rounds, count = self.law.rounds, coordinates.shape[1]
        by_time = np.ascontiguousarray(coordinates).reshape(-1, len(self.powers) * count)
        by_round = (self._over_time @ by_time.view(np.float32)).view(np.complex64)
        by_round = by_round.reshape(rounds, len(self.powers), count)
        sinr = np.empty((rounds, points, self.layers, count), np.float32)
        for piece in self.pieces(count, points):
            for index in range(rounds):
                channel = self.response(by_round[index, :, piece], points)
                if self._offset[index]:
                    channel += self._offset[index]
                if in_full:
                    sinr[index, ..., piece] = mmse_sinr(channel.astype(complex), snr[index])
                else:
                    sinr[index, ..., piece] = quick_sinr(channel, snr[index])
        return sinr

    def response(self, of_instant: Coordinates, points: int) -> Coordinates:
        """The channels (points, receive, layers, channels) at one instant."""
        count = of_instant.shape[1]
        paths = np.ascontiguousarray(of_instant).reshape(*self._shape, count)
        if self._are_paths_correlated:
            paths = (self._over_paths @ paths.view(np.float32)).view(np.complex64)
        channel = self._over_band(points) @ paths.reshape(len(paths), -1)
        return channel.reshape(points, self.law.antennas.receive, self.layers, count)

    def pieces(self, count: int, points: int) -> Iterator[slice]:
        """Runs of `count` channels that are best equalised together."""
        entries = points * self.law.antennas.receive * self.layers
        size = max(PIECE_ENTRIES // entries, MIN_PIECE)
        return (slice(first, first + size) for first in range(0, count, size))


def _components(covariance: NDArray[Any]) -> tuple[FloatArray, NDArray[Any]]:
    """The powers and the axes of the principal components. Independent variables are their own."""
    if np.array_equal(covariance, np.eye(len(covariance))):
        return np.ones(len(covariance)), covariance
    powers, axes = np.linalg.eigh(covariance)
    kept = powers > MIN_POWER_SHARE * powers.max()
    return powers[kept], axes[:, kept]


def _over_band(law: Tdl, taps: NDArray[Any], points: int) -> Coordinates:
    """What each component adds at each of `points`, from its `taps` (taps, components)."""
    return np.asarray(law.steering(points) @ taps, dtype=np.complex64)


def _over_time(law: Tdl) -> tuple[Singles, Coordinates]:
    """The weight of each component of time in each round, and the constant that each round adds."""
    correlation, line_of_sight = law.time_correlation(), law.line_of_sight()
    if law.report is None:
        powers, axes = _components(correlation)
        return (axes * np.sqrt(powers)).astype(np.float32), line_of_sight.astype(np.complex64)
    # A round is a multiple of the reported channel, plus a part that is independent of it.
    kept = correlation[1:, 0]
    powers, axes = np.linalg.eigh(correlation[1:, 1:] - np.outer(kept, kept))
    is_new = powers > MIN_POWER_SHARE
    weights = np.column_stack([kept, axes[:, is_new] * np.sqrt(powers[is_new])])
    offset = line_of_sight[1:] - kept * line_of_sight[0]
    return weights.astype(np.float32), offset.astype(np.complex64)
