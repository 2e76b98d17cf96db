"""A search on a wideband link follows rare losses only where it reports them."""

import numpy as np
import pytest

from harqopt.analytics.wideband.curve import Curve
from harqopt.optimizer.rates.candidates import best_candidate
from harqopt.optimizer.search.objective import BoundedObjective
from harqopt.optimizer.search.run import problem_at
from harqopt.optimizer.search.study import load_search
from harqopt.results.search.trials import Objective

CELL = {"m": None, "rho": None, "fading": '"tdla30"', "prbs": 1, "scs_khz": 30, "rx_antennas": 2}
CELL |= {"doppler_hz": 50, "rtt_ms": 4, "rate_set": '"lte-cqi"', "max_rate_index": 5, "snr_db": 5}
AIM = BoundedObjective(Objective.LTAT)


@pytest.fixture
def problem(study):
    return problem_at(load_search(study(**CELL, outage_target=1e-4)), 0)


@pytest.fixture
def followed(monkeypatch):
    """The rate and the rounds of each tail that is read."""
    tails, tail = set(), Curve.tail

    def watched(curve, rounds, run):
        tails.add((curve.packet.transport_format.rate, rounds))
        return tail(curve, rounds, run)

    monkeypatch.setattr(Curve, "tail", watched)
    return tails


def test_a_probe_follows_only_the_limited_round(problem, followed):
    rates = problem.candidates.rate[[2]]
    problem.probe([problem.space.start], rates, AIM, candidate=2)
    assert followed == {(rates[0], 2)}


def test_a_nearest_miss_is_evaluated_in_full(problem):
    too_loud = dict.fromkeys(problem.space.start, 2.0)
    (miss,) = problem.solve([too_loud], [AIM])
    (full,) = problem.assess([too_loud], np.array([miss.rate]), [AIM], np.array([miss.candidate]))
    assert miss.miss > 0 and miss.results == full.results


def test_no_loss_is_followed_for_a_rate_that_the_mean_power_rules_out(problem, followed):
    too_loud = dict.fromkeys(problem.space.start, 2.0)
    ((_, goal),) = problem._goals([too_loud], [AIM])
    assert best_candidate(goal.group, goal.limits, goal).candidate[0] == -1
    assert not followed
