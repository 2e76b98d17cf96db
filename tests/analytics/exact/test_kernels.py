"""The compiled kernels against the NumPy steps that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harqopt._numba.long_work import long_work
from harqopt.analytics import Channel, Link, exact_outage
from harqopt.analytics.exact.model import ExactScanner
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.free_rate import best_rate
from tests.strategies import rate_near

COUNT = 60
# The CPU decides the order of sums and how they are rounded. This allows for that, and is far
# inside the outage's promised accuracy.
ROUNDING = 1e-8


def assert_same_outage(found, expected):
    """Each chance agrees up to rounding, and so does the estimate of its error."""
    for name in ("probability", "direct", "relay"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=ROUNDING, atol=0)
    # An error estimate is a difference of sums, so its own rounding is that of the chance.
    assert_allclose(
        found.probability + found.error, expected.probability + expected.error, rtol=ROUNDING
    )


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
EVERY_KERNEL = {"assemble", "at_points", "on_grid", "screen_rows", "sum_powers"}
# Those that the search for the best rate runs. One round has a closed form.
KERNELS = {
    "one round": {"screen_rows"},
    "two rounds": EVERY_KERNEL - {"assemble"},
    "a relay": EVERY_KERNEL,
    "nine rounds": EVERY_KERNEL,
    "uneven power": EVERY_KERNEL - {"sum_powers"},
    "chase": EVERY_KERNEL - {"sum_powers"},
}


@pytest.mark.parametrize("name", CHANNELS)
def test_outages_are_the_same(name, kernels_run):
    channel = CHANNELS[name]
    rate = rate_near(channel, np.geomspace(0.5, 1e-9, len(channel)))
    plain = exact_outage(channel, rate)
    assert not kernels_run
    with long_work():
        compiled = exact_outage(channel, rate)
    assert kernels_run == KERNELS[name] & {"at_points", "sum_powers"}
    assert_same_outage(compiled, plain)


@pytest.mark.parametrize("name", CHANNELS)
def test_best_rates_are_the_same(name, kernels_run):
    rows = np.arange(len(CHANNELS[name])).repeat(2)
    channel, none = CHANNELS[name].take(rows), np.full(len(rows), np.inf)
    limits = Limits(np.resize([0.1, 1e-3, 1e-6], len(rows)), none, none, none)
    plain = best_rate(channel, limits)
    with long_work():
        compiled = best_rate(channel, limits)
    assert kernels_run == KERNELS[name]
    assert_allclose(compiled.rate, plain.rate, rtol=ROUNDING)
    assert_allclose(compiled.outage.probability, plain.outage.probability, rtol=ROUNDING, atol=0)
    assert_array_equal(compiled.binding, plain.binding)
    assert plain.certain.all()


def test_scans_are_the_same(kernels_run):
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
    assert {"assemble", "on_grid"} <= kernels_run
    for found, expected in zip(compiled, plain, strict=True):
        assert_same_outage(found.outage, expected.outage)
