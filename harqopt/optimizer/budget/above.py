"""Showing that a demand is met at every SNR above a crossing, or finding one where it is not.

On a direct link every outage falls with the SNR, and there is nothing to show. A relay that decodes
earlier may be the worse sender. But with c_r the outage given r rounds from the source, and q_r the
relay's outage, `policy.bounds.bounding_prover` shows that for SNRs from a to b

    P(K) ≤ P(K)(a) + Σ_{r<K} (q_r(a) - q_r(b)) · max(c_r(a) - c_{r+1}(a), 0).

The limits and the demand are monotone in every P(K). So a stretch is proved if any one MCS meets
them under this bound, and is cut in two otherwise. Where that MCS fails at the cut, the best one is
chosen anew, and if that fails too, the crossing was not the last.

A report stays as given while the mean SNR rises. A higher mean then scatters the SNR more widely
about the report, which may raise the outage. No bound is known for that, so it is tried in steps.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.special import j0

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.optimizer.budget.crossing import Crossing
from harqopt.optimizer.budget.service import STEP_DB, Service, on_lattice

# Under sampling, a stretch this narrow is taken as met if its ends are. Without, it is `STEP_DB`.
SAMPLED_RESOLUTION_DB = 0.25
# The first cut lies at least this far above the crossing, where little is to spare.
FIRST_CUT_DB = 0.08
# Each further cut of the open stretch goes this many times as far, but at most `MAX_CUT_DB`.
GROWTH = 7.0
MAX_CUT_DB = 10.0
# Around a report, the demand is tried in steps of at most this size.
REPORT_STEP_DB = 1.0
# Scatter that is this far below the report hardly counts, and steps of `MAX_CUT_DB` will do.
BELOW_REPORT_DB = 15.0
# Once the scatter is this far above the report in every round, the outage falls with the SNR.
ABOVE_REPORT_DB = 3.0
# Where the usual rate for a proof fails, these multiples of the best rate are tried instead.
NEARBY_RATES = np.array([0.8, 0.9, 0.97, 0.99, 0.997, 1, 1.003, 1.01, 1.03, 1.1])
# A scenario that takes more cuts than this is given up, and reported as inaccurate.
MAX_CUTS = 3000
# Choosing the best rate anew takes about as long as this many cuts, and counts as much.
CUTS_PER_CHOICE = 15
# An outage may err by this share of the throughput that the rate has beyond the demand.
SHARE_OF_HEADROOM = 1e-5


@dataclass(frozen=True, eq=False)
class _Stretches:
    """k stretches of SNRs, each with the MCS that is to meet the demand throughout.

    Attributes:
        rows: their scenarios.
        high_db: the upper ends, which may be inf.
        outage, takeover_loss: at `low_db`, as from `OutageModel.takeovers`.
        end: the outage at `high_db`, which is 0 at inf.
    """

    rows: IntArray
    low_db: FloatArray
    high_db: FloatArray
    mcs: Mcs
    outage: Outage
    takeover_loss: FloatArray
    end: Outage

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, mask: BoolArray) -> Self:
        kept = np.flatnonzero(mask)
        arrays = (self.rows[kept], self.low_db[kept], self.high_db[kept])
        start = (self.outage.take(kept), self.takeover_loss[kept])
        return type(self)(*arrays, self.mcs.take(kept), *start, self.end.take(kept))

    def followed_by(self, other: Self) -> Self:
        names = [field.name for field in fields(Mcs)]
        return type(self)(
            np.r_[self.rows, other.rows],
            np.r_[self.low_db, other.low_db],
            np.r_[self.high_db, other.high_db],
            Mcs(*(np.r_[getattr(self.mcs, name), getattr(other.mcs, name)] for name in names)),
            self.outage.followed_by(other.outage),
            np.concatenate([self.takeover_loss, other.takeover_loss]),
            self.end.followed_by(other.end),
        )

    @property
    def bound(self) -> Outage:
        """The module's bound, with the errors at both ends."""
        drop = np.maximum(self.outage.relay - self.end.relay, 0)[:, :-1]
        rise = np.einsum("nr,nrk->nk", drop, self.takeover_loss)
        error = self.outage.error + np.where(self.takeover_loss.any(axis=1), self.end.error, 0)
        return replace(self.outage, probability=self.outage.probability + rise, error=error)


