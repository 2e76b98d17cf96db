"""What must hold for the exact evaluator anywhere in its range."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from harqopt.analytics import Channel, Link, exact_outage
from harqopt.analytics.exact.evaluator import Evaluator
from harqopt.analytics.exact.inversion import refine
from harqopt.analytics.exact.quadrature import templates
from tests.strategies import channels, orders, rate_near, relayed, rounds, snrs_db, targets

few = settings(max_examples=25)


def assert_agree(found, expected, rtol=2e-5):
    assert_allclose(np.maximum(found, 1e-12), np.maximum(expected, 1e-12), rtol=rtol, atol=0)


@few
@given(channels(), targets)
def test_outages_are_accurate_probabilities_that_fall_with_the_round(channel, target):
    rate = rate_near(channel, target)
    outage = exact_outage(channel, rate)
    probability = outage.probability[0]
    assert outage.accurate.all()
    assert 0 <= probability[-1] <= probability[0] <= 1
    assert (np.diff(probability) <= 0).all()
    # The same without the final tidying, which must have had next to nothing to do.
    evaluator = Evaluator(channel)
    raw = evaluator.outage_at(
        np.zeros(1, int),
        evaluator.scales.threshold(rate),
        lambda _, so_far: 2e-6 * np.maximum(so_far.probability, 1e-12),
    )
    assert_agree(raw.probability[0, 0], probability)


@few
@given(snrs_db, orders, rounds, targets)
def test_continuity_at_no_correlation(snr_db, m, count, target):
    at, near = (relayed(snr_db, snr_db + 3, snr_db, m, rho, count) for rho in (0, 1e-12))
    rate = rate_near(at, target)
    assert_agree(exact_outage(near, rate).probability, exact_outage(at, rate).probability)


@settings(max_examples=12)
@given(snrs_db, orders.map(lambda m: max(m, 1.0)), rounds, targets.map(np.sqrt))
def test_continuity_at_full_correlation(snr_db, m, count, target):
    # Near ρ = 1 the rounds differ only in fades deeper than 1 - ρ, so the target is kept above it.
    at, near = (relayed(snr_db, snr_db + 3, snr_db, m, rho, count) for rho in (1, 1 - 1e-14))
    rate = rate_near(at, target)
    assert_agree(exact_outage(near, rate).probability, exact_outage(at, rate).probability)


@few
@given(channels(), targets)
def test_a_deaf_relay_is_no_relay(channel, target):
    alone = Channel(channel.sd, combining=channel.combining)
    rate = np.maximum(rate_near(alone, target), 1e-15)
    faint = Link(np.full(channel.rounds, 1e-20), 1, 0.5)
    relayed = Channel(channel.sd, faint, channel.links[-1], channel.combining)
    assert_agree(exact_outage(relayed, rate).probability, exact_outage(alone, rate).probability)


def test_a_row_does_not_depend_on_its_neighbours():
    random = np.random.default_rng(0)
    snr_db, m = random.uniform(-10, 40, 30), random.choice([0.5, 1, 8], 30)
    rho = random.choice([0, 0.5, 0.9, 0.9999, 1], 30)
    channel = relayed(snr_db - 5, snr_db, snr_db[::-1], m, rho, 3)
    rate = rate_near(channel, 10 ** random.uniform(-12, 0, 30))
    together = exact_outage(channel, rate).probability
    alone = [exact_outage(channel.take([row]), rate[row]).probability[0] for row in range(30)]
    # Rounding errors are magnified by the tilt, and more so in tails that need only 1%.
    assert_agree(together, alone, rtol=1e-7)


def test_a_result_that_misses_the_promise_says_so(monkeypatch):
    channel = relayed(30, 30, 30, 20, 0.3, 4)
    good = exact_outage(channel, 33.0)
    monkeypatch.setattr(refine, "MAX_PASSES", 0)
    rough = exact_outage(channel, 33.0)
    assert good.accurate.all()
    assert not rough.accurate.any()
    assert (abs(rough.probability - good.probability) <= rough.error + good.error).all()


@pytest.mark.parametrize("rho", [0, 0.03, 0.5, 0.95])
def test_a_template_serves_a_link_as_its_own_nodes_would(rho, monkeypatch):
    snr_db, m = np.linspace(-20, 40, 41), np.resize([0.3, 1, 4, 30], 41)
    channel = relayed(snr_db - 5, snr_db, snr_db + 1, m, rho, 5)
    rate = rate_near(channel, np.resize([0.9, 1e-2, 1e-9], 41))
    borrowed = exact_outage(channel, rate).probability
    monkeypatch.setattr(templates, "MAX_SHARED_TILT", 0)
    own = exact_outage(channel, rate).probability
    assert (own != borrowed).any()
    assert_agree(borrowed, own, rtol=2e-6)
