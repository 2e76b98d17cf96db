"""Choosing the outage model. No other module of the optimiser knows which ones there are."""

from harqopt.analytics.exact.model import ExactModel
from harqopt.analytics.model import OutageModel

# What the approximate methods are compared with, and the model unless a scenario needs another.
EXACT: OutageModel = ExactModel()


def model_for() -> OutageModel:
    return EXACT
