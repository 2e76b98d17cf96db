"""The objective and the constraints of some scenarios, as functions of the rate and its outage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import NEGLIGIBLE
from harqopt.optimizer.channels import Group
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.search.objective import Bound, BoundedObjective
from harqopt.results.search.trials import Objective
from harqopt.scenarios.limits import QUANTITY_LIMITS

# Covers the exact model's error.
SAFETY = 3e-6
# An outage below this share of its tightest bound need not be resolved, which saves time.
NEGLIGIBLE_SHARE = 1e-8
# The name of the limit that bounds each result column, where one does.
_LIMIT_OF_COLUMN = {limit.column: name for name, limit in QUANTITY_LIMITS.items()}


@dataclass(frozen=True, eq=False)
class SearchGoal:
    """A `Goal` for the scenarios of `group`, each with its aim. The aims differ only in values.

    `rows` (p,) index the group, `rate` is (p, k) and `outage` is (p, k, rounds).
    """

    group: Group
    bounds: Sequence[Bound]  # the study's
    aims: Sequence[BoundedObjective]

    @cached_property
    def constraints(self) -> list[Bound]:
        """The scenario's limits, the study's bounds and then the aims', each with (n,) values."""
        count = len(self.aims)
        values_of = self.group.batch.limits
        own = ((limit.column, values_of[name]) for name, limit in QUANTITY_LIMITS.items())
        further = zip(*(aim.bounds for aim in self.aims), strict=True)
        return [
            *(Bound(column, values) for column, values in own if np.isfinite(values).all()),
            *(replace(bound, value=np.full(count, bound.value)) for bound in self.bounds),
            *(replace(each[0], value=np.array([b.value for b in each])) for each in further),
        ]

    @cached_property
    def limits(self) -> Limits:
        """The constraints that the rate solver knows itself, and narrows its scan by."""
        tightest = dict.fromkeys(QUANTITY_LIMITS, np.full(len(self.aims), np.inf))
        for bound in filter(_is_limit, self.constraints):
            name = _LIMIT_OF_COLUMN[bound.column]
            tightest[name] = np.minimum(tightest[name], bound.value)
        return Limits.of(tightest, self.group.limits.harq)

    @property
    def is_plain(self) -> bool:
        """Whether it asks what `optimize` does, which then also settles near ties."""
        is_ltat = self.aims[0].objective is Objective.LTAT
        return is_ltat and all(map(_is_limit, self.constraints))

    @property
    def negligible(self) -> float:
        """The outage below which neither the objective nor a constraint is affected."""
        if self.aims[0].objective is Objective.OUTAGE:
            return NEGLIGIBLE
        values = [np.min(b.value) for b in self.constraints if b.column.startswith("outage")]
        return max(NEGLIGIBLE_SHARE * float(min(values, default=1e-6)), NEGLIGIBLE)

    def column(self, name: str, rows: IntArray, rate: FloatArray, outage: Outage) -> FloatArray:
        """A result column, (p, k). After the last round, the outage stays what it was then."""
        probability = outage.probability
        if name == "rate":
            return rate
        harq = self.group.limits.harq.take(rows)
        if name == "outage":
            return harq.loss(probability)
        if name.startswith("outage"):
            after = int(name.partition("_")[2])
            return probability[..., min(after, probability.shape[-1]) - 1]
        if name == "mean_rounds":
            return harq.mean_rounds(probability)
        if name == "ltat":
            return harq.throughput(rate, probability)
        power = harq.mean_power(outage, *self._powers[:, rows, None])
        if name == "mean_power":
            return power
        return harq.throughput(rate, probability) / (power * self._snr[rows, None])

    def excesses(self, rows: IntArray, rate: FloatArray, outage: Outage) -> FloatArray:
        """The excess over each of the `constraints`, (p, k, constraints), with no safety added."""
        excess = np.empty((*rate.shape, len(self.constraints)))
        for index, bound in enumerate(self.constraints):
            excess[..., index] = self._excess(bound, rows, rate, outage)
        return excess

    def score(self, rows: IntArray, rate: FloatArray, outage: Outage) -> FloatArray:
        aim = self.aims[0]
        value = self.column(aim.objective, rows, rate, outage)
        return aim.score(value, self.column("ltat", rows, rate, outage))

    def excess(self, rows: IntArray, rate: FloatArray, outage: Outage) -> FloatArray:
        worst = np.full(rate.shape, -np.inf)
        for bound in self.constraints:
            if not _is_limit(bound):
                excess = self._excess(bound, rows, rate, outage)
                # Only what has no error hits a bound exactly, as equal powers do their mean.
                worst = np.maximum(worst, np.where(excess == 0, -1.0, excess + self._safety(bound)))
        return worst

    def least_ltat(self, rows: IntArray, score: FloatArray) -> FloatArray:
        objective = self.aims[0].objective
        floors = [(b.column, np.asarray(b.value)[rows]) for b in self.constraints if b.floor]
        # The LTAT is at least so many times each of these columns, at any feasible rate.
        factors = {
            "ltat": 1.0,
            "energy_efficiency": self._snr[rows] * self._powers.min(axis=(0, 2))[rows],
            "rate": (1 - np.minimum(self.limits.outage[rows], 1)) / self.group.channel.rounds,
        }
        least = np.zeros(len(rows))
        for column, value in [*floors, (objective, score)]:
            least = np.maximum(least, factors.get(column, 0.0) * value)
        return least

    def _safety(self, bound: Bound) -> float:
        """The log ratio by which a bound must be cleared, so that it holds when evaluated again."""
        model = self.group.model
        if not model.sampled:
            return SAFETY
        return (
            model.promise.relative if bound.column.startswith("outage") else model.promise.for_ltat
        )

    def _excess(self, bound: Bound, rows: IntArray, rate: FloatArray, outage: Outage) -> FloatArray:
        by_row = replace(bound, value=np.asarray(bound.value)[rows, None])
        return by_row.excess(self.column(bound.column, rows, rate, outage))

    @cached_property
    def _powers(self) -> FloatArray:
        """The source's and the relay's linear powers, (2, n, rounds)."""
        batch = self.group.batch
        return np.asarray(10 ** (np.stack([batch.source_power_db, batch.relay_power_db]) / 10))

    @cached_property
    def _snr(self) -> FloatArray:
        return np.asarray(10 ** (self.group.batch.snr_db / 10))


def _is_limit(bound: Bound) -> bool:
    return bound.column in _LIMIT_OF_COLUMN and not bound.floor
