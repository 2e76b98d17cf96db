"""Dicts as input, grids as DataFrames, and the rate sets."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import harqopt
from harqopt.scenarios import grids, load_rate_set

LINK = {"rho": 0.5, "rounds": 2, "outage_target": 0.1}
THRESHOLDS = {"CQI": [4, 7], "Min SNR (dB)": [8, 12]}


def test_a_dict_is_the_table_that_pandas_makes_of_it():
    columns = {"scenario": ["urban", "rural"], "snr_db": np.array([0, 10]), "m": (1, 3), **LINK}
    table = harqopt.optimize(columns)
    assert_frame_equal(table, harqopt.optimize(pd.DataFrame(columns)))
    assert len(table) == 2
    assert "2 rows, which pair the values of snr_db" in " ".join(table.attrs["notes"])


def test_single_values_are_one_row_and_series_keep_their_index():
    assert len(harqopt.optimize({"snr_db": 0, **LINK})) == 1
    snr_db = pd.Series([0, 10], index=["b", "a"])
    table = harqopt.optimize({"snr_db": snr_db, "source_power_db": np.eye(2), **LINK})
    assert table["snr_db"].to_dict() == {"b": 0, "a": 10}
    alone = harqopt.optimize(snr_db=10, source_power_db=[0, 1], **LINK)
    np.testing.assert_allclose(table["ltat"]["a"], alone["ltat"], rtol=1e-6)


def test_a_dict_in_a_studys_shape_is_a_grid_with_its_choices():
    fields = {"snr_db": "0:10:5", "m": [1, 3], "rate_set": "lte-cqi", **LINK}
    assert_frame_equal(harqopt.optimize({"scenario": fields}), harqopt.optimize(**fields))


def test_assess_takes_dicts_for_its_thresholds_and_its_study():
    fields = {"rate_set": "lte-cqi", "m": [1, 3], **LINK}
    expected = harqopt.assess(pd.DataFrame(THRESHOLDS), **fields)
    assert_frame_equal(harqopt.assess(THRESHOLDS, {"scenario": fields}), expected)


def test_a_trace_may_be_a_dict():
    power = np.random.default_rng(0).gamma(2, 5, 3000)
    trace = {"time_ms": range(3000), "snr_db": 10 * np.log10(power)}
    assert_frame_equal(harqopt.fit(trace, rtt_ms=4), harqopt.fit(pd.DataFrame(trace), rtt_ms=4))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"snr_db": [0, 5, 9], "m": [1, 3]}, "snr_db has 3.*m has 2.*harqopt.grid"),
        ({"snr_db": [0, 5], "m": [1]}, "differ in length"),
        ({"snr_db": "0:30:5"}, "key snr_db: .* is an axis.*harqopt.grid"),
        ({"snr_db": [0, 5], "m": "1,3"}, "key m: .* is an axis"),
        ({"snr_db": {"start": 0, "stop": 9, "step": 1}}, 'a dict is no column.*"scenario"'),
        ({"snr_db": {0, 5}}, "a set is no column"),
        ({"snr_db": pd.Series([0, 5]), "m": pd.Series([1, 3], [1, 2])}, "different indexes"),
        ({"snr_db": [0, "high"]}, "the dict, .*column snr_db"),
        ({"scenario": {"m": 1}, "snr_db": 3}, "snr_db stands outside a table"),
        ({}, "is empty"),
    ],
)
def test_a_dict_is_refused_where_it_would_take_a_guess(source, message):
    with pytest.raises(harqopt.InputError, match=message):
        harqopt.optimize(source, **LINK)


def test_a_grid_expands_to_the_rows_that_it_stands_for(monkeypatch):
    monkeypatch.setattr(grids, "_ITERATED_ROWS", 3)
    grid = harqopt.grid(
        snr_db="0:0.3:0.3", rounds=[2, 3], combining=["ir", "chase"], source_power_db=[0, 1, 2]
    )
    frame = grid.to_frame()
    assert_frame_equal(pd.DataFrame(grid), frame)
    direct, expanded = (harqopt.outage(source, rho=0.5, rate=1) for source in (grid, frame))
    assert_frame_equal(direct[frame.columns], frame)
    np.testing.assert_allclose(expanded["outage"], direct["outage"], rtol=1e-6, atol=0)


def test_expanding_a_grid_cuts_no_list_to_the_default_rounds():
    assert list(harqopt.grid(source_power_db=[0, 1, 2, 3, 4, 5])) == [
        {"source_power_db": "0 1 2 3 4 5"}
    ]


@pytest.mark.parametrize("name", harqopt.rate_sets())
def test_a_rate_sets_table_reads_back_as_the_set(name):
    table, bundled = harqopt.rate_set(name), load_rate_set(name)
    members = load_rate_set(table).describe(orders=True)["members"]
    assert members == bundled.describe(orders=True)["members"]
    assert table.attrs["source"] == bundled.source


def test_a_list_of_rates_is_refused_with_a_dict_that_works():
    with pytest.raises(harqopt.InputError, match=r"^rate_set: a list") as refusal:
        harqopt.optimize(snr_db=30, rate_set=[0.5, 1, 2], **LINK)
    remedy = eval(re.search(r"\{.*\}", str(refusal.value))[0])
    assert harqopt.optimize(snr_db=30, rate_set=remedy, **LINK)["rate"].tolist() == [2]


@pytest.mark.parametrize(
    ("keyword", "hint"),
    [
        ("tbs", "Did you mean block_bits? It is in bits and includes the CRC"),
        ("k_factor_db", "Did you mean rice_k_db?"),
        ("mcs_table", "Did you mean rate_set?"),
        ("harq", "Did you mean rounds?"),
        ("ack_error", "nack_error is the opposite error."),
        ("progess", "Did you mean progress?"),
        ("speed", "Did you mean speed_kmh?"),
    ],
)
def test_an_engineers_word_for_a_keyword_leads_to_ours(keyword, hint):
    with pytest.raises(harqopt.InputError, match=re.escape(hint)):
        harqopt.optimize(**{keyword: 1})
