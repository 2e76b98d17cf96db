"""The protocol's outage on a link whose packets are costly, such as the bit-level one.

Each receiver of `sampling.model.receivers_of` has a `Trial`; a wideband link has one. A pilot first
finds by how many dB the link differs from its `Surrogate`. Then come ever larger batches of
packets, which are shared out among the receivers where they lessen the error most.

The interval rests on one assumption: a link that decodes well near its waterfall does no worse far
above it. An error floor in good fades shows only as far as the packets played can show it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import gammainccinv, ndtri

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.analytics.sampling.bit_level.fades import ADAPTATION_FADES, FadeSource, TiltedFades
from harqopt.analytics.sampling.bit_level.surrogate import MIN_UNCERTAINTY_DB, Played, Surrogate
from harqopt.analytics.sampling.bit_level.trial import CandidateFades, Play, Trial
from harqopt.analytics.sampling.model import receivers_of

# A pilot plays a packet at each of these distances from the surrogate's waterfall.
PILOT_DB = np.r_[np.geomspace(0.1, 8, 12), -np.geomspace(0.1, 8, 12)]
# With a relay, only the receiver that matters most gets those. The others get this shorter pilot.
SHORT_PILOT_DB = np.array([0.4, 0.9, 2, -0.4, -0.9, -2])
# Pilots go on until one moves the surrogate by no more than this.
SETTLED_DB = 0.7
# A surrogate that has not settled after this many pilots is used without being validated.
MAX_PILOTS = 6
# A surrogate must get this share of a pilot right. One that misses the waterfall gets about half.
MIN_AGREEMENT = 0.65
# The first reading has this many packets.
FIRST_PACKETS = 96
# Each later reading has this many times the packets of the one before.
GROWTH = 1.6
# Every receiver gets at least this many packets of a batch.
MIN_PACKETS = 2
# A batch draws this many fades for each packet.
FADES_PER_PACKET = 64
# The total of a batch's fades stays within these bounds.
MIN_FADES, MAX_FADES = 4096, 65_536
# More packets than this would not match the surrogate any better.
MATCHED_PACKETS = 1000
# Intervals take the standard error as this much larger, since it comes from the same few packets.
ERROR_INFLATION = 1.2


@dataclass(frozen=True)
class Reading:
    """An unbiased estimate from `packets` packets, with its standard error `deviation`.

    `up` and `down` are how far one more packet that goes against the surrogate would move it.
    """

    value: float
    deviation: float
    up: float
    down: float
    packets: int

    def interval(self, risk: float) -> tuple[float, float]:
        """A two-sided interval that misses the true value with the probability `risk`.

        Packets that go against the surrogate are few, so each side treats them as a Poisson count
        of (deviation / step)² steps. That count may be 0.

        >>> round(Reading(0.0, 0.0, up=1e-3, down=0.0, packets=1000).interval(0.05)[1], 5)
        0.00369
        """

        def half_width(step: float) -> float:
            deviation = ERROR_INFLATION * self.deviation
            if step <= 1e-4 * deviation:  # So large a count is normal.
                return float(-ndtri(risk / 2) * deviation)
            count = (deviation / step) ** 2
            return float(step * (gammainccinv(count + 1, risk / 2) - count))

        return self.value - half_width(self.down), self.value + half_width(self.up)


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
    transport_format: TransportFormat,
    play: Play,
    weights: FloatArray,
    totals: list[int],
    rng: np.random.Generator,
) -> Iterator[Reading]:
    """Ever better estimates of Σ weights[k] · P(k + 1), one for each of `totals`.

    Args:
        channel: one scenario with one SNR a round.
        modem, transport_format: the model that serves as the surrogate.
        play: the link.
        weights: for each round; none negative, and not all 0.
        totals: ascending numbers of packets, beside the pilot's.
        rng: the source of the fades and of the link's noise.
    """
    receivers = receivers_of(channel, modem, 0, transport_format)
    # At random outages, every round that can matter to the result has a slope other than 0.
    needed = _slopes(rng.random((len(receivers), len(weights))), weights) != 0
    sources = [
        TiltedFades(receiver, rounds[: receiver.path.rounds], rng) if rounds.any() else None
        for receiver, rounds in zip(receivers, needed, strict=True)
    ]
    surrogate = Surrogate(
        partial(modem.undecoded, transport_format=transport_format, combining=channel.combining)
    )
    yield from Experiment(sources, play, weights, rng).readings(surrogate, totals)


class Experiment:
    """The trials of the receivers that the result depends on. The others' `sources` are None.

    Attributes:
        outages: the latest estimates, (receivers, rounds), in the order of `receivers_of`.
        trials: by the receiver's position in that order.
        played: every batch of packets so far, the pilots' included.
    """

    def __init__(
        self,
        sources: Sequence[FadeSource | None],
        play: Play,
        weights: FloatArray,
        rng: np.random.Generator,
    ) -> None:
        self.play, self.weights, self.rng = play, weights, rng
        self.outages = np.zeros((len(sources), len(weights)))
        self.played: list[Played] = []
        self.trials = {at: Trial(source, rng) for at, source in enumerate(sources) if source}

    def readings(self, surrogate: Surrogate, totals: list[int]) -> Iterator[Reading]:
        """Play the pilots, and then give a reading at each of `totals`."""
        surrogate = self.piloted(surrogate)
        for total in totals:
            self.send(surrogate, total)
            if total <= max(MATCHED_PACKETS, totals[0]):
                surrogate = surrogate.matched(self.played)
            yield self.reading(surrogate)

    @property
    def packets(self) -> int:
        """The packets that the estimate rests on. Those of the pilots are not among them."""
        return sum(trial.packets for trial in self.trials.values())

    def piloted(self, surrogate: Surrogate) -> Surrogate:
        """The surrogate, matched to packets on both sides of its waterfall."""
        for _ in range(MAX_PILOTS):
            self._play_pilot(surrogate)
            before, surrogate = surrogate, surrogate.matched(self.played)
            if abs(surrogate.shift_db - before.shift_db) <= SETTLED_DB:
                agreement = surrogate.agreement(self.played[-1])
                return replace(surrogate, validated=agreement >= MIN_AGREEMENT)
        return surrogate

    def _play_pilot(self, surrogate: Surrogate) -> None:
        for at, trial in self.trials.items():
            self.outages[at, : trial.rounds] = trial.source.fit(surrogate)
        slopes = self._trial_slopes()
        fades = self._candidate_fades(surrogate, slopes, ADAPTATION_FADES)

        def play_around_waterfall(at: int, distances_db: FloatArray) -> None:
            picked = self.trials[at].picked(fades[at], len(distances_db))
            drawn, rounds = fades[at].drawn, self._dominant_round(at, slopes[at])
            snr = drawn.snr[:rounds, ..., picked]
            gain = surrogate.gain_to_waterfall(snr) * 10 ** (distances_db / 10)
            on_link = np.concatenate(list(drawn.on_link(picked)), axis=-1)[:rounds]
            self.played.append(Played(snr * gain, self.play(on_link * gain, self.rng) == rounds))

        # The receiver with the most variance comes last, since its pilot validates the surrogate.
        main = max(fades, key=lambda at: fades[at].deviation)
        for at in fades:
            if at != main:
                play_around_waterfall(at, SHORT_PILOT_DB)
        play_around_waterfall(main, PILOT_DB)

    def send(self, surrogate: Surrogate, total: int) -> None:
        """Play one batch, which takes the packets so far to about `total`.

        A receiver's share of it goes as the deviation of its packets' terms, plus the term of a
        loss that the surrogate does not foresee.
        """
        packets, slopes = max(total - self.packets, 1), self._trial_slopes()
        count = int(np.clip(FADES_PER_PACKET * packets, MIN_FADES, MAX_FADES))
        fades = self._candidate_fades(surrogate, slopes, count)
        needs = np.array(
            [
                own.deviation + min(own.mismatch_terms[0], own.worst_case * total) + 1e-300
                for own in fades.values()
            ]
        )
        for (at, trial), share in zip(self.trials.items(), needs / needs.sum(), strict=True):
            own_packets = max(round(share * packets), MIN_PACKETS)
            rounds = self._dominant_round(at, slopes[at])
            self.played.append(trial.send(self.play, fades[at], own_packets, rounds))
            self.outages[at, : trial.rounds] = trial.outage()

    def reading(self, surrogate: Surrogate) -> Reading:
        """The estimate from all batches so far. The receivers' errors are independent."""
        parts = [self.trials[at].uncertainty(slope) for at, slope in self._trial_slopes().items()]
        deviation = float(np.sqrt(np.sum([part.variance for part in parts])))
        # A surrogate that has missed by much can hide larger mismatches than have been seen.
        up = max(part.up for part in parts) * surrogate.uncertainty_db / MIN_UNCERTAINTY_DB
        down = max(part.down for part in parts) * surrogate.uncertainty_db / MIN_UNCERTAINTY_DB
        value = float(self.weights @ _protocol_outage(self.outages))
        return Reading(value, deviation, up, down, self.packets)

    def _trial_slopes(self) -> dict[int, FloatArray]:
        """For each trial, how the result moves with its outage after each round."""
        slopes = _slopes(self.outages.clip(0, 1), self.weights)
        return {at: slopes[at, : trial.rounds] for at, trial in self.trials.items()}

    def _candidate_fades(
        self, surrogate: Surrogate, slopes: dict[int, FloatArray], count: int
    ) -> dict[int, CandidateFades]:
        return {
            at: trial.candidate_fades(surrogate, slopes[at], count)
            for at, trial in self.trials.items()
        }

    def _dominant_round(self, at: int, slope: FloatArray) -> int:
        """A receiver's round, from 1, that adds most to the result. Of equals it is the last."""
        parts = np.abs(slope * self.outages[at, : len(slope)])
        return len(slope) - int(parts[::-1].argmax())


def _protocol_outage(outages: FloatArray) -> FloatArray:
    """P(K) as `sampling.model` defines it, from the outages (receivers, rounds)."""
    if len(outages) == 1:
        return np.asarray(outages[0])
    relayed, direct = outages[:-2], outages[-2]
    relay_outage = np.r_[1, outages[-1, :-1]]
    return np.asarray(relay_outage * direct - np.diff(relay_outage) @ np.triu(relayed, 1))


def _slopes(outages: FloatArray, weights: FloatArray) -> FloatArray:
    """The slope of Σ weights[k] · P(k + 1) along each of `outages`, in their shape.

    The sum is linear in each receiver's outages, so a difference of two values is exact.
    """
    slopes = np.zeros_like(outages)
    for receiver, after_round in np.ndindex(outages.shape):
        with_zero, with_one = outages.copy(), outages.copy()
        with_zero[receiver] = 0
        with_one[receiver] = np.arange(outages.shape[1]) == after_round
        change = _protocol_outage(with_one) - _protocol_outage(with_zero)
        slopes[receiver, after_round] = weights @ change
    return slopes
