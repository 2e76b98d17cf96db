"""Finding an SNR at which the demand is met, just above one at which it is not.

All scenarios are searched at once, by secant steps on their trials' surplus. Bisection takes over
wherever those make slow progress, so jumps and plateaus only cost time. The crossing need not be
the last one: `above` checks that.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TypeAlias

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.model import Mcs
from harqopt.optimizer.budget.service import STEP_DB, Service, Trial, on_lattice

# The surplus of the best rate rises by about this many dB with each dB. It sets the first step.
USUAL_SLOPE = 0.8
# That of a single MCS follows its outage, and rises by about this much.
USUAL_SLOPE_OF_MCS = 3.0
# Until the crossing is enclosed, a step is at most this long, and twice as long with each trial.
MAX_FIRST_STEP_DB = 6.0
# After this many trials that leave it unenclosed, the least step doubles each time too.
FREE_STEPS = 4
# Bisection takes over after this many trials that together have not halved the interval.
MAX_SLOW_STEPS = 3
# A trial aims this share of the tolerance above the expected crossing, so that it meets the demand.
AIM_ABOVE = 1 / 3
# With a rate set, an MCS is followed down to its own threshold once the crossing seems this near.
# From further away, each MCS in between would have to be followed too.
NEAR_DB = 1.5

# This tries some of the searched scenarios, given by position, each at its own SNR.
Tester: TypeAlias = Callable[[IntArray, FloatArray], Trial]


@dataclass(frozen=True, eq=False)
class Crossing:
    """Two SNRs for each of n scenarios, and how the demand is met at the higher.

    Attributes:
        unmet_db: the demand is not met here; -inf if it is met even at the least SNR.
        met_db: it is met here; inf if it is not met even at the most.
        mcs, demand_share: those of the trial at `met_db`.
        certain: that of the trial at `unmet_db`.
    """

    unmet_db: FloatArray
    met_db: FloatArray
    mcs: Mcs
    demand_share: FloatArray
    certain: BoolArray


def find_crossing(
    service: Service,
    rows: IntArray,
    start_db: FloatArray,
    tolerance_db: float,
    unmet_db: FloatArray | None = None,
) -> Crossing:
    """A crossing of the scenarios `rows` to within `tolerance_db`, above any known `unmet_db`."""
    least_db, most_db = (end[rows] for end in service.range_db)
    slope = USUAL_SLOPE_OF_MCS if service.rate_is_given else USUAL_SLOPE
    search = _Search(least_db, most_db, tolerance_db, slope)
    if unmet_db is not None:
        search.found.unmet_db[:] = unmet_db

    def threshold_of_mcs(some: IntArray) -> FloatArray:
        """Where the MCS that meets the demand ceases to, which is far cheaper to find."""
        found = search.found
        mcs = found.mcs.take(some)
        lowest_db = np.maximum(found.unmet_db[some], least_db[some])
        inner = _Search(lowest_db, most_db[some], tolerance_db / 2, USUAL_SLOPE_OF_MCS)
        inner.found.met_db[:] = found.met_db[some]
        inner.run(
            lambda part, snr_db: service.sending(rows[some[part]], snr_db, mcs.take(part)),
            found.met_db[some] - tolerance_db,
        )
        return inner.found.met_db - tolerance_db / 2

    # The throughput of a rate set jumps where an MCS becomes feasible, which no secant finds.
    has_jumps = not (service.rate_is_free or service.rate_is_given)
    search.run(
        lambda some, snr_db: service.best(rows[some], snr_db),
        start_db,
        threshold_of_mcs if has_jumps else None,
    )
    return search.found


class _Search:
    """The state of a search for n crossings, each between its `least_db` and `most_db`."""

    def __init__(
        self, least_db: FloatArray, most_db: FloatArray, tolerance_db: float, usual_slope: float
    ) -> None:
        count = len(least_db)
        self.least_db, self.most_db = least_db, most_db
        self.tolerance_db, self.usual_slope = tolerance_db, usual_slope
        self.found = Crossing(
            unmet_db=np.full(count, -np.inf),
            met_db=np.full(count, np.inf),
            # Taking rows gives each attribute an array of its own, to be written to.
            mcs=Mcs.free(np.nan).take(np.zeros(count, dtype=np.int64)),
            demand_share=np.full(count, np.nan),
            certain=np.ones(count, dtype=bool),
        )
        # These are the latest trial's SNR and surplus, and the crossing that the secant expects.
        self.last_db, self.last_surplus_db, self.expected_db = np.full((3, count), np.nan)
        # This is the width of the interval when it was last halved, and the trials since.
        self.halved_width_db = np.full(count, np.inf)
        self.slow_steps = np.zeros(count, dtype=np.int64)

    def run(
        self,
        test: Tester,
        start_db: FloatArray,
        expect_nearby: Callable[[IntArray], FloatArray] | None = None,
    ) -> None:
        """Search until all are settled. `expect_nearby` replaces the secant near a crossing."""
        some = self._unsettled(np.arange(len(start_db)))
        snr_db = start_db[some]
        while len(some):
            snr_db = self._untried(some, snr_db)
            self._record(some, snr_db, test(some, snr_db))
            some = self._unsettled(some)
            if expect_nearby:
                lowest_db = np.fmax(self.expected_db[some], self.found.unmet_db[some])
                near = some[self.found.met_db[some] - lowest_db < NEAR_DB]
                self.expected_db[near] = expect_nearby(near)
            snr_db = self._next(some)

    def _unsettled(self, some: IntArray) -> IntArray:
        unmet_db, met_db = self.found.unmet_db[some], self.found.met_db[some]
        is_wide = met_db - unmet_db > self.tolerance_db + STEP_DB / 2
        return some[is_wide & (met_db > self.least_db[some]) & (unmet_db < self.most_db[some])]

    def _untried(self, some: IntArray, snr_db: FloatArray) -> FloatArray:
        """The nearest SNRs that lie in range, and strictly within the intervals."""
        lowest_db = np.maximum(self.found.unmet_db[some] + STEP_DB, self.least_db[some])
        highest_db = np.minimum(self.found.met_db[some] - STEP_DB, self.most_db[some])
        return on_lattice(np.clip(snr_db, lowest_db, highest_db))

    def _record(self, some: IntArray, snr_db: FloatArray, trial: Trial) -> None:
        found, met = self.found, trial.met
        found.met_db[some[met]] = snr_db[met]
        found.demand_share[some[met]] = trial.demand_share[met]
        for field in fields(Mcs):
            getattr(found.mcs, field.name)[some[met]] = getattr(trial.mcs, field.name)[met]
        found.unmet_db[some[~met]] = snr_db[~met]
        found.certain[some[~met]] = trial.certain[~met]

        slope = (trial.surplus_db - self.last_surplus_db[some]) / (snr_db - self.last_db[some])
        slope[np.isnan(slope)] = self.usual_slope
        # A secant that does not rise says nothing about the crossing.
        slope[slope <= 0] = np.nan
        self.expected_db[some] = snr_db - trial.surplus_db / slope
        self.last_db[some], self.last_surplus_db[some] = snr_db, trial.surplus_db

        width_db = found.met_db[some] - found.unmet_db[some]
        is_halved = np.isfinite(width_db) & (width_db <= self.halved_width_db[some] / 2 + STEP_DB)
        self.halved_width_db[some[is_halved]] = width_db[is_halved]
        self.slow_steps[some] = np.where(is_halved, 0, self.slow_steps[some] + 1)

    def _next(self, some: IntArray) -> FloatArray:
        """The SNRs to try next."""
        unmet_db, met_db = self.found.unmet_db[some], self.found.met_db[some]
        expected_db, steps = self.expected_db[some], self.slow_steps[some]
        # A trial just above the crossing and one a tolerance below that settle it.
        aim_db = expected_db + AIM_ABOVE * self.tolerance_db
        aim_db = np.clip(aim_db, unmet_db + self.tolerance_db, met_db - self.tolerance_db)
        is_promising = (expected_db > unmet_db - self.tolerance_db) & (expected_db <= met_db)

        longest_db = MAX_FIRST_STEP_DB * 2.0 ** (steps - 1)
        shortest_db = np.where(
            steps > FREE_STEPS, self.tolerance_db * 4.0 ** (steps - FREE_STEPS), 0
        )
        last_db = self.last_db[some]
        step_db = np.where(is_promising, np.abs(aim_db - last_db), np.inf)
        step_db = np.clip(step_db, shortest_db, longest_db)
        next_db = np.where(np.isinf(met_db), last_db + step_db, last_db - step_db)

        enclosed = np.isfinite(met_db - unmet_db)
        middle_db = (unmet_db[enclosed] + met_db[enclosed]) / 2
        follows_secant = is_promising & (steps < MAX_SLOW_STEPS)
        next_db[enclosed] = np.where(follows_secant[enclosed], aim_db[enclosed], middle_db)
        return np.asarray(next_db)
