"""What is assumed of a receiver before its log is seen: a normal law of its parameters.

The law is the fit's penalty. It ties neighbouring MCSs together, so that one that was seldom sent
borrows from them, and it widens the limits with the distance from those that were sent. Its scales
are assumptions, not fitted constants: larger ones borrow less, and give wider limits.
`tools.accuracy.calibrate` measures how often those limits hold.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.modems.logged.receiver import Shared

# Each shared parameter has this mean and this standard deviation.
_SHARED = {
    Shared.LOSS_PER_DECADE: (0.0, 0.3),
    Shared.LOSS_PER_NARROWNESS: (0.0, 0.6),
    Shared.LOSS_PER_DECADE_AND_CODE_RATE: (0.0, 0.7),
    Shared.LOG_BLUR_PER_DECADE: (0.0, 0.7),
    Shared.LOG_STRETCH: (0.0, 0.25),
    Shared.LOG_UPPER_TAIL: (np.log(0.25), 0.8),
    Shared.LOG_LOWER_TAIL: (np.log(0.25), 0.5),
    Shared.LOGIT_STRAY: (-8.0, 2.5),
}
# A trend is the change over this span of the SNR that the MCSs need, about that of an NR table.
_SPAN_DB = 25.0
# MCSs that are further apart than this bend away from the trend almost independently.
_BEND_LENGTH_DB = 10.0


@dataclass(frozen=True)
class _OverMcs:
    """A parameter that is a sum of independent parts, with the standard deviation of each.

    The parts are a level, a trend over the MCSs and one over the code rate, a smooth bend, a step
    for each modulation, and each MCS's own. A roughness multiplies the last three.
    """

    mean: float
    level: float
    trend: float
    bend: float
    per_code_rate: float = 0.0
    per_modulation: float = 0.0
    own: float = 0.02

    def covariance(self, rate: FloatArray, order: IntArray, roughness: float = 1.0) -> FloatArray:
        capacity_db = 10 * np.log10(2**rate - 1)
        place = (capacity_db - capacity_db.mean()) / _SPAN_DB
        code_rate = rate / order - np.mean(rate / order)
        # This is the Matérn correlation of order 3/2, whose draws have a slope everywhere.
        distance = np.sqrt(3) * np.abs(capacity_db[:, None] - capacity_db) / _BEND_LENGTH_DB
        rough = (
            self.bend**2 * (1 + distance) * np.exp(-distance)
            + self.per_modulation**2 * (order[:, None] == order)
            + self.own**2 * np.eye(len(rate))
        )
        return np.asarray(
            self.level**2
            + self.trend**2 * np.outer(place, place)
            + self.per_code_rate**2 * np.outer(code_rate, code_rate)
            + roughness**2 * rough
        )


_LOSS_DB = _OverMcs(
    mean=1.0, level=10.0, trend=2.0, bend=0.3, per_code_rate=0.5, per_modulation=0.1, own=0.04
)
_LOG_BLUR = _OverMcs(mean=np.log(0.3), level=1.5, trend=0.7, bend=0.25)
_LOGIT_FLOOR = _OverMcs(mean=-6.0, level=2.5, trend=3.0, bend=1.0)


@dataclass(frozen=True, eq=False)
class Prior:
    """The mean and the inverse covariance of `Receiver.parameters`."""

    mean: FloatArray
    precision: FloatArray

    @classmethod
    def of(cls, rate: FloatArray, order: IntArray, roughness: float) -> Self:
        """For a rate set's rates and modulation orders, with a loss of some `roughness`."""
        means, deviations = np.transpose([_SHARED[name] for name in Shared])
        block_means = [block.mean for block in (_LOSS_DB, _LOG_BLUR, _LOGIT_FLOOR)]
        covariance = block_diag(
            np.diag(deviations**2),
            _LOSS_DB.covariance(rate, order, roughness),
            _LOG_BLUR.covariance(rate, order),
            _LOGIT_FLOOR.covariance(rate, order),
        )
        mean = np.concatenate([means, np.repeat(block_means, len(rate))])
        return cls(mean, np.asarray(np.linalg.inv(covariance), float))

    def penalty(self, parameters: FloatArray) -> float:
        """Minus the logarithm of the density, but for a constant."""
        offset = parameters - self.mean
        return float(offset @ self.precision @ offset / 2)
