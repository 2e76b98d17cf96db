"""The kernels that turn the SNRs heard so far into features. None falls when an SNR rises.

What is known of a bit is one number z, which runs from 1, not heard, to 0, certain. It plays the
part of the Bhattacharyya parameter, and is close to it for BPSK. The bit's *strength* is -ln z,
which for BPSK is close to Es/N0. Where a bit is sent in different symbols, their z multiply.
`layout` sorts the bits into classes that share one z, and `modes` weighs the features.

A repeated redundancy version sends the same symbols again, and gains less than that. With s(γ) the
strength of one level of a symbol at the SNR γ, the rounds k of a version give that level

    min(Σ s(γ_k), s(Σ γ_k)).

Both terms are upper bounds. The first is what fresh symbols would give. The second is what a
receiver would get by combining the symbols themselves, where ours adds their bits' LLRs.
"""

import itertools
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
from harqopt.analytics.nr_link.transport import VERSIONS

# A bit's information is y + BEND y (1 - y), with y = 1 - z. This makes weak repeats add up.
BEND = 1 / math.log(2) - 1
# This floor on z keeps products clear of subnormal numbers, which are slow.
MIN_BHATTACHARYYA = 1e-15
# A strength this small counts as nothing heard.
MIN_STRENGTH = 1e-12

# Strengths are tabulated at even steps within each octave of SNR + 2**FIRST_OCTAVE.
FIRST_OCTAVE, LAST_OCTAVE, OCTAVE_STEPS = -16, 24, 8
TOP_SNR = 2.0**LAST_OCTAVE

# The first features are each group's information, over the block's bits. The others follow.
# Two sum each bit's information squared, over the core groups and over all. That tells clean bits
# among erased ones from evenly noisy bits.
SQUARES = GROUPS
# This is the strength that the core groups' mean z stands for.
CORE = GROUPS + 2
# This is the strength of the weakest bits, in the best set of versions that can decode.
WEAKEST = GROUPS + 3
# This is its logarithm, which levels off below `FAINT`.
LOG_WEAKEST = GROUPS + 4
FAINT = 0.01
# This is the logarithm of the sign bits' strength, likewise in the best set.
LOG_STRONGEST = GROUPS + 5
FEATURES = GROUPS + 6


class SoftBuffer(NamedTuple):
    """What `WIDTH` packets have heard so far. Each array has a row of lanes for each of its items.

    Attributes:
        bhattacharyya: the z of each class of bits.
        level_factors: the factor by which the latest round lowered the z of each level.
        snrs: for each version, the sum of its rounds' SNRs.
        summed: for each version and level, the sum of its rounds' strengths.
        strengths: for each version and level, the strength of all its rounds together.
        features: what `add_round` makes of all this.
    """

    bhattacharyya: Singles
    level_factors: Singles
    snrs: Singles
    summed: Singles
    strengths: Singles
    features: Singles


def tabulated_snrs() -> FloatArray:
    """The SNRs at which strengths are tabulated. The first is 0."""
    octaves = 2.0 ** np.arange(FIRST_OCTAVE, LAST_OCTAVE + 1)
    shifted = np.outer(octaves, 1 + np.arange(OCTAVE_STEPS) / OCTAVE_STEPS).ravel()
    return np.asarray(shifted - octaves[0])


@compiled(inline=True)
def clear(buffer: SoftBuffer) -> None:
    """Start new packets."""
    bhattacharyya, _, snrs, summed, strengths, _ = buffer
    for at in range(0, bhattacharyya.size, WIDTH):
        store(bhattacharyya, at, broadcast(1.0))
    for at in range(0, snrs.size, WIDTH):
        store(snrs, at, broadcast(0.0))
    for at in range(0, strengths.size, WIDTH):
        store(summed, at, broadcast(0.0))
        store(strengths, at, broadcast(0.0))


