"""A real modem's packets fill their allocation, and stay on their carrier."""

import numpy as np
import pytest

import harqopt

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

ONE_PRB = {"modem": "nr", "rate_set": "nr-mcs-64qam-lowse", "prbs": 1, "rho": 0.5, "jobs": 1}


def test_mcss_that_make_the_same_packet_have_the_same_outage():
    """On one PRB, indices 0 to 5 are all 40 bits on 144 QPSK symbols."""
    rows = harqopt.outage(**ONE_PRB, rate_index=range(6), snr_db=-5.3, scs_khz=30)
    assert set(rows.block_bits_used) == {40}
    np.testing.assert_allclose(rows.outage, rows.outage[0], rtol=0.2)
    assert rows.outage[0] == pytest.approx(0.078, rel=0.25)  # as an independent link loses
    assert rows.rate[0] == 2 * 30 / 1024
    np.testing.assert_allclose(rows.ltat, rows.rate * (1 - rows.outage) / rows.mean_rounds)
    # 40 bits in each of 2,000 slots a second are 0.08 Mbit/s.
    np.testing.assert_allclose(rows.throughput_mbps, 0.08 * rows.ltat / rows.rate)


def test_a_table_for_one_prb_keeps_its_target_on_the_link():
    policy = harqopt.build_policy(**ONE_PRB, snr_db=[-15, 0], outage_target=1e-3, max_rate_index=6)
    first = next(row for row in policy.table().intervals if row.rate)
    assert first.rate_index >= 5
    assert first.min_snr_db > -1
    assert harqopt.verify(policy, bit_level=True, jobs=1).attrs["verdict"] == "passed"


def test_an_mcs_that_is_larger_than_its_carrier_is_never_chosen():
    fields = {"modem": "nr", "rate_set": "nr-mcs-64qam-lowse", "block_bits": 272, "jobs": 1}
    fields |= {"snr_db": [-3, 12], "m": 4, "rho": 0, "rounds": 2, "outage_target": 1e-5}
    anywhere = harqopt.optimize(**fields)
    narrow = harqopt.optimize(**fields, scs_khz=30, bandwidth_mhz=5, data_res=24)
    assert 272 / anywhere.rate[0] > 11 * 24 >= 272 / anywhere.rate[1]
    assert narrow.rate_index.tolist() == [-1, anywhere.rate_index[1]]


def test_a_code_rate_that_terminals_may_skip_is_inaccurate():
    fields = ONE_PRB | {"rate_set": "nr-mcs-64qam", "snr_db": 30}
    rows = harqopt.outage(**fields, rate_index=[27, 28])
    assert rows.status.tolist() == ["approximate", "inaccurate"]
    assert "code rate of 0.954" in rows.message[1]
