"""The estimator for costly links, on a stand-in link whose outage is known exactly."""

from dataclasses import dataclass

import numpy as np
import pytest

from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.analytics.exact.model import ExactModel
from harqopt.analytics.fading.rician import Steady
from harqopt.analytics.harq import Harq
from harqopt.analytics.model import Accuracy, Mcs, TransportFormat
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.sampling.bit_level.experiment import readings

SCHEME = TransportFormat(2.0)
DIRECT = Channel(Link.from_db(14, m=1, rho=0.5, rounds=3))
RELAYED = Channel(*(Link.from_db(db, m=1, rho=0.3, rounds=3) for db in (9, 12, 11)))
LAST = np.array([0.0, 0.0, 1.0])


def ideal_link(snr, rng):
    return IdealModem().undecoded(snr, SCHEME, Combining.IR).sum(axis=0)


@dataclass(frozen=True)
class Mistaken:
    """Takes the link to be better by `gain_db`, and perhaps to combine in another way."""

    gain_db: float
    combining: Combining = Combining.IR

    def undecoded(self, snr, transport_format, combining):
        return IdealModem().undecoded(
            snr * 10 ** (self.gain_db / 10), transport_format, self.combining
        )


class Blind:
    def undecoded(self, snr, transport_format, combining):
        return np.zeros_like(snr)


def runs(channel, guide, weights, count, link=ideal_link):
    return [
        next(readings(channel, guide, SCHEME, link, weights, [150], np.random.default_rng(seed)))
        for seed in range(count)
    ]


def exact(channel, weights):
    return weights @ ExactModel().outage(channel, Mcs.free(SCHEME.rate), Accuracy()).probability[0]


@pytest.mark.parametrize(
    ("channel", "guide", "weights"),
    [
        (DIRECT, Mistaken(0), LAST),
        (DIRECT, Mistaken(12), LAST),
        (DIRECT, Mistaken(-7), LAST),
        (DIRECT, Mistaken(2, Combining.CHASE), LAST),
        (DIRECT, Mistaken(3), Harq(0.01).loss_weights(3)),
        (RELAYED, Mistaken(5, Combining.CHASE), LAST),
        (RELAYED, Mistaken(-2), np.array([1.0, 1.0, 0.0])),
    ],
)
def test_a_wrong_guide_leaves_the_estimate_unbiased_and_the_interval_honest(
    channel, guide, weights
):
    truth, found = exact(channel, weights), runs(channel, guide, weights, 8)
    values = np.array([reading.value for reading in found])
    low, high = np.transpose([reading.interval(0.001) for reading in found])
    assert values.mean() == pytest.approx(truth, rel=0.12)
    assert ((low < truth) & (truth < high)).all()
    assert np.median(high) < 10 * truth


def test_a_guide_that_sees_no_loss_proves_nothing():
    truth = exact(DIRECT, LAST)
    assert all(reading.interval(0.01)[1] > truth for reading in runs(DIRECT, Blind(), LAST, 4))


def test_without_fading_the_interval_is_that_of_counted_packets():
    """So near the waterfall, only the packets themselves can tell how often noise wins."""
    steady = Channel(Link.from_db(5, m=1, rho=0, rounds=1).under([Steady(1)]))
    (reading,) = runs(steady, Mistaken(0), np.ones(1), 1)
    assert reading.value == 0
    assert reading.interval(0.01)[1] == pytest.approx(-np.log(0.005) / 150)
