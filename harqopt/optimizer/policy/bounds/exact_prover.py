"""The limits along a policy's axis under the exact model.

Every round's outage falls with the SNR unless a relay can take over: see `bounding_prover`. The
first round's always does, since the relay has no part in it. So the worst point of a stretch is its
start, and only with a relay is a peak of the loss searched for, wherever the bound allows one.
"""

import math

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import NEGLIGIBLE
from harqopt.optimizer.policy.bounds.bounding_prover import BoundingProver
from harqopt.optimizer.policy.bounds.prover import Peaks
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MAX_LINK_DB

# A bound this close above the worst outage seen, relatively, ends the search.
SLACK = 1e-4
# A stretch is searched in blocks of this width, skipping those that their bound rules out.
BLOCK_DB = 1.0
# An infinite stretch is searched this many blocks at a time, until its bound rules out the rest.
BLOCKS_AT_A_TIME = 8
# The search of an infinite stretch stops here at the latest, far above the model's range.
SEARCH_END_DB = 2 * MAX_LINK_DB
# Each peak is scanned again this many times, between its two neighbours.
ZOOMS = 2
# Each such scan has this many steps. Together the scans place the peak to 0.0016 dB.
ZOOM_STEPS = 16
# A lower peak than this share of the highest cannot overtake it between two points of the scan.
MIN_PEAK_SHARE = 0.8
# An outage below this share of the worst seen need not be resolved.
IRRELEVANT_SHARE = 1e-4


class ExactProver(BoundingProver):
    """Computes the outage at each SNR that it is asked about, and bounds it between them."""

    exact = True

    def outage(self, snr_db: FloatArray, candidate: IntArray, negligible: float = 0.0) -> Outage:
        return self.curves.outage(snr_db, candidate, negligible or self.negligible)

    def recorded(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        return self.outage(snr_db, candidate, NEGLIGIBLE)

    def lower_bound(self, snr_db: FloatArray, candidate: IntArray) -> FloatArray:
        return self.curves.model.least_outage(*self.curves.pairs(snr_db, candidate))

    def lower_bound_below(self, outage: Outage) -> FloatArray:
        """q_{K-1} d_K, the probability that the source sends K rounds in vain, less its error.

        P(K) itself may rise with the SNR. But it is at least this product, and both factors fall.
        """
        source_fails = outage.direct.copy()
        source_fails[:, 1:] *= outage.relay[:, :-1]
        relative_error = self.curves.model.promise.relative
        return source_fails * (1 - relative_error) - outage.error - self.negligible

    def peaks(
        self, start: Outage, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
    ) -> Peaks:
        if not self.scenario.propagation.relayed:
            return Peaks(start, low_db, start)
        end_db = self.end_db(high_db, candidate)
        lost = self.lost(start.probability)
        peak_db = low_db.copy()
        for row in np.flatnonzero(self._may_exceed(low_db, end_db, candidate, lost)):
            peak_db[row] = self._search(lost[row], low_db[row], end_db[row], candidate[[row]])
        return Peaks(self.recorded(peak_db, candidate), peak_db, start)

    def _search(self, lost: float, low_db: float, end_db: float, candidate: IntArray) -> float:
        """The SNR at which one candidate, (1,), loses most in a stretch that starts with `lost`."""
        peak_db = low_db
        while True:
            high_db = min(low_db + BLOCKS_AT_A_TIME * BLOCK_DB, end_db)
            blocks = math.ceil((high_db - low_db) / BLOCK_DB)
            edges = np.linspace(low_db, high_db, blocks + 1)
            may_exceed = self._may_exceed(edges[:-1], edges[1:], candidate.repeat(blocks), lost)
            if may_exceed.any():
                first, last = np.flatnonzero(may_exceed)[[0, -1]]
                peak = self._scan(edges[first], edges[last + 1], candidate, _negligible(lost))
                # The pairs compare by their loss first, so the higher peak wins.
                lost, peak_db = max((lost, peak_db), peak)

            low_db = high_db
            if low_db >= min(end_db, SEARCH_END_DB):
                return peak_db
            if not self._may_exceed(np.array([low_db]), np.array([end_db]), candidate, lost):
                return peak_db

    def _scan(
        self, low_db: float, high_db: float, candidate: IntArray, negligible: float
    ) -> tuple[float, float]:
        """The highest loss and its SNR: look at every 0.1 dB, then closer around each high peak."""

        def lost_at(snr_db: FloatArray) -> FloatArray:
            outage = self.outage(snr_db.ravel(), candidate.repeat(snr_db.size), negligible)
            return self.lost(outage.probability).reshape(snr_db.shape)

        steps = math.ceil((high_db - low_db) * STEPS_PER_DB)
        snr_db, spacing_db = np.linspace(low_db, high_db, steps + 1, retstep=True)
        height = lost_at(snr_db)
        # The padding is below any loss, so that either end of the scan can be a peak.
        padded = np.pad(height, 1, constant_values=-1)
        is_peak = (height > padded[:-2]) & (height >= padded[2:])
        snr_db = snr_db[is_peak & (height >= MIN_PEAK_SHARE * height.max())]
        for _ in range(ZOOMS):
            zoom_db = snr_db[:, None] + np.linspace(-spacing_db, spacing_db, ZOOM_STEPS + 1)
            zoom_db = zoom_db.clip(low_db, high_db)
            heights = lost_at(zoom_db)
            snr_db = zoom_db[np.arange(len(zoom_db)), heights.argmax(axis=1)]
            height = heights.max(axis=1)
            spacing_db *= 2 / ZOOM_STEPS
        return float(height.max()), float(snr_db[height.argmax()])

    def _may_exceed(
        self,
        low_db: FloatArray,
        high_db: FloatArray,
        candidate: IntArray,
        worst_loss: FloatArray | float,
    ) -> BoolArray:
        """Where the bound does not rule out a higher loss than `worst_loss`.

        The first bound is resolved only as far as the limits need, which is cheap. Where it is
        too high, a second is resolved to well below `worst_loss`.
        """
        worst_loss = np.broadcast_to(worst_loss, len(candidate))
        ceiling = np.maximum(worst_loss * (1 + SLACK), NEGLIGIBLE)
        if not len(candidate):
            return np.zeros(0, dtype=bool)
        _, bound = self.bound(low_db, high_db, candidate)
        may_exceed: BoolArray = self.lost(bound.probability) > ceiling
        if may_exceed.any():
            negligible = _negligible(worst_loss[may_exceed].min())
            start, bound = self.bound(
                low_db[may_exceed], high_db[may_exceed], candidate[may_exceed], negligible
            )
            may_exceed[may_exceed] = (
                self.lost(bound.probability) - self.lost(start.error) > ceiling[may_exceed]
            )
        return may_exceed


def _negligible(worst_loss: float) -> float:
    """The outage that no longer matters to a search whose highest loss so far is this."""
    return max(worst_loss * IRRELEVANT_SHARE, NEGLIGIBLE)
