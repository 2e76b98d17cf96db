"""A slice of the audit, and proof that the audit notices what it is there to notice."""

from dataclasses import replace

import numpy as np
import pytest

from tools.accuracy import checks
from tools.accuracy.__main__ import main
from tools.accuracy.checks import Measure, audit
from tools.accuracy.reference.optimum import Bounds
from tools.accuracy.reference.protocol import Hop, System
from tools.accuracy.scenarios import Corner, Scenario, draw
from tools.accuracy.summary import summarise
from tools.accuracy.truth import truth

SLICE = range(14)
PLAIN = Scenario(0, (), System((Hop((10.0, 10.0, 10.0), 2, 0),)), Bounds(1e-3))


def test_the_slice_visits_every_corner():
    assert {corner for number in SLICE for corner in draw(0, number).corners} == set(Corner)


@pytest.mark.parametrize("number", SLICE)
def test_the_promise_holds(number, capsys):
    status = main(["--scenario", str(number), "--jobs", "1", "--no-cache"])
    assert status == 0, capsys.readouterr().out


@pytest.mark.parametrize(
    ("snrs_db", "m", "rho", "rounds"),
    [
        pytest.param((55.0,), 0.3, 0.977, 4, id="deep fades that span many nats"),
        pytest.param((-12.0, 45.0, -15.0), 50, 0, 3, id="the lower end of a narrow density"),
        pytest.param((0.0, 30.0, 3.0), 50, 0.3, 2, id="a large common factor at a tiny rate"),
        pytest.param((-1.8, 9.7, 5.9), 0.3, 1, 5, id="static links at rates near 1e-40"),
        pytest.param((79.8, 77.7, 80.0), 1, 0.9, 4, id="the top of the accepted range"),
    ],
)
def test_the_promise_holds_where_the_quadrature_is_most_delicate(snrs_db, m, rho, rounds):
    system = System(tuple(Hop((db,) * rounds, m, rho) for db in snrs_db))
    scenario = Scenario(0, (), system, Bounds(1e-6))
    report, passed = summarise([audit(scenario, truth(scenario, None))])
    assert passed, report


@pytest.mark.parametrize(
    ("name", "spoil", "complaint"),
    [
        ("exact_outage", lambda o: replace(o, probability=o.probability * 0.99997), Measure.OUTAGE),
        ("exact_outage", lambda o: replace(o, probability=o.probability + 1e-40), Measure.TAIL),
        ("exact_outage", lambda o: replace(o, error=o.error + 1), "inaccurate at"),
        ("best_rate", lambda c: replace(c, rate=c.rate * 1.0001), Measure.EXCESS),
        ("best_rate", lambda c: replace(c, rate=c.rate * 0.999), Measure.LOSS),
        ("best_rate", lambda c: replace(c, rate=c.rate * np.nan), Measure.LOSS),
        ("best_rate", lambda c: replace(c, certain=~c.certain), "inaccurate optimum"),
        ("best_rate", lambda c: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_fault_fails_the_audit(name, spoil, complaint, monkeypatch):
    expected, sound = truth(PLAIN, None), getattr(checks, name)
    assert summarise([audit(PLAIN, expected)])[1]
    monkeypatch.setattr(checks, name, lambda *arguments: spoil(sound(*arguments)))
    report, passed = summarise([audit(PLAIN, expected)])
    assert not passed
    assert complaint in report.split("Worst of")[0]


def test_the_cache_is_read_again_and_tells_scenarios_apart(tmp_path, monkeypatch):
    first = truth(PLAIN, tmp_path)
    assert truth(replace(PLAIN, bounds=Bounds(1e-4)), tmp_path).best_rate < first.best_rate
    monkeypatch.setattr("tools.accuracy.truth.Reference", None)
    assert truth(PLAIN, tmp_path).best_rate == first.best_rate
