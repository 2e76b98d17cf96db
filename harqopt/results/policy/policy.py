"""A policy: tables from SNR to rate index, with all that is needed to check them."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from harqopt._version import __version__
from harqopt.results.policy.selection import select
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.rate_sets import RateSet

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """What `build_policy` returns. Its SNR is the mean SNR received on the direct link.

    Attributes:
        rate_set: the rates that it chooses from.
        tables: one for each combination of the fields that vary and are not covered.
        margin_db: the error of the SNR estimate, either way, under which the promise holds.
        monotone: whether the index never falls as the SNR rises.
        cover: the fields for all of whose values each table is safe.
        version: of the harqopt that built it.

    >>> import harqopt
    >>> study = harqopt.grid(snr_db=[0, 20], m=[1, 3], rho=0.5, outage_target=1e-3)
    >>> policy = harqopt.build_policy(study, rate_set="lte-cqi")
    >>> policy.lookup(snr_db=[-3, 7.25, None], m=3)
       rate_index      rate
    0          -1       NaN
    1          12  3.902344
    2        <NA>       NaN
    """

    rate_set: RateSet
    tables: tuple[PolicyTable, ...]
    margin_db: float = 0.0
    monotone: bool = False
    cover: tuple[str, ...] = ()
    version: str = __version__

    def __repr__(self) -> str:
        by = f" by {', '.join(self.selectors)}" if self.selectors else ""
        return f"<Policy for {self.rate_set.name}: {len(self.tables)} table(s){by}>"

    @property
    def selectors(self) -> tuple[str, ...]:
        """The fields that tell the tables apart."""
        return tuple(self.tables[0].fields)

    @property
    def approximate(self) -> bool:
        """Whether the promise of any table rests on a ρ that comes from a speed."""
        return any(table.approximate for table in self.tables)

    def table(self, **fields: object) -> PolicyTable:
        """The one table that `fields` select."""
        return self.tables[select(self.tables, fields)]

    def lookup(self, snr_db: ArrayLike, **fields: Any) -> pd.DataFrame:
        """The columns `rate_index` and `rate`, with a row for each SNR; a Series keeps its index.

        The SNR must be averaged over the fading. The index is -1 where no rate meets the limits,
        and missing where the SNR is. Each of `fields` is one value, or one for each SNR.
        """
        from harqopt.results.policy.lookup import lookup_frame

        return lookup_frame(self, snr_db, fields)

    def to_frame(self) -> pd.DataFrame:
        """The rows of the CSV export: the selectors, then each interval."""
        import pandas as pd

        from harqopt.results.policy.exports import interval_columns

        return pd.DataFrame(interval_columns(self))

    def save(self, path: str | os.PathLike[str], *, name: str | None = None) -> None:
        """Write .json (which alone can be loaded again), .csv, .parquet, .xlsx or a C header, .h.

        The header's identifiers start with `name`; by default, that of the file.
        """
        from harqopt.results.policy.exports import export

        export(self, Path(path).expanduser(), name)


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a policy from its JSON file. A damaged or newer one raises `InputError`."""
    from harqopt.results.policy.reading import read_policy

    return read_policy(path)
