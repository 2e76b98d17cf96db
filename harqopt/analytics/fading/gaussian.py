"""Gains that are sums of squared Gaussian processes: Jakes, Rician and reported links.

A tilt of the gains is a Gaussian factor on each process, so the tilted processes are Gaussian too.
`GaussianRounds` is therefore the `Marginal` of all those laws.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.fading.gamma import gamma_from_normal
from harqopt.analytics.fading.law import Moments, MomentsAlong, Tilted


@dataclass(frozen=True, eq=False)
class GaussianRounds:
    """A round's gain is the sum of squares of some independent Gaussian processes.

    Attributes:
        processes: how many there are, which is 2m.
        covariance: that of each process over the rounds.
        means: those of the leading processes, in the shape (cases, with_mean, rounds). The others
            have the mean 0. There are several cases if the phase of a line of sight is unknown.
        probabilities: those of the cases.
    """

    processes: int
    covariance: FloatArray
    means: FloatArray
    probabilities: FloatArray

    def between(self, start: int, stop: int) -> "GaussianRounds":
        """The law of the rounds from `start` up to `stop`."""
        rounds = slice(start, stop)
        return GaussianRounds(
            self.processes,
            self.covariance[rounds, rounds],
            self.means[..., rounds],
            self.probabilities,
        )

    def draw(self, packets: int, rng: np.random.Generator) -> FloatArray:
        """Plain draws, (rounds, packets)."""
        means = self.means[rng.choice(len(self.probabilities), packets, p=self.probabilities)]
        gains = np.zeros((len(self.covariance), packets))
        for process in range(self.processes):
            amplitude = self._root @ rng.standard_normal(gains.shape)
            if process < means.shape[1]:
                amplitude += means[:, process].T
            gains += amplitude**2
        return gains

    @property
    def dimensions(self) -> int:
        """The normals that a draw takes. Where there are several cases, the last picks one."""
        if not self._root.any():
            return 0
        return len(self._entries) + int(len(self.probabilities) > 1)

    def tilted(self, tilt: FloatArray) -> Tilted:
        """The gains under each row t of `tilt`, (k, rounds).

        Let L be a root of the covariance, and √(2t) L = U S Vᵀ. Under the tilt, a process has

            the root  L V (1 + S²)^(-1/2) Vᵀ,
            the mean  μ - L V S (1 + S²)^(-1) Uᵀ √(2t) μ,
            ln Z = -½ ln det(1 + S²) - ½ |(1 + S²)^(-1/2) Uᵀ √(2t) μ|².

        In the subscripts below, k is a tilt, c a case, p a process, and l and j are rounds.
        """
        weight = np.sqrt(2 * tilt)
        left, singular, right = np.linalg.svd(weight[:, :, None] * self._root)
        shrink = 1 / (1 + singular**2)
        axes = self._root @ right.transpose(0, 2, 1)
        root = (axes * np.sqrt(shrink)[:, None]) @ right
        process_covariance = root @ root.transpose(0, 2, 1)

        # These hold for processes without a mean.
        log_normaliser = self.processes / 2 * np.log(shrink).sum(axis=1)
        mean = self.processes * process_covariance.diagonal(axis1=1, axis2=2)
        covariance = 2 * self.processes * process_covariance**2

        means, probabilities = self.means[None], self.probabilities[None]
        if self.means.size:
            projected = (means * weight[:, None, None]) @ left[:, None]
            pull = (axes * (singular * shrink)[:, None]).transpose(0, 2, 1)
            means = means - projected @ pull[:, None]

            # Each case is weighed anew by its own Z.
            cost = (projected**2 * shrink[:, None, None]).sum(axis=(2, 3)) / 2
            probabilities, log_total = self._tilted_cases(cost)
            log_normaliser += log_total

            # The means add their power to the gains, and variance within and between the cases.
            power = (means**2).sum(axis=2)
            mean_power = np.einsum("kc,kcl->kl", probabilities, power)
            mean = mean + mean_power
            products = np.einsum("kc,kcpl,kcpj->klj", probabilities, means, means)
            covariance += 4 * process_covariance * products
            excess = power - mean_power[:, None]
            covariance += np.einsum("kc,kcl,kcj->klj", probabilities, excess, excess)

        def gains(normals: FloatArray, slots: IntArray) -> FloatArray:
            factor = self._standard(normals)
            amplitude = root[slots] @ factor.reshape(*factor.shape[:2], -1)
            amplitude = amplitude.reshape(factor.shape)
            if self.means.size:
                shift = _means_by_draw(means[slots], probabilities[slots], normals)
                amplitude[:, :, : self.means.shape[1]] += shift
            return np.asarray(np.einsum("slpn,slpn->lsn", amplitude, amplitude))

        return Tilted(log_normaliser, mean, covariance, gains)

    def along(self, direction: FloatArray) -> MomentsAlong:
        """The moments by the formulas of `tilted`, in which a multiple x of a tilt scales S by √x.

        U and V stay the same, so one decomposition serves all multiples. n counts those.
        """
        weight = np.sqrt(2 * direction)
        left, singular, right = np.linalg.svd(weight[:, :, None] * self._root)
        axes = right @ self._root.T
        # This is Uᵀ √(2t) μ at the multiple 1, as (k, 1, cases, with_mean, rounds).
        projected = ((self.means * weight[:, None, None]) @ left[:, None])[:, None]

        def moments(multiple: FloatArray) -> Moments:
            shrink = 1 / (1 + multiple[:, :, None] * singular[:, None] ** 2)
            process_variance = shrink @ axes**2
            log_normaliser = self.processes / 2 * np.log(shrink).sum(axis=2)
            mean = self.processes * process_variance
            variance = 2 * mean * process_variance
            if not self.means.size:
                return Moments(log_normaliser, mean, variance)

            shrunk = projected * (multiple[:, :, None] * shrink)[:, :, None, None]
            pull = shrunk.reshape(len(axes), -1, len(self._root)) @ (singular[:, :, None] * axes)
            power = ((self.means - pull.reshape(shrunk.shape)) ** 2).sum(axis=3)
            probabilities, log_total = self._tilted_cases((shrunk * projected).sum(axis=(3, 4)) / 2)
            mean_power = np.einsum("knc,kncl->knl", probabilities, power)
            excess = power - mean_power[:, :, None]
            variance += 4 * process_variance * mean_power
            variance += np.einsum("knc,kncl->knl", probabilities, excess**2)
            return Moments(log_normaliser + log_total, mean + mean_power, variance)

        return moments

    def _tilted_cases(self, cost: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The cases' probabilities times e^-cost, (..., cases): normalised, and ln of their sum."""
        if len(self.probabilities) == 1:
            return np.ones_like(cost), -cost[..., 0]
        cost = cost - np.log(self.probabilities)
        min_cost = cost.min(axis=-1, keepdims=True)
        weights = np.exp(min_cost - cost)
        total = weights.sum(axis=-1, keepdims=True)
        return weights / total, (np.log(total) - min_cost)[..., 0]

    @cached_property
    def _root(self) -> FloatArray:
        """A root L of the covariance, with the strongest eigenvector in its first column.

        Slow fading makes the covariance singular, which Cholesky would refuse. Each column's sign
        is fixed, so that the draws do not depend on the library's choice.
        """
        variance, axes = np.linalg.eigh(self.covariance)
        axes *= np.where(axes[-1] < 0, -1, 1)
        return np.asarray((axes * np.sqrt(np.maximum(variance, 0)))[:, ::-1])

    @cached_property
    def _entries(self) -> list[tuple[int, int]]:
        """The random entries (row, column) of `_standard`."""
        rounds = len(self.covariance)
        with_mean = self.means.shape[1]
        columns = min(self.processes, with_mean + rounds)
        return [(r, c) for r in range(rounds) for c in range(min(columns, with_mean + r + 1))]

    def _standard(self, normals: FloatArray) -> FloatArray:
        """White processes, (slots, rounds, columns, n).

        Those without a mean are rotated into a triangle (Bartlett), which has the same sums of
        squares. So a large m costs no more than a small one.
        """
        with_mean = self.means.shape[1]
        last_row, last_column = self._entries[-1]
        factor = np.zeros((normals.shape[1], last_row + 1, last_column + 1, normals.shape[2]))
        for (row, column), normal in zip(self._entries, normals, strict=False):
            if column == with_mean + row:
                normal = np.sqrt(2 * gamma_from_normal((self.processes - column) / 2, normal))
            factor[:, row, column] = normal
        return factor


