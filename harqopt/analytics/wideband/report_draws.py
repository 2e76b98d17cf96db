"""Weighted draws of a link's own report, which reach far into its lower tail.

This is subset simulation. Each level keeps the channels with the lowest reports, and multiplies
them by Metropolis moves that stay below the level's end. The others are given with their weight.
"""

from functools import partial

import numpy as np

from harqopt._arrays import FloatArray, Singles
from harqopt.analytics.wideband.eigenmodes import eigenmodes_of
from harqopt.analytics.wideband.gaussian import TiltedGaussian
from harqopt.analytics.wideband.metropolis import FIRST_STEP, Population, Scores
from harqopt.analytics.wideband.report_window import CHANNELS, MOVES, Reporter

# Each level keeps one channel in so many. Keeping fewer takes fewer levels, but leaves the draws
# more closely related.
SPLIT = 5
# A move that ends above the level has this log weight, so that it is never accepted.
_REFUSED = -1e9


def weighted_reports(
    reporter: Reporter, tail: float, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Reports in dB and their weights, which sum to 1. The last level has at most `tail`."""
    modes = eigenmodes_of(reporter.law, reporter.layers, points=1)
    gaussian = TiltedGaussian.of(reporter.law, modes, instants=1)
    scores = Scores(np.zeros(CHANNELS), np.ones(CHANNELS))
    population = Population.of(gaussian.draw(CHANNELS, rng), scores, gaussian, FIRST_STEP)
    reports_db, weights = [], []
    probability = 1.0
    while True:
        report_db = reporter.report_db(population.amplitudes)
        order = np.argsort(report_db, kind="stable")
        kept, given = np.split(order, [CHANNELS // SPLIT if probability > tail else 0])
        reports_db.append(report_db[given])
        weights.append(np.full(len(given), probability / CHANNELS))
        if not len(kept):
            return np.concatenate(reports_db), np.concatenate(weights)
        below = partial(_scores_below, reporter, float(report_db[given[0]]))
        population = population.take(kept.repeat(SPLIT)).moved(below, MOVES, rng)
        probability /= SPLIT


def _scores_below(reporter: Reporter, end_db: float, amplitudes: Singles) -> Scores:
    log_weight = np.where(reporter.report_db(amplitudes) <= end_db, 0.0, _REFUSED)
    return Scores(log_weight, np.ones_like(log_weight))
