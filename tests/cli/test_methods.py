"""`--method` and `--details`, as a user gives them."""

import pandas as pd
import pytest

EXAMPLE = ("--snr-db", 10, "--gain-sd-db", -3.0103, "--relay", "true", "--rho", 0.5)


@pytest.mark.parametrize("method", ["imm", "lognormal", "moments", "simulate"])
def test_a_chosen_rate_is_approximate_and_comes_with_its_exact_outage(cli, method):
    options = ("--m", 3, "--outage-target", 0.01, "--method", method)
    assert cli("optimize", *EXAMPLE, *options, "-o", "chosen.csv").status == 0
    assert cli("outage", "chosen.csv", "-o", "true.csv").status == 0
    chosen, true = (pd.read_csv(name).iloc[0] for name in ("chosen.csv", "true.csv"))
    assert (chosen.status, true.status) == ("approximate", "ok")
    assert chosen.outage <= 0.01
    assert chosen.exact_outage == pytest.approx(true.outage, rel=1e-6)
    assert "exact_outage" not in true


def test_a_negative_outage_is_written_and_warned_about(cli):
    options = ("--m", 6, "--rate", 4, "--method", "imm", "--degree", 10)
    done = cli("outage", *EXAMPLE, *options, "-o", "out.csv")
    assert done.status == 0
    assert "outside 0 to 1" in done.err
    assert pd.read_csv("out.csv").outage[0] == pytest.approx(-1.6e-8, rel=0.02)


def test_a_capped_degree_is_warned_about(cli):
    done = cli("outage", *EXAMPLE, "--m", 6, "--rate", 7, "--method", "imm", "--nmse", 0.1)
    assert done.status == 0
    assert "cap of 20" in done.err


def test_a_series_refuses_chase_combining_before_any_work(cli, tmp_path):
    options = ("--rate", 4, "--combining", "ir,chase", "--method", "lognormal")
    done = cli("outage", *EXAMPLE, *options, "-o", "out.csv")
    assert done.status == 2
    assert "exact or simulate" in done.err
    assert not list(tmp_path.iterdir())


def test_simulation_follows_its_seed_and_encloses_the_exact_outage(cli):
    options = ("--rate", 4, "--combining", "ir,chase", "--method", "simulate", "--packets", 20_000)
    tables = []
    for seed in (1, 1, 2):
        assert cli("outage", *EXAMPLE, *options, "--seed", seed, "-o", "out.csv").status == 0
        tables.append(pd.read_csv("out.csv"))
    first, again, other = tables
    assert first.equals(again)
    assert not first.equals(other)
    width = first.outage_high - first.outage_low
    assert ((first.outage - first.exact_outage).abs() < width).all()


def test_details_are_recomputed_when_an_output_is_read_again(cli):
    options = ("--m", 2, "--rounds", "1,3", "--rate", 2, "--details")
    assert cli("outage", *EXAMPLE, *options, "-o", "first.csv").status == 0
    assert cli("outage", "first.csv", "--details", "-o", "second.csv").status == 0
    first, second = pd.read_csv("first.csv"), pd.read_csv("second.csv")
    pd.testing.assert_frame_equal(first, second)
    assert first.diversity_order.tolist() == [2, 6]
    assert first.outage.between(first.outage_lower_bound, first.outage_upper_bound).all()
    assert first.relay_takeover_3.isna().tolist() == [True, False]
