"""Links in the evaluator's parameters, and the transforms of their runs under Chase combining.

`chase_runs` here and `transforms.information.information_runs` both turn a `LinkBatch` into
`Runs`. `transforms.spectra.Transforms` calls the one that fits the channel's combining.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, ComplexArray, FloatArray, IntArray
from harqopt.analytics.exact.contour import Contour

# This stands for the log of an infinite moment. It is too large to be chosen, yet safe to add.
NO_MOMENT = 1e100
# This many values of transforms are computed at once, so that they fit a core's own cache.
VALUES_AT_ONCE = 20_000


@dataclass(frozen=True)
class LinkBatch:
    """A batch of n links. Given T = t, round l has the SNR |√(gain_l · t) + √noise_l · Z|².

    In the model's symbols, `noise` is θ and `gain` is θc. Unlike c, both stay finite at λ = 1.

    A link's runs start at its first round. Where `every_start` is set they start at later rounds
    too: a relay can take over in any round, which matters if its link's rounds differ.
    """

    m: FloatArray  # (n,)
    noise: FloatArray  # (n, rounds)
    gain: FloatArray  # (n, rounds)
    every_start: BoolArray  # (n,)

    def take(self, rows: IntArray) -> "LinkBatch":
        return LinkBatch(self.m[rows], self.noise[rows], self.gain[rows], self.every_start[rows])


class Runs(NamedTuple):
    """The transforms of some links' runs: α(s_k) = exp(log_moment) · spectrum.

    The run of `length` rounds from the round `start` has the index start · rounds + length - 1.
    """

    spectrum: ComplexArray  # (links, runs, N), 1 at k = 0
    log_moment: FloatArray  # (links, runs)


def chase_runs(links: LinkBatch, contours: list[Contour]) -> Iterator[tuple[IntArray, Runs]]:
    """The transforms of Σ γ_l over the links' runs, which have the closed form

        α(s) = det(I + sFE)^-m = [Π_l (1 + sθ_l) · (1 + Σ_l sθ_l c_l / (1 + sθ_l))]^-m.

    Args:
        links: n links.
        contours: one for all links, or one for each, with equal numbers of samples.

    Yields:
        The indices of a few links, and their runs.
    """
    s = np.array([contour.orders / contour.period for contour in contours])
    rounds, samples = links.noise.shape[1], s.shape[1]
    # Links whose runs start at the first round alone are done apart from those with every start.
    for selected, starts in ((~links.every_start, 1), (links.every_start, rounds)):
        group = selected.nonzero()[0]
        step = max(VALUES_AT_ONCE // (starts * rounds * samples), 1)
        for first in range(0, len(group), step):
            rows = group[first : first + step]
            # The remainder picks each link's own contour, or the only one.
            logs = _chase_logs(links.take(rows), s[rows % len(s), None], starts)
            yield rows, Runs(np.exp(logs - logs[..., :1]), logs[..., 0].real)


def _chase_logs(links: LinkBatch, s: ComplexArray, starts: int) -> ComplexArray:
    """ln α at s (links, 1, N), in the shape (links, runs, N).

    A negative tilt can lie beyond a pole of α, where the moment is infinite. Such a run gets
    `NO_MOMENT`, and its factors are set to 1 meanwhile, so that their logarithms exist.
    """
    # This is the factor 1 + sθ_l of each round, (links, rounds, N).
    round_factor = 1 + links.noise[..., None] * s
    past_pole = round_factor[..., 0].real <= 0
    round_factor[past_pole] = 1
    log_round_factor = np.log(round_factor)
    summands = links.gain[..., None] * s / round_factor
    logs = np.zeros((len(round_factor), starts, *round_factor.shape[1:]), dtype=complex)
    for start in range(starts):
        # This is the factor 1 + Σ_l sθ_l c_l / (1 + sθ_l) of each run from `start`.
        run_factor = 1 + np.cumsum(summands[:, start:], axis=1)
        infinite = np.logical_or.accumulate(past_pole[:, start:], axis=1)
        infinite |= run_factor[..., 0].real <= 0
        run_factor[infinite] = 1
        log_determinant = np.cumsum(log_round_factor[:, start:], axis=1) + np.log(run_factor)
        from_start = logs[:, start, : run_factor.shape[1]]
        from_start[:] = -links.m[:, None, None] * log_determinant
        from_start[infinite] = NO_MOMENT
    return logs.reshape(len(round_factor), -1, round_factor.shape[2])
