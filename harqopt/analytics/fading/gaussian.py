"""Gains that are sums of squared Gaussian processes: Jakes, Rician and reported links."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.fading.gamma import gamma_from_normal
from harqopt.analytics.fading.law import Tilted


@dataclass(frozen=True, eq=False)
class GaussianRounds:
    """A round's gain is the sum of squares of some independent Gaussian processes.

    Attributes:
        processes: how many: 2m.
        covariance: of each over the rounds.
        means: of the first few processes, in each of several cases: (cases, few, rounds).
        chances: of the cases.
    """

    processes: int
    covariance: FloatArray
    means: FloatArray
    probabilities: FloatArray

    def between(self, start: int, stop: int) -> "GaussianRounds":
        some = slice(start, stop)
        return GaussianRounds(
            self.processes, self.covariance[some, some], self.means[..., some], self.probabilities
        )

    def draw(self, packets: int, rng: np.random.Generator) -> FloatArray:
        """Plain draws, (rounds, packets)."""
        means = self.means[rng.choice(len(self.probabilities), packets, p=self.probabilities)]
        gains = np.zeros((len(self.covariance), packets))
        for process in range(self.processes):
            amplitude = self._root @ rng.standard_normal(gains.shape)
            gains += (amplitude + (means[:, process].T if process < means.shape[1] else 0)) ** 2
        return gains

    @property
    def dimensions(self) -> int:
        return len(self._entries) + (len(self.probabilities) > 1) if self._root.any() else 0

    def tilted(self, tilt: FloatArray) -> Tilted:
        """With √(2t) L = U S Vᵀ for a root L, the tilted root is L V (1 + S²)^(-1/2) Vᵀ."""
        weight = np.sqrt(2 * tilt)
        left, singular, right = np.linalg.svd(weight[:, :, None] * self._root)
        kept = 1 / (1 + singular**2)
        axes = self._root @ right.transpose(0, 2, 1)
        root = (axes * np.sqrt(kept)[:, None]) @ right
        spread = root @ root.transpose(0, 2, 1)
        log_normaliser = self.processes / 2 * np.log(kept).sum(axis=1)
        mean = self.processes * spread.diagonal(axis1=1, axis2=2)
        covariance = 2 * self.processes * spread**2
        means, probabilities = self.means[None], self.probabilities[None]
        if self.means.size:
            along = (means * weight[:, None, None]) @ left[:, None]
            pull = (axes * (singular * kept)[:, None]).transpose(0, 2, 1)
            means = means - along @ pull[:, None]
            cost = (along**2 * kept[:, None, None]).sum(axis=(2, 3)) / 2 - np.log(probabilities)
            least = cost.min(axis=1, keepdims=True)
            probabilities = np.exp(least - cost)
            log_normaliser += np.log(probabilities.sum(axis=1)) - least[:, 0]
            probabilities /= probabilities.sum(axis=1, keepdims=True)
            power = (means**2).sum(axis=2)
            mean_power = np.einsum("kc,kcl->kl", probabilities, power)
            mean, power = mean + mean_power, power - mean_power[:, None]
            covariance += 4 * spread * np.einsum("kc,kcpl,kcpj->klj", probabilities, means, means)
            covariance += np.einsum("kc,kcl,kcj->klj", probabilities, power, power)

        def gains(normals: FloatArray, slots: IntArray) -> FloatArray:
            factor = self._standard(normals)
            amplitude = root[slots] @ factor.reshape(*factor.shape[:2], -1)
            amplitude = amplitude.reshape(factor.shape)
            if self.means.size:
                shift = _means_by_draw(means[slots], probabilities[slots], normals)
                amplitude[:, :, : self.means.shape[1]] += shift
            return np.asarray(np.einsum("slpn,slpn->lsn", amplitude, amplitude))

        return Tilted(log_normaliser, mean, covariance, gains)

    @cached_property
    def _root(self) -> FloatArray:
        """By eigenvalues, the largest first: slow fading makes the covariance singular."""
        variance, axes = np.linalg.eigh(self.covariance)
        axes *= np.where(axes[-1] < 0, -1, 1)
        return np.asarray((axes * np.sqrt(np.maximum(variance, 0)))[:, ::-1])

    @cached_property
    def _entries(self) -> list[tuple[int, int]]:
        """The random entries (row, column) of `_standard`."""
        rounds, few = len(self.covariance), self.means.shape[1]
        columns = min(self.processes, few + rounds)
        return [(r, c) for r in range(rounds) for c in range(min(columns, few + r + 1))]

    def _standard(self, normals: FloatArray) -> FloatArray:
        """White processes, (slots, rounds, columns, n).

        Those without a mean are rotated into a triangle (Bartlett), which has the same sums of
        squares. So a large m costs no more than a small one.
        """
        few, (last_row, last_column) = self.means.shape[1], self._entries[-1]
        factor = np.zeros((normals.shape[1], last_row + 1, last_column + 1, normals.shape[2]))
        for (row, column), normal in zip(self._entries, normals, strict=False):
            if column == few + row:
                normal = np.sqrt(2 * gamma_from_normal((self.processes - column) / 2, normal))
            factor[:, row, column] = normal
        return factor


def _means_by_draw(means: FloatArray, probabilities: FloatArray, normals: FloatArray) -> FloatArray:
    """The means (slots, rounds, few, n or 1) of each draw's case, which the last normal picks."""
    if probabilities.shape[1] == 1:
        return means.transpose(0, 3, 2, 1)
    from scipy.special import ndtr

    ends, shares = probabilities.cumsum(axis=1)[:, :-1], ndtr(normals[-1])
    picked = [own[np.searchsorted(*pair)] for own, *pair in zip(means, ends, shares, strict=True)]
    return np.array(picked).transpose(0, 3, 2, 1)


def with_line_of_sight(correlation: FloatArray, m: float, k_factor: float) -> GaussianRounds:
    """Scattered power of this amplitude correlation, beside `k_factor` times as much steady."""
    processes = round(2 * m)
    steady = np.full((1, int(k_factor > 0), len(correlation)), np.sqrt(k_factor / (1 + k_factor)))
    return GaussianRounds(processes, correlation / (processes * (1 + k_factor)), steady, np.ones(1))
