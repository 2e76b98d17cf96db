"""The ways in which a code block fails, and the network that gives them for a transport.

Each *mode* has a margin: a sum of the features of `features`, with weights that are never
negative, less a constant. The waterfall's modes are joined by a soft minimum a, and the odds of
failure are

    exp(-a - curvature * max(a, 0)**2) + the sum of exp(-margin) over the floor's modes.

The square makes the waterfall's tail Gaussian. The weights depend on the transport and the round,
but not on the draw, so the odds fall whenever an SNR rises.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from harqopt._numba.f32x16 import Singles
from harqopt.analytics.modems.nr.features import CORE, FEATURES, LOG_STRONGEST, LOG_WEAKEST, WEAKEST

WATERFALL_MODES, FLOOR_MODES = 10, 2
# This must be a multiple of 4, since the kernel sums four modes at once.
MODES = WATERFALL_MODES + FLOOR_MODES

# The network's outputs for each mode are the weights, then these. The first mode's last output is
# the softness of the minimum, and the second's the curvature.
CONSTANT, STEEPNESS, SHAPE = FEATURES, FEATURES + 1, FEATURES + 2
OUTPUTS = FEATURES + 3

# Units in which the network's outputs are of the order of 1. They only help the fit to converge.
UNITS = np.full(FEATURES, 0.5, np.float32)
UNITS[[CORE, WEAKEST, LOG_WEAKEST, LOG_STRONGEST]] = 0.1, 0.05, 0.02, 0.02
CONSTANT_UNIT = 0.5
CURVATURE_UNIT = np.float32(0.02)
# A block with a bit in doubt fails, and a block with none does not. So the odds fall at least as
# the weakest bits' z does, whatever was fitted: the model has no floor at a high SNR.
MIN_WEIGHTS = np.zeros(FEATURES, np.float32)
MIN_WEIGHTS[WEAKEST] = 0.5


class Network(NamedTuple):
    """Two hidden layers from traits to modes. Each matrix has its biases in its last row."""

    first: Singles
    second: Singles
    last: Singles

    def layers(self, traits: Singles) -> tuple[Singles, Singles, Singles]:
        """The hidden layers, and the outputs in the shape (rows of traits, MODES, OUTPUTS)."""
        first = np.tanh(traits @ self.first[:-1] + self.first[-1])
        second = np.tanh(first @ self.second[:-1] + self.second[-1])
        outputs = second @ self.last[:-1] + self.last[-1]
        return first, second, outputs.reshape(len(traits), MODES, OUTPUTS)


class Modes(NamedTuple):
    """The modes for each row of traits, which is the first axis."""

    weights: Singles  # (rows, MODES, FEATURES)
    constants: Singles  # (rows, MODES)
    softness: Singles
    curvature: Singles

    @classmethod
    def of(cls, outputs: Singles, traits: Singles) -> Modes:
        """Read the network's outputs."""
        scale = steepness(outputs, traits)
        weights = scale[..., None] * UNITS * np.log1p(np.exp(outputs[..., :FEATURES]))
        return cls(
            weights=weights + MIN_WEIGHTS,
            constants=scale * CONSTANT_UNIT * outputs[..., CONSTANT],
            softness=np.exp(outputs[:, 0, SHAPE] + traits[:, 0]),
            curvature=CURVATURE_UNIT * np.exp(outputs[:, 1, SHAPE]),
        )


def steepness(outputs: Singles, traits: Singles) -> Singles:
    """Each mode's scale. On the waterfall it grows as the root of the block's size does."""
    root_size = np.where(np.arange(MODES) < WATERFALL_MODES, traits[:, :1] + 4, np.float32(2.5))
    return np.asarray(np.exp(0.5 * outputs[..., STEEPNESS] + root_size))
