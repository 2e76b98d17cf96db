"""A quick version of the audit of `tune`, with an ideal code and a high target."""

import warnings

import pandas as pd
import pytest

from tools.accuracy.tune import choices
from tools.accuracy.tune.fresh import FreshChannel

QUICK = {"modem": "ideal", "rate_set": "lte-cqi", "outage_target": 0.02}


def judged(name: str) -> pd.DataFrame:
    fresh = FreshChannel(choices.arguments_of(choices.CHANNELS[name]) | QUICK, 60_000, seed=0)
    with warnings.catch_warnings(action="ignore"):
        return pd.DataFrame(choices.judged(name, fresh, 60_000, packets=60_000))


@pytest.fixture(scope="module")
def fast() -> pd.DataFrame:
    return judged("Rayleigh, 120 km/h")


def test_the_choices_hold_on_fresh_packets(fast):
    rows = pd.concat([fast, judged("interference, 3 km/h")])
    assert not list(choices.faults(rows))
    assert not rows.warned.any()


@pytest.mark.parametrize(
    ("column", "value"), [("excess", 1.2), ("of best", 0.96), ("predicted", 1.04)]
)
def test_the_audit_notices_a_broken_promise(fast, column, value):
    assert len(list(choices.faults(fast.assign(**{column: value})))) == len(fast)
