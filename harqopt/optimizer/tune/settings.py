"""The settings of an outer loop that `tune` may choose, and those that a stack accepts.

A loop with the target p and the step Δ moves its offset by g · (p − NACK), where the gain is
g = Δ / (1 − p). How fast and how noisily it follows depends on g at any target. So the search goes
by the target and the gain, and only its result is stated as a step.
"""

import math
from dataclasses import dataclass

import numpy as np

from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.scenarios.fields import MAX_LINK_DB, MIN_LINK_DB

# These are the gains of the first pass. Throughput changes by about 1% between two of them near its
# peak. A lower one would add nothing, and need thousands of packets to follow a change of a few dB.
GAINS_DB = (0.05, 0.3, 1.0, 2.2, 5.0, 10.0)
# A setting is rounded before it is played, so that what a user types is what was measured.
TARGET_DIGITS = 3
STEP_DIGITS = 2
_THRESHOLD_DECIMALS = 2


@dataclass(frozen=True)
class Shape:
    """New thresholds from old ones: t′ = centre + spread · (t − pivot).

    A loop whose report plus offset is the `pivot_db` on the old thresholds sends the same MCS on
    the new ones for the report `centre_db`, with no offset. So it starts where it would settle.

    Attributes:
        base_target: the BLER of the old thresholds, where they are the modem's.
        spread_below, spread_above: the spread on either side of the pivot. The wider it is, the
            less the MCS follows the report.
    """

    base_target: float
    centre_db: float
    pivot_db: float
    spread_below: float = 1.0
    spread_above: float = 1.0

    def applied(self, base: Thresholds) -> Thresholds:
        """The new thresholds, without those beyond any link's SNR, which no reader would take.

        >>> old = Thresholds(np.arange(4), np.array([-40.0, 0, 4, 50]))
        >>> Shape(0.1, centre_db=10, pivot_db=2, spread_below=2, spread_above=3).applied(old)
        Thresholds(candidates=array([0, 1, 2]), from_db=array([-60.,   6.,  16.]))
        """
        distance_db = base.from_db - self.pivot_db
        spread = np.where(distance_db < 0, self.spread_below, self.spread_above)
        new_db = (self.centre_db + spread * distance_db).round(_THRESHOLD_DECIMALS)
        new_db = np.maximum(new_db, MIN_LINK_DB)
        # The first candidate also serves below its threshold, so it is kept however high that is.
        new_db[0] = min(new_db[0], MAX_LINK_DB)
        # Of candidates with one threshold, only the last would ever be sent.
        is_sent = (new_db < np.append(new_db[1:], np.inf)) & (new_db <= MAX_LINK_DB)
        return Thresholds(base.candidates[is_sent], new_db[is_sent])


@dataclass(frozen=True)
class Setting:
    """A loop's first-round BLER, its fall per NACK, and its thresholds if they are reshaped.

    A loop without an offset has no step, but a `band`: a lower and an upper target.
    """

    target: float
    step_db: float
    shape: Shape | None = None
    band: tuple[float, float] | None = None

    @property
    def rise_db(self) -> float:
        """The rise for each ACK."""
        return self.step_db * self.target / (1 - self.target)

    @property
    def gain_db(self) -> float:
        """The fall plus the rise."""
        return self.step_db / (1 - self.target)


@dataclass(frozen=True)
class Accepted:
    """The settings that a stack's configuration takes."""

    max_target: float
    max_gain_db: float
    max_rise_db: float = math.inf

    @property
    def gains_db(self) -> tuple[float, ...]:
        """Those that the first pass plays, ascending."""
        return tuple(gain_db for gain_db in GAINS_DB if gain_db <= self.max_gain_db)

    def setting(self, target: float, gain_db: float, shape: Shape | None) -> Setting:
        """The rounded setting of this target and gain, with a smaller step if the stack needs it.

        >>> [ACCEPTED[stack].setting(0.4, 3, None).step_db for stack in ("sionna", "srsran")]
        [1.8, 1.4]
        """
        target = rounded(target, TARGET_DIGITS)
        gain_db = min(gain_db, self.max_rise_db / target)
        return Setting(target, rounded(gain_db * (1 - target), STEP_DIGITS), shape)

    def takes(self, setting: Setting) -> bool:
        """Whether a setting is within the limits."""
        return (
            setting.target <= self.max_target
            and setting.gain_db <= self.max_gain_db
            and setting.rise_db <= self.max_rise_db
        )


# Sionna takes any setting, but near a target of 1 a loop has too few ACKs to steer by, and beyond
# this gain it is all noise. srsRAN takes a target below 0.5, a gain below 5.28 dB and a rise of up
# to 1 dB. The last two are lower here, which leaves room for the rounding of the step.
ACCEPTED = {
    "sionna": Accepted(max_target=0.98, max_gain_db=15.0),
    "srsran": Accepted(max_target=0.499, max_gain_db=5.0, max_rise_db=0.95),
}


def rounded(value: float, digits: int) -> float:
    """The value to so many significant digits."""
    return float(f"{value:.{digits}g}")
