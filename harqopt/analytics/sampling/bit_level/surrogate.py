"""A fast model that stands in for the bit-level link, to say which packets are worth playing.

`experiment` moves it along the SNR until it matches what the link has done so far.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import BoolArray, FloatArray

# Linear SNRs have the shape (rounds, packets) or, over a band, (rounds, points, layers, packets).
Snrs: TypeAlias = NDArray[np.floating[Any]]

# `matched` tries these changes to the shift. They are fine near 0 and coarse far from it.
_MOVES_DB = np.r_[0, np.geomspace(0.04, 12, 24), -np.geomspace(0.04, 12, 24)]
# No outcome counts as less likely than this, so that a few odd packets move nothing.
MIN_LIKELIHOOD = 0.01
# A shift of this size must explain the packets twice as well as none does. That prior keeps the
# surrogate still where the packets say little.
LIKELY_SHIFT_DB = 0.2
# The uncertainty is this many times the largest error, in dB, that the surrogate made on a packet.
UNCERTAINTY_OVER_MISS = 1.5
# A larger uncertainty spreads the packets more widely, and makes the estimate less precise.
MIN_UNCERTAINTY_DB, MAX_UNCERTAINTY_DB = 0.5, 4.0
# `gain_to_waterfall` seeks each packet's gain in this range.
GAIN_RANGE_DB = (-160.0, 80.0)
# This many halvings of the range find that gain to about 0.03 dB.
BISECTIONS = 13


class Played(NamedTuple):
    """The SNRs of some packets, and whether the link lost each."""

    snr: Snrs
    lost: BoolArray


@dataclass(frozen=True)
class Surrogate:
    """A model of the link, which is called as a modem's `undecoded` is.

    Attributes:
        undecoded: the model, from SNRs to the probability (rounds, packets) of no decoding yet.
        shift_db: how much more SNR the link is taken to need than the model does.
        uncertainty_db: by how much it may still be wrong for single packets.
        validated: whether its shift has settled, and it agrees with the last pilot packets.
    """

    undecoded: Callable[[Any], FloatArray]
    shift_db: float = 0.0
    uncertainty_db: float = MIN_UNCERTAINTY_DB
    validated: bool = False

    def __call__(self, snr: Snrs, extra_shift_db: FloatArray | float = 0.0) -> FloatArray:
        """The probability of no decoding yet, if the link needs `extra_shift_db` more SNR still."""
        return self.undecoded(snr * 10 ** (-(self.shift_db + extra_shift_db) / 10))

    def gain_to_waterfall(self, snr: Snrs) -> FloatArray:
        """For each packet, the factor on all its SNRs at which it is lost half the time."""
        low_db = np.full(snr.shape[-1], GAIN_RANGE_DB[0])
        high_db = np.full(snr.shape[-1], GAIN_RANGE_DB[1])
        for _ in range(BISECTIONS):
            middle_db = (low_db + high_db) / 2
            is_lost = self(snr, -middle_db)[-1] > 0.5
            low_db = np.where(is_lost, middle_db, low_db)
            high_db = np.where(is_lost, high_db, middle_db)
        return np.asarray(10 ** (high_db / 10))

    def agreement(self, played: Played) -> float:
        """The share of the outcomes that it would have got right."""
        probability = self(played.snr)[-1]
        return float(np.where(played.lost, probability, 1 - probability).mean())

    def matched(self, played: Sequence[Played]) -> Self:
        """A copy with the likeliest shift given what the link did, and the uncertainty left."""
        likelihood = np.hstack([self._likelihood(some) for some in played])
        shifts_db = self.shift_db + _MOVES_DB
        prior_cost = np.log1p(np.abs(shifts_db) / LIKELY_SHIFT_DB)
        cost = prior_cost - np.log(MIN_LIKELIHOOD + likelihood).sum(axis=1)
        shift_db = shifts_db[cost.argmin()]

        # A packet misses by the distance to the nearest shift that would explain its outcome.
        distance_db = np.abs(shifts_db - shift_db)[:, None]
        miss_db = np.where(likelihood > MIN_LIKELIHOOD, distance_db, np.inf).min(axis=0)
        uncertainty_db = np.clip(
            UNCERTAINTY_OVER_MISS * miss_db.max(), MIN_UNCERTAINTY_DB, MAX_UNCERTAINTY_DB
        )
        return replace(self, shift_db=float(shift_db), uncertainty_db=float(uncertainty_db))

    def _likelihood(self, played: Played) -> FloatArray:
        """The probability of each packet's outcome under each move, (moves, packets)."""
        snr = np.tile(played.snr, len(_MOVES_DB))
        moves_db = _MOVES_DB.repeat(len(played.lost))
        lost = self(snr, moves_db)[-1].reshape(len(_MOVES_DB), -1)
        return np.asarray(np.where(played.lost, lost, 1 - lost))
