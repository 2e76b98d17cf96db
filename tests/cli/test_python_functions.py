"""`harqopt.optimize` and `harqopt.outage`: their columns, statuses and wiring."""

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.analytics import Channel, Link, exact_outage

METRICS = ["ltat", "outage", "outage_1", "outage_2", "outage_error", "mean_rounds", "mean_power"]


def test_every_public_name_resolves():
    assert all(getattr(harqopt, name) is not None for name in harqopt.__all__)
    with pytest.raises(AttributeError):
        harqopt.optimise  # noqa: B018


def test_the_columns_come_in_their_order():
    table = harqopt.optimize(harqopt.grid(snr_db=5, rho=0.5, rounds=2, outage_target=0.1))
    inputs = ["snr_db", "rho", "rounds", "outage_target"]
    ending = ["energy_efficiency", "binding", "status", "message"]
    assert list(table) == [*inputs, "rate", *METRICS, *ending]
    assert "m = 1" in table.attrs["notes"][0]


def test_metrics_against_a_closed_form():
    """At ρ = 1, Chase combining of Rayleigh rounds adds up their powers under one fade."""
    fields = {"rho": 1, "rounds": 2, "combining": "chase", "source_power_db": [0, 3]}
    row = harqopt.outage(snr_db=12, gain_sd_db=-1, snr_gap_db=1, rate=2, **fields).iloc[0]
    boost = 10**0.3
    first, last = -np.expm1(-3 / 10), -np.expm1(-3 / (10 * (1 + boost)))
    ltat, power = 2 * (1 - last) / (1 + first), (1 + first * boost) / (1 + first)
    names = ["outage_1", "outage", "ltat", "mean_rounds", "mean_power", "energy_efficiency"]
    expected = [first, last, ltat, 1 + first, power, ltat / (power * 10**1.2)]
    np.testing.assert_allclose(row[names].astype(float), expected, rtol=1e-5, atol=0)


def test_each_field_reaches_its_link():
    fields = {"gain_sr_db": 2, "gain_rd_db": -3, "m": 2, "m_rd": 3, "rho": 0.4, "rho_sr": 0.7}
    powers = {"source_power_db": [0, 1, 2], "relay_power_db": [9, -1, 4]}
    table = harqopt.outage(snr_db=5, rounds=3, rate=3, **fields, **powers)
    channel = Channel(
        Link.from_db(5, 2, 0.4, 3, [0, 1, 2]),
        Link.from_db(7, 2, 0.7, 3, [0, 1, 2]),
        Link.from_db(2, 3, 0.4, 3, [0, -1, 4]),
    )
    expected = exact_outage(channel, np.array([3.0])).probability
    np.testing.assert_allclose(table[["outage_1", "outage_2", "outage_3"]], expected, rtol=1e-5)


def test_a_mixed_frame_keeps_its_index_and_each_row_its_own_result():
    frame = pd.DataFrame(
        {
            "when": pd.to_datetime(["2024-01-01"] * 4),
            "snr_db": [10, 0, 5, 20],
            "rounds": [4, 1, 2, 4],
            "relay": [True, False, True, False],
            "combining": ["ir", "ir", "chase", "ir"],
        },
        index=list("baab"),
    )
    table = harqopt.optimize(frame, rho=0.5, outage_target=0.01)
    pd.testing.assert_frame_equal(table[frame.columns], frame)
    alone = [harqopt.optimize(frame[i : i + 1], rho=0.5, outage_target=0.01) for i in range(4)]
    np.testing.assert_allclose(table["ltat"], [row["ltat"].iloc[0] for row in alone], rtol=1e-6)
    assert table["outage_3"].isna().tolist() == [False, True, True, False]


def test_a_rate_set_gives_a_member_or_nothing():
    table = harqopt.optimize(snr_db=[-30, 40], rho=0.5, outage_target=1e-3, rate_set="lte-cqi")
    assert table["status"].tolist() == ["infeasible", "ok"]
    assert table["rate_index"].tolist() == [-1, 15]
    np.testing.assert_equal(table["rate"].to_numpy(), [np.nan, 6 * 948 / 1024])
    assert table["ltat"][0] == 0


def test_a_members_own_gap_replaces_the_scenarios():
    rates = pd.DataFrame({"index": [3], "rate": [1.0], "awgn_snr_db": [2.0]})
    row = harqopt.optimize(snr_db=12, rounds=1, snr_gap_db=5, outage_target=0.5, rate_set=rates)
    np.testing.assert_allclose(row[["snr_gap_db_used", "outage"]], [[2, -np.expm1(-0.1)]], 1e-6)
    again = harqopt.outage(harqopt.outage(row))
    np.testing.assert_allclose(again[["snr_gap_db_used", "outage"]], [[2, -np.expm1(-0.1)]], 1e-6)
    other = harqopt.outage(row, snr_gap_db=12)
    assert "snr_gap_db_used" not in other
    np.testing.assert_allclose(other["outage"], -np.expm1(-1), 1e-6)


@pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
@pytest.mark.parametrize("method", ["imm", "lognormal", "moments", "simulate"])
def test_other_methods_are_approximate_and_report_the_exact_outage(method):
    fields = {"snr_db": 5, "rho": 0.5, "m": 3, "rounds": 2}
    options = {"packets": 2000, "seed": 1} if method == "simulate" else {}
    table = harqopt.optimize(outage_target=0.1, method=method, **fields, **options)
    assert table["status"].tolist() == ["approximate"]
    assert ("outage_low" in table) == (method == "simulate")
    exact = harqopt.outage(table)
    np.testing.assert_allclose(table["exact_outage"], exact["outage"], rtol=1e-5)
    assert "exact_outage" not in exact


def test_a_speed_makes_a_row_approximate():
    moving = pd.DataFrame({"speed_kmh": [30, None], "rho": [None, 0.5]})
    table = harqopt.outage(moving, snr_db=5, rate=1, carrier_ghz=2, rtt_ms=8)
    assert table["status"].tolist() == ["approximate", "ok"]
    assert 0 < table["rho_used"][0] < 1


def test_details_are_added_and_recomputed():
    table = harqopt.outage(snr_db=10, m=2, rho=0.5, rounds=[2, 3], rate=1, details=True)
    assert table["diversity_order"].tolist() == [4, 6]
    assert list(harqopt.outage(table, details=True)) == list(table)
    assert list(harqopt.outage(table)) == list(
        harqopt.outage(table[["snr_db", "m", "rho", "rounds", "rate"]])
    )


def test_the_readers_options_are_keywords_too():
    frame = pd.DataFrame({"snr_db": [0], "rounds": [1], "rate": [1], "rho_ds": ["x"]})
    with pytest.raises(harqopt.InputError, match="rho_sd"):
        harqopt.outage(frame)
    assert harqopt.outage(frame, keep=["rho_ds"])["rho_ds"].tolist() == ["x"]
