"""The user's own modem, known by its first round's BLER without fading.

Between tabulated points the BLER is linear in its normal score, as a waterfall is. Before the first
it is 1. Beyond the last one above 0 its logarithm goes on at its last slope, which is on the safe
side of a waterfall; but a curve that has flattened keeps its floor.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import Modem, Scheme

# A curve that falls by less than a factor 2 in its last dB, or its last step, has reached a floor.
FLAT_SLOPE = np.log(2)
# A tabulated BLER of 1 or 0 only says that the trials were too few. It counts as this far from 1,
# or as half of the least BLER that any curve resolves, and at most this.
NEARLY_ALL, NEARLY_NONE = 1 - 1e-4, 1e-3
# The nr model is moved to agree with a curve at this BLER.
MATCHED_BLER = 0.1
# Where the nr model's own first round is tabulated.
_GRID_DB = np.arange(-30, 60, 0.02)


class Measured(NamedTuple):
    """Ascending SNRs and their falling BLERs, for blocks of a size that may be unknown."""

    block_bits: int | None
    snr_db: tuple[float, ...]
    bler: tuple[float, ...]


class Waterfall:
    """One curve at any SNR, for a packet that fails if any of so many `blocks` does.

    >>> curve = Waterfall(Measured(None, (0.0, 1.0, 2.0), (1.0, 0.1, 0.001)), resolution=0.001)
    >>> curve(np.array([-1.0, 1.0, 3.0])).round(8).tolist()
    [1.0, 0.1, 1e-05]
    """

    def __init__(self, measured: Measured, resolution: float, blocks: float = 1.0) -> None:
        snr_db, bler = np.array(measured.snr_db), np.array(measured.bler)
        self._blocks, self._certain_db = blocks, snr_db[bler == 1].max(initial=-np.inf)
        seen = np.count_nonzero(bler)
        self._slope = _last_slope(snr_db[:seen], bler[:seen])
        if seen < len(bler):  # the first 0 ends the curve
            snr_db, bler = snr_db[: seen + 1], bler[: seen + 1]
            bler[-1] = min(resolution / 2, NEARLY_NONE)
            if seen:
                step_db = snr_db[-1] - snr_db[-2]
                bler[-1] = min(bler[-1], bler[-2] * np.exp(-self._slope * step_db))
                self._slope = max(self._slope, np.log(bler[-2] / bler[-1]) / step_db)
            self._slope = max(self._slope, FLAT_SLOPE)
        elif self._slope < FLAT_SLOPE:
            self._slope = 0.0
        self._snr_db, self._scores, self._last = (
            snr_db,
            ndtri(np.minimum(bler, NEARLY_ALL)),
            bler[-1],
        )

    def __call__(self, snr_db: FloatArray) -> FloatArray:
        bler = ndtr(np.interp(snr_db, self._snr_db, self._scores))
        beyond = snr_db >= self._snr_db[-1]
        excess_db = np.minimum(snr_db[beyond] - self._snr_db[-1], 1e3)
        bler[beyond] = self._last * np.exp(-np.minimum(self._slope * excess_db, 200))
        bler[(snr_db < self._snr_db[0]) | (snr_db <= self._certain_db)] = 1
        if self._blocks == 1:
            return np.asarray(bler)
        with np.errstate(divide="ignore"):
            return np.asarray(-np.expm1(self._blocks * np.log1p(-bler)))


def _last_slope(snr_db: FloatArray, bler: FloatArray) -> float:
    """How fast ln BLER falls per dB: over the last step or the last dB, whichever is slower."""
    if len(bler) < 2:
        return 0.0
    earlier = np.array([-2, max(np.searchsorted(snr_db, snr_db[-1] - 1, side="right") - 1, 0)])
    return float((np.log(bler[earlier] / bler[-1]) / (snr_db[-1] - snr_db[earlier])).min())


@dataclass(frozen=True)
class CurveModem(Modem):
    """`curves` has those of each member, by ascending size. A packet takes the last that fits.

    With `like_nr`, later rounds follow the nr model, moved along the SNR to match the curve. Its
    answer is turned into the SNR at which one round would give it, and read from the curve there,
    which carries the curve's width and floor into every round. Otherwise the SNRs add up.
    """

    curves: Sequence[Sequence[Measured]]
    like_nr: bool

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.curves, self.like_nr))

    def undecoded(self, snr: FloatArray, scheme: Scheme, combining: Combining) -> FloatArray:
        waterfall = _waterfall(self, scheme)
        match = _match(self, scheme) if self.like_nr and len(snr) > 1 else None
        if match is None:
            return waterfall(_decibels(snr.cumsum(axis=0)))
        chance = _nr().undecoded(snr * match.gain, scheme, combining)
        later = chance[1:]
        read = np.exp(np.interp(np.log(later + 1e-300), match.log_nr, match.log_own))
        chance[1:] = np.where(later > 0, np.where(later < 1, read, 1), match.floor)
        chance[0] = waterfall(_decibels(snr[0]))
        return np.minimum.accumulate(chance, axis=0)

    def allowance_db(self, scheme: Scheme, rounds: int) -> float:
        return _nr().allowance_db(scheme, rounds) if self.like_nr and rounds > 1 else 0.0

    def doubt(self, scheme: Scheme, rounds: int) -> str | None:
        return _nr().doubt(scheme, rounds) if self.like_nr and rounds > 1 else None


class _Match(NamedTuple):
    """The factor on the SNR that moves the nr model onto a curve, and the two BLERs along it."""

    gain: float
    log_nr: FloatArray
    log_own: FloatArray
    floor: float


@lru_cache(maxsize=1024)
def _waterfall(modem: CurveModem, scheme: Scheme) -> Waterfall:
    own = modem.curves[scheme.member]
    fitting = [curve for curve in own if (curve.block_bits or 0) <= scheme.block_bits]
    curve, blocks = fitting[-1] if fitting else own[0], 1.0
    if modem.like_nr and curve.block_bits and fitting:
        from harqopt.analytics.modems.nr import transport_of

        measured = scheme._replace(block_bits=max(curve.block_bits, 40), symbols=0)
        blocks = max(transport_of(scheme).code_blocks / transport_of(measured).code_blocks, 1)
    blers = (bler for some in modem.curves for one in some for bler in one.bler if bler > 0)
    return Waterfall(curve, min(blers, default=1), blocks)


@lru_cache(maxsize=1024)
def _match(modem: CurveModem, scheme: Scheme) -> _Match | None:
    """None if either never decodes in one round."""
    waterfall = _waterfall(modem, scheme)
    own, floor = waterfall(_GRID_DB), float(waterfall(np.array([np.inf]))[0])
    nr = _nr().undecoded(10 ** (_GRID_DB[None] / 10), scheme, Combining.IR)[0]
    level = MATCHED_BLER if floor < MATCHED_BLER / 2 else (1 + floor) / 2
    if not max(own[-1], nr[-1]) < level:
        return None
    shift_db = _GRID_DB[np.argmax(own <= level)] - _GRID_DB[np.argmax(nr <= level)]
    log_nr, at = np.unique(np.log(nr[nr > 0]), return_index=True)
    log_own = np.log(waterfall(_GRID_DB[nr > 0][at] + shift_db) + 1e-300)
    return _Match(10 ** (-shift_db / 10), log_nr, log_own, floor)


def _nr() -> Modem:
    from harqopt.analytics.modems.nr import NrModem

    return NrModem()


def _decibels(snr: FloatArray) -> FloatArray:
    """Rounded, so that a tabulated SNR stays itself on its way through linear units."""
    return np.round(10 * np.log10(snr + 1e-300), 9)
