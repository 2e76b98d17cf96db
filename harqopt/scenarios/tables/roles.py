"""What a column is for, the names that it goes by, and the search for it in a table.

A role is a purpose that one column serves, such as the time of a log or the index of a threshold.
Each reader declares the names of its roles with the classes here. They are compared with the forms
that `header_parser` gives.
"""

import re
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa

from harqopt.errors import InputError
from harqopt.scenarios.fields import Field
from harqopt.scenarios.tables.header_parser import ParsedHeader, parse_header
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.tables.units import takes_unit
from harqopt.scenarios.text.problems import listed, quoted


class Names(Protocol):
    """A set of headers that all mean the same."""

    def accepts(self, header: ParsedHeader) -> bool: ...


@dataclass(frozen=True)
class FieldNames:
    """The headers that a site list may have for a scenario's field."""

    field: Field

    def accepts(self, header: ParsedHeader) -> bool:
        return SCENARIO_COLUMNS.field_of(header.text) is self.field


@dataclass(frozen=True)
class KeyPattern:
    """The headers whose key, with or without their unit, matches a regular expression in full.

    >>> KeyPattern("bler|fer").accepts(parse_header("BLER (%)"))
    True
    """

    pattern: str
    units_of: Field | None = None  # If given, only a unit that this field takes may be left out.

    def accepts(self, header: ParsedHeader) -> bool:
        if re.fullmatch(self.pattern, header.key):
            return True
        if self.units_of and not (header.unit and takes_unit(self.units_of, header.unit)):
            return False
        return bool(re.fullmatch(self.pattern, header.stem_key))


@dataclass(frozen=True)
class Terms:
    """The headers that have certain terms, in any order.

    >>> lower_bound = Terms(required=[{"snr", "sinr"}, {"min", "from"}], forbidden={"max"})
    >>> [lower_bound.accepts(parse_header(header)) for header in ("SINR from", "SINR")]
    [True, False]
    """

    required: Sequence[Set[str]]  # A header needs a term from each of these sets.
    forbidden: Set[str] = frozenset()
    allowed: Set[str] | None = None  # If given, a header may have no term but these.

    def accepts(self, header: ParsedHeader) -> bool:
        if header.terms & self.forbidden:
            return False
        if self.allowed is not None and not header.terms <= self.allowed:
            return False
        return all(header.terms & choices for choices in self.required)


@dataclass(frozen=True)
class Role:
    """A purpose that exactly one column of a table must serve.

    Attributes:
        names: its names, the surest first. Later ones count only if no column has an earlier one.
        if_missing: the message for a table without such a column.
        if_ambiguous: the message for a table with several. Both messages may hold `{columns}` for
            all the table's headers, `{found}` for the competing ones, and `{found_quoted}` for
            those in quotes and joined by "and".
        has_type: tells the column by the type of its cells, if no column has any of the names.
    """

    names: Sequence[Names]
    if_missing: str
    if_ambiguous: str
    has_type: Callable[[pa.DataType], bool] | None = None

    def recognises(self, header: str) -> bool:
        """Whether `header` is one of the role's names."""
        parsed = parse_header(header)
        return any(names.accepts(parsed) for names in self.names)


def find_column(table: Table, role: Role, name: str | None = None) -> str:
    """The header that the user means by `name` or, without one, that of the column for `role`.

    Raises:
        InputError: if there is no such column, or more than one.
    """
    if name is not None:
        return table.find(name)
    found = _surest_columns(table, role)
    if len(found) == 1:
        return found[0]
    template = role.if_ambiguous if found else role.if_missing
    message = template.format(
        columns=listed(table.headers),
        found=listed(found),
        found_quoted=" and ".join(map(quoted, found)),
    )
    raise InputError(f"{table.name}: {message}")


def columns_named(table: Table, names: Names) -> list[str]:
    """The headers of `table` that are among `names`, but for those that `--keep` passes through."""
    return [header for header in table.not_kept() if names.accepts(parse_header(header))]


def role_of(header: str, names_by_role: Mapping[str, Names]) -> str | None:
    """The first role that has `header` among its names, if any."""
    parsed = parse_header(header)
    for role, names in names_by_role.items():
        if names.accepts(parsed):
            return role
    return None


def _surest_columns(table: Table, role: Role) -> list[str]:
    for names in role.names:
        if found := columns_named(table, names):
            return found
    if role.has_type is None:
        return []
    return [header for header in table.not_kept() if role.has_type(table.cells[header].type)]
