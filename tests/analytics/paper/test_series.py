"""The series against the paper's matrix forms, in as many digits as those need."""

import mpmath
import numpy as np
import pytest

from harqopt.analytics import Channel, Combining, Link, conditional_outage
from harqopt.analytics.paper import (
    MatchedChannel,
    Matching,
    Series,
    base_moments,
    orthonormal_coefficients,
    run_moments,
)
from harqopt.errors import InputError


def example(snr_db, m, rho=0.5):
    direct, hop = (Link.from_db(level, m, rho, 4) for level in (snr_db - 3.0103, snr_db))
    return Channel(direct, hop, hop)


@pytest.mark.parametrize(("mean", "variance"), [(2.6, 0.35), (0.01, 1e-4), (9, 3)])
def test_closed_form_coefficients_equal_the_recursion_for_the_inverse_matrix(mean, variance):
    ours = orthonormal_coefficients(mean, variance, 6)
    with mpmath.workdps(120):
        nu = [
            mpmath.exp(k * k * mpmath.mpf(variance) / 2 - k * mpmath.mpf(mean)) for k in range(13)
        ]
        inverse = np.array([[mpmath.mpf(1)]])
        for size in range(1, 7):
            v = np.array(nu[size : 2 * size])
            column, rest = np.append(-inverse @ v, 1), nu[2 * size] - v @ inverse @ v
            inverse = np.pad(inverse, (0, 1)) + np.outer(column, column) / rest
            expected = (column / mpmath.sqrt(rest)).astype(float)
            np.testing.assert_allclose(ours[size, : size + 1], expected, rtol=1e-11, atol=0)
    np.testing.assert_allclose(base_moments(mean, variance, 12), np.array(nu, float), rtol=1e-12)


def by_linear_system(m, snr, rounds, degree, sign, points):
    """The CDF and density at μ + uσ for independent rounds: A ξ = α, with exact moments."""
    m, z = mpmath.mpf(m), mpmath.mpf(m) / snr
    with mpmath.workdps(20):
        # Far from its peak the Gamma density is negligible, but for the pole at 0.
        cuts = [0, *(m * 2.0**k for k in (-20, -8, -2, -1, 0, 1, 3)), mpmath.inf]
        first, second = (
            mpmath.quad(
                lambda s, p=p: mpmath.log1p(s / z) ** p * s ** (m - 1) / mpmath.exp(s), cuts
            )
            / mpmath.gamma(m)
            for p in (1, 2)
        )
    mean, sigma = rounds * first, mpmath.sqrt(rounds * (second - first**2))
    orders = [sign * n for n in range(degree + 1)]
    # E[(1 + γ)^n] obeys z I_{n+1} = (z + m + n) I_n - n I_{n-1}.
    one = {-1: z**m * mpmath.exp(z) * mpmath.gammainc(1 - m, z), 0: 1}
    for n in range(degree):
        one[n + 1] = ((z + m + n) * one[n] - n * one[n - 1]) / z
        one[-n - 2] = (z * one[-n] - (z + m - n - 1) * one[-n - 1]) / (n + 1)
    moments = [one[n] ** rounds / mpmath.exp(n * mean) for n in orders]
    matrix = mpmath.matrix(
        [[mpmath.exp(((n + k) * sigma) ** 2 / 2) for k in orders] for n in orders]
    )
    xi = mpmath.lu_solve(matrix, moments)
    kappa = {k: value * matrix[0, abs(k)] for k, value in zip(orders, xi, strict=True)}
    cdf, pdf = (
        [float(sum(weight * f(u - k * sigma) for k, weight in kappa.items())) for u in points]
        for f in (mpmath.ncdf, mpmath.npdf)
    )
    return cdf, pdf


