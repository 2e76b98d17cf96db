"""A population of channels, and Metropolis moves that keep its law while they spread it out.

The law is the Gaussian of the amplitudes times a *likelihood*, such as the probability that the
packet fails. Moves come from a tilted Gaussian, so they are accepted with the probability

    min(1, exp(Σ t_k (P'_k - P_k)) · likelihood' / likelihood).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x16 import WIDTH, Singles, if_less, load, store
from harqopt.analytics.wideband.gaussian import TiltedGaussian, powers_of

# The step is adapted until this share of the moves is accepted. Shorter steps get nowhere, and
# longer ones are refused.
ACCEPTED_SHARE = 0.35
# Each draw's step is up to this factor longer or shorter, since draws differ in what suits them.
STEP_SPREAD = 2.0
# The logarithm of the step changes by this many times the excess of accepted moves.
_ADAPTATION_GAIN = 2.5


class Scores(NamedTuple):
    """What is known of each draw. Its likelihood is exp(`log_weight`) times `undecoded`.

    Attributes:
        log_weight: how well the draw fits the report, or 0 without one.
        undecoded: the probability that the packet fails, or 1 where that is not asked.
    """

    log_weight: FloatArray
    undecoded: FloatArray


Scorer: TypeAlias = Callable[[Singles], Scores]


@dataclass(frozen=True, eq=False)
class Population:
    """Equally weighted draws, and how to move them.

    Attributes:
        gaussian: the law of the moves.
        step: the typical β of a move.
        max_first_step: the most β for the first instant, which a report holds in place.
    """

    amplitudes: Singles
    scores: Scores
    gaussian: TiltedGaussian
    step: float = 0.7
    max_first_step: float = STEP_SPREAD

    def __len__(self) -> int:
        return int(self.amplitudes.shape[-1])

    def moved(self, score: Scorer, moves: int, rng: np.random.Generator) -> Self:
        """The population after some moves of each draw, with the tilt and the step adapted."""
        amplitudes, powers = self.amplitudes, powers_of(self.amplitudes)
        gaussian = self.gaussian.with_powers(powers.mean(axis=1, dtype=np.float64))
        scores, step = self.scores, self.step
        for _ in range(moves):
            spread = (STEP_SPREAD ** rng.uniform(-1, 1, len(self))).astype(np.float32)
            first_steps = np.minimum(spread * min(step, self.max_first_step), 1)
            tried, tried_powers = gaussian.move(
                amplitudes, first_steps, np.minimum(spread * step, 1), rng
            )
            tried_scores = score(tried)
            log_ratio = gaussian.tilt @ (tried_powers - powers)
            log_ratio += tried_scores.log_weight - scores.log_weight
            with np.errstate(divide="ignore"):
                log_ratio += np.log(tried_scores.undecoded / scores.undecoded)
            accepted = log_ratio > -rng.standard_exponential(len(self))

            _undo_refused(tried, amplitudes, accepted.astype(np.float32))
            amplitudes, powers = tried, np.where(accepted, tried_powers, powers)
            scores = Scores(*np.where(accepted, tried_scores, scores))
            step *= float(np.exp(_ADAPTATION_GAIN * (accepted.mean() - ACCEPTED_SHARE)))
            step = min(step, STEP_SPREAD)
        return replace(self, amplitudes=amplitudes, scores=scores, gaussian=gaussian, step=step)


def resampled(weights: FloatArray, size: int, rng: np.random.Generator) -> IntArray:
    """`size` positions, each as often as its weight says, to within one.

    >>> resampled(np.array([0.0, 3.0, 1.0]), 4, np.random.default_rng(0)).tolist()
    [1, 1, 1, 2]
    """
    summed = weights.cumsum()
    return summed.searchsorted((np.arange(size) + rng.random()) * (summed[-1] / size), "right")


@compiled
def _undo_refused(tried: Singles, before: Singles, accepted: Singles) -> None:
    """Put the amplitudes `before` back into the draws of `tried` whose `accepted` is 0."""
    draws = len(accepted)
    for row in range(0, tried.size, draws):
        for draw in range(0, draws, WIDTH):
            old, new = load(before, row + draw), load(tried, row + draw)
            store(tried, row + draw, if_less(load(accepted, draw), 0.5, old, new))
