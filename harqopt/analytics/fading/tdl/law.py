"""The law of a channel with taps and antennas, and plain draws from its definition.

Each tap of each path is a complex Gaussian process over the *instants*: the report's, if there is
one, and then the rounds. The taps hold still within a slot. A line of sight is alike on all paths.

The draws here are slow and exact. They share nothing with `analytics.wideband`, so `verify` and the
audit check that sampler with them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from harqopt._arrays import ComplexArray, FloatArray
from harqopt.analytics.fading.gaussian import matrix_root
from harqopt.analytics.fading.tdl.antennas import Antennas
from harqopt.analytics.fading.tdl.profiles import Profile
from harqopt.analytics.receivers.mmse import mmse_sinr
from harqopt.analytics.receivers.report_average import ReportAverage


class Band(NamedTuple):
    """The subcarriers of an allocation. The default is the single one of a flat channel."""

    subcarriers: int = 1
    scs_khz: float = 0.0

    def frequencies_khz(self, points: int) -> FloatArray:
        """The centres of `points` equal parts of the band, counted from its own centre.

        >>> Band(12, 15).frequencies_khz(3).tolist()
        [-60.0, 0.0, 60.0]
        """
        return (np.arange(points) + 0.5 - points / 2) * (self.subcarriers * self.scs_khz / points)


class SinrReport(NamedTuple):
    """An earlier measurement of the SINR behind the equaliser.

    Attributes:
        sinr_db: what was reported, as the `average` over all subcarriers and layers.
        mean_snr_db: the link's mean SNR at that time, which has no power offset and no gap.
        delay: f_D times the report's age at round 1.
    """

    sinr_db: float
    mean_snr_db: float
    delay: float
    average: ReportAverage = ReportAverage.LINEAR


@dataclass(frozen=True)
class Tdl:
    """The fading of one link in one scenario. The layers come with the MCS.

    Attributes:
        doppler: the largest Doppler shift times the time between two rounds, f_D · rtt.
        rho: if given, it replaces Jakes' correlation: the scattered power of any two rounds then
            has this correlation. It does not go with a report.
        report: if given, the law is conditional on it.
    """

    profile: Profile
    band: Band
    antennas: Antennas
    rounds: int
    doppler: float = 0.0
    rho: float | None = None
    report: SinrReport | None = None

    def __post_init__(self) -> None:
        if self.rho is not None and self.report is not None:
            raise ValueError("a report needs Jakes' correlation, and not a constant rho")

    def instants(self) -> FloatArray:
        """f_D times the time of each instant. Round 1 is at 0."""
        of_rounds = np.arange(self.rounds, dtype=np.float64) * self.doppler
        if self.report is None:
            return of_rounds
        return np.concatenate([[-self.report.delay], of_rounds])

    def time_correlation(self) -> FloatArray:
        """The correlation of a tap's amplitude between any two instants."""
        if self.rho is not None:
            return np.where(np.eye(self.rounds, dtype=bool), 1, np.sqrt(self.rho))
        instants = self.instants()
        return np.asarray(j0(2 * np.pi * np.subtract.outer(instants, instants)))

    def line_of_sight(self) -> ComplexArray:
        """The amplitude of the line of sight at each instant, on every path and subcarrier."""
        turns = self.profile.line_of_sight_doppler * self.instants()
        return np.asarray(np.sqrt(self.profile.line_of_sight) * np.exp(2j * np.pi * turns))

    def steering(self, points: int) -> ComplexArray:
        """What a tap of unit amplitude adds at each of `points` in the band, (points, taps)."""
        cycles = 1e-6 * np.outer(self.band.frequencies_khz(points), self.profile.delays_ns)
        return np.asarray(np.exp(-2j * np.pi * cycles))

    def draw_taps(self, layers: int, packets: int, rng: np.random.Generator) -> ComplexArray:
        """The Rayleigh taps (instants, taps, receive, layers, packets), whatever was reported."""
        powers = np.array(self.profile.powers)
        shape = len(self.instants()), len(powers), self.antennas.receive, layers, packets
        taps = rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0]
        correlations = {
            0: self.time_correlation(),
            2: self.antennas.receive_correlation(),
            3: self.antennas.transmit_correlation(layers),
        }
        for axis, correlation in correlations.items():
            taps = np.moveaxis(np.tensordot(matrix_root(correlation), taps, (1, axis)), 0, axis)
        return np.asarray(taps * np.sqrt(powers / 2)[:, None, None, None])

    def response(self, taps: ComplexArray, points: int | None = None) -> ComplexArray:
        """The channel (instants, points, receive, layers, packets) of some `draw_taps`.

        By default the points are all the subcarriers.
        """
        steering = self.steering(points or self.band.subcarriers)
        scattered = steering @ taps.reshape(*taps.shape[:2], -1)
        channel = scattered + self.line_of_sight()[:, None, None]
        return np.asarray(channel.reshape(len(taps), len(steering), *taps.shape[2:]))

    def draw_sinr(
        self,
        snr: FloatArray,
        layers: int,
        packets: int,
        rng: np.random.Generator,
        points: int | None = None,
    ) -> FloatArray:
        """SINRs (rounds, points, layers, packets), at the linear mean `snr` of each round.

        Raises:
            ValueError: the law has a report, which plain draws would ignore.
        """
        if self.report is not None:
            raise ValueError("plain draws cannot be conditional on a report")
        channel = self.response(self.draw_taps(layers, packets, rng), points)
        return mmse_sinr(channel, snr[:, None, None])
