"""The analysis of Shi, Ding, Ma, Tam and Pan (arXiv:2209.10946), with its misprints corrected.

Moment matching is here for comparison and for its closed form. It is not accurate enough to
choose rates: use `harqopt.analytics.exact_outage` for that. docs/paper.md gives the formulas.

`quadrature` and `moments` compute the moments of the product Y = Π (1 + γ_l). `series` fits a
distribution to them, with `narrow` where that needs more digits, and `degree` says how many terms
it needs. `matching` turns such series into a channel's outage. `diversity` holds the bounds and
the slope at high SNR.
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
