"""The `nr` model's first round without fading, which a logged receiver is measured against."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.special import ndtri

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.nr.modem import NrModem
from harqopt.analytics.nr_link.transport import MIN_BLOCK_BITS

# A curve's threshold is the SNR at which it has this BLER.
THRESHOLD_BLER = 0.1
# The BLER is Φ(−score), so this is the score at the threshold.
THRESHOLD_SCORE = float(-ndtri(THRESHOLD_BLER))
# A waterfall's width is measured from a BLER of a half down to this one.
TAIL_BLER = 0.01
# The model is read at these SNRs above the capacity's. The steepest waterfall spans a few steps.
_ABOVE_CAPACITY_DB = np.arange(-4, 16, 0.05)
# Scores are taken of probabilities at least this far from 0 and 1, so that they are finite.
_LEAST_PROBABILITY = 1e-12
# An allocation of this many symbols, four PRBs, has the narrowness 1.
_NARROW_SYMBOLS = 528
# No allocation has the pilots of less than one PRB, so fewer symbols count as this many.
_LEAST_SYMBOLS = 132


@dataclass(frozen=True, eq=False)
class Reference:
    """The `nr` model's waterfalls of n transport formats, each as a threshold and a width.

    Attributes:
        candidate: each format's position in the rate set, (n,).
        threshold_db: the SNR of a BLER of 10%; NaN if one round never gets down to 1%, (n,).
        width_db: the dB for each unit of the normal score, (n,).
        size: the allocation's log10(symbols), which a decoder's loss follows, and its narrowness
            √(528 / symbols), which that of a channel estimate follows, (n, 2).
        code_rate: the MCS's nominal one, (n,).
    """

    candidate: IntArray
    threshold_db: FloatArray
    width_db: FloatArray
    size: FloatArray
    code_rate: FloatArray

    @classmethod
    def of(cls, formats: Sequence[TransportFormat]) -> Self:
        blers = (0.5, THRESHOLD_BLER, TAIL_BLER)
        half_db, threshold_db, tail_db = np.transpose([nr_snr_db(one, blers) for one in formats])
        symbols = np.maximum([_symbols(one) for one in formats], _LEAST_SYMBOLS)
        return cls(
            candidate=np.array([one.candidate for one in formats]),
            threshold_db=np.where(np.isnan(tail_db), np.nan, threshold_db),
            width_db=(half_db - tail_db) / ndtri(TAIL_BLER),
            size=np.column_stack([np.log10(symbols), np.sqrt(_NARROW_SYMBOLS / symbols)]),
            code_rate=np.array([one.rate / one.modulation_order for one in formats]),
        )

    def take(self, rows: IntArray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def nr_bler(transport_format: TransportFormat, snr_db: FloatArray) -> FloatArray:
    """The `nr` model's BLER of one round at each SNR."""
    snr = 10 ** (snr_db[None] / 10)
    return np.asarray(NrModem().undecoded(snr, transport_format, Combining.IR)[0])


def nr_snr_db(transport_format: TransportFormat, blers: Sequence[float]) -> FloatArray:
    """The SNR at which the `nr` model has each of `blers`; NaN for one that it never reaches."""
    bits = transport_format.block_bits
    rate = bits / _symbols(transport_format)
    if bits < MIN_BLOCK_BITS or rate >= transport_format.modulation_order:
        return np.full(len(blers), np.nan)
    snr_db = 10 * np.log10(2**rate - 1) + _ABOVE_CAPACITY_DB
    bler = nr_bler(transport_format, snr_db).clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    return np.asarray(np.interp(-ndtri(blers), -ndtri(bler), snr_db, right=np.nan))


def _symbols(transport_format: TransportFormat) -> float:
    return transport_format.symbols or transport_format.block_bits / transport_format.rate
