"""Assessing the table of a class: at the values that the user gives, or else throughout it.

The class comes from a policy, or from the columns that its export has.
"""

from collections.abc import Iterator, Mapping, Sequence

from harqopt.errors import InputError
from harqopt.optimizer.policy.classes.check import model_key
from harqopt.optimizer.policy.classes.values import checked_values
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.classes.scenarios import at_value, one_for_each_cover
from harqopt.results.policy.exports.rows import CLASS_COLUMNS
from harqopt.results.policy.scenario import Value, plain_value
from harqopt.results.policy.selection import identity
from harqopt.results.policy.terms.value_class import NUMERIC_KINDS, ValueClass, comparable
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.grids import find_field, parse_axes
from harqopt.scenarios.text.cells import errors_at, parse_value
from harqopt.scenarios.thresholds.reader import ThresholdFile, Thresholds


def stated_class(file: ThresholdFile, thresholds: Thresholds) -> ValueClass | None:
    """The class that one table of an export is for, if it has the columns of one."""
    table = file.table
    if not set(CLASS_COLUMNS).issubset(table.headers):
        return None
    name, low, high, includes_high = (
        table.cells[header][int(thresholds.rows[0])].as_py() for header in CLASS_COLUMNS
    )
    field = find_field(str(name), f"{table.name}, column class_field: ")
    with errors_at(f"{table.name}, the class of {field.name}"):
        edges = [comparable(parse_value(field, edge)[0]) for edge in (low, high)]
        (is_closed,) = parse_value(FIELDS["relay"], includes_high)
    if field.kind not in NUMERIC_KINDS or edges[0] > edges[1]:
        raise InputError(
            f"{table.name}: class_min and class_max give no range of {field.name}. Export the "
            "policy again, or remove the columns of the class."
        )
    return ValueClass(field.name, edges[0], edges[1], bool(is_closed))


def asked_values(
    value_class: ValueClass, fields: Mapping[str, object], *, as_flags: bool
) -> list[Value] | None:
    """Those of the user's values that lie in a class; None if the user gives none at all."""
    name = value_class.field
    if name not in fields:
        return None
    axis = parse_axes({name: fields[name]}, as_flags=as_flags)[name]
    values = []
    for value in dict.fromkeys(plain_value(axis.field, value) for value in axis.values):
        (key,) = identity({name: value})
        if len(key) == 1 and value_class.holds(key[0]):
            values.append(value)
    return values


def throughout(
    scenarios: Sequence[PolicyScenario], value_class: ValueClass
) -> Iterator[PolicyScenario]:
    """`scenarios`, and the others at which a build would check the class under their conditions."""
    yield from scenarios
    seen = set(map(model_key, scenarios))
    for scenario in one_for_each_cover(scenarios, value_class.field):
        for value in checked_values(scenario, value_class):
            further = at_value(scenario, value_class.field, value)
            if model_key(further) not in seen:
                seen.add(model_key(further))
                yield further
