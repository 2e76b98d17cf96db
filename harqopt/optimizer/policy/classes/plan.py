"""From the values of the classes' field to a plan for each class.

The field is first planned as if it were covered, which gathers the scenarios at all its edges. Each
such plan is then split into one for each class.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from harqopt.errors import InputError
from harqopt.optimizer.policy.classes.values import first_values
from harqopt.optimizer.policy.plan import TablePlan, axis_of, plan_tables
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.classes.integers import in_integers
from harqopt.results.policy.classes.scenarios import at_value, one_for_each_cover, value_of
from harqopt.results.policy.from_batch import rounded_db
from harqopt.results.policy.scenario import fields_text, value_text
from harqopt.results.policy.selection import identity
from harqopt.results.policy.terms.value_class import NUMERIC_KINDS, ValueClass, classes_between
from harqopt.scenarios import Scenarios
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.text.problems import quoted


def classed_field(classes: object, scenarios: Scenarios, cover: Sequence[str]) -> str | None:
    """The field that `classes` names. One that can have no classes is an `InputError`."""
    if classes is None:
        return None
    if not isinstance(classes, str) or "," in classes:
        raise InputError(
            f"classes: {quoted(classes)} is not the name of one field. Give one, such as "
            "speed_kmh, with its edges as that field's values. Other fields can be covered."
        )
    field = find_field(classes.strip(), "classes: ")
    if field.name == axis_of(scenarios):
        raise InputError(
            f"classes: {field.name} is the table's own axis, whose rows are its classes already. "
            "Name another field."
        )
    if field.kind not in NUMERIC_KINDS:
        raise InputError(
            f"classes: {field.name} is {field.range_text}, with no values between those. Leave "
            "classes out to get a table for each, or cover the field."
        )
    if field.name in cover:
        raise InputError(
            f"classes: {field.name} is covered too, but its values are either the edges of classes "
            "or all that one table serves. Take it out of the cover."
        )
    if field.name not in scenarios.fields:
        raise InputError(
            f"classes: no values of {field.name} are given. List the edges of the classes, in the "
            f"input or with {field.flag}."
        )
    return field.name


def plan_classes(scenarios: Scenarios, cover: tuple[str, ...], field: str) -> list[TablePlan]:
    """A plan for each class, within each combination of the other fields."""
    over_all_edges = plan_tables(scenarios, (*cover, field))
    classes = classes_between(field, _edges(over_all_edges, field))
    # This refuses edges that a C header could not hold, before any work.
    in_integers(classes)
    return [_plan_of(one, plan) for plan in over_all_edges for one in classes]


def _edges(plans: Sequence[TablePlan], field: str) -> list[float]:
    """The field's distinct values, ascending. Every scenario must have been given with them all."""
    flag = FIELDS[field].flag
    edges_by_others: dict[object, set[float]] = {}
    others_by_key: dict[object, Mapping[str, object]] = {}
    for scenario in (scenario for plan in plans for scenario in plan.scenarios):
        edge = scenario.given.get(field)
        if len(identity({field: edge})[0]) != 1:
            raise InputError(
                f"classes: {field} = {value_text(edge)} is no edge. Each edge is one number, which "
                f"for a power holds in every round. Give them with {flag}."
            )
        others = {name: value for name, value in scenario.given.items() if name != field}
        others_by_key[identity(others)] = others
        edges_by_others.setdefault(identity(others), set()).add(value_of(scenario, field))

    edges = sorted(set().union(*edges_by_others.values()))
    if len(edges) < 2:
        raise InputError(
            f"classes: {field} has only the value {value_text(edges[0])}, and a class needs two "
            f"edges. List them all with {flag}."
        )
    for key, own in edges_by_others.items():
        if missing := sorted(set(edges) - own):
            raise InputError(
                f"classes: the input has no row with {field} = {value_text(missing[0])} and "
                f"{fields_text(others_by_key[key])}, but all tables share their edges. Give the "
                f"edges with {flag} instead of a column."
            )
    return edges


def _plan_of(value_class: ValueClass, plan: TablePlan) -> TablePlan:
    """The plan of one class, from the `plan` that covers all the edges."""
    field = value_class.field
    served = tuple(
        at_value(scenario, field, value)
        for scenario in one_for_each_cover(plan.scenarios, field)
        for value in first_values(scenario, value_class)
    )
    # A gain is folded into the axis, so each class of gains has a span of its own.
    gains_db, own_gains_db = _folded_gains_db(plan.scenarios), _folded_gains_db(served)
    span_db = (
        rounded_db(plan.span_db[0] + min(own_gains_db) - min(gains_db)),
        rounded_db(plan.span_db[1] + max(own_gains_db) - max(gains_db)),
    )
    fields = {**plan.fields, field: value_class.text}
    return replace(plan, fields=fields, scenarios=served, span_db=span_db, value_class=value_class)


def _folded_gains_db(scenarios: Sequence[PolicyScenario]) -> list[float]:
    if scenarios[0].propagation.on_reports:
        return [0.0]
    return [float(scenario.given.get("gain_sd_db") or 0) for scenario in scenarios]
