"""From a mix of tables to one table that keeps the limits and is nearly as good.

A scheduler cannot mix tables, but a table can follow one over some reports and another elsewhere.
All the tables of a mix are best at the same prices, so such a *splice* gives up next to nothing.
This search makes the best splice again and again, with a rising penalty on any limit it exceeds.
"""

from collections.abc import Iterator

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.optimizer.policy.average.prices import ROW_COST, Mix, Problem

# An excess over a limit is penalised at its price plus `MIN_PRICE`, times each of these in turn. A
# low penalty lets the search pass through tables that break a limit a little.
PENALTY_FACTORS = (1.5, 5.0, 50.0, 1e8)
MIN_PRICE = 0.02
# Splices are tried between at most this many cells of each donor. More would take longer.
MAX_CUTS = 120
# At each penalty there are at most this many splices, and each must gain this share.
MAX_SPLICES = 60
MIN_GAIN = 1e-6


def spliced(problem: Problem, mix: Mix, safest: IntArray) -> IntArray:
    """The best table that is found, starting from each of a mix. `safest` is a donor too."""
    found = []
    for choice in mix.choices:
        for factor in PENALTY_FACTORS:
            penalties = factor * (mix.prices + MIN_PRICE)
            choice = _improved(problem, choice, [*mix.choices, safest], penalties)
        found.append(choice)
    return max([*found, safest], key=lambda choice: _merit(problem, choice, penalties))


def _merit(problem: Problem, choice: IntArray, penalties: FloatArray) -> float:
    return problem.value_of(choice) - float(np.maximum(problem.use_of(choice) - 1, 0) @ penalties)


def _improved(
    problem: Problem, choice: IntArray, donors: list[IntArray], penalties: FloatArray
) -> IntArray:
    for _ in range(MAX_SPLICES):
        options = [
            _best_splice(problem, choice, donor, penalties)
            for donor in (*donors, *_neighbours(choice))
        ]
        best = max(options, key=lambda option: _merit(problem, option, penalties))
        if _merit(problem, best, penalties) < _merit(problem, choice, penalties) + MIN_GAIN:
            break
        choice = best
    return choice


def _neighbours(choice: IntArray) -> Iterator[IntArray]:
    """The table with all its thresholds one cell higher, and one cell lower."""
    yield np.r_[choice[0], choice[:-1]]
    yield np.r_[choice[1:], choice[-1]]


def _best_splice(
    problem: Problem, choice: IntArray, donor: IntArray, penalties: FloatArray
) -> IntArray:
    """`choice` with the donor's candidates over the stretch of cells where that does best."""
    differing = np.flatnonzero(choice != donor)
    if not len(differing):
        return choice
    starts = differing[np.unique(np.linspace(0, len(differing) - 1, MAX_CUTS).astype(int))]
    ends = starts + 1
    cells = np.arange(len(choice))

    # Rows that start between two cells of the stretch count with the later cell.
    added_rows = np.r_[0, (np.diff(donor) != 0).astype(int) - (np.diff(choice) != 0)]
    value = problem.value[cells, donor] - problem.value[cells, choice] - ROW_COST * added_rows
    use = problem.use[cells, donor] - problem.use[cells, choice]
    value_below = np.r_[0, value.cumsum()]
    use_below = np.vstack([np.zeros(use.shape[1]), use.cumsum(axis=0)])

    # The next arrays are (starts, ends). The sums hold the donor's own joint at each start.
    gain = value_below[ends] - value_below[starts, None]
    gain += (_joint_cost(problem, donor, donor) - _joint_cost(problem, choice, donor))[starts, None]
    gain += (_joint_cost(problem, choice, choice) - _joint_cost(problem, donor, choice))[ends]
    excess = problem.use_of(choice) - 1 + use_below[ends] - use_below[starts, None]
    merit = np.where(ends > starts[:, None], gain - np.maximum(excess, 0) @ penalties, -np.inf)
    if np.isneginf(merit.max()):
        return choice
    start, end = np.unravel_index(merit.argmax(), merit.shape)
    return np.where((cells >= starts[start]) & (cells < ends[end]), donor, choice)


def _joint_cost(problem: Problem, below: IntArray, above: IntArray) -> FloatArray:
    """The cost of going from one table to another at each edge of a cell, (cells + 1,)."""
    cost = np.where(below[:-1] != above[1:], ROW_COST, 0.0)
    if problem.monotone:
        cost[below[:-1] > above[1:]] = np.inf
    return np.pad(cost, 1)
