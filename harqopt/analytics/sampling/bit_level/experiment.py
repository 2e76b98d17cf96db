"""The protocol's outage on a link whose packets are costly, such as the bit-level one.

Each receiver of `model.receivers_of` has a `Trial`. A pilot first finds by how many dB the link
differs from its guide. Then come ever larger batches, shared out where they lessen the error most.

The interval rests on one assumption: a link that decodes well near its waterfall does no worse far
above it. An error floor in good fades shows only as far as the packets played can show it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import gammainccinv, ndtri

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.analytics.sampling.bit_level.surrogate import BLUR_DB, Played, Surrogate
from harqopt.analytics.sampling.bit_level.trial import LEARNING_FADES, CandidateFades, Play, Trial
from harqopt.analytics.sampling.model import receivers_of
from harqopt.analytics.sampling.receiver import Receiver

# A pilot plays a packet at each of these distances from the guide's waterfall.
PILOT_DB = np.r_[np.geomspace(0.1, 8, 12), -np.geomspace(0.1, 8, 12)]
# With a relay that is for the receiver that matters most. The guide may err otherwise for the rest.
SHORT_PILOT_DB = np.array([0.4, 0.9, 2, -0.4, -0.9, -2])
# Pilots go on, up to so many, while they move the guide by more than this.
MAX_PILOTS, SETTLED_DB = 6, 0.7
# A guide that is blind to the waterfall gets about half of a pilot right, or less.
MIN_AGREEMENT = 0.65
# The packets of the first reading, and the factor from each reading to the next.
FIRST_PACKETS, GROWTH = 96, 1.6
# Every receiver gets at least so many packets of a batch.
MIN_PACKETS = 2
# The fades of a batch: so many for each packet, within these bounds.
FADES_PER_PACKET, FADES = 64, (4096, 65_536)
# More packets than this would not match the guide any better.
MATCHED_PACKETS = 1000
# Intervals take the standard error as this much larger, since it comes from the same few packets.
CAUTION = 1.2


@dataclass(frozen=True)
class Reading:
    """An unbiased estimate from `packets` packets, with its standard error.

    `up` and `down` are how far one more packet that goes against the guide would move it.
    """

    value: float
    deviation: float
    up: float
    down: float
    packets: int

    def interval(self, risk: float) -> tuple[float, float]:
        """Two-sided. Each side treats the surprises as a Poisson count, which may have been 0.

        >>> round(Reading(0.0, 0.0, up=1e-3, down=0.0, packets=1000).interval(0.05)[1], 5)
        0.00369
        """

        def reach(step: float) -> float:
            deviation = CAUTION * self.deviation
            if step <= 1e-4 * deviation:
                return float(-ndtri(risk / 2) * deviation)
            count = (deviation / step) ** 2
            return float(step * (gammainccinv(count + 1, risk / 2) - count))

        return self.value - reach(self.down), self.value + reach(self.up)


def totals_up_to(packets: int) -> list[int]:
    """The packets that have been played at each reading.

    >>> totals_up_to(300)
    [96, 154, 246, 300]
    """
    count = int(np.ceil(np.log(max(packets / FIRST_PACKETS, 1)) / np.log(GROWTH)))
    return sorted({*(round(FIRST_PACKETS * GROWTH**step) for step in range(count)), packets})


def readings(
    channel: Channel,
    modem: Modem,
    scheme: TransportFormat,
    play: Play,
    weights: FloatArray,
    totals: list[int],
    rng: np.random.Generator,
) -> Iterator[Reading]:
    """Ever better estimates of Σ weights[k] · P(k + 1), one for each of `totals`.

    Args:
        channel: one scenario.
        modem, scheme: the guide.
        play: the link.
        weights: for each round; none negative, and not all 0.
        totals: ascending numbers of packets, beside the pilot's.
        rng: the source of the fades and of the link's noise.
    """
    experiment = _Experiment(receivers_of(channel, modem, 0, scheme), play, weights, rng)
    guide = Surrogate(partial(modem.undecoded, scheme=scheme, combining=channel.combining))
    guide = experiment.piloted(guide)
    for total in totals:
        experiment.send(guide, total)
        if total <= max(MATCHED_PACKETS, totals[0]):
            guide = guide.matched(experiment.played)
        yield experiment.reading(guide)


class _Experiment:
    """The trials of the receivers that matter, by their place in `receivers_of`."""

    def __init__(
        self, receivers: list[Receiver], play: Play, weights: FloatArray, rng: np.random.Generator
    ) -> None:
        self.play, self.weights, self.rng = play, weights, rng
        self.outages = np.zeros((len(receivers), len(weights)))
        # At values of no special kind, whatever can matter has a slope.
        asked = _slopes(rng.random(self.outages.shape), weights) != 0
        self.trials = {
            at: Trial(receiver, asked[at, : receiver.path.rounds], rng)
            for at, receiver in enumerate(receivers)
            if asked[at].any()
        }
        self.played: list[Played] = []

    @property
    def packets(self) -> int:
        return sum(trial.packets for trial in self.trials.values())

    def piloted(self, guide: Surrogate) -> Surrogate:
        """The guide, matched to packets on both sides of its waterfall."""
        for _ in range(MAX_PILOTS):
            for at, trial in self.trials.items():
                self.outages[at, : trial.rounds] = trial.aim(guide)
            worths = self._worths()
            offers = self._offers(guide, worths, LEARNING_FADES)
            chief = max(offers, key=lambda at: offers[at].spread)
            for at in sorted(offers, key=chief.__eq__):
                apart_db = PILOT_DB if at == chief else SHORT_PILOT_DB
                picked = self.trials[at].picked(offers[at], len(apart_db))
                snr = offers[at].snr[: self._telling(at, worths[at]), picked]
                snr = guide.at_waterfall(snr) * 10 ** (apart_db / 10)
                self.played.append(Played(snr, self.play(snr, self.rng) == len(snr)))
            before, guide = guide, guide.matched(self.played)
            if abs(guide.shift_db - before.shift_db) <= SETTLED_DB:
                return replace(guide, trusted=guide.agreement(self.played[-1]) >= MIN_AGREEMENT)
        return guide

    def send(self, guide: Surrogate, total: int) -> None:
        """Play packets up to about `total`."""
        packets, worths = max(total - self.packets, 1), self._worths()
        offers = self._offers(guide, worths, int(np.clip(FADES_PER_PACKET * packets, *FADES)))
        needs = [one.spread + min(one.surprise[0], one.most * total) for one in offers.values()]
        shares = np.add(needs, 1e-300) / np.add(needs, 1e-300).sum()
        for (at, trial), share in zip(self.trials.items(), shares, strict=True):
            own, telling = max(round(share * packets), MIN_PACKETS), self._telling(at, worths[at])
            self.played.append(trial.send(self.play, offers[at], own, telling))
            self.outages[at, : trial.rounds] = trial.outage()

    def reading(self, guide: Surrogate) -> Reading:
        doubts = [self.trials[at].doubt(worth) for at, worth in self._worths().items()]
        variance, *steps = np.transpose(doubts)
        # A guide that has missed by much hides larger surprises than have been seen.
        up, down = (np.max(steps, axis=1) * guide.blur_db / BLUR_DB[0]).tolist()
        value = float(self.weights @ _protocol(self.outages))
        return Reading(value, float(np.sqrt(variance.sum())), up, down, self.packets)

    def _worths(self) -> dict[int, FloatArray]:
        slopes = _slopes(self.outages.clip(0, 1), self.weights)
        return {at: slopes[at, : trial.rounds] for at, trial in self.trials.items()}

    def _offers(
        self, guide: Surrogate, worths: dict[int, FloatArray], fades: int
    ) -> dict[int, CandidateFades]:
        return {at: trial.offer(guide, worths[at], fades) for at, trial in self.trials.items()}

    def _telling(self, at: int, worth: FloatArray) -> int:
        """The round of a receiver that adds most to the result; the last of equals."""
        return len(worth) - int(np.abs(worth * self.outages[at, : len(worth)])[::-1].argmax())


def _protocol(outages: FloatArray) -> FloatArray:
    """P(K), from the outage (receiver, round) of each of `receivers_of`."""
    if len(outages) == 1:
        return np.asarray(outages[0])
    helped, direct, deaf = outages[:-2], outages[-2], np.r_[1, outages[-1, :-1]]
    return np.asarray(deaf * direct - np.diff(deaf) @ np.triu(helped, 1))


def _slopes(outages: FloatArray, weights: FloatArray) -> FloatArray:
    """How the result moves with each of `outages`. It is linear in each receiver's."""
    slopes = np.zeros_like(outages)
    for at, after in np.ndindex(outages.shape):
        none, one = outages.copy(), outages.copy()
        none[at], one[at] = 0, np.arange(outages.shape[1]) == after
        slopes[at, after] = weights @ (_protocol(one) - _protocol(none))
    return slopes
