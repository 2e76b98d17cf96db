"""An episode: all that happens on a link for some time, whichever rule chooses the rates.

Rules that are played on one episode meet the same channel and the same draws, so their scores
differ by their choices alone.
"""

from dataclasses import dataclass

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.packets import Packets


@dataclass(frozen=True, eq=False)
class Episode:
    """Samples of a channel, the packets that start at them, and the link that decodes those.

    It does not say which packets are decoded. Decoding every packet under every candidate would
    take longer than a whole replay, so `decoding.tally` decodes a packet only under the candidates
    that it is sent as.

    Attributes:
        time_s: (samples,), strictly ascending.
        snr_db: (samples,), the channel's true SNR.
        report_db: (samples,), the SNR that is reported of each sample. Rules go by this one.
        stretch_bounds: stretch k has the samples from `stretch_bounds[k]` up to
            `stretch_bounds[k + 1]`. Between two stretches lies a gap, which no packet spans.
        rtt_ms: the time from a round to its feedback, and so to the next round.
        slack_s: times that differ by no more than this count as equal.
        burst: how many packets in a row one fade may destroy.
    """

    link: PacketLink
    packets: Packets
    time_s: FloatArray
    snr_db: FloatArray
    report_db: FloatArray
    stretch_bounds: IntArray
    rtt_ms: float
    slack_s: float
    burst: float
