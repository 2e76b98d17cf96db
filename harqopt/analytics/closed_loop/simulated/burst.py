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
# A cluster is sought over this many time constants of the shadowing, to either side.
_CLUSTER_TIME_CONSTANTS = 2
# An episode of fewer time constants than this has too few shadows to measure their clusters.
_MIN_TIME_CONSTANTS = 25


def shadowed_packets(snr: FloatArray, time_s: FloatArray, time_constant_s: float) -> float:
    """The packets that one shadow may destroy: the mean size of a weak packet's cluster.

    A cluster is the weakest packets that lie near one, beyond those that chance puts there.
    Shadowing lasts for hundreds of packets, but mostly destroys only those in its deepest fades. So
    this measures a burst where the time constant alone would overstate it many times.

    >>> snr = np.ones(100_000)
    >>> snr[500:560] = snr[70_000:70_040] = 0
    >>> round(shadowed_packets(snr, np.arange(100_000.0), time_constant_s=50))
    52
    """
    time_constants = max((time_s[-1] - time_s[0]) / time_constant_s, 1)
    packets_in_shadow = len(snr) / time_constants
    if time_constants < _MIN_TIME_CONSTANTS:
        return float(packets_in_shadow)

    # No cluster exceeds the weakest packets, so they must be enough to fill a shadow.
    count = min(round(max(_WEAKEST_SHARE * len(snr), _MIN_WEAKEST, packets_in_shadow)), len(snr))
    weakest_s = time_s[np.sort(np.argpartition(snr, count - 1)[:count])]
    span_s = _CLUSTER_TIME_CONSTANTS * time_constant_s

    def mean_near(times_s: FloatArray) -> float:
        ends = times_s.searchsorted(weakest_s + span_s, "right")
        return float((ends - times_s.searchsorted(weakest_s - span_s)).mean())

    return mean_near(weakest_s) - (mean_near(time_s) - 1) * count / len(snr)
