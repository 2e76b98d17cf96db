"""The channel model and its outage: arrays in, arrays out.

The paper's own methods, from inverse moment matching to the diversity order, are in `paper`.
"""

from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.analytics.exact import conditional_outage, exact_outage
from harqopt.analytics.harq import long_term_throughput, mean_power, mean_rounds
from harqopt.analytics.metrics import Outage
from harqopt.analytics.simulation import Counts, simulate

__all__ = [
    "Channel",
    "Combining",
    "Counts",
    "Link",
    "Outage",
    "conditional_outage",
    "exact_outage",
    "long_term_throughput",
    "mean_power",
    "mean_rounds",
    "simulate",
]
