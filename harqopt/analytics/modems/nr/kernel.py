"""The kernel of the `nr` model: from SNRs, through features and modes, to the chance of failure."""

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
    Heard,
    forget,
    hear,
)
from harqopt.analytics.modems.nr.layout import Layout
from harqopt.analytics.modems.nr.modes import MODES, WATERFALL_MODES, Modes

NEGLIGIBLE = 1e-30  # a smaller chance is 0, and the packet's later rounds need no work
SILENT = math.log(2 * MIN_STRENGTH)  # below this, no set of versions that can decode was heard


@compiled
def fill_undecoded(
    snr: FloatArray,
    versions: IntArray,
    code_blocks: int,
    layout: Layout,
    table: Singles,
    modes: Modes,
    heard: Heard,
    out: FloatArray,
) -> None:
    """Write the chance of no decoding yet into `out`, which holds zeros in the shape of `snr`."""
    rounds, packets = snr.shape
    lanes = np.zeros(WIDTH, np.float32)
    margins = np.empty(MODES * WIDTH, np.float32)
    for first in range(0, packets, WIDTH):
        start, count = np.uintp(first), np.uintp(min(WIDTH, packets - first))
        forget(heard)
        probability = broadcast(1.0)
        for k in range(rounds):
            for lane in range(count):
                lanes[lane] = snr[k, start + lane]
            hear(heard, load(lanes, 0), versions[k], layout, table)
            row = min(k, len(modes.softness) - 1)
            block = _failure(heard.features, modes, row, margins)
            probability = minimum(probability, _any_of(block, code_blocks))
            if not any_less(0.0, probability):
                break
            store(lanes, 0, probability)
            for lane in range(count):
                out[k, start + lane] = lanes[lane]


@compiled(inline=True)
def _failure(features: Singles, modes: Modes, row: int, margins: Singles) -> F32x16:
    """The chance that one code block fails, as `modes` defines it."""
    weights, constants, softness, curvature = modes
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
def _any_of(probability: F32x16, count: int) -> F32x16:
    """1 - (1 - chance)**count, by doubling, which keeps small chances exact."""
    total = broadcast(0.0)
    while count:
        if count & 1:
            total = fma(probability, 1.0 - total, total)
        probability = probability * (2.0 - probability)
        count >>= 1
    return total
