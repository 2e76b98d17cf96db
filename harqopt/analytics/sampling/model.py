"""The `OutageModel` that samples: any modem, on links of any fading law.

The links are independent, so the protocol's outage is put together from receivers that are sampled
apart. With q_r the relay's outage after r rounds, and c_r the destination's given r rounds from
the source and the rest from the relay,

    P(K) = q_{K-1} c_K + Σ_{r<K} (q_{r-1} - q_r) c_r.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.channel import Channel, Link
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.analytics.model import Accuracy, Mcs, Modem, TransportFormat
from harqopt.analytics.sampling.mixture import MIN_RESOLVED
from harqopt.analytics.sampling.path import Leg, path_of
from harqopt.analytics.sampling.receiver import (
    LEVELS,
    Estimate,
    Receiver,
    first_estimates,
    receiver_of,
)

# Under the ideal code, sampling is the only error. A real modem's model errs by more, and a looser
# promise takes a quarter of the draws.
IDEAL_PROMISE = AccuracySpec(
    relative=0.05, absolute=5e-11, at_limit=0.04, per_distance=0.5, undecided=0.12, for_ltat=0.004
)
MODEM_PROMISE = AccuracySpec(
    relative=0.10, absolute=1e-10, at_limit=0.08, per_distance=0.5, undecided=0.25, for_ltat=0.006
)
# Sampling aims at this share of the promised error, since the error is itself an estimate.
AIMED_SHARE = 0.8
# The LTAT is resolved as if at least this share of the packets arrived.
MIN_DELIVERED = 0.1
# Samples that cause this share of the largest part of an error are enlarged along with it.
ALSO_ENLARGED_SHARE = 0.6
# Plain draws up to this level cost less than finding tilts does.
CHEAP_LEVEL = 4
# One more level of plain draws multiplies the error by this, if some of the draws failed.
_SHRINK_WITH_FAILURES = 0.68
# If none failed, the error is a bound that falls in proportion to the draws.
_SHRINK_WITHOUT_FAILURES = 0.5
# The last outage may err by this many times `for_ltat`, as a share of the packets delivered.
_LAST_ROUND_FACTOR = 1.5
# So many rows get their first draws together. More would leave the processor's cache.
ROWS_AT_ONCE = 32


@dataclass(frozen=True)
class SampledModel:
    """An `OutageModel`. It samples each row until its error is small enough."""

    modem: Modem
    promise: AccuracySpec
    sampled: bool = True

    def outage(self, channel: Channel, mcs: Mcs, accuracy: Accuracy) -> Outage:
        outage = Outage(*np.empty((4, len(channel), channel.rounds)))
        receivers = self._receivers(channel, mcs)
        for start in range(0, len(channel), ROWS_AT_ONCE):
            rows = np.arange(start, min(start + ROWS_AT_ONCE, len(channel)))
            if first := _from_first_draws([receivers[row] for row in rows]):
                outage.put(rows, first)
                rows = rows[(first.error > self._allowed(accuracy, rows, first)).any(axis=1)]
            for row in rows[:, None]:
                outage.put(row, _refine(receivers[row[0]], partial(self._allowed, accuracy, row)))
        if accuracy.negligible is not None:
            # The sampler does not resolve an outage below MIN_RESOLVED, so that is given as 0.
            noise = (outage.probability > 0) & (outage.probability < MIN_RESOLVED)
            outage.probability[noise] = 0
            outage.error[noise] += MIN_RESOLVED
        return outage

    def conditional_outage(
        self, channel: Channel, mcs: Mcs, accuracy: Accuracy
    ) -> tuple[FloatArray, FloatArray]:
        allowed = partial(self._allowed, Accuracy(accuracy.negligible), np.arange(1))
        values, errors = [], []
        for receivers in self._receivers(channel, mcs):
            outages = [_refine([receiver], allowed) for receiver in receivers[: channel.rounds]]
            values.append([outage.probability[0, -1] for outage in outages])
            errors.append([outage.error[0, -1] for outage in outages])
        return np.array(values), np.array(errors)

    def takeovers(
        self, channel: Channel, mcs: Mcs, accuracy: Accuracy
    ) -> tuple[Outage, FloatArray]:
        count, rounds = len(channel), channel.rounds
        outage, loss = Outage(*np.empty((4, count, rounds))), np.zeros((count, rounds - 1, rounds))
        for row, receivers in enumerate(self._receivers(channel, mcs)):
            rows = np.array([row])
            estimates = _refined_estimates(receivers, partial(self._allowed, accuracy, rows))
            outage.put(rows, assemble(estimates)[0])
            if len(estimates) > 1:
                loss[row] = _takeover_loss(estimates[:-1])
        return outage, loss

    def least_outage(self, channel: Channel, mcs: Mcs) -> FloatArray:
        """The first plain draws, less their error."""
        rough = self.outage(channel, mcs, Accuracy(None))
        return np.maximum(rough.probability - rough.error, 0)

    def scanner(self, channel: Channel, gap_db: FloatArray) -> None:
        return None

    def _allowed(self, accuracy: Accuracy, rows: IntArray, outage: Outage) -> FloatArray:
        """The error that the outage of some rows may have after each round, (n, rounds)."""
        promise, probability = self.promise, outage.probability
        allowed = np.full_like(probability, np.inf)
        if accuracy.negligible is not None:
            least = max(promise.absolute, promise.relative * accuracy.negligible)
            allowed = AIMED_SHARE * np.maximum(promise.relative * probability, least)
            np.minimum(allowed, promise.for_ltat, out=allowed)
            delivered = np.maximum(1 - probability[:, -1], MIN_DELIVERED)
            for_last_round = _LAST_ROUND_FACTOR * promise.for_ltat * delivered
            allowed[:, -1] = np.minimum(allowed[:, -1], for_last_round)
        if accuracy.tolerance:
            allowed = np.minimum(allowed, accuracy.tolerance(rows, outage))
        return allowed

    def _receivers(self, channel: Channel, mcs: Mcs) -> list[list[Receiver]]:
        channel = channel.weakened(mcs.gap_db)
        return [
            receivers_of(channel, self.modem, row, transport_format)
            for row, transport_format in enumerate(mcs.transport_formats())
        ]


def receivers_of(
    channel: Channel, modem: Modem, row: int, transport_format: TransportFormat
) -> list[Receiver]:
    """The receivers of one scenario: those of c_1 ... c_M, and then the relay.

    Without a relay, or with one round, there is only that of c_M, which hears the source alone.
    """
    rounds = channel.rounds

    def receiver(stream: int, *heard: tuple[Link, int, int]) -> Receiver:
        """One that hears each link from one round up to another, with its own random numbers."""
        legs: list[Leg] = []
        snr: list[float] = []
        for link, start, stop in heard:
            legs.append(Leg(link.law(row), start, stop))
            snr += link.snr[row, start:stop].tolist()
        path = path_of(tuple(legs), stream)
        return receiver_of(
            path, tuple(snr), modem, transport_format, channel.combining, legs[-1].start
        )

    direct = receiver(0, (channel.sd, 0, rounds))
    if channel.sr is None or channel.rd is None or rounds == 1:
        return [direct]
    relayed = [
        receiver(1 + r, (channel.sd, 0, r), (channel.rd, r, rounds)) for r in range(1, rounds)
    ]
    relay = receiver(1, (channel.sr, 0, rounds - 1))
    return [*relayed, direct, relay]


def assemble(estimates: list[Estimate]) -> tuple[Outage, FloatArray]:
    """The protocol's outage, by the module's formula, from the estimates of `receivers_of`.

    Returns:
        The outage, (1, rounds). And the part that each estimate has in the error of each P(K), in
        the shape (receivers, the receiver's rounds, K).
    """
    rounds = len(estimates[0].value)
    value, error = np.zeros((2, len(estimates), rounds))
    for at, estimate in enumerate(estimates):
        value[at, : len(estimate.value)] = estimate.value
        error[at, : len(estimate.value)] = estimate.error
    # True values lie in [0, 1] and fall with the round. Making the estimates do so too moves none
    # of them away from the truth.
    value = np.minimum(value, 1)
    if len(estimates) > 1:
        return _assemble_with_relay(value, error)
    return _without_relay(value, error), error[:, :, None] * np.eye(rounds)


def _without_relay(value: FloatArray, error: FloatArray) -> Outage:
    """The outage of rows that have one receiver each, from its estimates (n, rounds)."""
    probability = np.minimum.accumulate(value, axis=1)
    return Outage(probability, error, probability, np.ones_like(probability))


def _from_first_draws(receivers_by_row: list[list[Receiver]]) -> Outage | None:
    """What `_refine` starts from, for many rows at once. None if any has a relay or no fading."""
    receivers = [receiver for of_row in receivers_by_row for receiver in of_row]
    if len(receivers) > len(receivers_by_row) or not all(one.path.dimensions for one in receivers):
        return None
    value, error = first_estimates(receivers)
    return _without_relay(np.minimum(value, 1), error)


def _assemble_with_relay(value: FloatArray, error: FloatArray) -> tuple[Outage, FloatArray]:
    """As `assemble`, from arrays in the shape (receivers, rounds)."""
    rounds = value.shape[1]
    # These are q_0 ... q_{M-1}.
    relay_outage = np.minimum.accumulate(np.r_[1, value[-1, :-1]])
    relay_error = np.r_[0, error[-1, :-1]]

    # The next arrays are (r, K). Up to round r, a packet has heard the source alone.
    relay_has_sent = np.arange(1, rounds + 1)[:, None] < np.arange(1, rounds + 1)
    conditional = np.where(relay_has_sent, value[:-1], value[-2])
    conditional_error = np.where(relay_has_sent, error[:-1], error[-2])
    weight = relay_has_sent * -np.diff(relay_outage, append=0)[:, None]
    weight[-1] = relay_outage

    # An error in c_r counts by its weight. One in q_r moves weight between c_r and c_{r+1}.
    error_parts = np.zeros((len(value), rounds, rounds))
    error_parts[:-1] = (weight * error[:-1])[:, :, None] * np.eye(rounds)
    max_step = np.abs(np.diff(conditional, axis=0)) + conditional_error[1:] + conditional_error[:-1]
    error_parts[-1, :-1] = relay_error[1:, None] * max_step * relay_has_sent[:-1]
    total_error = np.sqrt((error_parts.sum(axis=1) ** 2).sum(axis=0))

    probability = np.minimum.accumulate((weight * conditional).sum(axis=0))
    direct = np.minimum.accumulate(value[-2])
    relay = np.r_[relay_outage[1:], relay_outage[-1]]
    return Outage(probability[None], total_error[None], direct[None], relay[None]), error_parts


def _takeover_loss(estimates: list[Estimate]) -> FloatArray:
    """max(c_r - c_{r+1}, 0) in the shape (r, K), from the estimates of c_1 ... c_M."""
    value = np.minimum([estimate.value for estimate in estimates], 1)
    rounds = np.arange(1, len(estimates) + 1)
    relay_has_sent = rounds[:, None] < rounds
    conditional = np.where(relay_has_sent, value, value[-1])
    return np.asarray(np.maximum(-np.diff(conditional, axis=0), 0))


def _refine(receivers: list[Receiver], allowed: Callable[[Outage], FloatArray]) -> Outage:
    """The outage from the `_refined_estimates`."""
    return assemble(_refined_estimates(receivers, allowed))[0]


def _refined_estimates(
    receivers: list[Receiver], allowed: Callable[[Outage], FloatArray]
) -> list[Estimate]:
    """Enlarge the samples that cause most of the error, until it is `allowed` or none can grow."""
    # Each receiver has a plain and a tilted level, and starts without tilted draws.
    levels = np.tile([0, -1], (len(receivers), 1))
    estimates = [receiver.estimate(0, -1) for receiver in receivers]
    while True:
        outage, error_parts = assemble(estimates)
        max_error = allowed(outage)[0]
        is_too_large = outage.error[0] > max_error
        if not is_too_large.any():
            return estimates

        # This is each estimate's largest part of an allowed error, (receivers, rounds).
        excess = error_parts[:, :, is_too_large] / np.maximum(max_error[is_too_large], 1e-300)
        excess = excess.max(axis=2)
        # This is the same for each receiver's plain sample and its tilted one, (receivers, 2).
        by_sample = np.zeros(levels.shape)
        for at in np.flatnonzero(excess.any(axis=1)):
            rare = receivers[at].rare
            own = excess[at, : len(rare)]
            plain_level, tilted_level = levels[at]
            if tilted_level < 0 and _plain_will_do(own, estimates[at], plain_level)[rare].all():
                by_sample[at, 0] = own.max()
            else:
                by_sample[at] = own[~rare].max(initial=0), own[rare].max(initial=0)
        by_sample[levels == LEVELS - 1] = 0

        # Small parts are not worth enlarging when a large one cannot be.
        if by_sample.max() * len(receivers) * len(max_error) < 1:
            return estimates
        is_enlarged = by_sample >= ALSO_ENLARGED_SHARE * by_sample.max()
        levels += is_enlarged
        for at in np.flatnonzero(is_enlarged.any(axis=1)):
            estimates[at] = receivers[at].estimate(*levels[at].tolist())


def _plain_will_do(excess: FloatArray, estimate: Estimate, level: int) -> BoolArray:
    """Whether cheap plain draws will bring errors down that are `excess` times too large.

    A level halves the error where nothing failed, and else takes a third off it.
    """
    per_level = np.where(estimate.value > 0, _SHRINK_WITH_FAILURES, _SHRINK_WITHOUT_FAILURES)
    shrink = per_level ** max(CHEAP_LEVEL - level, 0)
    return np.asarray((excess == 0) | ((excess * shrink < 1) & (level < CHEAP_LEVEL)))
