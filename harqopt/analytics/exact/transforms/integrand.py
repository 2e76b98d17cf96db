"""The double integral behind some links' runs, over each round's SNR and the common factor.

For each sample k, with t the nodes over T and j the nodes over γ,

    φ_l[t, k] = Σ_j density_l[t, j] · weight_l[j] · phasor_l[j]^k,
    sum[run, k] = Σ_t share[run, t] · Π_l φ_l[t, k],

where l goes over the rounds of the run. `information` prepares the arrays. For long work on links
of equal rounds, `kernels.equal_rounds` takes the place of the NumPy steps.
"""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray, IntArray
from harqopt._numba.long_work import kernels_pay
from harqopt.analytics.exact.contour import MAX_SUM_LENGTH, MIN_PRODUCT_ROWS, PANEL, wave_panels

# This many values of φ are computed at once, so that they and their waves fit a core's own cache.
PHI_AT_ONCE = 25_000


@dataclass(frozen=True, eq=False)
class Integrand:
    """The arrays of the integral. Those by round list each link's distinct rounds in turn.

    At a round's first `broad_counts` nodes over T, φ is a matrix of densities times a matrix of
    waves. At its other nodes the density is narrow, and φ is given in `narrow`.
    """

    densities: FloatArray  # (templates' rounds, t, γ)
    which: IntArray  # (rounds,): which densities each round has
    phasor: ComplexArray  # (rounds, γ): the waves are weight · phasor^k
    weight: FloatArray  # (rounds, γ)
    snr_counts: IntArray  # (rounds,): how many nodes over γ have a weight
    broad_counts: IntArray  # (rounds,): how many nodes over T have a broad density
    t_counts: IntArray  # (rounds,): how many nodes over T there are
    narrow: ComplexArray  # (narrow nodes, N): round by round
    share: FloatArray  # (links, starts, lengths, t): each node's weight in each run

    def sums(self) -> ComplexArray:
        """Σ_t share · Π φ over the rounds of each run, in the shape (links, runs, N)."""
        count, starts, lengths, t_count = self.share.shape
        samples = self.narrow.shape[1]
        sums = np.ones((count, starts * lengths, samples), dtype=complex)
        distinct = len(self.which) // count
        equal_rounds = distinct == starts == 1
        short_sums = max(t_count, self.snr_counts.max()) <= MAX_SUM_LENGTH
        if equal_rounds and samples >= PANEL and short_sums and kernels_pay():
            from harqopt.analytics.exact.kernels.equal_rounds import sum_powers

            sum_powers(
                self.densities,
                self.which,
                self.phasor,
                self.weight,
                self.snr_counts,
                self.broad_counts,
                self.t_counts,
                self.narrow,
                self.share.reshape(count, lengths, -1),
                sums,
            )
            return sums
        step = max(PHI_AT_ONCE // (distinct * t_count * samples), 1)
        for start in range(0, count, step):
            links = slice(start, start + step)
            phi = self._conditional(slice(start * distinct, links.stop * distinct))
            _average(phi.reshape(-1, distinct, *phi.shape[1:]), self.share[links], sums[links])
        return sums

    def _conditional(self, rounds: slice) -> ComplexArray:
        """φ in the shape (rounds, t, N); 1 at nodes that a round lacks."""
        broad_counts = self.broad_counts[rounds]
        t_counts = self.t_counts[rounds]
        samples = self.narrow.shape[1]
        t_count = t_counts.max(initial=MIN_PRODUCT_ROWS)
        broad_count = broad_counts.max(initial=MIN_PRODUCT_ROWS) if broad_counts.any() else 0
        phi = np.empty((len(t_counts), t_count, samples), dtype=complex)
        phi[:, broad_count:] = 1
        if broad_count:
            snr_count = self.snr_counts[rounds].max()
            used = rounds, slice(snr_count)
            waves = wave_panels(self.phasor[used], self.weight[used], samples)
            # Densities are real, so a real product serves, with half the operations.
            panels = phi[:, :broad_count].view(float).reshape(len(phi), broad_count, len(waves), -1)
            densities = self.densities[self.which[rounds], :broad_count, :snr_count]
            np.matmul(densities, waves.view(float), out=panels.transpose(2, 0, 1, 3))
        if len(self.narrow):
            first = (self.t_counts - self.broad_counts)[: rounds.start].sum()
            at = narrow_nodes(broad_counts, t_counts)
            phi[at] = self.narrow[first : first + len(at[0])]
        return phi


def narrow_nodes(broad_counts: IntArray, t_counts: IntArray) -> tuple[IntArray, ...]:
    """The round and the node over T of each narrow density."""
    nodes = np.arange(t_counts.max())
    return ((nodes >= broad_counts[:, None]) & (nodes < t_counts[:, None])).nonzero()


def _average(phi: ComplexArray, share: FloatArray, sums: ComplexArray) -> None:
    """Write Σ_t share · Π φ into `sums`, from φ in the shape (links, distinct rounds, t, N)."""
    _, distinct, t_count, _ = phi.shape
    _, starts, lengths, _ = share.shape
    # The shares are repeated to make a matrix of `MIN_PRODUCT_ROWS` rows. Only one row is used.
    repeated = share[..., None, :t_count].repeat(MIN_PRODUCT_ROWS, axis=-2)
    parts = sums.view(float)
    for start in range(starts):
        product = phi[:, start % distinct]
        for index in range(lengths - start):
            factor = phi[:, (start + index) % distinct]
            if index == 1:
                # The first product needs an array of its own, or it would overwrite φ.
                product = product * factor
            elif index > 1:
                product *= factor
            average = repeated[:, start, index] @ product.view(float)
            parts[:, start * lengths + index] = average[:, 0]
