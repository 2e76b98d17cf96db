"""A lookup takes only SNRs, and pairs them rightly."""

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt import HarqoptWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::harqopt.HarqoptWarning")


def test_what_is_no_snr_gets_no_rate(single):
    with pytest.warns(HarqoptWarning, match="3 values beyond") as caught:
        found = single.lookup([np.inf, 500, -np.inf, 5])
    assert found.rate_index.isna().tolist() == [True, True, True, False]
    assert caught[0].filename == __file__


def test_snrs_outside_the_span_are_counted_apart(single):
    with pytest.warns(HarqoptWarning, match="2 SNRs above the span, which ends at 12 dB"):
        notes = single.lookup([-12.1, -12, 12, 12.1, 40]).attrs["notes"]
    assert "no rate for 1 SNR" in notes[0]
    assert "1 SNR below the span, which starts at -12 dB" in notes[1]


def test_a_lower_span_is_advised_only_if_the_table_starts_with_a_rate(single):
    (note,) = single.lookup([-20]).attrs["notes"]
    assert note.endswith("starts at -12 dB. The policy has no rate at that start either.")

    cut_off = harqopt.build_policy(
        snr_db=[10, 11], rounds=1, outage_target=0.1, rate_set="nr-mcs-64qam", jobs=1
    )
    (note,) = cut_off.lookup([9]).attrs["notes"]
    assert note.endswith("Rates may be safe there: build the policy from a lower SNR.")


def test_series_are_paired_by_label(by_rho):
    snr_db, rho = pd.Series({"a": 8, "b": 8}), pd.Series({"c": 0.5, "b": 0.8, "a": 0.2})
    assert by_rho.lookup(snr_db, rho=rho).rate_index.to_dict() == {"a": 28, "b": 20}
    assert by_rho.lookup(8, rho=rho[1:]).rate_index.to_dict() == {"a": 28, "b": 20}
    with pytest.raises(InputError, match="no value for the label 'a'"):
        by_rho.lookup(snr_db, rho=rho[:2])
    with pytest.raises(InputError, match="labels repeat"):
        by_rho.lookup(snr_db, rho=rho.set_axis(["a", "a", "b"]))


def test_a_masked_field_gets_no_result(by_rho):
    found = by_rho.lookup([8, 8], rho=np.ma.masked_equal([0.8, 0.2], 0.2))
    assert found.rate_index.tolist() == [20, pd.NA]


@pytest.mark.parametrize(
    "narrow",
    [
        np.float32,
        np.float16,
        lambda x: [np.float32(one) for one in x],
        lambda x: pd.Series(x, dtype="float32"),
        lambda x: pd.Series([*x, None], dtype="Float32"),
        lambda x: pd.Series([*x, None], dtype="float32[pyarrow]"),
    ],
)
def test_a_short_float_on_a_threshold_reaches_it(single, narrow):
    snr_db = np.arange(-100, 120) / 10
    found = single.lookup(narrow(snr_db)).rate_index[: len(snr_db)]
    assert found.tolist() == single.lookup(snr_db).rate_index.tolist()


@pytest.mark.parametrize("name", ["RSSI (dBm)", "cqi", "snr_lin"])
def test_a_series_named_as_something_else_is_warned_of(single, name):
    with pytest.warns(HarqoptWarning, match="does not seem to be an SNR"):
        single.lookup(pd.Series([5.0], name=name))
    single.lookup(pd.Series([5.0], name="Es/N0"))


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_safer_takes_the_lower_neighbour_and_nothing_beyond_the_tables(by_rho, kind):
    rho = kind([0.2, 0.43, 0.44, 0.8, 0.1, np.nan, 0.81, 0.9])
    with pytest.warns(HarqoptWarning) as caught:
        found = by_rho.lookup(8, rho=rho, safer=True)
    assert found.rate_index.tolist() == [28, 20, 20, 20, pd.NA, 20, pd.NA, pd.NA]
    between, beyond = (str(one.message) for one in caught)
    assert "neighbouring tables in 3 rows" in between
    assert "empty in 3 rows. The first: Position 4: rho = 0.1 lies beyond" in beyond
    with pytest.raises(InputError, match="safer=True"):
        by_rho.lookup(8, rho=0.43)
    with pytest.raises(InputError, match="wider range"):
        by_rho.lookup(8, rho=0.9, safer=True)
    with pytest.raises(InputError, match="outside 0 to 1"):
        by_rho.lookup(8, rho=kind([0.3, -3]), safer=True)


def test_safer_works_for_several_fields_at_once():
    fields = {"m": [1, 3], "rho": [0.2, 0.8], "snr_gap_db": [1, 3], "outage_target": 1e-3}
    policy = harqopt.build_policy(snr_db=8, rate_set="lte-cqi", jobs=1, **fields)

    def index(m, rho):
        return policy.lookup(8, m=m, rho=rho, snr_gap_db=1).rate_index[0]

    with pytest.warns(HarqoptWarning, match="neighbouring tables in 2 rows"):
        found = policy.lookup(8, m=[2, 3, 3], rho=[0.5, 0.5, 0.2], snr_gap_db=0, safer=True)
    assert found.rate_index.tolist() == [index(1, 0.8), index(3, 0.8), index(3, 0.2)]
    assert found.rate_index.is_unique
