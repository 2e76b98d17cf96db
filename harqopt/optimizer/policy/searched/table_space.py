"""The points that the rows of one table can hold, and the scenarios that follow from each.

A range becomes round values, such as whole tenths of a dB, which firmware holds as small integers.
Listed choices stay as they are. Only such points are ever proved or stored.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.search.objective import Bound
from harqopt.optimizer.search.space import Point, Space, Variable
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.carrier import eligibility_in
from harqopt.results.policy.searched.scenarios import scenario_at
from harqopt.results.policy.terms.row_search import RowSearch, RowValue, stored_value
from harqopt.scenarios import RateSet
from harqopt.scenarios.fields import FIELDS, Kind
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.rates.candidates import Candidates

# Values in dB are multiples of this. A finer step would gain about 0.1% of the LTAT.
STEP_DB = 0.1
# Any other range is cut into at least this many steps, whose width is a power of ten.
MIN_STEPS = 50
# These columns are bounded by the limits of a scenario, so the usual provers see to them.
USUAL_COLUMNS = {limit.column: name for name, limit in QUANTITY_LIMITS.items()}


@dataclass(frozen=True, eq=False)
class TableSpace:
    """The `scenarios` of one table, with stand-ins for the fields of `search`.

    Attributes:
        study_space: the variables, for the most rounds of any table. They start at the values of
            the plain table.
    """

    scenarios: Sequence[PolicyScenario]
    rate_set: RateSet
    search: RowSearch
    study_space: Space

    @cached_property
    def space(self) -> Space:
        """The variables of the rounds that this table can send."""
        rounds = self.scenarios[0].propagation.rounds
        return Space(tuple(v for v in self.study_space.variables if (v.round or 0) <= rounds))

    @cached_property
    def relaxed(self) -> Space:
        """The space in which all but the rounds take any value between their choices."""
        variables = self.space.variables
        return self.space.relaxed(
            [v.name for v in variables if v.low < v.high and v.field != "rounds"]
        )

    @cached_property
    def rounds(self) -> list[int]:
        """The choices of the rounds; only 0 if they are not searched."""
        if "rounds" not in self._by_name:
            return [0]
        return [int(count) for count in self._by_name["rounds"].choices]

    @cached_property
    def bounds(self) -> list[Bound]:
        """The study's limits and floors that `further_limits` must show."""
        return further_bounds(self.search)

    def start(self, rounds: int) -> Point:
        """The plain table's point, with other `rounds` unless that is 0."""
        return self.space.point({"rounds": float(rounds)} if rounds else {})

    def spread(self, rounds: int, count: int) -> list[Point]:
        """Points to seek a further start among: the strongest powers, and seeded draws."""
        start = self.start(rounds)
        variables = self.relaxed.continuous(start)
        points: list[Point] = [{**start, **{v.name: v.high for v in variables if v.round}}]
        for shares in np.random.default_rng(0).random((count - 1, len(variables))).tolist():
            drawn = {v.name: v.from_unit(share) for v, share in zip(variables, shares, strict=True)}
            points.append({**start, **drawn})
        return points

    def overspends_at_last(self, point: Point) -> bool:
        """Whether the first round's power, to which the mean tends, reaches a limit on that."""
        first_db = max(one.propagation.source_power_db[0] for one in self.scenarios_at(point))
        return bool(10 ** (first_db / 10) >= self.search.limits.get("mean_power", np.inf))

    def values_near(self, name: str, value: float, count: int) -> list[float]:
        """Up to `count` values that a row can give a variable, the nearest to `value` first."""
        return values_near(self._by_name[name], value, count)

    def fields_at(self, point: Point) -> dict[str, RowValue]:
        """A point as a row holds it."""
        rounds = int(point.get("rounds", self.scenarios[0].propagation.rounds))
        fields: dict[str, RowValue] = {}
        for name in self.search.fields:
            if FIELDS[name].kind is Kind.PER_ROUND:
                # The relay never sends the first round, so that entry repeats the second.
                unsent = point.get(f"{name}_2", 0.0)
                fields[name] = tuple(point.get(f"{name}_{k + 1}", unsent) for k in range(rounds))
            elif FIELDS[name].kind is Kind.INTEGER:
                fields[name] = int(point[name])
            else:
                fields[name] = point[name]
        return fields

    def scenario_at(self, number: int, point: Point) -> PolicyScenario:
        """One of the table's scenarios in a row that has `point`."""
        return scenario_at(self.scenarios[number], self.fields_at(point))

    def scenarios_at(self, point: Point) -> list[PolicyScenario]:
        return [self.scenario_at(number, point) for number in range(len(self.scenarios))]

    @property
    def candidates(self) -> Candidates:
        return self._stand_in.candidates

    @property
    def max_ltat(self) -> FloatArray:
        """The mean LTAT of each candidate if no round ever failed."""
        return self._stand_in.max_ltat

    @cached_property
    def eligible(self) -> BoolArray:
        """Which candidates the caps, the carrier and a floor on the rate allow."""
        allowed = [eligibility_in(scenario, self.rate_set).allowed for scenario in self.scenarios]
        is_fast_enough = self.candidates.rate >= self.search.floors.get("rate", 0)
        return np.asarray(np.all(allowed, axis=0) & is_fast_enough)

    @cached_property
    def sampled(self) -> bool:
        return any(scenario.propagation.needs_sampling for scenario in self.scenarios)

    @property
    def wideband(self) -> bool:
        return self._stand_in.wideband

    @cached_property
    def needs_both_ends(self) -> bool:
        """Whether a limit may be nearest at the upper end of a row."""
        has_relay = any(scenario.propagation.relayed for scenario in self.scenarios)
        return has_relay or "mean_power" in self.search.limits or not self.sampled

    @cached_property
    def _stand_in(self) -> Cover:
        """A cover from which to read what no variable changes."""
        return Cover(self.scenarios, self.rate_set, single_pass=True)

    @cached_property
    def _by_name(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.space.variables}


def further_bounds(search: RowSearch) -> list[Bound]:
    """Those of a search's limits and floors that no limit of a scenario stands for."""
    # A floor on the rate is a matter of which candidates are `eligible`.
    return [Bound(*one) for one in search.further_limits if one.column not in USUAL_COLUMNS]


def values_near(variable: Variable, value: float, count: int) -> list[float]:
    """Up to `count` values that a row can give `variable`, the nearest to `value` first.

    >>> values_near(Variable("source_power_db", low=-10, high=4.75, start=0), 4.669699, 3)
    [4.7, 4.6, 4.5]
    >>> values_near(Variable("relay_position", low=0.1, high=0.9, start=0.5), 0.4123, 2)
    [0.41, 0.42]
    """
    allowed = set(variable.choices)
    if not allowed:
        width = min(variable.high - variable.low, value if variable.log else math.inf)
        step = 10.0 ** math.floor(math.log10(width / MIN_STEPS))
        if FIELDS[variable.field].unit == "dB" and width >= STEP_DB:
            step = STEP_DB
        middle = round(value / step)
        multiples = range(middle - count, middle + count + 1)
        stored = {float(stored_value(variable.field, step * multiple)) for multiple in multiples}
        within = {one for one in stored if variable.low <= one <= variable.high}
        # A range can be too narrow to hold a round value.
        allowed = within or {variable.low, variable.high}
    return sorted(sorted(allowed), key=lambda one: abs(one - value))[:count]
