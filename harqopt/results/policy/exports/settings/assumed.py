"""What a promise assumes of one direction of a stack, before it is put in any stack's keys."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from harqopt.analytics.channel import Combining
from harqopt.errors import InputError
from harqopt.scenarios.link.direction import Direction
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.rates.rate_set import RateSet


class Chooser(Enum):
    """What chooses the MCS in place of the stack's own loop."""

    # A table's thresholds replace the stack's array.
    TABLE = auto()
    # A controller replaces the stack's whole choice.
    CONTROLLER = auto()


@dataclass(frozen=True)
class SrsranLoop:
    """srsRAN's outer loop. It counts in dB in the uplink, and in CQIs in the downlink.

    Attributes:
        target: the BLER that it aims at.
        rise: the offset's step per ACK. A NACK takes rise · (1 − target) / target.
        bound: the most offset, either way.

    Raises:
        InputError: for values that srsRAN refuses, or with which it aborts once a terminal joins.
    """

    target: float
    rise: float
    bound: float

    def __post_init__(self) -> None:
        if not 0 < self.target < 0.5:
            raise InputError(
                f"srsRAN's loop cannot aim at a BLER of {self.target:g}. Give a target above 0 and "
                "below 0.5."
            )
        limit = self.rise_limit(self.target)
        if not 0 < self.rise < limit:
            raise InputError(
                f"srsRAN's loop cannot rise by {self.rise:g} per ACK at a target of "
                f"{self.target:g}. Give a step whose rise is above 0 and below {limit:.3g}."
            )
        if not 0 < self.bound < math.inf:
            raise InputError(
                f"srsRAN's loop cannot have a bound of {self.bound:g}. Give a finite one above 0."
            )

    @staticmethod
    def rise_limit(target: float) -> float:
        """What the rise must stay below: 1, and 2e · target / 1.03, which the loop asserts.

        The factor is rounded down, so that a rise passes in the stack's single precision too.

        >>> round(SrsranLoop.rise_limit(0.01), 5), SrsranLoop.rise_limit(0.3)
        (0.05278, 1.0)
        """
        return min(5.278 * target, 1.0)


@dataclass(frozen=True)
class OaiLoop:
    """OAI's loop, which moves the MCS by one when the smoothed BLER leaves a band.

    Attributes:
        lower: the MCS rises below this BLER.
        upper: the MCS falls above this BLER.

    Raises:
        InputError: for a band that is empty, or not one of chances.
    """

    lower: float
    upper: float

    def __post_init__(self) -> None:
        if not 0 < self.lower <= self.upper < 1:
            raise InputError(
                f"OAI's loop cannot keep the BLER from {self.lower:g} to {self.upper:g}. Give two "
                "targets above 0 and below 1, the lower one first."
            )


@dataclass(frozen=True, kw_only=True)
class StackSettings:
    """What a promise assumes of one direction.

    Attributes:
        chooser: the stack's own loop, as it is to be set, or what takes its place.
        rounds: the most transmissions of a packet, the first included.
        modem: the receiver that the figures are for.
        max_mcs: the highest index that may be sent. The lowest is always 0, which a stack sends for
            want of a rate.
        layers: the most layers of a packet.
        has_power_offsets: whether any round is sent with another power than the nominal one.
    """

    direction: Direction
    chooser: Chooser | SrsranLoop | OaiLoop
    rate_set: RateSet
    rounds: int
    combining: Combining
    modem: ModemKind
    max_mcs: int
    layers: int = 1
    has_power_offsets: bool = False

    @property
    def is_uplink(self) -> bool:
        return self.direction is Direction.UPLINK

    @property
    def retransmits(self) -> bool:
        return self.rounds > 1
