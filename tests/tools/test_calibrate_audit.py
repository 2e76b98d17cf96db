"""A slice of the audit of `calibrate`."""

import numpy as np
import pytest

from tools.accuracy.calibrate.judge import faults, floor_summary, judged, summary


@pytest.fixture(scope="module")
def curves():
    return judged("logistic", "loop at 1%", np.random.default_rng(0)).assign(log=0)


def test_a_receiver_of_another_form_is_learnt_from_few_failures(curves):
    assert not list(faults(curves))
    assert "logistic" in summary(curves, "receiver")
    assert "in 0 of 1 without" in floor_summary(curves)


@pytest.mark.parametrize(
    "broken",
    [{"error at 0.1": 0.3}, {"covered": False}, {"error at 1e-05": -0.5}, {"floor": 1e-3}],
)
def test_a_broken_promise_is_caught(curves, broken):
    assert list(faults(curves.assign(**broken)))
