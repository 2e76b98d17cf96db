"""The scenarios of one row: those of its table, with the row's own fields in them.

A file stores only the fields, so the scenarios cannot disagree with what a lookup hands out. They
are resolved by a `Batch`, as the input of any command is.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from harqopt.results.policy.from_batch import policy_scenarios
from harqopt.results.policy.scenario import PolicyScenario
from harqopt.results.policy.table import Interval, PolicyTable
from harqopt.results.policy.terms.row_search import RowValue
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import FIELDS, Kind
from harqopt.scenarios.link.options import LinkOptions
from harqopt.scenarios.text.cells import parse_value


def row_scenarios(table: PolicyTable, row: Interval) -> tuple[PolicyScenario, ...]:
    """The scenarios in which `row` keeps its promise. In a plain table they are the table's."""
    return tuple(scenario_at(scenario, row.fields) for scenario in table.scenarios)


def row_as_table(table: PolicyTable, row: Interval) -> PolicyTable:
    """A plain table of one row, whose scenarios have that row's fields."""
    return replace(table, scenarios=row_scenarios(table, row), intervals=(row,), search=None)


def sent_scenarios(table: PolicyTable) -> list[PolicyScenario]:
    """The scenarios of all the rows. If no row has fields, they are the table's own."""
    rows = [row for row in table.intervals if row.fields]
    return [scenario for row in rows for scenario in row_scenarios(table, row)] or [
        *table.scenarios
    ]


def stand_in_keys(table: PolicyTable) -> set[str]:
    """The keys of a scenario's description that the rows' fields decide, directly or not."""
    if table.search is None:
        return set()
    keys = set(table.search.fields)
    for scenario in table.scenarios:
        stored = scenario.describe()
        for row in table.intervals:
            own = scenario_at(scenario, row.fields).describe()
            keys.update(key for key, value in stored.items() if own.get(key) != value)
    return keys - {"given"}


def scenario_at(scenario: PolicyScenario, fields: Mapping[str, RowValue]) -> PolicyScenario:
    """One of a table's scenarios with a row's `fields`, which its `given` then has too."""
    if not fields:
        return scenario
    model = scenario.propagation
    values = {
        name: parse_value(FIELDS[name], value)
        for name, value in scenario.given.items()
        if value is not None
    }
    values |= {name: tuple(np.atleast_1d(value)) for name, value in fields.items()}
    # A site without a relay is given the defaults of the relay's fields, which must not turn it on.
    values["relay"] = (float(model.relay),)
    # A record does not depend on the value of the axis.
    values["report_snr_db" if model.on_reports else "snr_db"] = (0.0,)
    given = {
        name: np.array([numbers] if FIELDS[name].kind is Kind.PER_ROUND else numbers, dtype=float)
        for name, numbers in values.items()
    }
    batch = Batch(1, given, LinkOptions(model.modem, model.fading))
    (resolved,) = policy_scenarios(batch, [*scenario.given, *fields])
    searched_limits = {name: limit for name, limit in resolved.limits.items() if name in fields}
    return replace(resolved, limits={**scenario.limits, **searched_limits})
