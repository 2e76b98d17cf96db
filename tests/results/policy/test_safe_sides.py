"""A lookup takes nothing to be safer that is not: each proof is held against the model."""

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt import HarqoptWarning, InputError
from harqopt.results.policy import LinkRecord, PolicyScenario, Propagation
from harqopt.results.policy.safe_sides import Side, safe_side

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

WEAK_RELAY = {"m": 3, "rho": 0.5, "gain_sr_db": -5, "gain_rd_db": -30, "outage_target": 1e-2}
JAKES = {"m": 4, "rtt_ms": 4, "fading": "jakes", "outage_target": 1e-2, "max_rate_index": 2}
PLAIN = {"m": 2, "rho": 0.5, "outage_target": 0.1, "rounds": 2}
RICIAN = PLAIN | {"m": 1, "max_rate_index": 2}


def built(**fields):
    return harqopt.build_policy(rate_set="lte-cqi", jobs=1, **{"snr_db": 10} | fields)


@pytest.mark.parametrize(
    ("study", "name", "values", "unproved"),
    [
        (JAKES, "doppler_hz", [50, 100], [140, 70, 20]),
        (WEAK_RELAY, "snr_gap_db", [3, 6], [0, 4, 7]),
        (WEAK_RELAY, "m", [2, 4], [3, 5]),
        (PLAIN | {"first_outage_target": 0.8}, "m", [1, 2], [10]),
        (PLAIN | {"rounds": 1, "outage_target": 0.8}, "m", [1, 2], [10]),
        (PLAIN | {"max_mean_rounds": 1.5}, "m", [1, 3], [2]),
        (PLAIN, "rho", [0.3, 0.6], [0.1, 0.9]),
        (PLAIN | {"outage_target": 0.3}, "rho", [0.3, 0.6], [0.5]),
        (PLAIN | {"max_mean_rounds": 1.5}, "rounds", [1, 3], [2, 4]),
        (PLAIN, "outage_target", [0.01, 0.1], [0.001]),
        (RICIAN, "rice_k_db", [0, 6], [3, 9]),
    ],
)
def test_what_is_not_proved_has_no_result(study, name, values, unproved):
    policy = built(**study | {name: values})
    for value in unproved:
        with pytest.raises(InputError, match=r"no table is sure to be safe\. Build the policy"):
            policy.lookup(10, safer=True, **{name: value})
    with pytest.warns(HarqoptWarning, match="The result is empty"):
        found = policy.lookup(10, safer=True, **{name: [*unproved, values[0]]})
    assert found.rate_index.isna().tolist() == [True] * len(unproved) + [False]


def test_with_a_relay_the_lowest_rate_does_not_stand_for_an_unknown_table(several):
    with pytest.raises(InputError, match="--cover"):
        several.lookup(10, m=6, safer=True)


@pytest.mark.parametrize(
    ("study", "name", "values", "asked", "serving"),
    [
        (WEAK_RELAY, "outage_target", [1e-3, 0.1], [0.05, 0.5], [1e-3, 0.1]),
        (WEAK_RELAY, "rounds", [1, 3], [2, 5], [1, 3]),
        (PLAIN, "snr_gap_db", [1, 6], [0, 4], [1, 6]),
        (PLAIN | {"outage_target": 0.01}, "nack_error", [1e-3, 0.1], [0, 0.05], [1e-3, 0.1]),
        (PLAIN | {"rounds": 1}, "m", [1, 3], [2, 9], [1, 3]),
        (PLAIN | {"first_outage_target": 0.1}, "rho", [0.3, 0.6], [0.1, 0.9], [0.3, 0.6]),
    ],
)
def test_a_proved_side_takes_the_harsher_table_and_keeps_the_limits(
    study, name, values, asked, serving
):
    policy, snr_db = built(**study | {name: values, "snr_db": [8, 12]}), np.arange(80, 120) / 10
    for value, own in zip(asked, serving, strict=True):
        found = policy.lookup(snr_db, safer=True, **{name: value})
        assert found.rate_index.equals(policy.lookup(snr_db, **{name: own}).rate_index)
        assert found.attrs["notes"][0].startswith("Took the rate of a table for harsher values")
        scenario = study | {name: value}
        sent = harqopt.outage(found.assign(snr_db=snr_db).dropna()[["snr_db", "rate"]], **scenario)
        assert sent.outage.max() <= scenario["outage_target"]


