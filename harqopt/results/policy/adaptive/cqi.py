"""The CQI table that goes with a rate set, for the controller's call that takes a CQI."""

from dataclasses import dataclass
from typing import Self

from harqopt.scenarios.rates.load import RATE_SETS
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
    """How a controller reads a CQI.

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
        """What a CQI stands for, in words."""
        text = (
            f"A CQI is read by {self.name} ({RATE_SETS[self.name]}), as midway between the SNRs "
            f"at which the modem's first round has a BLER of {self.bler:g} at that CQI's rate and "
            "at the next."
        )
        if self.is_own:
            return text
        return f"{text} The rate set has no CQI table of its own; with any other, report SNRs."
