"""Building policies, explaining their choices and checking them by simulation."""

from harqopt.optimizer.policy.build import build_policy
from harqopt.optimizer.policy.prover import channel_and_limits

__all__ = ["build_policy", "channel_and_limits"]
