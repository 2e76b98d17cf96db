"""Outage and best rate by the methods other than the exact one."""

from harqopt.optimizer.approximate.estimates import Estimate, choose, estimate
from harqopt.optimizer.approximate.method import Method

__all__ = ["Estimate", "Method", "choose", "estimate"]
