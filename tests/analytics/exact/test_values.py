"""The exact evaluator against values that were found in other ways."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import harqopt
from harqopt.analytics import Channel, Link, conditional_outage, exact_outage
from harqopt.analytics.exact.quadrature.bessel import log_bessel
from harqopt.analytics.harq import mean_power
from harqopt.errors import InputError
from tests.strategies import relayed

PAPER_SD_DB = 10 + 10 * np.log10(0.5)


@pytest.mark.parametrize("name", ["outage.csv", "tail.csv"])
def test_every_reference_row(data, name):
    table = harqopt.outage(data / name)
    assert len(table) == len(pd.read_csv(data / name))
    assert set(table["status"]) == {"ok"}
    for row in table.to_dict("records"):
        expected = np.array(row["ref_outage"].split(), dtype=float)
        found = np.array([row[f"outage_{k + 1}"] for k in range(len(expected))])
        deep = expected < 1e-12
        assert_allclose(found[~deep], expected[~deep], rtol=1e-5, atol=0)
        assert_allclose(found[deep], expected[deep], rtol=1e-2, atol=0)
        assert abs(row["outage"] - expected[-1]) <= row["outage_error"] + 1e-8 * expected[-1]
        assert abs(row["ltat"] - float(row["ref_ltat"])) <= 1e-5 * float(row["rate"])


@pytest.mark.parametrize(
    ("rounds", "m", "rho", "expected"),
    [
        (3, 6, 0, 1.1379e-6),
        (3, 6, 0.999, 1.861e-4),
        (4, 1, 0.5, 1.7259e-2),
        (4, 3, 0.5, 8.345e-6),
    ],
)
def test_the_papers_example(rounds, m, rho, expected):
    outage = exact_outage(relayed(PAPER_SD_DB, 10, 10, m, rho, rounds), 4.0)
    assert_allclose(outage.probability[0, -1], expected, rtol=3e-4, atol=0)


def two_rounds(m, snrs, rho, rate):
    """P((1 + γ₁)(1 + γ₂) < 2^R) from Kibble's series, which needs no common factor."""
    m, rho = mp.mpf(m), mp.mpf(rho)
    first, second = (mp.mpf(snr) * (1 - rho) / m for snr in snrs)
    count = int(4 * m + 40 / -mp.log(rho)) if rho else 1

    def integrand(u):
        g = u ** (1 / m) / first
        room = max((2 ** mp.mpf(rate) / (1 + g * first) - 1) / second, 0)
        top = m + count - 1
        below = [mp.gammainc(top, 0, room, regularized=True)]
        step = room**top * mp.exp(-room) / mp.gamma(top + 1)
        for shape in (top - n for n in range(count - 1)):
            step = step * shape / room if room else 0
            below.append(below[-1] + step)
        total, weight = 0, (1 - rho) ** m * mp.exp(-g) / first**m / mp.gamma(m + 1)
        for n, probability in enumerate(reversed(below)):
            total += weight * probability
            weight *= rho * g / (n + 1)
        return total

    ends = [(2 ** (mp.mpf(rate) * share) - 1) ** m for share in mp.linspace(0, 1, 5)]
    scale = max(integrand(end) * ends[-1] for end in ends[:-1])  # quad's tolerance is absolute
    return scale * mp.quad(lambda u: integrand(u) / scale, ends, maxdegree=4)


@pytest.mark.parametrize(
    ("m", "rho", "snrs_db", "rate"),
    [
        (0.3, 0.4, (5, 12, 8), 1.5),
        (1, 0.6, (45, 30, 50), 9.0),
        (2.5, 0.2, (-35, -30, -38), 2e-6),
        (7, 0.5, (20, 5, -20), 6.0),
    ],
)
def test_two_rounds_against_mpmath(m, rho, snrs_db, rate):
    with mp.workdps(25):
        sd, sr, rd = (10 ** (mp.mpf(db) / 10) for db in snrs_db)
        decodes = mp.gammainc(m, (2 ** mp.mpf(rate) - 1) * m / sr, mp.inf, regularized=True)
        given = [two_rounds(m, (sd, rd), 0, rate), two_rounds(m, (sd, sd), rho, rate)]
        expected = float(decodes * given[0] + (1 - decodes) * given[1])
    channel = relayed(*snrs_db, m, rho, 2)
    assert_allclose(exact_outage(channel, rate).probability[0, 1], expected, rtol=1e-6, atol=0)
    assert_allclose(conditional_outage(channel, rate)[0][0], np.array(given, float), rtol=1e-6)


