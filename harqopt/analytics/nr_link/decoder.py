"""The kernel of the flooding sum-product decoder.

Messages are odds, P(wrong) / P(right), so that it needs no logarithms. The Z copies of an edge lie
side by side, followed by the first ones again: a cyclic shift is then a load from another place.
"""

import math
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x16 import (
    LN2,
    WIDTH,
    Singles,
    any_less,
    broadcast,
    exp,
    fma,
    load,
    log,
    maximum,
    minimum,
    rough_reciprocal,
    store,
)

ITERATIONS = 20
# LLRs are clipped at ±20.
CLIP = math.exp(-20)
# A product of messages is held above this, and below its reciprocal, for single precision's sake.
MIN_BELIEF = 1e-28
# Odds above this are even but for rounding, and the bit counts as wrong.
TIE = 1 - 1e-4
# A block is not tried while its bits hold this much less information than it has bits: the
# probability that it would decode is of the order of 2**-30.
HOPELESS_BITS = 30.0
# Overconfident LLRs are scaled down by this factor at a time, in search of their information.
# A factor nearer to 1 finds the peak more closely, in more steps.
SCALE_STEP = 0.85
# That search ends at the first step which gains no more than this many bits.
MIN_GAIN_BITS = 0.5


class Checks(NamedTuple):
    """The rows of the base graph that can change a message, and their edges to the core columns.

    Attributes:
        row_starts: each row's first edge, and then the number of edges.
        parities: each row's own parity column, or -1 for a core row.
        columns: the column of each edge.
        shifts: the cyclic shift of each edge.
        column_starts: where each column starts in `by_column`, and then where the last ends.
        by_column: the edges, sorted by column.
    """

    row_starts: IntArray
    parities: IntArray
    columns: IntArray
    shifts: IntArray
    column_starts: IntArray
    by_column: IntArray


class Memory(NamedTuple):
    """The working arrays. The first three have rows of Z items, padded, and `WIDTH` more.

    Attributes:
        channel: the odds that were heard, with a row for each column.
        beliefs: those times all the checks' messages, likewise.
        messages: from the checks to the bits, with a row for each edge.
        stack: four rows of lanes for each edge of the check that is being updated.
    """

    channel: Singles
    beliefs: Singles
    messages: Singles
    stack: Singles


@compiled
def decode(
    odds: Singles,
    blocks: IntArray,
    bits: int,
    filler_bits: int,
    lifting: int,
    checks: Checks,
    memory: Memory,
    decoded: BoolArray,
) -> None:
    """Decode the rows `blocks` of the soft buffers `odds`, and mark the successes in `decoded`."""
    channel, beliefs, messages, _ = memory
    for block in blocks:
        for column in range(len(channel)):
            for z in range(lifting):
                at = column * lifting + z
                # A filler bit is known, so its odds of being wrong are 0.
                value = 0.0 if bits <= at < bits + filler_bits else odds[block, at]
                channel[column, z] = min(max(value, CLIP), 1 / CLIP)
            for z in range(lifting, channel.shape[1]):
                channel[column, z] = channel[column, z - lifting]
        for at in range(0, channel.size, WIDTH):
            store(beliefs, at, load(channel, at))
        for at in range(0, messages.size, WIDTH):
            store(messages, at, broadcast(1.0))
        for _iteration in range(ITERATIONS):
            _update_checks(lifting, checks, memory)
            if _update_bits(bits, lifting, checks, memory):
                decoded[block] = True
                break


@compiled
def might_decode(odds: Singles, blocks: IntArray, bits: int, is_overconfident: bool) -> BoolArray:
    """Which of the rows `blocks` of the soft buffers hold enough information to be worth a try.

    The measure is the information density Σ log2(2 / (1 + odds^s)). With true LLRs, s is 1.
    Overconfident LLRs hold more than that says, so for them it is the most over s ≤ 1, as in the
    generalised mutual information. The density is concave in s.
    """
    needed = bits - HOPELESS_BITS
    worth_trying = np.zeros(len(blocks), np.bool_)
    for row in range(len(blocks)):
        buffer = odds[blocks[row]]
        scale, information = 1.0, _information(buffer, 1.0)
        while is_overconfident and information < needed:
            scale *= SCALE_STEP
            scaled = _information(buffer, scale)
            if not scaled > information + MIN_GAIN_BITS:
                break
            information = scaled
        worth_trying[row] = information >= needed
    return worth_trying


