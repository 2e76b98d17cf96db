"""The link of an episode: the modem, and how each candidate of a rate set is sent through it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import Modem, TransportFormat

# The SNR that a first round needs is sought in this range. A wider one takes more halvings.
_MIN_DB = -100.0
_MAX_DB = 150.0
# This many halvings of the range find that SNR to 1e-7 dB. Each costs a call of the modem.
_HALVINGS = 32


@dataclass(frozen=True, eq=False)
class PacketLink:
    """What decides whether a packet is decoded, apart from the channel.

    A candidate is a row of the rate set.

    Attributes:
        formats: the transport format of each candidate.
        rate_index: (candidates,), the index by which users know each candidate.
        gains: (candidates, rounds, 1), the linear factors from the channel's SNR to that which the
            modem hears. They hold each round's power and each candidate's gap.
        allowed: the candidates that keep the caps on the rate and the index, and fit the carrier.
        mbps_per_ltat: (candidates,), the Mbit/s for each bit/s/Hz; None without a carrier.
    """

    modem: Modem
    combining: Combining
    formats: tuple[TransportFormat, ...]
    rate_index: IntArray
    gains: FloatArray
    allowed: IntArray
    mbps_per_ltat: FloatArray | None

    @property
    def rounds(self) -> int:
        """The most rounds that a packet may use."""
        return int(self.gains.shape[1])

    def undecoded(self, candidate: int, snr: FloatArray) -> FloatArray:
        """The probability that a packet is not yet decoded after each round.

        It has the shape (rounds, packets) of the channel's `snr`, which may lack the later rounds.
        """
        heard = snr * self.gains[candidate, : len(snr)]
        return self.modem.undecoded(heard, self.formats[candidate], self.combining)

    def needed_db(self, candidate: int, bler: FloatArray) -> FloatArray:
        """The least SNR at which a first round fails no more often than each `bler`, or inf.

        Bisection finds it, since one round without fading fails less often at a higher SNR: an
        ideal code has one threshold, the nr model rises with the mutual information, and a user's
        curves are made monotone when they are read.
        """
        low_db = np.full(len(bler), _MIN_DB)
        high_db = np.full(len(bler), _MAX_DB)
        for _ in range(_HALVINGS):
            middle_db = (low_db + high_db) / 2
            # The modem takes (rounds, packets), so this is one round with a packet for each BLER.
            snr = np.exp(middle_db[None] * (math.log(10) / 10))
            fails = self.undecoded(candidate, snr)[0] > bler
            low_db = np.where(fails, middle_db, low_db)
            high_db = np.where(fails, high_db, middle_db)
        return np.where(high_db < _MAX_DB, high_db, np.inf)

    def inner_loop_thresholds(self, bler: float) -> tuple[IntArray, FloatArray]:
        """The candidates of an inner loop, and the SNR in dB from which on it sends each.

        An inner loop sends the highest rate whose first round keeps `bler` without fading. Both
        the rates and the thresholds ascend. The first candidate also serves below its threshold,
        as in a real protocol stack.
        """
        return self._inner_loop(_needed_db(self, bler))

    def inner_loops(self, blers: FloatArray) -> list[tuple[IntArray, FloatArray]]:
        """`inner_loop_thresholds` for each of many `blers`, in about the time of one."""
        needed_db = [self.needed_db(candidate, blers) for candidate in self.allowed.tolist()]
        return [self._inner_loop(of_bler) for of_bler in np.transpose(needed_db).tolist()]

    def _inner_loop(self, needed_by_allowed: Sequence[float]) -> tuple[IntArray, FloatArray]:
        needed_db = dict(zip(self.allowed.tolist(), needed_by_allowed, strict=True))
        # Of two candidates that need the same SNR, the one with the higher rate comes first.
        first, *others = sorted(needed_db, key=lambda c: (needed_db[c], -self.formats[c].rate))
        candidates = [first]
        for candidate in others:
            is_faster = self.formats[candidate].rate > self.formats[candidates[-1]].rate
            if is_faster and math.isfinite(needed_db[candidate]):
                candidates.append(candidate)
        thresholds_db = [min(needed_db[candidate], _MAX_DB) for candidate in candidates]
        return np.array(candidates), np.array(thresholds_db)


@lru_cache(maxsize=256)
def _needed_db(link: PacketLink, bler: float) -> tuple[float, ...]:
    """`needed_db` of each allowed candidate. It takes longer than playing a short episode does."""
    return tuple(
        float(link.needed_db(candidate, np.array([bler]))[0]) for candidate in link.allowed.tolist()
    )
