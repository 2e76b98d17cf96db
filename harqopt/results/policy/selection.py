"""Finding the table of a policy that some field values select.

`select` and `narrow` take only tables that were built for those values. For a lookup with --safer,
`neighbours` also takes tables that were built for other values, as far as `safe_sides` allows.
Values are compared by their keys: their numbers, rounded, however they were spelt. A table with a
class was built for every value in it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from harqopt.errors import InputError
from harqopt.results.policy.safe_sides import Side, may_lie_between, safe_side
from harqopt.results.policy.scenario import PolicyScenario, fields_text, plain_value, value_text
from harqopt.results.policy.searched.carrying_over import searched_side
from harqopt.results.policy.table import PolicyTable
from harqopt.results.policy.terms.value_class import comparable
from harqopt.scenarios.axes import parse_axis
from harqopt.scenarios.fields import FIELDS, Field, Kind
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.text.cells import errors_at, is_empty, parse_value
from harqopt.scenarios.text.problems import MAX_REPORTED, shown


class NoTableError(InputError):
    """A valid value of a field, for which the policy has no table."""


class OutsideClassesError(InputError):
    """A valid value that lies in none of a policy's classes. A lookup gives it no rate."""


class Neighbours(NamedTuple):
    """Tables of which a lookup takes the lowest rate, and whether that is proved to be safe."""

    tables: list[PolicyTable]
    proved: bool


def select(tables: Sequence[PolicyTable], wanted: Mapping[str, object]) -> int:
    """The position of the one table that has all the `wanted` values; None means "not given"."""
    matching = narrow(tables, wanted)
    if len(matching) == 1:
        return matching[0]
    undecided_fields = []
    for name in tables[0].fields:
        values = [tables[at].fields[name] for at in matching]
        if len(set(values)) > 1:
            undecided_fields.append(f"{name} ({_choices(values)})")
    raise InputError(
        f"{len(matching)} tables of the policy fit. Select one by {' and '.join(undecided_fields)}."
    )


def narrow(tables: Sequence[PolicyTable], wanted: Mapping[str, object]) -> list[int]:
    """The positions of all the tables that have each `wanted` value in one of their scenarios.

    Raises:
        NoTableError: if there is none.
        OutsideClassesError: if there is none only because a value lies in no class.
    """
    matching = list(range(len(tables)))
    settled: dict[str, object] = {}
    for name in sorted(wanted, key=lambda name: _has_classes(tables, name)):
        field, value = find_field(name), wanted[name]
        on_reports = tables[0].scenarios[0].propagation.on_reports
        axis = "report_snr_db" if on_reports else "snr_db"
        if field.name == axis:
            raise InputError(f"{name} is the axis of every table, and selects none. Leave it out.")
        _refuse_searched_field(tables, field)
        key = _checked_key(field, value)
        if _has_classes(tables, name):
            matching = _in_their_class(tables, matching, field, value)
            continue
        keys = [key]
        if not key and field.default is not None:
            keys.append((field.default,))
        remaining = [at for at in matching if _has_any_key(tables[at], field, keys)]
        if not remaining:
            choices = _values_in([tables[at] for at in matching], field)
            raise _no_match(name, value, settled, choices)
        matching = remaining
        settled[name] = value
    return matching


def _has_classes(tables: Sequence[PolicyTable], name: str) -> bool:
    """Whether the tables have classes of the field `name`."""
    value_class = tables[0].value_class
    return value_class is not None and value_class.field == find_field(name).name


def _in_their_class(
    tables: Sequence[PolicyTable], among: Sequence[int], field: Field, value: object
) -> list[int]:
    """Those of the positions `among` whose table has a class that holds `value`."""
    classes = {at: one for at in among if (one := tables[at].value_class)}
    choices = _choices([one.text for one in classes.values()])
    key = _key(field, value)
    if not key:
        raise NoTableError(f"{field.name} is missing, and the policy has classes of it: {choices}.")
    # Powers that differ from round to round have several numbers, and lie in no class.
    matching = [at for at, one in classes.items() if len(key) == 1 and one.holds(key[0])]
    if not matching:
        raise OutsideClassesError(
            f"{field.name} = {shown(value_text(value))} lies outside the policy's classes, "
            f"{choices}. Build it with edges that reach further."
        )
    return matching


