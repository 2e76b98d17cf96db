"""The compiled kernels against the NumPy steps that they stand for."""

import platform

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harqopt._long_work import long_work
from harqopt.analytics import Channel, Link, exact_outage
from harqopt.analytics.exact.model import ExactScanner
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.free_rate import best_rate
from tests.strategies import rate_near

COUNT = 60
# Where the order of the libraries' sums, and their use of fused operations, is known.
SAME_ORDER = (
    platform.machine() == "x86_64"
    and "openblas" in np.show_config("dicts")["Build Dependencies"]["blas"]["name"]
    and {"FMA3", "X86_V3"} & {*np.show_config("dicts")["SIMD Extensions"].get("found", ())}
)


def assert_same(found, expected, scale):
    if SAME_ORDER:
        assert_array_equal(found, expected)
    else:
        assert_allclose(found / scale, expected / scale, rtol=0, atol=2e-6)


def some_channels(rounds, relay, combining="ir", power_db=0.0):
    random = np.random.default_rng(rounds)
    m, rho = random.choice([0.5, 1, 6], COUNT), random.choice([0, 0.3, 0.9, 0.999, 1], COUNT)
    snr_db = random.uniform(-10, 35, COUNT)
    links = [
        Link.from_db(snr_db + random.choice([-3, 0, 3], COUNT), m, rho, rounds, power_db)
        for _ in range(3 if relay else 1)
    ]
    return Channel(*links, combining=combining)


CHANNELS = {
    "one round": some_channels(1, False),
    "two rounds": some_channels(2, False),
    "a relay": some_channels(4, True),
    "nine rounds": some_channels(9, True).take(np.arange(12)),
    "uneven power": some_channels(3, True, power_db=[0, 2, -1]).take(np.arange(12)),
    "chase": some_channels(3, True, "chase"),
}


@pytest.mark.parametrize("name", CHANNELS)
def test_outages_are_the_same(name):
    channel = CHANNELS[name]
    rate = rate_near(channel, np.geomspace(0.5, 1e-9, len(channel)))
    plain = exact_outage(channel, rate)
    with long_work():
        compiled = exact_outage(channel, rate)
    for found, expected in zip(compiled.arrays, plain.arrays, strict=True):
        assert_same(found, expected, np.maximum(plain.direct, plain.relay))


@pytest.mark.parametrize("name", CHANNELS)
def test_best_rates_are_the_same(name):
    rows = np.arange(len(CHANNELS[name])).repeat(2)
    channel, none = CHANNELS[name].take(rows), np.full(len(rows), np.inf)
    limits = Limits(np.resize([0.1, 1e-3, 1e-6], len(rows)), none, none, none)
    plain = best_rate(channel, limits)
    with long_work():
        compiled = best_rate(channel, limits)
    assert_same(compiled.rate, plain.rate, plain.rate)
    assert_same(compiled.outage.probability, plain.outage.probability, 10)
    assert_array_equal(compiled.binding, plain.binding)
    assert plain.certain.all()


def test_scans_are_the_same():
    channel, rows = CHANNELS["a relay"], np.arange(COUNT)
    band, ample = rows % 5 - 1, np.full(COUNT, -np.inf)

    def scans():
        scanner = ExactScanner(channel)
        return list(
            scanner.scan(rows, band, lambda _, o: 1e-6 + 0 * o.error, ample, with_terms=True)
        )

    plain = scans()
    with long_work():
        compiled = scans()
    for found, expected in zip(compiled, plain, strict=True):
        for pair in zip(found.outage.arrays, expected.outage.arrays, strict=True):
            assert_same(*pair, 1)
