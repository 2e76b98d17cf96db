"""The question that `search --sites` puts to a sweep, and the row that answers it for each site.

A row has the site's best point, evaluated again by `table`. A site with a relay is also searched
without it, with its other variables free, so that the two results compare like with like.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._notes import Note
from harqopt._text import counted, duration_text
from harqopt.optimizer.channels import groups
from harqopt.optimizer.search.settings import Settings
from harqopt.optimizer.search.sites.best import best_of_sites
from harqopt.optimizer.search.sites.ranges import note_on_range
from harqopt.optimizer.search.sites.scan import grid_points
from harqopt.optimizer.search.study import METHOD_VERSION, SearchStudy
from harqopt.optimizer.search.table import TrialTable, search_labels
from harqopt.optimizer.search.vary import at_highest, space_at
from harqopt.optimizer.sweep.question import ChunkResult, Question, answer_rows, mark
from harqopt.optimizer.sweep.rate_question import SECONDS_PER_CURVE, SECONDS_PER_RECEIVER
from harqopt.optimizer.sweep.solve import SweepRequest
from harqopt.optimizer.sweep.sweep import Sweep
from harqopt.results.columns import Columns, Status
from harqopt.results.search.trials import Objective
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import DEMAND_FIELDS, FIELDS, RELAY_FIELDS, Kind, Purpose
from harqopt.scenarios.result_columns import MEETS_DEMAND, WITHOUT_RELAY, result_column
from harqopt.scenarios.scenarios import Scenarios

# Raise this when a scan gives a site another point, so that old parts are not reused.
SCAN_VERSION = 1
# The exact model takes about this long to solve a point for its best rate.
SECONDS_PER_POINT = 1e-3
# A sampled model solves a point with about this many samples of each receiver.
SAMPLES_PER_POINT = 3
# A scan solves about this many points beyond its first grids.
REFINED_POINTS = 15
# With its overhead, a plain search takes as long as this many points of the exact model.
EXPLORED_POINTS = 3000
# Under a sampled model it takes as long as this many points, whose cost dwarfs the overhead.
SAMPLED_EXPLORED_POINTS = 200
# A packet carries a little more or less than its nominal rate, by a share that depends on its MCS.
# So a demand in Mbit/s is made a floor on the LTAT at most this many times: first for the MCS
# with the largest share, and then for each winner that falls short.
FLOOR_PASSES = 6
# A search of more seconds than this is announced before it starts. Less warns of shorter waits.
LONG_RUN_SECONDS = 120
# Its time is estimated from at most this many sites. More suit a mixed list, and take longer.
COSTED_SITES = 1000


@dataclass(frozen=True, eq=False)
class SiteQuestion(Question):
    """The best point of each site.

    Attributes:
        request: that of `optimize` on these sites, whose columns a row has too.
        has_relay: whether any site has one.
        search: the [search] table as it was understood.
    """

    settings: Settings
    request: SweepRequest
    has_relay: bool
    search: dict[str, object]

    @classmethod
    def of(cls, study: SearchStudy) -> Self:
        scenarios, settings = study.scenarios, study.settings
        fields = {*scenarios.fields, *(one.field for one in settings.varied)}
        has_relay = not fields.isdisjoint(RELAY_FIELDS) or scenarios.values_of("relay").any()
        request = SweepRequest(
            Purpose.OPTIMIZE, study.most_rounds, link_options=scenarios.link_options
        )
        search = study.describe() | {"trials": settings.trials}
        return cls(settings, request, bool(has_relay), search)

    def describe(self) -> dict[str, object]:
        return self.request.describe() | {
            "command": "search",
            "search": self.search,
            "search_version": [METHOD_VERSION, SCAN_VERSION],
        }

    def row_costs(self, batch: Batch) -> FloatArray:
        costs = np.empty(len(batch))
        widest = at_highest(self.settings.varied, batch)
        for rows in widest.alike_rows():
            site = widest.take(rows[:1])
            is_sampled = bool(site.needs_sampling[0])
            points = SAMPLED_EXPLORED_POINTS if is_sampled else EXPLORED_POINTS
            if first_points := grid_points(space_at(self.settings.varied, site)):
                points = first_points + REFINED_POINTS
            each = SECONDS_PER_POINT
            if is_sampled:
                sample = SECONDS_PER_CURVE if site.needs_wideband[0] else SECONDS_PER_RECEIVER
                each = SAMPLES_PER_POINT * sample * (1 + site.relay[0] * site.rounds[0])
            costs[rows] = points * each
        return costs

    def solve(self, batch: Batch, *, long: bool) -> ChunkResult:
        def answer(sites: Batch) -> list[tuple[IntArray, ChunkResult]]:
            return [(np.arange(len(sites)), ChunkResult(self._rows(sites)))]

        every_row = np.arange(len(batch))
        return answer_rows(batch, every_row, self._blank_columns(batch), answer, long=long)

    def _rows(self, sites: Batch) -> Columns:
        """The result columns of `sites`."""
        columns = self._best(sites)
        for row in range(len(sites)):
            if note := note_on_range(self.settings.varied, sites.take(np.array([row]))):
                columns["message"][row] = f"{columns['message'][row]} {note}".strip()
        compared = self._compared_names(sites)
        if not compared:
            return columns
        for name in compared:
            columns[name + WITHOUT_RELAY] = columns[name].copy()
        relayed = np.flatnonzero(at_highest(self.settings.varied, sites).relay)
        if not len(relayed):
            return columns

        direct = self._best(sites.take(relayed).replace(relay=0))
        for name in compared:
            columns[name + WITHOUT_RELAY][relayed] = direct[name]
        for status in (Status.INACCURATE, Status.FAILED):
            is_worse = (direct["status"] == status) & (columns["status"][relayed] != Status.FAILED)
            for at in np.flatnonzero(is_worse):
                own = columns["message"][relayed[at]]
                message = f"{own} Without the relay: {direct['message'][at]}".strip()
                mark(columns, relayed[at : at + 1], status, message)
        return columns

    def _best(self, sites: Batch) -> Columns:
        """The best point of each site, under its demand unless the objective is the LTAT.

        The most LTAT meets a demand if anything does, and shows by how much a site falls short.
        """
        if self.settings.objectives == (Objective.LTAT,):
            return self._best_above(sites, np.zeros(len(sites)))
        demand_mbps = sites.value("min_throughput_mbps")
        most_carried = _largest_carried_share(at_highest(self.settings.varied, sites))
        least_ltat = demand_mbps / (sites.megasymbols * most_carried)
        floors = np.fmax(sites.value("min_ltat", 0.0), least_ltat)
        columns = self._best_above(sites, floors)
        for _ in range(FLOOR_PASSES - 1 if sites.gives_mbps else 0):
            mbps = columns["throughput_mbps"]
            short = np.flatnonzero((mbps > 0) & (mbps < demand_mbps))
            if not len(short):
                break
            floors = columns["ltat"][short] * demand_mbps[short] / mbps[short]
            for name, values in self._best_above(sites.take(short), floors).items():
                columns[name][short] = values
        return columns

    def _best_above(self, sites: Batch, floors: FloatArray) -> Columns:
        """The best point of each site among those whose LTAT is at least its entry of `floors`."""
        results = best_of_sites(sites, self.settings, floors)
        table = TrialTable(self.settings, self.request.most_rounds)
        columns = table.answers(sites, [result.best for result in results], floors)
        columns[MEETS_DEMAND] = _meets_demand(sites, columns)
        columns["search_start"] = np.array([result.at_start for result in results])
        return columns

    def _compared_names(self, sites: Batch) -> list[str]:
        """The columns that are also given without the relay."""
        if not self.has_relay:
            return []
        names = ["ltat"]
        if sites.gives_mbps:
            names.append("throughput_mbps")
        names += [str(one) for one in self.settings.objectives if one is not Objective.LTAT]
        if _has_demands(sites):
            names.append(MEETS_DEMAND)
        return names

    def _blank_columns(self, sites: Batch) -> Columns:
        """All columns, as they stay for a site whose search fails."""
        count = len(sites)
        columns: Columns = {}
        for one in self.settings.varied:
            if one.per_round and self.request.most_rounds > 1:
                columns[one.field] = np.full(count, "", dtype=object)
            elif FIELDS[one.field].kind is Kind.INTEGER:
                columns[one.field] = np.full(count, int(one.low))
            else:
                columns[one.field] = np.full(count, np.nan)
        names = [*at_highest(self.settings.varied, sites).used, *self.request.columns(sites)]
        if _has_demands(sites):
            names.append(MEETS_DEMAND)
        names += [name + WITHOUT_RELAY for name in self._compared_names(sites)]
        columns |= {name: np.full(count, result_column(name).blank) for name in names}
        columns["status"], columns["message"] = np.empty((2, count), dtype=object)
        columns |= search_labels(self.settings, count)
        columns["search_start"] = np.full(count, np.nan)
        return columns


def site_sweep(study: SearchStudy) -> Sweep:
    """The sweep that searches each site of `study`."""
    question = SiteQuestion.of(study)
    notes = (*study.notes, *_notes_on_time(study.scenarios, question))
    return Sweep(replace(study.scenarios, notes=notes), question)


def _notes_on_time(scenarios: Scenarios, question: SiteQuestion) -> list[Note]:
    """A warning of a long search, with what makes its sites slow; or else nothing."""
    count = len(scenarios)
    sites = scenarios.batch(np.linspace(0, count - 1, min(count, COSTED_SITES)).astype(int))
    seconds = count * float(question.row_costs(sites).mean())
    if seconds <= LONG_RUN_SECONDS:
        return []
    sentences = [
        f"searching {counted(count, 'row')} may take about {duration_text(seconds)} on one core."
    ]
    varied = question.settings.varied
    widest = at_highest(varied, sites)
    spaces = (space_at(varied, widest.take(rows[:1])) for rows in widest.alike_rows())
    if not all(map(grid_points, spaces)):
        sentences.append(
            "With several ranges, such as a power for each round, or with very many choices, "
            "each site needs a search of its own. A single range is much faster."
        )
    if widest.needs_sampling.any():
        sentences.append("The modem or the fading is sampled, which is slow at every point.")
    sentences.append("The command's --dry-run measures the time, and with -o a run can resume.")
    return [Note.suspect(" ".join(sentences), warns=True)]


def _largest_carried_share(sites: Batch) -> FloatArray:
    """The most that any MCS carries at each site (n,), as a share of its nominal rate."""
    share = np.ones(len(sites))
    if not sites.link_options.real:
        return share
    for group in groups(sites):
        shape = len(group.rows), len(group.candidates)
        rows, candidates = np.indices(shape).reshape(2, -1)
        share[group.rows] = group.mcs(rows, candidates).carried_share.reshape(shape).max(axis=1)
    return share


def _has_demands(sites: Batch) -> bool:
    return not sites.given.keys().isdisjoint(DEMAND_FIELDS)


def _meets_demand(sites: Batch, columns: Columns) -> BoolArray:
    """Whether each site has a feasible point that carries its demand, if it has one."""
    meets = (columns["ltat"] > 0) & (columns["ltat"] >= sites.value("min_ltat", 0.0))
    if sites.gives_mbps:
        # A site without a carrier has no Mbit/s, and no demand of them.
        meets &= ~(columns["throughput_mbps"] < sites.value("min_throughput_mbps", 0.0))
    return np.asarray(meets)
