"""Any thresholds against the limits: what each row loses, what it leaves, and where it is safe."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.optimizer.policy.outage_cache import OutageCache
from harqopt.optimizer.policy.prover import LimitProver
from harqopt.optimizer.policy.sampled_prover import prover_for
from harqopt.optimizer.policy.worst import worst_outage
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import LEAST_LINK_DB, MOST_LINK_DB
from harqopt.scenarios.rates.rate_set import RateSet


@dataclass(frozen=True, eq=False)
class Auditor:
    """The scenarios that a table must serve. Methods take arrays of SNRs and members, in pairs.

    It judges by the provers that build a policy, so that a policy passes its own audit.
    """

    provers: tuple[LimitProver, ...]

    @classmethod
    def of(cls, scenarios: Sequence[PolicyScenario], rate_set: RateSet) -> Self:
        return cls(tuple(prover_for(one, OutageCache(one, rate_set)) for one in scenarios))

    def holds(self, low_db: FloatArray, high_db: FloatArray, member: IntArray) -> BoolArray:
        """Whether the limits hold from each `low_db` to its `high_db`, which may be inf."""
        holds = self._met(low_db, member)
        for prover in self.provers:
            if len(rows := np.flatnonzero(holds)):
                holds[rows] = _throughout(prover, low_db[rows], high_db[rows], member[rows])
        return holds

    def worst(self, low_db: FloatArray, high_db: FloatArray, member: IntArray) -> FloatArray:
        """Over each stretch and the scenarios: the worst outage, and that of the first round."""
        lost = [worst_outage(prover, low_db, high_db, member)[0] for prover in self.provers]
        first = [prover.recorded(low_db, member).probability[:, 0] for prover in self.provers]
        return np.asarray(np.max([lost, first], axis=1))

    def ltat(self, snr_db: FloatArray, member: IntArray) -> FloatArray:
        """The mean over the scenarios."""
        each = [p.ltat(member, p.recorded(snr_db, member).probability) for p in self.provers]
        return np.asarray(np.mean(each, axis=0))

    def best(self, snr_db: FloatArray) -> tuple[IntArray, FloatArray]:
        """At each SNR, the member with the most LTAT within the limits, or -1; and that LTAT."""
        rate = self.provers[0].rate_set.rate
        best, most = np.full(len(snr_db), -1), np.full(len(snr_db), -1.0)
        for member in np.argsort(-rate, kind="stable"):
            if not len(rows := np.flatnonzero(most < rate[member])):
                break
            if not all(prover.allowed(member) for prover in self.provers):
                continue
            if len(rows := rows[self._met(snr_db[rows], np.full(len(rows), member))]):
                ltat = self.ltat(snr_db[rows], np.full(len(rows), member))
                better = ltat > most[rows]
                best[rows[better]], most[rows[better]] = member, ltat[better]
        return best, np.maximum(most, 0)

    def safe_db(self, member: IntArray) -> FloatArray:
        """The least multiple of 0.1 dB from which each member keeps the limits for good, or NaN."""
        top = np.full(len(member), MOST_LINK_DB)
        ever = self.holds(top, top + np.inf, member)
        unsafe = np.full(len(member), round(LEAST_LINK_DB * STEPS_PER_DB) - 1)
        safe = np.full(len(member), round(MOST_LINK_DB * STEPS_PER_DB))
        while len(rows := np.flatnonzero(ever & (safe - unsafe > 1))):
            middle = (safe[rows] + unsafe[rows]) // 2
            holds = self.holds(middle / STEPS_PER_DB, safe[rows] / STEPS_PER_DB, member[rows])
            safe[rows[holds]], unsafe[rows[~holds]] = middle[holds], middle[~holds]
        return np.where(ever, safe / STEPS_PER_DB, np.nan)

    def allowance_db(self, member: IntArray) -> FloatArray:
        return np.asarray(np.max([p.curves.allowances_db[member] for p in self.provers], axis=0))

    def doubts(self, snr_db: FloatArray, member: IntArray) -> list[str]:
        """For each pair, why its values may miss their accuracy, or nothing."""
        doubts = [""] * len(member)
        for prover in self.provers:
            model, rounds = prover.curves.model, prover.scenario.propagation.rounds
            kept = model.promise.kept(prover.recorded(snr_db, member))
            for at, own in enumerate(member.tolist()):
                rough = "" if kept[at] else "the evaluator could not keep its accuracy promise"
                doubts[at] = (
                    doubts[at] or model.modem.doubt(prover.curves.schemes[own], rounds) or rough
                )
        return doubts

    def _met(self, snr_db: FloatArray, member: IntArray) -> BoolArray:
        met = [prover.met(member, prover.outage(snr_db, member)) for prover in self.provers]
        return np.asarray(np.all(met, axis=0))


def _throughout(
    prover: LimitProver, low_db: FloatArray, high_db: FloatArray, member: IntArray
) -> BoolArray:
    """By one bound if it will do; else by one for each dB, then a proof for each 0.1 dB."""
    holds = prover.sure(low_db, high_db, member)
    if prover.curves.model.sampled or holds.all():
        return holds
    owner = np.flatnonzero(~holds)
    top = np.full(len(owner), MOST_LINK_DB)
    holds[owner] = np.isfinite(high_db[owner]) | prover.sure(top, top + np.inf, member[owner])
    low_db, high_db = low_db[owner], np.minimum(high_db[owner], MOST_LINK_DB)
    for per_db, settle in ((1, prover.sure), (STEPS_PER_DB, prover.prove)):
        first = np.floor(low_db * per_db)
        counts = np.maximum(np.ceil(high_db * per_db) - first, 1).astype(np.int64)
        whole = np.repeat(np.arange(len(owner)), counts)
        step = first[whole] + np.arange(len(whole)) - (counts.cumsum() - counts)[whole]
        ends = np.clip([step / per_db, (step + 1) / per_db], low_db[whole], high_db[whole])
        if not (left := ~settle(ends[0], ends[1], member[owner[whole]])).any():
            return holds
        owner, (low_db, high_db) = owner[whole][left], ends[:, left]
    holds[owner] = False
    return holds
