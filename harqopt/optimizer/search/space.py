"""The variables of a search, and the points that they span.

`vary.space_at` builds a `Space` for each grid point. A variable is continuous over a range, or
discrete over choices. The sampler and SLSQP see a continuous one as a share of its range.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from harqopt._arrays import FloatArray

# A point gives the value of each variable that has an effect, by name.
Point: TypeAlias = Mapping[str, float]

# Values are kept to this share of their range: short enough to read, finer than any limit needs.
RESOLUTION = 1e-7


@dataclass(frozen=True)
class Variable:
    """A field, or one round of a per-round field, over a range or over ascending `choices`.

    With `log`, shares of the range are even in the logarithm. `round` counts from 1.

    >>> power = Variable("source_power_db", low=-10, high=10, start=0, round=2)
    >>> power.name, power.to_unit(5), power.from_unit(1 / 3)
    ('source_power_db_2', 0.75, -3.333333)
    """

    field: str
    low: float
    high: float
    start: float
    choices: tuple[float, ...] = ()
    log: bool = False
    round: int | None = None

    @property
    def name(self) -> str:
        return self.field if self.round is None else f"{self.field}_{self.round}"

    def to_unit(self, value: float) -> float:
        """Where `value` lies between the ends, from 0 to 1."""
        if self.low == self.high:
            return 0.0
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def from_unit(self, share: float, *, rounded: bool = True) -> float:
        """The value at `share` of the range, `rounded` to the resolution."""
        if self.log:
            value = self.low * (self.high / self.low) ** share
            # On a logarithmic scale, the resolution follows the slope d(value) / d(share).
            slope = value * math.log(self.high / self.low)
        else:
            slope = self.high - self.low
            value = self.low + share * slope
        # A single choice has no range to take a resolution from.
        if rounded and slope > 0:
            decimals = -math.floor(math.log10(slope * RESOLUTION))
            # Adding 0.0 turns -0.0 into 0.0.
            value = round(float(value), decimals) + 0.0
        return self.nearest(value)

    def nearest(self, value: float) -> float:
        """The allowed value that is nearest to `value`."""
        if self.choices:
            return min(self.choices, key=lambda choice: abs(choice - value))
        return float(min(max(value, self.low), self.high))

    def enclosing_choices(self, value: float) -> list[float]:
        """The choice that equals `value`, or the two that enclose it."""
        below = max((choice for choice in self.choices if choice <= value), default=self.low)
        above = min((choice for choice in self.choices if choice >= value), default=self.high)
        return sorted({below, above})

    def adjacent_choices(self, value: float) -> list[float]:
        """The choices just below and just above `value`."""
        at = self.choices.index(value)
        return [self.choices[i] for i in (at - 1, at + 1) if 0 <= i < len(self.choices)]


@dataclass(frozen=True)
class Space:
    """All variables. Those of a round that a point does not send are left out of that point.

    >>> rounds = Variable("rounds", 1, 2, start=1, choices=(1, 2))
    >>> second = Variable("source_power_db", 0, 3, start=0, choices=(0, 3), round=2)
    >>> for point in Space((rounds, second)).points():
    ...     print(point)
    {'rounds': 1}
    {'rounds': 2, 'source_power_db_2': 0}
    {'rounds': 2, 'source_power_db_2': 3}
    """

    variables: tuple[Variable, ...]

    @property
    def start(self) -> Point:
        """The point that a search begins with, and measures its gain from."""
        return self.point({})

    @property
    def is_finite(self) -> bool:
        """Whether every variable is discrete."""
        return all(variable.choices for variable in self.variables)

    def filled(self, values: Point) -> dict[str, float]:
        """A value for every variable, the start's where `values` has none."""
        return {v.name: values.get(v.name, v.start) for v in self.variables}

    def point(self, values: Point) -> Point:
        """`values`, filled with start values, less the variables of rounds that are not sent."""
        filled = self.filled(values)
        rounds = filled.get("rounds", math.inf)
        in_effect = [v for v in self.variables if v.round is None or v.round <= rounds]
        return {v.name: filled[v.name] for v in in_effect}

    def fields(self, values: FloatArray) -> dict[str, FloatArray]:
        """The fields that `values` (points, variables) give, shaped as in a `Batch`."""
        # A variable that belongs to no round has the round None.
        rounds = max((v.round or 0 for v in self.variables), default=0)
        fields: dict[str, FloatArray] = {}
        for column, variable in enumerate(self.variables):
            if variable.round is None:
                fields[variable.field] = values[:, column]
            else:
                profile = fields.setdefault(variable.field, np.zeros((len(values), rounds)))
                profile[:, variable.round - 1] = values[:, column]
        return fields

    def continuous(self, point: Point) -> list[Variable]:
        """The variables of `point` that have a range."""
        return [v for v in self.variables if v.name in point and not v.choices]

    def discrete(self, point: Point) -> list[Variable]:
        """The variables of `point` that have choices."""
        return [v for v in self.variables if v.name in point and v.choices]

    def points(self) -> Iterator[Point]:
        """Every point of a finite space."""
        rounds = next((v for v in self.variables if v.field == "rounds"), None)
        if rounds is None:
            yield from self._points_with({})
            return
        # The number of rounds is fixed first, since it decides which other variables there are.
        for count in rounds.choices:
            yield from self._points_with({"rounds": count})

    def _points_with(self, fixed: Point) -> Iterator[Point]:
        """Every point that has the `fixed` values."""
        free = [v for v in self.discrete(self.point(fixed)) if v.name not in fixed]
        names = [variable.name for variable in free]
        for values in itertools.product(*(variable.choices for variable in free)):
            yield self.point({**fixed, **dict(zip(names, values, strict=True))})

    def neighbours(self, point: Point, moves: int) -> list[Point]:
        """The points that differ by one choice, up or down, in exactly `moves` variables."""
        steps_by_variable = []
        for variable in self.discrete(point):
            adjacent = variable.adjacent_choices(point[variable.name])
            steps_by_variable.append([(variable.name, value) for value in adjacent])
        neighbours = []
        for moved in itertools.combinations(steps_by_variable, moves):
            for steps in itertools.product(*moved):
                neighbours.append(self.point({**point, **dict(steps)}))
        return neighbours

    def relaxed(self, names: Collection[str]) -> "Space":
        """This space, where the variables `names` take any value between their choices."""
        return Space(
            tuple(replace(v, choices=()) if v.name in names else v for v in self.variables)
        )

    def distance(self, one: Point, other: Point) -> float:
        """The largest difference in any variable, as a share of its range."""
        one = self.filled(one)
        other = self.filled(other)
        differences = [v.to_unit(one[v.name]) - v.to_unit(other[v.name]) for v in self.variables]
        return max(map(abs, differences), default=0.0)
