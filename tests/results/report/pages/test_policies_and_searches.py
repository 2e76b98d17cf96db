"""Reports of policies and of searches."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import harqopt

FIELDS = {"rounds": 2, "rho": 0.5, "outage_target": 1e-2}
SEARCH = """
[scenario]
snr_db = {snr_db}
rho = 0
rounds = 2
relay = true
outage_target = 1e-2
[search]
objective = {objective}
{more}
[search.vary]
source_power_db = {{ low = -3, high = 3 }}
relay_power_db = {{ low = -3, high = 3 }}
"""


def policy_file(folder: Path, m=(1, 3), **options) -> Path:
    study = harqopt.grid(snr_db=[-10, 10], m=list(m), **FIELDS)
    harqopt.build_policy(study, rate_set="lte-cqi", **options).save(folder / "policy.json")
    return folder / "policy.json"


@pytest.fixture(scope="module")
def policy(tmp_path_factory) -> Path:
    return policy_file(tmp_path_factory.mktemp("policy"))


@pytest.fixture
def search(cli):
    def run(snr_db="10", objective='"ltat"', more="") -> pd.DataFrame:
        study = SEARCH.format(snr_db=snr_db, objective=objective, more=more)
        Path("study.toml").write_text(study)
        cli(
            "search", "study.toml", "--trials", 6, "--jobs", 1, "--journal", "log", "-o", "best.csv"
        )
        return pd.read_csv("best.csv")

    return run


def lines(axes) -> dict:
    return {line.get_label(): line.get_xydata() for line in axes.get_lines()}


def test_the_staircase_is_the_policys_lookup(policy, drawn):
    snr_db, height = lines(axes := drawn(policy))["m = 1"].T
    index = harqopt.load_policy(policy).lookup(snr_db=snr_db, m=1)["rate_index"].to_numpy(int)
    assert_array_equal(height[index >= 0], index[index >= 0])
    assert {axes.yaxis.get_major_formatter()(y) for y in height[index < 0]} == {"none"}


def test_ltat_and_margin_agree_with_outage_and_optimize(policy, drawn):
    axes = drawn(policy, "ltat", m="3")
    own, best = (line.get_xydata() for line in axes.get_lines()[:2])
    free = harqopt.optimize(harqopt.grid(snr_db=best[:, 0], m=3, **FIELDS))
    assert_allclose(best[:, 1], free["ltat"], rtol=1e-4)

    chosen = harqopt.load_policy(policy).lookup(snr_db=own[:, 0], m=3)
    sent = chosen["rate"].notna()
    expected = harqopt.outage(chosen[["rate"]].assign(snr_db=own[:, 0], m=3, **FIELDS)[sent])
    assert_allclose(own[sent, 1], expected["ltat"], rtol=1e-4)
    assert not own[~sent, 1].any()
    margin = lines(drawn(policy, "margin", m="3"))
    assert_allclose(margin["m = 3"][sent, 1], expected["outage"], rtol=1e-3, atol=0)
    assert np.nanmax(margin["m = 3"][:, 1]) <= margin["target"][0, 1] == 1e-2


def test_a_covering_policy_shows_its_worst_outage(tmp_path, drawn):
    path = policy_file(tmp_path, cover=["m"])
    snr_db, outage = drawn(path, "margin").get_lines()[0].get_xydata()[-1]
    chosen = harqopt.load_policy(path).lookup(snr_db=[snr_db] * 2)[["rate"]]
    both = harqopt.outage(chosen.assign(snr_db=snr_db, m=[1, 3], **FIELDS))["outage"]
    assert outage == pytest.approx(both.max(), rel=1e-3)


def test_the_page_of_a_policy_says_which_tables_it_shows(tmp_path, page):
    shown = page(policy_file(tmp_path, m=[1, 2, 3, 4, 5]))
    assert shown.plots == ["staircase", "ltat", "margin", "bler"]
    assert {"Shows 4 of 5 tables.", "Intervals for m = 5", "-10 to 10"} <= set(shown.texts)
    assert any(text.startswith("SNR: The mean SNR received") for text in shown.texts)


def test_what_is_wrong_with_a_policy_is_named(policy, cli):
    harqopt.load_policy(policy).save("policy.csv")
    Path("cut.json").write_bytes(policy.read_bytes()[:900])
    for arguments, complaint in (
        (["policy.csv"], "Report its .json"),
        (["cut.json"], "damaged policy"),
        ([policy, "--m", 2], "The choices are 1, 3"),
        ([policy, "--axes", "m"], "fixed axes"),
    ):
        outcome = cli("report", *arguments, "-o", "out.html")
        assert (outcome.status, complaint in outcome.err) == (2, True), outcome.err


def test_a_search_shows_its_power_profile_and_progress(search, drawn, page, built):
    best = search().iloc[0]
    for file in ("best.csv", "log"):
        assert page(file).plots == ["power", "progress"]
        power = lines(drawn(file))
        source, relay = (
            np.array(best[f"{s}_power_db"].split(), float) for s in ("source", "relay")
        )
        assert_allclose(power["source"], [[1, source[0]], [2, source[1]]])
        assert_allclose(power["relay"], [[2, relay[1]]])
        assert f"relay_power_db = {round(relay[1], 2):g} from round 2 on" in built(file).finding[1]
        progress = lines(drawn(file, "progress"))
        assert progress["best so far"][-1, 1] == pytest.approx(best["ltat"], rel=1e-5)
    assert len(progress["feasible trials"]) >= 6


def test_two_objectives_lead_with_the_front(search, drawn):
    front = search(objective='["ltat", "energy_efficiency"]', more="front_points = 3")
    assert len(front) > 1
    assert_allclose(lines(drawn("best.csv"))["front"], front[["energy_efficiency", "ltat"]])


def test_a_grid_has_a_curve_for_each_point(search, drawn):
    best = search(snr_db="[0, 10]")
    assert {"snr_db = 0", "snr_db = 10"} == set(lines(drawn("best.csv", "progress")))
    assert_allclose(lines(drawn("best.csv", "best"))["best"], best[["snr_db", "ltat"]])


def test_a_search_that_found_nothing_says_so(search, page, cli):
    search(more="[search.floors]\nltat = 50")
    for file in ("best.csv", "log"):
        assert {"No feasible point was found.", "infeasible"} <= set(page(file).texts)
    assert "nothing to plot" in cli("report", "best.csv", "-o", "plot.png").err


def test_a_search_names_what_it_chose(cli, built):
    Path("study.toml").write_text(cli("example", "relay-placement").out.replace("5 }\n", "3 }\n"))
    cli("search", "study.toml", "--trials", 4, "--jobs", 1, "--journal", "log", "-o", "best.csv")
    best = pd.read_csv("best.csv").iloc[0]
    for file in ("best.csv", "log"):
        report = built(file)
        assert f"relay_position = {best['relay_position']:.3g}" in report.finding[1]
        (listing,) = report.listings
        listed = dict(zip(listing.headers, listing.rows[0], strict=True))
        assert float(listed["relay_position"]) == pytest.approx(best["relay_position"], rel=1e-4)
        assert report.conditions.endswith("further limits, which only Parquet and xlsx record.")
    assert f"rounds = {best['rounds']}" in report.finding[1]
