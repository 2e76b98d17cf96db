"""The analysis of Shi, Ding, Ma, Tam and Pan (arXiv:2209.10946), with its misprints corrected.

Moment matching is here for comparison and for its closed form. It is not accurate enough to
choose rates: use `harqopt.analytics.exact_outage` for that.
"""

from harqopt.analytics.paper.degree import eta_bound, nmse, nmse_bound, sufficient_degree
from harqopt.analytics.paper.diversity import (
    Bounds,
    diversity_order,
    outage_bounds,
    relay_takeover,
    sum_cdf,
    sum_cdf_asymptote,
)
from harqopt.analytics.paper.matching import MatchedChannel
from harqopt.analytics.paper.moments import Matching, Moments, run_moments
from harqopt.analytics.paper.series import Series, base_moments, orthonormal_coefficients

__all__ = [
    "Bounds",
    "MatchedChannel",
    "Matching",
    "Moments",
    "Series",
    "base_moments",
    "diversity_order",
    "eta_bound",
    "nmse",
    "nmse_bound",
    "orthonormal_coefficients",
    "outage_bounds",
    "relay_takeover",
    "run_moments",
    "sufficient_degree",
    "sum_cdf",
    "sum_cdf_asymptote",
]
