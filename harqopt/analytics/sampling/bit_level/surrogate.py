"""A model of the link that says which packets are worth playing, moved in SNR to match the link."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray

# The moves that one matching tries: fine near the last shift, coarse far from it.
_MOVES_DB = np.r_[0, np.geomspace(0.04, 12, 24), -np.geomspace(0.04, 12, 24)]
# No single packet counts as more of a surprise than this chance, so a few odd ones move nothing.
MIN_CHANCE = 0.01
# A shift of this size must explain the packets e times better than none; larger ones, little more.
LIKELY_SHIFT_DB = 0.2
# The blur is so many times the most by which a packet has missed the guide, within these bounds.
BLUR_OVER_MISS, BLUR_DB = 1.5, (0.5, 4.0)
# The search for a packet's waterfall: its span, and halvings to about 0.03 dB.
SLIDE_DB, BISECTIONS = (-160.0, 80.0), 13


class Played(NamedTuple):
    """The SNRs (rounds, packets) of some packets, and whether the link lost each."""

    snr: FloatArray
    lost: BoolArray


@dataclass(frozen=True)
class Surrogate:
    """The chance of no decoding yet, from a model that is taken to need `shift_db` more SNR.

    For single packets it may still be wrong by `blur_db`. It is `trusted` once it has foretold
    where the link's waterfall lies.
    """

    undecoded: Callable[[FloatArray], FloatArray]
    shift_db: float = 0.0
    blur_db: float = BLUR_DB[0]
    trusted: bool = False

    def __call__(self, snr: FloatArray, worse_db: FloatArray | float = 0.0) -> FloatArray:
        return self.undecoded(snr * 10 ** (-(self.shift_db + worse_db) / 10))

    def at_waterfall(self, snr: FloatArray) -> FloatArray:
        """Each packet with all its rounds moved alike, until it is lost half of the time."""
        low, high = np.outer(SLIDE_DB, np.ones(snr.shape[1]))
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            lost = self(snr, -middle)[-1] > 0.5
            low, high = np.where(lost, middle, low), np.where(lost, high, middle)
        return np.asarray(snr * 10 ** (high / 10))

    def agreement(self, played: Played) -> float:
        """The share of the outcomes that it would have got right."""
        probability = self(played.snr)[-1]
        return float(np.where(played.lost, probability, 1 - probability).mean())

    def matched(self, played: Sequence[Played]) -> Self:
        """With the shift that best explains what the link did, and the blur that is left."""
        probabilities = []
        for snr, lost in played:
            probability = self(np.tile(snr, len(_MOVES_DB)), _MOVES_DB.repeat(len(lost)))[-1]
            probabilities.append(np.abs(~lost - probability.reshape(len(_MOVES_DB), -1)))
        foreseen, shifts_db = np.hstack(probabilities), self.shift_db + _MOVES_DB
        cost = np.log1p(np.abs(shifts_db) / LIKELY_SHIFT_DB)
        shift_db = shifts_db[(cost - np.log(MIN_CHANCE + foreseen).sum(axis=1)).argmin()]
        apart_db = np.where(foreseen > MIN_CHANCE, np.abs(shifts_db - shift_db)[:, None], np.inf)
        blur_db = np.clip(BLUR_OVER_MISS * apart_db.min(axis=0).max(), *BLUR_DB)
        return replace(self, shift_db=float(shift_db), blur_db=float(blur_db))
