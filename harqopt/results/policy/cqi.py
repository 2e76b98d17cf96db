"""The CQI table that goes with a rate set, and the SNR that each of its CQIs stands for.

A controller's call that takes a CQI and the export of a stack's downlink both read CQIs so.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.errors import InputError
from harqopt.scenarios.rates.load import RATE_SETS, load_rate_set
from harqopt.scenarios.rates.rate_set import RateSet

# Each of these bundled sets has a CQI table of its own.
_OWN_TABLES = {
    "nr-mcs-64qam": "nr-cqi-64qam",
    "nr-mcs-256qam": "nr-cqi-256qam",
    "nr-mcs-64qam-lowse": "nr-cqi-64qam-lowse",
    "nr-mcs-1024qam": "nr-cqi-1024qam",
    **{name: name for name in RATE_SETS if "cqi" in name},
}
# This is NR's first CQI table, which every terminal has.
_FALLBACK_TABLE = "nr-cqi-64qam"
# A terminal reports the highest CQI that it would receive with this BLER: TS 38.214 §5.2.2.1.
_USUAL_BLER = 0.1
_OTHER_BLERS = {"nr-cqi-64qam-lowse": 1e-5}


@dataclass(frozen=True)
class CqiTable:
    """How a CQI is read.

    Attributes:
        name: the bundled set that has the rate of each CQI.
        bler: that of a first round at this rate, at the least SNR for which the CQI is reported.
        is_own: False if the rate set has no CQI table, so that NR's first one is taken.

    >>> from harqopt.scenarios import load_rate_set
    >>> CqiTable.of(load_rate_set("nr-mcs-256qam"))
    CqiTable(name='nr-cqi-256qam', bler=0.1, is_own=True)
    """

    name: str
    bler: float
    is_own: bool

    @classmethod
    def of(cls, rate_set: RateSet) -> Self:
        is_own = rate_set.name in _OWN_TABLES and rate_set.source == RATE_SETS[rate_set.name]
        name = _OWN_TABLES[rate_set.name] if is_own else _FALLBACK_TABLE
        return cls(name, _OTHER_BLERS.get(name, _USUAL_BLER), is_own)

    @property
    def meaning(self) -> str:
        """What a CQI stands for in a controller, in words."""
        text = (
            f"A CQI is read by {self.name} ({RATE_SETS[self.name]}), as midway between the SNRs "
            f"at which the modem's first round has a BLER of {self.bler:g} at that CQI's rate and "
            "at the next."
        )
        if self.is_own:
            return text
        return f"{text} The rate set has no CQI table of its own; with any other, report SNRs."


def cqi_snr_db(link: PacketLink, rate_set: RateSet, first_power_db: float) -> FloatArray:
    """The least SNR at which a terminal reports each CQI from 1, ascending.

    That is where a first round at the CQI's rate R has the table's BLER:

        SNR(R) = 10 log10(2^R - 1) + gap(R),

    with the modem's gap to capacity. A modem is known only at the rates of its set, which has most
    of the CQIs' rates. Between those the gap is interpolated, and beyond them it is held. Like any
    report, the SNR is at a power offset of 0 dB, and not at the first round's, `first_power_db`.

    Raises:
        InputError: if no rate of the set gets down to that BLER.
    """
    table = CqiTable.of(rate_set)
    bler = np.array([table.bler])
    needed_db = np.concatenate([link.needed_db(row, bler) for row in range(len(rate_set))])
    gap_db = needed_db + first_power_db - rate_set.capacity_snr_db
    # Of two rows with one rate, the better one decides what a terminal can receive.
    ascending = np.lexsort((gap_db, rate_set.rate))
    ascending = ascending[np.isfinite(gap_db[ascending])]
    if not len(ascending):
        raise InputError(
            f"A terminal reports a CQI where its rate has a BLER of {table.bler:g}, but the modem "
            "never gets so low. Give BLER curves that do."
        )
    rates, best = np.unique(rate_set.rate[ascending], return_index=True)

    cqis = load_rate_set(table.name)
    snr_db = cqis.capacity_snr_db + np.interp(cqis.rate, rates, gap_db[ascending[best]])
    return np.maximum.accumulate(snr_db)
