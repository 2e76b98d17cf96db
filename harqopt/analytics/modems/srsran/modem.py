"""The `Modem` behind `--modem srsran`: the `nr` model, at SNRs that are lowered by a `Loss`.

It also knows where that receiver was measured, and warns of packets and channels beyond that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray, Singles
from harqopt.analytics.channel import Channel, Combining
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.analytics.modems.nr import model
from harqopt.analytics.modems.nr.modem import NrModem, transport_of
from harqopt.analytics.modems.srsran.loss import MEASURED_DATA_RES, Loss, shipped

# The receiver was measured with its own channel estimates on allocations of these many PRBs.
MIN_PRBS, MAX_PRBS = 4, 25
# A packet's symbols do not tell its PRBs, so the widest allocation counts with the fullest PRBs.
MIN_SYMBOLS, MAX_SYMBOLS = MIN_PRBS * MEASURED_DATA_RES, MAX_PRBS * 156
# QPSK to 64QAM were measured with HARQ and in fading, and 256QAM in one round of AWGN alone.
MEASURED_ORDERS, AWGN_ONLY_ORDER = (2, 4, 6), 8
# HARQ was measured up to MCS 21 of the 64QAM table. This is its rate in bit/s/Hz, rounded up.
MAX_HARQ_RATE = 3.61
# The estimator smooths over neighbouring subcarriers, so its floor goes by the RMS delay spread
# times their spacing, here in ns · kHz. None was seen at 30 ns and 30 kHz. The tenth on top lets
# every profile of nominally 30 ns pass.
MAX_SPREAD_WITHOUT_FLOOR = 1.1 * 30 * 30

_NR = NrModem()


@dataclass(frozen=True)
class SrsranModem(Modem):
    """srsRAN's default PUSCH receiver: six min-sum iterations, and estimates from the DM-RS."""

    loss: Loss = field(default_factory=shipped)

    def undecoded(
        self, snr: FloatArray, transport_format: TransportFormat, combining: Combining
    ) -> FloatArray:
        return self._with_losses(model.undecoded, snr, transport_format, combining)

    def undecoded_over_band(
        self, sinr: Singles, transport_format: TransportFormat, combining: Combining
    ) -> FloatArray:
        over_band = partial(
            model.undecoded_over_band,
            subcarriers=transport_format.subcarriers,
            bend=self.loss.band_bend,
        )
        return self._with_losses(over_band, sinr, transport_format, combining)

    def _with_losses(
        self,
        undecoded: Callable[..., FloatArray],
        snr: NDArray[np.floating[Any]],
        transport_format: TransportFormat,
        combining: Combining,
    ) -> FloatArray:
        """What a function of the `nr` model gives after the losses, (rounds, packets)."""
        transport, chase = transport_of(transport_format), combining is Combining.CHASE
        heard = self.loss.after_estimation(snr, transport)
        gain = 10 ** (-self.loss.decoder_db(transport) / 10)
        if chase or len(snr) == 1:
            return undecoded(transport, heard * gain, chase=chase)
        combined_gain = 10 ** (-self.loss.combined_decoder_db(transport) / 10)
        first = undecoded(transport, heard[:1] * gain, chase=False)
        combined = undecoded(transport, heard * combined_gain, chase=False)
        # A packet that round 1 decodes stays decoded, though the later rounds have more loss.
        return np.minimum(first, combined)

    def allowance_db(self, transport_format: TransportFormat, rounds: int) -> float:
        return _NR.allowance_db(transport_format, rounds) + self.loss.allowance_db

    def accuracy_warning(self, transport_format: TransportFormat, rounds: int) -> str | None:
        if warning := _NR.accuracy_warning(transport_format, rounds):
            return warning
        order = transport_format.modulation_order
        if order == AWGN_ONLY_ORDER:
            if rounds > 1 or transport_format.is_wideband:
                return "srsRAN's receiver was measured with 256QAM only in one round of AWGN"
        elif order not in MEASURED_ORDERS:
            return "srsRAN's receiver was not measured with BPSK or 1024QAM"
        symbols = transport_of(transport_format).symbols / transport_format.layers
        if not MIN_SYMBOLS <= symbols <= MAX_SYMBOLS:
            side = "fewer" if symbols < MIN_SYMBOLS else "more"
            return (
                f"srsRAN's receiver was measured on {MIN_PRBS} to {MAX_PRBS} PRBs, and its loss is "
                f"extrapolated to a packet that fills {side}"
            )
        if rounds > 1 and transport_format.rate > MAX_HARQ_RATE:
            return (
                f"srsRAN's receiver was measured with HARQ only up to {MAX_HARQ_RATE} bit/s/Hz, "
                "which is MCS 21 of the 64QAM table"
            )
        return None

    def channel_warning(
        self, channel: Channel, row: int, transport_format: TransportFormat
    ) -> str | None:
        if not channel.sd.is_wideband:
            return None
        law = channel.sd.tdl(row)
        if _delay_spread_ns(law) * law.band.scs_khz > MAX_SPREAD_WITHOUT_FLOOR:
            return (
                "at this delay spread srsRAN's channel estimates can leave an error floor, which "
                "the model lacks (on TDL-C of 300 ns, 2% of first rounds at MCS 16 and 18% at 22)"
            )
        if law.antennas.receive > 1:
            return "srsRAN's receiver was measured with one antenna and one layer only"
        return None


def _delay_spread_ns(law: Tdl) -> float:
    """The RMS delay spread. A line of sight has the delay 0, and so adds to neither moment."""
    delays_ns, powers = np.array(law.profile.delays_ns), np.array(law.profile.powers)
    return float(np.sqrt(max(powers @ delays_ns**2 - (powers @ delays_ns) ** 2, 0)))
