"""The candidate for each cell of a table on average: propose, sample, and propose again.

Proposals go by the estimates alone. A pair that was hardly sampled has mostly seen no loss, so it
is proposed, and then sampled more closely. Once the proposals rest on close samples only, the table
is chosen with every error added. So noise can attract a proposal, but cannot break the promise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.average.conditions import LOSS, REPEATS, Condition, Conditions, Rows
from harqopt.optimizer.policy.average.prices import Mix, Problem, best_mix
from harqopt.optimizer.policy.average.splices import spliced

# Proposals end after this many, should ever new pairs attract them. The promise holds regardless.
MAX_PROPOSALS = 40
# The table is chosen at most this many times, each with the limits that the last one broke.
MAX_CHOICES = 12
# The throughput is a ratio, which is linearised around the last proposal so many times in a row.
LINEARISATIONS = 2
# A limit that cannot be kept is replaced by this many times the least that any table reaches. With
# no slack, the table would give up most of its throughput for the last digits of its loss.
ABOVE_THE_LEAST = 1.01
# A limit is aimed at less this share, for rounding in the sums.
ROUNDING_SHARE = 1e-6
# A limit of 0 retransmissions counts as this one, so that a share of it is finite.
MIN_LIMIT = 1e-12
# For the progress bar, the first samples take this share of the work, and each pass this share of
# what is left.
FIRST_SAMPLES_SHARE = 0.25
PASS_SHARE = 0.2


class Constraint(NamedTuple):
    """One cost in one condition, at one steady bias of the reports."""

    condition: Condition
    cost: int
    bias_db: float


class AverageChooser:
    """Chooses for the cells of a span. The first and the last take all reports beyond them too.

    Only the constraints that some proposal came to break are kept, so a large cover or margin adds
    little to the search.

    Args:
        starts_db: where each cell starts.
        keep: is called whenever more has been sampled.
    """

    def __init__(
        self,
        conditions: Conditions,
        starts_db: FloatArray,
        monotone: bool,
        progress: Progress,
        keep: Callable[[], None] = lambda: None,
    ) -> None:
        self.conditions, self.starts_db, self.monotone = conditions, starts_db, monotone
        self._progress, self._keep = progress, keep
        # Each constraint has a reserve for the errors that are no sum over the pairs.
        self._reserves: dict[Constraint, float] = {}
        rates = np.where(conditions.allowed, conditions.nominal[0].cache.candidates.rate, np.inf)
        self._lowest = np.full(len(starts_db), rates.argmin())
        self._proposals = [self._lowest]

    def rows(self, choice: IntArray) -> Rows:
        first = np.flatnonzero(np.r_[True, np.diff(choice) != 0])
        return Rows(self.starts_db[first[1:]], choice[first])

    def choose(self) -> IntArray:
        """The best table that keeps the limits or, if none does, comes nearest to them."""
        everything = self.conditions.all
        for number in self._progress.steps(len(everything), FIRST_SAMPLES_SHARE):
            curves = everything[number].curves
            curves.refine((curves.level < 0) & self.conditions.allowed, top_level=0)
            self._keep()

        for _ in range(MAX_PROPOSALS):
            self._propose(with_errors=False)
            is_sampled = not self._refine(self._proposals)
            is_constrained = not self._constrain(self._proposals)
            if is_sampled and is_constrained:
                break

        for _ in range(MAX_CHOICES):
            problem, mix = self._propose(with_errors=True)
            choice = spliced(problem, mix, self._safest(problem))
            is_sampled = not self._refine([choice])
            is_constrained = not self._constrain([choice])
            if is_sampled and is_constrained:
                break
        return choice

    def least_loss(self) -> float:
        """The least loss that any table has in the worst of the conditions."""
        conditions = self.conditions
        least = 0.0
        for condition in conditions.all:
            constraint = Constraint(condition, LOSS, conditions.margin_db)
            least = max(least, self._least(self._by_cell(constraint, with_errors=False)))
        return least

    def _refine(self, choices: list[IntArray]) -> bool:
        """Sample what some tables rest on more closely. Returns whether anything was."""
        tables, everything = [self.rows(choice) for choice in choices], self.conditions.all
        is_refined = False
        for number in self._progress.steps(len(everything), PASS_SHARE):
            is_refined |= self.conditions.refine(everything[number], tables)
            self._keep()
        return is_refined

    def _constrain(self, choices: list[IntArray]) -> bool:
        """Add or tighten the constraints that some tables break. Returns whether any changed."""
        is_changed = False
        cells = np.arange(len(self.starts_db))
        for choice in choices:
            rows = self.rows(choice)
            for condition in self.conditions.all:
                for cost, bias_db, totals in self.conditions.worst_biases(condition, rows):
                    bound = totals.costs[cost] + totals.errors[cost]
                    if bound <= condition.limits[cost]:
                        continue
                    constraint = Constraint(condition, cost, bias_db)
                    if constraint not in self._reserves:
                        self._reserves[constraint] = 0.0
                        is_changed = True
                    elif len(choices) == 1:
                        summed = self._by_cell(constraint, with_errors=True)[cells, choice].sum()
                        reserve = float(bound - summed)
                        if reserve > self._reserves[constraint] * (1 + ROUNDING_SHARE):
                            self._reserves[constraint] = reserve * ABOVE_THE_LEAST
                            is_changed = True
        return is_changed

    def _propose(self, *, with_errors: bool) -> tuple[Problem, Mix]:
        """The best mix under the constraints so far. Its tables become the proposals."""
        use = np.zeros((len(self.starts_db), len(self.conditions.allowed), len(self._reserves)))
        for at, (constraint, reserve) in enumerate(self._reserves.items()):
            costs = self._by_cell(constraint, with_errors=with_errors)
            limit = max(constraint.condition.limits[constraint.cost] - reserve, MIN_LIMIT)
            limit *= 1 - ROUNDING_SHARE
            least = self._least(costs)
            use[..., at] = costs / (limit if least <= limit else ABOVE_THE_LEAST * least)

        for _ in range(LINEARISATIONS):
            problem = Problem(self._value(self._proposals[0]), use, self.monotone)
            mix = best_mix(problem, [*self._proposals, self._lowest])
            if mix.breach > ROUNDING_SHARE:
                # Each limit can be kept, but not all at once.
                use = use / (ABOVE_THE_LEAST * (1 + mix.breach))
                problem = Problem(problem.value, use, self.monotone)
                mix = best_mix(problem, mix.choices)
            self._proposals = mix.choices
        return problem, mix

    def _value(self, around: IntArray) -> FloatArray:
        """What each pair adds to the throughput, as a share of it, to first order around a table.

        With that table's throughput T and mean rounds N in a scenario, it is (bits - T·rounds) / N.
        """
        rows = self.rows(around)
        value = np.zeros((len(self.starts_db), len(self.conditions.allowed)))
        throughput = 0.0
        for condition in self.conditions.nominal:
            totals = condition.totals(rows)
            bits, costs, _ = condition.by_pair((slice(None), slice(None)))
            net_bits = bits - totals.ltat * (1 + costs[..., REPEATS])
            value += self._weights(condition, 0.0) @ net_bits / (1 + totals.costs[REPEATS])
            throughput += totals.ltat
        return np.where(self.conditions.allowed, value / max(throughput, MIN_LIMIT), -np.inf)

    def _by_cell(self, constraint: Constraint, *, with_errors: bool) -> FloatArray:
        """What each pair (cells, candidates) adds to a constraint's average cost."""
        condition, cost, bias_db = constraint
        _, costs, errors = condition.by_pair((slice(None), slice(None)))
        by_pair = costs[..., cost] + errors[..., cost] if with_errors else costs[..., cost]
        return np.asarray(self._weights(condition, bias_db) @ by_pair)

    def _weights(self, condition: Condition, bias_db: float) -> FloatArray:
        """The probability that a report is seen in each cell and is truly in each of its own."""
        reports = condition.reports
        return reports.seen_in_rows(self.starts_db[1:], bias_db) * reports.probability

    def _least(self, costs: FloatArray) -> float:
        return float(costs[:, self.conditions.allowed].min(axis=1).sum())

    def _safest(self, problem: Problem) -> IntArray:
        """The table that uses least of all the limits together, whatever it carries."""
        return problem.best_at(np.full(problem.use.shape[2], 1 / ROUNDING_SHARE))
