"""The HARQ protocol: from the outage after each round to the loss, rounds, throughput and power.

An outage model says how often k rounds do not suffice. What that costs depends on when the sender
stops, and only `Harq` knows that. The optimiser passes one around; the three public functions at
the end wrap it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.metrics import Outage

# This keeps a quotient finite where the feedback has no errors.
_TINY = 1e-300


@dataclass(frozen=True)
class Harq:
    """A sender that repeats a packet until it hears an ACK or has sent M rounds.

    The methods take `outage`, whose last axis holds P_1 ... P_M: the probabilities that the packet
    is undecoded after each round. Its first axis is that of the scenarios, if there are several.

    Attributes:
        nack_error: ε, the probability that a NACK is taken for an ACK, which loses the packet. It
            is one number, or an array (n,) with one for each scenario.

    >>> outage = np.array([0.5, 0.1])
    >>> float(Harq().loss(outage)), float(Harq(0.1).loss(outage).round(3))
    (0.1, 0.14)
    """

    nack_error: FloatArray | float = 0.0

    @property
    def perfect_feedback(self) -> bool:
        """Whether ε is the single number 0.

        An array of zeros does not count, so that the way in which a scenario is solved does not
        depend on the scenarios beside it.
        """
        return not isinstance(self.nack_error, np.ndarray) and self.nack_error == 0

    @property
    def columns(self) -> list[FloatArray]:
        """The arrays (n,) in which the scenarios may differ."""
        return [self.nack_error] if isinstance(self.nack_error, np.ndarray) else []

    def take(self, rows: IntArray | int) -> "Harq":
        """The protocol of the scenarios `rows`."""
        if isinstance(self.nack_error, np.ndarray):
            return Harq(self.nack_error[rows])
        return self

    def retransmission_weights(self, rounds: int, axes: int = 0) -> FloatArray:
        """(1 - ε)^k for k = 1 ... M - 1: the probability that the first k NACKs are all heard.

        The result broadcasts against an outage with `axes` axes before that of the rounds.
        """
        return np.asarray((1 - self._error(axes)) ** np.arange(1, rounds))

    def loss_weights(self, rounds: int, axes: int = 0) -> FloatArray:
        """The weight of each P_k in the loss: ε (1 - ε)^(k-1), but (1 - ε)^(M-1) for the last.

        The result broadcasts against an outage with `axes` axes before that of the rounds.

        >>> Harq(0.1).loss_weights(3).round(3).tolist()
        [0.1, 0.09, 0.81]
        """
        error, earlier_nacks = self._error(axes), np.arange(rounds)
        stops = np.where(earlier_nacks < rounds - 1, error, 1)
        return np.asarray((1 - error) ** earlier_nacks * stops)

    def retransmissions(self, outage: FloatArray) -> FloatArray:
        """The probability that round k + 1 is sent, (1 - ε)^k P_k, for k = 1 ... M - 1."""
        if not np.count_nonzero(self.nack_error):
            return outage[..., :-1]
        weights = self.retransmission_weights(outage.shape[-1], outage.ndim - 1)
        return np.asarray(weights * outage[..., :-1])

    def loss(self, outage: FloatArray) -> FloatArray:
        """The share of packets lost, Σ w_k P_k with the `loss_weights`. It is P_M if ε = 0."""
        if not np.count_nonzero(self.nack_error):
            return outage[..., -1]
        weights = self.loss_weights(outage.shape[-1], outage.ndim - 1)
        return np.asarray((weights * outage).sum(axis=-1))

    def mean_rounds(self, outage: FloatArray) -> FloatArray:
        """The transmissions per packet, 1 + Σ_{k<M} (1 - ε)^k P_k."""
        return np.asarray(1 + self.retransmissions(outage).sum(axis=-1))

    def throughput(self, rate: FloatArray, outage: FloatArray) -> FloatArray:
        """The LTAT, R (1 - loss) / mean rounds, where R has the shape of one round of `outage`."""
        delivered = 1 - self.loss(outage)
        return rate * delivered / self.mean_rounds(outage)

    def mean_power(
        self, outage: Outage, source_power: FloatArray, relay_power: FloatArray
    ) -> FloatArray:
        """The energy per packet over the mean rounds. The powers are linear, one for each round.

        Of the packets that get round k + 1, the source sends (1 - ε)^k q_k d_k and the relay the
        others, with q and d as in `Outage`.
        """
        sent = self.retransmissions(outage.probability)
        by_source = np.minimum(self.retransmissions(outage.relay * outage.direct), sent)
        by_relay = sent - by_source
        source, relay = np.broadcast_arrays(source_power, relay_power, outage.probability)[:2]
        # Energy is counted from the first round's power, so that equal powers give exactly that.
        first = source[..., :1]
        extra = by_source * (source[..., 1:] - first) + by_relay * (relay[..., 1:] - first)
        return np.asarray(first[..., 0] + extra.sum(axis=-1) / (1 + sent.sum(axis=-1)))

    def max_throughput_gain(self, rounds: int) -> FloatArray | float:
        """A bound on the LTAT over that with perfect feedback, 1 / (1 - ε)^(M-1).

        A packet that is dropped early saves rounds, but at least (1 - ε)^(M-1) of them remain.
        """
        return 1 / (1 - self.nack_error) ** (rounds - 1)

    def max_first_outage(self, loss: FloatArray) -> FloatArray:
        """The P_1 above which lost NACKs alone exceed `loss`, which is loss / ε."""
        return np.asarray(loss / np.maximum(self.nack_error, _TINY))

    def draw_lost_nack_round(self, rounds: int, count: int, rng: np.random.Generator) -> IntArray:
        """For `count` packets of one scenario, the first round whose NACK would be lost, or M + 1.

        With perfect feedback nothing is drawn from `rng`.
        """
        if self.perfect_feedback:
            return np.full(count, rounds + 1)
        return np.minimum(rng.geometric(self.nack_error, count), rounds + 1)

    def _error(self, axes: int) -> FloatArray:
        """ε, with further axes so that it broadcasts against `axes` axes and then the rounds."""
        error = np.asarray(self.nack_error)
        missing = max(axes - error.ndim, 0) + 1
        return error.reshape(error.shape + (1,) * missing)


# The protocol of the paper, in which every ACK and NACK is heard as it was sent.
PERFECT_FEEDBACK = Harq()


def mean_rounds(outage: FloatArray, *, nack_error: ArrayLike = 0.0) -> FloatArray:
    """Transmissions per packet, 1 + P_1 + ... + P_{M-1}.

    Args:
        outage: the probabilities P_k, along the last axis.
        nack_error: the probability that a NACK is taken for an ACK; it broadcasts against the
            result.

    Returns:
        The shape of `outage` without its last axis.

    >>> float(mean_rounds(np.array([0.5, 0.25, 0.1])))
    1.75
    """
    return _broadcasting(nack_error, outage).mean_rounds(outage)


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
    return _broadcasting(nack_error, outage).throughput(rate, outage)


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
    harq = _broadcasting(nack_error, outage.probability)
    return harq.mean_power(outage, source_power, relay_power)


def _broadcasting(nack_error: ArrayLike, outage: FloatArray) -> Harq:
    """The protocol whose ε lines up with the last axes of a result, as NumPy's arguments do."""
    return Harq(np.array(nack_error, ndmin=max(np.ndim(outage) - 1, 0)))
