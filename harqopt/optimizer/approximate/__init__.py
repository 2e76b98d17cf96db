"""Outage and best rate by the methods other than the exact one: see `estimates`."""

from harqopt.optimizer.approximate.method import Method

__all__ = ["Method"]
