"""The proposal of the importance sampler: a mixture of tilts, which adapts to the failures drawn.

A packet can fail in several ways: all its rounds fade, or a few fade deeply, or those fade that
carry the systematic bits. Each way gets a tilt t_k, as `fading.law` defines it, and a share a_k of
the draws. A draw with the gains g has the weight

    w = 1 / Σ_k a_k exp(-t_k·g) / Z(t_k),

which is the true density over that of the whole mixture. So the estimate is unbiased however good
or bad the tilts are. `first_mixture` finds the tilts to start from.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.fading.law import Tilted
from harqopt.analytics.sampling.path import Path
from harqopt.analytics.sampling.points import SLOTS

# An outage below this gets ever less of the effort. It lies under the lowest target.
MIN_RESOLVED = 1e-13
# An adapted mixture keeps this part of its first shares, so that no way of failing is forgotten.
KEPT_SHARE = 0.3
# A tilt's present mean counts as this many draws when the tilt is moved. More make it move slower.
PRIOR_DRAWS = 4.0
# Moving the tilts takes this many Newton steps.
NEWTON_STEPS = 2
# It takes this many more if some tilts are new, since those start far from where they belong.
STEPS_FOR_NEW_TILTS = 2
# In a sample of several blocks, a draw with this share of the variance gets a tilt of its own.
HEAVY_SHARE = 0.003
# One adaptation adds at most this many tilts.
MAX_NEW_TILTS = 24
# A mixture holds at most this many tilts, since each draw is weighed by all of them.
MAX_TILTS = 128
# A weight below this counts as 0. It is also added to sums of weights that are divided by.
_TINY_WEIGHT = 1e-100
# This keeps a quotient finite where a mean gain, or its response to the tilt, is 0.
_TINY_GAIN = 1e-200


@dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture of k tilts of one path.

    Attributes:
        tilt: in the shape (k, rounds). The first is 0, which bounds every weight.
        share: of the draws that each tilt should get, (k,).
        first_share: what that was before any adaptation.
        blocks: how many blocks the sample comes in.
    """

    path: Path
    tilt: FloatArray
    share: FloatArray
    first_share: FloatArray
    blocks: int = 1

    @cached_property
    def tilted(self) -> Tilted:
        """The law of the gains under each tilt."""
        return self.path.tilted(self.tilt)

    @cached_property
    def _slot_counts(self) -> IntArray:
        """The slots of each tilt in all the blocks together, (k,).

        Every tilt has one, and the untilted law one in each block. The rest go by the shares.
        """
        spare = (SLOTS - 1) * self.blocks - len(self.share) + 1
        cumulative = np.rint(self.share.cumsum() / self.share.sum() * spare)
        counts = 1 + np.diff(cumulative, prepend=0).astype(np.int64)
        counts[0] += self.blocks - 1
        return np.asarray(counts)

    def draw(self, normals: FloatArray, block: int = 0) -> tuple[FloatArray, FloatArray]:
        """One block's gains (rounds, draws), and the terms (k, draws) whose sum is 1 / w."""
        tilt_of_slot = np.repeat(np.arange(len(self.tilt)), self._slot_counts)[block :: self.blocks]
        gains = self.tilted.gains(normals, tilt_of_slot).reshape(self.path.rounds, -1)
        return gains, self._density_ratios(gains)

    def adapted(self, gains: FloatArray, contribution: FloatArray, blocks: int) -> "Mixture":
        """The mixture after one step of expectation maximisation on some failures.

        Each failure is shared out among the tilts by how likely they were to draw it. A tilt then
        moves so that its mean gain is that of its failures. A failure counts by the square of its
        contribution, which is its part in the variance.

        Args:
            gains: those of the failures, (rounds, draws).
            contribution: each one's part in the estimates, in descending order.
            blocks: how many blocks the next sample comes in.
        """
        if not contribution[0] > _TINY_WEIGHT:
            return replace(self, blocks=blocks)
        ratios = self._density_ratios(gains)
        variance = (contribution / contribution[0]) ** 2
        responsibility = ratios * (variance / ratios.sum(axis=0))
        responsibility[responsibility < _TINY_WEIGHT] = 0
        total = responsibility.sum(axis=1) + _TINY_WEIGHT
        effective_draws = (total**2 / ((responsibility**2).sum(axis=1) + _TINY_WEIGHT))[:, None]
        wanted_mean = effective_draws * (responsibility @ gains.T) / total[:, None]
        wanted_mean += PRIOR_DRAWS * self.tilted.mean
        wanted_mean /= effective_draws + PRIOR_DRAWS

        # The heaviest failures get tilts of their own, which start from the likeliest old ones.
        max_new = min(MAX_NEW_TILTS, MAX_TILTS - len(self.tilt)) if blocks > 1 else 0
        heavy = np.flatnonzero(variance[:max_new] > HEAVY_SHARE * variance.sum())
        tilt = np.vstack([self.tilt, self.tilt[ratios[:, heavy].argmax(axis=0)]])
        wanted_mean = np.vstack([wanted_mean, gains.T[heavy]])

        if len(heavy):
            tilted, steps = self.path.tilted(tilt), NEWTON_STEPS + STEPS_FOR_NEW_TILTS
        else:
            tilted, steps = self.tilted, NEWTON_STEPS
        tilt = _newton_step(tilt, tilted, wanted_mean)
        for _ in range(steps - 1):
            tilt = _newton_step(tilt, self.path.tilted(tilt), wanted_mean)
        tilt[0] = 0

        first = np.r_[self.first_share, np.full(len(heavy), 1 / len(tilt))]
        learnt = np.r_[np.sqrt(self._slot_counts * total), np.zeros(len(heavy))]
        share = (1 - KEPT_SHARE) * learnt / learnt.sum() + KEPT_SHARE * first / first.sum()
        return Mixture(self.path, tilt, share, first / first.sum(), blocks)

    def _density_ratios(self, gains: FloatArray) -> FloatArray:
        """The terms a_k exp(-t_k·g) / Z(t_k), in the shape (k, draws)."""
        logs = self.tilt @ gains
        offset = np.log(self._slot_counts / (SLOTS * self.blocks)) - self.tilted.log_normaliser
        np.subtract(offset[:, None], logs, out=logs)
        # The exponential is slow where it underflows. A weight below e^-600 is as good as 0.
        return np.asarray(np.exp(logs.clip(-100, 600, out=logs), out=logs))


def _newton_step(tilt: FloatArray, tilted: Tilted, wanted_mean: FloatArray) -> FloatArray:
    """Tilts whose mean gains are nearer to the wanted ones. All arrays are (k, rounds).

    The slope of the mean along the tilt is minus the covariance. The step is Newton's on 1 / mean,
    which is nearly linear in the tilt, with each row of the covariance lumped into one number.
    """
    mean = tilted.mean + _TINY_GAIN
    response = np.einsum("klj,kj->kl", np.abs(tilted.covariance), 1 / mean)
    # One step aims to change a mean by at most a factor of 4, either way.
    relative_change = np.clip(mean / (wanted_mean + _TINY_GAIN) - 1, -0.75, 3)
    step = np.divide(
        relative_change, response, out=np.zeros_like(mean), where=response > _TINY_GAIN
    )
    return np.asarray(np.maximum(tilt + step, 0))
