"""A `Tdl` as a sum of eigenmodes, each of which fades independently of the others.

A mode is one eigenvector of the correlation in frequency, times one of the receive antennas' and
one of the transmit antennas'. Its amplitude is a complex Gaussian process over the instants. The
*amplitudes* of some draws are an array (instants, modes, 2, draws) of real and imaginary parts.

A rotation among the receive antennas changes no SINR, so their eigenvectors stand in for them.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray
from harqopt._numba.f32x16 import Singles
from harqopt.analytics.fading.tdl.antennas import Antennas
from harqopt.analytics.fading.tdl.law import Band, Tdl
from harqopt.analytics.fading.tdl.profiles import Profile

# Weak modes are all that is left in a deep fade. Those that are dropped have at most this share of
# the power of a fade whose probability is RAREST_FADE.
DROPPED_SHARE = 0.003
RAREST_FADE = 1e-9
# The band is evaluated at this many points for each mode that has MAJOR_POWER or more. Too few
# points make the outage too high, and each costs time.
POINTS_PER_MODE = 8
MAJOR_POWER = 1e-3
# A band with more fades than the profile has taps needs this many points for each unit of its
# width times the RMS delay spread.
POINTS_PER_FADE = 10
# An eigenvalue below this is rounding noise.
_NOISE = 1e-13


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """The modes of a link with some number of layers, in the order (receive, transmit, frequency).

    Attributes:
        frequency: (points, frequency modes, 2), the value of each eigenvector at the points of the
            band. Its mean square is 1, and mirrored points have conjugate values.
        transmit: (layers, layers), whose columns are the transmit antennas' eigenvectors.
        variances: (modes,), the mean scattered power of each mode.
        line_of_sight: (modes,), the amplitudes of a channel that is 1 on every path and subcarrier.
    """

    frequency: Singles
    transmit: Singles
    variances: FloatArray
    line_of_sight: FloatArray

    @property
    def layers(self) -> int:
        return len(self.transmit)


def eigenmodes_of(law: Tdl, layers: int, points: int | None = None) -> Eigenmodes:
    """The modes of a law, at as many `points` as its outage needs unless they are given."""
    return _eigenmodes(law.profile, law.band, law.antennas, layers, points)


@lru_cache(maxsize=64)
def _eigenmodes(
    profile: Profile, band: Band, antennas: Antennas, layers: int, points: int | None
) -> Eigenmodes:
    law = Tdl(profile, band, antennas, rounds=1)
    of_subcarriers = law.steering(band.subcarriers)
    powers, weights = _frequency_modes(of_subcarriers, np.array(profile.powers))
    values = law.steering(points or _points_needed(profile, band, powers)) @ weights
    # The mirrored subcarriers' imaginary parts cancel in this projection.
    flat = (of_subcarriers @ weights).mean(axis=0).real

    receive_powers, receive = np.linalg.eigh(antennas.receive_correlation())
    is_used = receive_powers > _NOISE
    transmit_powers, transmit = np.linalg.eigh(antennas.transmit_correlation(layers))
    return Eigenmodes(
        frequency=np.stack([values.real, values.imag], axis=-1).astype(np.float32),
        transmit=np.ascontiguousarray(transmit, dtype=np.float32),
        variances=np.kron(np.kron(receive_powers[is_used], transmit_powers), powers),
        line_of_sight=np.kron(np.kron(receive.sum(axis=0)[is_used], transmit.sum(axis=0)), flat),
    )


def _frequency_modes(steering: ComplexArray, taps: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The power of each mode that is kept, and the weights (taps, modes) that make it of taps.

    The weights are real, since the band is symmetric about its centre.
    """
    overlap = (steering.conj().T @ steering).real / len(steering)
    powers, vectors = np.linalg.eigh(overlap * np.sqrt(np.outer(taps, taps)))
    strongest_first = np.flatnonzero(powers > _NOISE)[::-1]
    powers, vectors = powers[strongest_first], vectors[:, strongest_first]

    # The n strongest modes all fade below x with a probability of about Π x / power.
    counts = np.arange(1, len(powers) + 1)
    rarest_level = np.exp((np.log(RAREST_FADE) + np.log(powers).cumsum()) / counts).max()
    from_here_on = powers[::-1].cumsum()[::-1]
    is_kept = from_here_on > DROPPED_SHARE * rarest_level
    return powers[is_kept], np.sqrt(taps)[:, None] * vectors[:, is_kept] / np.sqrt(powers[is_kept])


def _points_needed(profile: Profile, band: Band, powers: FloatArray) -> int:
    if len(powers) == 1:
        return 1
    mean_ns = np.average(profile.delays_ns, weights=profile.powers)
    spread_ns = math.sqrt(np.dot(profile.powers, (np.array(profile.delays_ns) - mean_ns) ** 2))
    fades = 1e-6 * band.subcarriers * band.scs_khz * spread_ns
    major_modes = max(int(np.count_nonzero(powers >= MAJOR_POWER)), 2)
    points = max(POINTS_PER_MODE * major_modes, 2 * math.ceil(POINTS_PER_FADE * fades / 2))
    return min(points, band.subcarriers)
