"""One round's transform given the common factor: φ(s | t) = E[(1 + γ)^-s | T = t].

With a = √(γ / θ) and b = √(ct), the density of ln γ is a^2m exp(-a² - b²) ₀F₁(; m; a²b²)
over Γ(m). Each φ comes as a spectrum times exp(log scale), since it may be as small as e^-5000.

A broad density is integrated on trapezoid nodes that many values of t share (`Densities`). One
that is too narrow for those gets a few nodes around its peak (`on_own_nodes`).
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from harqopt._arrays import ComplexArray, FloatArray, IntArray
from harqopt.analytics.exact.contour import phasor, phasors, powers_of
from harqopt.analytics.exact.links import LinkBatch
from harqopt.analytics.exact.quadrature.bessel import log_bessel
from harqopt.analytics.exact.quadrature.node_counts import Requirements
from harqopt.analytics.exact.quadrature.nodes import NO_WEIGHT

# A weight that is further below the largest than this, in logs, is raised, which keeps exp fast.
MIN_LOG = -120.0
# A narrow density gets one of these numbers of Gauss-Hermite nodes. The first two follow a wave
# to about 1e-10 if it turns by at most `HERMITE_PHASES` radians in a standard deviation.
HERMITE_NODES = (8, 14, 26)
HERMITE_PHASES = (0.6, 1.9)
# The powers of a phasor are formed in groups of this length, which divides every contour's size.
POWERS_PER_GROUP = 16


@dataclass(frozen=True, eq=False)
class Rounds:
    """A batch of rounds: their parameters, as in `LinkBatch`, and their contours' requirements."""

    m: FloatArray
    noise: FloatArray
    gain: FloatArray
    requirements: Requirements

    @classmethod
    def of(cls, links: LinkBatch, requirements: Requirements, distinct: int) -> "Rounds":
        """The first `distinct` rounds of each link, link by link."""
        at = np.divmod(np.arange(len(links.m) * distinct), distinct)
        link = at[0]
        return cls(links.m[link], links.noise[at], links.gain[at], requirements.take(link))

    def take(self, rows: IntArray) -> "Rounds":
        return Rounds(self.m[rows], self.noise[rows], self.gain[rows], self.requirements.take(rows))

    @cached_property
    def unit(self) -> FloatArray:
        """θ, the unit of the SNR. At λ = 1 it is 0, but any unit will do: no density is broad."""
        return np.where(self.noise > 0, self.noise, self.gain)

    @cached_property
    def ratio(self) -> FloatArray:
        """c, the ratio of a round's `gain` to its `noise`."""
        return self.gain / self.unit


@dataclass(frozen=True, eq=False)
class Densities:
    """Some rounds' densities times their nodes' weights and (1 + γ)^-Re s."""

    value: FloatArray  # (rounds, t, γ), at most 1
    log_scale: FloatArray  # (rounds, t)
    power: FloatArray  # a², (rounds, γ)
    information: FloatArray  # ln(1 + γ), likewise

    @classmethod
    def of(
        cls, rounds: Rounds, mean_power: FloatArray, log_snr: FloatArray, log_weight: FloatArray
    ) -> "Densities":
        """The densities at b² = `mean_power` (rounds, t), on the nodes `log_snr` (rounds, γ)."""
        m = rounds.m[:, None]
        unit = rounds.unit[:, None]
        snr = np.exp(log_snr)
        information = np.log1p(snr)
        power = snr / unit
        # The log density is built up in place, from ln ₀F₁ at z = 2ab. What depends on t alone
        # goes into the scale.
        z = np.sqrt(4 * mean_power)[:, :, None] * np.sqrt(power)[:, None, :]
        density = log_bessel(rounds.m, z)
        density += z
        column = log_weight + m * (log_snr - np.log(unit)) - power
        density += (column - rounds.requirements.tilt[:, None] * information)[:, None, :]
        log_scale = exponentiate(density) - mean_power - special.gammaln(m)
        return cls(density, log_scale, power, information)

    def waves(
        self, which: IntArray, rounds: Rounds, snr_counts: IntArray
    ) -> tuple[ComplexArray, FloatArray]:
        """The waves of rounds that use the densities `which`, on their first `snr_counts` nodes.

        A round shares its template's nodes in a, but has its own θ, and so its own SNRs there.

        Returns:
            A phasor and a weight, each (rounds, γ). The wave of the sample k is weight · phasor^k.
        """
        requirements = rounds.requirements
        snr_count = snr_counts.max()
        information = np.log1p(self.power[which, :snr_count] * rounds.unit[:, None])
        # The densities were tilted at their template's SNRs. The weight corrects that.
        weight = np.exp(
            requirements.tilt[:, None] * (self.information[which, :snr_count] - information)
        )
        # The nodes beyond a round's own count get the weight 0.
        weight *= np.arange(snr_count) < snr_counts[:, None]
        return phasor(information / -requirements.period[:, None]), weight


