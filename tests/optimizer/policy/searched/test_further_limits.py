"""The bound on the mean power, against its values at closely spaced SNRs."""

import numpy as np
import pytest

import harqopt
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.plan import plan_tables
from harqopt.optimizer.policy.searched.further_limits import FurtherProver
from harqopt.optimizer.search.objective import Bound
from harqopt.scenarios import load_rate_set, load_scenarios
from harqopt.scenarios.link.options import Choices

RATE_INDEX = 8
LINK = {"m": 2, "rho": 0.5, "rounds": 3}
REPORTS = {"snr_db": 8, "doppler_hz": 30, "rtt_ms": 4, "report_age_ms": 8, "rounds": 2}


def holds(fields, limit, low_db, high_db, column="mean_power"):
    fields = {"snr_db": 0, "outage_target": 1, **fields}
    choices = Choices(fading=fields.pop("fading", None))
    scenarios = load_scenarios(None, fields, choices=choices)
    (plan,) = plan_tables(scenarios, ())
    cover = Cover(plan.scenarios, load_rate_set("lte-cqi"))
    (prover,) = cover.provers()
    candidate = np.flatnonzero(cover.candidates.index == RATE_INDEX)
    further = FurtherProver(prover, [Bound(column, limit, floor=column == "ltat")])
    return further.holds(np.array([low_db]), np.array([high_db]), candidate)[0]


def mean_power(fields):
    return harqopt.outage(**fields, rate_set="lte-cqi", rate_index=RATE_INDEX, jobs=1)["mean_power"]


@pytest.mark.parametrize(
    "fields",
    [
        LINK | {"source_power_db": "-1 6 -10"},
        LINK | {"source_power_db": "-1 6 -10", "nack_error": 0.1},
        LINK | {"source_power_db": "0 -3 -3", "relay_power_db": 6, "relay_position": 0.3},
    ],
)
def test_a_peak_inside_a_stretch_is_bounded_closely(fields):
    power = mean_power(fields | {"snr_db": np.linspace(-15, 15, 151)})
    assert power.max() > 1.05 * max(power.iloc[0], power.iloc[-1])
    assert not holds(fields, 0.999 * power.max(), -15.0, 15.0)
    assert holds(fields, 1.01 * power.max(), -15.0, np.inf)


def test_an_endless_row_is_bounded_by_its_first_round():
    fields = LINK | {"source_power_db": "0.5 -5 -5"}
    assert holds(fields, 1.0, 0.0, 3.0)
    assert not holds(fields, 1.122, 0.0, np.inf)
    assert holds(fields, 1.123, 0.0, np.inf)


@pytest.mark.parametrize(("column", "looser"), [("outage_2", 1.001), ("ltat", 0.999)])
def test_an_outage_and_a_floor_are_judged_at_the_worst_end(column, looser):
    results = harqopt.outage(**LINK, snr_db=5, rate_set="lte-cqi", rate_index=RATE_INDEX, jobs=1)
    assert holds(LINK, results[column].item() * looser, 5.0, np.inf, column)
    assert not holds(LINK, results[column].item() / looser, 5.0, 9.0, column)


def test_a_sampled_relay_is_bounded_too():
    moving = {"fading": "jakes", "doppler_hz": 30, "rtt_ms": 4, "rounds": 2, "relay_position": 0.5}
    fields = moving | {"source_power_db": "-1 4", "relay_power_db": -3}
    power = mean_power(fields | {"snr_db": 0}).item()
    assert not holds(fields, 0.99 * power, 0.0, 2.0)
    assert holds(fields, 1.05 * power, 0.0, 2.0)


def test_on_reports_the_whole_stretch_counts():
    fields = REPORTS | {"source_power_db": "1 -5"}
    at_the_end = mean_power(fields | {"report_snr_db": 9}).item()
    assert not holds(fields | {"report_snr_db": 0}, 0.99 * at_the_end, 6.0, 9.0)
    assert holds(fields | {"report_snr_db": 0}, 1.03 * at_the_end, 6.0, 9.0)
