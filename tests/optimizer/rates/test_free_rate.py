"""The optimiser finds the global optimum and never breaks a limit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import harqopt
from harqopt.analytics import Channel, Link, exact_outage
from harqopt.analytics.harq import long_term_throughput, mean_rounds
from harqopt.analytics.metrics import EXACT_PROMISE, Outage
from harqopt.analytics.scanner import AMPLE_SHARE
from harqopt.optimizer.rates.free_rate import best_rate
from tests.strategies import channels, limits, relayed, targets

WEAK_RELAY = relayed(10, 12, -10, 6, 0.3, 4)


def ltat_of(choice):
    return long_term_throughput(choice.rate, choice.outage.probability)


def assert_unbeaten(channel, bounds, rates):
    """The choice meets the limits, and none of `rates` that does is better."""
    choice = best_rate(channel, bounds)
    assert choice.certain.all()
    chosen = exact_outage(channel, choice.rate).probability[0]
    assert chosen[-1] <= bounds.outage[0]
    assert chosen[0] <= bounds.first_outage[0]
    assert mean_rounds(chosen) <= bounds.mean_rounds[0]
    assert choice.rate[0] <= bounds.rate[0]
    rates = rates(choice.rate[0])[None]
    scan = exact_outage(channel, rates, negligible=bounds.outage[0] * 1e-4)
    others = long_term_throughput(rates, scan.probability)[bounds.met(rates, scan)]
    assert ltat_of(choice)[0] >= others.max() * (1 - 1e-4)
    return choice


def test_every_reference_optimum(data):
    table = harqopt.optimize(data / "optimum.csv")
    assert len(table) == 50
    assert set(table["status"]) == {"ok"}
    assert_allclose(table["ltat"], table["ref_ltat"].astype(float), rtol=1e-4, atol=0)
    assert_allclose(table["rate"], table["ref_rate"].astype(float), rtol=3e-3, atol=0)
    assert (table["outage"] + table["outage_error"] <= table["outage_target"].astype(float)).all()
    assert list(table["binding"]) == [str(word).lower() == "true" for word in table["ref_binding"]]


def test_the_papers_optimum():
    choice = best_rate(relayed(10 + 10 * np.log10(0.5), 10, 10, 6, 0.6, 4), limits(0.01))
    assert (round(choice.rate[0], 2), round(ltat_of(choice)[0], 4)) == (7.44, 2.1701)


@pytest.mark.parametrize(
    ("rounds", "target", "largest"),
    [(2, 0.01, 0.1046), (2, 0.1, 0.3533), (4, 0.01, 0.5501), (4, 0.1, 1.0828)],
)
def test_the_largest_rates_of_chelli_and_alouini(rounds, target, largest):
    channel = Channel(Link(np.full(rounds, 0.5), m=1, lam=0))
    found = optimize.brentq(lambda r: exact_outage(channel, r).probability[0, -1] - target, 0.01, 3)
    assert round(found, 4) == largest
    assert best_rate(channel, limits(target)).rate[0] <= found


@settings(max_examples=25)
@given(
    channels(st.integers(1, 4)),
    targets,
    st.just(np.inf) | targets,
    st.sampled_from([np.inf, np.inf, 1.01, 2.0, 2.5]),
)
def test_no_rate_on_a_dense_scan_beats_the_optimum(channel, target, first, rounds):
    bounds = limits(target, first, rounds)
    assert_unbeaten(channel, bounds, lambda rate: rate * np.geomspace(0.3, 5, 60))


def test_the_far_feasible_stretch_is_found():
    choice = assert_unbeaten(WEAK_RELAY, limits(0.05), lambda _: np.linspace(0.5, 12, 400))
    assert choice.rate[0] > 4.5
    assert exact_outage(WEAK_RELAY, 3.9).probability[0, -1] > 0.3


def test_a_feasible_stretch_far_narrower_than_the_scan_is_found():
    def outage(rate):
        return exact_outage(WEAK_RELAY, rate).probability[0, -1]

    dip = optimize.minimize_scalar(outage, bounds=(4.5, 6.3), options={"xatol": 1e-5})
    choice = best_rate(WEAK_RELAY, limits(dip.fun * 1.0001))
    assert abs(choice.rate[0] - dip.x) < 0.01
    assert choice.binding.all()
    assert best_rate(WEAK_RELAY, limits(dip.fun * 0.9999)).rate[0] < 3


def test_each_limit_binds():
    channel = relayed(7, 10, 10, 2, 0.5, 4).take([0, 0, 0, 0])
    bounds = limits(1, [0.1, *[np.inf] * 3], [np.inf, 1.5, np.inf, np.inf], [9, 9, 1.23456789, 99])
    choice = best_rate(channel, bounds)
    probability = choice.outage.probability
    assert 0.1 * (1 - 1e-4) < probability[0, 0] <= 0.1
    assert 1.5 * (1 - 1e-4) < mean_rounds(probability[1]) <= 1.5
    assert choice.rate[2] == 1.23456789
    assert list(choice.binding) == [True, True, True, False]


@pytest.mark.parametrize("most", [2, 3])
def test_a_whole_number_of_mean_rounds_uses_its_whole_plateau(most):
    # With little fading, every packet takes the same number of rounds over a range of rates.
    channel = Channel(Link.from_db(40, 50, 0, 4, power_db=[-40, 0, 0, 0]))
    choice = best_rate(channel, limits(0.1, mean_rounds=most))
    assert choice.certain.all()
    assert mean_rounds(choice.outage.probability[0]) == most
    assert 0.9e-16 < choice.outage.probability[0, most - 1] <= 1e-16


@pytest.mark.parametrize(
    "bounds", [limits(1, first_outage=0.99999), limits(1, mean_rounds=1.99999)]
)
def test_a_limit_close_to_certain_failure_loses_no_throughput(bounds):
    channel = Channel(Link.from_db(0, 1, 0, 2, power_db=[0, 40]))
    highest = np.log2(1 - np.log(1e-5))
    assert highest * (1 - 2e-5) < best_rate(channel, bounds).rate[0] <= highest


def test_one_mean_round_is_possible_only_with_one_round():
    for rounds in (1, 2):
        choice = best_rate(Channel(Link.from_db(10, 1, 0.5, rounds)), limits(0.1, mean_rounds=1))
        assert np.isnan(choice.rate[0]) == (rounds == 2)
        assert choice.certain.all()


@pytest.mark.parametrize("target", [0.3, 1e-12])
def test_the_rate_survives_being_written_with_seven_digits(target):
    snr_db = np.arange(-40.0, 61, 20)
    rates = best_rate(relayed(snr_db, snr_db, snr_db, 0.3, 0.5, 1), limits([target] * 6)).rate
    assert [float(f"{rate:.7g}") for rate in rates] == list(rates)


def test_a_row_does_not_depend_on_its_neighbours():
    snr_db, target = np.repeat([0.0, 12.0, 25.0, 12.0], 3), np.tile([0.2, 1e-3, 1e-10], 4)
    channel = relayed(snr_db - 4, snr_db + 3, snr_db, np.repeat([1, 6, 3, 6], 3), 0.7, 4)
    together = best_rate(channel, limits(target)).rate
    alone = [best_rate(channel.take([row]), limits(target[row])).rate[0] for row in range(12)]
    assert_allclose(together, alone, rtol=1e-6)


def test_equal_scenarios_get_one_answer_and_other_limits_their_own():
    channel = relayed([6, 9, 6, 6], [12] * 4, [10] * 4, 2, 0.5, 4)
    target = np.array([1e-3, 1e-3, 1e-5, 1e-3])
    found = best_rate(channel, limits(target))
    assert found.rate[2] < found.rate[0] == found.rate[3] < found.rate[1]
    assert_allclose(found.outage.probability[:, -1], target, rtol=1e-3)


def test_an_ample_error_is_within_the_tolerance():
    target = np.geomspace(1e-12, 0.5, 40)
    probability = np.minimum(target[:, None] * [0, 0.1, 1, 1 + 1e-5, 1.002, 10, 1e12], 1)
    outage = Outage(*[np.stack([np.sqrt(probability), probability], axis=-1)] * 4)
    ample = limits(target).ample(2, EXACT_PROMISE)[:, None, None] + AMPLE_SHARE * outage.probability
    assert (ample > 0).all()
    assert (ample <= limits(target).tolerance(outage, EXACT_PROMISE)).all()
    assert limits(np.array([0.9])).ample(2, EXACT_PROMISE) == -np.inf