@pytest.mark.parametrize("matching", Matching)
@pytest.mark.parametrize(
    ("m", "snr", "rounds", "degree"),
    [
        (0.5, 10, 2, 6),
        (6.5, 1, 4, 10),
        (6.5, 1e-6, 3, 6),  # κ near 1e37
        (2.5, 0.02, 1, 20),
        (49.5, 1e4, 1, 20),
        (3.5, 1e3, 4, 6),  # diverged
        (6.5, 1e8, 5, 20),  # η beyond a double
    ],
)
def test_cdf_and_density_equal_the_direct_solution(m, snr, rounds, degree, matching):
    points = [-60.0] if snr == 1e8 and matching is Matching.INVERSE else [-5.0, -1.0, 0.3, 2.0]
    with mpmath.workdps(300):
        cdf, pdf = by_linear_system(m, snr, rounds, degree, int(matching), points)
    link = Link(np.full(rounds, snr), m, 0)
    moments = run_moments(link, [range(rounds)], degree, matching)[0]
    sigma = np.sqrt(moments.variance)
    log_y = moments.mean + sigma * np.array(points)
    series = Series.fit(moments)
    np.testing.assert_allclose(series.cdf_of_log(log_y), cdf, rtol=1e-6, atol=0)
    y = np.exp(log_y)
    np.testing.assert_allclose(series.pdf(y) * sigma * y, pdf, rtol=1e-6, atol=0)


def test_eta_and_kappa_follow_their_definitions():
    moments = run_moments(Link.from_db(3, 2, 0.5, 3), [range(3)], 6)[0, 0]
    series = Series.fit(moments)
    c = orthonormal_coefficients(moments.mean, moments.variance, 6)
    np.testing.assert_allclose(series.eta, c @ moments.values, rtol=1e-9)
    nu = base_moments(moments.mean, moments.variance, 6)
    np.testing.assert_allclose(series.kappa, series.eta @ c * nu, rtol=1e-9)
    assert series.kappa.sum() == pytest.approx(1)


@pytest.mark.parametrize("snr_db", [-20, 10])
def test_a_lower_degree_can_be_fitted_from_more_moments(snr_db):
    link = Link.from_db(snr_db, 6, 0.5, 2)
    few, many = (run_moments(link, [range(2)], degree) for degree in (4, 20))
    y = np.exp(few.mean - 2 * np.sqrt(few.variance))
    np.testing.assert_allclose(Series.fit(many, 4).cdf(y), Series.fit(few).cdf(y), rtol=1e-8)


@pytest.mark.parametrize(
    ("channel", "rate", "expected"),
    [
        (example(10, 6, 0.6), 7.4, [5.7e-3, 5.7e-3, 5.7e-3]),
        (example(10, 1), 4, [0.0252, 0.0231, 0.0231]),
        (example(30, 1), 24, [0.0226, 0.0227, 0.0227]),
        (example(10, 3), 4, [2.7e-5, 1.6e-5, 1.6e-5]),
        (example(10, 6), 4, [7.7e-10, -2.1e-8, -1.6e-8]),
    ],
)
def test_outage_equals_values_computed_with_60_digits(channel, rate, expected):
    for degree, value in zip((0, 6, 10), expected, strict=True):
        ours = MatchedChannel.fit(channel, degree).outage(rate).probability[0, -1]
        assert float(f"{ours:.{2 if value > 0.01 else 1}e}") == value


def test_conditional_outage_is_close_to_the_exact_one_in_the_bulk():
    channel = example(3, 6)
    rates = np.array([[4.0, 5.0, 6.0]])
    ours = MatchedChannel.fit(channel).conditional_outage(rates)
    np.testing.assert_allclose(ours, conditional_outage(channel, rates)[0], rtol=0.03)


def test_a_scenario_does_not_depend_on_its_neighbours():
    channel = example(np.array([-30, 0, 20]), m=[50, 0.3, 2], rho=[0.9, 1, 0.2])
    rates = np.array([0.002, 1, 12])
    together = MatchedChannel.fit(channel).outage(rates).probability
    for row in range(3):
        alone = MatchedChannel.fit(channel.take(np.array([row]))).outage(rates[row]).probability
        np.testing.assert_allclose(alone[0], together[row], rtol=1e-10, atol=0)


def test_chase_combining_is_refused():
    with pytest.raises(InputError, match="Chase"):
        MatchedChannel.fit(Channel(Link(1, 1, 0), combining=Combining.CHASE))
