"""Each option reaches the rows of `optimize` and `outage`, and each doubt reaches their status."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import harqopt
from harqopt.analytics.exact.model import ExactModel
from harqopt.optimizer.sweep import solve

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

# A gap of 3 dB at 13 dB is the same link as 10 dB without one.
LOSSY, PLAIN = {"snr_db": 13, "snr_gap_db": 3}, {"snr_db": 10}
LINK = {"rho": 0.5, "rounds": 2}
BEST = ("optimize", "--snr-db", 10, "--rounds", 1, "--outage-target", 0.1)


@pytest.mark.parametrize("method", ["exact", "lognormal"])
def test_a_gap_lowers_the_best_rate_as_a_lower_snr_does(method):
    lossy, plain = (
        harqopt.optimize(outage_target=0.01, method=method, **LINK, **snr) for snr in (LOSSY, PLAIN)
    )
    assert_allclose(lossy[["rate", "outage"]], plain[["rate", "outage"]], rtol=1e-4)


@pytest.mark.parametrize("method", ["exact", "lognormal"])
def test_a_gap_raises_the_outage_and_its_bounds_as_a_lower_snr_does(method):
    lossy, plain = (
        harqopt.outage(rate=2, method=method, details=True, **LINK, **snr) for snr in (LOSSY, PLAIN)
    )
    names = [name for name in plain if name == "outage" or "lower" in name or "upper" in name]
    assert len(names) == 5
    assert_allclose(lossy[names], plain[names], rtol=1e-6)


def test_a_simulated_interval_counts_lost_nacks():
    fields = {"rate": 2, "nack_error": 0.1, **LINK, **PLAIN}
    exact = harqopt.outage(**fields).outage[0]
    found = harqopt.outage(method="simulate", packets=20_000, **fields).iloc[0]
    assert found.outage_low < exact < found.outage_high


def test_optimize_follows_its_seed(cli):
    first, again, other = (
        cli(*BEST, "--method", "simulate", "--packets", 2000, "--seed", seed).out
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_both_commands_take_the_fading(cli):
    assert cli(*BEST, "--fading", "none", "--rate-set", "lte-cqi", "-o", "best.csv").status == 0
    assert pd.read_csv("best.csv").rate_index[0] == 11  # the last below log2(1 + 10)
    cli("outage", "--snr-db", 10, "--rounds", 1, "--rate", "3,4", "--fading=none", "-o", "at.csv")
    assert pd.read_csv("at.csv").outage.tolist() == [0, 1]


def test_a_doubtful_choice_is_printed_as_inaccurate_and_exits_with_1(cli, monkeypatch):
    best_rate = solve.best_rate

    def doubtful(*arguments, **options):
        return replace(best_rate(*arguments, **options), certain=np.array([False]))

    monkeypatch.setattr(solve, "best_rate", doubtful)
    result = cli(*BEST)
    assert result.status == 1
    assert result.out.split()[-1] == "inaccurate"
    assert "sure of the best rate" in result.err


def test_an_outage_that_is_not_a_number_fails_its_row(monkeypatch):
    evaluate = ExactModel.outage

    def undefined(*arguments):
        outage = evaluate(*arguments)
        return replace(outage, probability=np.nan * outage.probability)

    monkeypatch.setattr(ExactModel, "outage", undefined)
    assert harqopt.outage(rate=2, **LINK, **PLAIN).status.tolist() == ["failed"]
