"""The kernels that turn the SNRs heard so far into features. None falls when an SNR rises.

A bit's *doubt* z runs from 1, not heard, to 0, certain, and its *strength* is -ln z. For BPSK they
are close to the Bhattacharyya parameter and to Es/N0. Where a bit is sent in different symbols, its
doubts multiply.

A repeated redundancy version sends the same symbols again, and gains less than that. With s(γ) the
strength of one level of a symbol at the SNR γ, the rounds k of a version give that level

    min(Σ s(γ_k), s(Σ γ_k)).

Both terms are upper bounds. The first is what fresh symbols would give. The second is what a
receiver would get by combining the symbols themselves, where ours adds their bits' LLRs.
"""

import math
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x16 import (
    WIDTH,
    F32x16,
    Singles,
    aligned,
    any_less,
    broadcast,
    exp,
    exponent,
    fma,
    gather,
    load,
    log,
    mantissa,
    maximum,
    minimum,
    store,
    truncate,
)
from harqopt.analytics.modems.nr.layout import GROUPS, Layout

# A bit's information is y + BEND y (1 - y), with y = 1 - z. This makes weak repeats add up.
BEND = 1 / math.log(2) - 1
MIN_DOUBT = 1e-15  # keeps products clear of subnormal numbers, which are slow
MIN_STRENGTH = 1e-12  # counts as nothing heard
VERSIONS = 4  # the redundancy versions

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
    level_doubts: Singles  # the factor by which the latest round lowered each level's doubt
    snrs: Singles  # of each version, summed over its rounds
    summed: Singles  # the strengths of each version's levels, summed over its rounds
    strengths: Singles  # of each version's levels, from all its rounds together
    features: Singles


def tabulated_snrs() -> FloatArray:
    """The SNRs at which strengths are tabulated. The first is 0."""
    octaves = 2.0 ** np.arange(FIRST_OCTAVE, LAST_OCTAVE + 1)
    shifted = np.outer(octaves, 1 + np.arange(OCTAVE_STEPS) / OCTAVE_STEPS).ravel()
    return np.asarray(shifted - octaves[0])


@compiled(inline=True)
def forget(heard: Heard) -> None:
    """Start new packets."""
    doubts, _, snrs, summed, strengths, _ = heard
    for at in range(0, doubts.size, WIDTH):
        store(doubts, at, broadcast(1.0))
    for at in range(0, snrs.size, WIDTH):
        store(snrs, at, broadcast(0.0))
    for at in range(0, strengths.size, WIDTH):
        store(summed, at, broadcast(0.0))
        store(strengths, at, broadcast(0.0))


@compiled(inline=True)
def _strength(table: Singles, level: int, snr: F32x16) -> F32x16:
    """One level's strength at an SNR, interpolated in its row of the table."""
    shifted = minimum(snr, TOP_SNR) + 2.0**FIRST_OCTAVE
    step = (mantissa(shifted) - 1.0) * OCTAVE_STEPS
    node = fma(exponent(shifted) - FIRST_OCTAVE, OCTAVE_STEPS, truncate(step))
    row = level * table.shape[1]
    below, above = gather(table, row, node), gather(table, row + 1, node)
    return fma(above - below, step - truncate(step), below)


@compiled(inline=True)
def _hear_levels(heard: Heard, snr: F32x16, version: int, table: Singles) -> None:
    """Add a round to the strengths of its version's levels, and set `level_doubts`."""
    _, level_doubts, snrs, summed, strengths, _ = heard
    earlier_snr = load(snrs, version * WIDTH)
    is_repeat = any_less(0.0, earlier_snr)
    store(snrs, version * WIDTH, earlier_snr + snr)
    for level in range(len(table)):
        at = (version * len(table) + level) * WIDTH
        strength = load(summed, at) + _strength(table, level, snr)
        store(summed, at, strength)
        if is_repeat:
            strength = minimum(strength, _strength(table, level, earlier_snr + snr))
        store(level_doubts, level * WIDTH, maximum(exp(load(strengths, at) - strength), MIN_DOUBT))
        store(strengths, at, strength)


@compiled(inline=True)
def hear(heard: Heard, snr: F32x16, version: int, layout: Layout, table: Singles) -> None:
    """Add a round, and set the features. `table` has each level's strength at each SNR."""
    doubts, level_doubts, _, _, strengths, features = heard
    shares, group_starts, core_groups, send_starts, send_classes, send_levels, sufficient = layout
    levels = len(table)

    _hear_levels(heard, snr, version, table)
    for send in range(np.uintp(send_starts[version]), np.uintp(send_starts[version + 1])):
        at = send_classes[send] * WIDTH
        doubt = load(doubts, at) * load(level_doubts, send_levels[send] * WIDTH)
        store(doubts, at, maximum(doubt, MIN_DOUBT))

    core_doubt, squares = broadcast(MIN_DOUBT), broadcast(0.0)
    for group in range(GROUPS):
        total = broadcast(0.0)
        for candidate in range(np.uintp(group_starts[group]), np.uintp(group_starts[group + 1])):
            doubt = load(doubts, np.intp(candidate) * WIDTH)
            information = (1.0 - doubt) * fma(doubt, BEND, 1.0)
            weighted = information * shares[candidate]
            total, squares = total + weighted, fma(weighted, information, squares)
            core_doubt = fma(doubt, shares[candidate], core_doubt)
        store(features, group * WIDTH, total)
        if group == core_groups - 1:
            store(features, SQUARES * WIDTH, squares)
            store(features, CORE * WIDTH, 0.0 - log(core_doubt))
    store(features, (SQUARES + 1) * WIDTH, squares)

    weakest = strongest = broadcast(MIN_STRENGTH)
    for versions in sufficient:
        weak = strong = broadcast(np.inf)
        for each in range(VERSIONS):
            if versions >> each & 1:
                weak = minimum(weak, load(strengths, (each * levels + levels - 1) * WIDTH))
                strong = minimum(strong, load(strengths, each * levels * WIDTH))
        weakest, strongest = maximum(weakest, weak), maximum(strongest, strong)
    store(features, WEAKEST * WIDTH, weakest)
    store(features, LOG_WEAKEST * WIDTH, log(weakest + FAINT))
    store(features, LOG_STRONGEST * WIDTH, log(strongest))


def silence(layout: Layout, levels: int) -> Heard:
    """The working memory of `hear`."""
    rows = len(layout.shares), levels, VERSIONS, VERSIONS * levels, VERSIONS * levels, FEATURES
    return Heard(*(aligned(count, WIDTH) for count in rows))
