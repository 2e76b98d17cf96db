"""The fading of a moving terminal, also given an earlier report of its SNR.

This is the `FadingLaw` of `--fading jakes`. `gaussian` does its tilted draws.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from harqopt._arrays import FloatArray
from harqopt.analytics.fading.gaussian import GaussianRounds, matrix_root, with_line_of_sight
from harqopt.errors import InputError

# A report says nothing of the phase between the channel and its line of sight, which is summed over
# this many values from 0 to π. They resolve it for a K-factor of 40 dB.
PHASES = 256
# The logarithm of a phase's weight is held above this, so that no weight underflows to 0.
_MIN_LOG_WEIGHT = -700


class Report(NamedTuple):
    """An earlier measurement: its SNR over the mean SNR, and f_D times its age at round 1."""

    gain: float
    delay: float


@dataclass(frozen=True)
class Jakes:
    """A gain is the mean square of 2m Gaussian processes with the correlation J0(2π f_D Δt).

    `doppler` is the largest Doppler shift times the time between two rounds, f_D · rtt. A line of
    sight has `k_factor` times the scattered power, and needs m = 1. With a `report`, the gains are
    conditional on it.

    >>> at_rest = Jakes(1.5, 0.0, rounds=2, report=Report(gain=0.25, delay=0.0))
    >>> at_rest.draw(1, np.random.default_rng(0)).tolist()
    [[0.25], [0.25]]
    """

    m: float
    doppler: float
    rounds: int
    k_factor: float = 0.0
    report: Report | None = None

    def __post_init__(self) -> None:
        if not has_jakes_form(self.m):
            raise InputError(
                f"m is {self.m:g}, but Jakes fading needs 2m to be an integer. Use a constant rho "
                "instead."
            )

    def draw(self, packets: int, rng: np.random.Generator) -> FloatArray:
        if self.k_factor or self.report:
            return self.marginal(0, self.rounds).draw(packets, rng)
        root = matrix_root(self._correlation())
        processes = round(2 * self.m)
        gains = np.zeros((self.rounds, packets))
        for _ in range(processes):
            gains += (root @ rng.standard_normal((self.rounds, packets))) ** 2
        return gains / processes

    def marginal(self, start: int, stop: int) -> GaussianRounds:
        if self.report is None:
            whole = with_line_of_sight(self._correlation(), self.m, self.k_factor)
        else:
            whole = self._given(self.report)
        return whole.between(start, stop)

    def _correlation(self) -> FloatArray:
        """C, the correlation of the amplitude between any two rounds."""
        lag = np.subtract.outer(np.arange(self.rounds), np.arange(self.rounds))
        return np.asarray(j0(2 * np.pi * self.doppler * lag))

    def _given(self, report: Report) -> GaussianRounds:
        """The law of the rounds, given a report.

        Let c be the correlation of each round with the reported instant. The scattered amplitude
        then has c times its reported value as its mean, and the covariance C - c cᵀ. With a line of
        sight, the reported amplitude a has an unknown phase φ against it. Its density goes as
        exp(2 a √(K (1 + K)) cos φ), and each value of φ is one case.
        """
        to_report = j0(2 * np.pi * (report.delay + self.doppler * np.arange(self.rounds)))
        residual = self._correlation() - np.outer(to_report, to_report)
        scatter = with_line_of_sight(residual, self.m, self.k_factor)
        amplitude, k = np.sqrt(report.gain), self.k_factor
        if not k:
            means, probabilities = (amplitude * to_report)[None, None], np.ones(1)
        else:
            phase = (np.arange(PHASES) + 0.5) * np.pi / PHASES
            # The means are (phases, 2, rounds): in phase with the line of sight, and in quadrature.
            means = amplitude * np.array([np.cos(phase), np.sin(phase)]).T[:, :, None] * to_report
            means[:, 0] += np.sqrt(k / (1 + k)) * (1 - to_report)
            log_weights = 2 * amplitude * np.sqrt(k * (1 + k)) * (np.cos(phase) - np.cos(phase[0]))
            probabilities = np.exp(np.maximum(log_weights, _MIN_LOG_WEIGHT))
        return GaussianRounds(
            scatter.processes, scatter.covariance, means, probabilities / probabilities.sum()
        )


def has_jakes_form(m: float) -> bool:
    """Whether Nakagami fading of order m is a sum of squared Gaussian processes.

    >>> has_jakes_form(1.5), has_jakes_form(0.7)
    (True, False)
    """
    return float(2 * m).is_integer()
