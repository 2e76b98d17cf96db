"""The modem of 5G NR, by a model that is fitted to the bit-level link."""

from dataclasses import dataclass
from functools import lru_cache

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import Modem, Scheme
from harqopt.analytics.modems import nr_model
from harqopt.analytics.nr_link import Transport


@dataclass(frozen=True)
class NrModem(Modem):
    """LDPC with QAM. Rounds send the redundancy versions 0, 2, 3 and 1; with Chase, always 0."""

    def undecoded(self, snr: FloatArray, scheme: Scheme, combining: Combining) -> FloatArray:
        return nr_model.undecoded(transport_of(scheme), snr, chase=combining is Combining.CHASE)

    def allowance_db(self, scheme: Scheme, rounds: int) -> float:
        return nr_model.allowance_db(transport_of(scheme))

    def doubt(self, scheme: Scheme, rounds: int) -> str | None:
        return nr_model.doubt(transport_of(scheme), rounds)


@lru_cache(maxsize=4096)
def transport_of(scheme: Scheme) -> Transport:
    symbols = scheme.symbols or None
    return Transport.of(scheme.block_bits, scheme.rate, scheme.modulation_order, symbols)
