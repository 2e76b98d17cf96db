"""The outage of a wideband link, from packets that meet an SINR on every subcarrier.

A modem screens many channels at a few points of the band. An `Experiment` then plays some of them
in full, and corrects the modem's estimate by what happened to those.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Combining
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.analytics.modems.nr.modem import NrModem, transport_of
from harqopt.analytics.nr_link import play
from harqopt.analytics.sampling.bit_level.experiment import Experiment, Reading, totals_up_to
from harqopt.analytics.sampling.bit_level.surrogate import Snrs, Surrogate
from harqopt.analytics.sampling.bit_level.taps.channels import Channels
from harqopt.analytics.sampling.bit_level.taps.splitting import SplitChannels

# No outage is followed further down than this. Each decade takes two more levels of splitting.
LEAST_OUTAGE = 1e-12
# `outage_on_the_link` weighs an earlier round's relative error by this, and the last round's by 1.
EARLIER_ROUND_WEIGHT = 0.3


@dataclass(frozen=True, eq=False)
class WidebandCase:
    """One scheme on one channel. `snr` is the linear mean SNR of each round, less any gap."""

    law: Tdl
    snr: FloatArray
    transport_format: TransportFormat
    combining: Combining = Combining.IR

    def undecoded(self, modem: Modem, sinr: Snrs) -> FloatArray:
        """A modem's probability (rounds, packets) of no decoding yet."""
        singles = np.ascontiguousarray(sinr, dtype=np.float32)
        return modem.undecoded_over_band(singles, self.transport_format, self.combining)

    def played_by(self, modem: Modem, sinr: Snrs, rng: np.random.Generator) -> IntArray:
        """The rounds that each packet fails, if a modem's probabilities decide."""
        return np.asarray((self.undecoded(modem, sinr) > rng.random(sinr.shape[-1])).sum(axis=0))

    def played_on_the_link(self, sinr: Snrs, rng: np.random.Generator) -> IntArray:
        """The rounds that each packet fails on the bit-level link."""
        chase = self.combining is Combining.CHASE
        return play(transport_of(self.transport_format), sinr, rng, chase=chase)


class MeasuredOutage(NamedTuple):
    """The outage after each round and its standard error, from `packets` on the link."""

    outage: FloatArray
    error: FloatArray
    packets: int


def wideband_readings(
    case: WidebandCase,
    stand_in: Modem | None,
    weights: FloatArray,
    negligible: float,
    totals: list[int],
    rng: np.random.Generator,
) -> Iterator[Reading]:
    """As `experiment.readings`, on the bit-level link or under the modem `stand_in`.

    A value below `negligible` is bounded, and not measured closely.
    """
    rounds = int(np.flatnonzero(weights)[-1]) + 1
    channels = Channels(replace(case.law, rounds=rounds), case.transport_format.layers)
    negligible = max(negligible, LEAST_OUTAGE)
    source = SplitChannels(channels, case.snr[:rounds], weights[:rounds], negligible, rng)
    surrogate = Surrogate(partial(case.undecoded, stand_in or NrModem()))
    link = partial(case.played_by, stand_in) if stand_in else case.played_on_the_link
    return Experiment([source], link, weights, rng).readings(surrogate, totals)


def outage_on_the_link(
    case: WidebandCase,
    rng: np.random.Generator,
    *,
    relative_error: float = 0.1,
    max_packets: int = 2000,
) -> MeasuredOutage:
    """Measure the outage after each round on the bit-level link.

    Packets are added until the last round's standard error is at most `relative_error` of its
    outage, or until there are `max_packets`. The `nr` model only chooses which to play.
    """
    each_round = np.eye(case.law.rounds)
    channels = Channels(case.law, case.transport_format.layers)
    source = SplitChannels(channels, case.snr, each_round[-1], LEAST_OUTAGE, rng)
    surrogate = Surrogate(partial(case.undecoded, NrModem()))
    rough = np.maximum(source.fit(surrogate), LEAST_OUTAGE)
    weights = np.where(each_round[-1], 1, EARLIER_ROUND_WEIGHT) / rough
    experiment = Experiment([source], case.played_on_the_link, weights, rng)
    trial = experiment.trials[0]
    for _ in experiment.readings(surrogate, totals_up_to(max_packets)):
        outage = trial.outage()
        error = np.sqrt([trial.uncertainty(slope).variance for slope in each_round])
        if error[-1] <= relative_error * outage[-1]:
            break
    return MeasuredOutage(outage, error, trial.packets)
