"""The scenarios of a class at any of its values, whether or not its table stores that one.

The build, `verify`, `assess` and the closed loops all get them here.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from harqopt.results.policy.scenario import PolicyScenario
from harqopt.results.policy.searched.scenarios import scenario_at
from harqopt.results.policy.selection import identity
from harqopt.results.policy.table import PolicyTable
from harqopt.results.policy.terms.value_class import ValueClass, comparable
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.grids import find_field


def at_value(scenario: PolicyScenario, field: str, value: float) -> PolicyScenario:
    """The scenario with another value of the classes' field."""
    # Where the rounds are searched, they are not given. The stand-in must keep the most of them.
    rounds = {} if "rounds" in scenario.given else {"rounds": scenario.propagation.rounds}
    moved = scenario_at(scenario, {**rounds, field: comparable(value)})
    return replace(moved, given={name: moved.given[name] for name in scenario.given})


def value_of(scenario: PolicyScenario, field: str) -> float:
    """The value that a scenario of a class has of its field."""
    ((value,),) = identity({field: scenario.given[field]})
    return value


def one_for_each_cover(scenarios: Iterable[PolicyScenario], field: str) -> list[PolicyScenario]:
    """Of the scenarios that differ only in the classes' field, the first."""
    first: dict[object, PolicyScenario] = {}
    for scenario in scenarios:
        others = {name: value for name, value in scenario.given.items() if name != field}
        first.setdefault(identity(others), scenario)
    return list(first.values())


def class_of_received_means(table: PolicyTable, report_gain_db: float = 0.0) -> ValueClass:
    """A class of `snr_db` as the mean of the reports shows it, which is after all gains.

    Of several covered values of `gain_sd_db` the least is taken. The table holds for each.
    """
    value_class = table.value_class
    assert value_class is not None
    link_gain_db = min(float(one.given.get("gain_sd_db") or 0) for one in table.scenarios)
    low, high = (
        comparable(edge + link_gain_db + report_gain_db)
        for edge in (value_class.low, value_class.high)
    )
    return replace(value_class, low=low, high=high)


def table_at(table: PolicyTable, wanted: Mapping[str, object]) -> PolicyTable:
    """A table that `wanted` selects, for the one value of its class that is among them, if any."""
    if table.value_class is None:
        return table
    field = table.value_class.field
    values = [value for name, value in wanted.items() if find_field(name).name == field]
    if not values:
        return table
    ((value,),) = identity({field: values[0]})
    bases = one_for_each_cover(table.scenarios, field)
    return replace(
        table,
        fields={**table.fields, field: FIELDS[field].plain(value)},
        scenarios=tuple(at_value(scenario, field, value) for scenario in bases),
        value_class=None,
    )
