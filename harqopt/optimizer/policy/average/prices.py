"""The best mix of tables under limits on their averages, by column generation.

A table is a *choice*, an array (cells,) of candidates. Given a price for each limit, the best one
takes in each cell the candidate with the most value less the priced costs. A small linear programme
mixes the tables that have been found so far, and its dual values are the next prices.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray, IntArray

# Each row after the first costs this share of the throughput. That keeps sampling noise from adding
# rows, and gives up at most about as much for each row that it saves.
ROW_COST = 5e-5
# The search ends once no table adds this share of the throughput, or after so many tables.
CONVERGED = 2e-5
MAX_TABLES = 300
# This much throughput, as a share, is worth as much as breaking a limit by the limit itself. It is
# far above any price that a limit has where it can be kept.
BREACH_COST = 1e3
# A table with less weight than this in a mix is there by rounding alone.
_MIN_WEIGHT = 1e-9
# A table that breaks a limit by more than this factor counts as if it broke it by this one, or the
# linear programme would be too badly scaled. Such a table gets next to no weight either way.
_MAX_USE = 1e7


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise the sum of `value` over the cells, while each sum of `use` stays at most 1.

    Attributes:
        value: (cells, candidates), as a share of the throughput; -inf if a candidate is barred.
        use: (cells, candidates, limits), as a share of each limit.
        monotone: whether the candidate may never fall from one cell to the next.
    """

    value: FloatArray
    use: FloatArray
    monotone: bool

    def value_of(self, choice: IntArray) -> float:
        later_rows = np.count_nonzero(np.diff(choice))
        return float(self.value[np.arange(len(choice)), choice].sum() - ROW_COST * later_rows)

    def use_of(self, choice: IntArray) -> FloatArray:
        return np.asarray(self.use[np.arange(len(choice)), choice].sum(axis=0))

    def best_at(self, prices: FloatArray) -> IntArray:
        """The choice with the most value less its priced use, by dynamic programming."""
        total = self.value - self.use @ prices
        for before, here in pairwise(total):
            best = np.maximum.accumulate(before) if self.monotone else before.max()
            here += np.maximum(before, best - ROW_COST)

        choice = np.empty(len(total), dtype=np.int64)
        current = int(total[-1].argmax())
        for cell in reversed(range(len(total))):
            options = total[cell, : current + 1] if self.monotone else total[cell]
            best_option = int(options.argmax())
            if options[best_option] - ROW_COST > options[current]:
                current = best_option
            choice[cell] = current
        return choice


class Mix(NamedTuple):
    """The best mix: its tables, heaviest first, and each limit's price.

    `breach` is the least share by which any mix exceeds a limit, or 0.
    """

    choices: list[IntArray]
    prices: FloatArray
    breach: float


def best_mix(problem: Problem, starts: list[IntArray]) -> Mix:
    """The best mix of any tables. The search is quicker if `starts` are near it."""
    from scipy.optimize import linprog

    limits = problem.use.shape[2]
    choices = [*starts, problem.best_at(np.zeros(limits))]
    if not limits:
        return Mix(choices[-1:], np.zeros(0), 0.0)
    values = [problem.value_of(choice) for choice in choices]
    uses = [problem.use_of(choice) for choice in choices]
    while True:
        # The variables are the weight of each table, and then the breach.
        solved = linprog(
            np.r_[-np.array(values), BREACH_COST],
            A_ub=np.column_stack([*np.minimum(uses, _MAX_USE), -np.ones(limits)]),
            b_ub=np.ones(limits),
            A_eq=[np.r_[np.ones(len(choices)), 0]],
            b_eq=[1],
        )
        if not solved.success:
            raise ArithmeticError(f"the mix of tables was not solved: {solved.message}")
        prices = np.maximum(-solved.ineqlin.marginals, 0)
        proposed = problem.best_at(prices)
        value, use = problem.value_of(proposed), problem.use_of(proposed)
        gain = value - prices @ use + solved.eqlin.marginals[0]
        if gain < CONVERGED * max(1, prices.sum()) or len(choices) >= MAX_TABLES:
            break
        choices.append(proposed)
        values.append(value)
        uses.append(use)

    solution = np.asarray(solved.x)
    weights, breach = solution[:-1], float(solution[-1])
    used = [at for at in np.argsort(-weights, kind="stable") if weights[at] > _MIN_WEIGHT]
    return Mix([choices[at] for at in used], prices, breach)
