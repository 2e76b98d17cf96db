"""What a table on reports delivers over all the reports of one scenario, for its page.

A report r has the probability p(r) that the scenario's fading gives it. There the table takes N(r)
rounds a packet, at the throughput T(r). The long-run throughput is Σ p T N / Σ p N. A report
without an MCS counts as one slot that carries nothing, as it does in a replay.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.optimizer.policy.reports.distribution import distribution_of
from harqopt.results.policy import NO_RATE, PolicyScenario, PolicyTable
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.results.report.pages.policy.plots import LongRun

# Reports in a tail of this probability take the values at its edge. A smaller one costs samples.
TAIL = 1e-3
# Beyond a plot's ends the curves are smooth, and are computed in steps of this size.
OUTER_STEP_DB = 1.0
# A noisy report is seen up to this many deviations from the true one.
NOISE_DEVIATIONS = 4


@dataclass(frozen=True, eq=False)
class SeenReports:
    """The reports that a scheduler sees, with their noise, in cells of 0.1 dB.

    No threshold lies inside a cell. The two outer cells hold all that lies beyond them.
    """

    centres_db: FloatArray
    probability: FloatArray

    @classmethod
    def of(cls, scenario: PolicyScenario) -> Self:
        true = distribution_of(scenario)
        reach = int(np.ceil(NOISE_DEVIATIONS * true.noise_db * STEPS_PER_DB))
        steps = true.first_step + np.arange(-reach, len(true.probability) + reach)
        probability = true.seen_in_rows(steps[1:] / STEPS_PER_DB) @ true.probability
        return cls((steps + 0.5) / STEPS_PER_DB, probability / probability.sum())

    @property
    def usual_range_db(self) -> FloatArray:
        """The lowest and the highest report, but for the two tails."""
        return self.centres_db[np.searchsorted(self.probability.cumsum(), [TAIL, 1 - TAIL])]

    def long_run(
        self,
        table: PolicyTable,
        snr_db: FloatArray,
        ltat: FloatArray,
        mbps: FloatArray,
        rounds: FloatArray,
    ) -> LongRun:
        """The averages of curves along `snr_db`, which has both sides of every threshold."""
        is_sent = table.lookup(self.centres_db)[0] != NO_RATE
        without_rate = float(self.probability[~is_sent].sum())

        def sum_of_sent(curve: FloatArray) -> float:
            at_centres = np.interp(self.centres_db[is_sent], snr_db, curve)
            return float(self.probability[is_sent] @ at_centres)

        slots = without_rate + sum_of_sent(rounds)
        return LongRun(
            sum_of_sent(ltat * rounds) / slots, sum_of_sent(mbps * rounds) / slots, without_rate
        )


def outer_reports_db(reports: list[SeenReports], low_db: float, high_db: float) -> FloatArray:
    """The points that carry curves from `low_db` to `high_db` on over all the usual reports."""
    if not reports:
        return np.empty(0)
    ranges_db = np.array([one.usual_range_db for one in reports])
    below = np.arange(low_db, ranges_db.min() - OUTER_STEP_DB, -OUTER_STEP_DB)
    above = np.arange(high_db, ranges_db.max() + OUTER_STEP_DB, OUTER_STEP_DB)
    return np.concatenate([below[1:], above[1:]])
