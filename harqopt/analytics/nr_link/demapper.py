"""The kernel that sends code bits through noise, and adds what was heard to the soft buffer.

Soft values are odds, P(wrong) / P(right) = exp(-LLR), so adding LLRs multiplies them.
"""

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import IntArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x16 import (
    WIDTH,
    Singles,
    broadcast,
    exp,
    fma,
    gather,
    if_less,
    load,
    store,
)

# Odds are held above this, at twice the LLR that the decoder clips to, so that none underflows.
MIN_ODDS = 1e-18


@compiled
def receive(
    odds: Singles,
    blocks: IntArray,
    spacing: Singles,
    positions: IntArray,
    labels: Singles,
    points: NDArray[np.uint8],
    noise: Singles,
) -> None:
    """Multiply the exact odds of one round's bits into the soft buffers.

    Args:
        odds: The soft buffer of each code block, over its code word.
        blocks: The rows of `odds` that are sent.
        spacing: The distance between points in deviations of the noise, in the shape of `points`.
            If all axes have the same, one vector of lanes for each block is enough.
        positions: The bit of the code word on each level of each axis, (levels, axes).
        labels: The bits of each point, (levels, points).
        points: The point that each axis carries, (blocks, axes padded to whole lanes).
        noise: Standard normal, in the same shape.
    """
    levels, axes = positions.shape
    size = labels.shape[1]
    sent = np.empty(WIDTH, np.float32)
    heard = np.empty(WIDTH, np.float32)
    likelihoods = np.empty(size * WIDTH, np.float32)
    for row in range(len(blocks)):
        block = blocks[row]
        for first in range(0, axes, WIDTH):
            for lane in range(WIDTH):
                sent[lane] = points[row, first + lane]
            point, error = load(sent, 0), load(noise, row * noise.shape[1] + first)
            step = load(spacing, row * spacing.shape[1] + first % spacing.shape[1])
            for other in range(size):  # each likelihood is over that of the point sent
                distance = (point - other) * step
                store(likelihoods, other * WIDTH, exp(distance * (-0.5 * distance - error)))
            for level in range(levels):
                zeros = ones = broadcast(0.0)
                for other in range(size):
                    likelihood = load(likelihoods, other * WIDTH)
                    ones = fma(likelihood, labels[level, other], ones)
                    zeros = fma(likelihood, 1 - labels[level, other], zeros)
                bit = gather(labels, level * size, point)
                store(heard, 0, if_less(bit, 0.5, ones, zeros) / if_less(bit, 0.5, zeros, ones))
                for lane in range(min(WIDTH, axes - first)):
                    at = positions[level, first + lane]
                    odds[block, at] = max(np.float64(odds[block, at]) * heard[lane], MIN_ODDS)
