"""The kernel of the `nr` model: from SNRs, through features and modes, to a probability.

It takes `WIDTH` packets at a time, one in each lane. `model` prepares its arguments.
"""

import math

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x16 import (
    WIDTH,
    F32x16,
    Singles,
    any_less,
    broadcast,
    exp,
    fma,
    if_less,
    load,
    log,
    maximum,
    minimum,
    store,
)
from harqopt.analytics.modems.nr.features import (
    FEATURES,
    LOG_STRONGEST,
    MIN_STRENGTH,
    SoftBuffer,
    add_round,
    clear,
)
from harqopt.analytics.modems.nr.layout import Layout
from harqopt.analytics.modems.nr.modes import MODES, WATERFALL_MODES, Modes

# A smaller probability is taken as 0, so that the packet's later rounds need no work.
NEGLIGIBLE = 1e-30
# If the feature `LOG_STRONGEST` is below this, no set of versions that can decode was heard.
SILENT = math.log(2 * MIN_STRENGTH)


@compiled
def fill_undecoded(
    snr: FloatArray,
    versions: IntArray,
    code_blocks: int,
    layout: Layout,
    table: Singles,
    modes: Modes,
    buffer: SoftBuffer,
    out: FloatArray,
) -> None:
    """Write the probability of no decoding yet into `out`.

    Args:
        snr: linear, in the shape (rounds, packets).
        versions: the redundancy version of each round.
        code_blocks: those of a packet, which all must decode.
        layout, table: how a block's bits are sent, and each level's strength at each SNR.
        modes: with a row for each round. Rounds beyond the last row use that one.
        buffer: working memory.
        out: zeros in the shape of `snr`.
    """
    rounds, packets = snr.shape
    lanes = np.zeros(WIDTH, np.float32)
    margins = np.empty(MODES * WIDTH, np.float32)
    for first in range(0, packets, WIDTH):
        start, count = np.uintp(first), np.uintp(min(WIDTH, packets - first))
        clear(buffer)
        probability = broadcast(1.0)
        for k in range(rounds):
            for lane in range(count):
                lanes[lane] = snr[k, start + lane]
            add_round(buffer, load(lanes, 0), versions[k], layout, table)
            row = min(k, len(modes.softness) - 1)
            block = block_failure(buffer.features, modes, row, margins)
            probability = minimum(probability, any_of(block, code_blocks))
            if not any_less(0.0, probability):
                break
            store(lanes, 0, probability)
            for lane in range(count):
                out[k, start + lane] = lanes[lane]


@compiled(inline=True)
def block_failure(features: Singles, modes: Modes, row: int, margins: Singles) -> F32x16:
    """The probability that one code block fails, as `modes` defines it."""
    weights, constants, softness, curvature = modes
    # Four margins are summed at once, so that each feature is loaded a quarter as often.
    for mode in range(0, MODES, 4):
        a, b = broadcast(-constants[row, mode]), broadcast(-constants[row, mode + 1])
        c, d = broadcast(-constants[row, mode + 2]), broadcast(-constants[row, mode + 3])
        for feature in range(FEATURES):
            value = load(features, feature * WIDTH)
            a = fma(value, weights[row, mode, feature], a)
            b = fma(value, weights[row, mode + 1, feature], b)
            c = fma(value, weights[row, mode + 2, feature], c)
            d = fma(value, weights[row, mode + 3, feature], d)
        store(margins, mode * WIDTH, a)
        store(margins, (mode + 1) * WIDTH, b)
        store(margins, (mode + 2) * WIDTH, c)
        store(margins, (mode + 3) * WIDTH, d)

    # The soft minimum of the waterfall's margins is -softness · ln Σ exp(-margin / softness).
    least, total = load(margins, 0), broadcast(0.0)
    for mode in range(1, WATERFALL_MODES):
        least = minimum(least, load(margins, mode * WIDTH))
    for mode in range(WATERFALL_MODES):
        total = total + exp((least - load(margins, mode * WIDTH)) * (1 / softness[row]))
    least = fma(log(total), -softness[row], least)
    ahead = maximum(least, 0.0)
    odds = exp(ahead * ahead * -curvature[row] - least)
    for mode in range(WATERFALL_MODES, MODES):
        odds = odds + exp(0.0 - load(margins, mode * WIDTH))
    probability = if_less(odds, NEGLIGIBLE, 0.0, odds / (odds + 1.0))
    return if_less(load(features, LOG_STRONGEST * WIDTH), SILENT, 1.0, probability)


@compiled(inline=True)
def any_of(probability: F32x16, count: int) -> F32x16:
    """1 - (1 - probability)**count, by doubling, which keeps small probabilities exact."""
    total = broadcast(0.0)
    while count:
        if count & 1:
            total = fma(probability, 1.0 - total, total)
        probability = probability * (2.0 - probability)
        count >>= 1
    return total