def test_a_lambda_and_an_snr_for_each_round():
    link = Link(snr=[3.0, 40.0], m=1.7, lam=[0.95, 0.6])
    expected = two_rounds(1.7, (3, 40), (0.95 * 0.6) ** 2, 2.5)
    assert_allclose(exact_outage(Channel(link), 2.5).probability[0, 1], float(expected), rtol=1e-6)


@pytest.mark.parametrize("m", [0.3, 2, 50])
@pytest.mark.parametrize("snr_db", [-40, 10, 60])
def test_a_static_link_has_a_closed_form_down_to_the_deep_tail(m, snr_db):
    snr, rounds = 10 ** (snr_db / 10), np.arange(1, 6)
    levels = special.gammaincinv(m, [0.9, 1e-3, 1e-11, 1e-25, 1e-55])
    rate = 5 * np.log1p(levels * snr / m) / np.log(2)
    expected = special.gammainc(m, np.expm1(rate[:, None] * np.log(2) / rounds) * m / snr)
    found = exact_outage(Channel(Link.from_db(snr_db, m, 1, 5)), rate[None]).probability[0]
    assert (abs(found / expected - 1) <= np.where(expected < 1e-12, 1e-2, 1e-5)).all()


def test_a_relay_that_almost_never_decodes_can_still_cause_most_outages():
    # The relay's own link is useless, so the outage is about the chance that it decodes early.
    channel = Channel(*(Link.from_db(db, m, 1, 6) for db, m in ((10, 50), (2.5, 1), (-40, 1))))
    rate = 11.0
    decodes_in_two = np.exp(-(2 ** (rate / 2) - 1) / 10**0.25)
    outage = exact_outage(channel, rate)
    given = conditional_outage(channel, rate)[0][0]
    decodes = np.exp(-(2 ** (rate / np.arange(1, 6)) - 1) / 10**0.25)
    expected = np.diff(np.r_[0, decodes, 1]) @ given
    assert decodes_in_two < 1e-10
    assert_allclose(outage.probability[0, -1], expected, rtol=1e-5, atol=0)


@pytest.mark.parametrize("rate", [5e-324, 1e-200, 3e3, 1e308])
@pytest.mark.parametrize("combining", ["ir", "chase"])
def test_extreme_rates_give_0_or_1(rate, combining):
    links = [Link.from_db(db, 1, 0.9, 3) for db in (80, -60, 0)]
    outage = exact_outage(Channel(*links, combining=combining), rate)
    assert outage.accurate.all()
    assert_allclose(outage.probability, float(rate > 1), rtol=1e-5, atol=1e-60)


def test_mean_power_counts_who_sends_each_round():
    outage = exact_outage(relayed(0, 6, 3, 1, 0.5, 2), 1.0)
    repeats, relay_deaf = 1 - np.exp(-1), 1 - np.exp(-(10**-0.6))
    energy = 2 + repeats * (3 * relay_deaf + 5 * (1 - relay_deaf))
    found = mean_power(outage, np.array([2.0, 3.0]), np.array([7.0, 5.0]))
    assert_allclose(found, energy / (1 + repeats), rtol=1e-9)


@pytest.mark.parametrize("m", [0.3, 1, 7.5, 50])
def test_the_bessel_table(m):
    z = np.r_[0, np.geomspace(1e-3, 1e9, 40)]
    with mp.workdps(30):
        expected = [float(mp.log(mp.hyp0f1(m, mp.mpf(x) ** 2 / 4)) - x) for x in z]
    found = log_bessel(np.array([m, 3.0]), np.array([z, z]))[0]
    assert_allclose(found, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("rate", [0, -1, np.nan, np.inf, [1, 2, 3]])
def test_bad_rates_are_refused(rate):
    with pytest.raises(InputError, match="rate"):
        exact_outage(relayed([0, 1], [0, 1], [0, 1], 1, 0.5, 2), rate)


@pytest.mark.parametrize(
    ("snr", "m", "lam", "word"),
    [(0, 1, 0, "snr"), (1, 0.2, 0, "m is"), (1, 1, 1.1, "lam"), (np.ones(17), 1, 0, "rounds")],
)
def test_bad_links_are_refused(snr, m, lam, word):
    with pytest.raises(InputError, match=word):
        Link(snr, m, lam)
