"""The modem of 5G NR, by a model that is fitted to the bit-level link.

This is the `Modem` behind `--modem nr`. It turns a scheme into a transport, and asks `model`.
"""

from dataclasses import dataclass
from functools import lru_cache

from harqopt._arrays import FloatArray, Singles
from harqopt.analytics.channel import Channel, Combining
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.analytics.modems.nr import model
from harqopt.analytics.nr_link import Transport

# A terminal may skip decoding a first transmission above this code rate (TS 38.214 §5.1.3), so
# schedulers lower the MCS there.
MAX_DECODED_CODE_RATE = 0.95
# A table adds this where the SINR differs within a round, since the mapping then errs too. More
# would put more thresholds over 1 dB too high. `python -m tools.accuracy.nr.band` shows both sides.
WIDEBAND_ALLOWANCE_DB = 0.1
# On a narrow band, a notch erases the same few bits in every OFDM symbol. At a high code rate it
# then matters which bits those are, and the model does not know. These are the most subcarriers and
# the least code rate at which that tool finds so: with one round, and with more.
NARROW_FOR_ONE_ROUND, NARROW_FOR_MORE_ROUNDS = (72, 0.85), (24, 0.9)
# Correlated antennas leave the inner layers 6 to 10 dB weaker, so that the same bits of every code
# word are weak, and the SINR then rises more slowly than the SNR. The model was seen to err by 0.8
# to 2.8 dB from so many layers on: with any combining, and where only one redundancy version is
# sent, in one round or by Chase.
UNEQUAL_LAYERS = {"medium": 4, "high": 3}
UNEQUAL_LAYERS_IN_ONE_VERSION = {**UNEQUAL_LAYERS, "medium-a": 4}
# With one version and no spare antenna, QPSK fills the strong layers long before the weak one
# helps. Above this code rate a packet needs the weak one too, and a small error in the information
# is then a large one in dB. That tool finds -1.4 to +0.3 dB there, and no bend mends both ends.
WEAK_LAYER_CODE_RATE = 0.45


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
        flat_db = model.allowance_db(transport_of(transport_format))
        return flat_db + WIDEBAND_ALLOWANCE_DB if transport_format.is_wideband else flat_db

    def accuracy_warning(self, transport_format: TransportFormat, rounds: int) -> str | None:
        transport = transport_of(transport_format)
        if transport_format.symbols and transport.code_rate > MAX_DECODED_CODE_RATE:
            return (
                f"in this allocation {transport_format.block_bits} bits have a code rate of "
                f"{transport.code_rate:.3f}, and above {MAX_DECODED_CODE_RATE} a terminal may "
                "skip decoding"
            )
        if warning := model.accuracy_warning(transport, rounds):
            return warning
        subcarriers, code_rate = NARROW_FOR_ONE_ROUND if rounds == 1 else NARROW_FOR_MORE_ROUNDS
        if 0 < transport_format.subcarriers <= subcarriers and transport.code_rate > code_rate:
            return (
                f"in a notch, the nr model can be 1 dB off on up to {subcarriers} subcarriers at "
                f"code rates above {code_rate}"
            )
        return None

    def channel_warning(
        self, channel: Channel, row: int, transport_format: TransportFormat
    ) -> str | None:
        if not channel.sd.is_wideband:
            return None
        return layers_warning(channel.sd.tdl(row), transport_format, channel.combining)


def layers_warning(law: Tdl, transport_format: TransportFormat, combining: Combining) -> str | None:
    """Why correlated antennas make the layers too unequal for the model, if they do."""
    correlation, layers = law.antennas.correlation, transport_format.layers
    if correlation == "low" or layers == 1:
        return None
    is_one_version = law.rounds == 1 or combining is Combining.CHASE
    least_layers = UNEQUAL_LAYERS_IN_ONE_VERSION if is_one_version else UNEQUAL_LAYERS
    unequal = f"at the antenna correlation {correlation}, {layers} layers differ so much that"
    if correlation in least_layers and layers >= least_layers[correlation]:
        return f"{unequal} the nr model can be over 1 dB off"
    transport = transport_of(transport_format)
    needs_weak_layer = transport.levels == 1 and transport.code_rate > WEAK_LAYER_CODE_RATE
    if needs_weak_layer and is_one_version and layers == law.antennas.receive:
        return (
            f"{unequal} the nr model can be over 1 dB off for QPSK at code rates above "
            f"{WEAK_LAYER_CODE_RATE}, with one round or Chase"
        )
    return None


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
