"""What a candidate achieves in all the scenarios that a table must serve.

A prover answers for one scenario, and `TableEvaluator` reduces the answers over a cover: a limit
must hold in every scenario, an outage is the worst of them, and an LTAT is their mean. The rows of
a new policy, its remarks, `lookup --explain`, the curves of a report and `assess` all come from
here, so they agree with each other.

Each method goes through the cover one scenario at a time, and keeps only its running result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.policy.bounds.prover import LimitProver, Worst
from harqopt.optimizer.policy.cover import Cover
from harqopt.results.policy.table import NO_RATE, STEPS_PER_DB
from harqopt.scenarios.fields import MAX_LINK_DB, MIN_LINK_DB

# For the progress bar, one pass over the scenarios takes about this share of the work that is left.
PASS_SHARE = 0.12
# Each of the many passes that try a candidate for the best rate takes about this share.
CANDIDATE_SHARE = 0.015


class Throughput(NamedTuple):
    """The mean LTAT of each pair, and whether all the outages behind it keep their promise."""

    ltat: FloatArray
    accurate: BoolArray


class Metrics(NamedTuple):
    """The mean LTAT of each pair, and its worst values in any scenario and across the allowance."""

    ltat: FloatArray
    outage: FloatArray
    first_outage: FloatArray
    mean_rounds: FloatArray


@dataclass(frozen=True, eq=False)
class TableEvaluator:
    """Judges by the provers that build a policy, so that a policy passes its own assessment.

    Methods take arrays (n,) of SNRs and candidates, read in pairs. A stretch goes from `low_db` to
    `high_db`, which may be inf, and is widened by `margin_db` either way. A `share` is the part of
    the remaining work that the call takes, for the progress bar.
    """

    cover: Cover
    margin_db: float = 0.0

    def holds(
        self,
        low_db: FloatArray,
        high_db: FloatArray,
        candidate: IntArray,
        share: float = PASS_SHARE,
    ) -> BoolArray:
        """Whether the limits hold over each stretch."""
        low_db, high_db = low_db - self.margin_db, high_db + self.margin_db
        holds = np.ones(len(candidate), dtype=bool)
        for prover in self.cover.provers(share):
            rows = np.flatnonzero(holds)
            if not len(rows):
                break
            # Most stretches that fail do so at their start, which is cheap to check.
            holds[rows] = prover.holds_at(low_db[rows], candidate[rows])
            # A stretch of one point is settled by now, unless the allowance has a second side.
            rows = np.flatnonzero(holds & (prover.two_sided | (high_db > low_db)))
            if len(rows):
                holds[rows] = prover.holds(low_db[rows], high_db[rows], candidate[rows])
        return holds

    def worst(
        self,
        low_db: FloatArray,
        high_db: FloatArray,
        candidate: IntArray,
        share: float = PASS_SHARE,
    ) -> Worst:
        """The worst values over each stretch."""
        low_db, high_db = low_db - self.margin_db, high_db + self.margin_db
        outage, first_outage = np.zeros((2, len(candidate)))
        snr_db = low_db.copy()
        accurate = np.ones(len(candidate), dtype=bool)
        for prover, rows in self.cover.provers_with_rows(len(candidate), share):
            if outage[rows].any() or first_outage[rows].any():
                known = Worst(outage[rows], snr_db[rows], first_outage[rows], accurate[rows])
                rows = rows[
                    prover.may_be_worse(known, low_db[rows], high_db[rows], candidate[rows])
                ]
            if not len(rows):
                continue
            found = prover.worst(low_db[rows], high_db[rows], candidate[rows])
            snr_db[rows] = np.where(found.outage > outage[rows], found.snr_db, snr_db[rows])
            outage[rows] = np.maximum(outage[rows], found.outage)
            first_outage[rows] = np.maximum(first_outage[rows], found.first_outage)
            accurate[rows] &= found.accurate
        return Worst(outage, snr_db, first_outage, accurate)

    def throughput(
        self, snr_db: FloatArray, candidate: IntArray, share: float = PASS_SHARE
    ) -> Throughput:
        """The LTAT that a row records."""
        total = np.zeros(len(candidate))
        accurate = np.ones(len(candidate), dtype=bool)
        for prover, rows in self.cover.provers_with_rows(len(candidate), share):
            outage = prover.outage_for_ltat(snr_db[rows], candidate[rows])
            total[rows] += prover.ltat(candidate[rows], outage.probability)
            accurate[rows] &= prover.gives_accurate_ltat(outage)
        return Throughput(total / len(self.cover), accurate)

    def metrics(
        self,
        candidate: IntArray,
        outage_of: Callable[[LimitProver], Outage],
        share: float = PASS_SHARE,
    ) -> Metrics:
        """The metrics of the outages that `outage_of` gets from each prover, at its own SNRs."""
        total = np.zeros(len(candidate))
        # The rows are the last three attributes of `Metrics`.
        worst = np.zeros((3, len(candidate)))
        for prover in self.cover.provers(share):
            probabilities = [outage_of(side).probability for side in (prover, *prover.other_sides)]
            total += prover.ltat(candidate, probabilities[0])
            for probability in probabilities:
                rounds = prover.scenario.harq.mean_rounds(probability)
                worst = np.maximum(worst, [prover.lost(probability), probability[:, 0], rounds])
        return Metrics(total / len(self.cover), *worst)

    def broken_limits(self, snr_db: FloatArray, candidate: IntArray) -> list[list[str]]:
        """For each pair, the names of the limits that it breaks at that very SNR."""
        broken: list[list[str]] = [[] for _ in candidate]
        for prover in self.cover.provers():
            for name, met in prover.met_by_limit(snr_db, candidate).items():
                for row in np.flatnonzero(~met):
                    if name not in broken[row]:
                        broken[row].append(name)
        return broken

    def best(self, snr_db: FloatArray) -> tuple[IntArray, FloatArray]:
        """At each SNR, the candidate with the most LTAT within the limits, or -1; and that LTAT.

        A candidate is passed over only if its total rate, which bounds its LTAT, is below the best.
        """
        rate = self.cover.max_ltat
        allowed = np.ones(len(rate), dtype=bool)
        for prover in self.cover.provers():
            allowed &= prover.eligibility.allowed
        best = np.full(len(snr_db), NO_RATE)
        # Starting below 0 lets a safe candidate win even if it delivers nothing.
        best_ltat = np.full(len(snr_db), -1.0)
        for candidate in np.argsort(-rate, kind="stable"):
            rows = np.flatnonzero((best_ltat < rate[candidate]) & allowed[candidate])
            candidates = np.full(len(rows), candidate)
            safe = self.holds(snr_db[rows], snr_db[rows], candidates, CANDIDATE_SHARE)
            rows = rows[safe]
            if len(rows):
                ltat = self.throughput(snr_db[rows], candidates[safe], CANDIDATE_SHARE).ltat
                better = ltat > best_ltat[rows]
                best[rows[better]] = candidate
                best_ltat[rows[better]] = ltat[better]
        return best, np.maximum(best_ltat, 0)

    def safe_db(self, candidate: IntArray) -> FloatArray:
        """The least multiple of 0.1 dB from which each candidate keeps the limits for good, or NaN.

        Bisection is sound, since a candidate that is safe above one threshold is also safe above
        any higher one. Each step checks the whole stretch that it adds.
        """
        candidate, inverse = np.unique(candidate, return_inverse=True)
        top_db = np.full(len(candidate), MAX_LINK_DB)
        ever_safe = self.holds(top_db, np.full_like(top_db, np.inf), candidate)
        # The two ends of the bisection count steps of 0.1 dB.
        unsafe = np.full(len(candidate), round(MIN_LINK_DB * STEPS_PER_DB) - 1)
        safe = np.full(len(candidate), round(MAX_LINK_DB * STEPS_PER_DB))
        while True:
            rows = np.flatnonzero(ever_safe & (safe - unsafe > 1))
            if not len(rows):
                break
            middle = (safe[rows] + unsafe[rows]) // 2
            holds = self.holds(middle / STEPS_PER_DB, safe[rows] / STEPS_PER_DB, candidate[rows])
            safe[rows[holds]] = middle[holds]
            unsafe[rows[~holds]] = middle[~holds]
        return np.where(ever_safe, safe / STEPS_PER_DB, np.nan)[inverse]

    def allowance_db(self, candidate: IntArray) -> FloatArray:
        """The largest allowance for the error of the modem's model."""
        largest = np.zeros(len(candidate))
        for prover in self.cover.provers():
            largest = np.maximum(largest, prover.curves.allowances_db[candidate])
        return largest

    def block_bits(self, candidate: IntArray) -> FloatArray:
        """The largest block that each candidate sends."""
        largest = np.zeros(len(candidate))
        for prover in self.cover.provers():
            of_scenario = [prover.curves.transport_formats[one].block_bits for one in candidate]
            largest = np.maximum(largest, of_scenario)
        return largest

    def fits(self, candidate: IntArray) -> BoolArray:
        """Whether a round of each candidate fits the carrier of every scenario."""
        fits = np.ones(len(candidate), dtype=bool)
        for prover in self.cover.provers():
            fits &= prover.eligibility.fitting[candidate]
        return fits

    def modem_warnings(self, candidate: IntArray) -> list[tuple[int, str]]:
        """Each candidate for which the modem's model may miss its accuracy, with each reason.

        The pairs are distinct, and come in the order of the scenarios.
        """
        # A dictionary keeps the pairs in order, and without repeats.
        pairs: dict[tuple[int, str], None] = {}
        for prover in self.cover.provers():
            for one in candidate.tolist():
                if reason := prover.curves.accuracy_warning(one):
                    pairs[one, reason] = None
        return list(pairs)
