"""What every fading law offers."""

from typing import Protocol

import numpy as np

from harqopt._arrays import FloatArray


class FadingLaw(Protocol):
    """The power gains of one link in one scenario, relative to its mean SNR. A hashable value."""

    def draw(self, packets: int, rng: np.random.Generator) -> FloatArray:
        """Independent packets, in the shape (rounds, packets)."""
