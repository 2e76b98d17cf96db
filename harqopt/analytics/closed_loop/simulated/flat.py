"""The fading of a simulated channel that has one SNR a round."""

import math
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.simulated.amplitudes import (
    ConstantRho,
    Correlation,
    places_by_report,
)
from harqopt.analytics.closed_loop.simulated.heard import Heard
from harqopt.analytics.closed_loop.simulated.levels import Levels
from harqopt.analytics.closed_loop.simulated.schedule import Block
from harqopt.analytics.fading.jakes import has_jakes_form

# The fading jumps between blocks, which a rule that learns may notice. Blocks of this many packets
# make that rare, and still fit in the cache.
BLOCK_PACKETS = 2**14
# A block has at most this many rounds in all. In very fast fading, each takes about 3 KB.
_BLOCK_ROUNDS = 2**17


def most_block_packets(rounds: int) -> int:
    """The packets of a block, which are fewer if each has very many rounds.

    >>> most_block_packets(4), most_block_packets(16)
    (16384, 8192)
    """
    return min(BLOCK_PACKETS, _BLOCK_ROUNDS // rounds)


@dataclass(frozen=True)
class FlatFading:
    """Nakagami fading, in which a gain is the mean square of 2m real Gaussian processes.

    Attributes:
        m: the order, or inf for no fading. In motion it is a multiple of ½.
        k_factor: a steady line of sight over the scattered power, which needs m = 1.
    """

    m: float = 1.0
    k_factor: float = 0.0

    @property
    def fades(self) -> bool:
        return math.isfinite(self.m)

    def block_packets(self, rounds: int) -> int:
        return most_block_packets(rounds)

    def hear(
        self,
        block: Block,
        correlation: Correlation,
        levels: Levels,
        link: PacketLink,
        decode_draw: FloatArray,
        rng: np.random.Generator,
    ) -> Heard:
        if not self.fades:
            return Heard(levels.of_rounds, levels.of_reports)
        if isinstance(correlation, ConstantRho) and not self.k_factor:
            report, of_rounds, of_reports = places_by_report(block)
            common = rng.standard_gamma(self.m, len(of_reports))
            gain = self._given_common(common[report], math.sqrt(correlation.rho), rng)
        elif has_jakes_form(self.m):
            values, of_rounds, of_reports, _ = correlation.draw(block, math.ceil(self.m), rng)
            parts = values.reshape(-1, values.shape[-1])[: round(2 * self.m)]
            parts[0] += math.sqrt(self.k_factor)
            gain = np.square(parts).sum(axis=0, dtype=float) / (self.m * (1 + self.k_factor))
        else:
            raise ValueError(f"in motion m must be a multiple of 0.5, not {self.m:g}")
        return Heard(levels.of_rounds * gain[of_rounds], levels.of_reports * gain[of_reports])

    def _given_common(
        self, common: FloatArray, shared: float, rng: np.random.Generator
    ) -> FloatArray:
        """A gain for each common factor T, as `fading.nakagami` defines it for λ² = `shared`."""
        if shared == 1:
            return common / self.m
        centre = 2 * shared / (1 - shared) * common
        return (1 - shared) / (2 * self.m) * rng.noncentral_chisquare(2 * self.m, centre)
