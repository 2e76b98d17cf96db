"""The values at which the table of a class is checked.

Its build has seen the values that the table stores, and others on a grid. So further ones are drawn
at random, where a peak that the build had missed would show.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from harqopt.optimizer.policy.classes.values import every_value
from harqopt.results.policy import PolicyScenario, PolicyTable
from harqopt.results.policy.classes.scenarios import (
    at_value,
    one_for_each_cover,
    table_at,
    value_of,
)
from harqopt.results.policy.terms.value_class import ValueClass

# A class is cut into this many equal parts, and one value is drawn from each. Each value takes as
# long to check as a table without classes.
DRAWN_VALUES = 3
# A drawn value keeps this many digits, so that it is easy to give again as a flag.
_DIGITS = 6


def with_values_to_check(
    table: PolicyTable, wanted: Mapping[str, object], seed: int
) -> PolicyTable:
    """The table at the value of its class that is `wanted`; or else at its own and some others."""
    value_class = table.value_class
    if value_class is None:
        return table
    selected = table_at(table, wanted)
    if selected is not table:
        return replace(table, scenarios=selected.scenarios)

    field = value_class.field
    stored = {value_of(scenario, field) for scenario in table.scenarios}
    rng = np.random.default_rng(seed)
    drawn = [
        at_value(scenario, field, value)
        for scenario in one_for_each_cover(table.scenarios, field)
        for value in sorted(_drawn(scenario, value_class, stored, rng))
    ]
    return replace(table, scenarios=(*table.scenarios, *drawn))


def _drawn(
    scenario: PolicyScenario, value_class: ValueClass, stored: set[float], rng: np.random.Generator
) -> set[float]:
    """Up to `DRAWN_VALUES` values of a class that are not among the `stored` ones."""
    if (all_values := every_value(scenario, value_class)) is not None:
        others = sorted(set(all_values) - stored)
        return set(rng.permutation(others)[:DRAWN_VALUES].tolist())
    shares = (np.arange(DRAWN_VALUES) + rng.random(DRAWN_VALUES)) / DRAWN_VALUES
    values = value_class.low + shares * (value_class.high - value_class.low)
    if value_class.is_whole:
        return set(values.round().tolist()) - stored
    shortened = (float(f"{value:.{_DIGITS}g}") for value in values)
    return set(filter(value_class.holds, shortened)) - stored
