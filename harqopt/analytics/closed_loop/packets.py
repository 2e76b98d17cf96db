"""The packets of an episode: where they lie among the samples of a channel, and their draws."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt.analytics.harq import Harq

# Whole numbers of any width. Arrays over the packets of a long episode are kept narrow.
Integers: TypeAlias = NDArray[np.integer[Any]]

# The `failed_rounds` of a candidate under which the packets were not decoded.
UNKNOWN = 255
# A trace's packets keep their SNRs if those are at most this many. More are looked up when they are
# needed, which takes longer but no memory.
_MAX_KEPT_SNRS = 2**22
# They are looked up for this many packets at a time, which fit in the cache.
_PIECE_PACKETS = 2**15
# This cap keeps every SNR finite and above zero, far beyond where it affects a packet's decoding.
_MAX_DB = 300.0


def to_power(snr_db: FloatArray) -> FloatArray:
    """The linear SNRs, in a new array."""
    power = snr_db.clip(-_MAX_DB, _MAX_DB)
    power *= math.log(10) / 10
    np.exp(power, out=power)
    return power


@dataclass(frozen=True, eq=False)
class SampledSnrs:
    """This stands for the array `Packets.snr` of a long trace, and computes the parts asked for.

    It takes a round or a slice of rounds, and then a slice of packets. The attributes are those of
    `place_packets` and `Packets`.
    """

    time_s: FloatArray
    snr_db: FloatArray
    start: Integers
    rounds: int
    rtt_s: float
    slack_s: float

    def __len__(self) -> int:
        return self.rounds

    def __getitem__(self, key: int | tuple[int | slice, slice]) -> FloatArray:
        rounds, packets = key if isinstance(key, tuple) else (key, slice(None))
        start = np.ascontiguousarray(self.start[packets])
        delays_s = np.arange(self.rounds)[rounds] * self.rtt_s
        snr = np.empty((*delays_s.shape, len(start)))
        for first in range(0, len(start), _PIECE_PACKETS):
            piece = slice(first, first + _PIECE_PACKETS)
            samples = [
                _samples_after(self.time_s, start[piece], delay_s, self.slack_s)
                for delay_s in np.atleast_1d(delays_s)
            ]
            self._fill(np.atleast_2d(snr)[:, piece], samples)
        return snr

    def _fill(self, snr: FloatArray, samples_by_round: list[IntArray]) -> None:
        """Write the power of each round's ascending samples into its row of `snr`."""
        first = min(samples[0] for samples in samples_by_round)
        stop = max(samples[-1] for samples in samples_by_round) + 1
        if stop - first < snr.size:
            # The rounds of neighbouring packets share their samples, so each is converted once.
            power = to_power(self.snr_db[first:stop])
            for row, samples in zip(snr, samples_by_round, strict=True):
                row[:] = power[samples - first]
        else:
            for row, samples in zip(snr, samples_by_round, strict=True):
                row[:] = to_power(self.snr_db[samples])


@dataclass(frozen=True, eq=False)
class Packets:
    """Arrays over the packets, in order of time. Every rule gets the same, draws included.

    Attributes:
        start: the sample of the first round.
        report: the latest of the episode's reports that is known at the start.
        snr: (rounds, packets), the channel's linear SNR in each round. On a wideband link it holds
            only the first round's average SINR, and `failed_rounds` is always known.
        decode_draw: uniform from 0 to 1. A packet is decoded after the first round at which the
            modem's probability of no decoding is no higher than this.
        lost_nack_round: the first round, counted from 1, whose NACK would be taken for an ACK;
            rounds + 1 if there is none.
        failed_rounds: (packets, candidates), how many rounds fail if all are sent, or `UNKNOWN` for
            a candidate that was left out. It is None until `failed_rounds.decoded` fills it in.
    """

    start: Integers
    report: Integers
    snr: FloatArray | SampledSnrs
    decode_draw: FloatArray
    lost_nack_round: Integers
    failed_rounds: Integers | None = None

    @classmethod
    def drawn(cls, placement: "Placement", harq: Harq, rng: np.random.Generator) -> Self:
        """Add the draws to placed packets. Reordering the draws would change a seed's results."""
        count, rounds = len(placement.start), len(placement.snr)
        snr = placement.snr[:, :] if rounds * count <= _MAX_KEPT_SNRS else placement.snr
        decode_draw = rng.random(count)
        lost_nack_round = harq.draw_lost_nack_round(rounds, count, rng).astype(np.uint8)
        return cls(placement.start, placement.report, snr, decode_draw, lost_nack_round)

    def __len__(self) -> int:
        return len(self.start)

    def every(self, stride: int) -> "Packets":
        """One packet in `stride`, from the first on, in contiguous arrays."""
        return self.part(slice(None, None, stride))

    def part(self, chosen: slice) -> "Packets":
        """A copy of some packets, in contiguous arrays."""
        failed_rounds, snr = self.failed_rounds, self.snr[:, chosen]
        return Packets(
            start=self.start[chosen].copy(),
            report=self.report[chosen].copy(),
            snr=snr if isinstance(self.snr, SampledSnrs) else snr.copy(),
            decode_draw=self.decode_draw[chosen].copy(),
            lost_nack_round=self.lost_nack_round[chosen].copy(),
            failed_rounds=None if failed_rounds is None else failed_rounds[chosen].copy(),
        )


