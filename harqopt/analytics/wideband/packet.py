"""One kind of packet on one law: all that an outage depends on but the SNR of its first round."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harqopt._arrays import FloatArray, Singles
from harqopt._numba.f32x16 import WIDTH
from harqopt.analytics.channel import Combining
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.analytics.wideband.eigenmodes import Eigenmodes, eigenmodes_of
from harqopt.analytics.wideband.equaliser import sinr_of
from harqopt.analytics.wideband.fades import Fades
from harqopt.analytics.wideband.memory import RECENT_ARRAYS
from harqopt.analytics.wideband.metropolis import Scores
from harqopt.analytics.wideband.reported import ReportedFades
from harqopt.analytics.wideband.resolution import points_for_packets

# The modem gets about this many SINRs in a call. They stay in the CPU's cache, and outweigh the
# cost of the call.
_SINRS_PER_CALL = 2**18


@dataclass(frozen=True)
class Packet:
    """A transport format on a law. `offsets_db` is each round's mean SNR less that of the first."""

    law: Tdl
    modem: Modem
    transport_format: TransportFormat
    combining: Combining
    offsets_db: tuple[float, ...]

    @property
    def fades(self) -> Fades:
        law, layers = self.law, self.transport_format.layers
        fades: Fades | None = RECENT_ARRAYS.get((law, layers))
        if fades is None:
            fades = Fades(law, layers) if law.report is None else ReportedFades(law, layers)
            RECENT_ARRAYS.put((law, layers), fades, fades.size)
        return fades

    @cached_property
    def modes(self) -> Eigenmodes:
        points = points_for_packets(self.law, self.transport_format)
        return eigenmodes_of(self.law, self.transport_format.layers, points)

    def snr(self, snr_db: float, rounds: int) -> FloatArray:
        """The linear mean SNR of each of the first `rounds`."""
        return np.asarray(10 ** ((snr_db + np.array(self.offsets_db[:rounds])) / 10))

    def undecoded(self, snr_db: float, of_rounds: Singles) -> FloatArray:
        """The probability (rounds, draws) of no decoding yet, from the rounds' amplitudes."""
        modes, rounds, draws = self.modes, len(of_rounds), of_rounds.shape[-1]
        snr = self.snr(snr_db, rounds)
        per_draw = rounds * len(modes.frequency) * modes.layers
        # An odd number of vectors keeps the rows from falling on the same lines of the cache.
        chunk = WIDTH * (_SINRS_PER_CALL // (per_draw * WIDTH) | 1)
        undecoded = np.empty((rounds, draws))
        for first in range(0, draws, chunk):
            sinr = sinr_of(modes, of_rounds, snr, range(first, min(first + chunk, draws)))
            undecoded[:, first : first + chunk] = self.modem.undecoded_over_band(
                sinr, self.transport_format, self.combining
            )
        return undecoded

    def scores(self, snr_db: float, amplitudes: Singles) -> Scores:
        """How well draws fit the report, and how likely the last of their rounds is to fail."""
        of_rounds, log_weight = self.fades.of_rounds(amplitudes)
        return Scores(log_weight, self.undecoded(snr_db, of_rounds)[-1])
