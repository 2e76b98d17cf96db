"""The limits along a policy's axis with a relay and without fading.

Every receiver then goes from failing to decoding within a fraction of a dB, or at one point. If the
relay does so just before the destination can follow it, packets are lost in a stretch that no grid
of SNRs would meet. But the outages have no sampling error, so the bound of `prover` applies.
"""

from dataclasses import dataclass

from harqopt.optimizer.policy.bounds.prover import LimitProver
from harqopt.optimizer.policy.bounds.sampled_prover import SampledLimitCheck


@dataclass(frozen=True, eq=False)
class SteadyProver(SampledLimitCheck):
    """Finds its candidates by interpolation, and proves them as the exact model's are proved."""

    by_bounds = True
    sure = LimitProver.sure
    prove = LimitProver.prove
