"""The Gaussian law of the amplitudes, tilted by their power, with draws and moves under it.

Tilting by t multiplies the density by exp(-Σ t_k P_k), where P_k is the power of all modes at the
instant k. Each mode then stays Gaussian: with T = diag(t), its covariance S and its mean μ become

    S_t = S (I + T S)⁻¹,    μ_t = μ - S_t T μ.

A move is a preconditioned Crank-Nicolson step, which leaves this law as it is. A law that is tilted
to a population's own powers lets the moves be long, however deep the population's fade is.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Self

import numpy as np
from scipy.special import ndtri

from harqopt._arrays import ComplexArray, FloatArray, Singles
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x16 import WIDTH, aligned, broadcast, fma, load, store
from harqopt.analytics.fading.gaussian import matrix_root
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.wideband.eigenmodes import Eigenmodes

# Normals are read at random places of a table with 2^POOL_BITS of them, since drawing each afresh
# would take as long as decoding a packet. A larger table reaches beyond 4.3 deviations, but leaves
# the CPU's cache.
POOL_BITS = 16
# In slow fading the instants' powers are nearly one variable. Newton's method then gets this share
# of their variances as a ridge.
_RIDGE = 0.01
# A step of Newton's method may raise the variance of a mode by at most this factor.
_MAX_GROWTH = 4.0
# Newton's method stops once each mean power is within this share of the one asked for.
_POWER_TOLERANCE = 0.01
_MAX_NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class TiltedGaussian:
    """The amplitudes of the first few instants, under a tilt.

    Attributes:
        variances: (modes,), without the tilt.
        time_root: (instants, instants), a square root of the correlation in time.
        line_of_sight: (modes, instants), the mean without the tilt.
        tilt: (instants,), t.
    """

    variances: FloatArray
    time_root: FloatArray
    line_of_sight: ComplexArray
    tilt: FloatArray

    @classmethod
    def of(cls, law: Tdl, modes: Eigenmodes, instants: int) -> Self:
        """The law's own Gaussian, without a tilt."""
        time_root = matrix_root(law.time_correlation()[:instants, :instants])
        line_of_sight = np.outer(modes.line_of_sight, law.line_of_sight()[:instants])
        return cls(modes.variances, time_root, line_of_sight, np.zeros(instants))

    @cached_property
    def _eigenpairs(self) -> tuple[FloatArray, FloatArray]:
        """d and G such that a mode of the variance λ has S_t = G diag(λ / (1 + λ d)) Gᵀ."""
        tilts, axes = np.linalg.eigh(self.time_root.T * self.tilt @ self.time_root)
        return tilts, self.time_root @ axes

    @cached_property
    def _shrinkage(self) -> FloatArray:
        """1 + λ d, (modes, instants). The law exists only if all are positive."""
        return 1 + np.outer(self.variances, self._eigenpairs[0])

    @cached_property
    def roots(self) -> FloatArray:
        """A square root of each mode's S_t, (modes, instants, instants)."""
        deviations = np.sqrt(self.variances[:, None] / self._shrinkage)
        return np.asarray(self._eigenpairs[1] * deviations[:, None, :])

    @cached_property
    def covariances(self) -> FloatArray:
        """S_t, (modes, instants, instants)."""
        return np.asarray(self.roots @ self.roots.swapaxes(1, 2))

    @cached_property
    def means(self) -> ComplexArray:
        """μ_t, (modes, instants)."""
        pull = self.covariances @ (self.tilt * self.line_of_sight)[:, :, None]
        return np.asarray(self.line_of_sight - pull[:, :, 0])

    @cached_property
    def powers(self) -> FloatArray:
        """The mean of each P_k."""
        scattered = self.covariances.sum(axis=0).diagonal()
        return np.asarray(scattered + (np.abs(self.means) ** 2).sum(axis=0))

    def with_powers(self, powers: FloatArray) -> Self:
        """The law under the tilt that gives about these mean powers, by Newton's method."""
        law = self
        for _ in range(_MAX_NEWTON_STEPS):
            excess = law.powers / powers - 1
            if np.abs(excess).max() < _POWER_TOLERANCE:
                break
            products = (law.means[:, :, None] * law.means[:, None, :].conj()).real
            covariance = (law.covariances * (law.covariances + 2 * products)).sum(axis=0)
            covariance += _RIDGE * np.diag(covariance.diagonal())
            # This is the step for 1 / P_k, which one mode without a mean makes linear in t_k.
            step = np.linalg.solve(covariance, law.powers * excess)
            while True:
                moved = replace(law, tilt=law.tilt + step)
                if moved._shrinkage.min() * _MAX_GROWTH > min(law._shrinkage.min(), 1):
                    break
                step /= 2
            law = moved
        return law

    def draw(self, draws: int, rng: np.random.Generator) -> Singles:
        """Independent amplitudes. `draws` is a multiple of `WIDTH`."""
        zeros = np.zeros((len(self.tilt), len(self.variances), 2, draws), np.float32)
        whole = np.ones(draws, np.float32)
        return self.move(zeros, whole, whole, rng)[0]

    def move(
        self, amplitudes: Singles, first_steps: Singles, steps: Singles, rng: np.random.Generator
    ) -> tuple[Singles, Singles]:
        """Amplitudes that have moved toward fresh draws, and their powers (instants, draws).

        With a step β, a deviation x from the mean becomes √(1 - β²) x + β · (a fresh one). The
        first instant takes each draw's `first_steps`. What is new in the later ones takes `steps`.
        """
        moved = aligned(*amplitudes.shape)
        powers = np.zeros((len(amplitudes), len(steps)), np.float32)
        weights = np.array([first_steps, np.sqrt(1 - first_steps**2), steps, np.sqrt(1 - steps**2)])
        seed = np.uint64(rng.integers(2**63))
        _move(amplitudes, *self._for_the_kernel, weights, _normals(), seed, moved, powers)
        return moved, powers

    @cached_property
    def _for_the_kernel(self) -> tuple[Singles, Singles, Singles]:
        """The means (modes, 2, instants), one part's roots, and the regression on instant 0."""
        means = np.stack([self.means.real, self.means.imag], axis=1)
        regression = self.covariances[:, :, 0] / self.covariances[:, :1, 0]
        singles = partial(np.ascontiguousarray, dtype=np.float32)
        return singles(means), singles(self.roots / np.sqrt(2)), singles(regression)


