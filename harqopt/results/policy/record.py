"""What a policy holds.

Lookups and file formats take a `PolicyRecord`. `Policy` extends it with the methods that call
them, and so they need not import `Policy` in turn.
"""

from dataclasses import dataclass

from harqopt._notes import Note, as_lines
from harqopt._version import __version__
from harqopt.errors import InputError
from harqopt.results.policy.scenario import PolicyScenario, Propagation
from harqopt.results.policy.selection import select
from harqopt.results.policy.table import PolicyTable
from harqopt.results.policy.terms.promise import Promise
from harqopt.results.policy.terms.row_search import RowSearch
from harqopt.scenarios.link.options import FadingKind, ModemKind
from harqopt.scenarios.rates.rate_set import RateSet


@dataclass(frozen=True, eq=False, repr=False)
class PolicyRecord:
    """A policy's tables, and how they were built.

    Attributes:
        rate_set: the rates that it chooses from.
        tables: one for each combination of the fields that vary and are not covered.
        margin_db: the error of the SNR estimate, either way, under which the promise holds.
        monotone: whether the index never falls as the SNR rises. In a table that chooses the
            layers they never fall either, and where they rise it is the total rate that does not.
        cover: the fields for all of whose values each table is safe.
        version: of the harqopt that built it. Saving the policy again keeps it.
        remarks: the `notes` as values, with their kinds. They are not stored.
    """

    rate_set: RateSet
    tables: tuple[PolicyTable, ...]
    margin_db: float = 0.0
    monotone: bool = False
    cover: tuple[str, ...] = ()
    version: str = __version__
    remarks: tuple[Note, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """What the command would have said on building or opening it, as plain text."""
        return as_lines(self.remarks)

    def __repr__(self) -> str:
        by = f" by {', '.join(self.selectors)}" if self.selectors else ""
        return f"<Policy for {self.rate_set.name}: {len(self.tables)} table(s){by}>"

    @property
    def axis(self) -> str:
        """The SNR that it is looked up by: `snr_db`, the mean, or `report_snr_db`."""
        return "report_snr_db" if self._propagation.on_reports else "snr_db"

    @property
    def on_reports(self) -> bool:
        """Whether it is looked up by the last report of the SNR, rather than by the mean."""
        return self._propagation.on_reports

    @property
    def promise(self) -> Promise:
        """Whether the limits hold at "each" SNR, or on "average" over the reports."""
        return Promise.AVERAGE if self.tables[0].averages else Promise.EACH

    @property
    def modem(self) -> ModemKind:
        return self._propagation.modem

    @property
    def fading(self) -> FadingKind:
        return self._propagation.fading

    @property
    def _propagation(self) -> Propagation:
        """The first scenario's. All scenarios share their axis, their modem and their fading."""
        return self.tables[0].scenarios[0].propagation

    @property
    def scenarios(self) -> list[PolicyScenario]:
        """The scenarios of all the tables."""
        return [scenario for table in self.tables for scenario in table.scenarios]

    @property
    def is_single_path(self) -> bool:
        """Whether every table is for a flat link with one antenna."""
        return all(scenario.propagation.is_single_path for scenario in self.scenarios)

    @property
    def selectors(self) -> tuple[str, ...]:
        """The fields that tell the tables apart."""
        return tuple(self.tables[0].fields)

    @property
    def approximate(self) -> bool:
        """Whether the promise of any table rests on a ρ that comes from a speed."""
        return any(table.approximate for table in self.tables)

    @property
    def chooses_layers(self) -> bool:
        """Whether any table gives the layers together with the rate index."""
        return any(table.chooses_layers for table in self.tables)

    @property
    def search(self) -> RowSearch | None:
        """The fields that each row gives beside its MCS, and the further limits; or None."""
        return self.tables[0].search

    @property
    def classes(self) -> str | None:
        """The field of which each table serves a whole range, if there is one."""
        value_class = self.tables[0].value_class
        return value_class.field if value_class else None

    @property
    def searched_fields(self) -> tuple[str, ...]:
        """The fields that each row gives beside its MCS. A plain policy has none."""
        return self.search.fields if self.search else ()

    def table(self, **fields: object) -> PolicyTable:
        """The one table that `fields` select."""
        return self.tables[select(self.tables, fields)]

    def wrong_snr(self, remedy: str) -> InputError:
        """The error for a lookup by the kind of SNR that the policy does not take."""
        mean = "the mean SNR, averaged over the fading (snr_db)"
        report = "a report, the instantaneous SNR as last measured (report_snr_db)"
        right, wrong = (report, mean) if self.on_reports else (mean, report)
        return InputError(
            f"This policy is looked up by {right}, and not by {wrong}. Its promise holds for no "
            f"other. {remedy}"
        )