@compiled
def _information(odds: Singles, scale: float) -> float:
    """The information density of a soft buffer whose LLRs are multiplied by `scale`, in bit."""
    loss = broadcast(0.0)
    for at in range(0, len(odds), WIDTH):
        scaled = load(odds, at)
        if scale != 1:
            scaled = exp(log(scaled) * scale)
        loss = loss + log(fma(scaled, 0.5, 0.5))
    by_lane = np.empty(WIDTH, np.float32)
    store(by_lane, 0, loss)
    total = 0.0
    for lane in range(WIDTH):
        total -= by_lane[lane] / LN2
    return total


@compiled
def _update_checks(lifting: int, checks: Checks, memory: Memory) -> None:
    """Tell each bit the odds that an odd number of a check's other bits are wrong.

    A forward pass over a check's edges keeps the weights of an even and an odd number of errors
    before each edge. A backward pass does the same for the edges after it, and joins the two.
    """
    channel, beliefs, messages, stack = memory
    row_starts, parities, columns, shifts, _, _ = checks
    stride = channel.shape[1]
    # An index is cast to `uintp` so that Numba does not test it for being negative.
    for row in range(len(parities)):
        first, end = row_starts[row], row_starts[row + 1]
        for z in range(0, lifting, WIDTH):
            even = broadcast(1.0)
            odd = (
                load(channel, parities[row] * stride + z) if parities[row] >= 0 else broadcast(0.0)
            )
            top = 0
            for edge in range(first, end):
                at = z + shifts[np.uintp(edge)]
                if at >= lifting:
                    at -= lifting
                # The belief without this check's message is their ratio. Keep it as a pair.
                wrong = load(beliefs, columns[np.uintp(edge)] * stride + at)
                right = load(messages, edge * stride + z)
                scale = rough_reciprocal(right + wrong)
                right, wrong = fma(right, scale, CLIP), fma(wrong, scale, CLIP)
                store(stack, top, right)
                store(stack, top + WIDTH, wrong)
                store(stack, top + 2 * WIDTH, even)
                store(stack, top + 3 * WIDTH, odd)
                top += 4 * WIDTH
                even, odd = fma(even, right, odd * wrong), fma(odd, right, even * wrong)
            even, odd = broadcast(1.0), broadcast(0.0)
            for edge in range(end - 1, first - 1, -1):
                top -= 4 * WIDTH
                even_before, odd_before = load(stack, top + 2 * WIDTH), load(stack, top + 3 * WIDTH)
                all_even = fma(even_before, even, odd_before * odd)
                all_odd = fma(odd_before, even, even_before * odd)
                store(messages, edge * stride + z, all_odd / all_even)
                right, wrong = load(stack, top), load(stack, top + WIDTH)
                even, odd = fma(even, right, odd * wrong), fma(odd, right, even * wrong)
        for edge in range(first, end):
            store(messages, edge * stride + lifting, load(messages, edge * stride))


@compiled
def _update_bits(bits: int, lifting: int, checks: Checks, memory: Memory) -> bool:
    """Multiply each bit's messages into its belief. Are all of the block's bits now right?"""
    channel, beliefs, messages, _ = memory
    _, _, _, shifts, column_starts, by_column = checks
    stride = channel.shape[1]
    worst = broadcast(0.0)
    for column in range(len(column_starts) - 1):
        for z in range(0, lifting, WIDTH):
            belief = load(channel, column * stride + z)
            for index in range(column_starts[column], column_starts[column + 1]):
                edge = by_column[np.uintp(index)]
                at = z - shifts[np.uintp(edge)]
                if at < 0:
                    at += lifting
                belief = belief * load(messages, edge * stride + at)
                belief = minimum(maximum(belief, MIN_BELIEF), 1 / MIN_BELIEF)
            store(beliefs, column * stride + z, belief)
            if column * lifting < bits:
                worst = maximum(worst, belief)
        store(beliefs, column * stride + lifting, load(beliefs, column * stride))
    return not any_less(TIE, worst)
