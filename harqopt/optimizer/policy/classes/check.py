"""How near a finished table comes to its limits in one more scenario.

The judges are those that build a table, so a value passes here exactly if covering it would have
allowed the same rows. `build` asks at many values, and again after each change of the table.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.optimizer.policy.average.conditions import COST_LIMITS, Conditions, Rows
from harqopt.optimizer.policy.bounds.prover import limits_of
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.searched.further_limits import FurtherProver
from harqopt.optimizer.policy.searched.table_space import further_bounds
from harqopt.optimizer.policy.snr_grid import DECIMALS
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.optimizer.policy.tables import rounded
from harqopt.results.policy import Interval, PolicyScenario, PolicyTable
from harqopt.results.policy.searched.scenarios import scenario_at
from harqopt.results.policy.terms.row_search import RowSearch
from harqopt.scenarios import RateSet

# This many scenarios keep their outages from one version of a table to the next. The rest compute
# theirs again, which bounds the memory.
MAX_KEPT = 300
# A ratio to a limit is taken to be at least this, so that it has a logarithm.
_LEAST_RATIO = 1e-300


class Reading(NamedTuple):
    """A table in one scenario. A *part* is a row that has a rate or, on average, a limit.

    Attributes:
        holds: (parts,), whether each keeps its limits.
        excess: (parts,), about the highest ln(value / limit) of each. It guides the search.
        worst: (parts, kinds), lower bounds on the values that the table records as its worst.
    """

    holds: BoolArray
    excess: FloatArray
    worst: FloatArray


class Check(Protocol):
    """Judges tables of one kind of promise, whose rows have the fields of any `search`."""

    search: RowSearch | None

    def read(self, table: PolicyTable, scenario: PolicyScenario) -> Reading:
        """The table in a scenario that it was not built for."""

    def with_worst(
        self, table: PolicyTable, scenarios: Sequence[PolicyScenario], worst: FloatArray
    ) -> PolicyTable:
        """The table, with any worse values of these scenarios, (scenarios, parts, kinds)."""


def model_key(scenario: PolicyScenario) -> Hashable:
    """What is equal for two scenarios in which any table does the same."""
    sizes = scenario.given.get("scs_khz"), scenario.given.get("bandwidth_mhz")
    return scenario.propagation, tuple(scenario.limits.items()), scenario.nack_error, sizes


class _Stretch(NamedTuple):
    """A row that has a rate, its position in the table, and where it ends."""

    position: int
    row: Interval
    end_db: float


class RowCheck:
    """For tables whose limits hold at each SNR. The kinds are the loss and the first outage."""

    def __init__(self, rate_set: RateSet, margin_db: float, search: RowSearch | None) -> None:
        self._rate_set, self._margin_db, self.search = rate_set, margin_db, search
        self._kept: dict[Hashable, TableEvaluator] = {}

    def read(self, table: PolicyTable, scenario: PolicyScenario) -> Reading:
        stretches = _stretches(table)
        count = len(stretches)
        reading = Reading(np.ones(count, dtype=bool), np.zeros(count), np.zeros((count, 2)))
        # The rows of a searched table each have a scenario of their own.
        parts_by_fields: dict[Hashable, list[int]] = {}
        for part, stretch in enumerate(stretches):
            parts_by_fields.setdefault(tuple(stretch.row.fields.items()), []).append(part)
        for parts in parts_by_fields.values():
            own = self._read_alike([stretches[part] for part in parts], scenario)
            for whole, values in zip(reading, own, strict=True):
                whole[parts] = values
        return reading

    def _read_alike(self, stretches: list[_Stretch], scenario: PolicyScenario) -> Reading:
        evaluator = self._evaluator(scenario_at(scenario, stretches[0].row.fields))
        low_db, high_db, candidate = _arrays(evaluator, stretches)
        holds = evaluator.holds(low_db, high_db, candidate)
        (prover,) = evaluator.cover.provers()
        if self.search:
            further = FurtherProver(prover, further_bounds(self.search))
            holds &= further.holds(low_db - self._margin_db, high_db + self._margin_db, candidate)

        # A row is mostly worst at its start, and else where it was worst in the other scenarios.
        snr_db = np.r_[low_db - self._margin_db, [one.row.worst_snr_db for one in stretches]]
        outage = prover.outage(snr_db, np.tile(candidate, 2))
        excess = limits_of(prover.scenario, len(snr_db)).excess(outage)
        least = np.maximum(outage.probability - outage.error, 0)
        worst = np.column_stack([prover.lost(least), least[:, 0]])
        return Reading(
            holds, excess.reshape(2, -1).max(axis=0), worst.reshape(2, -1, 2).max(axis=0)
        )

    def with_worst(
        self, table: PolicyTable, scenarios: Sequence[PolicyScenario], worst: FloatArray
    ) -> PolicyTable:
        intervals = list(table.intervals)
        for part, stretch in enumerate(_stretches(table)):
            row = stretch.row
            assert row.outage is not None and row.outage_1 is not None
            outage, snr_db, first_outage = row.outage, row.worst_snr_db, row.outage_1
            is_worse = worst[:, part].max(axis=0) > [outage, first_outage]
            for at in np.unique(worst[:, part].argmax(axis=0)[is_worse]).tolist():
                evaluator = self._evaluator(scenario_at(scenarios[at], row.fields))
                found = evaluator.worst(*_arrays(evaluator, [stretch]))
                if found.outage[0] > outage:
                    outage = rounded(found.outage[0])
                    snr_db = round(float(found.snr_db[0]), DECIMALS)
                first_outage = max(first_outage, rounded(found.first_outage[0]))
            intervals[stretch.position] = replace(
                row, outage=outage, worst_snr_db=snr_db, outage_1=first_outage
            )
        return replace(table, intervals=tuple(intervals))

    def _evaluator(self, scenario: PolicyScenario) -> TableEvaluator:
        key = model_key(scenario)
        if key in self._kept:
            return self._kept[key]
        evaluator = TableEvaluator(Cover([scenario], self._rate_set), self._margin_db)
        if len(self._kept) < MAX_KEPT:
            self._kept[key] = evaluator
        return evaluator


def _stretches(table: PolicyTable) -> list[_Stretch]:
    ends_db = [*table.thresholds_db[1:].tolist(), np.inf]
    rows = enumerate(zip(table.intervals, ends_db, strict=True))
    return [_Stretch(at, row, end_db) for at, (row, end_db) in rows if row.rate is not None]


def _arrays(
    evaluator: TableEvaluator, stretches: Sequence[_Stretch]
) -> tuple[FloatArray, FloatArray, IntArray]:
    """The start, the end and the candidate of each stretch, as an evaluator takes them."""
    candidates, scenario = evaluator.cover.candidates, evaluator.cover.scenarios[0]
    positions = []
    for _, row, _ in stretches:
        is_sent = candidates.index == row.rate_index
        is_sent &= candidates.layers == row.layers_in(scenario)
        positions.append(np.flatnonzero(is_sent)[0])
    low_db = np.array([stretch.row.min_snr_db for stretch in stretches])
    return low_db, np.array([stretch.end_db for stretch in stretches]), np.array(positions)


class AverageCheck:
    """For tables on average. Each part has one kind, which is the average that it limits."""

    search: RowSearch | None = None

    def __init__(self, rate_set: RateSet, margin_db: float) -> None:
        self._rate_set, self._margin_db = rate_set, margin_db

    def read(self, table: PolicyTable, scenario: PolicyScenario) -> Reading:
        index = np.array([row.rate_index for row in table.intervals])
        rows = Rows(table.thresholds_db[1:], self._rate_set.candidate_of(index))
        # A scenario's samples take megabytes, so they are not kept.
        conditions = Conditions([scenario], self._rate_set, self._margin_db)
        averages = conditions.averages(rows)
        is_allowed = conditions.allowed[rows.candidate].all()
        holds = np.array([is_allowed and name not in averages.unmet for name in COST_LIMITS])
        values = np.array([averages.outage, averages.outage_1, averages.mean_rounds])
        limits = np.array([scenario.limits.get(name, np.inf) for name in COST_LIMITS])
        return Reading(holds, np.log(np.maximum(values / limits, _LEAST_RATIO)), values[:, None])

    def with_worst(
        self, table: PolicyTable, scenarios: Sequence[PolicyScenario], worst: FloatArray
    ) -> PolicyTable:
        own = table.averages
        assert own is not None
        recorded = [own.outage, own.outage_1, own.mean_rounds]
        outage, first, rounds = np.maximum(worst[:, :, 0].max(axis=0), recorded).tolist()
        averages = replace(own, outage=outage, outage_1=first, mean_rounds=rounds)
        return replace(table, averages=averages)