@compiled(inline=True)
def _strength(table: Singles, level: int, snr: F32x16) -> F32x16:
    """One level's strength at an SNR, interpolated in its row of the table.

    A float's exponent gives the octave and its mantissa the step, so this needs no logarithm.
    """
    shifted = minimum(snr, TOP_SNR) + 2.0**FIRST_OCTAVE
    step = (mantissa(shifted) - 1.0) * OCTAVE_STEPS
    node = fma(exponent(shifted) - FIRST_OCTAVE, OCTAVE_STEPS, truncate(step))
    row = level * table.shape[1]
    below, above = gather(table, row, node), gather(table, row + 1, node)
    return fma(above - below, step - truncate(step), below)


@compiled(inline=True)
def _add_to_levels(buffer: SoftBuffer, snr: F32x16, version: int, table: Singles) -> None:
    """Add a round to the strengths of its version's levels, and set `level_factors`."""
    _, _, snrs, summed, _, _ = buffer
    earlier_snr = load(snrs, version * WIDTH)
    is_repeat = any_less(0.0, earlier_snr)
    store(snrs, version * WIDTH, earlier_snr + snr)
    for level in range(len(table)):
        at = (version * len(table) + level) * WIDTH
        strength = load(summed, at) + _strength(table, level, snr)
        store(summed, at, strength)
        if is_repeat:
            strength = minimum(strength, _strength(table, level, earlier_snr + snr))
        raise_strength(buffer, version, level, strength)


@compiled(inline=True)
def raise_strength(buffer: SoftBuffer, version: int, level: int, strength: F32x16) -> None:
    """Give a version's level its strength after the latest round, and set that level's factor."""
    _, level_factors, _, _, strengths, _ = buffer
    at = (version * len(level_factors) + level) * WIDTH
    factor = maximum(exp(load(strengths, at) - strength), MIN_BHATTACHARYYA)
    store(level_factors, level * WIDTH, factor)
    store(strengths, at, strength)


@compiled(inline=True)
def add_round(
    buffer: SoftBuffer, snr: F32x16, version: int, layout: Layout, table: Singles
) -> None:
    """Add a round, and set the features. `table` has each level's strength at each SNR."""
    _add_to_levels(buffer, snr, version, table)
    update_features(buffer, version, layout)


@compiled(inline=True)
def update_features(buffer: SoftBuffer, version: int, layout: Layout) -> None:
    """Apply the `level_factors` of a round to the bits that it sent, and set the features."""
    bhattacharyya, level_factors, _, _, strengths, features = buffer
    shares, group_starts, core_groups, send_starts, send_classes, send_levels, sufficient = layout
    levels = len(level_factors)

    # Unsigned indices spare Numba its checks for negative ones.
    for send in range(np.uintp(send_starts[version]), np.uintp(send_starts[version + 1])):
        at = send_classes[send] * WIDTH
        z = load(bhattacharyya, at) * load(level_factors, send_levels[send] * WIDTH)
        store(bhattacharyya, at, maximum(z, MIN_BHATTACHARYYA))

    core_z, squares = broadcast(MIN_BHATTACHARYYA), broadcast(0.0)
    for group in range(GROUPS):
        total = broadcast(0.0)
        for bit_class in range(np.uintp(group_starts[group]), np.uintp(group_starts[group + 1])):
            z = load(bhattacharyya, np.intp(bit_class) * WIDTH)
            information = (1.0 - z) * fma(z, BEND, 1.0)
            weighted = information * shares[bit_class]
            total, squares = total + weighted, fma(weighted, information, squares)
            core_z = fma(z, shares[bit_class], core_z)
        store(features, group * WIDTH, total)
        if group == core_groups - 1:
            store(features, SQUARES * WIDTH, squares)
            store(features, CORE * WIDTH, 0.0 - log(core_z))
    store(features, (SQUARES + 1) * WIDTH, squares)

    # A set of versions is as good as its weakest version, and the best set counts.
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


def new_buffer(layout: Layout, levels: int) -> SoftBuffer:
    """The working memory of `add_round`, which `clear` must prepare."""
    rows = len(layout.shares), levels, VERSIONS, VERSIONS * levels, VERSIONS * levels, FEATURES
    # Each row fills a cache line, so the parts of one aligned array are aligned too.
    whole = aligned(sum(rows), WIDTH)
    ends = itertools.accumulate(rows)
    return SoftBuffer(*(whole[end - count : end] for count, end in zip(rows, ends, strict=True)))
