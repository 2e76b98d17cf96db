"""The double integral behind some links' runs, over each round's SNR and the common factor."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray, IntArray
from harqopt._numba.long_work import kernels_pay
from harqopt.analytics.exact.contour import FEWEST_ROWS, LONGEST_SUM, PANEL, wave_panels

# Values of φ computed at once: with their waves, what fits a core's own cache.
PHI_AT_ONCE = 25_000


@dataclass(frozen=True, eq=False)
class Integrand:
    """All but the products and sums. Arrays by round hold each link's distinct rounds in a row.

    At a round's first `broad` nodes over T, φ is a matrix of densities times a matrix of waves.
    """

    densities: FloatArray  # (templates' rounds, t, γ)
    which: IntArray  # (rounds,): each one's densities
    phasor: ComplexArray  # (rounds, γ): the waves are weight · phasor^k
    weight: FloatArray
    widths: IntArray  # (rounds,): the nodes over γ that have a weight
    broad: IntArray
    heights: IntArray  # (rounds,): the nodes over T
    narrow: ComplexArray  # (nodes, N): φ at the others of those, round by round
    share: FloatArray  # (links, starts, lengths, t): each node's weight in each run

    def sums(self) -> ComplexArray:
        """Σ_t share · Π φ over the rounds of each run, in the shape (links, runs, N)."""
        (count, starts, lengths, height), terms = self.share.shape, self.narrow.shape[1]
        sums = np.ones((count, starts * lengths, terms), dtype=complex)
        distinct = len(self.which) // count
        short = max(height, self.widths.max()) <= LONGEST_SUM
        if distinct == starts == 1 and terms >= PANEL and short and kernels_pay():
            from harqopt.analytics.exact.kernels.equal_rounds import sum_powers

            arrays: dict[str, Any] = vars(self) | {"share": self.share.reshape(count, lengths, -1)}
            sum_powers(**arrays, sums=sums)
            return sums
        step = max(PHI_AT_ONCE // (distinct * height * terms), 1)
        for start in range(0, count, step):
            links = slice(start, start + step)
            phi = self._conditional(slice(start * distinct, links.stop * distinct))
            _average(phi.reshape(-1, distinct, *phi.shape[1:]), self.share[links], sums[links])
        return sums

    def _conditional(self, rounds: slice) -> ComplexArray:
        """φ in the shape (rounds, t, N); 1 at nodes that a round lacks."""
        broad, heights, terms = self.broad[rounds], self.heights[rounds], self.narrow.shape[1]
        phi = np.empty((len(broad), heights.max(initial=FEWEST_ROWS), terms), dtype=complex)
        height, width = broad.any() * broad.max(initial=FEWEST_ROWS), self.widths[rounds].max()
        phi[:, height:] = 1
        if height:
            waves = wave_panels(self.phasor[rounds, :width], self.weight[rounds, :width], terms)
            # Densities are real, so a real product serves, with half the operations.
            panels = phi[:, :height].view(float).reshape(len(phi), height, len(waves), -1)
            densities = self.densities[self.which[rounds], :height, :width]
            np.matmul(densities, waves.view(float), out=panels.transpose(2, 0, 1, 3))
        if len(self.narrow):
            first = (self.heights - self.broad)[: rounds.start].sum()
            at = narrow_nodes(broad, heights)
            phi[at] = self.narrow[first : first + len(at[0])]
        return phi


def narrow_nodes(broad: IntArray, heights: IntArray) -> tuple[IntArray, ...]:
    """The round and the node over T of each narrow density."""
    nodes = np.arange(heights.max())
    return ((nodes >= broad[:, None]) & (nodes < heights[:, None])).nonzero()


def _average(phi: ComplexArray, share: FloatArray, sums: ComplexArray) -> None:
    (_, distinct, height, _), (_, starts, lengths, _) = phi.shape, share.shape
    twice, parts = share[..., None, :height].repeat(FEWEST_ROWS, axis=-2), sums.view(float)
    for start in range(starts):
        product = phi[:, start % distinct]
        for index in range(lengths - start):
            if index:
                factor = phi[:, (start + index) % distinct]
                product = np.multiply(product, factor, out=product if index > 1 else None)
            parts[:, start * lengths + index] = (twice[:, start, index] @ product.view(float))[:, 0]
