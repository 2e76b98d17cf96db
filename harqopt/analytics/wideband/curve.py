"""The outage of one packet at any SNR, with ever more effort.

Effort counts the tiers of plain draws, and then the independent runs of the tail. The same request
gets the same answer, whatever was asked before.
"""

import math
from functools import lru_cache

import numpy as np

from harqopt.analytics.wideband.bulk import STANDARD_ERRORS, TIER_DRAWS, Bulk, Estimate
from harqopt.analytics.wideband.packet import Packet
from harqopt.analytics.wideband.tail import Tail

# The tail starts at an SNR where the outage lies between these.
TAIL_START = 0.2, 0.4
# The efforts below this are the tiers of plain draws. This one is the first run of the tail.
FIRST_TAIL_EFFORT = len(TIER_DRAWS)
# The first run has this many channels. Each later one has twice as many, up to MAX_SIZE or until
# their amplitudes have MAX_NUMBERS numbers.
FIRST_SIZE = 1008
MAX_SIZE = 8 * FIRST_SIZE
MAX_NUMBERS = 2**23
# There are at most this many runs. A curve that needs more is reported as inaccurate.
MAX_RUNS = 24
# The shortest population that is still large enough to measure its own variance.
MIN_SIZE = 496


class Curve:
    """The plain draws of a packet, and the runs of its tail after each number of rounds."""

    def __init__(self, packet: Packet) -> None:
        self.packet = packet
        self.bulk = Bulk(packet)
        self._tails: dict[tuple[int, int], Tail] = {}

    def tail_start_db(self, rounds: int) -> float:
        """The SNR above which the tail can be read."""
        return self.bulk.crossing_db(rounds, *TAIL_START)

    def tail(self, rounds: int, run: int) -> Tail:
        if (rounds, run) not in self._tails:
            numbers = 2 * len(self.packet.modes.variances) * rounds
            size = FIRST_SIZE if FIRST_SIZE * numbers <= MAX_NUMBERS / 4 else MIN_SIZE
            for _ in range(run):
                if 2 * size <= min(MAX_SIZE, MAX_NUMBERS / numbers):
                    size *= 2
            tail = Tail(self.packet, rounds, self.tail_start_db(rounds), size, seed=run)
            self._tails[rounds, run] = tail
        return self._tails[rounds, run]

    def estimate(self, rounds: int, snr_db: float, effort: int, negligible: float) -> Estimate:
        """The outage after `rounds`. The tail is not followed below `negligible`.

        Beyond where it ends, the outage is extrapolated, and its error reaches up to the last one
        that was found: the outage falls with the SNR, since every SINR rises with it.
        """
        if effort < FIRST_TAIL_EFFORT:
            return self.bulk.estimate(rounds, snr_db, effort)
        tails = [self.tail(rounds, run) for run in range(effort - FIRST_TAIL_EFFORT + 1)]
        shares = np.array([tail.size for tail in tails], dtype=float)
        shares /= shares.sum()
        outages, variances, log_slopes, bounds = np.transpose(
            [tail.read(snr_db, negligible) for tail in tails]
        )
        outage = float(shares @ outages)
        variance = float(shares**2 @ variances)
        if len(tails) > 2 and outage and not bounds.any():
            # The runs' own scatter counts where it is larger than their ancestors suggest.
            scatter = float(shares @ (outages / outage - 1) ** 2) / (len(tails) - 1)
            variance = max(variance, scatter)
        highest = float(shares @ np.maximum(outages, bounds))
        highest *= math.exp(STANDARD_ERRORS * math.sqrt(variance))
        return Estimate(outage, min(highest, 1) - outage, outage * float(shares @ log_slopes))


# A sweep or a table asks about the same packets at many SNRs. An entry takes some 50 kB.
curve_of = lru_cache(maxsize=2048)(Curve)
