"""The BLER of a receiver with given parameters, and its gradient with respect to them.

For a packet whose `nr` waterfall has the 10% point t and the width w, at the logged SINR x:

    middle = t + loss − 1.28 · stretch · w
    z = (x − middle) / √((stretch · w)² + blur²)
    score = asinh(τ z) / τ
    BLER = floor + (1 − floor) · (1 − stray) · Φ(−score)

The loss, the blur and the floor have a value for each MCS, and the first two a trend over the
packet's size too. The blur is mostly the error of the logged SINR. A larger τ makes a longer tail,
and each side of the waterfall has its own. A stray packet is decoded at any SINR, as a mislabelled
retransmission is; without that term, a few of them would bend the whole curve.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, ndtr

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.modems.logged.reference import THRESHOLD_SCORE, Reference


class Shared(IntEnum):
    """The positions of the parameters that all MCSs share. They come first in the vector."""

    LOSS_PER_DECADE = 0
    LOSS_PER_NARROWNESS = 1
    LOG_BLUR_PER_DECADE = 2
    LOG_STRETCH = 3
    LOG_UPPER_TAIL = 4
    LOG_LOWER_TAIL = 5
    LOGIT_STRAY = 6
    # A decoder that stops early loses more on long blocks, and the more so at a high code rate.
    LOSS_PER_DECADE_AND_CODE_RATE = 7


class PerMcs(IntEnum):
    """The blocks of parameters that follow, each with an entry for every candidate."""

    LOSS_DB = 0
    LOG_BLUR = 1
    LOGIT_FLOOR = 2

    def positions(self, candidates: int) -> IntArray:
        return len(Shared) + self * candidates + np.arange(candidates)


@dataclass(frozen=True, eq=False)
class Receiver:
    """A receiver for the k candidates of a rate set.

    Attributes:
        parameters: those of `Shared`, and then those of `PerMcs`, (8 + 3k,).
        has_floor: whether each candidate has an error floor, (k,).
        usual_size: the `Reference.size` at which the parameters of `PerMcs` hold, (2,).
    """

    parameters: FloatArray
    has_floor: BoolArray
    usual_size: FloatArray

    def positions(self, block: PerMcs) -> IntArray:
        return block.positions(len(self.has_floor))

    @property
    def floor(self) -> FloatArray:
        """The BLER that each candidate keeps at any SINR, (k,)."""
        logit = self.parameters[self.positions(PerMcs.LOGIT_FLOOR)]
        return np.where(self.has_floor, expit(logit), 0.0)

    @property
    def stray(self) -> float:
        return float(expit(self.parameters[Shared.LOGIT_STRAY]))


class Waterfalls:
    """A receiver's waterfalls for the n formats of a `Reference`. Every attribute is (n,)."""

    def __init__(self, receiver: Receiver, reference: Reference) -> None:
        self.receiver, self.reference = receiver, reference
        parameters = receiver.parameters
        self.decades, self.narrowness = (reference.size - receiver.usual_size).T
        self.decades_by_code_rate = self.decades * (reference.code_rate - 0.5)
        self.own_width_db = np.exp(parameters[Shared.LOG_STRETCH]) * reference.width_db
        self.middle_db = (
            reference.threshold_db
            - THRESHOLD_SCORE * self.own_width_db
            + parameters[self.positions(PerMcs.LOSS_DB)]
            + parameters[Shared.LOSS_PER_DECADE] * self.decades
            + parameters[Shared.LOSS_PER_NARROWNESS] * self.narrowness
            + parameters[Shared.LOSS_PER_DECADE_AND_CODE_RATE] * self.decades_by_code_rate
        )
        self.blur_db = np.exp(
            parameters[self.positions(PerMcs.LOG_BLUR)]
            + parameters[Shared.LOG_BLUR_PER_DECADE] * self.decades
        )
        self.width_db = np.hypot(self.own_width_db, self.blur_db)
        self.floor = receiver.floor[reference.candidate]

    def positions(self, block: PerMcs) -> IntArray:
        """Where each format's parameter of `block` is in the vector."""
        return self.receiver.positions(block)[self.reference.candidate]

    def tail(self, side: FloatArray) -> FloatArray:
        """τ above the middle where `side` is positive, and else below it."""
        logs = self.receiver.parameters[[Shared.LOG_UPPER_TAIL, Shared.LOG_LOWER_TAIL]]
        upper, lower = np.exp(logs)
        return np.asarray(np.where(side > 0, upper, lower), float)

    def sinr_db_at(self, score: FloatArray | float) -> FloatArray:
        tail = self.tail(np.asarray(score))
        return np.asarray(self.middle_db + self.width_db * np.sinh(tail * score) / tail)


