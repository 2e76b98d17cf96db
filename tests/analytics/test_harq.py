"""From the outage after each round to the loss, the rounds and the throughput."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from harqopt.analytics import long_term_throughput, mean_rounds
from harqopt.analytics.harq import Harq

# Two scenarios, two rates and three rounds. The equal sizes expose a mix-up of the first two axes.
OUTAGE = np.array([[[0.5, 0.2, 0.1], [0.9, 0.6, 0.3]], [[0.3, 0.1, 0.0], [1.0, 0.8, 0.7]]])
ERRORS = np.array([0.1, 0.02])


def played(outage, nack_error):
    """The loss and the mean rounds, by following a packet from round to round."""
    heard, lost, rounds = 1.0, 0.0, 1.0
    for undecoded in outage[:-1]:
        lost += heard * undecoded * nack_error
        heard *= 1 - nack_error
        rounds += heard * undecoded
    return lost + heard * outage[-1], rounds


def test_each_scenario_has_its_own_nack_error():
    harq = Harq(ERRORS)
    for scenario, rate in np.ndindex(2, 2):
        lost, rounds = played(OUTAGE[scenario, rate], ERRORS[scenario])
        assert harq.loss(OUTAGE)[scenario, rate] == pytest.approx(lost)
        assert harq.mean_rounds(OUTAGE)[scenario, rate] == pytest.approx(rounds)
        assert harq.take(scenario).loss(OUTAGE[scenario, rate]) == pytest.approx(lost)


def test_the_public_functions_broadcast_nack_error_as_numpy_does():
    rounds = mean_rounds(OUTAGE, nack_error=ERRORS.tolist())
    ltat = long_term_throughput(np.full((2, 2), 3.0), OUTAGE, nack_error=ERRORS)
    for scenario, rate in np.ndindex(2, 2):
        lost, expected = played(OUTAGE[scenario, rate], ERRORS[rate])
        assert rounds[scenario, rate] == pytest.approx(expected)
        assert ltat[scenario, rate] == pytest.approx(3 * (1 - lost) / expected)
    assert_allclose(mean_rounds(OUTAGE[0, 0], nack_error=ERRORS)[0], rounds[0, 0])
