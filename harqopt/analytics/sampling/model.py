"""The sampler behind the seam: any modem, on links of any fading law.

The links are independent, so the protocol's outage is put together from receivers that are sampled
apart. With q_r the relay's outage after r rounds, and c_r the destination's given r rounds from
the source and the rest from the relay,

    P(K) = q_{K-1} c_K + Σ_{r<K} (q_{r-1} - q_r) c_r.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.analytics.channel import Channel, Link
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.analytics.model import Accuracy, Mcs, Modem, TransportFormat
from harqopt.analytics.sampling.mixture import MIN_WANTED
from harqopt.analytics.sampling.path import Leg, path_of
from harqopt.analytics.sampling.receiver import LEVELS, Estimate, Receiver, receiver_of

# Under the ideal code, sampling is the only error. A real modem's model errs by more, and a looser
# promise takes a quarter of the draws.
IDEAL_PROMISE = AccuracySpec(
    0.05, 5e-11, at_limit=0.04, per_distance=0.5, undecided=0.12, for_ltat=0.004
)
MODEM_PROMISE = AccuracySpec(
    0.10, 1e-10, at_limit=0.08, per_distance=0.5, undecided=0.25, for_ltat=0.006
)
# The share of the promise that is aimed at.
AIM = 0.8
# The LTAT is resolved as if at least this share of the packets arrived.
MIN_DELIVERED = 0.1
# Samples that cause this share of the largest part of an error are enlarged along with it.
ALSO_TO_BLAME = 0.6
# Plain draws up to this level cost less than finding tilts does.
CHEAP_LEVEL = 4


@dataclass(frozen=True)
class SampledModel:
    """An `OutageModel`. It samples each row until its error is small enough."""

    modem: Modem
    promise: AccuracySpec
    sampled: bool = True

    def outage(self, channel: Channel, mcs: Mcs, accuracy: Accuracy) -> Outage:
        found = Outage(*np.empty((4, len(channel), channel.rounds)))
        for row, receivers in enumerate(self._receivers(channel, mcs)):
            found.put(np.array([row]), _refine(receivers, partial(self._allowed, accuracy, row)))
        if accuracy.negligible is not None:
            # So far down the sampler makes no effort, and its digits would mean nothing.
            noise = (found.probability > 0) & (found.probability < MIN_WANTED)
            found.probability[noise], found.error[noise] = 0, found.error[noise] + MIN_WANTED
        return found

    def conditional_outage(
        self, channel: Channel, mcs: Mcs, accuracy: Accuracy
    ) -> tuple[FloatArray, FloatArray]:
        allowed = partial(self._allowed, Accuracy(accuracy.negligible), 0)
        found = [
            [_refine([one], allowed).arrays[:2] for one in receivers[: channel.rounds]]
            for receivers in self._receivers(channel, mcs)
        ]
        value, error = np.array(found)[..., 0, -1].transpose(2, 0, 1)
        return value, error

    def least_outage(self, channel: Channel, mcs: Mcs) -> FloatArray:
        """The first plain draws, less their error."""
        rough = self.outage(channel, mcs, Accuracy(None))
        return np.maximum(rough.probability - rough.error, 0)

    def scanner(self, channel: Channel, gap_db: FloatArray) -> None:
        return None

    def _allowed(self, accuracy: Accuracy, row: int, outage: Outage) -> FloatArray:
        promise, probability = self.promise, outage.probability
        allowed = np.full_like(probability, np.inf)
        if accuracy.negligible is not None:
            least = max(promise.absolute, promise.relative * accuracy.negligible)
            allowed = AIM * np.maximum(promise.relative * probability, least)
            np.minimum(allowed, promise.for_ltat, out=allowed)
            delivered = max(1 - probability[0, -1], MIN_DELIVERED)
            allowed[0, -1] = min(allowed[0, -1], 1.5 * promise.for_ltat * delivered)
        if accuracy.tolerance:
            allowed = np.minimum(allowed, accuracy.tolerance(np.array([row]), outage))
        return allowed

    def _receivers(self, channel: Channel, mcs: Mcs) -> list[list[Receiver]]:
        channel = channel.weakened(mcs.gap_db)
        return [receivers_of(channel, self.modem, *pair) for pair in enumerate(mcs.schemes())]


def receivers_of(
    channel: Channel, modem: Modem, row: int, scheme: TransportFormat
) -> list[Receiver]:
    """Those of c_1 ... c_M and then the relay; without a relay, that of c_M alone."""
    rounds = channel.rounds

    def receiver(stream: int, *heard: tuple[Link, int, int]) -> Receiver:
        legs = tuple(Leg(link.law(row), start, stop) for link, start, stop in heard)
        snr = tuple(s for link, start, stop in heard for s in link.snr[row, start:stop].tolist())
        path = path_of(legs, stream)
        return receiver_of(path, snr, modem, scheme, channel.combining, legs[-1].start)

    direct = receiver(0, (channel.sd, 0, rounds))
    if channel.sr is None or channel.rd is None or rounds == 1:
        return [direct]
    helped = [
        receiver(1 + r, (channel.sd, 0, r), (channel.rd, r, rounds)) for r in range(1, rounds)
    ]
    return [*helped, direct, receiver(1, (channel.sr, 0, rounds - 1))]


def assemble(estimates: list[Estimate]) -> tuple[Outage, FloatArray]:
    """The outage (1, rounds), and the part (receiver, its round, K) that each has in its error."""
    rounds = len(estimates[0].value)
    value, error = np.zeros((2, len(estimates), rounds))
    for at, estimate in enumerate(estimates):
        value[at, : len(estimate.value)], error[at, : len(estimate.value)] = estimate
    # True values lie in [0, 1] and fall with the round, so this moves none away from them.
    value = np.minimum(value, 1)
    if len(estimates) == 1:
        probability = np.minimum.accumulate(value, axis=1)
        return Outage(probability, error, probability, np.ones_like(probability)), error[
            :, :, None
        ] * np.eye(rounds)

    deaf = np.minimum.accumulate(np.r_[1, value[-1, :-1]])
    deaf_error = np.r_[0, error[-1, :-1]]
    handed_over = np.arange(1, rounds + 1)[:, None] < np.arange(1, rounds + 1)
    given = np.where(handed_over, value[:-1], value[-2])  # c_r after K rounds, (r, K)
    weight = handed_over * -np.diff(deaf, append=0)[:, None]
    weight[-1] = deaf
    parts = np.zeros((len(estimates), rounds, rounds))
    parts[:-1] = (weight * error[:-1])[:, :, None] * np.eye(rounds)
    doubt = np.where(handed_over, error[:-1], error[-2])
    change = np.abs(np.diff(given, axis=0)) + doubt[1:] + doubt[:-1]
    parts[-1, :-1] = deaf_error[1:, None] * change * handed_over[:-1]
    total = np.sqrt((parts.sum(axis=1) ** 2).sum(axis=0))
    probability = np.minimum.accumulate((weight * given).sum(axis=0))
    direct, relay = np.minimum.accumulate(value[-2]), np.r_[deaf[1:], deaf[-1]]
    return Outage(probability[None], total[None], direct[None], relay[None]), parts


def _refine(receivers: list[Receiver], allowed: Callable[[Outage], FloatArray]) -> Outage:
    """Enlarge the samples that are to blame, until the error is allowed or they are the largest."""
    levels = np.tile([0, -1], (len(receivers), 1))
    estimates = [receiver.estimate(0, -1) for receiver in receivers]
    while True:
        outage, parts = assemble(estimates)
        most = allowed(outage)[0]
        if not (over := outage.error[0] > most).any():
            return outage
        shares = (parts[:, :, over] / np.maximum(most[over], 1e-300)).max(axis=2)
        blame = np.zeros(levels.shape)
        for at in np.flatnonzero(shares.any(axis=1)):
            rare = receivers[at].rare
            own = shares[at, : len(rare)]
            if levels[at, 1] < 0 and _plain_will_do(own, estimates[at], levels[at, 0])[rare].all():
                blame[at, 0] = own.max()
            else:
                blame[at] = own[~rare].max(initial=0), own[rare].max(initial=0)
        blame[levels == LEVELS - 1] = 0
        # Small parts are not worth enlarging when a large one cannot be.
        if blame.max() * len(receivers) * len(most) < 1:
            return outage
        enlarged = blame >= ALSO_TO_BLAME * blame.max()
        levels += enlarged
        for at in np.flatnonzero(enlarged.any(axis=1)):
            estimates[at] = receivers[at].estimate(*levels[at].tolist())


def _plain_will_do(excess: FloatArray, estimate: Estimate, level: int) -> BoolArray:
    """Whether cheap plain draws will bring errors down that are `excess` times too large.

    A level halves the error where nothing failed, and else takes a third off it.
    """
    shrink = np.where(estimate.value > 0, 0.68, 0.5) ** max(CHEAP_LEVEL - level, 0)
    return np.asarray((excess == 0) | ((excess * shrink < 1) & (level < CHEAP_LEVEL)))