class Decoding:
    """How n packets fare, each on one of `waterfalls` at its own SINR."""

    def __init__(self, waterfalls: Waterfalls, sinr_db: FloatArray) -> None:
        self.waterfalls = waterfalls
        self._z = (sinr_db - waterfalls.middle_db) / waterfalls.width_db
        self._tail = waterfalls.tail(self._z)
        self.score = np.arcsinh(self._tail * self._z) / self._tail

    @cached_property
    def waterfall_bler(self) -> FloatArray:
        """The BLER without the floor and the stray packets."""
        return np.asarray(ndtr(-self.score))

    @cached_property
    def bler(self) -> FloatArray:
        floor, stray = self.waterfalls.floor, self.waterfalls.receiver.stray
        return floor + (1 - floor) * (1 - stray) * self.waterfall_bler

    @property
    def score_per_db(self) -> FloatArray:
        return np.asarray(1 / (np.hypot(1, self._tail * self._z) * self.waterfalls.width_db))

    @property
    def bler_per_score(self) -> FloatArray:
        floor, stray = self.waterfalls.floor, self.waterfalls.receiver.stray
        density = np.exp(-(self.score**2) / 2) / np.sqrt(2 * np.pi)
        return np.asarray(-(1 - floor) * (1 - stray) * density)

    def score_gradient(self) -> csr_array:
        """∂score / ∂parameters, (n, parameters)."""
        return self._matrix(self._score_derivatives())

    def bler_gradient(self) -> csr_array:
        """∂BLER / ∂parameters, (n, parameters)."""
        floor, stray = self.waterfalls.floor, self.waterfalls.receiver.stray
        per_score = self.bler_per_score
        derivatives = [(at, per_score * value) for at, value in self._score_derivatives()]
        derivatives += [
            (self.waterfalls.positions(PerMcs.LOGIT_FLOOR), floor * (1 - self.bler)),
            (Shared.LOGIT_STRAY, -stray * (self.bler - floor)),
        ]
        return self._matrix(derivatives)

    def _score_derivatives(self) -> list[tuple[IntArray | int, FloatArray]]:
        """For each parameter that moves the score: its position, and the derivative."""
        waterfalls, per_db = self.waterfalls, self.score_per_db
        per_log_width = -self._z * waterfalls.width_db * per_db
        per_log_blur = per_log_width * (waterfalls.blur_db / waterfalls.width_db) ** 2
        per_log_stretch = per_log_width - per_log_blur
        per_log_stretch += per_db * THRESHOLD_SCORE * waterfalls.own_width_db
        own_tail = np.where(self._z > 0, Shared.LOG_UPPER_TAIL, Shared.LOG_LOWER_TAIL)
        return [
            (waterfalls.positions(PerMcs.LOSS_DB), -per_db),
            (Shared.LOSS_PER_DECADE, -per_db * waterfalls.decades),
            (Shared.LOSS_PER_NARROWNESS, -per_db * waterfalls.narrowness),
            (Shared.LOSS_PER_DECADE_AND_CODE_RATE, -per_db * waterfalls.decades_by_code_rate),
            (waterfalls.positions(PerMcs.LOG_BLUR), per_log_blur),
            (Shared.LOG_BLUR_PER_DECADE, per_log_blur * waterfalls.decades),
            (Shared.LOG_STRETCH, per_log_stretch),
            (own_tail, -per_log_width - self.score),
        ]

    def _matrix(self, derivatives: list[tuple[IntArray | int, FloatArray]]) -> csr_array:
        packets = len(self.score)
        columns = np.column_stack([np.broadcast_to(at, packets) for at, _ in derivatives])
        values = np.column_stack([value for _, value in derivatives])
        starts = len(derivatives) * np.arange(packets + 1)
        shape = (packets, len(self.waterfalls.receiver.parameters))
        return csr_array((values.ravel(), columns.ravel(), starts), shape)
