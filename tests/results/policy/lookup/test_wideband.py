"""Looking up policies for a band, several antennas and a choice of layers."""

import pandas as pd
import pytest

from harqopt import HarqoptWarning, InputError
from tests.wideband_policies import PLAIN_ROWS, RANK_ROWS, policy, rank_policy, table


def choices(frame):
    return list(zip(frame.rate_index, frame.layers_used.fillna(0), strict=True))


def test_a_rank_table_gives_the_layers_and_their_packet(cli, tmp_path):
    ranked = rank_policy()
    found = ranked.lookup([-3, 0, 7.9, 8, 30], antenna_correlation="low")
    assert choices(found) == [(-1, 0), (4, 1), (12, 1), (4, 2), (20, 2)]
    assert "TDL-C" in found.attrs["notes"][0]
    assert "at one receive antenna" in found.attrs["notes"][0]

    ranked.save(tmp_path / "p.json")
    (tmp_path / "log.csv").write_text(
        "snr_db,antenna_correlation,layers\n0,low,2\n9,low,1\n9,high,2\n,high,1\n"
    )
    outcome = cli("lookup", "p.json", "log.csv", "-o", "out.csv")
    assert "Warning" not in outcome.err
    written = pd.read_csv(tmp_path / "out.csv")
    assert choices(written[:3]) == [(4, 1), (4, 2), (14, 1)]
    assert written.block_bits_used[:3].tolist() == [104, 204, 114]
    assert written.layers_used.isna().tolist() == [False, False, False, True]
    # A second lookup replaces the columns of the first.
    cli("lookup", "p.json", "out.csv", "-o", "again.csv")
    assert pd.read_csv(tmp_path / "again.csv").equals(written)


def test_the_hysteresis_delays_more_layers_although_the_index_falls():
    ranked = policy(table(RANK_ROWS, max_layers=2))
    found = ranked.lookup([7, 8.5, 7.9, 8.5, 9.1, 8.1, 7.9], hysteresis_db=1)
    assert choices(found) == [(12, 1)] * 4 + [(4, 2)] * 2 + [(12, 1)]


@pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
def test_safer_takes_only_what_every_table_has_reached_on_equal_layers():
    found = rank_policy().lookup([-1, 4, 8.5, 11, 13, 30], safer=True)
    assert choices(found) == [(-1, 0), (4, 1), (10, 1), (12, 1), (8, 2), (16, 2)]


def test_a_rank_table_is_not_one_for_a_single_layer():
    with pytest.raises(InputError, match="layers = 1 matches no table"):
        policy(table(RANK_ROWS, max_layers=2)).lookup(5, layers=1)


def test_fixed_layers_select_a_table_and_are_given_with_its_rates():
    tables = (
        table(PLAIN_ROWS[:count], {"layers": 5 - count}, layers=5 - count) for count in (4, 3)
    )
    found = policy(*tables).lookup(20, layers=[1, 2])
    assert choices(found) == [(20, 1), (12, 2)]


def test_a_window_allows_for_the_gain_of_the_antennas():
    def by_mean(**antennas):
        pairs = ((0.0, PLAIN_ROWS[:1]), (6.0, PLAIN_ROWS[:2]), (12.0, PLAIN_ROWS[:3]))
        return policy(*(table(rows, {"snr_db": db}, mean_db=db, **antennas) for db, rows in pairs))

    steady = {"report_snr_db": [11.0] * 30, "window_rows": 30, "safer": True}
    with pytest.warns(HarqoptWarning, match="neighbouring"):
        one, four = (by_mean(rx_antennas=n).lookup(**steady).rate_index[29] for n in (1, 4))
    # At one of four antennas the mean is 5 dB, which lies between the first two tables.
    assert (one, four) == (8, 2)
    for unknown in ({"layers": 2}, {"report_average": "harmonic"}):
        with pytest.raises(InputError, match="--cover snr_db"):
            by_mean(**unknown).lookup(**steady)


@pytest.mark.parametrize(
    ("built_for", "header", "warning"),
    [
        ({}, "SINR (dB)", "up to 3.0 dB higher"),
        ({}, "snr_db", None),
        ({"rx_antennas": 1}, "SINR (dB)", None),
        ({"mean_db": 10.0}, "SINR (dB)", None),
        ({"mean_db": 10.0}, "Antenna SNR (dB)", "seems to be the SNR at an antenna"),
    ],
)
def test_the_wrong_side_of_the_equaliser_gets_a_warning(cli, tmp_path, built_for, header, warning):
    policy(table(PLAIN_ROWS, **built_for)).save(tmp_path / "p.json")
    (tmp_path / "log.csv").write_text(f"{header}\n5\n")
    outcome = cli("lookup", "p.json", "log.csv", "--snr-column", header)
    assert outcome.status == 0
    assert warning in outcome.err if warning else "Warning" not in outcome.err


def test_a_series_of_sinrs_gets_that_warning_too():
    with pytest.warns(HarqoptWarning, match="after the equaliser"):
        policy(table(PLAIN_ROWS)).lookup(pd.Series([5.0], name="sinr_db"))


def test_a_log_contradicts_only_a_wideband_policy_by_its_layers(cli, tmp_path, by_rho):
    log = "report_snr_db,snr_db,layers,channel,report_average\n5,10,2,36,harmonic\n"
    (tmp_path / "log.csv").write_text(log)
    policy(table(PLAIN_ROWS, mean_db=10.0)).save(tmp_path / "wide.json")
    warnings = cli("lookup", "wide.json", "log.csv").err
    assert "layers = 2 matches no table" in warnings
    assert "report_average = harmonic matches no table" in warnings

    by_rho.save(tmp_path / "flat.json", rho=0.2)
    outcome = cli("lookup", "flat.json", "log.csv", "-o", "out.csv")
    assert "Warning" not in outcome.err
    assert (tmp_path / "out.csv").read_text().startswith(f"{log.split()[0]},rate_index,rate\n")


def test_explain_has_every_rank_and_agrees_with_the_lookup(cli, tmp_path):
    (tmp_path / "two.csv").write_text("rate_index,rate\n0,1\n1,3\n")
    study = ["--snr-db", "5:25:5", "--rounds", 1, "--outage-target", 0.1, "--rate-set", "two.csv"]
    antennas = ["--rx-antennas", 2, "--max-layers", 2]
    assert cli("policy", *study, *antennas, "--jobs", 1, "-o", "p.json").status == 0
    outcome = cli("lookup", "p.json", "--snr-db", 24, "--explain", "-o", "why.csv")
    why = pd.read_csv(tmp_path / "why.csv")
    assert list(zip(why.layers, why.rate_index, strict=True)) == [(1, 0), (1, 1), (2, 0), (2, 1)]
    assert why.why.tolist() == ["less LTAT"] * 3 + ["chosen"]
    assert "Index 1 on 2 layers meets the limits" in outcome.out
    assert "--safer" not in outcome.out
