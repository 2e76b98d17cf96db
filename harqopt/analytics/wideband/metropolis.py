"""A population of channels, and Metropolis moves that keep its law while they spread it out.

The law is the Gaussian of the amplitudes times a *likelihood*, such as the probability that the
packet fails. Moves come from a tilted Gaussian, so they are accepted with the probability

    min(1, exp(Σ t_k (P'_k - P_k)) · likelihood' / likelihood).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from harqopt._arrays import FloatArray, IntArray, Singles
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x16 import WIDTH, if_less, load, store
from harqopt.analytics.wideband.gaussian import TiltedGaussian, powers_of

# The step is adapted until this share of the moves is accepted. Shorter steps get nowhere, and
# longer ones are refused.
ACCEPTED_SHARE = 0.35
FIRST_STEP = 0.7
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

    A report holds the first instant in place, so that it allows only short moves. It then moves
    apart from what is new in the rounds.

    Attributes:
        powers: P_k of each draw, (instants, draws).
        gaussian: the law of the moves.
        step: the typical β of a move.
        report_step: that of the report's instant, or None if there is no report.
    """

    amplitudes: Singles
    powers: Singles
    scores: Scores
    gaussian: TiltedGaussian
    step: float = FIRST_STEP
    report_step: float | None = None

    def __len__(self) -> int:
        return int(self.amplitudes.shape[-1])

    @classmethod
    def of(
        cls,
        amplitudes: Singles,
        scores: Scores,
        gaussian: TiltedGaussian,
        report_step: float | None,
    ) -> Self:
        return cls(amplitudes, powers_of(amplitudes), scores, gaussian, report_step=report_step)

    def take(self, draws: IntArray) -> Self:
        """The population of some of its draws, which may repeat."""
        return replace(
            self,
            amplitudes=self.amplitudes.take(draws, axis=-1),
            powers=self.powers.take(draws, axis=-1),
            scores=Scores(*(values[draws] for values in self.scores)),
        )

    def followed_by(self, other: Self) -> Self:
        """These draws and then the other's, which are moved as these are."""
        return replace(
            self,
            amplitudes=np.concatenate([self.amplitudes, other.amplitudes], axis=-1),
            powers=np.concatenate([self.powers, other.powers], axis=-1),
            scores=Scores(*np.concatenate([self.scores, other.scores], axis=-1)),
        )

    def moved(self, score: Scorer, moves: int, rng: np.random.Generator) -> Self:
        """The population after some moves of each draw, with the tilt and the steps adapted."""
        gaussian = self.gaussian.with_powers(self.powers.mean(axis=1, dtype=np.float64))
        population = replace(self, gaussian=gaussian)
        step, report_step = self.step, self.report_step
        for _ in range(moves):
            if report_step is None:
                population, accepted = population._moved_once(score, step, step, rng)
                step = _adapted(step, accepted)
                continue
            population, accepted = population._moved_once(score, report_step, 0.0, rng)
            report_step = _adapted(report_step, accepted)
            if len(self.amplitudes) > 1:
                population, accepted = population._moved_once(score, 0.0, step, rng)
                step = _adapted(step, accepted)
        return replace(population, step=step, report_step=report_step)

    def _moved_once(
        self, score: Scorer, first_step: float, step: float, rng: np.random.Generator
    ) -> tuple[Self, float]:
        """The population after one move, and the share of its draws that accepted it."""
        spread = (STEP_SPREAD ** rng.uniform(-1, 1, len(self))).astype(np.float32)
        first_steps, steps = np.minimum(spread * first_step, 1), np.minimum(spread * step, 1)
        amplitudes, powers = self.gaussian.move(self.amplitudes, first_steps, steps, rng)
        scores = score(amplitudes)
        log_ratio = self.gaussian.tilt @ (powers - self.powers)
        log_ratio += scores.log_weight - self.scores.log_weight
        with np.errstate(divide="ignore"):
            log_ratio += np.log(scores.undecoded / self.scores.undecoded)
        accepted = log_ratio > -rng.standard_exponential(len(self))

        _undo_refused(amplitudes, self.amplitudes, accepted.astype(np.float32))
        moved = replace(
            self,
            amplitudes=amplitudes,
            powers=np.where(accepted, powers, self.powers),
            scores=Scores(*np.where(accepted, scores, self.scores)),
        )
        return moved, float(accepted.mean())


def _adapted(step: float, accepted_share: float) -> float:
    """The next step. At `STEP_SPREAD`, every move is a fresh draw."""
    return min(step * math.exp(_ADAPTATION_GAIN * (accepted_share - ACCEPTED_SHARE)), STEP_SPREAD)


def resampled(weights: FloatArray, size: int, rng: np.random.Generator) -> IntArray:
    """`size` positions, each as often as its weight says, to within one.

    >>> resampled(np.array([0.0, 3.0, 1.0]), 4, np.random.default_rng(0)).tolist()
    [1, 1, 1, 2]
    """
    summed = weights.cumsum()
    marks = (np.arange(size) + rng.random()) * (summed[-1] / size)
    return np.asarray(summed.searchsorted(marks, "right"))


@compiled
def _undo_refused(tried: Singles, before: Singles, accepted: Singles) -> None:
    """Put the amplitudes `before` back into the draws of `tried` whose `accepted` is 0."""
    draws = len(accepted)
    for row in range(0, tried.size, draws):
        for draw in range(0, draws, WIDTH):
            old, new = load(before, row + draw), load(tried, row + draw)
            store(tried, row + draw, if_less(load(accepted, draw), 0.5, old, new))