def on_own_nodes(rounds: Rounds, t: FloatArray, samples: int) -> tuple[ComplexArray, FloatArray]:
    """φ at one t for each round, by a Gauss-Hermite rule in the amplitude around the peak.

    Returns:
        The spectra (rounds, N), and the logs of their scales (rounds,).
    """
    snr = rounds.gain * t
    # The fastest wave turns by this angle in one standard deviation of ln(1 + γ).
    phase = rounds.requirements.fastest * np.sqrt(2 * rounds.noise * snr) / (1 + snr)
    counts = np.take(HERMITE_NODES, np.searchsorted(HERMITE_PHASES, phase))
    # At λ = 1 the SNR is fixed by t, so one node is exact.
    counts = np.where(rounds.noise > 0, counts, 1)
    spectrum = np.empty((len(t), samples), dtype=complex)
    log_scale = np.empty(len(t))
    for count in np.unique(counts).tolist():
        rows = np.flatnonzero(counts == count)
        group = rounds.take(rows)
        requirements = group.requirements
        nodes, weight = _around_peak(group, snr[rows], count)
        information = np.log1p(nodes)
        # The weights are logarithms until `exponentiate` replaces them.
        weight -= requirements.tilt[:, None] * information
        weight[nodes > requirements.top_snr[:, None]] = NO_WEIGHT
        log_scale[rows] = exponentiate(weight)
        # z^(16a + b) = z^(16a) z^b turns each sum over the nodes into a small matrix product.
        turns = -information / requirements.period[:, None]
        fine = phasors(turns, min(samples, POWERS_PER_GROUP) + 1)
        groups = math.ceil(samples / POWERS_PER_GROUP)
        coarse = powers_of(fine[-1], groups)
        coarse *= weight
        sums = coarse.transpose(1, 0, 2) @ fine[:-1].transpose(1, 2, 0)
        spectrum[rows] = sums.reshape(-1, samples)
    return spectrum, log_scale


def exponentiate(logs: FloatArray, least: float = MIN_LOG) -> FloatArray:
    """Exponentiate in place, scaled so that the largest value along the last axis is 1.

    Values below exp(`least`) are raised to it. Returns the logs of the scales.
    """
    scale: FloatArray = logs.max(axis=-1)
    logs -= scale[..., None]
    np.exp(np.maximum(logs, least, out=logs), out=logs)
    return scale


def _around_peak(rounds: Rounds, snr: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Nodes in γ and the logs of their probabilities, each (rounds, count).

    `snr` is θb², what γ would be without its random part. The amplitude a is then nearly normal,
    around √(b² + m - 1/2) and with the variance (m + 2b²) / 4(m + b²). The nodes are those of that
    normal law, and the weights are those of the true density.
    """
    if count == 1:
        return snr[:, None], np.zeros((len(snr), 1))
    m = rounds.m[:, None]
    b_squared = (snr / rounds.noise)[:, None]
    b = np.sqrt(b_squared)
    centre = np.sqrt(b_squared + m - 0.5)
    score, log_weight = _hermite(count)
    step = score * np.sqrt((m + 2 * b_squared) / (4 * (m + b_squared)))
    amplitude = centre + step
    # This is a - b, in a form that does not cancel when b is large.
    offset = (m - 0.5) / (centre + b) + step
    logs = log_bessel(rounds.m, 2 * b * amplitude) + (2 * m - 1) * np.log(amplitude / centre)
    logs += log_weight - offset * offset
    # The probabilities are scaled by the middle one, against underflow, and then to a sum of 1.
    logs -= logs[:, count // 2, None].copy()
    logs -= np.log(np.exp(logs).sum(axis=1, keepdims=True))
    return rounds.noise[:, None] * amplitude * amplitude, logs


@cache
def _hermite(count: int) -> tuple[FloatArray, FloatArray]:
    """Nodes for a standard normal variable, and the logs of their weights for plain dz."""
    score, weight = hermite_e.hermegauss(count)
    return score, np.log(weight) + score**2 / 2
