"""The global optimum of one scenario: scan every rate, then zoom in on every candidate."""

import math
from dataclasses import dataclass

import numpy as np

from tools.accuracy.reference.protocol import Reference, throughput

# (from this ln R, the step in ln R). No distribution is narrower than a step: 16 rounds at
# m = 50 spread by 0.25% at 60 dB and by 3.5% at low SNR, and further down all are power laws.
SCAN = ((-150.0, 0.5), (-20.0, 0.02), (0.0, 0.006), (2.5, 0.002))
# Each zoom is eight times closer, so these leave the rate with about nine digits.
ZOOMS = 9
MAX_CANDIDATES = 12


@dataclass(frozen=True)
class Bounds:
    """The upper limits on a choice of rate."""

    outage: float
    first_outage: float = math.inf
    mean_rounds: float = math.inf
    rate: float = math.inf

    def load(self, rate: np.ndarray, outage: np.ndarray) -> np.ndarray:
        """The largest ratio of a quantity to its limit: feasible up to 1."""
        ratios = (
            outage[..., -1] / self.outage,
            outage[..., 0] / self.first_outage,
            (1 + outage[..., :-1].sum(axis=-1)) / self.mean_rounds,
            rate / self.rate,
        )
        return np.max(ratios, axis=0)


def best(reference: Reference, bounds: Bounds) -> tuple[float, float]:
    """The feasible rate with the most LTAT, and that LTAT."""

    def merit(log_rate: np.ndarray) -> np.ndarray:
        """LTAT where feasible. Elsewhere it is negative, and rises toward a feasible stretch."""
        rate = np.exp(log_rate)
        outage = reference.outage(rate)
        load = bounds.load(rate, outage)
        return np.where(load <= 1, throughput(rate, outage), -load)

    starts, steps = zip(*SCAN, strict=True)
    grid = np.concatenate(list(map(np.arange, starts, (*starts[1:], 7.0), steps)))
    grid = grid[grid < math.log(reference.highest_rate()) + 0.1]
    # LTAT is below R, so no rate under an LTAT that has been reached can win.
    reached = merit(grid[::16]).max()
    grid = grid[max(np.searchsorted(np.exp(grid), reached) - 2, 0) :]
    values = merit(grid)
    peaks = 1 + np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] > values[2:]))
    peaks = peaks[np.argsort(-values[peaks])]
    # A near miss may hide a feasible stretch that is narrower than the scan's step.
    kinds = peaks[values[peaks] > 0], peaks[(values[peaks] < 0) & (values[peaks] > -2)]
    peaks = np.concatenate([kind[:MAX_CANDIDATES] for kind in kinds])
    centre, half = grid[peaks], np.diff(grid)[peaks - 1]
    for _ in range(ZOOMS):
        points = centre[:, None] + half[:, None] * np.linspace(-1, 1, 17)
        values = merit(points)
        centre, half = points[np.arange(len(points)), values.argmax(axis=1)], half / 8
    return math.exp(centre[values.max(axis=1).argmax()]), float(values.max())
