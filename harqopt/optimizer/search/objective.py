"""What one part of a search strives for: an objective, under bounds of its own."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.model import NEGLIGIBLE
from harqopt.results.search.trials import Objective, Trial

# Among equal scores, as when the mean power does not depend on the rate, the most LTAT wins.
# A larger weight would cost the objective digits; a smaller one would drown in rounding.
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
        return f"{self.column} {'>=' if self.floor else '<='} {self.value:.10g}"

    def excess(self, found: Value) -> FloatArray:
        """ln(found / limit) or ln(floor / found): the bound is met where this is at most 0."""
        ratio = np.log(np.maximum(found, NEGLIGIBLE)) - np.log(self.value)
        return np.asarray(-ratio if self.floor else ratio)


@dataclass(frozen=True)
class BoundedObjective:
    """The best `objective` within the study's constraints and the further `bounds`.

    >>> print(BoundedObjective(Objective.LTAT).holding(Objective.OUTAGE, 0.01))
    most ltat with outage <= 0.01
    """

    objective: Objective
    bounds: tuple[Bound, ...] = ()

    def __str__(self) -> str:
        return " with ".join([self.objective.phrase, *map(str, self.bounds)])

    def holding(self, other: Objective, level: float) -> Self:
        """This aim, with the `other` objective no worse than `level`."""
        return type(self)(self.objective, (*self.bounds, Bound(other, level, other.maximised)))

    def score(self, value: Value, ltat: Value) -> FloatArray:
        """A positive number that grows as the objective's `value` gets better."""
        merit = np.maximum(value, NEGLIGIBLE) ** self.objective.sign
        if self.objective.maximised:
            return np.asarray(merit)
        return np.asarray(merit * np.maximum(ltat, NEGLIGIBLE) ** TIE_BREAK)

    def miss(self, trial: Trial) -> float:
        """How far `trial` is from feasible, as a log ratio; 0 if it is."""
        return max([trial.miss, *(float(b.excess(trial.results[b.column])) for b in self.bounds)])

    def cost(self, trial: Trial) -> tuple[float, float]:
        """Sorts trials from best to worst: the feasible ones by score, then the nearest misses."""
        score = self.score(trial.results[self.objective], trial.results["ltat"])
        return self.miss(trial), -float(np.log(score))

    def gains(self, new: Trial, old: Trial, least: float) -> bool:
        """Whether `new` is feasible where `old` is not, or better by the log ratio `least`."""
        (miss, cost), (old_miss, old_cost) = self.cost(new), self.cost(old)
        if old_miss > 0:
            return miss == 0 or miss < old_miss - least
        return miss == 0 and cost < old_cost - least