def powers_of(amplitudes: Singles) -> Singles:
    """P_k of each draw, (instants, draws)."""
    return np.asarray(np.einsum("kmpd,kmpd->kd", amplitudes, amplitudes))


@cache
def _normals() -> Singles:
    """Evenly spaced quantiles of the normal law in a random order, with one vector to spare."""
    size = 2**POOL_BITS
    quantiles = ndtri((np.random.default_rng(0).permutation(size) + 0.5) / size)
    return np.resize(quantiles / quantiles.std(), size + WIDTH).astype(np.float32)


@compiled
def _move(
    amplitudes: Singles,
    means: Singles,
    roots: Singles,
    regression: Singles,
    weights: Singles,
    normals: Singles,
    seed: np.uint64,
    moved: Singles,
    powers: Singles,
) -> None:
    """Fill in `moved` and add to `powers`. The rows of `weights` are β and √(1 - β²), twice."""
    instants, modes, _, draws = amplitudes.shape
    fresh = np.empty(instants * WIDTH, np.float32)
    for mode in range(modes):
        for part in range(2):
            for draw in range(0, draws, WIDTH):
                for instant in range(instants):
                    # This is Knuth's linear congruential generator, whose high bits are the best.
                    seed = seed * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                    place = np.intp(seed >> np.uint64(64 - POOL_BITS))
                    store(fresh, instant * WIDTH, load(normals, place))
                step, kept = load(weights, 2 * draws + draw), load(weights, 3 * draws + draw)
                correction = broadcast(0.0)
                for instant in range(instants):
                    noise = broadcast(0.0)
                    for other in range(instants):
                        noise = fma(load(fresh, other * WIDTH), roots[mode, instant, other], noise)
                    at = ((instant * modes + mode) * 2 + part) * draws + draw
                    deviation = load(amplitudes, at) - means[mode, part, instant]
                    new = fma(noise, step, deviation * kept)
                    if instant == 0:
                        own = fma(
                            noise, load(weights, draw), deviation * load(weights, draws + draw)
                        )
                        correction = own - new
                    new = (
                        fma(correction, regression[mode, instant], new) + means[mode, part, instant]
                    )
                    store(moved, at, new)
                    at = instant * draws + draw
                    store(powers, at, fma(new, new, load(powers, at)))
