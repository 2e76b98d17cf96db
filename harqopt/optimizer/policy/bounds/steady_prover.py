"""The limits along a policy's axis with a relay and without fading.

Every receiver then goes from failing to decoding within a fraction of a dB, or at one point. If the
relay does so just before the destination can follow it, packets are lost in a stretch that no grid
of SNRs would meet. But the outages have no sampling error, so the bound of `bounding_prover`
applies.
"""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import NEGLIGIBLE
from harqopt.optimizer.policy.bounds.bounding_prover import BoundingProver
from harqopt.optimizer.policy.bounds.prover import Peaks
from harqopt.optimizer.policy.bounds.sampled_check import SampledLimitCheck
from harqopt.optimizer.policy.bounds.stretches import cut_evenly, finite_end_db

# A stretch is cut up to this many times, which takes it from 140 dB to 0.0001 dB.
MAX_CUTS = 10
# A piece is not cut once its bound is within this share above the worst outage seen. The pieces
# about a peak grow in number as the slack shrinks.
SLACK = 0.02


class SteadyProver(BoundingProver, SampledLimitCheck):
    """Takes its proofs from `BoundingProver`, and its outages from `SampledLimitCheck`."""

    def peaks(
        self, start: Outage, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
    ) -> Peaks:
        end_db = self.end_db(finite_end_db(low_db, high_db), candidate)
        peak_db = self._search(low_db, end_db, candidate)
        return Peaks(self.outage(peak_db, candidate, NEGLIGIBLE), peak_db, start)

    def _search(self, low_db: FloatArray, high_db: FloatArray, candidate: IntArray) -> FloatArray:
        """The SNR of each stretch's worst loss. A piece is cut while it may hide more."""
        worst = np.zeros(len(candidate))
        peak_db = low_db.copy()
        # For each piece, `stretch` gives the position of the stretch that it was cut from.
        stretch = np.arange(len(candidate))
        unresolved = self.curves.model.promise.absolute
        for _ in range(MAX_CUTS + 1):
            start, bound = self.bound(low_db, high_db, candidate[stretch], NEGLIGIBLE)
            for piece, lost in enumerate(self.lost(start.probability)):
                row = stretch[piece]
                if lost > worst[row]:
                    worst[row] = lost
                    peak_db[row] = low_db[piece]
            may_exceed = self.lost(bound.probability) > worst[stretch] * (1 + SLACK) + unresolved
            if not may_exceed.any():
                break
            stretch, low_db, high_db = cut_evenly(
                stretch[may_exceed], low_db[may_exceed], high_db[may_exceed]
            )
        return peak_db
