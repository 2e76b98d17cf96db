"""What any table achieves on average in the scenarios that it must serve.

A table's limits must hold in each `Condition` and at each steady bias within its margin. Building a
table and assessing one both go through `Conditions`, so a table passes its own assessment.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.errors import InputError
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.optimizer.policy.bounds.prover import OTHER_ALLOWANCE_SHARES
from harqopt.optimizer.policy.reports.curves import ReportCurves, largest_parts
from harqopt.optimizer.policy.reports.distribution import distribution_of
from harqopt.optimizer.policy.snr_grid import DECIMALS
from harqopt.optimizer.policy.tables import rounded
from harqopt.results.policy import Averages, PolicyScenario
from harqopt.results.policy.carrier import eligibility_in
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios import RateSet
from harqopt.scenarios.link.options import ModemKind

# These limits bound the *costs* of a packet: its loss, the failure of its first round, and its
# retransmissions. Arrays have them along their last axis, in this order.
COST_LIMITS = ("outage_target", "first_outage_target", "max_mean_rounds")
LOSS, FIRST, REPEATS = range(3)
# A cost at its limit is sampled until its error is this share of the limit. A share of 2% costs
# about 0.3% of the throughput.
ERROR_AT_LIMIT = 0.02
# A cost below its limit may err by this share of the distance, up to `ERROR_OF_VALUE` of itself.
ERROR_PER_DISTANCE = 0.3
ERROR_OF_VALUE = 0.1
# The mean rounds and the share of packets delivered are sampled to this absolute error.
ERROR_FOR_LTAT = 0.02
# A cost whose error is above this share of it is recorded as its upper bound, and never too low.
MAX_RECORDED_ERROR = 0.25
# The pairs that are left as they are may cause this share of the error that is allowed.
UNREFINED_SHARE = 0.3
# An average needs no higher level of `curves.LEVELS` than this.
TOP_LEVEL = 3
# A pair is refined together with its candidate in so many cells on either side, since a threshold
# moves a little when its errors shrink. More would sample what no table needs.
NEARBY_CELLS = 5
# While a table is built, each condition holds about this many bytes for each candidate, and as many
# again for each of its rounds. That is its curves, its samples and their copy in a draft.
BYTES_PER_CANDIDATE = 30_000
# The conditions of a table may hold this many bytes, which keeps a process under 1 GB.
MAX_BYTES = 750e6


class Rows(NamedTuple):
    """A table: the thresholds of all rows but the first, and the candidate of each row."""

    thresholds_db: FloatArray
    candidate: IntArray


class Totals(NamedTuple):
    """The mean bits of a packet, and its mean costs with their errors, in one condition."""

    bits: float
    costs: FloatArray
    errors: FloatArray

    @property
    def ltat(self) -> float:
        return self.bits / (1 + float(self.costs[REPEATS]))


class Condition:
    """A scenario, with its links weaker by `allowance_share` of the modem's allowance."""

    def __init__(self, scenario: PolicyScenario, rate_set: RateSet, allowance_share: float) -> None:
        self.scenario = scenario
        self.cache = OutageCache(scenario, rate_set, allowance_share)
        self.reports = distribution_of(scenario)
        cells = len(self.reports.probability)
        self.curves = ReportCurves(scenario, self.cache, self.reports.first_step, cells)

        rounds, harq = scenario.propagation.rounds, scenario.harq
        repeats = np.append(harq.retransmission_weights(rounds), 0)
        # Each cost is a weighted sum of the rounds' outages. These are (rounds, costs).
        self._weights = np.column_stack([harq.loss_weights(rounds), np.eye(rounds)[0], repeats])
        self._max_costs = self._weights.sum(axis=0)
        limits = np.array([scenario.limits.get(name, np.inf) for name in COST_LIMITS])
        limits[REPEATS] -= 1
        # A limit that no packet can break is none.
        self.limits = np.where(limits < np.array([1, 1, rounds - 1]), limits, np.inf)

    def by_pair(self, pairs: tuple[slice | IntArray, ...]) -> tuple[FloatArray, ...]:
        """The bits (cells, candidates), and the costs and their errors (cells, candidates, 3)."""
        probability = self.curves.probability[pairs]
        error = np.minimum(self.curves.error[pairs], 1 - probability)
        costs = probability @ self._weights
        bits = self.cache.candidates.total_rate[pairs[1]] * (1 - costs[..., LOSS])
        return bits, costs, error @ self._weights

    def totals(self, rows: Rows, bias_db: float = 0.0) -> Totals:
        """The averages under a table. Reports in no cell are added to the errors, as lost."""
        bits, costs, errors = self.by_pair((slice(None), rows.candidate))
        in_row = self.reports.seen_in_rows(rows.thresholds_db, bias_db).T
        probability = self.reports.probability
        cell_costs = np.einsum("cr,crk->ck", in_row, costs)
        error = probability @ np.einsum("cr,crk->ck", in_row, errors)
        error += self.reports.error_of_mean(cell_costs) + self.reports.beyond * self._max_costs
        return Totals(float(probability @ (in_row * bits).sum(1)), probability @ cell_costs, error)

    def too_rough(self, rows: Rows, bias_db: float) -> BoolArray:
        """The pairs (cells, candidates) whose errors keep a table's averages from their aim."""
        costs = self.totals(rows, bias_db).costs
        by_distance = ERROR_PER_DISTANCE * np.abs(self.limits - costs)
        allowed = np.maximum(
            ERROR_AT_LIMIT * np.minimum(self.limits, 1),
            np.minimum(by_distance, ERROR_OF_VALUE * costs),
        )
        allowed = np.minimum(allowed, ERROR_FOR_LTAT)

        weight = self.reports.seen_in_rows(rows.thresholds_db, bias_db) * self.reports.probability
        _, _, errors = self.by_pair((slice(None), rows.candidate))
        wanted = np.zeros(self.curves.level.shape, dtype=bool)
        for cost, max_error in enumerate(allowed.tolist()):
            parts = weight.T * errors[..., cost]
            if parts.sum() > max_error:
                cell, row = np.nonzero(largest_parts(parts, UNREFINED_SHARE * max_error))
                wanted[cell, rows.candidate[row]] = True
        return wanted

    def refine(self, wanted: BoolArray) -> bool:
        """Sample some pairs and their neighbours more closely. Returns whether any could be."""
        level = self.curves.level
        cell, candidate = np.nonzero(wanted & (level < TOP_LEVEL))
        near = np.zeros_like(wanted)
        for offset in range(-NEARBY_CELLS, NEARBY_CELLS + 1):
            other = np.clip(cell + offset, 0, len(level) - 1)
            lags = level[other, candidate] <= level[cell, candidate]
            near[other[lags], candidate[lags]] = True
        return self.curves.refine(near, TOP_LEVEL)


