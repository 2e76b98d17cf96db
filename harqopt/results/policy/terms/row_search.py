"""What a table records of the search that made it, and the values that its rows may hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from harqopt.scenarios.fields import FIELDS, Kind

# This is a searched field's value in one row. A per-round field has a number for each round.
RowValue: TypeAlias = float | int | tuple[float, ...]

# A searched value in dB has this many decimals. More would gain under 0.1% of the throughput, and
# no transmitter sets its power more finely.
DB_DECIMALS = 2
# Any other searched value has this many significant digits, which firmware holds as an integer.
SIGNIFICANT_DIGITS = 4
# A result may miss a further limit by this share, which allows for rounding and nothing more.
_ROUNDING = 1e-9
# A row's MCS gives the rate, and the others are the table's axis or are a part of it.
_NOT_IN_A_ROW = ("rate", "snr_db", "report_snr_db", "gain_sd_db")


class FurtherLimit(NamedTuple):
    """An upper limit on a result column, or a floor under it."""

    column: str
    value: float
    is_floor: bool

    @property
    def name(self) -> str:
        """What exports and checks call it, such as max_mean_power or min_ltat."""
        return f"{'min' if self.is_floor else 'max'}_{self.column}"

    def is_met(self, results: ArrayLike) -> bool:
        """Whether all of some values of its column keep it."""
        if self.is_floor:
            return bool(np.min(results) >= self.value * (1 - _ROUNDING))
        return bool(np.max(results) <= self.value * (1 + _ROUNDING))

    def __str__(self) -> str:
        return f"{self.column} {'at least' if self.is_floor else 'at most'} {self.value:g}"


@dataclass(frozen=True)
class RowSearch:
    """The search behind each row of a table.

    Attributes:
        fields: the names of the fields that each row with a rate gives.
        objective: the result column that was made best.
        limits: upper limits on result columns, such as `mean_power`. They hold throughout each
            row, beside those of the table's scenarios.
        floors: lower limits, likewise.
    """

    fields: tuple[str, ...]
    objective: str = "ltat"
    limits: Mapping[str, float] = field(default_factory=dict)
    floors: Mapping[str, float] = field(default_factory=dict)

    @property
    def further_limits(self) -> list[FurtherLimit]:
        """The limits, and then the floors."""
        limits = [FurtherLimit(*entry, is_floor=False) for entry in self.limits.items()]
        return limits + [FurtherLimit(*entry, is_floor=True) for entry in self.floors.items()]

    def describe(self) -> dict[str, Any]:
        """For JSON."""
        return {
            "fields": list(self.fields),
            "objective": str(self.objective),
            "limits": dict(self.limits),
            "floors": dict(self.floors),
        }

    @classmethod
    def from_description(cls, described: Mapping[str, Any]) -> Self:
        """The inverse of `describe`."""
        fields = tuple(described["fields"])
        return cls(fields, described["objective"], described["limits"], described["floors"])


def can_be_searched(name: str) -> bool:
    """Whether a table's rows can give the field `name`.

    >>> can_be_searched("rounds"), can_be_searched("combining"), can_be_searched("rate")
    (True, False, False)
    """
    if name not in FIELDS or name in _NOT_IN_A_ROW:
        return False
    return FIELDS[name].searchable and FIELDS[name].kind not in (Kind.BOOLEAN, Kind.CHOICE)


def stored_value(name: str, value: float) -> float | int:
    """A value from a field's range, rounded as a row holds it. A row is proved at this value.

    >>> stored_value("source_power_db", 4.669699), stored_value("relay_position", 0.412345)
    (4.67, 0.4123)
    """
    if FIELDS[name].kind is Kind.INTEGER:
        return round(value)
    if FIELDS[name].unit == "dB":
        # Adding 0.0 avoids -0.0.
        return round(float(value), DB_DECIMALS) + 0.0
    return float(f"{value:.{SIGNIFICANT_DIGITS}g}")


def described_fields(fields: Mapping[str, RowValue]) -> dict[str, Any]:
    """A row's fields for JSON."""
    return {name: list(one) if isinstance(one, tuple) else one for name, one in fields.items()}


def fields_from_description(described: Mapping[str, Any]) -> dict[str, RowValue]:
    """The inverse of `described_fields`."""
    fields: dict[str, RowValue] = {}
    for name, value in described.items():
        if isinstance(value, list):
            fields[name] = tuple(map(float, value))
        else:
            fields[name] = int(value) if FIELDS[name].kind is Kind.INTEGER else float(value)
    return fields
