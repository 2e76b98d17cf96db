"""A code that achieves capacity."""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import Modem, TransportFormat


@dataclass(frozen=True)
class IdealModem(Modem):
    """Decodes once Σ log2(1 + γ) reaches the rate; with Chase combining, log2(1 + Σ γ).

    >>> IdealModem().undecoded(np.ones((3, 1)), TransportFormat(1.8), Combining.IR).ravel().tolist()
    [1.0, 0.0, 0.0]
    """

    def undecoded(
        self, snr: FloatArray, scheme: TransportFormat, combining: Combining
    ) -> FloatArray:
        chase = combining is Combining.CHASE
        held = snr.copy() if chase else np.log1p(snr)
        for later in range(1, len(held)):  # several times faster than cumsum along this axis
            held[later] += held[later - 1]
        nats = scheme.rate * np.log(2)
        return np.less(held, np.expm1(min(nats, 700)) if chase else nats, out=held)
