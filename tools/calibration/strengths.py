"""The strength of each bit of a QAM symbol: its information, on the scale of `nr.features`."""

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.modems.nr.features import BEND, tabulated_snrs
from harqopt.analytics.nr_link import qam

NOISE = np.arange(-10, 10, 0.08)  # the nodes of the trapezoidal rule, in deviations
# Beyond this distance between points, errors lie outside the nodes, and the strength grows with
# an eighth of the distance squared, as a Gaussian tail's logarithm does.
WIDEST_SPACING = 11.0


def strength_table(order: int) -> FloatArray:
    """The strengths in the shape (levels, tabulated SNRs)."""
    spacing = qam.spacing(order) * np.sqrt(tabulated_snrs())
    near = spacing[spacing < WIDEST_SPACING]
    unknown = np.stack([equivocation(order, each) for each in near], axis=1)
    # Solve 1 - unknown = (1 - z) (1 + BEND z) for z.
    z = 2 * unknown / (1 - BEND + np.sqrt((1 - BEND) ** 2 + 4 * BEND * unknown))
    strength = np.maximum.accumulate(np.maximum(-np.log(z), 0), axis=1)
    strength[:, 0] = 0
    beyond = strength[:, -1:] + (spacing[len(near) :] ** 2 - near[-1] ** 2) / 8
    return np.concatenate([strength, beyond], axis=1)


def equivocation(order: int, spacing: float) -> FloatArray:
    """What each level's bit leaves unknown, in bit, with points so many deviations apart."""
    labels = qam.labels(max(order // 2, 1)).astype(float)
    points = spacing * np.arange(labels.shape[1])
    heard = points[:, None] + NOISE
    likelihood = np.exp(-0.5 * (heard[..., None] - points) ** 2)
    ones, zeros = likelihood @ labels.T, likelihood @ (1 - labels.T)
    is_one = labels.T[:, None] == 1
    odds = np.where(is_one, zeros, ones) / np.where(is_one, ones, zeros)
    weight = np.exp(-0.5 * NOISE**2)
    return np.asarray(weight @ np.log1p(odds).mean(axis=0) / (weight.sum() * np.log(2)))
