"""The range of a field's values throughout which one table keeps its promise.

An inner edge belongs to the class above it, as a threshold belongs to the row above it. The top
edge belongs to the last class, so that every edge has a table.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

from harqopt.scenarios.fields import FIELDS, Kind
from harqopt.scenarios.text.cells import number_text

# Values that agree to this many digits are the same: 0.1 + 0.2 selects the table of 0.3.
SIGNIFICANT_DIGITS = 12
# Only a field of one of these kinds has values between two others.
NUMERIC_KINDS = (Kind.NUMBER, Kind.INTEGER, Kind.PER_ROUND)


def comparable(number: float) -> float:
    """A number as it is compared with those of a policy, without the rounding error of a sum."""
    return float(f"{number:.{SIGNIFICANT_DIGITS}g}")


@dataclass(frozen=True)
class ValueClass:
    """The values of `field` from `low`, inclusive, up to `high`.

    A class of whole numbers always includes its `high`. A value of a per-round field lies in a
    class only if it is the same in every round.

    >>> slow = ValueClass("speed_kmh", 3.0, 30.0, includes_high=False)
    >>> slow.text, slow.holds(3), slow.holds(30)
    ('3 to <30', True, False)
    """

    field: str
    low: float
    high: float
    includes_high: bool

    @property
    def is_whole(self) -> bool:
        """Whether the field takes only whole numbers."""
        return FIELDS[self.field].kind is Kind.INTEGER

    @property
    def text(self) -> str:
        """The class in words. It stands in a table's `fields` in place of a value."""
        if self.low == self.high:
            return number_text(self.low)
        below = "" if self.includes_high else "<"
        return f"{number_text(self.low)} to {below}{number_text(self.high)}"

    def holds(self, value: float) -> bool:
        value = comparable(value)
        return self.low <= value < self.high or (self.includes_high and value == self.high)

    def overlaps(self, other: Self) -> bool:
        return self.holds(other.low) or other.holds(self.low)

    def describe(self) -> dict[str, Any]:
        """For JSON."""
        plain = FIELDS[self.field].plain
        return {
            "field": self.field,
            "min": plain(self.low),
            "max": plain(self.high),
            "includes_max": self.includes_high,
        }

    @classmethod
    def from_description(cls, described: Mapping[str, Any]) -> Self:
        """The inverse of `describe`."""
        low, high = comparable(described["min"]), comparable(described["max"])
        return cls(described["field"], low, high, described["includes_max"])


def classes_between(field: str, edges: Sequence[float]) -> list[ValueClass]:
    """The classes of two or more distinct, ascending edges.

    >>> [one.text for one in classes_between("speed_kmh", [3.0, 30.0, 120.0])]
    ['3 to <30', '30 to 120']
    >>> [one.text for one in classes_between("rounds", [1.0, 2.0, 4.0, 8.0])]
    ['1', '2 to 3', '4 to 8']
    """
    classes = []
    for low, high in pairwise(edges):
        if high == edges[-1]:
            classes.append(ValueClass(field, low, high, includes_high=True))
        elif FIELDS[field].kind is Kind.INTEGER:
            classes.append(ValueClass(field, low, high - 1, includes_high=True))
        else:
            classes.append(ValueClass(field, low, high, includes_high=False))
    return classes
