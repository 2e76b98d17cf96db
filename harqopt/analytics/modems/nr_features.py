"""The kernels that turn the SNRs heard so far into features. None falls when an SNR rises.

A bit's *doubt* z runs from 1, not heard, to 0, certain, and its *strength* is -ln z. For BPSK they
are close to the Bhattacharyya parameter and to Es/N0. Repeats of a bit multiply its doubts.
"""

import math
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._compiled import compiled
from harqopt.analytics.modems.nr_layout import GROUPS, Layout
from harqopt.analytics.nr_link.lanes import (
    WIDTH,
    Lanes,
    Singles,
    aligned,
    exp,
    exponent,
    fma,
    gather,
    load,
    log,
    mantissa,
    maximum,
    minimum,
    spread,
    store,
    truncate,
)

# A bit's information is y + BEND y (1 - y), with y = 1 - z. This makes weak repeats add up.
BEND = 1 / math.log(2) - 1
LEAST_DOUBT = 1e-15  # keeps products clear of subnormal numbers, which are slow
LEAST_STRENGTH = 1e-12  # counts as nothing heard

# Strengths are tabulated at even steps within each octave of SNR + 2**FIRST_OCTAVE.
FIRST_OCTAVE, LAST_OCTAVE, OCTAVE_STEPS = -16, 24, 8
TOP_SNR = 2.0**LAST_OCTAVE

# The rows of the features. The first are each group's information, over the block's bits.
# The next two sum each bit's information squared, which tells clean bits among erased ones from
# evenly noisy bits: over the core groups, and over all.
SQUARES = GROUPS
CORE = GROUPS + 2  # the strength of the mean doubt of the core groups
WEAKEST = GROUPS + 3  # that of the weakest bits, in the best set of versions that can decode
LOG_WEAKEST = GROUPS + 4  # its logarithm, which levels off below FAINT
LOG_STRONGEST = GROUPS + 5  # the logarithm of the sign bits' strength, likewise in the best set
FEATURES = GROUPS + 6
FAINT = 0.01


class Heard(NamedTuple):
    """What `WIDTH` packets have heard. Each array has a row of lanes for each of its items."""

    doubts: Singles  # of each class
    level_doubts: Singles  # of each level, in the latest round
    strengths: Singles  # summed for each version: of the weakest bits, then of the sign bits
    features: Singles


def tabulated_snrs() -> FloatArray:
    """The SNRs at which strengths are tabulated. The first is 0."""
    octaves = 2.0 ** np.arange(FIRST_OCTAVE, LAST_OCTAVE + 1)
    shifted = np.outer(octaves, 1 + np.arange(OCTAVE_STEPS) / OCTAVE_STEPS).ravel()
    return np.asarray(shifted - octaves[0])


@compiled(inline=True)
def forget(heard: Heard) -> None:
    """Start new packets."""
    doubts, _, strengths, _ = heard
    for at in range(0, doubts.size, WIDTH):
        store(doubts, at, spread(1.0))
    for at in range(0, strengths.size, WIDTH):
        store(strengths, at, spread(0.0))


@compiled(inline=True)
def hear(heard: Heard, snr: Lanes, version: int, layout: Layout, table: Singles) -> None:
    """Add a round, and set the features. `table` has each level's strength at each SNR."""
    doubts, level_doubts, strengths, features = heard
    shares, group_starts, core_groups, send_starts, send_classes, send_levels, sufficient = layout
    levels, nodes = table.shape

    shifted = minimum(snr, TOP_SNR) + 2.0**FIRST_OCTAVE
    step = (mantissa(shifted) - 1.0) * OCTAVE_STEPS
    node = fma(exponent(shifted) - FIRST_OCTAVE, OCTAVE_STEPS, truncate(step))
    for level in range(levels):
        below, above = gather(table, level * nodes, node), gather(table, level * nodes + 1, node)
        strength = fma(above - below, step - truncate(step), below)
        store(level_doubts, level * WIDTH, maximum(exp(0.0 - strength), LEAST_DOUBT))
        if level == levels - 1:
            store(strengths, version * WIDTH, load(strengths, version * WIDTH) + strength)
        if level == 0:
            at = (4 + version) * WIDTH
            store(strengths, at, load(strengths, at) + strength)
    for send in range(np.uintp(send_starts[version]), np.uintp(send_starts[version + 1])):
        at = send_classes[send] * WIDTH
        doubt = load(doubts, at) * load(level_doubts, send_levels[send] * WIDTH)
        store(doubts, at, maximum(doubt, LEAST_DOUBT))

    core_doubt, squares = spread(LEAST_DOUBT), spread(0.0)
    for group in range(GROUPS):
        total = spread(0.0)
        for member in range(np.uintp(group_starts[group]), np.uintp(group_starts[group + 1])):
            doubt = load(doubts, np.intp(member) * WIDTH)
            information = (1.0 - doubt) * fma(doubt, BEND, 1.0)
            weighted = information * shares[member]
            total, squares = total + weighted, fma(weighted, information, squares)
            core_doubt = fma(doubt, shares[member], core_doubt)
        store(features, group * WIDTH, total)
        if group == core_groups - 1:
            store(features, SQUARES * WIDTH, squares)
            store(features, CORE * WIDTH, 0.0 - log(core_doubt))
    store(features, (SQUARES + 1) * WIDTH, squares)

    weakest = strongest = spread(LEAST_STRENGTH)
    for versions in sufficient:
        weak = strong = spread(np.inf)
        for each in range(4):
            if versions >> each & 1:
                weak = minimum(weak, load(strengths, each * WIDTH))
                strong = minimum(strong, load(strengths, (4 + each) * WIDTH))
        weakest, strongest = maximum(weakest, weak), maximum(strongest, strong)
    store(features, WEAKEST * WIDTH, weakest)
    store(features, LOG_WEAKEST * WIDTH, log(weakest + FAINT))
    store(features, LOG_STRONGEST * WIDTH, log(strongest))


def silence(layout: Layout, levels: int) -> Heard:
    """The working memory of `hear`."""
    rows = len(layout.shares), levels, 2 * 4, FEATURES
    return Heard(*(aligned(count, WIDTH) for count in rows))
