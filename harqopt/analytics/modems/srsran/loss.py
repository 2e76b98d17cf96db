"""What srsRAN's receiver loses against the `nr` link: in its channel estimate, and in its decoder.

`python -m tools.srsran --fit` fits the constants to measurements, and writes them to `loss.json`.
"""

from __future__ import annotations

import functools
import json
from dataclasses import dataclass
from importlib import resources
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from harqopt.analytics.modems.nr.doubt import BAND_BEND
from harqopt.analytics.nr_link import Transport

FILE_NAME = "loss.json"
# A PRB of the measured slots has this many symbols of data, beside three OFDM symbols of DM-RS.
MEASURED_DATA_RES = 132
# `high_rate_db` is the loss of a code block of this size, at which every MCS was measured.
REFERENCE_BITS = 1000

_Snrs = TypeVar("_Snrs", bound=NDArray[np.floating[Any]])


@dataclass(frozen=True)
class Loss:
    """The fitted constants. Those of the estimate are linear, and 0 for a known channel.

    Attributes:
        low_rate_db, high_rate_db: the decoder's loss at the code rates 0 and 1. A lower rate has
            more parity to pass messages through, so that six iterations fall further short.
        graph_1_size_db, graph_2_size_db: for each base graph, what a code block ten times as long
            adds at the code rate 1. A short block has little to gain from more iterations.
        qam_db: its further loss for each doubling of the bits in a symbol, from QPSK.
        combined_db: its loss with QPSK once several redundancy versions are combined.
        narrow_noise: the estimate's error on one PRB, as a share of the noise. It falls as
            1 / PRBs.
        weak_noise, weak_narrow_noise: the further shares at an SNR of 1, on any allocation and on
            one PRB. They fall as 1 / SNR.
        band_bend: the bend of the `nr` model's doubt over a band. It is above that model's own,
            since this decoder suffers more from a mix of clean and erased bits.
        allowance_db: the most by which the model is optimistic on a row that it was fitted to.
    """

    low_rate_db: float
    high_rate_db: float
    graph_1_size_db: float
    graph_2_size_db: float
    qam_db: float
    combined_db: float
    narrow_noise: float = 0.0
    weak_noise: float = 0.0
    weak_narrow_noise: float = 0.0
    band_bend: float = BAND_BEND
    allowance_db: float = 0.0

    def decoder_db(self, transport: Transport) -> float:
        """The decoder's loss while it has heard one redundancy version."""
        decades = np.log10(transport.code_block_bits / REFERENCE_BITS)
        size_db = self.graph_1_size_db if transport.graph.number == 1 else self.graph_2_size_db
        high_rate_db = max(self.high_rate_db + size_db * decades, 0.0)
        by_rate_db = np.interp(transport.code_rate, [0, 1], [self.low_rate_db, high_rate_db])
        return float(by_rate_db + self.qam_db * np.log2(transport.levels))

    def combined_decoder_db(self, transport: Transport) -> float:
        """Its loss on several versions, which make a code of a low rate. It is never the lesser."""
        combined_db = self.combined_db + self.qam_db * np.log2(transport.levels)
        return float(max(combined_db, self.decoder_db(transport)))

    def after_estimation(self, snr: _Snrs, transport: Transport) -> _Snrs:
        """The SNR that does as well on a known channel, in the shape and the precision of `snr`.

        An estimate from noisy pilots turns the SNR γ into γ / (1 + a + b / γ), which rises with γ.
        The share a is the estimate's error that meets the signal, and b / γ the one that meets the
        noise. So rounds in a deep fade add up to less than their SNRs say.
        """
        # However short a packet is, it has the pilots of one PRB.
        prbs = max(transport.symbols / (transport.layers * MEASURED_DATA_RES), 1)
        a = self.narrow_noise / prbs
        b = self.weak_noise + self.weak_narrow_noise / prbs
        # An SNR of 0 stays 0, and one that is negative or NaN is left for the model to refuse.
        with np.errstate(over="ignore"):
            weak_share = np.divide(b, snr, out=np.zeros_like(snr), where=snr > 0)
        return cast(_Snrs, snr / (weak_share + float(1 + a)))


@functools.cache
def shipped() -> Loss:
    """The constants that come with the package."""
    return Loss(**json.loads((resources.files(__package__) / FILE_NAME).read_text("ascii")))
