"""The exact evaluator: numerical inversion of Laplace transforms. See docs/method.md."""

from harqopt.analytics.exact.outage import conditional_outage, exact_outage

__all__ = ["conditional_outage", "exact_outage"]
