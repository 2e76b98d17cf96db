"""The moments by conditioning, against the paper's own forms."""

import itertools

import mpmath
import numpy as np
import pytest
from scipy import special

from harqopt.analytics import Link
from harqopt.analytics.paper import Matching, run_moments
from harqopt.errors import InputError


def lauricella_psi2(m, x, terms=150):
    """Ψ₂(m; m, …, m; x) = Σ (m)_{Σn} Π x_l^n_l / ((m)_n_l n_l!), summed by total order."""
    n = np.arange(terms)
    by_order = np.ones(1)
    for value in x:
        factor = np.exp(n * np.log(value) - special.gammaln(n + 1) + special.gammaln(m))
        by_order = np.convolve(by_order, factor * special.rgamma(m + n))[:terms]
    return by_order @ special.poch(m, n)


def gauss_laguerre_rule(m, snr, lam, order):
    """The paper's nodes 1 + γ_l and their weights, with Γ(m)^K in the denominator."""
    zeta, w = special.roots_genlaguerre(order, m - 1)
    c = lam**2 / (1 - lam**2)
    picks = np.array(list(itertools.product(range(order), repeat=len(snr))))
    psi = [lauricella_psi2(m, c / (1 + c.sum()) * zeta[pick]) for pick in picks]
    weights = w[picks].prod(axis=1) * psi / (special.gamma(m) ** len(snr) * (1 + c.sum()) ** m)
    return 1 + snr * (1 - lam**2) * zeta[picks] / m, weights


@pytest.mark.parametrize(
    ("m", "snr", "lam", "order", "rtol"),
    [(3, [1.0, 0.5], [0.6, 0.5], 28, 1e-7), (2.5, [0.3, 0.2, 0.4], [0.3, 0.5, 0.4], 14, 1e-6)],
)
def test_moments_equal_the_gauss_laguerre_sum_over_psi2(m, snr, lam, order, rtol):
    nodes, weights = gauss_laguerre_rule(m, np.array(snr), np.array(lam), order)
    log_y = np.log(nodes).sum(axis=1)
    moments = run_moments(Link(snr, m, lam), [range(len(snr))], 4)[0, 0]
    expected = [weights @ np.exp(-n * log_y) for n in range(5)]
    np.testing.assert_allclose(moments.values, expected, rtol=rtol, atol=0)
    variance = weights @ (log_y - weights @ log_y) ** 2
    np.testing.assert_allclose(moments.variance, variance, rtol=rtol, atol=0)


@pytest.mark.parametrize("m", [0.3, 1, 6.5, 50])
@pytest.mark.parametrize("rho", [0, 0.5, 0.99999, 1])
def test_one_round_has_the_meijer_g_mean_and_the_tricomi_moments(m, rho):
    levels_db = [-60, 0, 25, 80]
    moments = run_moments(Link.from_db(levels_db, m, rho, 2), [range(1, 2)], 20)[:, 0]
    for row, level_db in enumerate(levels_db):
        z = mpmath.mpf(m) / 10 ** (level_db / 10)
        expected = [float(mpmath.log(z**m * mpmath.hyperu(m, m + 1 - n, z))) for n in (1, 6, 20)]
        ours = moments.log_scaled[row, [1, 6, 20]] - np.array([1, 6, 20]) * moments.mean[row]
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-8)
        if level_db >= 0:
            mean = mpmath.meijerg([[0], [1]], [[0, 0, m], []], z) / mpmath.gamma(m)
            assert moments.mean[row] == pytest.approx(float(mean.real), rel=1e-9, abs=0)


@pytest.mark.parametrize("snr", [1e-3, 1e6])
@pytest.mark.parametrize("m", [0.3, 4])
def test_a_still_run_of_k_rounds_has_the_moments_of_one_round_at_k_times_the_order(snr, m):
    moments = run_moments(Link(snr, m, np.ones(5)), [range(1), range(5)], 20)[0]
    np.testing.assert_allclose(moments.values[1, :5], moments.values[0, ::5], rtol=1e-9, atol=0)
    np.testing.assert_allclose(moments.variance[1], 25 * moments.variance[0], rtol=1e-9)


@pytest.mark.parametrize("rho", [0, 0.3, 1 - 1e-12, 1])
def test_the_first_regular_moment_of_two_rounds_follows_from_the_power_correlation(rho):
    link = Link.from_db(10, 0.7, rho, 2)
    mean = run_moments(link, [range(2)], 1, Matching.REGULAR).values[0, 0, 1]
    assert mean == pytest.approx(1 + 20 + 100 * (1 + rho / 0.7), rel=1e-9)


def test_a_product_of_runs_is_the_run_over_independent_rounds():
    moments = run_moments(Link([1, 2, 3], 2, 0), [range(1), range(1, 3), range(3)], 6)[0]
    product, whole = moments[0] * moments[1], moments[2]
    for name in ("mean", "variance", "values", "central"):
        np.testing.assert_allclose(getattr(product, name), getattr(whole, name), rtol=1e-10)


@pytest.mark.parametrize(
    ("runs", "degree", "message"),
    [([range(2)], 21, "from 0 to 20"), ([range(3)], 6, "from 0 to 1"), ([range(0)], 6, "runs")],
)
def test_bad_arguments_are_refused(runs, degree, message):
    with pytest.raises(InputError, match=message):
        run_moments(Link([1, 1], 1, 0), runs, degree)
