"""The column `meets_limits` of `outage`."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import harqopt
from harqopt.cli import app

LINK = {"snr_db": 5, "rho": 0.5, "rounds": 2}


@pytest.mark.parametrize(
    ("limit", "column"),
    [
        ("outage_target", "outage"),
        ("first_outage_target", "outage_1"),
        ("max_mean_rounds", "mean_rounds"),
        ("max_rate", "rate"),
    ],
)
def test_each_limit_is_judged_and_an_empty_cell_is_none(limit, column):
    value = harqopt.outage(rate=1, **LINK)[column][0]
    limits = pd.DataFrame({"site": list("abc"), limit: [value * 1.001, value * 0.999, None]})
    assert harqopt.outage(limits, rate=1, **LINK)["meets_limits"].tolist() == [True, False, True]


def test_without_a_limit_there_is_no_verdict():
    assert "meets_limits" not in harqopt.outage(rate=1, **LINK)


@pytest.mark.parametrize("limits", [{}, {"first_outage_target": 0.01}, {"max_mean_rounds": 1.1}])
def test_rates_on_their_limit_meet_it(limits):
    best = harqopt.optimize(
        snr_db="0:30:5", m=[1, 3], rho=[0, 0.9], outage_target=[1e-7, 1e-2], **limits
    )
    assert best["binding"].any()
    assert harqopt.outage(best)["meets_limits"].all()


def test_a_file_has_the_verdicts_in_the_inputs_order_and_the_misses_are_counted(tmp_path):
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    sites = pd.DataFrame({"snr_db": [20, 0, -50, 10], "outage_target": [0.5, 1e-3, 1e-9, 0.5]})
    harqopt.optimize(sites, rho=0.5, rate_set="lte-cqi").to_csv(first, index=False)
    flags = ["--outage-target", "1e-2", "--rate-set", "lte-cqi", "--jobs", "1"]
    run = CliRunner().invoke(app, ["outage", str(first), *flags, "-o", str(second)])
    found = pd.read_csv(second)
    assert found["meets_limits"].tolist() == (found["outage"] <= 1e-2).tolist()
    assert found["meets_limits"].any() and found["outage"].isna().sum() == 1
    misses = (found["outage"] > 1e-2).sum()
    assert (run.exit_code, misses > 0) == (0, True)
    assert f"{misses} of 4 rows miss" in run.output


def test_an_earlier_verdict_is_replaced_and_a_users_own_is_kept():
    earlier = harqopt.outage(rate=1, outage_target=1e-9, **LINK)
    again = harqopt.outage(earlier, outage_target=0.5)
    assert again.filter(like="meets").to_dict("list") == {"meets_limits": [True]}
    assert "meets_limits" not in harqopt.optimize(earlier)

    own = pd.DataFrame({"site": ["a"], "meets_limits": ["ask"]})
    assert harqopt.outage(own, rate=1, **LINK)["meets_limits"][0] == "ask"
    judged = harqopt.outage(own, rate=1, outage_target=0.5, **LINK)
    assert (judged["meets_limits_input"][0], judged["meets_limits"][0]) == ("ask", True)


def test_a_sampled_row_at_its_limit_says_so():
    link = {"snr_db": 5, "rho": 0, "rounds": 2, "rice_k_db": 3, "rate": 1}
    value = harqopt.outage(**link)["outage"][0]
    targets = value * np.array([0.5, 1 - 1e-5, 1 + 1e-5, 2])
    with pytest.warns(harqopt.HarqoptWarning, match="sampling error of a limit"):
        found = harqopt.outage(outage_target=targets, **link)
    assert found["meets_limits"].tolist() == [False, False, True, True]
    assert found["message"].str.contains("may be wrong").tolist() == [False, True, True, False]