def _refuse_searched_field(tables: Sequence[PolicyTable], field: Field) -> None:
    if tables[0].search and field.name in tables[0].search.fields:
        raise InputError(
            f"{field.name} is searched: each row of the policy gives its own, and it selects no "
            "table. Leave it out."
        )


def _has_any_key(table: PolicyTable, field: Field, keys: Sequence[tuple[float, ...]]) -> bool:
    return any(_key(field, value_in(scenario, field)) in keys for scenario in table.scenarios)


def _no_match(
    name: str, value: object, settled: Mapping[str, object], choices: Sequence[object]
) -> NoTableError:
    """The error for a value that is not among the `choices` which the `settled` fields leave."""
    among = f" with {fields_text(settled)}" if settled else ""
    if any(choice is not None for choice in choices):
        remedy = f"The choices are {_choices(choices)}."
    else:
        remedy = "None has this field."
    return NoTableError(
        f"{name} = {shown(value_text(value))} matches no table of the policy{among}. {remedy}"
    )


def neighbours(tables: Sequence[PolicyTable], wanted: Mapping[str, object]) -> Neighbours:
    """The `serving_tables` of a lookup, which takes the lowest of their rates.

    Raises:
        NoTableError: if no table may serve, or there are several and a lower rate can lose more.
    """
    serving, proved = serving_tables(tables, wanted)
    if len(serving) > 1 and serving[0].search:
        raise NoTableError(
            f"{len(serving)} tables of the policy fit. Their rows give fields of their own, so the "
            f"lowest rate need not be safe in all. Give each of {', '.join(serving[0].fields)}, or "
            "build one table for all values with --cover."
        )
    if len(serving) > 1 and any(table.relayed for table in serving):
        raise NoTableError(
            f"{len(serving)} tables of the policy fit, and with a relay the lowest of their rates "
            f"need not be safe in all. Give each of {', '.join(serving[0].fields)}, or build one "
            "table for all values with --cover."
        )
    return Neighbours(serving, proved and len(serving) == 1)


def serving_tables(tables: Sequence[PolicyTable], wanted: Mapping[str, object]) -> Neighbours:
    """The tables with the `wanted` values or, for each value that none has, those that may serve.

    That is the nearest table whose promise is proved to carry over, or else the next below and
    above; see `safe_sides`. A missing value has all the tables. The fields are taken one by one,
    and each splits every group of tables so far into a group for each of its serving values.

    Raises:
        NoTableError: if no table may serve.
    """
    groups = [list(tables)]
    proved = True
    # Values that tables have come first, so that a proof need only hold for the tables left.
    for name in sorted(wanted, key=lambda name: _needs_other_values(tables, name, wanted[name])):
        narrowed = []
        for group in groups:
            values = _serving_values(group, find_field(name), wanted[name])
            if len(values) != 1:
                proved = False
            for value in values:
                narrowed.append([group[at] for at in narrow(group, {name: value})])
        groups = narrowed
    # A table that covers several values can be in several groups.
    distinct = {id(table): table for group in groups for table in group}
    return Neighbours(list(distinct.values()), proved)


def numbers_of(tables: Sequence[PolicyTable], field: Field) -> list[float]:
    """The values that the tables have of a field of single numbers, ascending."""
    if field.kind not in (Kind.NUMBER, Kind.INTEGER):
        return []
    numbers: set[float] = set()
    for value in set(_values_in(tables, field)):
        numbers.update(_key(field, value))
    for table in tables:
        if table.value_class and table.value_class.field == field.name:
            numbers.update((table.value_class.low, table.value_class.high))
    return sorted(numbers)


def _needs_other_values(tables: Sequence[PolicyTable], name: str, value: object) -> bool:
    """Whether a field's value is missing, or is a number that no table was built for."""
    field = find_field(name)
    key = _checked_key(field, value)
    built_for = [] if _has_classes(tables, name) else numbers_of(tables, field)
    # The key of a missing value is empty, and that of a single number has one element.
    return not key or (bool(built_for) and key[0] not in built_for)


