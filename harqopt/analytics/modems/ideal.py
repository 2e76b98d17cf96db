"""The default modem: a code that achieves capacity, as the paper assumes.

The exact model has this rule built in. The sampler and the replay call it here.
"""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray, Singles
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.analytics.modems.band import checked_cells

# A larger exponent would overflow, and no SNR reaches even this one.
MAX_EXPONENT = 700


@dataclass(frozen=True)
class IdealModem(Modem):
    """Decodes once Σ log2(1 + γ) reaches the rate; with Chase combining, log2(1 + Σ γ).

    >>> IdealModem().undecoded(np.ones((3, 1)), TransportFormat(1.8), Combining.IR).ravel().tolist()
    [1.0, 0.0, 0.0]
    """

    def undecoded(
        self, snr: FloatArray, transport_format: TransportFormat, combining: Combining
    ) -> FloatArray:
        nats = transport_format.rate * np.log(2)
        if combining is Combining.CHASE:
            held, needed = snr.copy(), np.expm1(min(nats, MAX_EXPONENT))
        else:
            held, needed = np.log1p(snr), nats
        # This loop is several times faster than `cumsum` along the first axis.
        for later in range(1, len(held)):
            held[later] += held[later - 1]
        return np.less(held, needed, out=held)

    def undecoded_over_band(
        self, sinr: Singles, transport_format: TransportFormat, combining: Combining
    ) -> FloatArray:
        """One code word spans the band and all layers, so log2(1 + ·) is averaged over them."""
        from harqopt.analytics.modems.capacity import mean_capacity

        is_chase = combining is Combining.CHASE
        held = mean_capacity(checked_cells(sinr), summed=is_chase)
        if not is_chase:
            held = held.cumsum(axis=0)
        # The running maximum only takes out rounding.
        return np.asarray(np.maximum.accumulate(held) < transport_format.rate * np.log(2), float)
