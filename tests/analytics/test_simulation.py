import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.analytics.fading.jakes import Jakes
from harqopt.analytics.fading.nakagami import Nakagami
from harqopt.analytics.simulation import Counts, play, simulate
from harqopt.errors import InputError

PACKETS = 100_000


def rng(seed=0):
    return np.random.default_rng(seed)


def relayed(snr_db, m=1.0, rho=0.5, rounds=4):
    direct = Link.from_db(np.asarray(snr_db) - 3.0103, m, rho, rounds)
    hop = Link.from_db(snr_db, m, rho, rounds)
    return Channel(direct, hop, hop)


@pytest.mark.parametrize("m", [0.3, 0.5, 1, 2.7, 50])
def test_gains_have_the_gamma_law_and_the_stated_power_correlation(m):
    lam = np.array([0, 0.6, 0.9, 1 - 1e-12, 1])
    gains = Nakagami(m, tuple(lam)).draw(PACKETS, rng())
    for gain in gains:
        assert stats.kstest(gain[:20_000], stats.gamma(m, scale=1 / m).cdf).pvalue > 1e-4
    expected = np.outer(lam**2, lam**2)
    np.fill_diagonal(expected, 1)
    np.testing.assert_allclose(np.corrcoef(gains), expected, atol=0.02)


@pytest.mark.parametrize(("m", "doppler"), [(0.5, 0.1), (1, 0.0), (1, 1e-4), (2.5, 0.55)])
def test_jakes_gains_have_the_gamma_law_and_the_bessel_correlation(m, doppler):
    gains = Jakes(m, doppler, 5).draw(PACKETS, rng())
    assert stats.kstest(gains[-1, :20_000], stats.gamma(m, scale=1 / m).cdf).pvalue > 1e-4
    expected = special.j0(2 * np.pi * doppler * np.arange(5)) ** 2
    np.testing.assert_allclose(np.corrcoef(gains)[0], expected, atol=0.02)


def follow_one_packet(sd, sr, rd, rate, combining):
    """The protocol as it is told: whether the destination is still waiting after each round."""

    def decodes(heard):
        if combining is Combining.IR:
            return np.log2(1 + np.array(heard)).sum() >= rate
        return np.log2(1 + sum(heard)) >= rate

    destination, relay, waiting = [], [], []
    for index in range(len(sd)):
        if decodes(relay):
            destination.append(rd[index])
        else:
            destination.append(sd[index])
            relay.append(sr[index])
        waiting.append(not decodes(destination))
    return waiting


@pytest.mark.parametrize("combining", Combining)
@pytest.mark.parametrize("count", [3, 20])
def test_playing_all_rates_at_once_equals_following_each_packet(combining, count):
    snrs = rng().exponential(size=(3, 4, 60)) * np.array([2, 4, 1])[:, None, None]
    rates = np.linspace(1, 5, count)
    expected = [
        np.sum([follow_one_packet(*snrs[..., i], rate, combining) for i in range(60)], axis=0)
        for rate in rates
    ]
    np.testing.assert_array_equal(play(list(snrs), rates, combining)[0], expected)


def test_the_papers_example_lies_in_the_interval():
    low, high = simulate(relayed(10), 4, 300_000, rng()).interval(0.999)
    assert low[0, -1] < 1.7259e-2 < high[0, -1] < 1.1 * low[0, -1]


def test_a_still_terminal_keeps_one_gain_whatever_its_lambda():
    channel = Channel(Link.from_db(3, m=2, rho=0, rounds=3))
    low, high = simulate(channel, 3, PACKETS, rng(), doppler=0).interval(0.9999)
    expected = special.gammainc(2, 2 * (2 ** (3 / np.arange(1, 4)) - 1) / 10**0.3)
    assert ((low < expected) & (expected < high)).all()


def test_a_scenario_depends_on_the_seed_but_not_on_its_neighbours_or_other_rates():
    channel = relayed([0, 5, 10])
    together = simulate(channel, [[2, 4]], 5000, rng()).undecoded
    alone = simulate(channel.take(np.array([2])), 4, 5000, rng()).undecoded
    np.testing.assert_array_equal(together[2, 1], alone[0])
    assert (simulate(channel, [[2, 4]], 5000, rng(1)).undecoded != together).any()


@pytest.mark.parametrize("confidence", [0.5, 0.95, 1 - 1e-6])
@pytest.mark.parametrize("lost", [0, 1, 37, 200])
def test_intervals_are_clopper_pearson(lost, confidence):
    count = np.array(lost)
    expected = stats.binomtest(lost, 200).proportion_ci(confidence)
    interval = Counts(200, count, count, count).interval(confidence)
    np.testing.assert_allclose(interval, expected, rtol=1e-3, atol=0)


def test_memory_does_not_grow_with_the_packets():
    tracemalloc.start()
    simulate(Channel(Link.from_db(0, 1, 0, 1)), 1, 3_000_000, rng())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3_000_000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"packets": 0}, "packets is 0"),
        ({"rate": np.nan}, "rate is nan"),
        ({"rate": [1, 2]}, "shape"),
        ({"doppler": 0.1}, "2m to be an integer"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        simulate(relayed(0, m=0.7), **{"rate": 1, "packets": 10, "rng": rng()} | change)
