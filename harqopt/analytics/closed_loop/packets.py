"""The packets of an episode: where they lie among the samples of a channel, and their draws."""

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


@dataclass(frozen=True, eq=False)
class Packets:
    """Arrays over the packets, in order of time. Every rule gets the same, draws included.

    Attributes:
        start: the sample of the first round.
        report: the latest of the episode's reports that is known at the start.
        snr: (rounds, packets), the channel's linear SNR in each round. Unused columns may follow,
            since cutting them off would take a copy. On a wideband link it holds only the first
            round's average SINR, and `failed_rounds` is always known.
        decode_draw: uniform from 0 to 1. A packet is decoded after the first round at which the
            modem's probability of no decoding is no higher than this.
        lost_nack_round: the first round, counted from 1, whose NACK would be taken for an ACK;
            rounds + 1 if there is none.
        failed_rounds: (packets, candidates), how many rounds fail if all are sent, or `UNKNOWN` for
            a candidate that was left out. It is None until `failed_rounds.decoded` fills it in.
    """

    start: IntArray
    report: IntArray
    snr: FloatArray
    decode_draw: FloatArray
    lost_nack_round: Integers
    failed_rounds: Integers | None = None

    @classmethod
    def drawn(cls, placement: "Placement", harq: Harq, rng: np.random.Generator) -> Self:
        """Add the draws to placed packets. Reordering the draws would change a seed's results."""
        count, rounds = len(placement.start), len(placement.snr)
        decode_draw = rng.random(count)
        lost_nack_round = harq.draw_lost_nack_round(rounds, count, rng).astype(np.uint8)
        return cls(placement.start, placement.report, placement.snr, decode_draw, lost_nack_round)

    def __len__(self) -> int:
        return len(self.start)

    def every(self, stride: int) -> "Packets":
        """One packet in `stride`, from the first on, in contiguous arrays."""
        failed_rounds = self.failed_rounds
        return Packets(
            start=self.start[::stride].copy(),
            report=self.report[::stride].copy(),
            snr=self.snr[:, ::stride].copy(),
            decode_draw=self.decode_draw[::stride].copy(),
            lost_nack_round=self.lost_nack_round[::stride].copy(),
            failed_rounds=None if failed_rounds is None else failed_rounds[::stride].copy(),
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

    start: IntArray
    report: IntArray
    snr: FloatArray
    shared_rounds: int
    summed_miss_s: float
    summed_age_s: float


def place_packets(
    time_s: FloatArray,
    power: FloatArray,
    stretch_bounds: IntArray,
    rounds: int,
    rtt_s: float,
    age_s: float,
    slack_s: float,
) -> Placement:
    """Start a packet at each sample whose stretch holds its report and all its rounds.

    The report is the last sample that is at least `age_s` old. Round k is due k·`rtt_s` after the
    start and takes the `power` of the nearest sample, or of the later one in a tie. Times that
    differ by no more than `slack_s` count as equal.
    """
    start, report = np.empty((2, len(time_s)), np.int64)
    snr = np.empty((rounds, len(time_s)))
    count, shared_rounds, summed_miss_s, summed_age_s = _place(
        time_s, power, stretch_bounds, rtt_s, age_s, slack_s, start, report, snr
    )
    return Placement(start[:count], report[:count], snr, shared_rounds, summed_miss_s, summed_age_s)


@compiled
def _place(
    time_s: FloatArray,
    power: FloatArray,
    stretch_bounds: IntArray,
    rtt_s: float,
    age_s: float,
    slack_s: float,
    start: IntArray,
    report: IntArray,
    snr: FloatArray,
) -> tuple[int, int, float, float]:
    """Fill in `start`, `report` and `snr`. Return the number of packets and `Placement`'s sums."""
    rounds = len(snr)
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
            snr[0, count] = power[sample]
            summed_age_s += now_s - time_s[reported]

            previous = sample
            for k in range(1, rounds):
                due_s = now_s + k * rtt_s
                nearest = last_nearest[k]
                while (
                    nearest < last
                    and time_s[nearest + 1] - due_s < due_s - time_s[nearest] + slack_s
                ):
                    nearest += 1
                snr[k, count] = power[nearest]
                if nearest == previous:
                    shared_rounds += 1
                summed_miss_s += abs(time_s[nearest] - due_s)
                last_nearest[k] = nearest
                previous = nearest
            count += 1
    return count, shared_rounds, summed_miss_s, summed_age_s
