"""Complex Gaussian processes of unit power at the instants of a block: the fast fading.

A moving terminal's processes have Jakes' correlation J0(2πu) over the distance u, in wavelengths.
Fourier transforms of random spectral lines give them on an even grid of u. Where the instants lie
on no such grid, or on a needlessly fine one, they are interpolated between its points.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft

from harqopt._arrays import FloatArray, IntArray, Singles
from harqopt._numba.compiled import compiled
from harqopt.analytics.closed_loop.simulated.conditions import Phase
from harqopt.analytics.closed_loop.simulated.schedule import TICKS_PER_S, Block, phase_at
from harqopt.analytics.traces.jakes_trace import MIN_LINES, line_powers

# The grid for interpolating has this step in wavelengths, and a polynomial goes through this many
# of its points. The error of the amplitude is then below 2e-4.
_GRID_STEP = 1 / 8
_POLYNOMIAL_POINTS = 8
# A longer way between two instants is cut to this many wavelengths, where J0 has a zero. That saves
# simulating pauses, and changes a correlation of power by at most 0.013.
_MAX_WAY = 7.875
# A transform is periodic, so it is longer than its grid by this share.
_PADDING = 0.125
# Transforms are made in batches of about this many values, which bounds their memory.
_BATCH_VALUES = 2**19


class Amplitudes(NamedTuple):
    """Some independent processes in a block.

    Attributes:
        values: (processes, 2, places), the real and the imaginary parts.
        of_rounds: (rounds, packets), the place of each round.
        of_reports: (reports,), the place of each report.
        wavelengths: (places,), how far the terminal has moved, which turns a line of sight.
    """

    values: Singles
    of_rounds: IntArray
    of_reports: IntArray
    wavelengths: FloatArray


class Correlation(Protocol):
    """How fading is correlated in time."""

    def draw(self, block: Block, processes: int, rng: np.random.Generator) -> Amplitudes: ...


@dataclass(frozen=True)
class ConstantRho:
    """A report and the rounds that go by it have the correlation of power `rho`, two by two."""

    rho: float

    def draw(self, block: Block, processes: int, rng: np.random.Generator) -> Amplitudes:
        report, of_rounds, of_reports = places_by_report(block)
        shared = math.sqrt(self.rho)
        common = rng.standard_normal((processes, 2, len(of_reports)), np.float32)
        values = rng.standard_normal((processes, 2, len(report)), np.float32)
        values *= math.sqrt((1 - shared) / 2)
        values += math.sqrt(shared / 2) * common[..., report]
        return Amplitudes(values, of_rounds, of_reports, np.zeros(len(report)))


def places_by_report(block: Block) -> tuple[IntArray, IntArray, IntArray]:
    """A place for each round and each report: the report of each place, and then those places."""
    rounds, reports = block.of_rounds.size, np.arange(len(block.of_reports))
    report = np.append(np.tile(block.report, len(block.of_rounds)), reports)
    return report, np.arange(rounds).reshape(block.of_rounds.shape), rounds + reports


@dataclass(frozen=True)
class Motion:
    """Jakes' correlation at a Doppler shift, which each of some `phases` may multiply."""

    doppler_hz: float
    phases: tuple[Phase, ...] = ()

    def draw(self, block: Block, processes: int, rng: np.random.Generator) -> Amplitudes:
        ticks_between = np.diff(block.ticks)
        ways = ticks_between * (self.doppler_hz / TICKS_PER_S)
        # At a constant speed the instants lie on a grid of this step, in wavelengths.
        own_step = float(np.gcd.reduce(ticks_between)) * (self.doppler_hz / TICKS_PER_S)
        factors = np.array([phase.speed_factor for phase in self.phases])
        if (factors != 1).any():
            ways *= factors[phase_at(self.phases, block.ticks[:-1] / TICKS_PER_S)]
            own_step = 0.0

        if _GRID_STEP <= own_step <= _MAX_WAY:
            steps = (ways / own_step).round().clip(max=math.ceil(_MAX_WAY / own_step)).astype(int)
            first_point, weights = np.append(0, steps.cumsum()), np.ones((len(block.ticks), 1))
            values = _jakes(processes, own_step, first_point, weights, rng)
        else:
            position = np.append(0, np.minimum(ways, _MAX_WAY).cumsum() / _GRID_STEP)
            first_point = position.astype(np.int64)
            weights = _polynomial_weights(position - first_point)
            values = _jakes(processes, _GRID_STEP, first_point, weights, rng)
        return Amplitudes(values, block.of_rounds, block.of_reports, np.append(0, ways.cumsum()))


def _jakes(
    processes: int,
    step: float,
    first_point: IntArray,
    weights: FloatArray,
    rng: np.random.Generator,
) -> Singles:
    """Processes (processes, 2, instants), as weighted sums of points of a grid of this `step`."""
    points = first_point[-1] + weights.shape[1]
    size = fft.next_fast_len(int((1 + _PADDING) * points + MIN_LINES / step))
    power = line_powers(size, step)
    lines = np.flatnonzero(power > 0)
    deviation = np.sqrt(power[lines] / 2).astype(np.float32)

    values = np.empty((processes, 2, len(first_point)), np.float32)
    batch = max(_BATCH_VALUES // size, 1)
    for first in range(0, processes, batch):
        count = min(batch, processes - first)
        spectrum = np.zeros((count, size), np.complex64)
        # The view turns each pair of real draws into one complex draw.
        draws = rng.standard_normal((count, 2 * len(lines)), np.float32).view(np.complex64)
        spectrum[:, lines] = deviation * draws
        on_grid = fft.fft(spectrum, overwrite_x=True).view(np.float32)
        _interpolate(on_grid, first_point, weights, values[first : first + count])
    return values


@compiled
def _polynomial_weights(fraction: FloatArray) -> FloatArray:
    """Lagrange's weights (instants, points) for each `fraction` of the way between the middle two.

    Point j has Π_{k≠j} (x − k) / (j − k), whose numerator is a product from either side.
    """
    denominators = np.ones(_POLYNOMIAL_POINTS)
    for j in range(_POLYNOMIAL_POINTS):
        for k in range(_POLYNOMIAL_POINTS):
            if k != j:
                denominators[j] *= j - k
    scales = 1 / denominators

    weights = np.empty((len(fraction), _POLYNOMIAL_POINTS))
    for instant in range(len(fraction)):
        x = fraction[instant] + (_POLYNOMIAL_POINTS // 2 - 1)
        product = 1.0
        for j in range(_POLYNOMIAL_POINTS):
            weights[instant, j] = product * scales[j]
            product *= x - j
        product = 1.0
        for j in range(_POLYNOMIAL_POINTS - 1, -1, -1):
            weights[instant, j] *= product
            product *= x - j
    return weights


@compiled
def _interpolate(
    on_grid: Singles, first_point: IntArray, weights: FloatArray, values: Singles
) -> None:
    """Fill in `values`. Each row of `on_grid` holds real and imaginary parts by turns."""
    for process in range(len(values)):
        for instant in range(len(first_point)):
            real = imaginary = 0.0
            for point in range(weights.shape[1]):
                at = np.uintp(2 * (first_point[instant] + point))
                real += weights[instant, point] * on_grid[process, at]
                imaginary += weights[instant, point] * on_grid[process, at + np.uintp(1)]
            values[process, 0, instant] = real
            values[process, 1, instant] = imaginary
