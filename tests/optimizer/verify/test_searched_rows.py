"""`verify` checks each row of a searched policy at its own fields, with the further limits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import harqopt
from tests.searched_policies import LINK, with_bounds

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

COLUMNS = ("mean_power", "ltat", "energy_efficiency", "mean_rounds", "outage", "outage_2", "rate")
RELAY = {"rounds": 3, "nack_error": 0.004}


def only_row(policy, position):
    """The first table, with one row of 0.1 dB."""
    table = policy.tables[0]
    row = table.intervals[position]
    rows = (row, replace(table.intervals[0], min_snr_db=row.min_snr_db + 0.1))
    return replace(policy, tables=(replace(table, intervals=rows),))


def exact(checks, fields, **given):
    inputs = checks[["snr_db", "rate_index", *fields]].reset_index(drop=True)
    return harqopt.outage(inputs, **given, **LINK)


def test_a_sound_policy_passes_and_one_with_other_fields_does_not(powers):
    checks = harqopt.verify(powers, packets=4e4, outage_target=0.03)
    assert checks.attrs["verdict"] == "passed"
    assert set(checks["limit"]) == {"outage_target", "max_mean_power"}

    one = only_row(powers, 1)
    row, end = one.tables[0].intervals
    weaker = replace(row, fields={"rounds": 3, "source_power_db": (-1.5, 0.0, 0.0)})
    edited = replace(one, tables=(replace(one.tables[0], intervals=(weaker, end)),))
    checks = harqopt.verify(edited, packets=4e4)
    assert checks.attrs["verdict"] == "violation"
    assert "with rounds = 3, source_power_db = -1.5 0 0" in checks.attrs["notes"][-1]


@pytest.mark.parametrize(("name", "given"), [("powers", {}), ("relays", RELAY)])
def test_each_interval_holds_the_exact_result(request, name, given):
    policy = only_row(request.getfixturevalue(name), 1)
    checks = harqopt.verify(with_bounds(policy, dict.fromkeys(COLUMNS, 1.0)), packets=1e5)
    for column in COLUMNS:
        rows = checks[checks["limit"] == f"max_{column}"]
        truth = exact(rows, policy.searched_fields, **given)[column].to_numpy()
        assert len(rows) == 2
        assert (rows["low"] <= truth * (1 + 1e-9)).all()
        assert (truth <= rows["high"] * (1 + 1e-9)).all()
        if not column.startswith("outage"):
            np.testing.assert_allclose(rows[["low", "high"]].T, [truth, truth], rtol=0.05)


@pytest.mark.parametrize(
    ("limits", "floors", "words"),
    [({"mean_power": 0.8}, {}, "above max_mean_power 0.8"), ({}, {"ltat": 3}, "below min_ltat 3")],
)
def test_a_further_limit_can_be_violated(cli, powers, tmp_path, limits, floors, words):
    with_bounds(only_row(powers, 1), limits, floors).save(tmp_path / "p.json")
    outcome = cli("verify", "p.json", "--packets", "2e4", "-o", "checks.csv")
    assert outcome.status == 1
    assert words in " ".join(outcome.out.split())
    checks = pd.read_csv(tmp_path / "checks.csv")
    assert "violation" not in set(checks.loc[checks["limit"] == "outage_target", "verdict"])


def test_the_bit_level_link_measures_the_power_of_source_and_relay(relays):
    policy = with_bounds(only_row(relays, 1), {"mean_power": 0.5})
    checks = harqopt.verify(policy, bit_level=True, packets=100, block_bits=200, jobs=1)
    rows = checks[checks["limit"] == "max_mean_power"]
    assert set(rows["verdict"]) == {"violation"}
    real = exact(rows, policy.searched_fields, modem="nr", block_bits=200, **RELAY)["mean_power"]
    assert ((rows["low"].to_numpy() < real) & (real < rows["high"].to_numpy())).all()
    assert (rows["packets"] > 0).all()
