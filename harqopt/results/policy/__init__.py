"""Policies: tables from SNR to rate index, their lookup and their file formats."""

from harqopt.results.policy.policy import Policy, load_policy
from harqopt.results.policy.scenario import Fading, Propagation, Scenario
from harqopt.results.policy.table import NO_RATE, Interval, Loss, PolicyTable

__all__ = [
    "NO_RATE",
    "Fading",
    "Interval",
    "Loss",
    "Policy",
    "PolicyTable",
    "Propagation",
    "Scenario",
    "load_policy",
]
