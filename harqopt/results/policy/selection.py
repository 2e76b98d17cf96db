"""Finding the table of a policy that some field values select."""

from collections.abc import Mapping, Sequence

from harqopt.errors import InputError
from harqopt.results.policy.scenario import PolicyScenario, fields_text, plain_value, value_text
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.axes import parse_axis
from harqopt.scenarios.cells import CellError, is_empty, parse_value
from harqopt.scenarios.fields import FIELDS, Field
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.problems import MOST_REPORTED, shown

# Values that agree to so many digits are the same: 0.1 + 0.2 selects the table of 0.3.
_DIGITS = 12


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
        try:
            key = _key(field, value)
        except CellError as error:
            raise InputError(f"{name}: {error}") from None
        if not key and field.default is not None:
            key = (field.default,)
        held = {at: [_value(s, field) for s in tables[at].scenarios] for at in matching}
        matching = [at for at in matching if any(_key(field, own) == key for own in held[at])]
        if not matching:
            among = f" with {fields_text(settled)}" if settled else ""
            raise InputError(
                f"{name} = {shown(value_text(value))} matches no table of the policy{among}. "
                f"The choices are {_choices([own for owns in held.values() for own in owns])}."
            )
        settled[name] = value
    return matching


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
    more = f" and {len(texts) - MOST_REPORTED:,} more" if len(texts) > MOST_REPORTED else ""
    return ", ".join(texts[:MOST_REPORTED]) + more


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
