"""The sampler against the exact evaluator, and tilted laws against plain draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammainc

from harqopt.analytics import Channel, Link, exact_outage
from harqopt.analytics.fading.jakes import Jakes, Report
from harqopt.analytics.fading.nakagami import Nakagami
from harqopt.analytics.fading.rician import Rician
from harqopt.analytics.model import Accuracy, Mcs, TransportFormat
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.sampling.model import IDEAL_PROMISE, SampledModel, receivers_of
from harqopt.analytics.sampling.path import TAIL_EXPONENTS, Leg, path_of
from harqopt.analytics.sampling.points import DIMENSIONS, REPLICATES, SLOTS, normals
from harqopt.analytics.sampling.receiver import receiver_of

MODEL = SampledModel(IdealModem(), IDEAL_PROMISE)


def channel(levels_db, m, rho, rounds=4, combining="ir"):
    return Channel(*(Link.from_db(db, m, rho, rounds) for db in levels_db), combining=combining)


@pytest.mark.parametrize(
    ("link", "rate"),
    [
        (channel([20], 1, 0.5), 2.0),
        (channel([0], 0.3, 0.9, rounds=2), 1e-9),
        (channel([10], 50, 0.2), 12.0),
        (channel([15], 2, 1.0, combining="chase"), 0.1),
        (channel([10, 12, -10], 6, 0.3), 3.9),
        (channel([7, 10, 10], 3, 0.5), 4.0),
        (channel([5], 1.3, 0.7, rounds=8), 1.5),
        (channel([40], 1, 0.5), 26.0),
        # The destination fails only if the source's round fades deeply and the relay's sags.
        (
            Channel(
                *(Link.from_db(*hop, 2) for hop in [(19.2, 1.1, 1), (34, 5, 0), (22, 36, 0.9)])
            ),
            6.55,
        ),
    ],
)
def test_every_round_agrees_with_the_exact_evaluator(link, rate):
    found, truth = MODEL.outage(link, Mcs.free(rate), Accuracy()), exact_outage(link, rate)
    assert MODEL.promise.is_kept_by(found).all()
    assert_allclose(found.probability, truth.probability, rtol=0.05, atol=0)
    assert (np.abs(found.probability - truth.probability) <= 1.5 * found.error + truth.error).all()


def test_the_conditional_outage_agrees_too():
    from harqopt.analytics import conditional_outage

    link = channel([5, 10, 12], 2, 0.5, rounds=3)
    found = MODEL.conditional_outage(link, Mcs.free(3.0), Accuracy())[0]
    assert_allclose(found, conditional_outage(link, 3.0)[0], rtol=0.05, atol=0)


LAWS = [
    Nakagami(0.4, (0.9, 0.5, 1.0)),
    Nakagami(2.2, (0.9, 0.5, 0.0)),
    Rician(4.0, 0.5, 3),
    Jakes(6.5, 0.07, 3),
    Jakes(1.5, 0.05, 3, report=Report(2.0, 0.1)),
    Jakes(1, 0.1, 3, k_factor=2.0, report=Report(0.3, 0.05)),
]


@pytest.mark.parametrize("law", LAWS)
def test_a_tilted_law_is_the_plain_one_reweighted(law):
    tilt, marginal = np.array([[0.5, 2.0, 1.0]]), law.marginal(0, 3)
    plain = law.draw(100_000, np.random.default_rng(0))
    weight = np.exp(-tilt[0] @ plain)
    tilted = marginal.tilted(tilt)
    drawn = tilted.gains(normals(marginal.dimensions, 0, 8192, 0), np.zeros(SLOTS, dtype=int))
    assert np.exp(tilted.log_normaliser[0]) == pytest.approx(weight.mean(), rel=0.02)
    assert_allclose(tilted.mean[0], plain @ weight / weight.sum(), rtol=0.03)
    assert_allclose(drawn.mean(axis=(1, 2)), tilted.mean[0], rtol=0.02)
    assert_allclose(np.cov(drawn.reshape(3, -1)), tilted.covariance[0], rtol=0.15, atol=5e-3)


@pytest.mark.parametrize("law", LAWS)
def test_the_moments_along_a_tilt_are_those_of_its_multiples(law):
    path = path_of((Leg(law, 0, 2), Leg(law, 2, 3)), 0)
    direction = np.array([[0.5, 2.0, 1.0], [0.0, 1.0, 0.0]])
    multiple = np.array([[0.1, 3.0, 1e6], [1.0, 40.0, 1e3]])
    log_normaliser, mean, variance = path.along(direction)(multiple)
    tilted = path.tilted((multiple[:, :, None] * direction[:, None]).reshape(-1, 3))
    assert_allclose(log_normaliser.ravel(), tilted.log_normaliser, rtol=1e-8)
    assert_allclose(mean.reshape(-1, 3), tilted.mean, rtol=1e-7)
    assert_allclose(variance.reshape(-1, 3), tilted.covariance.diagonal(0, 1, 2), rtol=1e-7)


def test_low_gains_are_true_bounds_and_near_the_quantiles():
    low = path_of((Leg(Nakagami(30.0, (0.5, 0.9)), 0, 2),), 0).low_gains
    below = gammainc(30.0, 30.0 * low)
    assert (below <= np.exp(-TAIL_EXPONENTS)).all()
    assert (below >= np.exp(-TAIL_EXPONENTS) / 200).all()


def test_a_bound_settles_an_outage_that_no_draw_reaches():
    link = channel([10], 30, 0.5, rounds=2)
    (receiver,) = receivers_of(link, IdealModem(), 0, TransportFormat(1.9))
    value, error = receiver.estimate(0, -1)
    assert value.tolist() == [0, 0]
    assert (exact_outage(link, 1.9).probability[0] <= error).all()
    assert (error < 1e-6).all()


def test_rows_get_the_same_together_as_alone():
    link = Channel(Link.from_db(np.array([-5.0, 3.0, 3.0, 12.0]), 1.5, 0.5, 3))
    mcs = Mcs.free(np.array([2.0, 1.0, 2.0, 2.0]))
    together = MODEL.outage(link, mcs, Accuracy(None))
    receiver_of.cache_clear()
    for row in range(4):
        (receiver,) = receivers_of(link, IdealModem(), row, mcs.transport_formats()[row])
        assert_allclose(together.probability[row], receiver.estimate(0, -1).value, rtol=1e-12)


def test_a_report_with_a_line_of_sight_is_the_link_given_that_gain():
    whole = Jakes(1, 0.1, 4, k_factor=2.0).draw(1_000_000, np.random.default_rng(0))
    near = whole[1:, np.abs(whole[0] - 0.3) < 0.02]
    given = Jakes(1, 0.1, 3, k_factor=2.0, report=Report(0.3, 0.1)).marginal(0, 3)
    assert_allclose(given.tilted(np.zeros((1, 3))).mean[0], near.mean(axis=1), rtol=0.02)


def test_an_answer_does_not_depend_on_what_was_asked_before():
    link, mcs = channel([20], 1, 0.5), Mcs.free(2.0)
    receiver_of.cache_clear()
    first = MODEL.outage(link, mcs, Accuracy())
    MODEL.outage(link, mcs, Accuracy(tolerance=lambda rows, outage: 0.01 * outage.probability))
    assert MODEL.outage(link, mcs, Accuracy()).probability.tolist() == first.probability.tolist()


def test_each_replicate_is_a_net():
    from scipy.special import ndtr

    shares = ndtr(normals(DIMENSIONS, 0, 8192, 0)).reshape(DIMENSIONS, SLOTS, REPLICATES, -1)
    one = shares[:, :, 3].reshape(DIMENSIONS, -1)
    assert (np.sort((one * 512).astype(int)) == np.arange(512)).all()
    assert len(set(zip((one[0] * 16).astype(int), (one[1] * 32).astype(int), strict=True))) == 512
