"""Policies: tables from SNR to rate index, their lookup and their file formats."""

from harqopt.results.policy.policy import Policy
from harqopt.results.policy.reading import load_policy
from harqopt.results.policy.scenario import LinkRecord, PolicyScenario, Propagation
from harqopt.results.policy.table import NO_RATE, Interval, MonotoneLoss, PolicyTable

__all__ = [
    "NO_RATE",
    "Interval",
    "LinkRecord",
    "MonotoneLoss",
    "Policy",
    "PolicyScenario",
    "PolicyTable",
    "Propagation",
    "load_policy",
]
