"""A stretch of a replay, kept in one cell of each rule's row so that every format holds it.

`harqopt replay` writes the cell, and the replay's report page reads it to plot the chosen rates.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.errors import InputError
from harqopt.scenarios.text.problems import quoted


@dataclass(frozen=True, eq=False)
class ReplayExcerpt:
    """Evenly thinned packets from between two gaps. All rules have the same times and SNRs.

    Attributes:
        time_s: each packet's time from the start of the trace, (packets,).
        snr_db: the SNR of its first round, (packets,).
        rate_index: what the rule chose for it, or -1 for no rate, (packets,).
    """

    time_s: FloatArray
    snr_db: FloatArray
    rate_index: IntArray

    def text(self) -> str:
        """The cell of `replay_excerpt`.

        >>> ReplayExcerpt(np.array([0.5, 0.504]), np.array([9.96, -3]), np.array([12, -1])).text()
        '0.5/10.0/12 0.504/-3.0/-1'
        """
        points = zip(self.time_s.round(7), self.snr_db, self.rate_index, strict=True)
        return " ".join(f"{time:.12g}/{snr:.1f}/{index}" for time, snr, index in points)

    @classmethod
    def from_text(cls, text: str, place: str) -> Self:
        """Read such a cell.

        Raises:
            InputError: starting with `place`, if `text` is anything else.
        """
        try:
            points = [point.split("/") for point in text.split()]
            time_s, snr_db, index = zip(*points, strict=True)
            return cls(np.array(time_s, float), np.array(snr_db, float), np.array(index, np.int64))
        except (ValueError, OverflowError):
            raise InputError(
                f"{place}: {quoted(text)} is not what harqopt replay wrote. Run it again."
            ) from None
