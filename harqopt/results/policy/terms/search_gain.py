"""What a searched table gains over the plain one, which has the same fields in every row."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from harqopt.results.policy.terms.row_search import (
    RowValue,
    described_fields,
    fields_from_description,
)


@dataclass(frozen=True)
class SearchGain:
    """Both LTATs are means over every 0.1 dB of the span, with 0 where there is no rate.

    Attributes:
        ltat: that of the searched table.
        plain_ltat: that of the plain table.
        plain_fields: the values that the searched fields have in the plain table.
        plain_keeps_limits: whether the plain table keeps the study's further limits too.
    """

    ltat: float
    plain_ltat: float
    plain_fields: Mapping[str, RowValue]
    plain_keeps_limits: bool

    def describe(self) -> dict[str, Any]:
        """For JSON."""
        return {
            "ltat": self.ltat,
            "plain_ltat": self.plain_ltat,
            "plain_fields": described_fields(self.plain_fields),
            "plain_keeps_limits": self.plain_keeps_limits,
        }

    @classmethod
    def from_description(cls, described: Mapping[str, Any]) -> Self:
        """The inverse of `describe`."""
        return cls(
            described["ltat"],
            described["plain_ltat"],
            fields_from_description(described["plain_fields"]),
            described["plain_keeps_limits"],
        )
