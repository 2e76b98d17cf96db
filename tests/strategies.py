"""Hypothesis strategies that cover the whole range of the accuracy promise."""

import numpy as np
from hypothesis import strategies as st

from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.guess import guess_rate

snrs_db = st.floats(-40, 60)
orders = st.sampled_from([0.3, 1.0, 50.0]) | st.floats(0.3, 12)
correlations = st.sampled_from([0.0, 0.999, 0.99999, 1.0]) | st.floats(0, 1)
rounds = st.sampled_from([1, 2, 2, 3, 3, 4, 6, 16])
targets = st.floats(-12, 0).map(lambda exponent: 10**exponent)


@st.composite
def channels(draw, rounds=rounds):
    count = draw(rounds)
    uneven = st.lists(st.floats(-10, 10), min_size=count, max_size=count)
    power_db = draw(st.just(0.0) | uneven) if count <= 4 else 0.0
    links = [
        Link.from_db(draw(snrs_db), draw(orders), draw(correlations), count, power_db)
        for _ in range(draw(st.sampled_from([3, 3, 1])))
    ]
    return Channel(*links, combining=draw(st.sampled_from([Combining.IR] * 3 + [Combining.CHASE])))


def limits(outage, first_outage=np.inf, mean_rounds=np.inf, rate=np.inf):
    values = (outage, first_outage, mean_rounds, rate)
    return Limits(*np.broadcast_arrays(*(np.array(v, dtype=float, ndmin=1) for v in values)))


def relayed(sd_db, sr_db, rd_db, m, rho, rounds):
    return Channel(*(Link.from_db(db, m, rho, rounds) for db in (sd_db, sr_db, rd_db)))


def rate_near(channel, target):
    """A rate whose outage is of about the size of the target."""
    return guess_rate(channel, limits(target))
