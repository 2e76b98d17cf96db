"""Any thresholds against the limits: what each row loses, what it leaves, and where it is safe."""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.optimizer.policy.bounds.prover import LimitProver
from harqopt.optimizer.policy.bounds.worst import Worst, worst_of
from harqopt.optimizer.policy.cover import Cover
from harqopt.results.policy.doubts import ROUGH
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MAX_LINK_DB, MIN_LINK_DB

# The share of the work that is left which one pass over the scenarios takes, roughly. The many
# passes that try a member for the best rate take less.
PASS_SHARE, MEMBER_SHARE = 0.12, 0.015


@dataclass(frozen=True, eq=False)
class TableEvaluator:
    """The scenarios that a table must serve. Methods take arrays of SNRs and members, in pairs.

    It judges by the provers that build a policy, so that a policy passes its own audit. The limits
    must hold when the SNR is off by `margin_db` either way.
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
        """Whether the limits hold from each `low_db` to its `high_db`, which may be inf."""
        low_db, high_db = low_db - self.margin_db, high_db + self.margin_db
        holds = np.ones(len(candidate), dtype=bool)
        for prover in self.cover.provers(share):
            if not len(rows := np.flatnonzero(holds)):
                break
            holds[rows] = prover.met(candidate[rows], prover.outage(low_db[rows], candidate[rows]))
            if len(rows := np.flatnonzero(holds & (prover.two_sided | (high_db > low_db)))):
                holds[rows] = _throughout(prover, low_db[rows], high_db[rows], candidate[rows])
        return holds

    def worst(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> Worst:
        """Over each stretch and the scenarios."""
        provers = self.cover.provers(PASS_SHARE)
        return worst_of(provers, low_db - self.margin_db, high_db + self.margin_db, candidate)

    def ltat(
        self, snr_db: FloatArray, candidate: IntArray, share: float = PASS_SHARE
    ) -> FloatArray:
        """The mean over the scenarios."""
        total = np.zeros(len(candidate))
        for prover in self.cover.provers(share):
            total += prover.ltat(candidate, prover.recorded(snr_db, candidate).probability)
        return total / len(self.cover)

    def best(self, snr_db: FloatArray) -> tuple[IntArray, FloatArray]:
        """At each SNR, the member with the most LTAT within the limits, or -1; and that LTAT.

        A member is passed over only if its rate, which bounds its LTAT, is below the best LTAT.
        """
        rate = self.cover.rate_set.rate
        allowed = np.ones(len(rate), dtype=bool)
        for prover in self.cover.provers():
            allowed &= prover.eligibility.allowed
        best, most = np.full(len(snr_db), -1), np.full(len(snr_db), -1.0)
        for candidate in np.argsort(-rate, kind="stable"):
            rows = np.flatnonzero((most < rate[candidate]) & allowed[candidate])
            candidates = np.full(len(rows), candidate)
            safe = self.holds(snr_db[rows], snr_db[rows], candidates, MEMBER_SHARE)
            if len(rows := rows[safe]):
                ltat = self.ltat(snr_db[rows], candidates[safe], MEMBER_SHARE)
                better = ltat > most[rows]
                best[rows[better]], most[rows[better]] = candidate, ltat[better]
        return best, np.maximum(most, 0)

    def safe_db(self, candidate: IntArray) -> FloatArray:
        """The least multiple of 0.1 dB from which each member keeps the limits for good, or NaN.

        Bisection is sound, since what is safe at every SNR above one threshold is so above any
        higher one. Each step checks the whole stretch that it adds.
        """
        candidate, back = np.unique(candidate, return_inverse=True)
        top = np.full(len(candidate), MAX_LINK_DB)
        ever = self.holds(top, top + np.inf, candidate)
        unsafe = np.full(len(candidate), round(MIN_LINK_DB * STEPS_PER_DB) - 1)
        safe = np.full(len(candidate), round(MAX_LINK_DB * STEPS_PER_DB))
        while len(rows := np.flatnonzero(ever & (safe - unsafe > 1))):
            middle = (safe[rows] + unsafe[rows]) // 2
            holds = self.holds(middle / STEPS_PER_DB, safe[rows] / STEPS_PER_DB, candidate[rows])
            safe[rows[holds]], unsafe[rows[~holds]] = middle[holds], middle[~holds]
        return np.where(ever, safe / STEPS_PER_DB, np.nan)[back]

    def allowance_db(self, candidate: IntArray) -> FloatArray:
        most = np.zeros(len(candidate))
        for prover in self.cover.provers():
            most = np.maximum(most, prover.curves.allowances_db[candidate])
        return most

    def fits(self, candidate: IntArray) -> BoolArray:
        """Whether a round of each member fits the carrier of every scenario."""
        fits = np.ones(len(candidate), dtype=bool)
        for prover in self.cover.provers():
            fits &= prover.eligibility.fitting[candidate]
        return fits

    def doubts(self, snr_db: FloatArray, candidate: IntArray, worst: Worst) -> list[str]:
        """For each pair, why its values or its `worst` ones may miss their accuracy, or nothing."""
        doubts, accurate = [""] * len(candidate), worst.accurate.copy()
        for prover in self.cover.provers(PASS_SHARE):
            accurate &= prover.curves.model.promise.kept(prover.recorded(snr_db, candidate))
            for at, own in enumerate(candidate.tolist()):
                doubts[at] = doubts[at] or prover.curves.doubt(own) or ""
        return [doubt or ("" if accurate[at] else ROUGH) for at, doubt in enumerate(doubts)]


def _throughout(
    prover: LimitProver, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
) -> BoolArray:
    """By one bound if it will do; else by one for each dB, then a proof for each 0.1 dB."""
    holds = prover.sure(low_db, high_db, candidate)
    if not prover.by_bounds or holds.all():
        return holds
    owner = np.flatnonzero(~holds)
    low_db, high_db, endless = low_db[owner], high_db[owner], np.isinf(high_db[owner])
    top = np.full(len(owner), MAX_LINK_DB)
    holds[owner] = ~endless | prover.sure(top, top + np.inf, candidate[owner])
    high_db = np.where(endless, top, high_db)
    for per_db, settle in ((1, prover.sure), (STEPS_PER_DB, prover.prove)):
        first = np.floor(low_db * per_db)
        counts = np.maximum(np.ceil(high_db * per_db) - first, 1).astype(np.int64)
        whole = np.repeat(np.arange(len(owner)), counts)
        step = first[whole] + np.arange(len(whole)) - (counts.cumsum() - counts)[whole]
        ends = np.clip([step / per_db, (step + 1) / per_db], low_db[whole], high_db[whole])
        if not (left := ~settle(ends[0], ends[1], candidate[owner[whole]])).any():
            return holds
        owner, (low_db, high_db) = owner[whole][left], ends[:, left]
    holds[owner] = False
    return holds
