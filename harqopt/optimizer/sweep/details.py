"""The columns that `outage --details` adds: diversity, bounds, and when the relay takes over.

`solve` calls `details` for each group of scenarios, and `analytics.paper` holds the formulas.
"""

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.analytics.paper import diversity_order, outage_bounds, relay_takeover
from harqopt.optimizer.models import EXACT
from harqopt.scenarios.result_columns import detail_names


def details(channel: Channel, rate: FloatArray) -> dict[str, FloatArray]:
    """The columns by name, each (n,). They are exact, whatever method gave the outage.

    They are NaN where `rate` is, and so is an asymptote beyond the range of a double.
    """
    names = detail_names(channel.rounds)
    values = np.full((len(names), len(channel)), np.nan)
    rows = np.flatnonzero(~np.isnan(rate))
    if len(rows):
        channel, rate = channel.take(rows), rate[rows]
        bounds = outage_bounds(channel, rate)
        values[:, rows] = [
            diversity_order(channel),
            bounds.lower,
            bounds.upper,
            bounds.lower_asymptote,
            bounds.upper_asymptote,
            *relay_takeover(EXACT.outage(channel, Mcs.free(rate), Accuracy())).T,
        ]
    return dict(zip(names, np.where(np.isinf(values), np.nan, values), strict=True))
