"""An outage curve, and the throughput, latency and power that follow from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class AccuracySpec:
    """The accuracy that a model keeps.

    Attributes:
        relative, absolute: the error is within this share of the outage, or below that one.
        at_limit, per_distance: the error to allow in a limited quantity, as shares of the limit
            and of the distance to it.
        undecided: within this share of a limit, a rate may be taken or passed over.
        for_ltat: the absolute error to allow in any outage, for the sake of the LTAT.
    """

    relative: float = 1e-5
    absolute: float = 1e-17
    at_limit: float = 3e-6
    per_distance: float = 1e-3
    undecided: float = 1e-5
    for_ltat: float = 3e-6

    def kept(self, outage: "Outage") -> BoolArray:
        """Whether every round keeps it, in the shape of the rates."""
        allowed = np.maximum(self.relative * outage.probability, self.absolute)
        return np.asarray((outage.error <= allowed).all(axis=-1))


EXACT_PROMISE = AccuracySpec()


@dataclass(frozen=True, eq=False)
class Outage:
    """Probabilities after each round: every array has the rates' shape plus an axis of rounds.

    Attributes:
        probability: P(K), that the destination has not decoded after K rounds.
        error: the estimated absolute error of `probability`; NaN where a method has none.
        direct: d_K, the destination's outage on K rounds from the source alone.
        relay: q_K, that the relay has not decoded after K rounds. It is 1 without a relay, and
            its last entry, which affects nothing, repeats the one before.
    """

    probability: FloatArray
    error: FloatArray
    direct: FloatArray
    relay: FloatArray

    @property
    def arrays(self) -> tuple[FloatArray, ...]:
        return self.probability, self.error, self.direct, self.relay

    def take(self, rows: IntArray) -> "Outage":
        """The scenarios `rows`."""
        # The copy keeps the rounds outermost in memory, where NumPy sums over them fastest.
        last = self.probability.ndim - 1
        taken = (array.transpose(last, *range(last)).take(rows, axis=1) for array in self.arrays)
        return Outage(*(array.transpose(*range(1, last + 1), 0) for array in taken))

    def followed_by(self, other: "Outage") -> "Outage":
        """These scenarios and then the other's."""
        pairs = zip(self.arrays, other.arrays, strict=True)
        joined = (np.concatenate([np.moveaxis(a, -1, 0) for a in pair], axis=1) for pair in pairs)
        return Outage(*(np.moveaxis(array, 0, -1) for array in joined))

    def put(self, rows: IntArray | slice, new: "Outage") -> None:
        """Overwrite the scenarios `rows`."""
        for array, values in zip(self.arrays, new.arrays, strict=True):
            array[rows] = values

    @property
    def accurate(self) -> BoolArray:
        """Whether every round keeps the exact model's promise, in the shape of the rates."""
        return EXACT_PROMISE.kept(self)


def still_sending(outage: FloatArray, nack_error: ArrayLike = 0.0) -> FloatArray:
    """The chance that rounds 2 ... M are sent, (1 - ε)^k P_k, where ε is the `nack_error`."""
    if not np.count_nonzero(nack_error):
        return outage[..., :-1]
    heard = (1 - np.asarray(nack_error)[..., None]) ** np.arange(1, outage.shape[-1])
    return np.asarray(heard * outage[..., :-1])


def loss_weights(rounds: int, nack_error: ArrayLike) -> FloatArray:
    """How much each P_k adds to the packets lost: by a misheard NACK, or as the last round.

    >>> loss_weights(3, 0.1).round(3).tolist()
    [0.1, 0.09, 0.81]
    """
    misheard, earlier = np.asarray(nack_error)[..., None], np.arange(rounds)
    return np.asarray((1 - misheard) ** earlier * np.where(earlier < rounds - 1, misheard, 1))


def residual_outage(outage: FloatArray, nack_error: ArrayLike = 0.0) -> FloatArray:
    """The share of the packets that is lost. With sure feedback it is P_M."""
    if not np.count_nonzero(nack_error):
        return outage[..., -1]
    return np.asarray((loss_weights(outage.shape[-1], nack_error) * outage).sum(axis=-1))


def mean_rounds(outage: FloatArray, *, nack_error: ArrayLike = 0.0) -> FloatArray:
    """Transmissions per packet, 1 + P_1 + ... + P_{M-1}.

    Args:
        outage: the probabilities P_k, along the last axis.
        nack_error: the chance that a NACK is taken for an ACK; it broadcasts against the result.

    Returns:
        The shape of `outage` without its last axis.

    >>> float(mean_rounds(np.array([0.5, 0.25, 0.1])))
    1.75
    """
    return np.asarray(1 + still_sending(outage, nack_error).sum(axis=-1))


def long_term_throughput(
    rate: FloatArray, outage: FloatArray, *, nack_error: ArrayLike = 0.0
) -> FloatArray:
    """Bits delivered per channel use, R (1 - P_M) / (1 + P_1 + ... + P_{M-1}).

    Args:
        rate: R, in bit/s/Hz.
        outage: the shape of `rate` plus a last axis over the rounds.
        nack_error: as in `mean_rounds`.

    Returns:
        The LTAT, in the shape of `rate`.

    >>> float(long_term_throughput(np.array(4.0), np.array([1.0, 0.5])))
    1.0
    """
    delivered = 1 - residual_outage(outage, nack_error)
    return rate * delivered / mean_rounds(outage, nack_error=nack_error)


def mean_power(
    outage: Outage,
    source_power: FloatArray,
    relay_power: FloatArray,
    *,
    nack_error: ArrayLike = 0.0,
) -> FloatArray:
    """Energy per packet over the mean number of rounds.

    Round l is sent with probability P(l - 1): by the source with q_{l-1} d_{l-1}, else by the
    relay.

    Args:
        outage: with its terms `direct` and `relay`.
        source_power, relay_power: linear, and broadcast against `outage.probability`.
        nack_error: as in `mean_rounds`.

    Returns:
        The linear power, in the shape of the rates.
    """
    sent = still_sending(outage.probability, nack_error)
    by_source = np.minimum(still_sending(outage.relay * outage.direct, nack_error), sent)
    source, relay = np.broadcast_arrays(source_power, relay_power, outage.probability)[:2]
    # Counted from the first round's power, so that equal powers give exactly that power.
    first = source[..., :1]
    extra = by_source * (source[..., 1:] - first) + (sent - by_source) * (relay[..., 1:] - first)
    return np.asarray(first[..., 0] + extra.sum(axis=-1) / (1 + sent.sum(axis=-1)))
