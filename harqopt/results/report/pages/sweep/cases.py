"""How to tell that a table is a site list run under several cases, such as --relay false,true.

The fields of unrelated sites make no curves. So the page compares the cases within each site
instead: `comparison` draws that and puts it into words.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from harqopt._arrays import IntArray
from harqopt.results.report.column import Column, combined, values_text
from harqopt.results.report.layout import ENOUGH_POINTS, MAX_CURVES
from harqopt.results.report.rows import Rows

# A site's SNR is among these. Where they vary within a site, they are the axis of its curve.
_SNR_FIELDS = ("snr_db", "report_snr_db")


@dataclass(frozen=True, eq=False)
class Cases:
    """A table that has one row for each site in each case.

    Attributes:
        sites: the site of each row. Its levels are the names, or else the sites' numbers.
        fields: those that tell the cases apart.
    """

    sites: Column
    fields: Sequence[Column]

    @classmethod
    def of(cls, rows: Rows, names: Column | None) -> Self | None:
        """The cases of `rows`, whose sites may have `names`; None if the table has no cases."""
        for sites in _possible_sites(rows, names):
            fields = [field for field in rows.varying if not _is_settled_by(sites, field)]
            if len(sites) > 1 and fields and is_full_grid([sites, *fields]):
                return cls(sites, fields)
        return None

    def __len__(self) -> int:
        return len(self.row_of)

    @cached_property
    def row_of(self) -> IntArray:
        """The row of each case and site, (cases, sites). The cases ascend by their fields."""
        order = np.argsort(combined([*self.fields, self.sites], len(self.sites.codes)))
        return order.reshape(-1, len(self.sites))

    @property
    def are_few(self) -> bool:
        """Whether the cases are compared side by side. Otherwise each site has curves over them."""
        if len(self) > MAX_CURVES:
            return False
        has_few_sites = len(self.sites) <= MAX_CURVES
        return not (has_few_sites and any(map(_makes_curves, self.fields)))

    def text(self, case: int) -> str:
        """A case in words, as in `relay = true`."""
        return values_text(self.fields, self.row_of[case, 0])


def is_full_grid(columns: Sequence[Column]) -> bool:
    """Whether each combination of the columns' values is in exactly one row."""
    row_count = len(columns[0].codes)
    if np.prod([float(len(column)) for column in columns]) != row_count:
        return False
    return bool(combined(columns, row_count).max() + 1 == row_count)


def _makes_curves(field: Column) -> bool:
    return field.is_scale and (field.name in _SNR_FIELDS or len(field) >= ENOUGH_POINTS)


def _is_settled_by(sites: Column, column: Column) -> bool:
    """Whether each site has a single value of `column`."""
    of_site = np.zeros(len(sites), dtype=np.int64)
    of_site[sites.codes] = column.codes
    return bool((of_site[sites.codes] == column.codes).all())


def _possible_sites(rows: Rows, names: Column | None) -> Iterator[Column]:
    """The names, and then runs of neighbouring rows, for a list whose names repeat or are missing.

    A sweep writes each site's cases in one run of rows, and their fields in the last columns.
    """
    if names is not None:
        yield names
    position = {header: at for at, header in enumerate(rows.table.headers)}
    fields = sorted(rows.varying, key=lambda one: position[rows.headers.get(one.name, one.name)])
    if not fields or (names is None and is_full_grid(fields)):
        return
    for first_of_case in range(len(fields)):
        of_cases = fields[first_of_case:]
        of_sites = fields[:first_of_case] if names is None else [names, *fields[:first_of_case]]
        count = int(np.prod([float(len(field)) for field in of_cases]))
        if count >= len(rows) or len(rows) % count:
            continue
        sites = Column(
            "site", np.arange(1.0, len(rows) // count + 1), np.arange(len(rows)) // count
        )
        if of_sites and all(_is_settled_by(sites, column) for column in of_sites):
            yield sites
