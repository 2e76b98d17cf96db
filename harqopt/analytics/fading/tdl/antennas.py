"""The antennas of a link, and their correlation by TS 38.101-4 B.2.3.1.

There are as many transmit antennas as layers, and no precoding. The correlation of two paths is
that of their transmit antennas times that of their receive antennas.
"""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray

# For each of 3GPP's names, this is the correlation of the two outermost transmit antennas, and that
# of the two outermost receive antennas.
CORRELATIONS = {
    "low": (0.0, 0.0),
    "medium": (0.3, 0.9),
    "medium-a": (0.3, 0.3874),
    "high": (0.9, 0.9),
}


@dataclass(frozen=True)
class Antennas:
    """The number of receive antennas, and the name of a correlation in `CORRELATIONS`.

    >>> Antennas(3, "medium").receive_correlation()[0].round(3).tolist()
    [1.0, 0.974, 0.9]
    """

    receive: int = 1
    correlation: str = "low"

    def transmit_correlation(self, layers: int) -> FloatArray:
        """The matrix (layers, layers)."""
        return _correlation(layers, CORRELATIONS[self.correlation][0])

    def receive_correlation(self) -> FloatArray:
        """The matrix (receive, receive)."""
        return _correlation(self.receive, CORRELATIONS[self.correlation][1])


def _correlation(antennas: int, outermost: float) -> FloatArray:
    """Of n antennas, two that are d apart have the correlation outermost^((d / (n - 1))²)."""
    places = np.linspace(0, 1, antennas)
    return np.asarray(outermost ** (np.subtract.outer(places, places) ** 2))
