"""Links as the evaluator sees them, and the transforms of their runs of rounds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, ComplexArray, FloatArray, IntArray
from harqopt.analytics.exact.contour import Contour

# The log of a moment that does not exist: far too large to be chosen, yet safe to add.
NO_MOMENT = 1e100
# Values of transforms computed at once: what fits a core's own cache.
VALUES_AT_ONCE = 20_000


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
    """Transforms of Σ γ_l, a few links at a time. There is one contour for all, or one for each.

    det(I + sFE)^-m in closed form: the product of (1 + sθ_l)^-m over the run, and
    (1 + Σ s·θ_l c_l / (1 + sθ_l))^-m.
    """
    orders = np.array([contour.orders / contour.period for contour in contours])
    rounds, terms = links.noise.shape[1], orders.shape[1]
    for kind, starts in ((~links.every_start, 1), (links.every_start, rounds)):
        alike, step = kind.nonzero()[0], max(VALUES_AT_ONCE // (starts * rounds * terms), 1)
        for first in range(0, len(alike), step):
            rows = alike[first : first + step]
            logs = _chase_logs(links.take(rows), orders[rows % len(orders), None], starts)
            yield rows, Runs(np.exp(logs - logs[..., :1]), logs[..., 0].real)


def _chase_logs(links: LinkBatch, s: ComplexArray, starts: int) -> ComplexArray:
    """ln α at s (links, 1, N), in the shape (links, runs, N)."""
    own = 1 + links.noise[..., None] * s
    past_pole = own[..., 0].real <= 0
    own[past_pole] = 1
    log_own, shared = np.log(own), links.gain[..., None] * s / own
    logs = np.zeros((len(own), starts, *own.shape[1:]), dtype=complex)
    for start in range(starts):
        common = 1 + np.cumsum(shared[:, start:], axis=1)
        missing = np.logical_or.accumulate(past_pole[:, start:], axis=1)
        missing |= common[..., 0].real <= 0
        common[missing] = 1
        used = logs[:, start, : common.shape[1]]
        used[:] = -links.m[:, None, None] * (np.cumsum(log_own[:, start:], axis=1) + np.log(common))
        used[missing] = NO_MOMENT
    return logs.reshape(len(own), -1, own.shape[2])
