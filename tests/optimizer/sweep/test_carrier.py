"""A packet of a real modem on its carrier, in `optimize` and `outage`."""

import pytest

import harqopt

LOW_RATES = {"modem": "nr", "rate_set": "nr-mcs-64qam-lowse", "scs_khz": 30, "jobs": 1}
# 11 PRBs of 24 resource elements: 272 bits fit them from 1.04 bit per symbol up.
NARROW = LOW_RATES | {"block_bits": 272, "bandwidth_mhz": 5, "data_res": 24}
CHANNEL = {"m": 4, "rho": 0, "rounds": 2}


def test_megabits_count_the_bits_that_an_allocation_carries():
    found = harqopt.outage(snr_db=30, fading="none", prbs=1, rate_index=0, **LOW_RATES).iloc[0]
    assert found.throughput_mbps == pytest.approx(40 * 2000 / 1e6)
    assert found.rate == found.ltat == 2 * 30 / 1024


def test_optimize_leaves_out_what_does_not_fit_and_says_so():
    weak, strong = harqopt.optimize(
        snr_db=[-3, 15], outage_target=1e-5, **CHANNEL, **NARROW
    ).itertuples()
    assert weak.status == "infeasible"
    assert 272 / strong.rate <= 264
    for row in (weak, strong):
        assert "were left out (14 of 29)" in row.message


def test_optimize_says_when_nothing_fits():
    fields = NARROW | CHANNEL | {"block_bits": 8000}
    found = harqopt.optimize(snr_db=30, outage_target=0.1, **fields).iloc[0]
    assert found.status == "infeasible"
    assert found.message.startswith("No rate of the set fits the carrier")


def test_outage_warns_of_an_index_that_does_not_fit():
    with pytest.warns(harqopt.HarqoptWarning, match="Index 2 does not fit its carrier") as caught:
        found = harqopt.outage(snr_db=-3, rate_index=[2, 14], **CHANNEL, **NARROW)
    assert not any("Index 14" in str(warning.message) for warning in caught)
    assert found.message.str.contains("does not fit").tolist() == [True, False]
    assert 0 < found.outage[0] < found.outage[1]
