"""Thresholds on the report: a rule by themselves, and the inner loop under an outer one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.closed_loop.engine import Choices, Progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.link import PacketLink


@dataclass(frozen=True, eq=False)
class Thresholds:
    """Send the last of the `candidates` whose threshold is at most the latest report.

    The first also serves below its threshold. To send nothing there, begin with `NOT_SENT`.

    Attributes:
        candidates: (k,), rows of the rate set.
        from_db: (k,), the threshold of each, which never falls from one to the next.

    >>> Thresholds(np.array([0, 4, 7]), np.array([-2.0, 3, 9])).at(np.array([-5, 3, 8.9])).tolist()
    [0, 4, 4]
    """

    candidates: IntArray
    from_db: FloatArray

    def __post_init__(self) -> None:
        falls = (self.from_db[1:] < self.from_db[:-1]).any()
        if falls or len(self.candidates) != len(self.from_db):
            raise ValueError("each candidate needs one threshold, and those must not fall")

    @classmethod
    def for_bler(cls, link: PacketLink, bler: float) -> Self:
        """The modem's: those at which a first round keeps `bler` without fading."""
        return cls(*link.inner_loop_thresholds(bler))

    def at(self, snr_db: FloatArray) -> IntArray:
        """The candidate for each SNR."""
        return np.asarray(self.candidates[np.searchsorted(self.from_db[1:], snr_db, side="right")])

    def choose(self, episode: Episode, progress: Progress) -> Choices:
        by_report = self.at(episode.report_db).astype(np.int16)
        return Choices(by_report[episode.packets.report])
