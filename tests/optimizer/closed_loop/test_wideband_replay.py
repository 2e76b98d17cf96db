"""A replay of a policy for a band or several antennas, whose trace is the SINR."""

import pandas as pd
import pytest

import harqopt
from harqopt.scenarios.link.options import ModemKind
from tests.wideband_policies import PLAIN_ROWS, RANK_ROWS, RATES, policy, table

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")


def steady(snr_db):
    return pd.DataFrame({"time_ms": range(0, 2000, 4), "snr_db": snr_db})


@pytest.mark.parametrize("modem", [ModemKind.IDEAL, ModemKind.NR])
def test_all_layers_count_and_each_has_the_sinr_of_the_trace(modem):
    layered = policy(table(PLAIN_ROWS, mean_db=10.0, layers=2, modem=modem))
    result = harqopt.replay(layered, steady(9.0))
    # At 9 dB one layer carries index 12, but not twice its rate.
    assert result.ltat[0] == pytest.approx(2 * RATES.rate[12])
    assert result.throughput_mbps[0] == pytest.approx(1.152 * result.ltat[0], rel=0.05)
    assert "played as flat: all its subcarriers and layers" in result.message[0]
    assert "the loss is too low" in result.message[0]
    assert "2 layers" in result.replay_channel[0]


def test_a_table_on_the_mean_goes_by_the_snr_at_one_antenna():
    result = harqopt.replay(policy(table(PLAIN_ROWS, rx_antennas=4, flat=True)), steady(9.5))
    # One antenna has 3.5 dB.
    assert result.ltat[0] == pytest.approx(RATES.rate[8])
    assert "played as flat" not in result.message[0]
    assert any("after combining" in note for note in result.attrs["notes"])


@pytest.mark.parametrize(("snr_db", "is_far"), [(16.0, False), (10.0, True)])
def test_the_mean_of_a_table_on_reports_is_compared_at_one_antenna(snr_db, is_far):
    result = harqopt.replay(policy(table(PLAIN_ROWS, mean_db=10.0, rx_antennas=4)), steady(snr_db))
    assert ("built for a mean SNR of 10 dB" in result.message[0]) == is_far


def test_what_a_trace_cannot_show_is_refused():
    by_mean = [table(PLAIN_ROWS, {"snr_db": db}, mean_db=db, layers=2) for db in (5.0, 15.0)]
    for tables, remedy in (
        ([table(RANK_ROWS, max_layers=2)], "chooses the layers.*--layers N"),
        ([table(PLAIN_ROWS, layers=2)], "on 2 layers does not show"),
        (by_mean, "Select one with --snr-db"),
    ):
        with pytest.raises(harqopt.InputError, match=remedy):
            harqopt.replay(policy(*tables), steady(9.0))
    assert harqopt.replay(policy(*by_mean), steady(9.0), snr_db=5).packets_sent[0] > 0
