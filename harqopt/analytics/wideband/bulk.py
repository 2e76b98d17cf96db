"""The outage from plain draws, on a lattice of SNRs that is refined where the curve is steep.

All packets on a law meet the same draws. So neighbouring SNRs and MCSs differ by much less than
the error of each, and the best MCS does not change by chance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from harqopt._arrays import Singles
from harqopt.analytics.wideband.memory import RECENT_ARRAYS
from harqopt.analytics.wideband.packet import Packet

# The stated error is this many standard errors.
STANDARD_ERRORS = 3.0
# Plain draws come in these tiers, each of which holds the one before.
TIER_DRAWS = (256, 1024, 4096)
# A sample may lack this many failures, or successes, by accident.
UNSEEN_DRAWS = 5.0
# The lattice starts with steps of this size. A step is halved while the normal score of an outage
# changes by more than MAX_SCORE_CHANGE over it, but not below MIN_STEP_DB.
FIRST_STEP_DB = 2.0
MAX_SCORE_CHANGE = 1.2
MIN_STEP_DB = 1 / 256
# Where all draws fail or none does, the score is unknown, and a steep curve may be far beyond it.
# A step with such an end is halved until at most this many draws change over it, which the stated
# error covers.
MAX_CHANGED_DRAWS = 10
# Draws are made in blocks of at most this size, which bounds the memory.
_BLOCK = 1024
# An SNR is sought within this many dB of 0. As a power of two, it keeps bisection on the lattice.
SEARCH_DB = 256.0


class Estimate(NamedTuple):
    """An outage, its absolute error, and by how much it falls for each dB, in absolute terms."""

    value: float
    error: float
    slope: float


class Bulk:
    """The plain estimates of one packet. It keeps those that it has made."""

    def __init__(self, packet: Packet) -> None:
        self.packet = packet
        # For a tier and an SNR, this has the outage after each round.
        self._outages: dict[tuple[int, float], list[float]] = {}

    def estimate(self, rounds: int, snr_db: float, tier: int) -> Estimate:
        """The outage after `rounds`, which is linear in its normal score between two SNRs."""
        draws, step_db = TIER_DRAWS[tier], FIRST_STEP_DB
        # One draw's worth is mixed into either side, so that a score is finite.
        blur = 1 / draws
        while step_db > MIN_STEP_DB and self._is_too_long(rounds, snr_db, step_db, tier):
            step_db /= 2

        most, least = self._ends(rounds, snr_db, step_db, tier)
        share = snr_db % step_db / step_db
        first_score, last_score = _score(most, blur), _score(least, blur)
        score = (1 - share) * first_score + share * last_score
        value = min(max(float(ndtr(score)) * (1 + 2 * blur) - blur, least), most)
        deviation = math.sqrt(value * (1 - value) / draws)
        error = math.hypot(STANDARD_ERRORS * deviation, UNSEEN_DRAWS / draws)
        density = math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
        return Estimate(value, error, density * (first_score - last_score) / step_db)

    def crossing_db(self, rounds: int, least: float, most: float) -> float:
        """An SNR at which the first tier's outage after `rounds` is from `least` to `most`.

        If the outage jumps over that range, or stays above it, this is the last SNR found above it.
        """
        low_db, high_db = -SEARCH_DB, SEARCH_DB
        while high_db - low_db > MIN_STEP_DB:
            middle_db = (low_db + high_db) / 2
            outage = self._at(0, middle_db)[rounds - 1]
            if least <= outage <= most:
                return middle_db
            low_db, high_db = (middle_db, high_db) if outage > most else (low_db, middle_db)
        return low_db

    def _is_too_long(self, rounds: int, snr_db: float, step_db: float, tier: int) -> bool:
        """Whether the step around an SNR is too long to interpolate over."""
        # The first tier, which is cheap, is asked first.
        ends = self._ends(rounds, snr_db, step_db, 0)
        before, after = (_score(end, 1 / TIER_DRAWS[0]) for end in ends)
        if before - after > MAX_SCORE_CHANGE:
            return True
        most, least = self._ends(rounds, snr_db, step_db, tier)
        draws = TIER_DRAWS[tier]
        has_unknown_end = min(least, 1 - most) * draws < 1
        return has_unknown_end and (most - least) * draws > MAX_CHANGED_DRAWS

    def _ends(self, rounds: int, snr_db: float, step_db: float, tier: int) -> tuple[float, float]:
        """The outage at the start and at the end of the step around an SNR."""
        low_db = math.floor(snr_db / step_db) * step_db
        return self._at(tier, low_db)[rounds - 1], self._at(tier, low_db + step_db)[rounds - 1]

    def _at(self, tier: int, snr_db: float) -> list[float]:
        """The outage after each round, on the draws of a tier."""
        if (tier, snr_db) not in self._outages:
            start, stop = TIER_DRAWS[tier - 1] if tier else 0, TIER_DRAWS[tier]
            failures = np.zeros(self.packet.law.rounds)
            if tier:
                failures += start * np.array(self._at(tier - 1, snr_db))
            for first in range(start, stop, _BLOCK):
                of_rounds = self._draws(range(first, min(first + _BLOCK, stop)))
                failures += self.packet.undecoded(snr_db, of_rounds).sum(axis=1)
            self._outages[tier, snr_db] = np.minimum(failures / stop, 1).tolist()
        return self._outages[tier, snr_db]

    def _draws(self, draws: range) -> Singles:
        fades = self.packet.fades
        key = (fades.law, fades.modes.layers, draws)
        of_rounds: Singles | None = RECENT_ARRAYS.get(key)
        if of_rounds is None:
            amplitudes = fades.plain(fades.law.rounds, draws, np.random.default_rng(draws.start))
            of_rounds = fades.of_rounds(amplitudes)[0]
            RECENT_ARRAYS.put(key, of_rounds, of_rounds.nbytes)
        return of_rounds


def _score(outage: float, blur: float) -> float:
    return float(ndtri((outage + blur) / (1 + 2 * blur)))