def _means_by_draw(means: FloatArray, probabilities: FloatArray, normals: FloatArray) -> FloatArray:
    """Each draw's means, (slots, rounds, with_mean, n or 1). The last normal picks its case."""
    if probabilities.shape[1] == 1:
        return means.transpose(0, 3, 2, 1)
    from scipy.special import ndtr

    cumulative = probabilities.cumsum(axis=1)[:, :-1]
    uniforms = ndtr(normals[-1])
    picked = [
        means[slot, np.searchsorted(cumulative[slot], uniforms[slot])] for slot in range(len(means))
    ]
    return np.array(picked).transpose(0, 3, 2, 1)


def with_line_of_sight(correlation: FloatArray, m: float, k_factor: float) -> GaussianRounds:
    """Scatter of this amplitude correlation, and a line of sight of `k_factor` times its power."""
    processes = round(2 * m)
    with_a_mean = 1 if k_factor > 0 else 0
    steady = np.full((1, with_a_mean, len(correlation)), np.sqrt(k_factor / (1 + k_factor)))
    return GaussianRounds(processes, correlation / (processes * (1 + k_factor)), steady, np.ones(1))


def matrix_root(covariance: FloatArray) -> FloatArray:
    """The symmetric square root. Unlike Cholesky's, it exists for a singular matrix too."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.sqrt(np.maximum(variances, 0))) @ axes.T)
