"""What a policy holds. Its lookups and its formats are built on this."""

from dataclasses import dataclass

from harqopt._version import __version__
from harqopt.results.policy.selection import select
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.rates.rate_set import RateSet


@dataclass(frozen=True, eq=False, repr=False)
class PolicyRecord:
    """A policy's tables, and how they were built.

    Attributes:
        rate_set: the rates that it chooses from.
        tables: one for each combination of the fields that vary and are not covered.
        margin_db: the error of the SNR estimate, either way, under which the promise holds.
        monotone: whether the index never falls as the SNR rises.
        cover: the fields for all of whose values each table is safe.
        version: of the harqopt that built it.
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
