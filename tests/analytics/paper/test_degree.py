import mpmath
import numpy as np
import pytest

from harqopt.analytics import Channel, Link
from harqopt.analytics.paper import (
    MatchedChannel,
    Series,
    eta_bound,
    nmse,
    nmse_bound,
    run_moments,
    sufficient_degree,
)
from harqopt.errors import InputError


@pytest.mark.parametrize(
    ("mean", "variance"), [(2.6, 0.35), (0.5, 0.01), (60, 0.5), (3, 6.2), (3, 6.4), (40, 90)]
)
def test_sufficient_degree_equals_the_lambert_w_formula(mean, variance):
    half, q = mpmath.mpf(variance) / 2, mpmath.exp(-variance)
    peak = mean / variance / 2 + 1 / 4
    a = q ** -(peak**2) / mpmath.fprod(1 - q**k for k in range(1, int(40 / variance) + 2)) ** 2
    b = a**2 * q / (1 - q) * ((1 + q) / (1 - q) ** 2 + 2 / (1 - q) + 1)
    w = mpmath.lambertw(-half * mpmath.sqrt(1e-3 / b) * mpmath.exp(-half), -1)
    degree = sufficient_degree(mean, variance, 1e-3)
    assert degree == pytest.approx(max(float(-w / half - 1), 0), rel=1e-10)


def test_the_papers_example_asks_for_degree_96():
    moments = run_moments(Link.from_db(0, 6, 0.5, 4), [range(4)], 0)[0, 0]
    degree = sufficient_degree(moments.mean, moments.variance, 0.1)
    assert np.ceil(degree) == 96
    assert nmse_bound(moments.mean, moments.variance, degree) == pytest.approx(0.1)


def test_a_bound_that_always_holds_needs_no_degree():
    assert sufficient_degree(1.0, 2.0, 1e9) == 0


@pytest.mark.parametrize(("snr_db", "m"), [(0, 6), (10, 1), (5, 0.3)])
def test_the_bounds_hold(snr_db, m):
    moments = run_moments(Link.from_db(snr_db, m, 0.5, 3), [range(3)], 20)[0, 0]
    eta = Series.fit(moments).eta
    assert (np.abs(eta) <= eta_bound(moments.mean, moments.variance, np.arange(21))).all()
    for degree in (0, 6, 19):
        assert 0 < nmse(eta, degree) <= nmse_bound(moments.mean, moments.variance, degree)


@pytest.mark.parametrize(("m", "capped"), [(0.5, False), (6, True)])
def test_a_fit_to_an_nmse_uses_the_sufficient_degree_up_to_the_cap(m, capped):
    channel = Channel(Link.from_db(10, m, 0, 1))
    matched = MatchedChannel.fit_to_nmse(channel, 0.1)
    assert (matched.wanted[0] > 20) == capped
    fixed = MatchedChannel.fit(channel, int(min(matched.wanted[0], 20)))
    np.testing.assert_allclose(matched.outage(2).probability, fixed.outage(2).probability, 1e-9)


def test_an_nmse_of_zero_is_refused():
    with pytest.raises(InputError, match="above 0"):
        sufficient_degree(1, 1, 0)
