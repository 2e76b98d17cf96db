"""Finding the table of a policy that some field values select."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from harqopt.errors import InputError
from harqopt.results.policy.safe_sides import Side, may_lie_between, safe_side
from harqopt.results.policy.scenario import PolicyScenario, fields_text, plain_value, value_text
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.axes import parse_axis
from harqopt.scenarios.fields import FIELDS, Field, Kind
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.text.cells import errors_at, is_empty, parse_value
from harqopt.scenarios.text.problems import MAX_REPORTED, shown

# Values that agree to so many digits are the same: 0.1 + 0.2 selects the table of 0.3.
_DIGITS = 12


class NoTableError(InputError):
    """A valid value of a field, for which the policy has no table."""


class Neighbours(NamedTuple):
    """Tables of which a lookup takes the lowest rate, and whether that is proved to be safe."""

    tables: list[PolicyTable]
    proved: bool


def select(tables: Sequence[PolicyTable], wanted: Mapping[str, object]) -> int:
    """The position of the one table that has all the `wanted` values; None means "not given"."""
    matching = narrow(tables, wanted)
    if len(matching) > 1:
        values = {name: [tables[at].fields[name] for at in matching] for name in tables[0].fields}
        open_fields = [f"{name} ({_choices(v)})" for name, v in values.items() if len(set(v)) > 1]
        raise InputError(
            f"{len(matching)} tables of the policy fit. Select one by {' and '.join(open_fields)}."
        )
    return matching[0]


def narrow(tables: Sequence[PolicyTable], wanted: Mapping[str, object]) -> list[int]:
    """The positions of all the tables that have the `wanted` values: at least one."""
    matching = list(range(len(tables)))
    settled: dict[str, object] = {}
    for name, value in wanted.items():
        field = find_field(name)
        on_reports = tables[0].scenarios[0].propagation.on_reports
        if field.name == ("report_snr_db" if on_reports else "snr_db"):
            raise InputError(f"{name} is the axis of every table, and selects none. Leave it out.")
        key = _checked_key(field, value)
        if not key and field.default is not None:
            key = (field.default,)
        held = {at: [_value(s, field) for s in tables[at].scenarios] for at in matching}
        matching = [at for at in matching if any(_key(field, own) == key for own in held[at])]
        if not matching:
            among = f" with {fields_text(settled)}" if settled else ""
            choices = [own for owns in held.values() for own in owns]
            is_given = any(own is not None for own in choices)
            raise NoTableError(
                f"{name} = {shown(value_text(value))} matches no table of the policy{among}. "
                + (f"The choices are {_choices(choices)}." if is_given else "None has this field.")
            )
        settled[name] = value
    return matching


def neighbours(tables: Sequence[PolicyTable], wanted: Mapping[str, object]) -> Neighbours:
    """The tables that serve for a lookup: its `candidates`, of which it takes the lowest rate.

    Raises:
        NoTableError: if no table may serve, or there are several and a lower rate can lose more.
    """
    found, proved = candidates(tables, wanted)
    if len(found) > 1 and any(table.relayed for table in found):
        raise NoTableError(
            f"{len(found)} tables of the policy fit, and with a relay the lowest of their rates "
            f"need not be safe in all. Give each of {', '.join(found[0].fields)}, or build one "
            "table for all values with --cover."
        )
    return Neighbours(found, proved and len(found) == 1)


def candidates(tables: Sequence[PolicyTable], wanted: Mapping[str, object]) -> Neighbours:
    """The tables with the `wanted` values or, for each value that none has, those that may serve.

    That is the nearest table whose promise is proved to carry over, or else the next below and
    above; see `safe_sides`. An unknown value has all the tables.

    Raises:
        NoTableError: if no table may serve.
    """
    groups, proved = [list(tables)], True
    # Values that tables have come first, so that a proof need only hold for the tables left.
    for name in sorted(wanted, key=lambda name: not _is_held(tables, name, wanted[name])):
        narrowed = []
        for group in groups:
            nearest = _around(group, find_field(name), wanted[name])
            proved = proved and len(nearest) == 1
            narrowed += [[group[at] for at in narrow(group, {name: near})] for near in nearest]
        groups = narrowed
    found = {id(table): table for group in groups for table in group}
    return Neighbours(list(found.values()), proved)


def numbers_of(tables: Sequence[PolicyTable], field: Field) -> list[float]:
    """The values that the tables have of a field of single numbers, ascending."""
    if field.kind not in (Kind.NUMBER, Kind.INTEGER):
        return []
    held = {_value(scenario, field) for table in tables for scenario in table.scenarios}
    return sorted({number for value in held for number in _key(field, value)})


def _is_held(tables: Sequence[PolicyTable], name: str, value: object) -> bool:
    field = find_field(name)
    key, held = _checked_key(field, value), numbers_of(tables, field)
    return bool(key) and (not held or key[0] in held)


def _around(tables: Sequence[PolicyTable], field: Field, value: object) -> list[object]:
    """The values of a field whose tables serve for `value`. One alone is proved to be safe."""
    key, held = _checked_key(field, value), numbers_of(tables, field)
    scenarios = [scenario for table in tables for scenario in table.scenarios]
    if not key:
        return list({_value(scenario, field): None for scenario in scenarios})
    if not held or key[0] in held:
        return [value]
    below, above = [x for x in held if x < key[0]], [x for x in held if x > key[0]]
    sides = {safe_side(scenario, field.name) for scenario in scenarios}
    if below and all(Side.ABOVE in side for side in sides):
        return [below[-1]]
    if above and all(Side.BELOW in side for side in sides):
        return [above[0]]
    given = f"{field.name} = {shown(value_text(value))}"
    if not (below and above):
        raise NoTableError(
            f"{given} lies beyond the policy's {_choices(held)}. The loss can be higher there, so "
            "no table is sure to be safe. Build the policy over a wider range."
        )
    if not all(may_lie_between(scenario, field.name) for scenario in scenarios):
        raise NoTableError(
            f"{given} lies between the policy's {_choices([below[-1], above[0]])}. The loss can be "
            "higher there than at both, so no table is sure to be safe. Build the policy for that "
            "value too."
        )
    return [below[-1], above[0]]


def _checked_key(field: Field, value: object) -> tuple[float, ...]:
    with errors_at(field.name):
        return _key(field, value)


def _value(scenario: PolicyScenario, field: Field) -> object:
    """A field as it was given; else its default; else what followed from the other fields."""
    if field.name in scenario.given:
        return scenario.given[field.name]
    if field.default is not None:
        return field.plain(field.default)
    return scenario.describe().get(field.name)


def _key(field: Field, value: object) -> tuple[float, ...]:
    if is_empty(value):
        return ()
    numbers = tuple(float(f"{number:.{_DIGITS}g}") for number in parse_value(field, value))
    return numbers[:1] if len(set(numbers)) == 1 else numbers


def identity(fields: Mapping[str, object]) -> tuple[tuple[float, ...], ...]:
    """What is equal for two sets of values that no lookup could tell apart."""
    return tuple(_key(FIELDS[name], value) for name, value in fields.items())


def _choices(values: Sequence[object]) -> str:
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
