import numpy as np
import pytest
from scipy import linalg, special

from harqopt.analytics import Channel, Combining, Link, exact_outage
from harqopt.analytics.paper import (
    diversity_order,
    outage_bounds,
    relay_takeover,
    sum_cdf,
    sum_cdf_asymptote,
)


def channel_of(snr_db, m=(1, 1, 1), rho=(0.5, 0.5, 0.5), rounds=3, combining=Combining.IR):
    links = [
        Link.from_db(np.add(snr_db, gain_db), order, correlation, rounds)
        for gain_db, order, correlation in zip((-3, 0, 1), m, rho, strict=False)
    ]
    return Channel(*links, combining=combining)


def lauricella_phi2(m, c, x, terms=80):
    """Φ₂(m, …, m; c; x) = Σ Π ((m)_n_l x_l^n_l / n_l!) / (c)_{Σn}, summed by total order."""
    n = np.arange(terms)
    by_order = np.ones(1)
    for value in x:
        by_order = np.convolve(by_order, special.binom(m + n - 1, n) * value**n)[:terms]
    return by_order @ (1 / special.poch(c, n))


@pytest.mark.parametrize("m", [0.6, 1, 3.5])
@pytest.mark.parametrize("total", [0.3, 2.0])
def test_the_sum_cdf_equals_the_phi2_series(m, total):
    sd = Link([4, 6, 3, 5], m, [0.8, 0.7, 0.5, 0.6])
    rd = Link([9, 8, 12, 7], m, [0.3, 0.9, 0.6, 0.8])
    expected = []
    for r in range(1, 5):
        lams = sd.lam[0, :r], rd.lam[0, r:]
        e = linalg.block_diag(*(np.outer(lam, lam) + np.diag(1 - lam**2) for lam in lams))
        b = np.diag([*sd.snr[0, :r], *rd.snr[0, r:]]) / m @ e
        leading = total ** (4 * m) / (np.linalg.det(b) ** m * special.gamma(4 * m + 1))
        phi2 = lauricella_phi2(m, 4 * m + 1, -total / np.linalg.eigvals(b).real)
        expected.append([leading * phi2, leading])
    cdf, asymptote = np.transpose(expected)
    channel = Channel(sd, sd, rd)
    np.testing.assert_allclose(sum_cdf(channel, total)[0], cdf, rtol=1e-5, atol=0)
    np.testing.assert_allclose(sum_cdf_asymptote(channel, total)[0], asymptote, rtol=1e-10, atol=0)


CASES = {
    "one m": ({"m": (2, 2, 2)}, 6),
    "no relay": ({"m": (1.5,)}, 4.5),
    "one round": ({"m": (2, 1, 1), "rounds": 1}, 2),
    "a poor relay to the destination": ({"m": (3, 2, 0.5)}, 4),
    "a poor direct link, and a relay that hears well": ({"m": (0.5, 3, 2)}, 4.5),
    "a relay that hears badly": ({"m": (1, 0.5, 3)}, 4),
    "still": ({"m": (2, 2, 2), "rho": (1, 1, 1)}, 4),
    "still, no relay": ({"m": (2,), "rho": (1,)}, 2),
    "still, by link": ({"m": (1, 0.5, 3), "rho": (1, 1, 1)}, 1.5),
    "only the second hop still": ({"m": (2, 2, 1), "rho": (0.5, 0.5, 1)}, 3),
    "only the first hop still": ({"m": (1, 1, 3), "rho": (0.5, 1, 0.5)}, 4),
}


@pytest.mark.parametrize("combining", Combining)
@pytest.mark.parametrize(("fields", "order"), CASES.values(), ids=CASES)
def test_the_diversity_order_is_the_measured_slope(fields, order, combining):
    channel = channel_of([55, 60], **fields, combining=combining)
    assert diversity_order(channel).tolist() == [order, order]
    near, far = exact_outage(channel, 2.0).probability[:, -1]
    assert 2 * np.log10(near / far) == pytest.approx(order, abs=0.03)


@pytest.mark.parametrize("combining", Combining)
@pytest.mark.parametrize("fields", [fields for fields, _ in CASES.values()], ids=CASES)
def test_the_bounds_enclose_the_outage_and_approach_their_asymptotes(fields, combining):
    channel = channel_of([-10, 5, 20, 55], **fields, combining=combining)
    outage, bounds = exact_outage(channel, 2.0), outage_bounds(channel, 2.0)
    value, error = (
        outage.probability[:, -1],
        outage.error[:, -1] + 1e-15 * outage.probability[:, -1],
    )
    assert (bounds.lower <= value + error).all()
    assert (value - error <= bounds.upper).all()
    assert bounds.lower[-1] == pytest.approx(bounds.lower_asymptote[-1], rel=0.01, abs=0)
    assert bounds.upper[-1] == pytest.approx(bounds.upper_asymptote[-1], rel=0.01, abs=0)


def test_rounds_at_lambda_one_count_once_beside_those_below_it():
    channel = Channel(Link([1e5, 2e5, 3e5, 1e5], 1.5, [1, 0.5, 1, 0.9]))
    assert diversity_order(channel)[0] == 4.5
    np.testing.assert_allclose(sum_cdf(channel, 1), sum_cdf_asymptote(channel, 1), rtol=0.01)


def test_the_relay_takes_over_once_it_has_decoded_and_the_destination_has_not():
    channel = channel_of(5)
    takeover = relay_takeover(exact_outage(channel, 2.0))[0]
    relay_decodes, destination_decodes = np.exp(-3 / 10 ** np.array([0.5, 0.2]))
    assert takeover[0] == 0
    assert takeover[1] == pytest.approx(relay_decodes * (1 - destination_decodes))
    assert 0 < takeover[2] < 1 - relay_decodes
    assert not relay_takeover(exact_outage(Channel(channel.sd), 2.0)).any()
