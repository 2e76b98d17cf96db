"""A `Tdl` as a sum of eigenmodes, each of which fades independently of the others.

A mode is one eigenvector of the correlation in frequency, times one of the receive antennas' and
one of the transmit antennas'. Its amplitude is a complex Gaussian process over the instants. The
*amplitudes* of some draws are an array (instants, modes, 2, draws) of real and imaginary parts.

A rotation among the receive antennas changes no SINR, so their eigenvectors stand in for them.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray, Singles
from harqopt.analytics.fading.tdl.antennas import Antennas
from harqopt.analytics.fading.tdl.law import Band, Tdl
from harqopt.analytics.fading.tdl.profiles import Profile

# Weak modes are all that is left in a deep fade. Those that are dropped have at most this share of
# the power of a fade whose probability is RAREST_FADE.
DROPPED_SHARE = 0.003
RAREST_FADE = 1e-9
# An eigenvalue below this is rounding noise.
_NOISE = 1e-13


class FrequencyModes(NamedTuple):
    """The modes in frequency that are kept, from the strongest on.

    Attributes:
        powers: (modes,).
        weights: (taps, modes), which make each mode of taps. They are real, since the band is
            symmetric about its centre.
        flat: (modes,), the amplitudes of a channel that is 1 on every subcarrier.
    """

    powers: FloatArray
    weights: FloatArray
    flat: FloatArray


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


def eigenmodes_of(law: Tdl, layers: int, points: int) -> Eigenmodes:
    """The modes of a law. Its amplitudes mean the same at any number of `points` in the band."""
    return _eigenmodes(law.profile, law.band, law.antennas, layers, points)


@lru_cache(maxsize=256)
def _eigenmodes(
    profile: Profile, band: Band, antennas: Antennas, layers: int, points: int
) -> Eigenmodes:
    powers, weights, flat = frequency_modes(profile, band)
    values = _steering(profile, band, points) @ weights
    receive_powers, receive = np.linalg.eigh(antennas.receive_correlation())
    is_used = receive_powers > _NOISE
    transmit_powers, transmit = np.linalg.eigh(antennas.transmit_correlation(layers))
    return Eigenmodes(
        frequency=np.stack([values.real, values.imag], axis=-1).astype(np.float32),
        transmit=np.ascontiguousarray(transmit, dtype=np.float32),
        variances=_products(receive_powers[is_used], transmit_powers, powers),
        line_of_sight=_products(receive.sum(axis=0)[is_used], transmit.sum(axis=0), flat),
    )


@lru_cache(maxsize=256)
def frequency_modes(profile: Profile, band: Band) -> FrequencyModes:
    """The eigenvectors of the correlation between subcarriers, without the weakest."""
    steering, taps = _steering(profile, band, band.subcarriers), np.array(profile.powers)
    overlap = (steering.conj().T @ steering).real / len(steering)
    powers, vectors = np.linalg.eigh(overlap * np.sqrt(np.outer(taps, taps)))
    strongest_first = np.flatnonzero(powers > _NOISE)[::-1]
    powers, vectors = powers[strongest_first], vectors[:, strongest_first]

    # The n strongest modes all fade below x with a probability of about Π x / power.
    counts = np.arange(1, len(powers) + 1)
    rarest_level = np.exp((np.log(RAREST_FADE) + np.log(powers).cumsum()) / counts).max()
    from_here_on = powers[::-1].cumsum()[::-1]
    is_kept = from_here_on > DROPPED_SHARE * rarest_level
    weights = np.sqrt(taps)[:, None] * vectors[:, is_kept] / np.sqrt(powers[is_kept])
    return FrequencyModes(powers[is_kept], weights, steering.mean(axis=0).real @ weights)


def _products(of_receive: FloatArray, of_transmit: FloatArray, of_band: FloatArray) -> FloatArray:
    """The product of one value of each kind, for every mode in its order."""
    return np.asarray(np.einsum("r,t,f->rtf", of_receive, of_transmit, of_band).ravel())


def _steering(profile: Profile, band: Band, points: int) -> ComplexArray:
    return Tdl(profile, band, Antennas(), rounds=1).steering(points)
