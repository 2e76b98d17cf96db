"""What a search did for each site: whether it meets its demand, and what it gained.

A gain is measured from the site's best without a relay, if the study has one, and else from the
start of the search. A site without a demand is served if it has any rate within the limits.
"""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.errors import InputError
from harqopt.results.columns import Status
from harqopt.results.report.pages.planning.demand import LTAT, MBPS, Throughput, demanded
from harqopt.results.report.pages.planning.sites import Sites
from harqopt.results.search.trials import Objective

_WITHOUT_RELAY = "{}_without_relay"


class Outcome(StrEnum):
    """How a site stands after its search."""

    SERVED = "served"
    RESCUED = "rescued by a relay"
    # A relay always sends once it has decoded, so one in a bad place can do harm.
    BETTER_DIRECT = "served only without a relay"
    SHORT = "falls short"
    UNSURE = "not reliable"


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The outcomes of `sites`, each of which was searched for the best `objective`."""

    sites: Sites
    objective: Objective

    @classmethod
    def of(cls, sites: Sites) -> Self:
        named = sites.rows.words("search_objective").levels
        if len(named) != 1 or named[0] not in set(Objective):
            raise InputError(
                f"{sites.rows.table.name}: search_objective must name the same objective in every "
                "row. Run the search again, and report that output."
            )
        return cls(sites, Objective(named[0]))

    @property
    def has_relay(self) -> bool:
        return self.sites.rows.has(_WITHOUT_RELAY.format("ltat"))

    @property
    def has_demand(self) -> bool:
        return self.sites.rows.has("meets_demand")

    @cached_property
    def measure(self) -> Throughput:
        """The unit of throughput: that of the demands, or else Mbit/s if every site has them."""
        rows = self.sites.rows
        if measures := demanded(rows):
            return measures[0]
        lacks_mbps = np.isnan(self.sites.optional(MBPS.column)) & (rows.numbers("ltat") > 0)
        return MBPS if rows.has_mbps and not lacks_mbps.any() else LTAT

    @property
    def column(self) -> str:
        """The result that the page shows: the objective, and a throughput in its `measure`."""
        return self.measure.column if self.objective is Objective.LTAT else str(self.objective)

    @property
    def unit(self) -> str:
        """The unit of `column` after a number, with its space."""
        return f" {self.measure.unit}" if self.objective is Objective.LTAT else ""

    @cached_property
    def has_rate(self) -> BoolArray:
        is_infeasible = self.sites.status.holds(Status.INFEASIBLE)
        return (self.sites.rows.numbers("ltat") > 0) & ~is_infeasible

    @cached_property
    def best(self) -> FloatArray:
        """The `column` at each site's best point; NaN where there is none."""
        return np.where(self.has_rate, self.sites.optional(self.column), np.nan)

    @cached_property
    def before(self) -> FloatArray:
        """The `column` without a relay; NaN where there is no rate then, or no relay at all."""
        has_rate = self.sites.optional(_WITHOUT_RELAY.format("ltat")) > 0
        return np.where(has_rate, self.sites.optional(_WITHOUT_RELAY.format(self.column)), np.nan)

    @cached_property
    def gain(self) -> FloatArray:
        """By what share the objective has changed; NaN where either end is missing."""
        sites = self.sites
        name = _WITHOUT_RELAY.format(self.objective) if self.has_relay else "search_start"
        before = sites.optional(name)
        is_known = self.has_rate & (before > 0) & ~sites.is_unreliable
        best = sites.rows.numbers(self.objective)
        return best / np.where(is_known, before, np.nan) - 1

    @cached_property
    def share_of_demand(self) -> FloatArray:
        """Each site's throughput over its demand, the less of two; NaN without a demand."""
        share = np.full(len(self.sites), np.nan)
        for measure in demanded(self.sites.rows):
            carried = self.sites.optional(measure.column)
            share = np.fmin(share, carried / self.sites.rows.numbers(measure.demand))
        return share

    def are(self, outcome: Outcome) -> BoolArray:
        """Whether each site has this outcome."""
        return self._by_outcome[outcome]

    def count(self, outcome: Outcome) -> int:
        return int(self.are(outcome).sum())

    def of_row(self, row: int) -> Outcome:
        return next(outcome for outcome in Outcome if self.are(outcome)[row])

    @cached_property
    def _by_outcome(self) -> dict[Outcome, BoolArray]:
        rows, is_sure = self.sites.rows, ~self.sites.is_unreliable
        served = rows.truths("meets_demand") if self.has_demand else self.has_rate
        if not self.has_relay:
            served_direct = served
        elif rows.has(_WITHOUT_RELAY.format("meets_demand")):
            served_direct = rows.truths(_WITHOUT_RELAY.format("meets_demand"))
        else:
            served_direct = rows.numbers(_WITHOUT_RELAY.format("ltat")) > 0
        return {
            Outcome.SERVED: is_sure & served & served_direct,
            Outcome.RESCUED: is_sure & served & ~served_direct,
            Outcome.BETTER_DIRECT: is_sure & ~served & served_direct,
            Outcome.SHORT: is_sure & ~served & ~served_direct,
            Outcome.UNSURE: ~is_sure,
        }