class Placement(NamedTuple):
    """Packets without their draws, and how well the samples suit their timing.

    Attributes:
        start: as in `Packets`.
        report: as in `Packets`.
        snr: as in `Packets`.
        shared_rounds: the number of later rounds that have the sample of the round before.
        summed_miss_s: the time between a later round and its sample, summed over those rounds.
        summed_age_s: the age of the report, summed over the packets.
    """

    start: Integers
    report: Integers
    snr: SampledSnrs
    shared_rounds: int
    summed_miss_s: float
    summed_age_s: float


def place_packets(
    time_s: FloatArray,
    snr_db: FloatArray,
    stretch_bounds: IntArray,
    rounds: int,
    rtt_s: float,
    age_s: float,
    slack_s: float,
) -> Placement:
    """Start a packet at each sample whose stretch holds its report and all its rounds.

    The report is the last sample that is at least `age_s` old. Round k is due k·`rtt_s` after the
    start and takes the SNR of the nearest sample, or of the later one in a tie. Times that
    differ by no more than `slack_s` count as equal.
    """
    start, report = np.empty((2, len(time_s)), np.int32)
    count, shared_rounds, summed_miss_s, summed_age_s = _place(
        time_s, stretch_bounds, rounds, rtt_s, age_s, slack_s, start, report
    )
    snr = SampledSnrs(time_s, snr_db, start[:count], rounds, rtt_s, slack_s)
    return Placement(start[:count], report[:count], snr, shared_rounds, summed_miss_s, summed_age_s)


@compiled(inline=True)
def _nearest(time_s: FloatArray, earliest: int, due_s: float, slack_s: float) -> int:
    """The sample nearest to `due_s`, from `earliest` on. None beyond a gap is ever the nearest."""
    nearest = earliest
    while (
        nearest + 1 < len(time_s)
        and time_s[nearest + 1] - due_s < due_s - time_s[nearest] + slack_s
    ):
        nearest += 1
    return nearest


@compiled
def _samples_after(time_s: FloatArray, start: Integers, delay_s: float, slack_s: float) -> IntArray:
    """The sample of each packet's round that is due `delay_s` after its `start`."""
    samples = start.astype(np.int64)
    if delay_s:
        nearest = 0
        for packet, first in enumerate(samples):
            nearest = _nearest(time_s, max(nearest, first), time_s[first] + delay_s, slack_s)
            samples[packet] = nearest
    return samples


@compiled
def _place(
    time_s: FloatArray,
    stretch_bounds: IntArray,
    rounds: int,
    rtt_s: float,
    age_s: float,
    slack_s: float,
    start: Integers,
    report: Integers,
) -> tuple[int, int, float, float]:
    """Fill in `start` and `report`. Return the number of packets and `Placement`'s sums."""
    count = shared_rounds = 0
    summed_miss_s = summed_age_s = 0.0
    # Each round's sample only moves forward, so its search goes on from that of the last packet.
    last_nearest = np.zeros(rounds, np.int64)
    for stretch in range(len(stretch_bounds) - 1):
        first, last = stretch_bounds[stretch], stretch_bounds[stretch + 1] - 1
        reported = first - 1
        last_nearest[:] = first
        for sample in range(first, last + 1):
            now_s = time_s[sample]
            if now_s + (rounds - 1) * rtt_s > time_s[last] + slack_s:
                break
            while reported < sample and time_s[reported + 1] <= now_s - age_s + slack_s:
                reported += 1
            if reported < first:
                continue
            start[count] = sample
            report[count] = reported
            summed_age_s += now_s - time_s[reported]

            previous = sample
            for k in range(1, rounds):
                due_s = now_s + k * rtt_s
                nearest = _nearest(time_s, max(last_nearest[k], sample), due_s, slack_s)
                if nearest == previous:
                    shared_rounds += 1
                summed_miss_s += abs(time_s[nearest] - due_s)
                last_nearest[k] = nearest
                previous = nearest
            count += 1
    return count, shared_rounds, summed_miss_s, summed_age_s
