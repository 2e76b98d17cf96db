"""The modem of 5G NR, by a model that is fitted to the bit-level link.

This is the `Modem` behind `--modem nr`. It turns a scheme into a transport, and asks `model`.
"""

from dataclasses import dataclass
from functools import lru_cache

from harqopt._arrays import FloatArray, Singles
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.analytics.modems.nr import model
from harqopt.analytics.nr_link import Transport

# A terminal may skip decoding a first transmission above this code rate (TS 38.214 §5.1.3), so
# schedulers lower the MCS there.
MAX_DECODED_CODE_RATE = 0.95


@dataclass(frozen=True)
class NrModem(Modem):
    """LDPC with QAM. Rounds send the redundancy versions 0, 2, 3 and 1; with Chase, always 0."""

    def undecoded(
        self, snr: FloatArray, transport_format: TransportFormat, combining: Combining
    ) -> FloatArray:
        return model.undecoded(
            transport_of(transport_format), snr, chase=combining is Combining.CHASE
        )

    def undecoded_over_band(
        self, sinr: Singles, transport_format: TransportFormat, combining: Combining
    ) -> FloatArray:
        return model.undecoded_over_band(
            transport_of(transport_format),
            sinr,
            transport_format.subcarriers,
            chase=combining is Combining.CHASE,
        )

    def allowance_db(self, transport_format: TransportFormat, rounds: int) -> float:
        return model.allowance_db(transport_of(transport_format))

    def accuracy_warning(self, transport_format: TransportFormat, rounds: int) -> str | None:
        transport = transport_of(transport_format)
        if transport_format.symbols and transport.code_rate > MAX_DECODED_CODE_RATE:
            return (
                f"in this allocation {transport_format.block_bits} bits have a code rate of "
                f"{transport.code_rate:.3f}, and above {MAX_DECODED_CODE_RATE} a terminal may "
                "skip decoding"
            )
        return model.accuracy_warning(transport, rounds)


@lru_cache(maxsize=4096)
def transport_of(transport_format: TransportFormat) -> Transport:
    """The code and the modulation with which NR sends a scheme's packets."""
    symbols = transport_format.symbols or None
    return Transport.of(
        transport_format.block_bits,
        transport_format.rate,
        transport_format.modulation_order,
        symbols,
        transport_format.layers,
    )
