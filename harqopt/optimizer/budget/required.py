"""The SNR from which on a service meets its demand, and how far the true one may lie below it."""

from dataclasses import dataclass, replace

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.optimizer.budget.above import unmet_above
from harqopt.optimizer.budget.crossing import find_crossing
from harqopt.optimizer.budget.optimistic import OptimisticModel
from harqopt.optimizer.budget.service import STEP_DB, Service, on_lattice, shannon_db
from harqopt.optimizer.rates.without_scanner import LATTICE_STEPS, MIN_WIDTH

# A crossing is enclosed this closely. The promise is 0.01 dB, and the rest is left for the share of
# the throughput that the choice of a free rate may give up.
TOLERANCE_DB = 0.006
# That share is worth less than this.
CHOICE_ERROR_DB = 2 * STEP_DB
# Under sampling a crossing is enclosed this closely, which is about the error of the outage.
SAMPLED_TOLERANCE_DB = 0.04
# The first trial lies this far above the SNR whose capacity is the demand, to allow for fading.
FIRST_MARGIN_DB = 4.0
# The search for the optimistic crossing starts this many tolerances below the safe one.
OPTIMISTIC_START = 4


@dataclass(frozen=True, eq=False)
class Requirement:
    """The answers for n scenarios.

    Attributes:
        snr_db: the demand is met from here on; inf if it is not met at the top of the range.
        error_db: the true SNR lies at most this far below; NaN at either end of the range.
        certain: False where the promised accuracy could not be kept.
        given_up: True where the higher SNRs took too long to prove.
    """

    snr_db: FloatArray
    error_db: FloatArray
    certain: BoolArray
    given_up: BoolArray


def required_snr(service: Service, rows: IntArray) -> Requirement:
    """The last crossing of the scenarios `rows`. Any other scenario gets an infinite SNR."""
    tolerance_db = SAMPLED_TOLERANCE_DB if service.is_noisy else TOLERANCE_DB
    met_db, unmet_db = np.full(len(service), np.inf), np.full(len(service), -np.inf)
    certain = np.ones(len(service), dtype=bool)
    given_up = np.zeros(len(service), dtype=bool)
    start_db = _first_guess_db(service)
    while len(rows):
        crossing = find_crossing(service, rows, start_db[rows], tolerance_db, unmet_db[rows])
        higher_db, given_up[rows] = unmet_above(service, rows, crossing)
        met_db[rows] = crossing.met_db
        unmet_db[rows] = np.fmax(crossing.unmet_db, higher_db)
        # The doubt of a sampled crossing is what its error in dB states.
        states_doubt = service.group.model.sampled & np.isfinite(crossing.met_db)
        certain[rows] = crossing.certain | states_doubt
        rows = rows[~np.isnan(higher_db)]
        start_db[rows] = unmet_db[rows] + 1

    error_db = np.full(len(service), np.nan)
    rows = np.flatnonzero(np.isfinite(met_db) & np.isfinite(unmet_db))
    lowest_db = unmet_db[rows] - CHOICE_ERROR_DB
    if service.is_noisy or (service.group.model.sampled and service.rate_is_free):
        lowest_db = _optimistic_db(service, rows, unmet_db[rows], tolerance_db)
    error_db[rows] = on_lattice(met_db[rows] - lowest_db)
    return Requirement(met_db, error_db, certain, given_up)


def _first_guess_db(service: Service) -> FloatArray:
    batch = service.group.batch
    rate = service.demand(np.arange(len(service))) / batch.most_layers
    if service.rate_is_given:
        rate = np.fmax(rate, batch.rate / np.sqrt(batch.rounds))
    # The path through a relay counts as its weaker link, and for half.
    direct_db, relayed_db = batch.gain_db[:, 0], batch.gain_db[:, 1:].min(axis=1)
    gain_db = np.maximum(direct_db, (direct_db + relayed_db) / 2)
    return np.asarray(shannon_db(rate) + FIRST_MARGIN_DB + batch.snr_gap_db - gain_db)


def _optimistic_db(
    service: Service, rows: IntArray, unmet_db: FloatArray, tolerance_db: float
) -> FloatArray:
    """An SNR at which the demand is not met even if every outage is lower by its error.

    A free rate is chosen from a grid, so it is also credited with one step of that grid.
    """
    group = service.group
    grid_step = 0.0
    if service.rate_is_free:
        grid_step = 2 ** (1 / LATTICE_STEPS) - 1 if group.channel.sd.is_wideband else MIN_WIDTH
    optimistic = Service(
        replace(group, model=OptimisticModel(group.model)), service.rate_is_given, 1 - grid_step
    )
    start_db = unmet_db - OPTIMISTIC_START * tolerance_db
    lowest_db = find_crossing(optimistic, rows, start_db, tolerance_db).unmet_db
    return np.asarray(np.clip(lowest_db, service.range_db[0][rows], unmet_db))