def refuse_too_large_a_cover(scenarios: Sequence[PolicyScenario], rate_set: RateSet) -> None:
    """Raise an `InputError` if one table's conditions would not fit in memory all at once."""
    size = 0
    for model in (scenario.propagation for scenario in scenarios):
        has_two_sides = model.relayed and model.modem is not ModemKind.IDEAL
        conditions = 1 + len(OTHER_ALLOWANCE_SHARES) if has_two_sides else 1
        size += conditions * BYTES_PER_CANDIDATE * len(rate_set) * (1 + model.rounds)
    if size > MAX_BYTES:
        raise InputError(
            f"cover: a table on average weighs all its scenarios at once, and {len(scenarios):,} "
            f"would take over 1 GB. With these rates and rounds it can cover "
            f"{int(len(scenarios) * MAX_BYTES / size):,}. Cover fewer values, and check those "
            "between them with harqopt assess."
        )


@dataclass(frozen=True, eq=False)
class Conditions:
    """All that a table must serve."""

    scenarios: Sequence[PolicyScenario]
    rate_set: RateSet
    margin_db: float

    @cached_property
    def nominal(self) -> list[Condition]:
        """Each scenario at the lower end of the allowance, where its throughput is counted."""
        return [Condition(scenario, self.rate_set, 1.0) for scenario in self.scenarios]

    @cached_property
    def all(self) -> list[Condition]:
        """Those, and the rest of the allowance wherever a relay may make it the worse side."""
        others = [
            Condition(one.scenario, self.rate_set, share)
            for one in self.nominal
            if one.scenario.propagation.relayed and one.cache.allowances_db.any()
            for share in OTHER_ALLOWANCE_SHARES
        ]
        return [*self.nominal, *others]

    @cached_property
    def biases_db(self) -> list[float]:
        """The ends of the margin, and every multiple of 0.1 dB between them."""
        steps = math.floor(round(self.margin_db * STEPS_PER_DB, DECIMALS))
        between = (np.arange(-steps, steps + 1) / STEPS_PER_DB).tolist()
        return sorted({*between, -self.margin_db + 0.0, self.margin_db})

    @cached_property
    def allowed(self) -> BoolArray:
        """The candidates that the caps and the carrier allow in every scenario."""
        allowed = [eligibility_in(scenario, self.rate_set).allowed for scenario in self.scenarios]
        return np.asarray(np.all(allowed, axis=0))

    def ltat(self, rows: Rows) -> float:
        """The mean over the scenarios of a table's long-run throughput."""
        return float(np.mean([condition.totals(rows).ltat for condition in self.nominal]))

    def worst_biases(self, condition: Condition, rows: Rows) -> Iterator[tuple[int, float, Totals]]:
        """Each cost, the bias at which it is highest with its error, and the totals there."""
        totals = [condition.totals(rows, bias_db) for bias_db in self.biases_db]
        worst = np.argmax([one.costs + one.errors for one in totals], axis=0)
        for cost, at in enumerate(worst.tolist()):
            yield cost, self.biases_db[at], totals[at]

    def refine(self, condition: Condition, tables: Sequence[Rows]) -> bool:
        """Sample more closely what some tables rest on. Returns whether anything was."""
        wanted = np.zeros(condition.curves.level.shape, dtype=bool)
        for rows in tables:
            for bias_db in {
                0.0,
                *(bias_db for _, bias_db, _ in self.worst_biases(condition, rows)),
            }:
                wanted |= condition.too_rough(rows, bias_db)
        return condition.refine(wanted)

    def averages(self, rows: Rows) -> Averages:
        """What a table achieves, once all that it rests on has been sampled closely enough."""
        worst, is_unmet = np.zeros(3), np.zeros(3, dtype=bool)
        for condition in self.all:
            while self.refine(condition, [rows]):
                pass
            for cost, _, totals in self.worst_biases(condition, rows):
                value, error = totals.costs[cost], totals.errors[cost]
                is_resolved = error <= MAX_RECORDED_ERROR * value
                worst[cost] = max(worst[cost], value if is_resolved else value + error)
                is_unmet[cost] |= value + error > condition.limits[cost]
        return Averages(
            ltat=rounded(self.ltat(rows)),
            outage=rounded(min(worst[LOSS], 1)),
            outage_1=rounded(min(worst[FIRST], 1)),
            mean_rounds=rounded(1 + worst[REPEATS]),
            unmet=tuple(name for name, unmet in zip(COST_LIMITS, is_unmet, strict=True) if unmet),
        )
