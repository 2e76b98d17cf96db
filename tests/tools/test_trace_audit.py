"""A slice of the audit of `fit`."""

from itertools import product

import pytest

from tools.accuracy.traces import FLAWS, LONG, Case, faults, outcomes


@pytest.fixture(scope="module")
def plain():
    cases = [Case(m, hz, 4000, flaw) for m, hz, flaw in product((0.5, 2), (20, 150), FLAWS)]
    return outcomes(cases * 4 + [Case(1, 40, LONG, "all four")] * 3, repeats=1, seed=0)


@pytest.fixture(scope="module")
def averaged():
    return outcomes([Case(1, 40, 20_000, "none", 2, kind) for kind in (False, True)], 2, seed=0)


def test_the_limits_cover_the_truth(plain, averaged):
    assert not list(faults(plain, averaged))
    assert plain[["m covered", "rho covered"]].mean().min() > 0.9
    long = plain[plain.samples == LONG]
    assert long["m error"].abs().max() < 0.1
    assert long["Doppler error"].abs().max() < 0.15


@pytest.mark.parametrize(
    "broken",
    [{"m covered": False}, {"Doppler error": 0.2}, {"called averaged": True}, {"row named": True}],
)
def test_a_broken_promise_is_caught(plain, averaged, broken):
    assert list(faults(plain.assign(**broken), averaged))