def _serving_values(tables: Sequence[PolicyTable], field: Field, value: object) -> list[object]:
    """The values of a field whose tables serve for `value`. One alone is proved to be safe."""
    _refuse_searched_field(tables, field)
    key = _checked_key(field, value)
    if _has_classes(tables, field.name):
        lower_edges = (table.value_class.low for table in tables if table.value_class)
        return [value] if key else list(dict.fromkeys(lower_edges))
    built_for = numbers_of(tables, field)
    if not key:
        return list(dict.fromkeys(_values_in(tables, field)))
    if not built_for or key[0] in built_for:
        return [value]

    below = [number for number in built_for if number < key[0]]
    above = [number for number in built_for if number > key[0]]
    scenarios = [scenario for table in tables for scenario in table.scenarios]
    sides = {safe_side(scenario, field.name) for scenario in scenarios}
    if tables[0].search:
        sides = {searched_side(table, field.name) for table in tables}
    if below and all(Side.ABOVE in side for side in sides):
        return [below[-1]]
    if above and all(Side.BELOW in side for side in sides):
        return [above[0]]
    given = f"{field.name} = {shown(value_text(value))}"
    if tables[0].search:
        raise NoTableError(
            f"{given} is not among the policy's {_choices(built_for)}. Its rows' fields were "
            "searched for those, and need not keep every limit at another value. Build the policy "
            "for that value too."
        )
    if not (below and above):
        raise NoTableError(
            f"{given} lies beyond the policy's {_choices(built_for)}. The loss can be higher "
            "there, so no table is sure to be safe. Build the policy over a wider range."
        )
    if not all(may_lie_between(scenario, field.name) for scenario in scenarios):
        raise NoTableError(
            f"{given} lies between the policy's {_choices([below[-1], above[0]])}. The loss can be "
            "higher there than at both, so no table is sure to be safe. Build the policy for that "
            "value too."
        )
    return [below[-1], above[0]]


def _checked_key(field: Field, value: object) -> tuple[float, ...]:
    """The key of a user's value. An error names the field."""
    with errors_at(field.name):
        return _key(field, value)


def _values_in(tables: Sequence[PolicyTable], field: Field) -> list[object]:
    """A field's value in each scenario of the tables."""
    return [value_in(scenario, field) for table in tables for scenario in table.scenarios]


def value_in(scenario: PolicyScenario, field: Field) -> object:
    """A field as it was given; else its default; else what followed from the other fields."""
    if field.name in scenario.given:
        return scenario.given[field.name]
    if field.name == "layers" and scenario.propagation.max_layers is not None:
        # A table that chooses the layers is not one for their default.
        return None
    if field.default is not None:
        return field.plain(field.default)
    return scenario.describe().get(field.name)


def _key(field: Field, value: object) -> tuple[float, ...]:
    """A value's numbers, rounded. A missing value has none, and equal rounds count as one."""
    if is_empty(value):
        return ()
    numbers = tuple(map(comparable, parse_value(field, value)))
    return numbers[:1] if len(set(numbers)) == 1 else numbers


def identity(fields: Mapping[str, object]) -> tuple[tuple[float, ...], ...]:
    """What is equal for two sets of values that no lookup could tell apart."""
    return tuple(_key(FIELDS[name], value) for name, value in fields.items())


def _choices(values: Sequence[object]) -> str:
    """The first few distinct values, for a message."""
    texts = list(dict.fromkeys(shown(value_text(value)) for value in values))
    more = f" and {len(texts) - MAX_REPORTED:,} more" if len(texts) > MAX_REPORTED else ""
    return ", ".join(texts[:MAX_REPORTED]) + more


def from_flags(flags: Mapping[str, str]) -> dict[str, object]:
    """The one value of each flag. `none` selects the tables whose input left the field empty."""
    wanted: dict[str, object] = {}
    for name, text in flags.items():
        field = FIELDS[name]
        if text.strip().lower() == "none":
            wanted[name] = None
            continue
        axis = parse_axis(field, text, field.flag)
        if len(axis) > 1:
            raise InputError(f"{field.flag}: {shown(text)} is several values. One selects a table.")
        wanted[name] = plain_value(field, axis.values[0])
    return wanted
