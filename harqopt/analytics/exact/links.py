"""Links as the evaluator sees them, and the transforms of their runs of rounds."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, ComplexArray, FloatArray, IntArray
from harqopt.analytics.exact.contour import Contour

# The log of a moment that does not exist: far too large to be chosen, yet safe to add.
NO_MOMENT = 1e100


@dataclass(frozen=True)
class LinkBatch:
    """A batch of links. Given T = t, round l has the SNR |√(gain_l · t) + √noise_l · Z|².

    In the model's symbols, noise is θ and gain is θc; both stay finite at λ = 1. A link's runs
    start at its first round, or at every round where `every_start` is set.
    """

    m: FloatArray  # (n,)
    noise: FloatArray  # (n, rounds)
    gain: FloatArray  # (n, rounds)
    every_start: BoolArray  # (n,)

    def take(self, rows: IntArray) -> "LinkBatch":
        return LinkBatch(self.m[rows], self.noise[rows], self.gain[rows], self.every_start[rows])


class Runs(NamedTuple):
    """α(s_k) = exp(log_moment) · spectrum of each run; run start · rounds + length - 1."""

    spectrum: ComplexArray  # (links, runs, N), 1 at k = 0
    log_moment: FloatArray  # (links, runs)


def chase_runs(links: LinkBatch, contours: list[Contour]) -> Iterator[tuple[IntArray, Runs]]:
    """Transforms of Σ γ_l, link by link; on one contour for all links, or one for each.

    det(I + sFE)^-m in closed form: the product of (1 + sθ_l)^-m over the run, and
    (1 + Σ s·θ_l c_l / (1 + sθ_l))^-m.
    """
    for row, contour in zip(range(len(links.m)), cycle(contours)):
        s = contour.orders / contour.period
        own = 1 + links.noise[row, :, None] * s
        past_pole = own[:, 0].real <= 0
        own[past_pole] = 1
        log_own, shared = np.log(own), links.gain[row, :, None] * s / own
        logs = np.zeros((len(own) if links.every_start[row] else 1, *own.shape), dtype=complex)
        for start, run in enumerate(logs):
            common = 1 + np.cumsum(shared[start:], axis=0)
            missing = np.logical_or.accumulate(past_pole[start:]) | (common[:, 0].real <= 0)
            common[missing] = 1
            used = run[: len(common)]
            used[:] = -links.m[row] * (np.cumsum(log_own[start:], axis=0) + np.log(common))
            used[missing] = NO_MOMENT
        flat = logs.reshape(1, -1, contour.terms)
        yield np.array([row]), Runs(np.exp(flat - flat[..., :1]), flat[..., 0].real)
