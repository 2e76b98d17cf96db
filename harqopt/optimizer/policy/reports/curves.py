"""The outages of every candidate in cells of the true report, each as close as it needs to be.

Most pairs of a cell and a candidate count for little in an average. So each pair has a *level* of
accuracy, which starts low, and `refine` raises it for those whose errors count most. Each level is
an `Interpolation` between samples of the scenario's own model.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.policy.bounds.interpolation import COARSEST_STEP, Interpolation
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.table import STEPS_PER_DB


class Level(NamedTuple):
    """The errors that a level allows.

    Attributes:
        for_ltat: in any round.
        relative: in a round that a limit reads, as a share of its outage.
        of_limit: in such a round in any case, as a share of the limit.
    """

    for_ltat: float
    relative: float
    of_limit: float


# Each level costs several times as much as the one before. The last serves only to record a value
# that lies far below its limit.
LEVELS = (
    Level(for_ltat=0.1, relative=np.inf, of_limit=np.inf),
    Level(for_ltat=0.03, relative=0.3, of_limit=0.3),
    Level(for_ltat=0.015, relative=0.07, of_limit=0.05),
    Level(for_ltat=0.006, relative=0.02, of_limit=0.005),
    Level(for_ltat=0.004, relative=0.02, of_limit=1e-9),
)
# An outage whose two ends of a cell differ by more than this share may jump anywhere within it.
STEEP_SHARE = 0.5


class ReportCurves:
    """The outages (cells, candidates, rounds) in one scenario, for cells from `first_step` on.

    A cell's outage is the mean of those at its two ends, which errs on the safe side where the
    curve is convex. A pair that was never refined has the outage 0, with the error 1.
    """

    def __init__(
        self, scenario: PolicyScenario, cache: OutageCache, first_step: int, cells: int
    ) -> None:
        self.cache, self.first_step = cache, first_step
        model = scenario.propagation
        shape = cells, len(cache.candidates), model.rounds
        self.probability, self.error = np.zeros(shape), np.ones(shape)
        self.level = np.full(shape[:2], -1, dtype=np.int8)
        self.interpolations = []
        for level in LEVELS:
            tolerance = partial(_tolerance, _limits_by_round(scenario), level)
            self.interpolations.append(
                Interpolation(
                    partial(cache.sample, tolerance),
                    tolerance,
                    model.rounds,
                    # On a wideband link each report takes a run of its own, so they start sparser.
                    coarsest_step=COARSEST_STEP * (2 if model.needs_wideband else 1),
                    may_stop_short=True,
                )
            )

    def refine(self, wanted: BoolArray, top_level: int) -> bool:
        """Raise the `wanted` pairs by a level, up to `top_level`. Returns whether any was."""
        wanted = wanted & (self.level < top_level)
        for level in np.unique(self.level[wanted])[::-1] + 1:
            pairs = np.nonzero(wanted & (self.level == level - 1))
            self.probability[pairs], self.error[pairs] = self.at_level(level, *pairs)
            self.level[pairs] = level
        return bool(wanted.any())

    def at_level(
        self, level: int, cell: IntArray, candidate: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """The outages (n, rounds) of some pairs and their errors, whatever their own levels are."""
        ends_db = (self.first_step + np.r_[cell, cell + 1]) / STEPS_PER_DB
        outage = self.interpolations[level](ends_db, np.tile(candidate, 2))
        start, end = np.split(outage.probability, 2)
        change = np.abs(end - start)
        is_steep = change > STEEP_SHARE * np.maximum(start, end)
        error = np.mean(np.split(outage.error, 2), axis=0)
        return (start + end) / 2, np.where(is_steep, error + change / 2, error)


def largest_parts(parts: FloatArray, allowed: float) -> BoolArray:
    """The largest of some parts of an error, without which the others sum to `allowed` at most.

    >>> largest_parts(np.array([1.0, 5.0, 2.0]), 3.5).tolist()
    [False, True, False]
    """
    ascending = np.sort(parts, axis=None)
    first_too_large = np.searchsorted(ascending.cumsum(), allowed, side="right")
    return np.asarray(parts >= np.append(ascending, np.inf)[first_too_large])


def _limits_by_round(scenario: PolicyScenario) -> FloatArray:
    """The outage of each round that alone would use its part of a limit; inf if none reads it."""
    rounds, limits = scenario.propagation.rounds, scenario.limits
    by_round = np.full(rounds, np.inf)
    if limits["outage_target"] < 1:
        weights = scenario.harq.loss_weights(rounds)
        read = weights > 0
        by_round[read] = limits["outage_target"] / (weights[read] * read.sum())
    by_round[0] = min(by_round[0], limits.get("first_outage_target", np.inf))
    if 1 < limits.get("max_mean_rounds", np.inf) < rounds:
        by_round[:-1] = np.minimum(by_round[:-1], (limits["max_mean_rounds"] - 1) / (rounds - 1))
    return by_round


def _tolerance(limits: FloatArray, level: Level, outage: Outage) -> FloatArray:
    """The error that a level allows in each round."""
    if np.isinf(level.relative):
        return np.full_like(outage.error, level.for_ltat)
    for_limits = np.maximum(level.relative * outage.probability, level.of_limit * limits)
    return np.asarray(np.minimum(for_limits, level.for_ltat))
