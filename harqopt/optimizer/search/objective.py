"""The aim of one part of a search, and the order in which it ranks trials.

A search for one objective has a single aim. A Pareto front has one for each of its points: the
first objective, with the second held at a level.

A journal names its steps by `str()` of an aim and of its bounds, so that text must not change.
"""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.model import NEGLIGIBLE
from harqopt.results.search.trials import Objective, Trial

# Among equal scores, as when the mean power does not depend on the rate, the most LTAT wins.
# A larger weight would cost the objective digits, and a smaller one would be lost in rounding.
TIE_BREAK = 1e-6

Value: TypeAlias = float | FloatArray


@dataclass(frozen=True, eq=False)
class Bound:
    """An upper limit on a result column, or a `floor` under it; one value, or one for each row.

    >>> print(Bound("ltat", 1.5, floor=True))
    ltat >= 1.5
    """

    column: str
    value: Value
    floor: bool = False

    def __str__(self) -> str:
        relation = ">=" if self.floor else "<="
        return f"{self.column} {relation} {self.value:.10g}"

    def excess(self, actual: Value) -> FloatArray:
        """ln(actual / limit) or ln(floor / actual): the bound is met where this is at most 0."""
        log_ratio = np.log(np.maximum(actual, NEGLIGIBLE)) - np.log(self.value)
        return np.asarray(-log_ratio if self.floor else log_ratio)


@dataclass(frozen=True)
class BoundedObjective:
    """An aim: the best `objective` within the study's constraints and the further `bounds`.

    >>> print(BoundedObjective(Objective.LTAT).holding(Objective.OUTAGE, 0.01))
    most ltat with outage <= 0.01
    """

    objective: Objective
    bounds: tuple[Bound, ...] = ()

    def __str__(self) -> str:
        return " with ".join([self.objective.phrase, *map(str, self.bounds)])

    def holding(self, other: Objective, level: float) -> Self:
        """This aim, with the `other` objective no worse than `level`."""
        bound = Bound(other, level, floor=other.maximised)
        return type(self)(self.objective, (*self.bounds, bound))

    def score(self, value: Value, ltat: Value) -> FloatArray:
        """A positive number that grows as the objective's `value` gets better.

        It is the value itself if that is maximised, and ltat^TIE_BREAK / value otherwise.
        """
        merit = np.maximum(value, NEGLIGIBLE) ** self.objective.sign
        if self.objective.maximised:
            return np.asarray(merit)
        return np.asarray(merit * np.maximum(ltat, NEGLIGIBLE) ** TIE_BREAK)

    def miss(self, trial: Trial) -> float:
        """The largest excess of `trial` over the study's and this aim's bounds; 0 if feasible."""
        excesses = [float(bound.excess(trial.results[bound.column])) for bound in self.bounds]
        return max([trial.miss, *excesses])

    def cost(self, trial: Trial) -> tuple[float, float]:
        """The pair (miss, -ln score), which sorts trials from best to worst.

        The feasible trials come first, by their score, and the nearest misses follow.
        """
        score = self.score(trial.results[self.objective], trial.results["ltat"])
        return self.miss(trial), -float(np.log(score))

    def improves(self, new: Trial, old: Trial, min_gain: float) -> bool:
        """Whether `new` is feasible where `old` is not, or better by the log ratio `min_gain`."""
        new_miss, new_cost = self.cost(new)
        old_miss, old_cost = self.cost(old)
        if old_miss > 0:
            return new_miss == 0 or new_miss < old_miss - min_gain
        return new_miss == 0 and new_cost < old_cost - min_gain
