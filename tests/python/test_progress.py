"""`progress=True`: the bars themselves, and that each function draws one only if asked."""

import io
import itertools
import re
import sys

import numpy as np
import pytest

import harqopt
from harqopt import _progress
from harqopt._progress import progress_bar

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

LINK = {"snr_db": [0, 1], "rho": 0.5, "rounds": 2, "outage_target": 0.1, "rate_set": "lte-cqi"}
THRESHOLDS = {"CQI": [4, 7], "Min SNR (dB)": [8, 12]}
POWER = np.random.default_rng(0).gamma(2, 5, 3000)
TRACE = {"time_ms": range(3000), "snr_db": 10 * np.log10(POWER)}
STUDY = {"scenario": LINK, "search": {"objective": "ltat", "vary": {"m": {"choices": [1, 2]}}}}
CALLS = {
    "Computing": lambda **options: harqopt.optimize(**LINK, **options),
    "Building tables": lambda **options: harqopt.build_policy(**LINK, **options),
    "Assessing": lambda **options: harqopt.assess(THRESHOLDS, **LINK, **options),
    "Fitting": lambda **options: harqopt.fit(TRACE, rtt_ms=4, **options),
    "Simulating": lambda **options: harqopt.verify(
        harqopt.build_policy(**LINK), packets=2000, jobs=1, **options
    ),
    "Searching": lambda **options: harqopt.search(STUDY, jobs=1, **options),
}


@pytest.fixture
def clock(monkeypatch):
    """Each look at the clock takes ten seconds."""
    ticks = itertools.count(0, 10)
    monkeypatch.setattr(_progress, "monotonic", lambda: next(ticks))


@pytest.mark.parametrize("description", CALLS)
def test_a_function_draws_its_bar_only_if_asked(capsys, description):
    CALLS[description]()
    assert capsys.readouterr() == ("", "")
    CALLS[description](progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert re.search(rf"\r{description} \[#+\] 100% in [\d:]+ *\n$", err)


def test_the_plain_bar_rewrites_one_line_with_the_time_left(capsys, clock):
    with progress_bar("Computing", True) as report:
        report(0, 100)
        report(50, 100)
    err = capsys.readouterr().err
    first, half, last = err.split("\r")[1:]
    assert first.split() == ["Computing", f"[{'-' * 30}]", "0%"]
    assert half == f"Computing [{'#' * 15}{'-' * 15}] 50% 0:00:20 left"
    assert " 100% in " in last
    assert len(last) > len(half)
    assert err.count("\n") == 1


def test_the_plain_bar_does_not_flood_a_notebook(capsys, monkeypatch):
    monkeypatch.setattr(_progress, "monotonic", lambda: 0.0)
    with progress_bar("Computing", True) as report:
        for done in range(1001):
            report(done, 1000)
    assert capsys.readouterr().err.count("\r") == 2


def test_work_that_is_stopped_is_not_shown_as_done(capsys, clock):
    with pytest.raises(KeyboardInterrupt), progress_bar("Computing", True) as report:
        report(1, 4)
        raise KeyboardInterrupt
    err = capsys.readouterr().err
    assert err.endswith("\n")
    assert err.split()[-1] == "25%"


def test_a_terminal_gets_the_commands_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress_bar("Computing", True) as report:
        report(1000, 4000)
    assert "1,000/4,000" in sys.stderr.getvalue()
