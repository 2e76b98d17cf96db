"""`outage` evaluates the MCS that a log says was sent."""

import pandas as pd
import pytest

import harqopt

LINK = {"rate_set": "nr-mcs-64qam", "rounds": 1}
SENT = pd.DataFrame({"snr_db": [-0.5, 1], "mcs": [5, 7], "cqi": [3, 4], "crc": ["OK", "KO"]})


def test_a_logged_mcs_is_the_rate_index(cli):
    SENT.to_csv("sent.csv", index=False)
    done = cli("outage", "sent.csv", "--rate-set", "nr-mcs-64qam", "--rounds", 1, "-o", "out.csv")
    assert "column mcs: read as rate_index" in done.err
    expected = harqopt.outage(SENT.rename(columns={"mcs": "rate_index"}), **LINK)
    found = pd.read_csv("out.csv")
    assert found.outage.tolist() == pytest.approx(expected.outage.tolist(), rel=1e-9, abs=0)
    assert found.mcs.tolist() == [5, 7]
    again = harqopt.outage("out.csv", **LINK)
    assert again.rate.tolist() == expected.rate.tolist()


def test_the_set_chooses_between_mcs_and_cqi_and_a_given_index_wins():
    assert harqopt.outage(SENT, rate_set="lte-cqi", rounds=1).rate[1] == 2 * 308 / 1024
    assert harqopt.outage(SENT, rate_index=0, **LINK).rate[1] == 2 * 120 / 1024
    assert harqopt.outage(SENT.assign(rate_index=0), **LINK).rate[1] == 2 * 120 / 1024


@pytest.mark.parametrize(
    ("log", "rate_set", "message"),
    [
        (SENT, None, "indices in mcs, cqi, add their --rate-set"),
        (SENT.drop(columns="mcs"), "nr-mcs-64qam", "cqi holds no indices of nr-mcs-64qam"),
        (SENT.assign(ul_mcs=3), "nr-mcs-64qam", "mcs, ul_mcs may each be"),
        (SENT.assign(mcs=[5, 31]), "nr-mcs-64qam", "column mcs: .*has no index 31"),
    ],
)
def test_a_doubtful_column_is_not_read(log, rate_set, message):
    with pytest.raises(harqopt.InputError, match=message):
        harqopt.outage(log, rate_set=rate_set, rounds=1)
