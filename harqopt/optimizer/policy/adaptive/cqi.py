"""The SNR that each CQI stands for, on the link that a controller is built for."""

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.results.policy.adaptive.cqi import CqiTable
from harqopt.scenarios.rates.load import load_rate_set
from harqopt.scenarios.rates.rate_set import RateSet


def cqi_snr_db(link: PacketLink, rate_set: RateSet, first_power_db: float) -> FloatArray:
    """The least SNR at which a terminal reports each CQI from 1, ascending.

    That is where a first round at the CQI's rate R has the table's BLER:

        SNR(R) = 10 log10(2^R - 1) + gap(R),

    with the modem's gap to capacity. A modem is known only at the rates of its set, which has most
    of the CQIs' rates. Between those the gap is interpolated, and beyond them it is held. Like any
    report, the SNR is at a power offset of 0 dB, and not at the first round's, `first_power_db`.
    """
    table = CqiTable.of(rate_set)
    bler = np.array([table.bler])
    needed_db = np.concatenate([link.needed_db(row, bler) for row in range(len(rate_set))])
    gap_db = needed_db + first_power_db - rate_set.capacity_snr_db
    # Of two rows with one rate, the better one decides what a terminal can receive.
    ascending = np.lexsort((gap_db, rate_set.rate))
    ascending = ascending[np.isfinite(gap_db[ascending])]
    rates, best = np.unique(rate_set.rate[ascending], return_index=True)

    cqis = load_rate_set(table.name)
    snr_db = cqis.capacity_snr_db + np.interp(cqis.rate, rates, gap_db[ascending[best]])
    return np.maximum.accumulate(snr_db)
