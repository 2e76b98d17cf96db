"""Keeping a sampled table from switching between candidates whose LTATs are as good as equal.

`choose.Chooser` passes each proposal through one of these. Both take only candidates that are safe
in the cell, so they cost a little LTAT and never the promise.
"""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.optimizer.policy.snr_grid import runs
from harqopt.results.policy.table import NO_RATE

# Sampled LTATs within this share of each other count as equal. Less would let noise add rows.
SAMPLED_LTAT_TIE = 0.005
# On a wideband link, a cell may give up this share of its LTAT. The sampler's noise is about as
# large, and many candidates lie that close, since the layers and the MCS trade against each other.
WIDEBAND_LTAT_TIE = 0.015
# A row must gain this much to be worth having, in shares of the LTAT summed over its cells. That is
# 1% over 0.5 dB. A higher cost gives fewer rows, until `WIDEBAND_LTAT_TIE` binds.
ROW_COST = 0.05


def without_noisy_switches(choice: IntArray, ltat: FloatArray) -> IntArray:
    """`choice`, less each run that interrupts one candidate for a gain within the sampling error.

    >>> ltat = np.array([[2.0, 1.9], [2.0, 2.001], [2.0, 1.9], [2.0, 2.5]])
    >>> without_noisy_switches(ltat.argmax(axis=1), ltat).tolist()
    [0, 0, 0, 1]
    """
    first, last = runs(choice)
    choice = choice.copy()
    for start, stop in zip(first[1:-1], last[1:-1] + 1, strict=True):
        before, own, after = choice[start - 1], choice[start], choice[stop]
        if before != after or NO_RATE in (before, own):
            continue
        tied = ltat[start:stop, before] >= (1 - SAMPLED_LTAT_TIE) * ltat[start:stop, own]
        if tied.all():
            choice[start:stop] = before
    return choice


def with_few_rows(ltat: FloatArray, tie: float = WIDEBAND_LTAT_TIE) -> IntArray:
    """The choice with the least shortfall of LTAT plus `ROW_COST` a row, by dynamic programming.

    With s[i, j] the share by which candidate j falls short of the best in cell i, the least cost of
    the choices that end on j there is

        cost[i, j] = s[i, j] + min(cost[i - 1, j], ROW_COST + min(cost[i - 1])).

    `ltat` is (cells, candidates), and -inf where a candidate may not be chosen. No cell falls short
    by more than the share `tie`.

    >>> no = -np.inf
    >>> ltat = [[no, no, no], [2.0, 1.9, no], [2.0, 2.01, no], [2.0, 2.01, 2.5], [2.0, 2.6, 2.59]]
    >>> with_few_rows(np.array(ltat)).tolist()
    [-1, 0, 0, 2, 2]
    """
    best = ltat.max(axis=1, keepdims=True)
    has_rate = best[:, 0] >= 0
    is_tied = ltat >= (1 - tie) * best
    # Where nothing is delivered or allowed, all the tied candidates are equally good.
    share = np.divide(ltat, best, out=np.ones_like(ltat), where=best > 0)
    cost = np.where(is_tied, 1 - share, np.inf)
    for cell in range(1, len(cost)):
        cost[cell] += np.minimum(cost[cell - 1], ROW_COST + cost[cell - 1].min())

    # Walking back, a cell keeps the candidate of the next unless a new row costs less.
    choice = cost.argmin(axis=1)
    for cell in reversed(range(len(cost) - 1)):
        if cost[cell, choice[cell + 1]] <= ROW_COST + cost[cell, choice[cell]]:
            choice[cell] = choice[cell + 1]
    return np.where(has_rate, choice, NO_RATE)
