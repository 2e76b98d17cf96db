"""A search's objective and constraints, in the form that the rate solver takes.

`problem` makes a `SearchGoal` for each group of points. The solver knows the usual limits itself,
and gets them as `limits`. It sees every other constraint through `excess`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import NEGLIGIBLE, Accuracy
from harqopt.optimizer.channels import Group
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.goal import Layers
from harqopt.optimizer.search.objective import Bound, BoundedObjective
from harqopt.results.search.trials import Objective
from harqopt.scenarios.limits import QUANTITY_LIMITS

# A bound must be cleared by this log ratio, which covers the exact model's error and costs as much.
EXACT_SAFETY_MARGIN = 3e-6
# An outage below this share of its tightest bound need not be resolved, which saves time.
NEGLIGIBLE_SHARE = 1e-8
# Merely to compare rates or points on a wideband link, this share is enough. A smaller one has
# each round's tail followed further, which takes most of a search's time.
RANKING_SHARE = 1e-2
# Where no outage is bounded, it is resolved as finely as under this bound.
ASSUMED_OUTAGE_BOUND = 1e-6
# This gives the name of the limit that bounds a result column, where one does.
_LIMIT_OF_COLUMN = {limit.column: name for name, limit in QUANTITY_LIMITS.items()}


@dataclass(frozen=True, eq=False)
class SearchGoal:
    """A `rates.goal.Goal` for the n scenarios of `group`.

    In its methods `rows` (p,) index the group, `rate` is (p, k) and `outage` is (p, k, rounds),
    for k rates in each of p scenarios. A rate is that of one of the `layers`.

    Attributes:
        group: the scenarios.
        bounds: the study's [search.limits] and [search.floors].
        aims: one for each scenario. They differ only in the values of their bounds.
    """

    group: Group
    bounds: Sequence[Bound]
    aims: Sequence[BoundedObjective]

    @cached_property
    def constraints(self) -> list[Bound]:
        """The scenario's limits, the study's bounds and then the aims', each with (n,) values."""
        constraints = []
        scenario_limits = self.group.batch.limits
        for name, limit in QUANTITY_LIMITS.items():
            if np.isfinite(scenario_limits[name]).all():
                constraints.append(Bound(limit.column, scenario_limits[name]))
        for bound in self.bounds:
            constraints.append(replace(bound, value=np.full(len(self.aims), bound.value)))
        for bound_of_each_aim in zip(*(aim.bounds for aim in self.aims), strict=True):
            values = np.array([bound.value for bound in bound_of_each_aim])
            constraints.append(replace(bound_of_each_aim[0], value=values))
        return constraints

    @cached_property
    def limits(self) -> Limits:
        """The constraints that the rate solver knows itself, and narrows its scan by."""
        tightest = dict.fromkeys(QUANTITY_LIMITS, np.full(len(self.aims), np.inf))
        for bound in filter(_is_solver_limit, self.constraints):
            name = _LIMIT_OF_COLUMN[bound.column]
            tightest[name] = np.minimum(tightest[name], bound.value)
        return Limits.of(tightest, self.group.limits.harq)

    @property
    def equals_optimize(self) -> bool:
        """Whether this asks what `optimize` does: the most LTAT, under the usual limits alone."""
        is_ltat = self.aims[0].objective is Objective.LTAT
        return is_ltat and all(map(_is_solver_limit, self.constraints))

    @property
    def negligible(self) -> float:
        """The outage below which neither the objective nor a constraint is affected."""
        return self._below_the_bounds(NEGLIGIBLE_SHARE)

    @property
    def ranked_down_to(self) -> float | None:
        """The least outage to resolve on a wideband link, if the goal reads one beyond `limits`.

        That sampler's rough outages are a few hundred plain draws, which miss a rare loss.
        """
        reads_outage = self.aims[0].objective is Objective.OUTAGE or any(
            _is_on_outage(bound) and not _is_solver_limit(bound) for bound in self.constraints
        )
        return self._below_the_bounds(RANKING_SHARE) if reads_outage and self._is_wideband else None

    def accuracy(self, *, only_to_compare: bool) -> Accuracy:
        """That of a trial's results, or the less that will do for results which nobody is shown."""
        if only_to_compare and self._is_wideband:
            return Accuracy(self.ranked_down_to, self.limits.needs(self.group.model.promise))
        return Accuracy(self.negligible)

    def column(
        self, name: str, rows: IntArray, rate: FloatArray, outage: Outage, layers: Layers
    ) -> FloatArray:
        """A result column, (p, k). After the last round, the outage stays what it was then."""
        probability = outage.probability
        if name == "rate":
            return rate
        harq = self.group.limits.harq.take(rows)
        if name == "outage":
            return harq.loss(probability)
        if name.startswith("outage"):
            after_round = int(name.partition("_")[2])
            return probability[..., min(after_round, probability.shape[-1]) - 1]
        if name == "mean_rounds":
            return harq.mean_rounds(probability)
        if name == "ltat":
            return harq.throughput(rate * layers, probability)
        mean_power = harq.mean_power(outage, *self._powers[:, rows, None])
        if name == "mean_power":
            return mean_power
        # The only column left is energy_efficiency.
        return harq.throughput(rate * layers, probability) / (mean_power * self._snr[rows, None])

    def excesses(
        self, rows: IntArray, rate: FloatArray, outage: Outage, layers: Layers = 1
    ) -> FloatArray:
        """The excess over each of the `constraints`, (p, k, constraints), with no margin added."""
        excess = np.empty((*rate.shape, len(self.constraints)))
        for index, bound in enumerate(self.constraints):
            excess[..., index] = self._excess_over(bound, rows, rate, outage, layers)
        return excess

    def score(
        self, rows: IntArray, rate: FloatArray, outage: Outage, layers: Layers = 1
    ) -> FloatArray:
        """The positive quantity to maximise, (p, k)."""
        aim = self.aims[0]
        value = self.column(aim.objective, rows, rate, outage, layers)
        return aim.score(value, self.column("ltat", rows, rate, outage, layers))

    def excess(
        self, rows: IntArray, rate: FloatArray, outage: Outage, layers: Layers = 1
    ) -> FloatArray:
        """The largest excess (p, k) over a constraint beyond `limits`, with its safety margin."""
        worst = np.full(rate.shape, -np.inf)
        for bound in self.constraints:
            if _is_solver_limit(bound):
                continue
            if self._is_wideband and _is_on_outage(bound):
                # That sampler's promise is far wider than most of its errors, so those are used.
                error = -outage.error if bound.floor else outage.error
                at_worst = replace(outage, probability=np.clip(outage.probability + error, 0, 1))
                worst = np.maximum(worst, self._excess_over(bound, rows, rate, at_worst, layers))
                continue
            excess = self._excess_over(bound, rows, rate, outage, layers)
            # Only a value without error hits its bound exactly, as the mean of equal powers does.
            # It needs no margin, and counts as well within the bound.
            with_margin = np.where(excess == 0, -1.0, excess + self._safety_margin(bound))
            worst = np.maximum(worst, with_margin)
        return worst

    def least_ltat(self, rows: IntArray, score: FloatArray) -> FloatArray:
        """An LTAT (p,) below which no rate is both feasible and better than `score`.

        At a feasible rate, these two inequalities hold:

            ltat >= energy_efficiency · SNR · (the least power of any round)
            ltat >= rate · (1 - the outage limit) / rounds

        So a floor on one of these three columns is a floor on the LTAT, and so is the score to
        beat if such a column is the objective.
        """
        ltat_per_unit = {
            "ltat": 1.0,
            "energy_efficiency": self._snr[rows] * self._powers.min(axis=(0, 2))[rows],
            "rate": (1 - np.minimum(self.limits.outage[rows], 1)) / self.group.channel.rounds,
        }
        floors = [(b.column, np.asarray(b.value)[rows]) for b in self.constraints if b.floor]
        floors.append((self.aims[0].objective, score))
        least = np.zeros(len(rows))
        for column, floor in floors:
            least = np.maximum(least, ltat_per_unit.get(column, 0.0) * floor)
        return least

    def _below_the_bounds(self, share: float) -> float:
        """This share of the tightest bound on an outage, unless the outage is the objective."""
        if self.aims[0].objective is Objective.OUTAGE:
            return NEGLIGIBLE
        outage_bounds = [np.min(bound.value) for bound in self.constraints if _is_on_outage(bound)]
        tightest = float(min(outage_bounds, default=ASSUMED_OUTAGE_BOUND))
        return max(share * tightest, NEGLIGIBLE)

    def _safety_margin(self, bound: Bound) -> float:
        """The log ratio by which a bound must be cleared, so that it holds when evaluated again."""
        model = self.group.model
        if not model.sampled:
            return EXACT_SAFETY_MARGIN
        if _is_on_outage(bound):
            return model.promise.relative
        return model.promise.for_ltat

    def _excess_over(
        self, bound: Bound, rows: IntArray, rate: FloatArray, outage: Outage, layers: Layers
    ) -> FloatArray:
        by_row = replace(bound, value=np.asarray(bound.value)[rows, None])
        return by_row.excess(self.column(bound.column, rows, rate, outage, layers))

    @property
    def _is_wideband(self) -> bool:
        return self.group.channel.sd.is_wideband

    @cached_property
    def _powers(self) -> FloatArray:
        """The source's and the relay's linear powers, (2, n, rounds)."""
        batch = self.group.batch
        return np.asarray(10 ** (np.stack([batch.source_power_db, batch.relay_power_db]) / 10))

    @cached_property
    def _snr(self) -> FloatArray:
        """The linear SNR that the powers are relative to, (n,)."""
        return np.asarray(10 ** (self.group.batch.snr_db / 10))


def _is_solver_limit(bound: Bound) -> bool:
    """Whether `bound` is one of the limits that the rate solver knows itself."""
    return bound.column in _LIMIT_OF_COLUMN and not bound.floor


def _is_on_outage(bound: Bound) -> bool:
    return bound.column.startswith("outage")