def random_scenarios(count):
    rng = np.random.default_rng(4)
    draws = {
        "snr_db": rng.uniform(-5, 20, count),
        "rounds": rng.integers(1, 4, count),
        "combining": rng.choice(["ir", "chase"], count),
        "m": rng.uniform(0.5, 6, count),
        "rho": rng.uniform(0.1, 0.8, count),
        "snr_gap_db": rng.uniform(0, 4, count),
        "nack_error": rng.uniform(0.01, 0.05, count),
        "relay": rng.random(count) < 0.5,
        "gain_sr_db": rng.uniform(-5, 5, count),
        "gain_rd_db": rng.uniform(-30, 0, count),
    }
    capacity = np.log2(1 + 10 ** (draws["snr_db"] / 10))
    return pd.DataFrame(draws | {"rate": capacity * rng.uniform(0.1, 1.5, count)})


def at_its_limits(row, kind):
    """The scenario of a row of results, with limits of this `kind` that it only just keeps."""
    links = (LinkRecord(0, row.m, row.rho),) * (3 if row.relay else 1)
    limits = {"outage_target": 1.0 if kind == "first" else row.outage}
    if kind in ("first", "all"):
        limits["first_outage_target"] = row.outage_1
    if kind == "all":
        limits["max_mean_rounds"] = row.mean_rounds
    return PolicyScenario({}, Propagation(links, (0.0,) * row.rounds), limits)


@pytest.mark.parametrize(
    ("name", "step"),
    [("m", 0.2), ("rho", 0.1), ("snr_gap_db", 2), ("nack_error", 0.01), ("rounds", 1)],
)
def test_no_random_scenario_refutes_a_proof(name, step, count=120):
    scenarios = random_scenarios(count)
    before, claims, refuted_elsewhere = harqopt.outage(scenarios, jobs=1), 0, 0
    bounded = {"outage_target": "outage", "first_outage_target": "outage_1"}
    bounded["max_mean_rounds"] = "mean_rounds"
    for side, move in ((Side.BELOW, -step), (Side.ABOVE, step)):
        moved = (scenarios[name] + move).clip(lower=1 if name == "rounds" else None)
        after = harqopt.outage(scenarios.assign(**{name: moved}), jobs=1)
        for kind in ("loss", "first", "all"):
            for old, new in zip(before.itertuples(), after.itertuples(), strict=True):
                scenario = at_its_limits(old, kind)
                keeps = all(
                    getattr(new, bounded[limit]) <= most * (1 + 1e-5)
                    for limit, most in scenario.limits.items()
                )
                if side in safe_side(scenario, name):
                    assert keeps, (old, kind, side)
                    claims += 1
                else:
                    refuted_elsewhere += not keeps
    assert min(claims, refuted_elsewhere) > 20


def test_the_hysteresis_holds_no_rate_beyond_its_row_with_a_relay():
    policy, snr_db = built(**WEAK_RELAY, snr_db=[-5, 15]), np.arange(-50, 150) / 10
    with pytest.warns(HarqoptWarning, match="hysteresis is not applied"):
        found = policy.lookup(snr_db, hysteresis_db=3)
    sent = found.rate_index >= 0
    assert found.rate_index[sent].equals(policy.lookup(snr_db).rate_index[sent])


def test_the_hysteresis_on_reports_of_a_real_modem_is_warned_of(on_reports, single):
    rising_db = np.arange(-60, 120) / 10
    with pytest.warns(HarqoptWarning, match="not proved to be safe for this modem"):
        on_reports.lookup(15, report_snr_db=rising_db, hysteresis_db=1)
    assert "Warning" not in str(single.lookup(rising_db, hysteresis_db=1).attrs["notes"])


def test_a_cqi_is_no_bound_on_the_loss_with_a_relay(tmp_path):
    study = WEAK_RELAY | {"snr_db": 10, "rate_set": "nr-mcs-64qam", "monotone": True}
    harqopt.build_policy(**study).save(tmp_path / "t.h", stack="srsran")
    header = (tmp_path / "t.h").read_text()
    assert "ul_snr_mcs_table" in header
    assert "cqi_to_mcs_table" not in header


@pytest.mark.parametrize(
    ("cells", "warning"),
    [("1 3", None), ("1 2 3", "some values lie between"), ("1 3 9", "m = 9 lies beyond")],
)
def test_a_logs_values_are_held_against_the_covered_ones(cli, tmp_path, cells, warning):
    built(**PLAIN | {"m": [1, 3]}, cover="m").save(tmp_path / "p.json")
    pd.DataFrame({"m": cells.split(), "snr_db": 10}).to_csv(tmp_path / "log.csv", index=False)
    said = cli("lookup", "p.json", "log.csv", "--safer").err
    assert warning in said if warning else "Warning" not in said