def unmet_above(
    service: Service, rows: IntArray, crossing: Crossing
) -> tuple[FloatArray, BoolArray]:
    """For the scenarios `rows`, an SNR above the crossing at which the demand is not met.

    Returns:
        That SNR, or NaN where there is none. And where the proof was given up.
    """
    proof = _Proof(service)
    channel = service.group.channel
    has_relay = channel.sr is not None and channel.rounds > 1
    may_rise = has_relay | (crossing.met_db < proof.end_of_report_db[rows])
    some = np.flatnonzero(may_rise & np.isfinite(crossing.met_db))
    if len(some):
        proof.run(
            rows[some], crossing.met_db[some], crossing.mcs.take(some), crossing.demand_share[some]
        )
    return proof.unmet_db[rows], proof.cuts[rows] > MAX_CUTS


class _Proof:
    """The state of the proofs for the n scenarios of a service."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self.resolution_db = SAMPLED_RESOLUTION_DB if service.is_noisy else STEP_DB
        self.crossing_db, self.unmet_db = np.full((2, len(service)), np.nan)
        self.cuts = np.zeros(len(service), dtype=np.int64)
        self.start_of_report_db, self.end_of_report_db = _stretch_of_report(service)

    def run(self, rows: IntArray, met_db: FloatArray, mcs: Mcs, demand_share: FloatArray) -> None:
        self.crossing_db[rows] = met_db
        stretches = self._stretches(rows, met_db, np.full(len(rows), np.inf), mcs, demand_share)
        while True:
            is_open = np.isnan(self.unmet_db) & (self.cuts <= MAX_CUTS)
            stretches = stretches.where(is_open[stretches.rows] & ~self._is_proved(stretches))
            if not len(stretches):
                return
            np.add.at(self.cuts, stretches.rows, 1)
            stretches = self._cut(stretches)

    def _is_proved(self, stretches: _Stretches) -> BoolArray:
        rows, low_db, high_db = stretches.rows, stretches.low_db, stretches.high_db
        width_db = high_db - low_db
        step_db = np.where(high_db > self.start_of_report_db[rows], REPORT_STEP_DB, MAX_CUT_DB)
        needs_steps = (low_db < self.end_of_report_db[rows]) & (width_db > step_db + STEP_DB / 2)
        is_bounded = self.service.judged(rows, stretches.mcs, stretches.bound).met & ~needs_steps
        is_narrow = width_db < self.resolution_db + STEP_DB / 2
        return np.asarray(is_bounded | is_narrow | (low_db >= self.service.range_db[1][rows]))

    def _cut(self, stretches: _Stretches) -> _Stretches:
        """Both parts of each stretch. A cut at which the demand is not met is recorded."""
        rows, mcs = stretches.rows, stretches.mcs
        cut_db = self._place_of_cut(stretches)
        outage, takeover_loss = self._takeovers(rows, cut_db, mcs)
        lower = replace(stretches, high_db=cut_db, end=outage)
        upper = replace(stretches, low_db=cut_db, outage=outage, takeover_loss=takeover_loss)
        still_met = self.service.judged(rows, mcs, outage).met
        parts = lower.followed_by(upper.where(still_met))
        if still_met.all():
            return parts

        failed = upper.where(~still_met)
        np.add.at(self.cuts, failed.rows, CUTS_PER_CHOICE)
        trial = self.service.best(failed.rows, failed.low_db)
        np.fmax.at(self.unmet_db, failed.rows[~trial.met], failed.low_db[~trial.met])
        met = np.flatnonzero(trial.met)
        if not len(met):
            return parts
        ends_db = failed.low_db[met], failed.high_db[met]
        return parts.followed_by(
            self._stretches(
                failed.rows[met], *ends_db, trial.mcs.take(met), trial.demand_share[met]
            )
        )

    def _place_of_cut(self, stretches: _Stretches) -> FloatArray:
        """What is to spare grows with the distance from the crossing, and so do the pieces."""
        rows, low_db, high_db = stretches.rows, stretches.low_db, stretches.high_db
        origin_db = self.crossing_db[rows] - 2 * self.resolution_db
        middle_db = origin_db + np.sqrt((low_db - origin_db) * (high_db - origin_db))
        step_db = np.clip(GROWTH * (low_db - origin_db), FIRST_CUT_DB, MAX_CUT_DB)
        onward_db = np.minimum(low_db + step_db, self.service.range_db[1][rows])
        cut_db = np.where(np.isinf(high_db), onward_db, middle_db)
        return on_lattice(np.clip(cut_db, low_db + STEP_DB, high_db - STEP_DB))

    def _stretches(
        self,
        rows: IntArray,
        low_db: FloatArray,
        high_db: FloatArray,
        mcs: Mcs,
        demand_share: FloatArray,
    ) -> _Stretches:
        """Stretches at whose lower end `mcs` is the best, and meets the demand."""
        best = mcs
        if self.service.rate_is_free:
            # The best rate often lies on a limit. A lower one shares what the demand has to spare.
            mcs = replace(best, rate=best.rate * np.sqrt(demand_share))
        outage, takeover_loss = self._takeovers(rows, low_db, mcs)
        failing = np.flatnonzero(~self.service.judged(rows, mcs, outage).met)
        if self.service.rate_is_free and len(failing):
            # A lower rate lets a weak relay take over earlier, so it may be the worse one.
            where = rows[failing], low_db[failing]
            mcs.rate[failing] = self._roomiest_rate(*where, best.take(failing))
            anew, takeover_loss[failing] = self._takeovers(*where, mcs.take(failing))
            outage.put(failing, anew)
        end = Outage(*np.zeros((4, *outage.probability.shape)))
        finite = np.flatnonzero(np.isfinite(high_db))
        if len(finite):
            end.put(finite, self._takeovers(rows[finite], high_db[finite], mcs.take(finite))[0])
        return _Stretches(rows, low_db, high_db, mcs, outage, takeover_loss, end)

    def _roomiest_rate(self, rows: IntArray, snr_db: FloatArray, best: Mcs) -> FloatArray:
        """Of the rates around the best one, that which has the most to spare."""
        cap = self.service.group.limits.rate[rows, None]
        rates = np.minimum(best.rate[:, None] * NEARBY_RATES, cap)
        each = np.repeat(np.arange(len(rows)), len(NEARBY_RATES))
        tried = replace(best.take(each), rate=rates.ravel())
        surplus_db = self.service.sending(rows[each], snr_db[each], tried).surplus_db
        roomiest = surplus_db.reshape(rates.shape).argmax(axis=1)
        return np.asarray(rates[np.arange(len(rows)), roomiest])

    def _takeovers(self, rows: IntArray, snr_db: FloatArray, mcs: Mcs) -> tuple[Outage, FloatArray]:
        group = self.service.at(rows, snr_db)
        model = group.model
        of_limits = group.limits.needs(model.promise)
        # A demand just below the rate itself leaves room for only a tiny error.
        headroom = np.maximum(1 - self.service.demand(rows, mcs) / mcs.total_rate, 0)

        def tolerance(some: IntArray, outage: Outage) -> FloatArray:
            allowed = of_limits(some, outage)
            if model.sampled:
                return allowed
            room = headroom[some].reshape(-1, *[1] * (allowed.ndim - 1))
            return np.minimum(allowed, SHARE_OF_HEADROOM * (room + outage.probability))

        return model.takeovers(group.channel, mcs, Accuracy(None, tolerance))


def _stretch_of_report(service: Service) -> tuple[FloatArray, FloatArray]:
    """The SNRs (n,) between which a report may make the outage rise; -inf without a report.

    Given a report, a round's channel is J0(2π f_D t) times the reported one, plus scatter with
    1 - J0² of the mean power. A round without any scatter does not depend on the mean SNR.
    """
    batch = service.group.batch
    if "report_snr_db" not in batch.given:
        return np.full(len(batch), -np.inf), np.full(len(batch), -np.inf)
    rounds = np.arange(service.group.channel.rounds)
    delay = batch.report_delay[:, None] + batch.doppler_delay[:, None] * rounds
    scatter = 1 - j0(2 * np.pi * delay) ** 2
    least_scatter = np.where(scatter > 0, scatter, 1).min(axis=1)
    report_db = np.nan_to_num(batch.value("report_snr_db") - batch.gain_db[:, 0], nan=-np.inf)
    return report_db - BELOW_REPORT_DB, report_db - 10 * np.log10(least_scatter) + ABOVE_REPORT_DB
