"""One round's transform given the common factor: φ(s | t) = E[(1 + γ)^-s | T = t].

With a = √(γ / θ) and b = √(ct), the density of ln γ is a^2m exp(-a² - b²) ₀F₁(; m; a²b²)
over Γ(m). Each φ comes as a spectrum times exp(log scale), since it may be as small as e^-5000.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from harqopt._arrays import ComplexArray, FloatArray, IntArray
from harqopt.analytics.exact.contour import phasor, phasors, powers_of
from harqopt.analytics.exact.links import LinkBatch
from harqopt.analytics.exact.quadrature.bessel import log_bessel
from harqopt.analytics.exact.quadrature.node_counts import Demands
from harqopt.analytics.exact.quadrature.nodes import NO_WEIGHT

# Weights further below their largest than this, in logs, are raised to it: exp stays fast.
MIN_LOG = -120.0
# Gauss-Hermite nodes, and the most phase per standard deviation that they follow to about 1e-10.
HERMITE_NODES, HERMITE_PHASES = (8, 14, 26), (0.6, 1.9)
# Powers of a phasor come in runs of this length, which divides every number of terms.
RUN = 16


@dataclass(frozen=True, eq=False)
class Rounds:
    """A batch of rounds, each with the parameters of a `LinkBatch` and its contour's demands."""

    m: FloatArray
    noise: FloatArray
    gain: FloatArray
    demands: Demands

    @classmethod
    def of(cls, links: LinkBatch, demands: Demands, distinct: int) -> "Rounds":
        """The first `distinct` rounds of each link, link by link."""
        link, _ = at = np.divmod(np.arange(len(links.m) * distinct), distinct)
        return cls(links.m[link], links.noise[at], links.gain[at], demands.take(link))

    def take(self, rows: IntArray) -> "Rounds":
        return Rounds(self.m[rows], self.noise[rows], self.gain[rows], self.demands.take(rows))

    @cached_property
    def unit(self) -> FloatArray:
        """θ. A round with λ = 1 has none and needs none, since all its densities are narrow."""
        return np.where(self.noise > 0, self.noise, self.gain)

    @cached_property
    def ratio(self) -> FloatArray:
        """c."""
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
        """At b² = `mean_power` (rounds, t), on the nodes `log_snr` (rounds, γ)."""
        m, unit, snr = rounds.m[:, None], rounds.unit[:, None], np.exp(log_snr)
        information, power = np.log1p(snr), snr / unit
        z = np.sqrt(4 * mean_power)[:, :, None] * np.sqrt(power)[:, None, :]
        density = log_bessel(rounds.m, z)
        density += z
        column = log_weight + m * (log_snr - np.log(unit)) - power
        density += (column - rounds.demands.tilt[:, None] * information)[:, None, :]
        log_scale = exponentiate(density) - mean_power - special.gammaln(m)
        return cls(density, log_scale, power, information)

    def waves(
        self, which: IntArray, rounds: Rounds, widths: IntArray
    ) -> tuple[ComplexArray, FloatArray]:
        """Phasors and weights by which rounds take the densities `which`, on so many nodes each."""
        demands, width = rounds.demands, widths.max()
        information = np.log1p(self.power[which, :width] * rounds.unit[:, None])
        # The densities were tilted at their template's SNRs.
        weight = np.exp(demands.tilt[:, None] * (self.information[which, :width] - information))
        weight *= np.arange(width) < widths[:, None]
        return phasor(information / -demands.period[:, None]), weight


def on_own_nodes(rounds: Rounds, t: FloatArray, terms: int) -> tuple[ComplexArray, FloatArray]:
    """φ at one t per round, by a Gauss-Hermite rule in the amplitude around the density's peak."""
    snr = rounds.gain * t
    phase = rounds.demands.fastest * np.sqrt(2 * rounds.noise * snr) / (1 + snr)
    counts = np.where(
        rounds.noise > 0, np.take(HERMITE_NODES, np.searchsorted(HERMITE_PHASES, phase)), 1
    )
    spectrum, scale = np.empty((len(t), terms), dtype=complex), np.empty(len(t))
    for count in np.unique(counts).tolist():
        rows = np.flatnonzero(counts == count)
        some = rounds.take(rows)
        nodes, weight = _around_peak(some, snr[rows], count)
        information, demands = np.log1p(nodes), some.demands
        weight -= demands.tilt[:, None] * information
        weight[nodes > demands.top_snr[:, None]] = NO_WEIGHT
        scale[rows] = exponentiate(weight)
        # z^(16a + b) = z^(16a) z^b turns each sum over the nodes into a small matrix product.
        fine = phasors(-information / demands.period[:, None], min(terms, RUN) + 1)
        coarse = powers_of(fine[-1], -(-terms // RUN))
        coarse *= weight
        sums = coarse.transpose(1, 0, 2) @ fine[:-1].transpose(1, 2, 0)
        spectrum[rows] = sums.reshape(-1, terms)
    return spectrum, scale


def exponentiate(logs: FloatArray, least: float = MIN_LOG) -> FloatArray:
    """Replace logs by their exponentials over the largest along the last axis; return its log."""
    scale: FloatArray = logs.max(axis=-1)
    logs -= scale[..., None]
    np.exp(np.maximum(logs, least, out=logs), out=logs)
    return scale


def _around_peak(rounds: Rounds, snr: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Nodes in γ and the logs of their probabilities, where γ would be `snr` without noise."""
    if count == 1:
        return snr[:, None], np.zeros((len(snr), 1))
    m, power = rounds.m[:, None], (snr / rounds.noise)[:, None]
    score, log_weight = _hermite(count)
    mean, centre = np.sqrt(power), np.sqrt(power + m - 0.5)
    step = score * np.sqrt((m + 2 * power) / (4 * (m + power)))
    amplitude, offset = centre + step, (m - 0.5) / (centre + mean) + step
    weight = log_bessel(rounds.m, 2 * mean * amplitude) + (2 * m - 1) * np.log(amplitude / centre)
    weight += log_weight - offset * offset
    weight -= weight[:, count // 2, None].copy()
    weight -= np.log(np.exp(weight).sum(axis=1, keepdims=True))
    return rounds.noise[:, None] * amplitude * amplitude, weight


@cache
def _hermite(count: int) -> tuple[FloatArray, FloatArray]:
    """Nodes for a standard normal variable, and the logs of their weights for plain dz."""
    score, weight = hermite_e.hermegauss(count)
    return score, np.log(weight) + score**2 / 2
