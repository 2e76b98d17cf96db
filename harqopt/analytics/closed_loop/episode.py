"""An episode: all that happens on a link for some time, whichever rule chooses the rates.

Rules that are played on one episode meet the same channel and the same draws, so their scores
differ by their choices alone.
"""

from dataclasses import dataclass, field

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.packets import Packets


@dataclass(frozen=True, eq=False)
class Episode:
    """Samples of a channel, reports of it, the packets, and the link that decodes those.

    On a flat channel it need not say which packets are decoded: `decoding.tally` then decodes a
    packet only as the candidates that it is sent as. Before many rules are played on it, or one
    that hears of every round, `failed_rounds.decoded` decodes each packet as every candidate.

    Attributes:
        time_s: (samples,), strictly ascending. Packets start at samples.
        snr_db: (samples,), the channel's true SNR.
        report_time_s: (reports,), when each report was measured, ascending.
        report_db: (reports,), the SNRs that are reported. Rules go by these.
        stretch_bounds: stretch k has the samples from `stretch_bounds[k]` up to
            `stretch_bounds[k + 1]`. Between two stretches lies a gap, which no packet spans.
        rtt_ms: the time from a round to its feedback, and so to the next round.
        slack_s: times that differ by no more than this count as equal.
        burst: how many packets in a row one fade may destroy.
        connection_starts: the first packet of each connection, from 0 on. A rule that learns
            starts cold there, with the latest report alone.
        first_scored: the packets before this one are played, but left out of the scores.
    """

    link: PacketLink
    packets: Packets
    time_s: FloatArray
    snr_db: FloatArray
    report_time_s: FloatArray
    report_db: FloatArray
    stretch_bounds: IntArray
    rtt_ms: float
    slack_s: float
    burst: float
    connection_starts: IntArray = field(default_factory=lambda: np.zeros(1, np.int64))
    first_scored: int = 0

    @property
    def scored_packets(self) -> int:
        """The number of packets that count in the scores."""
        return len(self.packets) - self.first_scored
