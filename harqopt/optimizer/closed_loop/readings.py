"""A setup's tables as arrays of candidates, and the place at which each packet reads them.

It is quicker to look up each step of the SNR once than each packet. In that form an outer loop can
run on the tables too.
"""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.closed_loop.packets import Integers
from harqopt.analytics.closed_loop.rules.reports import steps_above
from harqopt.analytics.closed_loop.rules.table_loop import TableReadings
from harqopt.optimizer.closed_loop.setup import ReplaySetup, mean_of
from harqopt.results.loop_rules import RuleKind
from harqopt.results.policy import Policy
from harqopt.results.policy.classes.scenarios import class_of_received_means
from harqopt.results.policy.lookup.rows import needed_snr
from harqopt.results.policy.table import NO_RATE, STEPS_PER_DB

# A user's thresholds lie on no grid, and are rounded up to one this fine. A finer one takes memory.
_FINE_STEPS_PER_DB = 1000
# No report lies beyond this, either way, so a threshold that does needs no steps up to it.
_MAX_DB = 300.0


def readings_of(
    setup: ReplaySetup, snr_db: FloatArray, mean_db: FloatArray | None = None
) -> TableReadings:
    """The readings at each `snr_db`. Among several tables, each `mean_db` picks the two around it.

    Of those two, the candidate that needs the lower SNR is taken. Neither table is always the
    safer: a lower mean pulls the channel down, but lets it stray less. Nor need their choice be
    safe in between. A closed loop promises nothing, and counts the losses. So beyond the tables it
    takes the nearest, where `lookup` gives no rate. Among classes of the mean, it takes the table
    of its class, and outside them all there is no rate.
    """
    steps_per_db = _FINE_STEPS_PER_DB if setup.kind is RuleKind.THRESHOLDS else STEPS_PER_DB
    thresholds_db = np.concatenate([table.thresholds_db for table in setup.tables])
    thresholds = np.round(thresholds_db.clip(-_MAX_DB, _MAX_DB) * steps_per_db)
    # The steps reach one beyond the thresholds on either side.
    steps = np.arange(int(thresholds.min()) - 1, int(thresholds.max()) + 2)
    index = np.array([table.lookup(steps / steps_per_db)[0] for table in setup.tables])

    if mean_db is None:
        table = np.zeros(len(snr_db), np.int16)
    elif setup.has_classes_of_means:
        # A last row without any rate serves the means that lie in no class.
        table = np.full(len(snr_db), len(index), np.int16)
        index = np.vstack([index, np.full(len(steps), NO_RATE)])
        for number, means in enumerate(map(class_of_received_means, setup.tables)):
            is_within = (mean_db >= means.low) & (mean_db < means.high)
            table[is_within | (means.includes_high & (mean_db == means.high))] = number
    else:
        index = _with_rows_between(setup, index)
        means_db = [mean_of(table) for table in setup.tables]
        # This sum is odd at a table's own mean, and even between two.
        place = np.searchsorted(means_db, mean_db) + np.searchsorted(means_db, mean_db, "right")
        table = (place - 1).clip(0, len(index) - 1).astype(np.int16)
    candidates = setup.policy.rate_set.candidate_of(index).astype(np.int16)
    return TableReadings(candidates, int(steps[0]), steps_per_db, table, snr_db)


def _with_rows_between(setup: ReplaySetup, index: IntArray) -> IntArray:
    """The rate indices (tables, steps), with a row between each two: the one that needs less."""
    assert isinstance(setup.policy, Policy)
    need = needed_snr(setup.policy, index)
    rows = np.empty((2 * len(index) - 1, index.shape[1]), index.dtype)
    rows[::2] = index
    rows[1::2] = np.where(need[1:] < need[:-1], index[1:], index[:-1])
    return rows


def read(readings: TableReadings) -> Integers:
    """The candidate of each packet, or -1 for no rate."""
    highest = readings.lowest_step + readings.candidates.shape[1] - 1
    step = steps_above(readings.snr_db, readings.lowest_step, highest, readings.steps_per_db)
    if len(readings.candidates) == 1:
        return np.asarray(readings.candidates[0][step])
    return np.asarray(readings.candidates[readings.table, step])
