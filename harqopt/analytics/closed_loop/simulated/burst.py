"""How many packets of a simulated episode one fade may destroy. The loss's interval needs it."""

import numpy as np

from harqopt._arrays import FloatArray

# A fade counts as over once the correlation of power has halved, as it does in a trace. Under
# Jakes' law that is so after this many wavelengths.
FADE_WAVELENGTHS = 0.179
# The clusters are those of the weakest packets: this share of all, but at least this many. A larger
# share would count shallow shadows, in which little is lost; a smaller number would be noisy.
_WEAKEST_SHARE = 1e-3
_MIN_WEAKEST = 100


def cluster_packets(snr: FloatArray, time_s: FloatArray, span_s: float) -> float:
    """The mean size of the cluster that one of the weakest packets lies in.

    A cluster is the weakest packets within `span_s` of one, beyond those that chance puts there.
    Shadowing lasts for hundreds of packets, but mostly destroys only those in its deepest fades. So
    this measures a burst where the time constant alone would overstate it many times.

    >>> snr = np.ones(100_000)
    >>> snr[500:560] = snr[70_000:70_040] = 0
    >>> round(cluster_packets(snr, np.arange(100_000.0), span_s=100))
    52
    """
    count = min(max(round(_WEAKEST_SHARE * len(snr)), _MIN_WEAKEST), len(snr))
    weakest_s = time_s[np.sort(np.argpartition(snr, count - 1)[:count])]

    def mean_near(times_s: FloatArray) -> float:
        ends = times_s.searchsorted(weakest_s + span_s, "right")
        return float((ends - times_s.searchsorted(weakest_s - span_s)).mean())

    return mean_near(weakest_s) - (mean_near(time_s) - 1) * count / len(snr)
